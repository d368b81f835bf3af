scenario: one-sample
methods: [users_libraries:t_test, users_libraries:interval, users_code:flaky]
trials: 200
grid: {n: 5}

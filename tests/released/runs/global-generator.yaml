scenario: one-sample
methods: [users_libraries:jittered]
trials: 200
grid: {n: 5}

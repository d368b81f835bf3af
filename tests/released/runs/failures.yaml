scenario: one-sample
methods: [users_code:flaky]
trials: 600
measures: [failure]
grid: {n: [5, 6]}

scenario: one-sample
methods: [users_code:one_sided, users_code:flaky]
trials: 600
measures: [paired]
grid: {n: 5}

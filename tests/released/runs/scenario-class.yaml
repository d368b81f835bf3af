scenario: users_code:Counts
methods: [users_code:wald]
trials: 450
measures: [size]
grid: {rate: [2.0, 5.0]}

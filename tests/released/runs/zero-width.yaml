name: scenario-class
scenario: users_code:Counts
methods: [users_code:wald]
trials: 450
level: 0.95
measures: [size]
grid: {rate: [0.2, 5.0]}

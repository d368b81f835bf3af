methods: [tv, "users_code:pooled", "users_code:two_sigma"]
trials: 300
measures: [size, paired]
grid: {n1: [4, 9], n2: 8}

methods: [tv, ky]
precision: 0.002
estimator: conditional
grid: {n1: [3, 8], n2: 8}

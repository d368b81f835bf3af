name: unequal-samples
description: A small sample beside a larger one.
methods: [tv, hy, ky]
level: 0.95
trials: 1e4
seed: 1
measures: [size, paired]
grid:
  n1: [4, 8]
  n2: [8, 15, inf]
  rho1: [0, 0.8]
  var2: [1/16, 1, 16]
where: [n1 <= n2]
expect:
  ky: {min: 0.88, max: 0.975}

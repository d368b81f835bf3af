name: non-normal
description: How the methods fare when the observations are not normal.
methods: [tv, gv, hy, ky, nvm, yao, james, johansen, min-dof, chi2, chebyshev, box, calibrated]
trials: 10000
seed: 1
measures: [size]
grid:
  distribution: [normal, uniform, t, contaminated, lognormal]
  n1: [4, 8, 15, 50]
  n2: [4, 8, 15, 50]
  var2_1: [1/16, 1, 16]
  var2_2: [1/16, 1, 16]
where: [n1 <= n2]

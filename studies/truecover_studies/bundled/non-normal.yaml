name: non-normal
description: How the methods fare when the observations are not normal.
methods: [tv, gv, hy, ky, nvm, yao, james, johansen, min-dof, chi2, chebyshev, box, calibrated]
trials: 20000
seed: 1
measures: [size]
grid:
  distribution: [normal, uniform, t, contaminated, lognormal]
  n1: [4, 8, 15, 50]
  n2: [4, 8, 15, 50]
  var2: [1/16, 1, 16]
  rho1: [0, 0.8]
where: [n1 <= n2]

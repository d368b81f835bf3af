name: complex-product
description: A nonlinear measurement function, from small to large relative uncertainties.
scenario: complex-product
methods: [tv, ky, min-dof]
trials: 20000
grid:
  n1: [4, 15]
  n2: 15
  var1: [0.0001, 0.01, 0.1, 1]
  var2: [0.0001, 0.01, 0.1, 1]

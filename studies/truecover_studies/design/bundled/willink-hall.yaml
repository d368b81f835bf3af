name: willink-hall
description: The grid behind Tables 1 and 2 of Willink and Hall (2002).
methods: [tv, gv, hy]
trials: 10000
seed: 1
grid:
  n1: [3, 4, 8, 10, 15, inf]
  n2: [3, 4, 8, 10, 15, inf]
  rho1: [0, 0.4, 0.8]
  rho2: [-0.8, -0.4, 0, 0.4, 0.8]
  var1_2: [1/256, 1/64, 1/16, 1/4, 1, 4, 16, 64, 256]
  var2_1: [1/256, 1/64, 1/16, 1/4, 1, 4, 16, 64, 256]
  var2_2: [1/256, 1/64, 1/16, 1/4, 1, 4, 16, 64, 256]
where: [n1 <= n2]

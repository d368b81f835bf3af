name: calibrated
description: The calibrated method's promise, on the grid of Willink and Hall (2002). It is for truecover check.
methods: [calibrated]
trials: 40000
seed: 3
expect:
  calibrated: {min: 0.95}
grid:
  n1: [3, 4, 8, 10, 15, inf]
  n2: [3, 4, 8, 10, 15, inf]
  rho1: [0, 0.4, 0.8]
  rho2: [-0.8, -0.4, 0, 0.4, 0.8]
  var1_2: [1/256, 1/64, 1/16, 1/4, 1, 4, 16, 64, 256]
  var2_1: [1/256, 1/64, 1/16, 1/4, 1, 4, 16, 64, 256]
  var2_2: [1/256, 1/64, 1/16, 1/4, 1, 4, 16, 64, 256]
where: [n1 <= n2]

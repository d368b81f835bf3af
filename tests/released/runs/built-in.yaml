name: format-1
methods: [tv, ky]
trials: 2000
measures: [size, dof, paired]
grid:
  p: [2, 3]
  n1: [4, 50]
  n2: [7, inf]
  var2: 1/4

# The folder `run` holds this study as format 1 stores it. Never regenerate it: a new format gets a new folder.
name: format-1
methods: [tv, ky]
trials: 2000
measures: [size, dof, paired]
grid:
  p: [2, 3]
  n1: [4, 50]
  n2: [7, inf]
  var2: 1/4

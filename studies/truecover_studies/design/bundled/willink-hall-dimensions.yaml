name: willink-hall-dimensions
description: Table 3 of Willink and Hall (2002), two equal inputs in one to seven dimensions.
methods: [tv, gv, hy]
trials: 10000
seed: 1
grid:
  p: [1, 2, 3, 4, 5, 6, 7]
  n1: 8
  n2: 8

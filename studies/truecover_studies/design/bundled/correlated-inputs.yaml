name: correlated-inputs
description: Correlated inputs, combined as if they were independent.
scenario: correlated-inputs
methods: [tv, ky, min-dof]
trials: 20000
grid:
  n1: [4, 8, 15]
  n2: [4, 8, 15]
  coupling: [-0.8, -0.4, 0, 0.4, 0.8]
where: [n1 == n2]

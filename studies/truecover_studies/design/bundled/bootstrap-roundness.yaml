name: bootstrap-roundness
description: Intervals for a component's out-of-roundness, from traces with serially correlated noise.
scenario: roundness-traces
methods: [independence, symmetric, shortest, basic, bca, bound]
trials: 1000
seed: 1
grid:
  traces: [8, 22]
  phi: [0, 0.9]
  component: [0.5, 4.5, 33]
  resamples: 500
expect:
  bound: {min: 0.95}

name: bootstrap-sample
description: Bootstrap intervals for the mean, median and standard deviation of normal and log-normal samples.
scenario: skewed-sample
methods: [symmetric, shortest, basic, bca, expanded, student]
trials: 2000
seed: 1
grid:
  statistic: [mean, median, sd]
  sigma: [0, 1]
  n: [8, 15, 30, 100]
expect:
  student: {min: 0.95, max: 0.95, where: [statistic == mean, sigma == 0]}

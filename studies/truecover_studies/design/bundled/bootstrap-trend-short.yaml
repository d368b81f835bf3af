name: bootstrap-trend-short
description: The AR(1) interval for the slope of yearly or monthly means, where there are few for their correlation.
scenario: seasonal-trend
methods: [ar1]
trials: 1000
seed: 1
grid:
  parts: [1, 12]
  years: [5, 20]
  phi: [0, 0.6, 0.95]

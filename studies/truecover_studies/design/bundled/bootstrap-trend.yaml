name: bootstrap-trend
description: Intervals for the slope of a seasonal series of weekly means with AR(1) noise.
scenario: seasonal-trend
methods: [gaussian, raw, leverage, blocks, ar1]
trials: 2000
seed: 1
measures: [size]
grid:
  years: [3, 7]
  phi: [0, 0.3, 0.6, 0.8]
expect:
  gaussian: {min: 0.95, max: 0.95, where: [phi == 0]}
  ar1: {min: 0.935, max: 0.965}

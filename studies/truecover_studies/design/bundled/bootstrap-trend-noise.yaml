name: bootstrap-trend-noise
description: Intervals for the slope of weekly means whose noise is AR(2), or has a level for each year.
scenario: seasonal-trend
methods: [blocks, ar1]
trials: 1000
seed: 1
grid:
  years: [3, 7]
  phi: 0.5
  year_sd: [0, 0.5]
  phi2: [0, 0.3]
  resamples: 500

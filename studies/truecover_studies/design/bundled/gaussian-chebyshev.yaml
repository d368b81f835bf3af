name: gaussian-chebyshev
description: What the Gaussian and Chebyshev regions cover, with estimated and with known covariance (n1 = inf).
methods: [chi2, chebyshev]
trials: 200000
seed: 1
measures: [size]
grid:
  p: [1, 2]
  distribution: [normal, uniform, t(3), contaminated(0.05 10), lognormal]
  n1: [3, 5, 15, inf]

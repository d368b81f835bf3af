"""Searches over the unknown covariances: each method's worst case, and the calibration that removes it.

They take seconds and each step depends on the last, so they call the kernel on threads and start no cluster.
`space` has the covariances, `finalists` searches them, and `simulate` measures each. `curve`, `fitting` and
`calibration` make the calibrated method; `worst_case` and `audit` report.
"""

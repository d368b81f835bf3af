"""The bootstrap for metrology, after sections 2 to 4 of Cox, Harris and Lazzari, "The applicability of non-parametric
methods of statistical analysis to metrology" (NPL report, 2004). Section and equation numbers refer to that report.

A scheme in `schemes` draws indices, a model turns them into replicates, `replication` decides how many to make, and
a `Bootstrap` in `result` gives the uncertainty and the intervals.
"""

"""What happened in each trial, and the sums kept of it.

Outcomes are an array, (methods, 4, trials). Sums are an array, (cells, methods, len(SUMS)), and merge by addition.
"""

VERDICT, LOG_VOLUME, DOF, CHANCE = range(4)
"""The rows of a method's outcomes. CHANCE is the probability of covering, given all but the length of the error."""

COVERED, MISSED, UNBOUNDED, SINGULAR_COVARIANCE, OTHER_FAILURE = 0.0, 1.0, 2.0, 3.0, 4.0
"""Verdicts. Those above MISSED are failures."""

CAUSES = {
    UNBOUNDED: "no bounded region: too few degrees of freedom, or an infinite end",
    SINGULAR_COVARIANCE: "no region: the combined covariance is singular",
    OTHER_FAILURE: "no interval: an end is NaN, or the ends are reversed",
}

MEASURES = {"size": LOG_VOLUME, "dof": DOF, "conditional": CHANCE}
"""Each optional measure keeps the count, the sum and the sum of squares of one row's finite values."""

SUMS = ("covered", "failed", *(f"{measure}_{part}" for measure in MEASURES for part in ("count", "sum", "squares")))

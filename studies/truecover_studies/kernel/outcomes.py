"""What happened in each trial, and the sums kept of it.

Outcomes are an array, (methods, 4, trials). Sums are an array, (cells, methods, len(SUMS)), and merge by addition.
"""

VERDICT, LOG_VOLUME, DOF, CHANCE = range(4)
"""The rows of a method's outcomes. CHANCE is the probability of covering, given all but the length of the error."""

COVERED, MISSED, UNBOUNDED, SINGULAR_COVARIANCE, OTHER_FAILURE, NO_FIGURES = 0.0, 1.0, 2.0, 3.0, 4.0, 5.0
"""Verdicts. Those above MISSED are failures."""

CAUSES = {
    UNBOUNDED: "no bounded region: too few degrees of freedom",
    SINGULAR_COVARIANCE: "no region: the combined covariance is singular",
    OTHER_FAILURE: "no interval: an end is NaN, or the ends are reversed",
    NO_FIGURES: "no result: the estimate, se, dof or p-value is NaN or out of range",
}

MEASURES = {"size": LOG_VOLUME, "dof": DOF, "conditional": CHANCE}
"""Each optional measure keeps the count, the sum and the sum of squares of one row's finite values."""

SUMS = ("covered", "failed", *(f"{measure}_{part}" for measure in MEASURES for part in ("count", "sum", "squares")))

SCRAMBLINGS = 16
"""The quasi estimator's independent series of points. Trial t belongs to series t % SCRAMBLINGS."""
CROWDED_INPUTS = 2
"""The inputs whose points are crowded towards small variances. Each multiplies a point's weight by up to 2."""

MISS_SUMS = tuple(f"miss_{scrambling}" for scrambling in range(SCRAMBLINGS))
QUASI_SUMS = (*SUMS, "weight", "unbounded", "miss_squares", *MISS_SUMS)
"""The quasi estimator's sums, in which each point counts by its weight. Those of the conditional measure stay 0.

``weight`` is that of all points, and ``unbounded`` is the part of ``failed`` that is not due to a singular covariance.
``miss_r`` adds up weight × (1 − CHANCE) in scrambling r, and ``miss_squares`` the squares of those terms in all.
"""

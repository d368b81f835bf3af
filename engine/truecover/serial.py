"""Whether successive observations are alike, as drift or an instrument's memory makes them.

The statistic is von Neumann's ratio of ranks (Bartels, J. Amer. Statist. Assoc. 77, 1982), in the column where it is
most extreme. Independent rows are equally likely in every order, so shuffling them gives its distribution whatever
the skewness, the ties and the correlation between columns. Only positive correlation is sought, since that is what
makes an uncertainty too small.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .checks import Floats, as_vectors, is_complex
from .errors import InputError

FALSE_ALARM_RATE = 0.01
FEWEST_ROWS = 6  # Five rows are in rising or falling order once in 60 times, so no order of them is rare enough.
MOST_ROWS_SHUFFLED = 1000  # Beyond this, the statistic is taken to be normal.
SHUFFLES = 1999


@dataclass(frozen=True)
class SerialCorrelation:
    """Evidence that rows are not independent. ``correlation`` is that of successive values in ``column``."""

    column: int
    correlation: float
    p_value: float

    def warning(self, names: Sequence[str] = ()) -> str:
        """The sentence for a user, which calls the column by its entry in ``names``."""
        subject = f"successive values of {names[self.column]}" if names else "successive values"
        return (
            f"{subject} are alike (serial correlation {self.correlation:.2f}, by a test that flags at most "
            f"{FALSE_ALARM_RATE:.0%} of independent samples). Unless the rows were sorted, they drift or are not "
            "independent, and the uncertainty is too small: remove the drift, or use the means of long runs of rows"
        )


def _as_columns(observations: ArrayLike) -> Floats:
    values = as_vectors(observations, "observations")
    if values.ndim > (3 if is_complex(observations) else 2):
        raise InputError(f"observations must have one row each, in shape (n,) or (n, p), not {np.shape(observations)}")
    return values.reshape(len(values), -1)


def _standard_ranks(column: Floats) -> Floats:
    """Ranks with mean 0 and sum of squares 1. Ties share the mean of theirs."""
    _, which, counts = np.unique(column, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - counts / 2)[which] - len(column) / 2
    return ranks / np.linalg.norm(ranks)


def _likeness(ranks: Floats) -> Floats:
    """1 − ½ Σ(Rᵢ₊₁ − Rᵢ)² along the last axis: 0 on average over all orders, and near 1 for a steady drift."""
    return 1 - np.square(np.diff(ranks)).sum(axis=-1) / 2


def _p_value(ranks: list[Floats], observed: float) -> float:
    """The chance that some column of the rows, in a random order, has at least the observed likeness."""
    n = len(ranks[0])
    if n > MOST_ROWS_SHUFFLED:
        return min(1.0, len(ranks) * float(special.ndtr(-observed * np.sqrt(n))))
    # A fixed seed gives the same data the same verdict.
    orders = np.random.default_rng(0).permuted(np.tile(np.arange(n), (SHUFFLES, 1)), axis=1)
    shuffled = np.max([_likeness(column[orders]) for column in ranks], axis=0)
    return (1 + int((shuffled >= observed - 1e-12).sum())) / (1 + SHUFFLES)


def serial_correlation(observations: ArrayLike) -> SerialCorrelation | None:
    """Test rows (n,) or (n, p) in their order. Independent rows give None, but for `FALSE_ALARM_RATE` of samples.

    A complex column counts as two, its real part first.

    >>> serial_correlation([1, 2, 3, 4, 5, 6, 7, 9]).column
    0
    >>> serial_correlation([3, 9, 1, 5, 2, 7, 4, 6]) is None
    True
    """
    if np.ndim(observations) == 0 or np.shape(observations)[0] < FEWEST_ROWS:
        return None
    values = _as_columns(observations)
    varying = [j for j, column in enumerate(values.T) if column.min() < column.max()]
    ranks = [_standard_ranks(values[:, j]) for j in varying]
    likeness = [float(_likeness(column)) for column in ranks]
    # Within one standard deviation, about 1/√n, there is no need to shuffle.
    if max(likeness, default=0) * np.sqrt(len(values)) < 1:
        return None
    p_value = _p_value(ranks, max(likeness))
    if p_value > FALSE_ALARM_RATE:
        return None
    column = varying[int(np.argmax(likeness))]
    deviations = values[:, column] - values[:, column].mean()
    deviations /= np.abs(deviations).max()  # So that no square overflows.
    return SerialCorrelation(column, float(deviations[1:] @ deviations[:-1] / (deviations @ deviations)), p_value)

"""Two faults of statsmodels 0.14.6 that 0.15.0 mends: numbers 10017 and 9693 in its tracker."""

import numpy as np
from matplotlib.figure import Figure
from statsmodels.graphics.tsaplots import plot_predict
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.stattools import acf

from truecover_studies import Experiment, assert_coverage


def white_noise_with_gaps(rng, n=400):
    return Experiment(np.where(rng.random(n) < 0.5, np.nan, rng.normal(size=n)), truth=0)


def lag_one(x, level):
    _, intervals = acf(x, nlags=1, alpha=1 - level, missing="drop")
    return intervals[1]


def test_autocorrelation_with_missing_values():
    assert_coverage(lag_one, scenario=white_noise_with_gaps, min=0.94, trials=2000)


def random_walk(rng, n=40):
    x = rng.normal(size=n + 1).cumsum()
    return Experiment(x[:-1], truth=x[-1])


def drawn_band(x, level):
    """The band that the figure shows for the next value."""
    known = SARIMAX(x, order=(0, 1, 0)).filter([1.0])
    axes = Figure().subplots()
    plot_predict(known, len(x), len(x) + 1, alpha=1 - level, ax=axes)
    corners = axes.collections[0].get_paths()[0].vertices
    ends = corners[corners[:, 0] == corners[:, 0].min(), 1]
    return ends.min(), ends.max()


def test_the_level_of_a_drawn_forecast():
    assert_coverage(drawn_band, scenario=random_walk, level=0.68, max=0.68, trials=200)

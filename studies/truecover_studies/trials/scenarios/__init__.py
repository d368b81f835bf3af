"""Scenarios: each draws simulated experiments whose truth is known.

A new one is a subclass of `base.Scenario` (`one_sample.OneSample` is a short model) and a line in SCENARIOS.
"""

from importlib import import_module

from .base import Scenario

DEFAULT_SCENARIO = "sum-of-inputs"

SCENARIOS = {
    DEFAULT_SCENARIO: "sums:SumOfInputs",
    "correlated-inputs": "sums:CorrelatedInputs",
    "complex-product": "sums:ComplexProduct",
    "one-sample": "one_sample:OneSample",
    "skewed-sample": "resampling:SkewedSample",
    "seasonal-trend": "resampling:SeasonalSeries",
    "roundness-traces": "resampling:RoundnessTraces",
}


def built_in(name: str) -> Scenario:
    module, _, kind = SCENARIOS[name].partition(":")
    return getattr(import_module(f"{__name__}.{module}"), kind)()

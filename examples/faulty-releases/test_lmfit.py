"""A fault of lmfit 1.3.2 that 1.3.3 mends: number 962 in its tracker."""

import numpy as np
from lmfit.models import LinearModel

from truecover_studies import Experiment, Inference, assert_coverage

X = np.linspace(0, 10, 20)


def line(rng):
    return Experiment(2 + 0.5 * X + rng.normal(0, 0.3, len(X)), truth={"intercept": 2, "slope": 0.5})


def uncertain_values(y):
    model = LinearModel()
    fit = model.fit(y, model.make_params(intercept=1, slope=1), x=X)
    values = fit.params.create_uvars()
    return {name: Inference(estimate=x.nominal_value, se=x.std_dev, dof=fit.nfree) for name, x in values.items()}


def test_uncertain_values_of_a_straight_line():
    assert_coverage(uncertain_values, scenario=line, trials=300)

"""A study of `calibrated` measures the regions that `calibrated_region` gives, also at singular covariances."""

import pytest

from truecover_studies import batched, calibrated_region, run_study


@pytest.mark.slow
def test_the_kernel_sees_the_ranks_that_the_function_sees():
    grid = {"n1": 8, "n2": 8, "var2_1": [0, 1], "var2_2": [0, 1]}

    def covered(methods):
        results = run_study({"methods": methods, "grid": grid, "trials": 4096}, workers=0)
        return results.pivot(index=["var2_1", "var2_2"], columns="method", values="covered")

    both = covered({"calibrated": "calibrated", "function": batched(calibrated_region)})
    assert both["calibrated"].equals(both["function"])
    assert covered(["calibrated"])["calibrated"].equals(both["function"])

import os
import warnings
from itertools import product
from typing import NamedTuple
from unittest import mock

import pytest
from hypothesis import HealthCheck, settings

from truecover_studies import Study, run_study
from truecover_studies.cli import main
from truecover_studies.kernel.rules import RULES
from truecover_studies.support import notices

_common = {"deadline": None, "database": None, "suppress_health_check": [HealthCheck.too_slow]}
settings.register_profile("quick", max_examples=40, derandomize=True, **_common)
settings.register_profile("deep", max_examples=2000, derandomize=False, **_common)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


def pytest_collection_finish(session):
    """Compile the whole kernel first, so that no test waits for it or hears of it. The processes share the work."""
    if session.config.option.collectonly or all("engine" in item.path.parts for item in session.items):
        return
    screen_at_once = mock.patch("truecover_studies.kernel.driver._WORK_TO_REPAY_SCREEN", 0)
    with notices.redirected(lambda: None), warnings.catch_warnings(action="ignore"), screen_at_once:
        for p, estimator, measures in product((2, 3), ("count", "quasi"), ([], ["size"])):
            grid = {"p": p, "n1": 4, "n2": 4}
            study = Study(methods=list(RULES), grid=grid, trials=1024, estimator=estimator, measures=measures)
            run_study(study, workers=0)
        run_study(Study(methods=["ky", lambda _: (0, 1)], grid={"p": 1, "n1": 4}, trials=1), workers=0)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run the command line in this process: ``cli("region", path, "--json")``."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return Outcome(stopped.value.code, *capsys.readouterr())

    return run

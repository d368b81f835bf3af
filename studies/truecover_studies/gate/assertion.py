"""The gate as an assertion, for test suites."""

import os
import shlex
import sys
import warnings
from collections.abc import Callable, Mapping
from typing import Any

from truecover import InputError

from ..design.reader import DEFAULT_FALSE_ALARM_RATE
from ..design.study import Study
from ..support.errors import RunWarning
from .check import Check, check_study
from .formats import headline, to_text


def assert_coverage(
    method: Callable[..., Any] | str,
    *,
    scenario: Any = "one-sample",
    grid: Mapping[str, Any] | None = None,
    where: str | list[str] | None = None,
    level: float = 0.95,
    min: float | None = None,
    max: float = 1.0,
    trials: int | None = None,
    detect: float | None = None,
    false_alarm_rate: float = DEFAULT_FALSE_ALARM_RATE,
    seed: int = 1,
) -> Check:
    """Raise `AssertionError` if the evidence puts a method's coverage outside [min, max] in any cell.

    ``min`` defaults to the level. By default the method gets one normal sample, of 3, 10 or 30 observations, and
    returns an interval ``(low, high)`` for its mean. The other arguments are the keys of a study. It runs in this
    process, with no cluster.

    >>> from scipy import stats
    >>> def interval(x, level):
    ...     return stats.t.interval(level, len(x) - 1, x.mean(), x.std(ddof=1) / len(x) ** 0.5)
    >>> assert_coverage(interval, max=0.95, trials=200).passed
    True
    """
    __tracebackhide__ = True
    name = method if isinstance(method, str) else getattr(method, "__name__", type(method).__name__)
    study = Study(
        name=name,
        scenario=scenario,
        methods=[method],
        grid={"n": [3, 10, 30]} if grid is None and scenario == "one-sample" else grid,
        where=where,
        level=level,
        trials=trials,
        detect=detect,
        false_alarm_rate=false_alarm_rate,
        seed=_option("seed", seed),
        expect={name: {"min": level if min is None else min, "max": max}},
    )
    return assert_study(study)


def _plugin() -> Any:
    return sys.modules.get("truecover_studies.pytest_plugin")


def _option(name: str, default: Any) -> Any:
    return getattr(_plugin(), "options", {}).get(name, default)


def assert_study(study: Study) -> Check:
    __tracebackhide__ = True
    cell = _option("cell", None)
    try:
        if cell is not None:
            study.grid.find(cell)
    except InputError as error:  # It may belong to another assertion of the same test.
        warnings.warn(f"running every cell of {study.settings.name}: {error}", RunWarning, 3)
        cell = None
    check = check_study(study, cell=cell, workers=0)
    if _plugin():
        _plugin().headlines.extend(map(headline, check.findings))

    def replay(cell: str) -> str:
        if test := os.environ.get("PYTEST_CURRENT_TEST", "").rpartition(" ")[0]:
            options = ["--truecover-seed", str(check.seed), *(["--truecover-cell", cell] if cell else [])]
            return shlex.join(["pytest", test, *(options if _plugin() else [])])
        return f"the same call with seed={check.seed}, and the grid narrowed to {cell}"

    if not check.passed:
        raise AssertionError(to_text(check, replay))
    return check

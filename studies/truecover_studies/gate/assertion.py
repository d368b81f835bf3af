"""The gate as an assertion, for test suites."""

import os
import shlex
import sys
import warnings
from collections.abc import Callable, Mapping
from typing import Any

from truecover import InputError
from truecover.checks import as_level

from ..design.settings import DEFAULT_FALSE_ALARM_RATE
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
    cells: Any = None,
    estimand: str | None = None,
    timeout: float | str | None = None,
) -> Check:
    """Raise `AssertionError` if the evidence puts a method's coverage outside [min, max] in any cell.

    ``min`` defaults to the level. By default the method gets one normal sample, of 3, 10 or 30 observations, and
    returns an interval ``(low, high)`` for its mean. Over-coverage passes unless ``max`` is given. The other
    arguments are the keys of a study, and of its ``expect``. It runs in this process, with no cluster.

    >>> from scipy import stats
    >>> def interval(x, level):
    ...     return stats.t.interval(level, len(x) - 1, x.mean(), x.std(ddof=1) / len(x) ** 0.5)
    >>> assert_coverage(interval, max=0.95, trials=200).passed
    True
    """
    __tracebackhide__ = True
    expectation = {"min": as_level(level) if min is None else min, "max": max, "estimand": estimand}
    design = {"scenario": scenario, "grid": grid, "cells": cells, "where": where, "level": level, "timeout": timeout}
    return _assert(
        method, expectation, design, trials=trials, detect=detect, false_alarm_rate=false_alarm_rate, seed=seed
    )


def assert_rejection_rate(
    method: Callable[..., Any] | str,
    *,
    scenario: Any = "one-sample",
    grid: Mapping[str, Any] | None = None,
    where: str | list[str] | None = None,
    level: float = 0.95,
    min: float = 0.0,
    max: float | None = None,
    trials: int | None = None,
    detect: float | None = None,
    false_alarm_rate: float = DEFAULT_FALSE_ALARM_RATE,
    seed: int = 1,
    cells: Any = None,
    estimand: str | None = None,
    timeout: float | str | None = None,
) -> Check:
    """Raise `AssertionError` if the evidence puts a test's rejection rate outside [min, max] in any cell.

    A trial rejects if its p-value is at most 1 − level. With neither bound, that is also ``max``, which checks a test's
    size; ``min`` alone checks its power. The rest is as for `assert_coverage`.

    >>> from scipy import stats
    >>> assert_rejection_rate(lambda x: stats.ttest_1samp(x, 0), grid={"n": 5}, trials=200).passed
    True
    """
    __tracebackhide__ = True
    if max is None:
        max = 1.0 if min else round(1 - as_level(level), 12)
    expectation = {"measure": "rejection", "min": min, "max": max, "estimand": estimand}
    design = {"scenario": scenario, "grid": grid, "cells": cells, "where": where, "level": level, "timeout": timeout}
    return _assert(
        method, expectation, design, trials=trials, detect=detect, false_alarm_rate=false_alarm_rate, seed=seed
    )


def _assert(method: Any, expectation: dict[str, Any], design: dict[str, Any], *, seed: int, **testing: Any) -> Check:
    __tracebackhide__ = True
    name = method if isinstance(method, str) else getattr(method, "__name__", type(method).__name__)
    if design["scenario"] == "one-sample" and design["grid"] is None and design["cells"] is None:
        design["grid"] = {"n": [3, 10, 30]}
    study = Study(
        name=name, methods=[method], seed=_option("seed", seed), expect={name: expectation}, **design, **testing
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
    if check.passed and _plugin():
        _plugin().headlines.extend(map(headline, check.findings))

    def replay(cell: str) -> str:
        if test := os.environ.get("PYTEST_CURRENT_TEST", "").rpartition(" ")[0]:
            options = ["--truecover-seed", str(check.seed), *(["--truecover-cell", cell] if cell else [])]
            return shlex.join(["pytest", test, *(options if _plugin() else [])])
        return f"the same call with seed={check.seed}" + (f", and the grid narrowed to {cell}" if cell else "")

    if not check.passed:
        raise AssertionError(to_text(check, replay))
    for note in check.notes:
        warnings.warn(note, RunWarning, 4)
    return check

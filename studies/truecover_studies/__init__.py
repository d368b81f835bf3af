"""Coverage studies: everything in truecover that simulates, stores, reports or reads a file.

The names in ``__all__`` are the public interface. They load on first use, so that importing the package is instant.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "RunError": "support.errors",
    "RunWarning": "support.errors",
    "Study": "design.study",
    "run_study": "running.run",
    "replay_trial": "running.replay",
    "paired_difference": "store.summary",
    "check_study": "gate.check",
    "assert_coverage": "gate.assertion",
    "worst_case": "search.worst_case",
    "calibrated_region": "search.calibration",
    "audit_budget": "search.audit",
    "rank_methods": "report.findings",
    "export_table": "report.export",
    "plot_ranges": "report.figures",
    "plot_coverage": "report.figures",
    "plot_heat_map": "report.figures",
    "plot_nested_loop": "report.figures",
    "plot_size": "report.figures",
    "batched": "trials.methods",
    "Experiments": "trials.scenarios.base",
    "Scenario": "trials.scenarios.base",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

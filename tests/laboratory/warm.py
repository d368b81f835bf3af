"""Everything that a client, a scheduler or a worker spends its first seconds on. Test processes fork from here."""

import dask.cli  # noqa: F401
import pytest  # noqa: F401

import truecover_studies.cli
import truecover_studies.running.cluster
import truecover_studies.running.dispatch

methods = ["tv", "hy", lambda data: (data.value - 1, data.value + 1)]
truecover_studies.run_study({"methods": methods, "trials": 1, "grid": {"n1": 3, "n2": 8}}, workers=0)

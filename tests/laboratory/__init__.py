"""Real Dask processes on loopback, each in a folder of its own, and a study to disturb."""

import pytest

pytest.register_assert_rewrite("laboratory.lab", "laboratory.queue")

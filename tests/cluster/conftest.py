import sys

import pytest

from laboratory.lab import Lab


@pytest.fixture
def lab(tmp_path):
    if sys.platform != "linux":
        pytest.skip("uses Linux's processes, signals and limits")
    with Lab(tmp_path) as lab:
        yield lab

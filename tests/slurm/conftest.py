import os

import pytest

from laboratory.lab import Lab
from laboratory.queue import leaves_no_job, live_jobs, slurm


@pytest.fixture
def lab(tmp_path):
    if "TRUECOVER_SLURM_SANDBOX" not in os.environ:  # On a site's own SLURM, these tests would cancel people's jobs.
        pytest.exit("run these tests with `make test-slurm`", 2)
    with Lab(tmp_path) as lab:
        yield lab
    for job in live_jobs(lab):
        slurm(lab, "scancel", job)
    leaves_no_job(lab)

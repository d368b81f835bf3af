import shlex
import subprocess
import sys

TESTS = """
from truecover_studies import assert_coverage

def test_good():
    assert_coverage(lambda x: (x.mean() - 1.96 / len(x) ** 0.5, x.mean() + 1.96 / len(x) ** 0.5), trials=900)

def test_bad():
    assert_coverage(lambda x: (x.mean() - 0.7, x.mean() + 0.7), trials=900)
"""


def run_pytest(folder, *arguments):
    return subprocess.run(
        [sys.executable, "-m", "pytest", *arguments], cwd=folder, capture_output=True, text=True
    ).stdout


def test_assertions_and_study_files_under_xdist_and_their_replay(tmp_path):
    (tmp_path / "test_mine.py").write_text(TESTS)
    (tmp_path / "exact.truecover.yaml").write_text("methods: tv\ngrid: {n1: 4}\nexpect: {tv: {min: 0.95}}")
    (tmp_path / "typo.truecover.yaml").write_text("methods: tv\ngrid: {n1: 1}")
    out = run_pytest(tmp_path, "-n", "2", "--truecover-seed", "8")
    assert "2 failed, 2 passed" in out
    assert "typo.truecover.yaml, line 2" in out
    assert "test_mine.py::test_good: passed: <lambda> in [0.95, 1], in 3 cells" in out
    worst = next(line for line in out.splitlines() if "n=3: coverage" in line).partition("n=3")[2]
    command = shlex.split(out.partition("replay: pytest ")[2].splitlines()[0])
    assert command == ["test_mine.py::test_bad", "--truecover-seed", "8", "--truecover-cell", "n=3"]
    again = run_pytest(tmp_path, *command)
    assert worst in again
    assert "in 1 of 1 cell;" in again


def test_the_plugin_loads_nothing_heavy(tmp_path):
    (tmp_path / "test_light.py").write_text("""
import sys
def test_light():
    assert "truecover_studies.pytest_plugin" in sys.modules
    assert not {"truecover", "scipy", "pandas", "numba", "dask"} & set(sys.modules)
""")
    assert "1 passed" in run_pytest(tmp_path)

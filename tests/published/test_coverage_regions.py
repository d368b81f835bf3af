"""Sections 5 and 6 and appendix A of Cox, Harris and Lazzari."""

from truecover_studies.reproduce.comparison import Verdict
from truecover_studies.reproduce.cox_harris_lazzari import _coverage_regions


def test_all_but_equation_10_agree(tmp_path):
    tables, figures = _coverage_regions(tmp_path)
    verdicts = [entry.verdict for table in tables for entry in table.entries]
    assert [verdict for verdict in verdicts if verdict != Verdict.AGREES] == [Verdict.KNOWN_ERROR]
    assert [path.name for path in tmp_path.iterdir()] == list(figures)

"""A long table for a paper is broken into floats that each fit a page."""

import pytest

from mqbayes.report.latex import latex
from mqbayes.report.table import Table


def test_a_label_that_wraps_counts_for_two_lines():
    rows = [["years of the teacher's experience", str(j)] for j in range(5)]
    pages = Table("T", ["", "q"], [["reading"], *rows, ["maths"], ["sex", "5"]]).pages(7)
    assert [page.rows for page in pages] == [
        [["reading"], *rows[:3]],
        [["reading"], *rows[3:], ["maths"], ["sex", "5"]],
    ]


@pytest.mark.parametrize("name", ["maternal_education_at_baseline", "W" * 50, "a" * 17 + "_$é" * 9])
def test_a_long_name_can_break_and_loses_nothing(name):
    row = Table("T", ["", "q"], [["reading"], [name, "-1"]]).as_latex().partition("reading")[2]
    assert row.count(r"\allowbreak{}") >= len(name) // 18
    assert latex(name) + " & $-$1" in row.replace(r"\allowbreak{}", "")

"""Known numbers, written in any form, are read as those numbers or refused."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st

from truecover import InputError
from truecover_studies.files.tables import read_table

DELIMITERS = st.sampled_from([",", ";", "\t", "|", " "])
PADDING = st.sampled_from(["", "", " ", "  ", "\t"])
QUOTES = st.sampled_from(["{}", "{}", '"{}"', "'{}'", "\"'{}'\""])
GAPS = st.sampled_from(["", "NA", "-", "nan", "#N/A"])
# Three digits on either side of a mark are what a thousands separator looks like.
DIGITS = st.one_of(st.integers(-9, 99), st.integers(100, 999), st.integers(1000, 999_999), st.integers(-(10**9), 10**9))


@dataclass(frozen=True)
class Written:
    text: str
    rows: list


@st.composite
def tables(draw):
    width, height = draw(st.integers(1, 4)), draw(st.integers(3, 6))
    delimiter, mark, quotes = draw(DELIMITERS), draw(st.sampled_from(".,")), draw(QUOTES)
    if mark == delimiter:
        quotes = '"{}"'
    before, after = draw(PADDING), draw(PADDING)
    gap = draw(GAPS.filter(lambda word: word or (delimiter != " " and width > 1)))
    decimals = [draw(st.sampled_from([0, 1, 2, 3, 3, 4])) for _ in range(width)]
    rows = [[draw(DIGITS) / 10**places for places in decimals] for _ in range(height)]
    for i in draw(st.sets(st.integers(0, height - 1), max_size=height - 3)):
        for j in draw(st.sets(st.integers(0, width - 1), min_size=1)):
            rows[i][j] = np.nan
    cells = [
        [gap if np.isnan(x) else f"{x:.{places}f}".replace(".", mark) for x, places in zip(row, decimals, strict=True)]
        for row in rows
    ]
    label = draw(st.sampled_from([None, None, "site", "AB01", "2024-01-05"]))
    header = draw(st.sampled_from([None, "words", "title and words", "numbers, set apart"]))
    if header:
        cells.insert(0, [str(j + 1) for j in range(width)] if "numbers" in header else list("abcd"[:width]))
    if label:
        cells = [["name" if header and i == 0 else label, *row] for i, row in enumerate(cells)]

    delimiters = [delimiter] * len(cells)
    if mark == "." and draw(st.booleans()):  # One row comes from another program.
        delimiters[draw(st.integers(len(cells) - height, len(cells) - 1))] = draw(
            DELIMITERS.filter(lambda d: gap or d != " ")
        )
    lines = []
    for row, between in zip(cells, delimiters, strict=True):
        separator = before + between + after
        if between == "\t":
            separator = before.strip("\t") + between + after.strip("\t")
        lines.append(separator.join(map(quotes.format, row)))
    if header == "title and words":
        lines.insert(0, "Run 3 of May\n")
    if header == "numbers, set apart":
        lines.insert(1, "")
    return Written("\n".join(lines) + "\n", rows)


def complete(rows):
    """A row of nothing but gaps may be left out, with a note."""
    return [row for row in np.asarray(rows).tolist() if not np.isnan(row).all()]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("forms") / "table.csv"


@pytest.mark.slow
@settings(max_examples=5 * settings().max_examples)
@given(tables())
def test_the_numbers_or_a_refusal_and_never_others(path, written):
    path.write_text(written.text, encoding="utf-8")
    try:
        table = read_table(path, note=lambda _: None)
        found = np.column_stack([table.values(j, gaps=True) for j in table.numeric_columns()])
    except InputError:
        event("refused")
        return
    np.testing.assert_equal(complete(found), complete(written.rows))


@pytest.mark.parametrize("delimiter", [",", ";", "|"])
@pytest.mark.parametrize("padded", ["{}", "{} ", " {} ", "{}\t", "\t{}", "\t{}\t"])
@pytest.mark.parametrize("quotes", ["{}", '"{}"', "'{}'"])
def test_padding_and_quotes_are_no_reason_to_refuse(path, delimiter, padded, quotes):
    rows = [["V", "I", "n"], ["5.012", "2.004", "7"], ["4.992", "1.998", "125"]]
    path.write_text("\n".join(padded.format(delimiter).join(map(quotes.format, row)) for row in rows))
    table = read_table(path, note=pytest.fail)
    assert table.names == rows[0]
    assert [table.numbers(j).tolist() for j in range(3)] == [[5.012, 4.992], [2.004, 1.998], [7, 125]]

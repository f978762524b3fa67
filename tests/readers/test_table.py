"""Rows of numbers, as programs write them and people save them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cooper_sparse import InputError
from cooper_sparse.readers.table import read_table


def table_of(folder, text, encoding="utf-8", **options):
    (folder / "table.dat").write_bytes(text.encode(encoding))
    return read_table(folder / "table.dat", 10**7, **options)


@given(
    rows=st.lists(st.lists(st.floats(-1e200, 1e200), min_size=3, max_size=3), min_size=1, max_size=9),
    style=st.sampled_from(
        [(" ", "."), ("\t", "."), (",", "."), (", ", "."), (";", "."), (";", ","), ("\t", ","), ("  ", ",")]
    ),
    exponent=st.sampled_from("eEdD"),
    quote=st.sampled_from(["", '"']),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from(["", "Résumé, 2 May", "# 1 2 3", "2024 results", "*******", ";;"]),
)
def test_every_way_of_saving_gives_the_same_numbers(
    tmp_path_factory, rows, style, exponent, quote, end, encoding, title
):
    lines = [
        style[0].join(quote + f"{x:.17e}".replace(".", style[1]).replace("e", exponent) + quote for x in row)
        for row in rows
    ]
    table = table_of(tmp_path_factory.mktemp("saved"), end.join([title, *lines]), encoding)
    assert table.matrix().tolist() == rows


@pytest.mark.parametrize(
    ("line", "numbers"),
    [
        ("0.15-100 -0.25+101", [0.15e-100, -0.25e101]),
        ("1.5-100.25-0.3E-01-.5", [1.5, -100.25, -0.03, -0.5]),
        ("0.1E-010.2E+01", [0.01, 2.0]),
        ('"0,5","1,25"', [0.5, 1.25]),
        ("1,2,3,", [1, 2, 3]),
        ("1 2  # a remark, 3", [1, 2]),
        ("−1\u00a02", [-1, 2]),
    ],
)
def test_odd_spellings(tmp_path, line, numbers):
    assert table_of(tmp_path, line + "\n").matrix().tolist() == [numbers]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("1.0 NaN", "'NaN' stands in place"),
        ("-Infinity 1.0", "stands in place"),
        ("1.0 *******", "stands in place"),
        ("1.0*******", "stands in place"),
        ("1.0 1e999", "not a finite number"),
        ("1.0 #N/A", "stands in place"),
        ("1.0 2.O", "not a finite number"),
        ("1.00100.00", "run together"),
        ("1,234.5\t2.0", "thousands"),
        ("1.0", "expected 2 numbers, found 1"),
        ("l.0 2.0", "found 'l.0 2.0'"),
    ],
)
@pytest.mark.parametrize("above", [3, 20000])
def test_a_damaged_row_is_named(tmp_path, line, cause, above):
    with pytest.raises(InputError, match=f"table.dat, line {above + 2}: .*{cause}"):
        table_of(tmp_path, "title\n" + "0.5 0.25\n" * above + line + "\n" + "0.5 0.25\n" * 3).matrix()


@pytest.mark.parametrize("line", ["n/a,0.5", "#DIV/0!,0.5", "about 0.1,0.5", ",0.5"])
def test_a_damaged_first_row_is_not_taken_for_a_title(tmp_path, line):
    with pytest.raises(InputError, match="line 2"):
        table_of(tmp_path, f"title\n{line}\n" + "0.5,0.25\n" * 3).matrix()


def test_a_file_that_is_cut_anywhere_in_its_last_row_is_refused(tmp_path):
    text = "".join(f"{x:10.4f} {x / 7:14.6E}\n" for x in range(1, 21))
    assert table_of(tmp_path, text[:-1]).matrix()[-1, 1] == pytest.approx(20 / 7, rel=1e-6)
    for lost in range(2, 23):
        with pytest.raises(InputError, match="line 20"):
            table_of(tmp_path, text[:-lost]).matrix()


def test_rows_of_several_lengths_keep_their_lines(tmp_path):
    table = table_of(tmp_path, "1 2 written\n2\n\n# remark\n" + "1 2 3\n" * 30000 + "end\n", titles=1)
    assert (table.header, table.notes[4], table.notes[30005]) == ("1 2 written", "# remark", "end")
    assert np.array_equal(table.lines, [2, *range(5, 30005)])
    assert np.array_equal(table.matrix(1), [[1, 2, 3]] * 30000)

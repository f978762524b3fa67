"""EPW, Quantum ESPRESSO, Elk and Abinit each lay out α²F(ω) in their own way, and state some facts about it."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from ..arrays import Array
from .labels import axis_unit, numbers_after
from .table import Table

Format = Literal[
    "epw", "epw-proj", "qe-matdyn", "qe-lambda", "qe-alpha2f", "elk", "abinit-anaddb", "abinit-eph", "table"
]

UNITS: dict[Format, str] = {
    "epw": "meV",
    "epw-proj": "meV",
    "qe-matdyn": "Ry",
    "qe-lambda": "THz",
    "qe-alpha2f": "Ry",
    "elk": "Ha",
    "abinit-anaddb": "Ha",
    "abinit-eph": "Ha",
}
_MARKS: dict[Format, str] = {
    "epw-proj": r"a2f_modeproj|lambda_int\W+\d.*lambda_sum",
    "epw": r"^\W*w\[mev\].*smearing\W+values|integrated\W+el-ph\W+coupling",
    "qe-matdyn": r"eliashberg\W+function\W+a2f[\s\S]{0,200}rydberg|^\W*lambda\W+\d.*delta\W+\d",
    "qe-lambda": r"^\W*e\W{0,2}\(thz\)\W+\d",
    "qe-alpha2f": r"frequency\[ry\]",
    "abinit-eph": r"abinit\W+package\W+a2f\(w\)",
    "abinit-anaddb": r"abinit\W+package\W+a2f\W+file|only\W+the\W+irred\W+q-points",
}
_EPW_LINE = 16
"""No version of EPW wraps a row before it has this many numbers."""


@dataclass(frozen=True)
class Statements:
    """This is what a format says about the columns after the frequency."""

    count: int
    """So many of them are each a whole α²F."""
    couplings: list[float] = field(default_factory=list)
    """These are their λ."""
    smearings: list[str] = field(default_factory=list)
    summed: float | None = None
    """This is EPW's λ as a sum over the modes, which knows no smearing."""


def detect_format(table: Table) -> Format:
    if table.names:
        return "table"
    for format, mark in _MARKS.items():
        if re.search(f"(?im){mark}", table.remarks):
            return format
    if axis_unit(table.header):
        return "table"
    # A row count could head any table, so the columns and the size of the frequencies must fit too.
    if _begins_with_count(table) and table.counts[1] >= 4 and table.matrix(1)[:, 0].max() < 0.02:
        return "qe-alpha2f"
    name, below_zero = Path(table.path).name, min(table.numbers[0], table.numbers[-2]) < 0
    return "elk" if "ALPHA2F.OUT" in (name.upper() if below_zero else name) else "table"


def _begins_with_count(table: Table) -> bool:
    return bool(table.counts[0] == 1 < table.counts[1] and table.numbers[0] > 2 and table.numbers[0].is_integer())


def split_records(table: Table, format: Format) -> tuple[Array, Array]:
    """Return one record per frequency, and the row of the table on which each begins."""
    counts = table.counts
    first, span = _find_wrapping(table, format)
    if span == 1:
        first = int(_begins_with_count(table))
        return table.matrix(first), np.arange(first, len(counts))
    expected = np.resize(counts[first : first + span], len(counts) - first)
    for row in np.flatnonzero(counts[first:] != expected)[:1]:
        raise table.error(first + row, f"expected {expected[row]} numbers, found {counts[first + row]}")
    if len(expected) % span:
        raise table.error(-1, "the file seems to be cut short")
    starts = np.arange(first, len(counts), span)
    return table.numbers[counts[:first].sum() :].reshape(len(starts), -1), starts


def _find_wrapping(table: Table, format: Format) -> tuple[int, int]:
    """Return the row on which the records begin, and how many rows each takes."""
    counts = table.counts
    if format in ("qe-matdyn", "qe-lambda"):
        # The first line of a record has a length of its own. The header of lambda.x wraps too.
        starts = np.flatnonzero(counts == (2 if format == "qe-matdyn" else 11))
        if 1 < len(starts) <= len(counts) // 2:
            return (starts[0] if format == "qe-lambda" else 0), starts[1] - starts[0]
    elif format in ("epw", "epw-proj") and counts[0] >= _EPW_LINE:
        # All lines of a record may be equally long, so look for the frequencies: they are in order.
        leads = table.numbers[np.cumsum(counts) - counts]
        for span in range(1, min(len(counts) // 3, 100) + 1):
            steps = np.diff(leads[::span])
            if counts[span] == counts[0] and max(np.mean(steps > 0), np.mean(steps < 0)) > 0.9:
                return 0, span
    return 0, 1


def require_whole(table: Table, format: Format, count: int) -> None:
    """Where a format shows that a file is complete, by a trailer or a count, insist on that."""
    trailer = {"epw": r"integrated\W+el-ph", "qe-matdyn": r"(?m:^)\W*lambda"}.get(format)
    if trailer and not re.search(f"(?i){trailer}", table.remarks):
        cause = f'its closing lines are missing; if they were removed on purpose, set format = "{format}"'
        raise table.error(-1, f"the file seems to be cut short: {cause}")
    announced = []
    if _begins_with_count(table):
        announced = [table.numbers[0]]
    elif format.startswith("abinit"):
        announced = numbers_after(r"number\W+of\W+(?:energy\W+points|frequencies)", table.remarks)
    if announced and count < announced[0]:
        raise table.error(-1, f"the file seems to be cut short: it announces {announced[0]:g} rows and holds {count}")


def collect_statements(table: Table, format: Format, last_row: list[float]) -> Statements:
    """Collect what the format states about its columns. ``last_row`` is without its frequency."""
    notes, width = table.remarks, len(last_row)
    summed = next(iter(numbers_after(r"summed\W+el-ph\W+coupling|lambda_sum", notes)), None)
    if format == "epw":
        couplings = numbers_after(r"integrated\W+el-ph\W+coupling", notes)
        cumulative = width == 2 * len(couplings) or (width != len(couplings) and "2*a2f" in notes.lower())
        smearings = [f"{value:g} meV" for value in numbers_after(r"phonon\W+smearing\W+mev\)", notes)]
        return Statements(max(width // 2, 1) if cumulative else width, couplings, smearings, summed)
    if format == "epw-proj":
        return Statements(1, numbers_after("lambda_int", notes)[:1], summed=summed)
    if format == "qe-lambda":
        # Broadenings past the tenth stand on rows of their own, before the first record.
        wrapped = table.numbers[: table.counts[: _find_wrapping(table, format)[0]].sum()]
        return Statements(width, smearings=[f"{value:g} Ry" for value in (*numbers_after(r"thz\)", notes), *wrapped)])
    if format == "qe-matdyn":
        return Statements(1, numbers_after(r"\blambda", notes)[:1])
    if format == "abinit-eph":
        return Statements(1, last_row[1:2])
    return Statements(width if format == "abinit-anaddb" else 1)

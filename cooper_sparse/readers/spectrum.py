"""α²F(ω) as EPW, Quantum ESPRESSO, Elk and Abinit write it."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..units import KELVIN, unit_name
from .labels import axis_unit, numbers_after
from .table import Table, read_table

LARGEST_SPECTRUM = 50_000_000

Format = Literal[
    "epw", "epw-proj", "qe-matdyn", "qe-lambda", "qe-alpha2f", "elk", "abinit-anaddb", "abinit-eph", "table"
]

_MARKS: dict[Format, str] = {
    "epw-proj": r"a2f_modeproj",
    "epw": r"^\W*w\[mev\].*smearing|integrated\W+el-ph\W+coupling",
    "qe-matdyn": r"eliashberg\W+function\W+a2f[\s\S]{0,200}rydberg|^\W*lambda\W+\d.*delta\W+\d",
    "qe-lambda": r"^\W*e\W{0,2}\(thz\)\W+\d",
    "qe-alpha2f": r"frequency\[ry\]",
    "abinit-eph": r"abinit\W+package\W+a2f\(w\)",
    "abinit-anaddb": r"abinit\W+package\W+a2f\W+file|only\W+the\W+irred\W+q-points",
}
_UNITS = {"epw": "meV", "qe-matdyn": "Ry", "qe-lambda": "THz", "qe-alpha2f": "Ry", "elk": "Ha", "abinit": "Ha"}


@dataclass(frozen=True, kw_only=True, eq=False)
class Spectrum:
    """Columns are counted from 1, the frequency being column 1."""

    format: Format
    unit: str
    omega: Array
    """In kelvin, ascending."""
    columns: dict[int, Array]
    """The chosen column, and every other that is a whole α²F."""
    column: int
    stated_coupling: float | None
    """The file's own λ for the chosen column."""
    warnings: tuple[str, ...]


def read_spectrum(
    path: str, format: Format | None = None, unit: str | None = None, column: int | None = None
) -> Spectrum:
    """``format``, ``unit`` and ``column`` take the place of what is detected."""
    table = read_table(path, LARGEST_SPECTRUM)
    if len(table.counts) < 3:
        raise InputError(f"{path} holds {len(table.counts)} rows of nothing but numbers; a spectrum needs at least 3")
    notes, warnings = "\n".join(table.notes.values()), []
    given, format = format, format or _detected(table, notes)
    rows, places = _records(table, format)
    if format.startswith("abinit") and (restarts := np.flatnonzero(rows[1:, 0] == rows[0, 0])).size:
        rows = rows[: restarts[0] + 1]
        if format == "abinit-anaddb":
            warnings.append(f"{path} holds one block for each spin; only the first is used")
    if not given:
        _require_whole(table, notes, format, len(rows))
    rows = table.ascending(rows, places, repeats=len(rows) // 2)

    own_unit = _UNITS.get(format) or _UNITS.get(format.split("-")[0]) or axis_unit(table.header)
    if not (unit := unit_name(unit) if unit else own_unit):
        raise InputError(f'{path} does not state its unit; give unit (such as "meV") or format in [model]')
    if own_unit not in (None, unit):
        warnings.append(f"{path} is in {own_unit} by its own account, but is read in {unit}")

    count, stated = _spectra(rows, notes, format)
    if (chosen := column or 2) > rows.shape[1]:
        raise InputError(f"{path} has no column {chosen}: its rows end at column {rows.shape[1]}")
    if chosen > count + 1 and format != "table":
        warnings.append(f"column {chosen} of {path} is not a whole α²F in the format {format}")
    if format == "table" and not column and rows.shape[1] > 2:
        warnings.append(f"{path} has {rows.shape[1]} columns, and column 2 is taken for α²F; set column to choose")
    factor = 0.5 if format == "abinit-eph" else 1.0
    whole = range(2, count + 2) if chosen < count + 2 else [chosen]
    return Spectrum(
        format=format,
        unit=unit,
        omega=rows[:, 0] * KELVIN[unit],
        columns={number: factor * rows[:, number - 1] for number in whole},
        column=chosen,
        stated_coupling=stated[chosen - 2] if chosen - 2 < len(stated) == count else None,
        warnings=tuple(warnings),
    )


def _detected(table: Table, notes: str) -> Format:
    for format, mark in _MARKS.items():
        if re.search(f"(?im){mark}", notes):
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


def _records(table: Table, format: Format) -> tuple[Array, Array]:
    """One record per frequency, and the row of the table on which each begins."""
    counts = table.counts
    # The first line of a record that wraps has a length of its own. The header of lambda.x wraps too.
    lead = {"qe-matdyn": 2, "qe-lambda": 11}.get(format, 0)
    starts = np.flatnonzero(counts == lead)
    if not 1 < len(starts) <= len(counts) // 2:
        first = int(_begins_with_count(table))
        return table.matrix(first), np.arange(first, len(counts))
    first, span = starts[0] * (format == "qe-lambda"), starts[1] - starts[0]
    expected = np.resize(counts[starts[0] : starts[1]], len(counts) - first)
    for row in np.flatnonzero(counts[first:] != expected)[:1]:
        raise table.error(first + row, f"expected {expected[row]} numbers, found {counts[first + row]}")
    if len(expected) % span:
        raise table.error(-1, "the file seems to be cut short")
    return table.numbers[counts[:first].sum() :].reshape(len(starts), -1), starts


def _require_whole(table: Table, notes: str, format: Format, count: int) -> None:
    """Where a format shows that a file is complete, by a trailer or a count, insist on that."""
    trailer = {"epw": r"integrated\W+el-ph", "qe-matdyn": r"(?m:^)\W*lambda"}.get(format)
    if trailer and not re.search(f"(?i){trailer}", notes):
        cause = f'its closing lines are missing; if they were removed on purpose, set format = "{format}"'
        raise table.error(-1, f"the file seems to be cut short: {cause}")
    announced = numbers_after(r"number\W+of\W+(?:energy\W+points|frequencies)", notes) * format.startswith("abinit")
    announced = [table.numbers[0]] if _begins_with_count(table) else announced
    if announced and count < announced[0]:
        raise table.error(-1, f"the file seems to be cut short: it announces {announced[0]:g} rows and holds {count}")


def _spectra(rows: Array, notes: str, format: Format) -> tuple[int, list[float]]:
    """How many columns after the frequency are each a whole α²F, and the λ that the file states for them."""
    width = rows.shape[1] - 1
    if format == "epw":
        stated = numbers_after(r"integrated\W+el-ph\W+coupling", notes)
        cumulative = width == 2 * len(stated) or (width != len(stated) and "2*a2f/w" in notes.lower())
        return max(width // 2, 1) if cumulative else width, stated
    if format in ("qe-lambda", "abinit-anaddb"):
        return width, []
    if format == "abinit-eph":
        return 1, rows[-1, 2:3].tolist()
    label = {"qe-matdyn": r"\blambda", "epw-proj": "lambda_int"}.get(format)
    return 1, numbers_after(label, notes)[:1] if label else []

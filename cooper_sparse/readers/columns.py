"""A user's table is read as columns with headings, in whatever order they stand."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..parameters import known_name
from .headings import DENSITY, ENERGY_OF_PAIR, INDEX, SPECTRUM, is_axis, plain, readings, unit_of
from .json_table import is_json, json_table
from .labels import axis_unit, counts_from_fermi_energy
from .table import Table, parse_table
from .text_columns import layout_with_text, without_text

_MOST_COLUMNS = 10_000
_ROUNDING = 3e-3
"""A total may differ from the sum of its parts by this share of its peak, as when each is printed to three digits."""


def parse_user_table(path: str, text: str, wanted: re.Pattern[str] | None = None, choice: object = None) -> Table:
    """Parse a table that may be JSON, or may have columns of text, which are skipped.

    Of several tables in JSON, the one is taken that has the array named ``choice``, or else a ``wanted`` heading.
    """
    if is_json(text):
        return json_table(path, text, wanted, choice)
    if layout := layout_with_text(text):
        return replace(parse_table(path, without_text(text, layout)), skipped=layout.skipped)
    return parse_table(path, text)


@dataclass(frozen=True, eq=False)
class Columns:
    """Columns are numbered from 1 as they stand in the file, with a row index and columns of text."""

    table: Table
    values: dict[int, Array]
    """Only the columns of numbers have values."""
    headings: dict[int, str]
    """Either all columns have headings, or none."""

    @classmethod
    def of(cls, table: Table, matrix: Array) -> "Columns":
        """Find the columns and their headings in ``matrix``, which holds rows of ``table``."""
        width = matrix.shape[1] + len(table.skipped)
        if width > _MOST_COLUMNS:
            raise table.error(0, f"a table may have {_MOST_COLUMNS} columns, not {width}; is it transposed?")
        numbers = [number for number in range(1, width + 1) if number not in table.skipped]
        values = dict(zip(numbers, matrix.T, strict=True))
        return cls(table, values, dict(enumerate(table.names or _headings(table.header, values, width), 1)))

    def __getitem__(self, number: int) -> Array:
        if number in self.table.skipped:
            raise InputError(f"{self.title(number)} of {self.table.path} holds no numbers")
        if number not in self.values:
            raise InputError(f"{self.table.path} has no column {number}: its rows end at column {max(self.values)}")
        return self.values[number]

    def title(self, number: int) -> str:
        return f"column {number} ('{self.headings[number]}')" if self.headings.get(number) else f"column {number}"

    def words(self, number: int) -> str:
        """Return the `plain` heading."""
        return plain(self.headings.get(number, ""))

    def matching(self, pattern: re.Pattern[str], among: list[int]) -> list[int]:
        return [number for number in among if pattern.search(self.words(number))]

    def number(self, choice: int | str, key: str) -> int:
        """Return the column that the user has chosen under ``key``, by its number or its heading."""
        if isinstance(choice, int) or choice.strip().isdecimal():
            return int(choice)
        names = {name: number for number, name in reversed(self.headings.items()) if name}
        if not names:
            raise InputError(f"{key} = '{choice}' is no number, and {self.table.path} has no headings to look it up in")
        for number in self.headings:
            if self.words(number) == choice.strip().lower():
                return number
        return names[known_name(choice, names, f"heading for {key}")]

    def axis(self) -> int:
        """Find the column of energies or frequencies: the one so headed, or else the first that is no row index."""
        if named := [number for number, name in self.headings.items() if is_axis(name)]:
            # The header's word that the energies count from the Fermi energy must hold for the column that is taken.
            named = [number for number in named if counts_from_fermi_energy(self.headings[number])] or named
            return next((number for number in named if unit_of(self.headings[number])), named[0])
        first, *others = self.values
        if len(others) < 2 or not _is_monotonic(self[others[0]], 0.95):
            return first
        if self.is_index(first):
            return others[0]
        if not _counts_rows(self[first]):
            return first
        steps = np.diff(self[others[0]])
        if np.median(np.abs(steps - np.median(steps))) > 0.02 * abs(np.median(steps)):
            raise InputError(
                f"{self.table.path}: column {first} may be a row index or the axis, since column {others[0]} is in "
                'order too; put a line of headings above them, such as "index  energy  values"'
            )
        return others[0]

    def unit(self, axis: int) -> str | None:
        return unit_of(self.headings.get(axis, "")) or axis_unit(self.table.header)

    def is_index(self, number: int) -> bool:
        """Tell whether the heading and the numbers are those of a row index."""
        if number not in self.headings or number not in self.values or not INDEX.fullmatch(self.words(number)):
            return False
        values = self.values[number]
        return bool(np.all(values == np.round(values))) and len(np.unique(values)) == len(values)

    def beside(self, axis: int) -> list[int]:
        """Return the columns of numbers that depend on the ``axis``: no row index, and not the axis in another unit."""
        others = [number for number in self.values if number != axis and not is_axis(self.headings.get(number, ""))]
        indices = {number for number in others if number < axis and _counts_rows(self[number])}
        others = [number for number in others if number not in indices]
        others = [number for number in others if not self.is_index(number)] or others
        if not others:
            raise InputError(f"{self.table.path} has no column {axis + 1}: it needs one of values beside the energies")
        return others

    def sum_among(self, group: list[int]) -> list[int]:
        """Return the column of ``group`` that is the sum of the others, if there is one."""
        if len(group) < 3:
            return []
        values = {number: upright(self[number]) for number in group}
        half = sum(values.values()) / 2
        return [number for number in group if np.abs(values[number] - half).max() < _ROUNDING * np.max(half)][:1]

    def require_numbers(self, is_wanted: Callable[[str], object]) -> None:
        """Refuse a table in which only a column of text has the heading that is wanted."""
        wanted = [number for number in self.headings if is_wanted(self.words(number))]
        if wanted and not any(number in self.values for number in wanted):
            raise InputError(f"{self.title(wanted[0])} of {self.table.path} holds no numbers")


def upright(values: Array) -> Array:
    """Turn a column that is all negative, since spin down is often drawn, and so written, below the axis."""
    return -values if values.max() <= -1e-3 * values.min() else values


def _headings(header: str, values: dict[int, Array], width: int) -> list[str]:
    """Return the first reading that fits the columns and names an axis; else the first that names anything known."""
    fallback: list[str] = []
    for names in readings(header):
        # R and pandas may leave a row index without even an empty heading.
        lacks_index = len(names) == width - 1 > 1 and 1 in values and _counts_rows(values[1])
        if len(names) != width and not lacks_index:
            continue
        names = ["", *names] if lacks_index else names
        axes = [number for number, name in enumerate(names, 1) if is_axis(name) or ENERGY_OF_PAIR.match(plain(name))]
        # A title may happen to have as many words as there are columns.
        if any(number == 1 or number not in values or _may_be_axis(values[number]) for number in axes):
            return names
        known = not names[0] or any(SPECTRUM.search(plain(name)) or DENSITY.search(plain(name)) for name in names[1:])
        if not (fallback or axes or lacks_index) and (known or INDEX.fullmatch(plain(names[0]))):
            fallback = names
    return fallback


def _counts_rows(values: Array) -> bool:
    steps = np.diff(values)
    whole = len(values) > 3 and values.min() >= 0 and float(values[0]).is_integer()
    return bool(whole and abs(steps[0]) == 1 and np.all(steps == steps[0]))


def _is_monotonic(values: Array, share: float) -> bool:
    """Tell whether this ``share`` of the steps goes one way. A damaged row is reported later, with its line."""
    steps = np.diff(values)
    return max(np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)) >= share * len(steps)


def _may_be_axis(values: Array) -> bool:
    """Tell whether a column is in order, or runs over the same energies again and again, as in a table of W."""
    return _is_monotonic(values, 0.8) or len(np.unique(values)) ** 2 == len(values)

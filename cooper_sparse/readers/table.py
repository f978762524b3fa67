"""Rows of numbers as programs write them and people save them, each with its line number."""

import contextlib
import math
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .text import read_text

_BLOCK = 2**16
"""Characters that are tried at once as a clean table, which NumPy reads far faster than a loop over lines."""

_COMMA_NUMBER = r"""["']?[-+]?\d++(?:,\d++)?(?:[ed][-+]?\d++)?["']?"""
_DECIMAL_COMMAS = re.compile(
    rf"(?mi)^(?=.*\d,\d)[ \t;]*+{_COMMA_NUMBER}(?:(?:,?[ \t;]++|,(?=\")|(?<=\"),){_COMMA_NUMBER})+[ \t;,]*+$"
)
_INNER_COMMA = re.compile(r"(?<=\d),(?=\d)")
_COMMENT = re.compile(r"(?i)(?:^|(?<=[\s,;]))[#!%](?!n/a|value!|div/0|num!|ref!|name\?).*")
_SEPARATORS = str.maketrans(",;\"'", "    ")
_JOINT = re.compile(r"(?i)(?<=[\d.])(?=[-+]\d*\.\d)|(?<=[ed][-+]\d\d)(?=\d\.)")
_FORTRAN = re.compile(r"(?i)([-+]?(?:\d++\.?\d*+|\.\d++))(?:[ed]([-+]?\d++)|([-+]\d{3}))?")
_LOST = re.compile(r"(?i)[-+]?(?:nan|inf|infinity|#?n/?a|null|#(?:value|div/0|num|ref)!|#name\?)|[-+\d.e]*\*[-+\d.e*]*")


@dataclass(frozen=True, eq=False)
class Table:
    """A row is a line that holds only numbers. Rows may differ in length."""

    path: str
    numbers: Array
    """All of them, in the order of the file."""
    counts: Array
    """How many each row holds."""
    lines: Array
    """The line of each row, counted from 1."""
    notes: dict[int, str]
    """The other lines that are not blank, by their number: titles, headers, comments and trailers."""

    @property
    def header(self) -> str:
        """The notes above the first row."""
        return "\n".join(note for line, note in self.notes.items() if not len(self.lines) or line < self.lines[0])

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {cause}")

    def matrix(self, start: int = 0, stop: int | None = None, width: int | None = None) -> Array:
        """The rows from ``start`` to ``stop``, which must each hold ``width`` numbers; by default, as most do.

        Only comments and blank lines may stand between them: other text could be a damaged row. So could a line just
        above or below them that ends like a row.
        """
        counts, lines = self.counts[start:stop], self.lines[start:stop]
        if not len(counts):
            raise (
                self.error(-1, "the file ends too early")
                if start
                else InputError(f"{self.path} has no line that holds only numbers")
            )
        width = width or int(np.sort(counts)[len(counts) // 2])
        for row in start + np.flatnonzero(counts != width)[:1]:
            cut = "; the file seems to be cut short" if row == len(self.counts) - 1 and counts[-1] < width else ""
            raise self.error(row, f"expected {width} numbers, found {self.counts[row]}{cut}")
        for line, note in self.notes.items():
            suspect = line in (lines[0] - 1, lines[-1] + 1) and _ends_like_a_row(note, width)
            if (suspect or lines[0] < line < lines[-1]) and not _COMMENT.match(note.lstrip("\"'")):
                raise InputError(f"{self.path}, line {line}: expected {width} numbers, found '{note[:40]}'")
        first = self.counts[:start].sum()
        return self.numbers[first : first + width * len(counts)].reshape(-1, width)

    def ascending(self, records: Array, rows: Array, repeats: int = 0) -> Array:
        """``records`` that begin on ``rows``, turned so that column 1 rises. It may stand still ``repeats`` times."""
        steps = np.diff(records[:, 0])
        direction = -1 if np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0) else 1
        for place in np.flatnonzero((direction * steps < 0) | ((steps == 0) & (np.sum(steps == 0) > repeats)))[:1]:
            cause = f"{records[place + 1, 0]:g} follows {records[place, 0]:g}"
            raise self.error(rows[place + 1], f"the first column must rise or fall throughout, but {cause}")
        return records[::direction]


def read_table(path: str | os.PathLike[str], limit: int, titles: int = 0) -> Table:
    """Read a file of at most ``limit`` bytes, whose first ``titles`` lines are notes whatever they hold.

    Blanks, tabs, commas or semicolons part the numbers, which may have quotes, decimal commas or Fortran's exponents,
    and may run together at a sign. NaN, asterisks, a damaged number and a last number cut short are refused.
    """
    text = read_text(path, limit)
    decimal_commas = "," in text and bool(_DECIMAL_COMMAS.search(text))
    numbers, counts, lines = [np.zeros(0)], [np.zeros(0, int)], [np.zeros(0, int)]
    notes, seen = {}, 0
    for block in _blocks(text):
        if seen >= titles and not decimal_commas and (clean := _clean(block)) is not None:
            numbers.append(clean.ravel())
            counts.append(np.full(len(block), clean.shape[1]))
            lines.append(seen + 1 + np.arange(len(block)))
        else:
            rows: dict[int, list[float]] = {}
            for line, content in enumerate(block, seen + 1):
                try:
                    row = line > titles and _row(content, decimal_commas, started=bool(rows) or len(lines) > 1)
                except ValueError as error:
                    raise InputError(f"{path}, line {line}: {error}") from None
                if row:
                    rows[line] = row
                elif content.strip(" \t,;\"'"):
                    notes[line] = content.strip()
            if rows:
                numbers.append(np.array([number for row in rows.values() for number in row]))
                counts.append(np.array([len(row) for row in rows.values()]))
                lines.append(np.array(list(rows)))
        seen += len(block)
    table = Table(os.fspath(path), np.concatenate(numbers), np.concatenate(counts), np.concatenate(lines), notes)
    if len(table.lines) and table.lines[-1] == seen and _ends_within_a_number(text):
        raise table.error(-1, "the file seems to be cut short within this row; if it is whole, end it with a new line")
    return table


def _blocks(text: str) -> Iterator[list[str]]:
    start = 0
    while start < len(text):
        stop = text.find("\n", start + _BLOCK) + 1 or len(text)
        yield text[start:stop].removesuffix("\n").split("\n")
        start = stop


def _clean(block: list[str]) -> Array | None:
    if block[0].strip():
        with contextlib.suppress(ValueError):
            matrix = np.loadtxt(block, comments=None, ndmin=2)
            if len(matrix) == len(block) and np.isfinite(matrix).all():
                return matrix
    return None


def _row(line: str, decimal_commas: bool, started: bool) -> list[float] | None:
    """The numbers on a line, or None for a note. Until the rows have ``started``, a title may begin with a number."""
    if "_" not in line and not (decimal_commas and "." in line):
        with contextlib.suppress(ValueError):
            if math.isfinite(sum(row := list(map(float, line.split())))):
                return row
    if _COMMENT.match(line.lstrip(" \t\"'")):
        return None
    line = _COMMENT.sub("", line).strip(" \t,;")
    mixed = "." in line if decimal_commas else _INNER_COMMA.search(line) and re.search(r'[;\t]|\d +[-+\d]|"\d+,', line)
    words = (_INNER_COMMA.sub(".", line) if decimal_commas else line).translate(_SEPARATORS).split()
    fields = [field for word in words for field in _JOINT.split(word)]
    values = [_number(field) for field in fields]
    faults = [field for field, value in zip(fields, values, strict=True) if not math.isfinite(value)]
    if not faults:
        if mixed and values:
            raise ValueError("a comma or a point here may mark decimals or thousands; use decimal points only")
        return values
    if all(map(_LOST.fullmatch, faults)) and (started or len(fields) > 1):
        raise ValueError(f"'{faults[0][:40]}' stands in place of a number")
    if re.match(r"[-+]?\.?\d", fields[0]) and (
        started or (len(fields) > 1 and not re.search(r"[^\W\d]{2}|\d[-/:]\d", line))
    ):
        joined = "; fields seem to have run together" if faults[0].count(".") > 1 else ""
        raise ValueError(f"'{faults[0][:40]}' is not a finite number{joined}")
    return None


def _number(field: str) -> float:
    match = _FORTRAN.fullmatch(field)
    return float(f"{match[1]}e{match[2] or match[3] or 0}") if match else math.nan


def _ends_like_a_row(note: str, width: int) -> bool:
    fields = note.translate(_SEPARATORS).split()[-width:]
    return len(fields) == width > 1 and all("." in field and math.isfinite(_number(field)) for field in fields)


def _ends_within_a_number(text: str) -> bool:
    """Whether a last line without its line end stops short of the fixed format of the rows above it."""
    tail = text[-_BLOCK:].split("\n")[-13:]
    *above, last = (len(re.split(r"[.,]", line)[-1].rstrip()) for line in tail)
    fixed = len(above) >= 6 and len(set(above)) == 1 and above[0] >= 3
    return fixed and text[-1] not in "\n \t" and last != above[0] and len(tail[-1]) < len(tail[-2])

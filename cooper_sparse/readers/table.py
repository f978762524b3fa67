"""Rows of numbers as programs write them and people save them, each with its line number."""

import contextlib
import math
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .text import read_text

_BLOCK = 2**16
"""So many characters are tried at once as a clean table, which NumPy reads far faster than a loop over lines."""
_LONGEST_LINE = 1_000_000
_MOST_NOTES = 200_000
_NOTES_READ = 10_000
"""Formats, units and headings are looked for in so many characters at either end of a header."""

_COMMA_NUMBER = r"""["']?[-+]?\d++(?:,\d++)?(?:[ed][-+]?\d++)?["']?"""
_DECIMAL_COMMAS = re.compile(
    rf"(?mi)^(?=.*\d,\d)[ \t;]*+{_COMMA_NUMBER}(?:(?:,?[ \t;]++|,(?=\")|(?<=\"),){_COMMA_NUMBER})+[ \t;,]*+$"
)
_INNER_COMMA = re.compile(r"(?<=\d),(?=\d)")
COMMENT = re.compile(r"(?i)(?:^|(?<=[\s,;]))[#!%](?!n/a|value!|div/0|num!|ref!|name\?).*")
_SEPARATORS = str.maketrans(",;\"'", "    ")
_PLAIN = _SEPARATORS | str.maketrans("dD", "ee")
_JOINT = re.compile(r"(?i)(?<=[\d.])(?=[-+]\d*\.\d)|(?<=[ed][-+]\d\d)(?=\d\.)")
_FORTRAN = re.compile(r"(?i)([-+]?(?:\d++\.?\d*+|\.\d++))(?:[ed]([-+]?\d++)|([-+]\d{3}))?")
LOST = re.compile(r"(?i)[-+]?(?:nan|inf|infinity|#?n/?a|null|#(?:value|div/0|num|ref)!|#name\?)|[-+\d.e]*\*[-+\d.e*]*")


@dataclass(frozen=True, eq=False)
class Table:
    """A row is a line that holds only numbers. Rows may differ in length."""

    path: str
    numbers: Array
    """These are all the numbers, in the order of the file."""
    counts: Array
    """Each row holds so many of them."""
    lines: Array
    """Each row stands on this line, counted from 1."""
    notes: dict[int, str]
    """These are the other lines that are not blank, by their number: titles, headers, comments and trailers."""
    skipped: tuple[int, ...] = ()
    """These columns of text were taken out. They count from 1."""
    names: tuple[str, ...] = ()
    """These are the names of the arrays, if the table came as such. Then ``lines`` counts their entries."""

    @cached_property
    def header(self) -> str:
        """Return the notes above the first row."""
        return _abridge(note for line, note in self.notes.items() if not len(self.lines) or line < self.lines[0])

    @cached_property
    def remarks(self) -> str:
        """Return all notes."""
        return _abridge(self.notes.values())

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}, {'entry' if self.names else 'line'} {self.lines[row]}: {cause}")

    def matrix(self, start: int = 0, stop: int | None = None, width: int | None = None) -> Array:
        """Return the rows from ``start`` to ``stop``, which must each hold ``width`` numbers, or as many as most do.

        Only comments and blank lines may stand between them: other text could be a damaged row. So could a line just
        above or below them that looks like a row.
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
            suspect = line in (lines[0] - 1, lines[-1] + 1) and _looks_like_a_row(note, width)
            if (suspect or lines[0] < line < lines[-1]) and not COMMENT.match(note.lstrip("\t\"'")):
                raise InputError(f"{self.path}, line {line}: expected {width} numbers, found '{note[:40]}'")
        first = self.counts[:start].sum()
        return self.numbers[first : first + width * len(counts)].reshape(-1, width)

    def rising(self, axis: Array, rows: Array, column: int, repeats: int = 0) -> slice:
        """Return the order in which ``axis``, this ``column`` of the ``rows``, rises. ``repeats`` ties are allowed."""
        steps = np.diff(axis)
        direction = -1 if np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0) else 1
        for place in np.flatnonzero((direction * steps < 0) | ((steps == 0) & (np.sum(steps == 0) > repeats)))[:1]:
            name = "the first column" if column == 1 else f"column {column}"
            cause = f"{axis[place + 1]:g} follows {axis[place]:g}"
            raise self.error(rows[place + 1], f"{name} must rise or fall throughout, but {cause}")
        return slice(None, None, direction)


def _abridge(notes: Iterable[str]) -> str:
    """Join the notes near either end. What matters stands there, and patterns take long on megabytes."""
    text = "\n".join(notes)
    return text if len(text) <= 2 * _NOTES_READ else f"{text[:_NOTES_READ]}\n{text[-_NOTES_READ:]}"


def read_table(path: str | os.PathLike[str], limit: int, titles: int = 0) -> Table:
    """Read a file of at most ``limit`` bytes with `parse_table`."""
    return parse_table(os.fspath(path), read_text(path, limit), titles)


def parse_table(path: str, text: str, titles: int = 0) -> Table:
    """Parse the rows of numbers in a text. The first ``titles`` lines are notes whatever they hold.

    Blanks, tabs, commas or semicolons part the numbers, which may have quotes, decimal commas or Fortran's exponents,
    and may run together at a sign. NaN, asterisks, a damaged number and a last number cut short are refused.
    """
    decimal_commas = "," in text and bool(_DECIMAL_COMMAS.search(text))
    numbers, counts, lines = [np.zeros(0)], [np.zeros(0, np.int32)], [np.zeros(0, np.int32)]
    notes: dict[int, str] = {}
    seen = 0
    for block in blocks(text):
        if len(block[-1]) > _LONGEST_LINE:
            raise InputError(f"{path}, line {seen + len(block)}: a line may have at most {_LONGEST_LINE} characters")
        if seen >= titles and (clean := _clean(block, decimal_commas)) is not None:
            matrix, places = clean
            numbers.append(matrix.ravel())
            counts.append(np.full(len(matrix), matrix.shape[1], np.int32))
            lines.append(seen + 1 + places)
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
                    notes[line] = content.strip(" ")
            if rows:
                numbers.append(np.array([number for row in rows.values() for number in row]))
                counts.append(np.array([len(row) for row in rows.values()], np.int32))
                lines.append(np.array(list(rows), np.int32))
        seen += len(block)
        if len(notes) > _MOST_NOTES:
            raise InputError(f"{path} is no table: more than {_MOST_NOTES} of its lines are not rows of numbers")
    table = Table(path, np.concatenate(numbers), np.concatenate(counts), np.concatenate(lines), notes)
    if len(table.lines) and table.lines[-1] == seen and _ends_within_a_number(text):
        raise table.error(-1, "the file seems to be cut short within this row; if it is whole, end it with a new line")
    return table


def blocks(text: str) -> Iterator[list[str]]:
    """Yield the lines, a few at a time. Only the last of a block can be longer than `_BLOCK`."""
    start = 0
    while start < len(text):
        stop = text.find("\n", start + _BLOCK) + 1 or len(text)
        yield text[start:stop].removesuffix("\n").split("\n")
        start = stop


def _clean(block: list[str], decimal_commas: bool) -> tuple[Array, Array] | None:
    """Return the numbers and the places of the lines that are not blank, if all hold equally many plain numbers."""
    text = "\n".join(block)
    if _has_mixed_marks(text, decimal_commas):
        return None
    if decimal_commas:
        text = _INNER_COMMA.sub(".", text)
    lines = text.translate(_PLAIN).split("\n")
    if not any(line.strip() for line in lines):
        return None
    try:
        matrix = np.loadtxt(lines, comments=None, ndmin=2)
    except ValueError:
        return None
    places = np.arange(len(lines)) if len(matrix) == len(lines) else np.flatnonzero([bool(s.strip()) for s in lines])
    return (matrix, places.astype(np.int32)) if len(matrix) == len(places) and np.isfinite(matrix).all() else None


def _has_mixed_marks(text: str, decimal_commas: bool) -> bool:
    """Tell whether a comma or a point could mark thousands."""
    if decimal_commas:
        return "." in text
    return "," in text and bool(_INNER_COMMA.search(text) and re.search(r'[;\t]|\d +[-+\d]|"\d+,', text))


def _row(line: str, decimal_commas: bool, started: bool) -> list[float] | None:
    """Return a line's numbers, or None for a note. Until the rows have ``started``, a title may begin with a number."""
    if "_" not in line and not (decimal_commas and "." in line):
        with contextlib.suppress(ValueError):
            if math.isfinite(sum(row := list(map(float, line.split())))):
                return row
    if COMMENT.match(line.lstrip(" \t\"'")):
        return None
    line = COMMENT.sub("", line).strip(" \t,;")
    words = (_INNER_COMMA.sub(".", line) if decimal_commas else line).translate(_SEPARATORS).split()
    fields = [field for word in words for field in _JOINT.split(word)]
    values = [_number(field) for field in fields]
    faults = [field for field, value in zip(fields, values, strict=True) if not math.isfinite(value)]
    if not faults:
        if values and _has_mixed_marks(line, decimal_commas):
            raise ValueError("a comma or a point here may mark decimals or thousands; use decimal points only")
        return values
    if all(map(LOST.fullmatch, faults)) and (started or len(fields) > 1):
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


def _looks_like_a_row(note: str, width: int) -> bool:
    """Tell whether a note ends with a whole row of decimals, or is a row of delimited fields with one stray word."""
    fields = note.translate(_SEPARATORS).split()
    numeric = [math.isfinite(_number(field)) for field in fields]
    if width < 2 or len(fields) < width:
        return False
    if all(numeric[-width:]) and all("." in field for field in fields[-width:]):
        return True
    return sum(numeric) == width == len(fields) - 1 == len(re.findall(r"[,;\t]", note)) + 1


def _ends_within_a_number(text: str) -> bool:
    """Tell whether a last line without its line end stops short of the fixed format of the rows above it."""
    tail = text[-_BLOCK:].split("\n")[-13:]
    *above, last = (len(re.split(r"[.,]", line)[-1].rstrip()) for line in tail)
    fixed = len(above) >= 6 and len(set(above)) == 1 and above[0] >= 3
    return fixed and text[-1] not in "\n \t" and last != above[0] and len(tail[-1]) < len(tail[-2])

"""Columns of names, dates and remarks among those of numbers. They are found and taken out before a table is parsed."""

import re
from collections import Counter
from dataclasses import dataclass

from .headings import cells, is_axis
from .labels import NUMBER
from .table import COMMENT, LOST, blocks

_SAMPLE = 100_000
"""The layout is judged from so many characters."""
_NUMERIC = re.compile(rf"(?i){NUMBER}(?:[-+]\d{{3}})?|{LOST.pattern.removeprefix('(?i)')}")
_DATE_OR_TIME = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}(?![\d.]).*|\d{1,2}:\d\d.*")
_DAMAGED_NUMBER = re.compile(r"(?i)[-+]?\.?\d(?:[^a-z]*|[\d.,]*[.,]\d.*|\d*[ed][-+]?\d.*)|.?\.\d+(?:e[-+]?\d+)?")


@dataclass(frozen=True)
class Layout:
    """Places count the fields of a line from 0."""

    delimiter: str
    first_line: int
    """The rows begin on this line, counted from 0."""
    numbers: tuple[int, ...]
    texts: tuple[int, ...]

    @property
    def skipped(self) -> tuple[int, ...]:
        """Return the numbers of the text columns, counted from 1 among the columns that are not empty."""
        return tuple(number for number, place in enumerate(sorted(self.numbers + self.texts), 1) if place in self.texts)


def layout_with_text(text: str) -> Layout | None:
    """Find the fields that hold numbers in most rows, and those that hold text. Without the latter, return None."""
    lines = text[:_SAMPLE].split("\n")
    if len(text) > _SAMPLE:
        lines.pop()
    content = {number: line for number, line in enumerate(lines) if line.strip() and not _is_comment(line)}
    for delimiter in ";\t, ":
        rows = {number: _fields(line, delimiter) for number, line in content.items()}
        places = {number: _numeric_places(row) for number, row in rows.items()}
        common = Counter(found for found in places.values() if len(found) > 1).most_common(1)
        if not common or common[0][1] < max(2, len(content) / 3):
            continue
        numbers = common[0][0]
        first = min(number for number, found in places.items() if set(numbers) <= set(found))
        damaged = rows.get(first - 1, [])
        if (
            len(damaged) == len(rows[first])
            and set(places[first - 1]) & set(numbers)
            and not any(map(is_axis, damaged))
        ):
            first -= 1
        table = [rows[number] for number, found in places.items() if found == numbers]
        others = [(place, cell) for row in table for place, cell in enumerate(row) if cell and place not in numbers]
        if any(_is_damaged_number(cell) for place, cell in others if place <= numbers[-1] + 1):
            continue
        texts = {place for place, _ in others}
        if delimiter == " " and any(place > numbers[-1] for place in texts):
            # A remark at the end of a row is one column, however many words it has.
            texts = {min(place, numbers[-1] + 1) for place in texts}
        above = [row for number, row in rows.items() if number < first and any(row)]
        if delimiter != " " and above and len(above[-1]) == len(table[0]):
            # A column of remarks may be empty so far.
            texts |= {place for place, cell in enumerate(above[-1]) if cell and place not in numbers}
        if delimiter == " " and sum(len(row) > len(numbers) for row in table) < len(table) / 2:
            return None
        return Layout(delimiter, first, numbers, tuple(sorted(texts))) if texts else None
    return None


def without_text(text: str, layout: Layout) -> str:
    """Leave only the numbers in the rows. Other lines stay, for the parser to judge."""
    parts, seen = [], 0
    for block in blocks(text):
        lines = (line if number < layout.first_line else _row(line, layout) for number, line in enumerate(block, seen))
        parts.append("\n".join(lines) + "\n")
        seen += len(block)
    if not text.endswith("\n") and layout.numbers[-1] > layout.texts[-1]:
        parts[-1] = parts[-1].removesuffix("\n")
    return "".join(parts)


def _row(line: str, layout: Layout) -> str:
    row = _fields(line, layout.delimiter)
    kept = [row[place] for place in layout.numbers if place < len(row)]
    if _is_comment(line) or not any(map(_NUMERIC.fullmatch, kept)):
        return line
    if layout.numbers[-1] > layout.texts[-1]:
        kept += row[layout.numbers[-1] + 1 :]
    return "\t".join(kept)


def _is_comment(line: str) -> bool:
    return bool(COMMENT.match(line.lstrip(' \t"')))


def _fields(line: str, delimiter: str) -> list[str]:
    return cells(line.partition(" #")[0] if delimiter == " " else line, delimiter)


def _numeric_places(row: list[str]) -> tuple[int, ...]:
    return tuple(place for place, cell in enumerate(row) if _NUMERIC.fullmatch(cell))


def _is_damaged_number(cell: str) -> bool:
    return bool(_DAMAGED_NUMBER.fullmatch(cell)) and not _DATE_OR_TIME.fullmatch(cell)

"""A table in JSON has named arrays or a list of records, at any depth, as databases and pandas write them."""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .headings import is_axis, plain, unit_of
from .table import Table

_DEEPEST = 8
_QUOTED_NUMBER = re.compile(r"(?i)[-+]?(?:\d++\.?\d*+|\.\d++)(?:e[-+]?\d++)?")

Keys = tuple[str, ...]
"""These lead from the top of the file to a value."""


class _Axis(NamedTuple):
    """The array "a2F_x" within "fit" is the axis of those whose keys begin with the ``stem`` (fit, a2f)."""

    stem: Keys
    heading: str


def is_json(text: str) -> bool:
    return bool(re.match(r'\s*+(?:\[\s*+)?\{\s*+"', text))


def json_table(path: str, text: str, wanted: re.Pattern[str] | None, choice: object) -> Table:
    """Take an array of energies, and those that belong to it, for the columns. Single values make up the header.

    Of several such tables, the one is taken that has the array named ``choice``, or else a ``wanted`` heading.
    """
    try:
        leaves = list(_leaves(json.loads(text), ()))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None
    lists = [(keys, value) for keys, value in leaves if isinstance(value, list) and len(value) > 1]
    arrays = {keys: value for keys, value in lists if any(map(_is_number, value[:100]))}
    if len(arrays) < 2:
        raise InputError(f'{path} must hold two named arrays of numbers, as in {{"frequency_meV": […], "a2F": […]}}')
    axes = _axes(arrays)
    sought = [keys for keys in arrays if isinstance(choice, str) and _is_called(keys, choice)]
    sought = sought or [keys for keys in arrays if keys not in axes and wanted and wanted.search(plain(" ".join(keys)))]
    sought = sought or list(axes or arrays)
    table = next((table for keys in sought for table in [_table_of(keys, arrays, axes)] if table), None)
    if not table:
        name, length = sought[0][-1], len(arrays[sought[0]])
        raise InputError(
            f"{path}: '{name}' holds {length} numbers, and no other array holds as many on one axis with it"
        )
    axis, length = next((keys for keys in table if keys in axes), table[0]), len(arrays[table[0]])

    singles = [(keys, value) for keys, value in leaves if isinstance(value, str | int | float)][:1000]
    # The keys that lead to the axis say nothing about a column.
    names = [" ".join(key for key in keys[:-1] if key not in axis[:-1]) + f" {keys[-1]}" for keys in table]
    names = [axes[keys].heading if keys in axes else name for keys, name in zip(table, names, strict=True)]
    if unit := _axis_unit(singles):
        names = [f"{name} ({unit})" if is_axis(name) and not unit_of(name) else name for name in names]
    matrix = np.column_stack([_numbers(path, keys[-1], arrays[keys]) for keys in table])
    notes = {-number: f"{keys[-1]} = {value}" for number, (keys, value) in enumerate(singles, 1)}
    counts, rows = np.full(length, len(table)), 1 + np.arange(length)
    return Table(path, matrix.ravel(), counts, rows, notes, names=tuple(name.strip() for name in names))


def _words(keys: Keys) -> Keys:
    return tuple(re.findall(r"[^\W_]+", " ".join(keys).lower()))


def _is_called(keys: Keys, name: str) -> bool:
    return bool(words := _words((name,))) and _words(keys)[-len(words) :] == words


def _axes(arrays: dict[Keys, list[Any]]) -> dict[Keys, _Axis]:
    """Find the arrays of energies: those so named, and those like "a2F_x" or "dos_energy" beside one of their stem."""
    axes = {}
    for keys, values in arrays.items():
        if is_axis(keys[-1]):
            axes[keys] = _Axis(_words(keys[:-1]), keys[-1])
        elif match := re.fullmatch(r"(?i)(?:(.*?)[_ .-])?(?:x|freq[a-z]*|energ[a-z]+|omegas?)([\W_].*)?", keys[-1]):
            axis = _Axis(_words((*keys[:-1], match[1] or "")), f"energy {match[2] or ''}".replace("_", " ").strip())
            peers = (other for other in arrays if other != keys and len(arrays[other]) == len(values))
            if is_axis(axis.heading) and any(_words(other)[: len(axis.stem)] == axis.stem for other in peers):
                axes[keys] = axis
    return axes


def _table_of(member: Keys, arrays: dict[Keys, list[Any]], axes: dict[Keys, _Axis]) -> list[Keys]:
    """Return the arrays that have the length and the axis of ``member``, or none if that makes no table."""
    peers = [keys for keys in arrays if len(arrays[keys]) == len(arrays[member])]
    stems = [axes[keys].stem for keys in peers if keys in axes]

    def stem_of(keys: Keys) -> Keys:
        if keys in axes:
            return axes[keys].stem
        return max((stem for stem in stems if _words(keys)[: len(stem)] == stem), key=len, default=stems[0])

    if stems:
        peers = [keys for keys in peers if stem_of(keys) == stem_of(member)]
    return peers if len(peers) > 1 and (stems or not axes) else []


def _leaves(value: Any, keys: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Yield each value that is no object, with the keys that lead to it."""
    if isinstance(value, list) and len(value) == 1 and isinstance(value[0], dict):
        value = value[0]
    elif isinstance(value, list) and value and all(isinstance(record, dict) for record in value):
        value = {key: [record.get(key) for record in value] for key in list(value[0])[:100]}
    elif isinstance(value, dict) and len(value) > 2 and all(key.isdigit() for key in value):
        value = list(value.values())
    elif isinstance(value, dict) and _has_rows(value):
        value = value | dict(zip(map(str, value["columns"]), map(list, zip(*value["data"], strict=True)), strict=True))
    if not isinstance(value, dict):
        yield keys or ("",), value
    elif len(keys) < _DEEPEST:
        for key, item in value.items():
            yield from _leaves(item, (*keys, key))


def _has_rows(value: dict[str, Any]) -> bool:
    """Tell whether an object has the form {"columns": [names], "data": [rows]}."""
    names, rows = value.get("columns"), value.get("data")
    if not (isinstance(names, list) and isinstance(rows, list) and rows):
        return False
    return all(isinstance(row, list) and len(row) == len(names) for row in rows)


def _axis_unit(singles: list[tuple[tuple[str, ...], Any]]) -> str | None:
    """Return the unit from entries such as "unit", "frequency_unit" or "units": {"omega": …}, if they agree."""
    units = set()
    for keys, value in singles:
        subject, count = re.subn(r"\bunits?\b", "", plain(" ".join(keys[-2:])))
        subject = plain(keys[-1]).replace("units", "").replace("unit", "") if subject.strip() else ""
        if count and isinstance(value, str) and is_axis(value) and (not subject or is_axis(subject)):
            units.add(unit_of(value))
    return units.pop() if len(units) == 1 else None


def _is_number(value: Any) -> bool:
    """Tell whether a value is a number, which some databases put in quotes."""
    return type(value) in (int, float) or (isinstance(value, str) and bool(_QUOTED_NUMBER.fullmatch(value)))


def _numbers(path: str, name: str, values: list[Any]) -> Array:
    for place, value in enumerate(values, 1):
        if not (_is_number(value) and abs(float(value) if isinstance(value, str) else value) < 1e308):
            raise InputError(f"{path}: entry {place} of '{name}' is {json.dumps(value)[:40]}, not a finite number")
    return np.fromiter(map(float, values), float)

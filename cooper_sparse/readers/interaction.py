"""The static Coulomb interaction W(ε, ε′) comes in rows as IsoME reads them."""

import re
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..units import KELVIN, unit_name
from .arrays import Given, table_of_pairs
from .columns import Columns, parse_user_table
from .headings import ENERGY_OF_PAIR, unit_of
from .labels import FERMI_STATEMENT, NUMBER, UNIT, counts_from_fermi_energy, numbers_after, stated_fermi_energy
from .text import read_text

_LARGEST_INTERACTION = 500_000_000
_INTERACTION = re.compile(r"^(?:w|v|u|weep|coulomb|interaction|screened)\b")
_SECOND = re.compile(r"(?i)['′’2]|prime")
_STATED = r"(?i)(?<![a-z/])(?:{})(?:\([^()]*[,;][^()]*\))?[ \t,;]*+(?:in\b|[(\[/_:])?[ \t,;]*+" + UNIT


@dataclass(frozen=True, kw_only=True, eq=False)
class Interaction:
    """This is W(ε, ε′) in kelvin, on the file's own energy axis."""

    energies: Array
    values: Array
    """This is the matrix W."""
    energy_unit: str
    unit: str
    columns: list[int]
    """These columns hold ε, ε′ and W."""
    fermi_energy: float | None
    """The header puts the Fermi energy here on that axis."""
    warnings: tuple[str, ...]


def read_interaction(source: str | Given, unit: str | tuple[str, str] | None) -> Interaction:
    """Read rows of ε, ε′ and W, for all pairs of some energies. ``unit`` is one for all, or those of ε and W."""
    path = str(source)
    if isinstance(source, Given):
        table = table_of_pairs(source)
    else:
        table = parse_user_table(path, read_text(path, _LARGEST_INTERACTION))
    rows, header = table.matrix(), table.header
    if rows.shape[1] < 3:
        raise table.error(0, f"expected ε, ε′ and W, found {rows.shape[1]} numbers")
    columns = Columns.of(table, rows)
    numbers, doubts = _choose_columns(columns)
    energy_unit, unit, unit_doubts = _units(columns, numbers, unit)
    first, second, values = (columns[number] for number in numbers)

    energies = np.union1d(np.unique(first), np.unique(second))
    size, matrix = len(energies), np.full(len(rows), np.nan)
    if len(rows) == size**2:
        matrix[np.searchsorted(energies, first) * size + np.searchsorted(energies, second)] = values
    if size < 2 or np.isnan(matrix).any():
        cause = f"{size} energies need one row for each of their {size**2} pairs"
        raise table.error(-1, f"{cause}, and the {len(rows)} rows that end here are not those")
    if (
        energies[0] in (0, 1)
        and np.array_equal(energies, energies[0] + np.arange(size))
        and _are_indices(columns, numbers)
    ):
        cause = f"{path} numbers its energies {energies[0]:g} to {energies[-1]:g}"
        raise InputError(f"{cause}; put the energies themselves in columns {numbers[0]} and {numbers[1]}")

    fermi_energy = stated_fermi_energy(header, energy_unit)
    # IsoME takes a header's only number for the Fermi energy, with no label.
    if fermi_energy is None and (lone := re.fullmatch(rf"(?i)[\s#]*+({NUMBER})\s*+{UNIT}\s*", header)):
        fermi_energy = numbers_after("^", lone[1])[0] * KELVIN[energy_unit]
    return Interaction(
        energies=energies * KELVIN[energy_unit],
        values=matrix.reshape(size, size) * KELVIN[unit],
        energy_unit=energy_unit,
        unit=unit,
        columns=numbers,
        fermi_energy=0.0 if counts_from_fermi_energy("\n".join([header, *table.names])) else fermi_energy,
        warnings=(*doubts, *unit_doubts),
    )


def _are_indices(columns: Columns, numbers: list[int]) -> bool:
    """Tell whether whole energies only number the rows. Those from 0 on are believed under a heading with a unit."""
    return columns[numbers[0]].min() == 1 or not unit_of(columns.headings.get(numbers[0], ""))


def _choose_columns(columns: Columns) -> tuple[list[int], list[str]]:
    """Return the columns of ε, ε′ and W, and any doubt about them."""
    numbers = list(columns.values)
    energies = columns.matching(ENERGY_OF_PAIR, numbers)
    if len(energies) == 2:
        energies.sort(key=lambda number: bool(_SECOND.search(columns.headings[number])))
    else:
        # Each energy comes back many times, and a row index never does.
        has_index = len(numbers) > 3 and np.all(np.abs(np.diff(columns[numbers[0]])) == 1)
        numbers = numbers[1:] if has_index else numbers
        energies = numbers[:2]
    columns.require_numbers(_INTERACTION.search)
    others = [number for number in numbers if number not in energies]
    others = columns.matching(_INTERACTION, others) or [n for n in others if not columns.is_index(n)] or others
    if len(others) > 1:
        return [*energies, others[0]], [f"{columns.table.path}: of several columns, column {others[0]} is taken for W"]
    return [*energies, others[0]], []


def _units(columns: Columns, numbers: list[int], given: str | tuple[str, str] | None) -> tuple[str, str, list[str]]:
    """Return the units of ε and of W, and any doubt about them."""
    path, header = columns.table.path, columns.table.header
    first, second, last = (unit_of(columns.headings.get(number, "")) for number in numbers)
    if first and second and first != second:
        raise InputError(f"{path} has ε in {first} and ε′ in {second}; give both in one unit")
    prose = FERMI_STATEMENT.sub("", header)
    of_energy = first or second or _only_unit(_STATED.format("(?:e|ε|eps|epsilon|energy|energies)['′12]?"), prose)
    of_values = last or _only_unit(_STATED.format("w|interaction"), prose)

    if isinstance(given, tuple):
        units = unit_name(given[0], "coulomb_unit"), unit_name(given[1], "coulomb_unit")
    elif given and of_energy == of_values:
        units = (unit_name(given, "coulomb_unit"),) * 2
    elif given:
        units = of_energy or unit_name(given, "coulomb_unit"), of_values or unit_name(given, "coulomb_unit")
    elif of_energy and of_values:
        return of_energy, of_values, []
    elif only := _only_unit(f"(?i){UNIT}", "\n".join([header, *columns.table.names])):
        # A unit in one heading need not hold for the others.
        doubtful = only != "eV" and (of_energy or of_values)
        return only, only, [f"{path} states one unit, so ε and W are both read in {only}"] if doubtful else []
    else:
        raise InputError(f'{path} does not state the units of ε and W; give coulomb_unit, such as "eV" or ["eV", "Ry"]')
    differs = of_energy not in (None, units[0]) or of_values not in (None, units[1])
    if differs or (isinstance(given, str) and units[0] != units[1]):
        return *units, [f"{path} and coulomb_unit name different units; ε is read in {units[0]}, and W in {units[1]}"]
    return *units, []


def _only_unit(pattern: str, text: str) -> str | None:
    units = {unit_name(word) for word in re.findall(pattern, text)}
    return units.pop() if len(units) == 1 else None

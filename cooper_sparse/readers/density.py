"""The electrons' density of states is read as Quantum ESPRESSO, EPW, VASP, LOBSTER, Elk and Abinit write it."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy

from ..arrays import Array
from ..errors import InputError
from ..units import KELVIN, unit_name
from .arrays import Given, table_of_columns
from .columns import Columns, parse_user_table, upright
from .headings import DENSITY, INTEGRAL, TOTAL
from .labels import NUMBER, UNIT, counts_from_fermi_energy, numbers_after, stated_fermi_energy
from .table import Table, parse_table
from .text import read_text

Choice = int | str | tuple[int | str, ...]
"""The user chooses columns by their numbers or headings."""

_LARGEST_DENSITY = 20_000_000
_DOSCAR = re.compile(rf"""(?im)^\W*car(?:tesian)?\W*$(?s:.{{0,300}}?)^(?=(?:[ \t,;"]*+{NUMBER}){{5}}[ \t,;"]*+$)""")
_LOBSTER_ATOM = re.compile(r"""(?i)(?<=[\d.])[;, \t"]++Z[, \t;"]*+=.*""")
_UP = re.compile(r"(?:\b|dos|tot|total|spin)(?:up|majority)\b|↑|\bspin ?1\b")
_DOWN = re.compile(r"(?:\b|dos|tot|total|spin)(?:down|dn|dw|dwn|minority)\b|↓|\bspin ?2\b")
_UNQUALIFIED = re.compile(
    r"^(?:(?:electronic|total|tot|sum|tdos|dos|density|densities|of|states|n|spin|up|down|dn|dw|↑|↓) ?)+$"
)
_ORBITAL = re.compile(r"(?:\b|\d)(?:[spdf]|p[xyz]|d ?(?:xy|yz|xz|z2|x2)|t2g|eg)\b")


@dataclass(frozen=True, kw_only=True, eq=False)
class Density:
    """This is a density of states in kelvin, on the file's own energy axis."""

    energies: Array
    values: Array
    """The values have the shape (bands, energies)."""
    unit: str
    energy_column: int
    columns: list[int]
    """There is one column for each band, or else these add up to the only band."""
    stated_fermi_energy: float | None
    shifted: bool
    """If so, the axis counts from the Fermi energy, whatever value the header states for that."""
    both_spins: bool
    """If so, the values are known to count both spins."""
    warnings: tuple[str, ...]

    @property
    def fermi_energy(self) -> float | None:
        return 0.0 if self.shifted else self.stated_fermi_energy


@dataclass(frozen=True, kw_only=True)
class _Program:
    """This much is known of a file because a certain program wrote it."""

    unit: str
    columns: tuple[int, ...] = (2,)
    fermi_energy: float | None = None
    """It is given in ``unit``."""
    shifted: bool = False


def read_density(source: str | Given, unit: str | None, bands: int, choice: Choice | None = None) -> Density:
    """Read a density of states. ``choice`` names one column for each band, or those that add up to the only one."""
    path = str(source)
    if isinstance(source, Given):
        table, program = table_of_columns(source, "band"), None
        blocks = [Columns.of(table, table.matrix())]
    else:
        table, blocks, program = _blocks(path, read_text(path, _LARGEST_DENSITY), choice)
    columns, header, warnings = blocks[0], table.header, []
    axis = columns.axis()
    order = table.rising(columns[axis], np.arange(len(table.counts)), axis)
    own_unit = program.unit if program else columns.unit(axis)
    if not (unit := unit_name(unit, "dos_unit") if unit else own_unit):
        raise InputError(f'{path} does not state the unit of its energies; give dos_unit, such as "eV"')
    if own_unit not in (None, unit):
        warnings.append(f"{path} is in {own_unit} by its own account, but is read in {unit}")

    if choice is not None:
        chosen = [columns.number(one, "dos_column") for one in (choice if isinstance(choice, tuple) else [choice])]
        if not chosen or axis in chosen or (bands > 1 and len(chosen) != bands):
            raise InputError(f"dos_column must name a column of {path} for each band, and not {axis}, its energies")
    elif bands > 1:
        chosen = _band_columns(columns, axis, bands, program)
    elif program:
        chosen = list(program.columns)
    else:
        chosen, doubts = _total_columns(columns, axis)
        warnings += doubts
    values = sum(np.array([upright(block[number][order]) for number in chosen]) for block in blocks)
    values = np.atleast_2d(values if bands > 1 else np.sum(values, axis=0))
    if values.shape[1] < 2:
        raise InputError(f"{path} must hold at least two rows of the energy and the density of states")

    # A heading knows its own column's unit best. Without one, the header may speak of it.
    label = columns.headings.get(chosen[0], "")
    per = re.search(rf"(?i)(?:1|states?|electrons)\s?/\s?{UNIT}|{UNIT}\^?(?:-1|⁻¹)", f"{label}\n{header}")
    spins_added = len(blocks) > 1 or bool(columns.matching(_UP, chosen) and columns.matching(_DOWN, chosen))
    per_spin = not spins_added and bool(re.search(r"(?i)(?:/|per\W)\s?spin", label))
    from_espresso = bool(re.search(r"(?i)int\W+dos(?:\(e\)|\[#\])|pdos\(e\)", header)) and chosen == [2]
    stated = stated_fermi_energy(header, unit)
    if program and program.fermi_energy is not None:
        stated = program.fermi_energy * KELVIN[unit]
    return Density(
        energies=columns[axis][order] * KELVIN[unit],
        values=values * (2 if per_spin else 1) / KELVIN[unit_name(per[1] or per[2]) if per else unit],
        unit=unit,
        energy_column=axis,
        columns=chosen,
        stated_fermi_energy=stated,
        shifted=program.shifted if program else counts_from_fermi_energy("\n".join([header, *table.names])),
        both_spins=spins_added or per_spin or from_espresso or bool(program and tuple(chosen) == program.columns),
        warnings=tuple(warnings),
    )


def _blocks(path: str, text: str, choice: Choice | None) -> tuple[Table, list[Columns], _Program | None]:
    """Return the table, its one block of rows or one for each spin, and the program that wrote it."""
    if start := _DOSCAR.search(text[:4000]):
        titles, (rest, atoms) = text[: start.end()], _LOBSTER_ATOM.subn("", text[start.end() :])
        table = parse_table(path, titles + rest, titles=titles.count("\n"))
        # A run of VASP that prepares one of LOBSTER may well have that word in its title or its folder.
        is_lobster = atoms > 0 or "from lobster" in table.header.lower() or path.lower().endswith(".lobster")
        return _doscar(table, is_lobster)
    table = parse_user_table(path, text, DENSITY, choice[0] if choice and isinstance(choice, tuple) else choice)
    rows, program = table.matrix(), _program(table)
    if rows.shape[1] < 2:
        raise InputError(f"{path} has no column 2: it needs one of energies and one of the density of states")
    restart = 1 + int(np.argmax(rows[1:, 0] == rows[0, 0])) if len(rows) > 2 else 1
    names_spins = program or re.search(r"(?i)spin\W*(?:down|dn|2)", table.remarks)
    has_two = restart > 1 and (names_spins or np.all(rows[restart:, 1] <= 0))
    if has_two and not np.array_equal(rows[:restart, 0], rows[restart:, 0]):
        raise table.error(-1, "the second spin must have the energies of the first; the file may be cut short")
    blocks = np.split(rows, 2) if has_two else [rows]
    if program:
        spins = numbers_after("nsppol", table.header) or [1]
        announced = re.search(r"(?i)\bat\W+(\d+)\W+energies", table.header)
        if len(blocks) < spins[0] or (announced and len(blocks[0]) < int(announced[1])):
            raise table.error(-1, "the file seems to be cut short: it holds fewer rows than its header announces")
    return table, [Columns.of(table, block) for block in blocks], program


def _program(table: Table) -> _Program | None:
    """Recognise Abinit's ``_DOS`` and ``_EDOS``, and Elk's ``TDOS.OUT``."""
    header = table.header
    if re.search(r"(?i)abinit\W+package\W+dos\W+file", header) and not re.search(r"(?i)dos\W+columns\W+2", header):
        return _Program(unit="Ha")
    if re.search(r"(?i)electron\W+density\W+of\W+states\W+energy\W+in\W+ev[\s\S]*idos_tot", header):
        return _Program(unit="eV", shifted=not re.search(r"(?i)fermi\W+level\W+none", header))
    # Others give that name to tables in eV, but those have a header.
    if "TDOS.OUT" in Path(table.path).name.upper() and table.counts[0] == 2 and not re.search(f"(?i){UNIT}", header):
        return _Program(unit="Ha", shifted=True)
    return None


def _doscar(table: Table, is_lobster: bool) -> tuple[Table, list[Columns], _Program]:
    """Read the total, which a row "E_max E_min count E_F 1" heads: E, one density for each spin, and their integrals.

    LOBSTER has subtracted E_F from the rows, and so has whoever left a first row at E_min − E_F.
    """
    _, lowest, count, fermi_energy = table.numbers[:4]
    if table.counts[0] != 5 or not count.is_integer() or count < 2:
        raise table.error(0, "expected the largest and smallest energy, their number, the Fermi energy and 1")
    if len(table.counts) <= count:
        raise table.error(-1, f"the file seems to be cut short: it announces {count:g} rows")
    rows = table.matrix(1, 1 + int(count))
    if rows.shape[1] not in (3, 5):
        raise table.error(1, f"expected 3 numbers, or 5 with spin, found {rows.shape[1]}")
    total = Table(table.path, rows.ravel(), table.counts[1 : 1 + len(rows)], table.lines[1 : 1 + len(rows)], {})
    shifted = is_lobster or bool(abs(rows[0, 0] - lowest + fermi_energy) < 0.01 * abs(fermi_energy))
    columns = (2,) if rows.shape[1] == 3 else (2, 3)
    program = _Program(unit="eV", columns=columns, fermi_energy=fermi_energy, shifted=shifted)
    return total, [Columns(total, dict(enumerate(rows.T, 1)), {})], program


def _densities(columns: Columns, axis: int) -> list[int]:
    """Return the columns that are no integrals."""
    others = columns.beside(axis)
    columns.require_numbers(DENSITY.search)
    if columns.headings:
        densities = [number for number in others if not INTEGRAL.search(columns.words(number))]
    else:
        densities = others[:1] + [number for number in others[1:] if not _is_integral(columns, axis, number, others)]
    if not densities:
        raise InputError(f"{columns.table.path} holds only the integrated density of states")
    return densities


def _is_integral(columns: Columns, axis: int, number: int, others: list[int]) -> bool:
    """Tell whether the column is ∫ dε of the first one, of the first two, or of the second."""
    rise = columns[number] - columns[number][0]
    first, second = (np.abs(columns[other]) for other in others[:2])
    integrals = scipy.integrate.cumulative_trapezoid([first, first + second, second], columns[axis], initial=0)
    return len(rise) > 3 and bool(np.abs(integrals - rise).max(axis=1).min() < 0.03 * np.abs(rise).max())


def _band_columns(columns: Columns, axis: int, bands: int, program: _Program | None) -> list[int]:
    densities = _densities(columns, axis)
    if len(densities) == bands + 1 and (total := columns.matching(TOTAL, densities) or columns.sum_among(densities)):
        densities.remove(total[0])
    if program or len(densities) != bands or columns.matching(_DOWN, densities):
        raise InputError(
            f"{columns.table.path} must hold rows of the energy and {bands} density of states, one for each band; "
            "or list their columns in dos_column"
        )
    return densities


def _total_columns(columns: Columns, axis: int) -> tuple[list[int], list[str]]:
    """Return the columns that add up to the total density of states, and any doubt about that."""
    path, densities = columns.table.path, _densities(columns, axis)
    # The total of one atom is no total.
    group = columns.matching(_UNQUALIFIED, densities) or densities
    group = columns.matching(TOTAL, group) or group
    up, down = columns.matching(_UP, group), columns.matching(_DOWN, group)
    group = [number for number in group if number not in up + down] or group
    if len(group) == 1:
        one_spin = [f"{path} holds one spin only, in {columns.title(group[0])}"] if group in (up, down) else []
        return group, one_spin
    if len(group) == 2 and (len(up) == len(down) == 1 or columns[group[1]].max() <= 0 > columns[group[1]].min()):
        return group, []
    if total := columns.sum_among(group):
        return total, []
    if columns.matching(_ORBITAL, group) == group or (up and len(up) == len(down) and len(group) == 2 * len(up)):
        return group, [f"{path} has no total, so its columns {', '.join(map(str, group))} are added; or set dos_column"]
    return group[:1], [
        f"{path} has several densities of states, and {columns.title(group[0])} is taken; set dos_column"
    ]

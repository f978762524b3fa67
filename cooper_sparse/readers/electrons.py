"""Tables over the electrons' energy: the density of states, and the static Coulomb interaction W(ε, ε′)."""

import re
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..units import KELVIN, unit_name
from .labels import NUMBER, UNIT, axis_unit, numbers_after
from .table import read_table

_LARGEST_DENSITY = 20_000_000
_LARGEST_INTERACTION = 500_000_000
_FERMI_LABEL = r"(?<![a-z])(?:e_?fermi|e_?f|fermi(?:\W+(?:energy|level))?)"


@dataclass(frozen=True, kw_only=True, eq=False)
class EnergyTable:
    """Everything in kelvin, on the file's own energy axis."""

    energies: Array
    values: Array
    fermi_energy: float | None
    """As the header states it."""
    unit: str
    both_spins: bool = False
    """Whether the file is known to count both spins."""


def read_density(path: str, unit: str | None, bands: int) -> EnergyTable:
    """Rows of the energy and one density of states for each band. ``values`` has the shape (bands, energies)."""
    table = read_table(path, _LARGEST_DENSITY)
    rows, header = table.ascending(table.matrix(), np.arange(len(table.counts))), table.header
    if not (unit := unit_name(unit, "dos_unit") if unit else axis_unit(header)):
        raise InputError(f'{path} does not state the unit of its energies; give dos_unit, such as "eV"')
    from_espresso = bool(re.search(r"(?i)int\W+dos\(e\)", header))
    values = rows[:, 1 : 1 + bands].T
    if len(rows) < 2 or len(values) < bands or (bands > 1 and (from_espresso or rows.shape[1] > 1 + bands)):
        raise InputError(f"{path} must hold rows of the energy and {bands} density of states, one for each band")
    if re.search(r"(?i)dosup\(e\)", header):
        values = rows[:, 1:3].sum(axis=1)[None]
    per = re.search(rf"(?i)(?:1|states)\s?/\s?{UNIT}", header)
    return EnergyTable(
        energies=rows[:, 0] * KELVIN[unit],
        values=values / KELVIN[unit_name(per[1]) if per else unit],
        fermi_energy=_fermi_energy(header, unit),
        unit=unit,
        both_spins=from_espresso,
    )


def read_interaction(path: str, unit: str | None) -> EnergyTable:
    """Rows of ε, ε′ and W in one unit, for all pairs of one set of energies. ``values`` is the matrix W."""
    table = read_table(path, _LARGEST_INTERACTION)
    rows, header = table.matrix(), table.header
    if rows.shape[1] < 3:
        raise table.error(0, f"expected ε, ε′ and W, found {rows.shape[1]} numbers")
    named = {unit_name(word) for word in re.findall(f"(?i){UNIT}", header)}
    if not unit and len(named) != 1:
        raise InputError(f'{path} does not state one unit for ε and W; give coulomb_unit, such as "eV"')
    unit = unit_name(unit, "coulomb_unit") if unit else named.pop()
    energies, places = np.unique(rows[:, :2].ravel(), return_inverse=True)
    size, pairs = len(energies), places[::2] * len(energies) + places[1::2]
    if size < 2 or len(rows) != size**2 or len(np.unique(pairs)) != size**2:
        cause = f"{size} energies need one row for each of their {size**2} pairs"
        raise table.error(-1, f"{cause}, and the {len(rows)} rows that end here are not those")
    if energies[0] == 1 and np.array_equal(energies, 1 + np.arange(size)):
        raise InputError(f"{path} numbers its energies 1 to {size}; put the energies themselves in columns 1 and 2")
    fermi_energy = _fermi_energy(header, unit)
    # IsoME takes a header's only number for the Fermi energy, with no label.
    lone = re.fullmatch(rf"(?i)[\s#]*+({NUMBER})\s*+{UNIT}\s*", header)
    if fermi_energy is None and lone:
        fermi_energy = numbers_after("^", lone[1])[0] * KELVIN[unit]
    matrix = rows[np.argsort(pairs), 2].reshape(size, size)
    return EnergyTable(
        energies=energies * KELVIN[unit], values=matrix * KELVIN[unit], fermi_energy=fermi_energy, unit=unit
    )


def _fermi_energy(header: str, unit: str) -> float | None:
    """In the table's ``unit``, unless it has its own before or after it."""
    pattern = rf"""(?i){_FERMI_LABEL} ?(?:[(\[]{UNIT}[)\]])?[ \t,;:="]++({NUMBER})[ \t,;"]*+(?:{UNIT})?"""
    if not (match := re.search(pattern, header)):
        return None
    return numbers_after("^", match[2])[0] * KELVIN[unit_name(match[1] or match[3] or unit)]

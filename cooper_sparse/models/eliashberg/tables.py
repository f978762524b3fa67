"""The user's tables of the density of states and of W are put on one axis that counts from the Fermi energy."""

import math
from collections.abc import Iterator

import numpy as np

from ...errors import InputError
from ...readers.density import Density
from ...readers.interaction import Interaction
from ...units import KELVIN
from .band import Band
from .electrons import Electrons, hats

_EV = KELVIN["eV"]


def electrons_of(density: Density, given: float | None, path: str) -> tuple[Electrons, float]:
    """Return the bands, and the Fermi energy on the table's axis. ``given`` is the user's."""
    fermi_energy, doubts = _fermi_energy(density, given, path)
    energies, values = density.energies - fermi_energy, np.maximum(density.values, 0)
    ends = (density.energies[[0, -1]] / _EV).tolist()
    if not energies[0] < 0 < energies[-1]:
        raise InputError(f"the Fermi energy is not within the range of {path}, {ends[0]:g} to {ends[1]:g} eV")
    if any(np.interp(0, energies, row) <= 1e-6 * row.max() for row in values):
        raise InputError(f"{path} has no states at the Fermi energy, so there is no Fermi surface")
    if density.values.min() < -1e-3 * values.max():
        doubts.append(f"{path}: the density of states is negative in places, and is set to zero there")
    facts = {
        "dos_unit": density.unit,
        "dos_energy_column": density.energy_column,
        "dos_column": density.columns if len(density.columns) > 1 else density.columns[0],
        "dos_range_eV": ends,
        "fermi_energy_eV": fermi_energy / _EV,
    }
    bands = [Band.from_table(energies, row) for row in values]
    return Electrons(bands, facts=facts, warnings=[*density.warnings, *doubts]), fermi_energy


def _fermi_energy(density: Density, given: float | None, path: str) -> tuple[float, list[str]]:
    if given is None:
        if density.fermi_energy is None:
            raise InputError(f"{path} does not state the Fermi energy; give fermi_energy")
        return density.fermi_energy, []
    if not (density.shifted and given):
        return given, []
    already = f"the energies in {path} already count from the Fermi energy"
    if math.isclose(given, density.stated_fermi_energy or 0, rel_tol=1e-3):
        return 0.0, [f"{already}, so fermi_energy is not subtracted again"]
    return given, [f"{already}, and fermi_energy moves it by {given / _EV:g} eV"]


def add_interaction(
    electrons: Electrons, table: Interaction, path: str, density: Density, dos_fermi_energy: float, dos_path: str
) -> None:
    """Add μ = N(0) W, with the N(0) of one spin: half the table's.

    W is bilinear between its energies, and zero beyond.
    """
    warnings, fermi_energy = electrons.warnings, dos_fermi_energy
    warnings += table.warnings
    if table.fermi_energy is not None:
        # The two files may have different zeros of energy. A Fermi energy that the user has moved, moves in both.
        moved = 0 if density.fermi_energy is None else dos_fermi_energy - density.fermi_energy
        fermi_energy = table.fermi_energy + moved
    elif fermi_energy or density.shifted:
        warnings.append(f"{path} states no Fermi energy, so that of {dos_path} is taken: {fermi_energy / _EV:g} eV")
    if not density.both_spins:
        warnings.append(f"{dos_path} is taken to count both spins; if it counts one, double it")

    (band,), energies = electrons.bands, table.energies - fermi_energy
    if not energies[0] < 0 < energies[-1]:
        raise InputError(f"the Fermi energy, {fermi_energy / _EV:g} eV, is not within the range of {path}")
    electrons.energies, electrons.repulsion = energies, band.at_fermi_energy / 2 * table.values
    centre = hats(energies, np.zeros(1)).toarray()[0]
    electrons.facts |= {
        "coulomb_energy_unit": table.energy_unit,
        "coulomb_unit": table.unit,
        "coulomb_columns": table.columns,
        "coulomb_fermi_energy_eV": fermi_energy / _EV,
        "mu": float(centre @ electrons.repulsion @ centre),
    }
    margin, ends = 0.01 * (energies[-1] - energies[0]), energies[[0, -1]] / _EV
    if band.energies[0] < energies[0] - margin or band.energies[-1] > energies[-1] + margin:
        warnings.append(
            f"{path} covers {ends[0]:.3g} to {ends[1]:.3g} eV from the Fermi energy; the states beyond feel no W"
        )
    if np.abs(table.values - table.values.T).max() > 0.01 * np.abs(table.values).max():
        warnings.append(f"{path}: W(ε, ε′) is not symmetric")
    if table.values.min() < 0:
        warnings.append(f"{path}: W is negative in places, and is kept so")


def window_doubts(electrons: Electrons, reach: float, path: str) -> Iterator[str]:
    """Warn of a table that stops on states within ``reach`` of the Fermi energy. A constant one is a model."""
    for band in electrons.bands:
        ends = band.energies[[0, -1]]
        if np.ptp(band.shape) and np.any((band.shape[[0, -1]] > 0.1) & (np.abs(ends) < reach)):
            yield (
                f"{path} covers {ends[0] / _EV:.3g} to {ends[1] / _EV:.3g} eV from the Fermi energy, and does not "
                "fall to zero; it is taken for the whole band, so μ* and Tc are off if it is only a window"
            )
            return

"""The self-energy for a density of states is made self-consistent at a fixed number of particles."""

import math
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy

from ...arrays import Array, Product
from ...errors import InputError, SolverError
from ...grids.frequency.compact import CompactGrid
from ...grids.frequency.matsubara import count_below, lorentzian_sum
from ...units import KELVIN
from .band import Band
from .phonons import Phonons
from .self_energy import SelfEnergy, find_fixed_point, phonon_mask, summation_weights

_REACH = 1000
"""The grid ends at this multiple of the highest energy. What it neglects beyond falls as the cube of that."""
_BEST_ACCURACY = 1e-10
"""Rounding in the integrals over the band allows no better."""
_FAR_FROM_FLAT = 0.3
"""Where the band's shape changes Z − 1 by more than this share, Migdal's small parameter is not small."""


def coldest_normal_state(phonons: Phonons, accuracy: float) -> float:
    """Return the temperature below which Z(ω) and χ(ω) change by less than ``accuracy``."""
    return math.sqrt(max(accuracy, _BEST_ACCURACY)) * phonons.retardation / (2 * math.pi)


def whole_axis(
    bands: Sequence[Band], phonons: Phonons, temperature: float, accuracy: float, cuts: Iterable[float] = ()
) -> CompactGrid:
    """Build a grid for sums that are not cut off. It has no plateau, since G may vary on any scale."""
    poles = phonons.poles[0]
    reach = max(poles.max(), math.pi * temperature, *(band.reach for band in bands))
    count = count_below(max([_REACH * reach, *(4 * cut for cut in cuts)]), temperature)
    return CompactGrid(
        temperature, count, smallest=temperature, accuracy=accuracy, cuts=cuts, edge_width=poles.min(), open_ended=True
    )


class DressedBands:
    """The self-energy Σ_i = iω_n (1 − Z_i) + χ_i is T Σ_jm λ_ij(ω_n − ω_m) G_j(iω_m), summed over all frequencies.

    The shift δ of the chemical potential keeps the number of particles that the bare bands hold at this temperature.
    The unknowns are those of `SelfEnergy`, and last δ less the mean χ at the Fermi surface, which Luttinger's theorem
    keeps near zero.
    """

    def __init__(self, bands: Sequence[Band], phonons: Phonons, grid: CompactGrid, even: Product, odd: Product) -> None:
        """``even`` and ``odd`` are the two convolutions with the phonons' λ(ν) / λ."""
        self.bands, self.grid, self.measure = bands, grid, summation_weights(grid)
        densities, reached = np.array([band.at_fermi_energy for band in bands]), phonon_mask(grid)
        self.shares = densities / densities.sum()
        self._bare = np.array([band.green(1j * grid.frequencies).real for band in bands])
        self._scale = max(phonons.omega_2, max(math.pi * grid.temperature, *(band.reach for band in bands)) / 100)
        self._flat_mass = phonons.mass_renormalization(grid.indices, grid.temperature)
        if self._flat_mass.min() <= 0:
            raise InputError(f"Z is not positive at T = {grid.temperature:g} K: α²F is too negative at low frequencies")

        def exchange(green: Array) -> Array:
            field = phonons.coupling @ (reached * green)
            return even(field.real) + 1j * odd(field.imag)

        self._energy = SelfEnergy(grid.frequencies, exchange, self._scale)

    def unpack(self, unknowns: Array) -> tuple[Array, Array, float]:
        """Return Z, χ and δ."""
        mass, shift = self._energy.unpack(unknowns[:-1])
        return mass, shift, self._scale * float(unknowns[-1]) + float(self.shares @ shift[:, 0])

    def change(self, unknowns: Array, green: Array) -> Array:
        """Return what one plain iteration adds to the unknowns, given each band's G = −∫ n dε (iωZ + x) / Θ."""
        excess = self.shares @ (green.real - self._bare) @ self.measure
        return np.append(self._energy.change(unknowns[:-1], self.measure * green), -excess / self._scale)

    def solve_normal_state(self, accuracy: float) -> Array:
        """Find the unknowns without a gap."""

        def change(unknowns: Array, conserving: bool) -> Array:
            mass, shift, potential = self.unpack(unknowns)
            z = 1j * self.grid.frequencies * mass + potential - shift
            found = self.change(unknowns, np.array([band.green(row) for band, row in zip(self.bands, z, strict=True)]))
            return found if conserving else np.append(found[:-1], -unknowns[-1])

        unknowns = np.append(self._energy.pack(self._flat_mass, np.zeros_like(self._flat_mass)), 0.0)
        # The number of particles means little until Z and χ are roughly right.
        for conserving, tolerance in ((False, 1e-3), (True, max(accuracy, _BEST_ACCURACY))):
            if (found := find_fixed_point(partial(change, conserving=conserving), unknowns, tolerance)) is None:
                cause = "the density of states may vary too sharply near the Fermi energy"
                raise SolverError(f"Z and χ did not converge at T = {self.grid.temperature:g} K; {cause}")
            unknowns = found
        return unknowns

    def doubts(self, normal_mass: Array) -> tuple[str, ...]:
        """Warn where the normal state's Z is far from that of a flat band."""
        flat = self._flat_mass[:, 0]
        if np.all(np.abs(normal_mass[:, 0] - flat) <= _FAR_FROM_FLAT * (flat - 1) + 1e-6):
            return ()
        return ("the density of states varies strongly over the phonons' energy, so vertex corrections may matter",)


def describe_self_energy(mass: Array, potential: float) -> dict[str, Any]:
    """Return what results say of each band's Z, and of δ."""
    return {"z_0": mass[:, 0].squeeze().tolist(), "chemical_potential_shift_meV": potential / KELVIN["meV"]}


class NormalState:
    """This is the solution of `DressedBands` without a gap, as a function of any frequency."""

    def __init__(self, bands: Sequence[Band], phonons: Phonons, temperature: float, accuracy: float) -> None:
        grid = whole_axis(bands, phonons, temperature, accuracy)
        omega, even = grid.frequencies, grid.transform(*phonons.poles).T
        # This difference is the quick way to the odd matrix, and keeps enough digits down to `coldest_normal_state`.
        odd = even - lorentzian_sum(omega[:, None] + omega, *phonons.poles)
        dressed = DressedBands(bands, phonons, grid, lambda field: field @ even, lambda field: field @ odd)
        mass, shift, potential = dressed.unpack(dressed.solve_normal_state(accuracy))
        self.accuracy = max(accuracy, _BEST_ACCURACY)
        self.details, self.warnings = describe_self_energy(mass, potential), dressed.doubts(mass)
        self._ends = omega[[0, -1]]
        self._curve = scipy.interpolate.make_interp_spline(np.log(omega), 1j * mass + potential - shift, k=9, axis=1)

    def __call__(self, omega: Array) -> Array:
        """Return z = iωZ + δ − χ, the argument of each band's G, in the shape (bands, len(omega))."""
        values = self._curve(np.log(np.clip(omega, *self._ends)))
        return values.real + 1j * omega * values.imag

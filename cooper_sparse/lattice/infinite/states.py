"""The bands on a zone's wedge give the filter's width for each state, the Fermi energy and the van Hove points."""

import math
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...grids.momentum.gather import Gather
from ...parallel import in_chunks
from ..bands import Bands, diagonalise
from ..chemical_potential import find_chemical_potential
from ..zone import Zone
from .smoothing import REACH, WIDEST, WIDTH_IN_STEPS, profile, weight_below
from .torus import stencil

DEGENERATE = 2e-6
"""Energies within this share of the bandwidth are parted only by the rounding of a file."""
ABSENT = 1e-9
"""An element of the bands' projectors that is nowhere larger than this is left out."""
NUDGE = np.array([0.79, 0.53, 0.31])
"""A step in this direction leaves every line and plane of symmetry."""
_NEARBY = 1e-3
"""This share of the zone away from a crossing, the bands are parted well beyond rounding."""
_NARROWEST = 1e-15
"""A flat band's filter has this share of the bandwidth for its width, so that it can be divided by."""


class Neighbours:
    """The filter's widths follow from the neighbours of each momentum of the wedge."""

    def __init__(self, zone: Zone) -> None:
        self.zone, (self._steps, self._weights) = zone, stencil(zone)
        self._gathers = [zone.wedge.gather_invariant(zone.wedge.points + step[:, None]) for step in self._steps]

    @cached_property
    def _opposite(self) -> Gather:
        return self.zone.wedge.gather_invariant(-self.zone.wedge.points)

    def at_opposite(self, values: Array) -> Array:
        """Return the values at −k of what is the same all over an orbit of the group, as energies are."""
        return values if self.zone.real else self._opposite(values)

    def widths(self, values: Array, bandwidth: float) -> Array:
        """Return the filter's σ for any such energies, of shape (momenta, count)."""
        squares = np.zeros(values.shape)
        for weight, gather in zip(self._weights, self._gathers, strict=True):
            squares += weight * (gather(values) - values) ** 2
        return (WIDTH_IN_STEPS * np.sqrt(squares)).clip(_NARROWEST * bandwidth, WIDEST * bandwidth)

    def is_stationary(self, values: Array) -> Array:
        """Return where the ``values`` bend more than they rise, as they do within a step of a stationary point."""
        rise, bend = np.zeros((2, *values.shape))
        for step, gather in zip(self._steps, self._gathers, strict=True):
            ahead, behind = gather(values), self._gathers[(self._steps == -step).all(axis=1).argmax()](values)
            rise += (ahead - behind) ** 2
            bend += (ahead + behind - 2 * values) ** 2
        return rise <= 1.5 * bend


class Levels:
    """This holds the ``energies`` of all bands on the wedge, of shape (momenta, bands). Every method is collective."""

    def __init__(self, neighbours: Neighbours, energies: Array) -> None:
        self.neighbours, self.zone, self.energies = neighbours, neighbours.zone, energies
        self.lowest, self.highest = -self.largest(-energies).max(), self.largest(energies).max()
        self.bandwidth = float(self.highest - self.lowest) or 1.0
        self.tolerance = DEGENERATE * self.bandwidth

    def largest(self, values: Array) -> Array:
        """Return the maximum over the whole zone of each column of ``values``."""
        return np.max(self.zone.ranks.gather(values.max(axis=0, initial=-np.inf)), axis=0)

    def mean(self, values: Array) -> float:
        """Return the mean over the zone of the sum over the bands."""
        return self.zone.ranks.dot(self.zone.multiplicity, values.sum(axis=1)) / self.zone.count

    @cached_property
    def widths(self) -> Array:
        """This is the filter's σ for each state."""
        return self.neighbours.widths(self.energies, self.bandwidth)

    @cached_property
    def group(self) -> Array:
        """This numbers the bands, and is the same for those that are degenerate everywhere."""
        return np.append(0, np.cumsum(self.largest(np.diff(self.energies, axis=1)) > self.tolerance))

    def crossings(self) -> Array:
        """Return the momenta at which bands of two groups meet."""
        gaps = np.diff(self.energies, axis=1)[:, np.diff(self.group) > 0]
        return np.flatnonzero((gaps < self.tolerance).any(axis=1))

    def clear_of(self, mu: float) -> Array:
        """Return for each band whether it ends short of ``mu``."""
        xi, margin = self.energies - mu, self.widths / 4
        return (self.largest(margin - xi) < 0) | (self.largest(margin + xi) < 0)

    def widths_at(self, mu: float, clear: Array) -> Array:
        """Return the σ, narrowed so that a band that is ``clear`` of ``mu`` gets no states there from the tails."""
        limit = np.where(clear, np.abs(self.energies - mu) / (2 * REACH), np.inf)
        return np.minimum(self.widths, limit).clip(_NARROWEST * self.bandwidth)

    def van_hove_width(self, mu: float) -> float:
        """Return the σ of a stationary point that the filter cannot tell from ``mu``, or 0 if there is none."""
        # There σ is of second order in the step.
        is_flat = self.widths < self.bandwidth * (2 * math.pi / max(self.zone.shape)) ** 2
        found = is_flat & ~self.clear_of(mu) & (np.abs(self.energies - mu) < 2 * self.widths)
        if not self.zone.ranks.max(bool(found.any())):
            return 0.0
        return float(self.largest(self.widths * (found & self.neighbours.is_stationary(self.energies))).max())

    def density(self, energy: float) -> float:
        """Return the filtered density of states per cell and spin."""
        return self.mean(profile(((energy - self.energies) / self.widths).clip(-2 * REACH, 2 * REACH)) / self.widths)

    def fermi_energy(self, count: float) -> float:
        """Return the energy below which ``count`` states per cell lie, at T = 0."""

        def excess(mu: float) -> float:
            distance = (mu - self.energies) / self.widths
            occupied, near = 1.0 * (distance > 0), np.abs(distance) < REACH
            occupied[near] = weight_below(distance[near])
            return self.mean(occupied) - count

        # The filter's count need not rise everywhere, so the root is sought from the plain count's.
        step = float(self.largest(self.widths).max()) / 100
        guess = find_chemical_potential(
            lambda mu: self.mean(self.energies < mu) - count, self.lowest, self.bandwidth, step
        )
        mu = None if guess is None else find_chemical_potential(excess, guess, step, 1e-10 * self.tolerance)
        assert mu is not None
        return mu


class States(Levels):
    """These are the bare states on the wedge, in groups of bands that are degenerate everywhere.

    ``vectors`` has the shape (momenta, orbitals, bands). ``partners`` are the eigenvectors of H(−k)ᵀ.
    """

    def __init__(self, bands: Bands, zone: Zone) -> None:
        energies, self.vectors = _eigenstates(bands, zone.k)
        super().__init__(Neighbours(zone), energies)
        self.partner_energies = self.neighbours.at_opposite(energies)
        self.partners = self.vectors if bands.real else _eigenstates(bands, -zone.k)[1].conj()
        # Where bands cross, any mixture is an eigenvector. Those of a point nearby are the limit that is needed.
        crossings = self.crossings()
        nearby = zone.k[crossings] + _NEARBY * NUDGE[: len(zone.shape)]
        self.vectors = _with_rows(self.vectors, crossings, _eigenstates(bands, nearby)[1])
        if bands.real:
            self.partners = self.vectors
        else:
            self.partners = _with_rows(self.partners, crossings, _eigenstates(bands, -nearby)[1].conj())

    def mixing(self, energies: Array) -> Array:
        """Return the matrices that average over the bands of equal energy."""
        equal = np.abs(energies[:, :, None] - energies[:, None]) < self.tolerance
        return equal / equal.sum(axis=2, keepdims=True)


def _with_rows(array: Array, rows: Array, values: Array) -> Array:
    array = array.astype(np.result_type(array, values), copy=False)
    array[rows] = values
    return array


def hamiltonians(bands: Bands, k: Array) -> Array:
    """Return H(k), as real matrices if they can be."""
    if not len(k):
        return np.zeros((0, bands.orbitals, bands.orbitals))
    matrices = bands.hamiltonian(k)
    return matrices.real.copy() if np.abs(matrices.imag).max() <= 1e-13 * np.abs(matrices.real).max() else matrices


def _eigenstates(bands: Bands, k: Array) -> tuple[Array, Array]:
    matrices = hamiltonians(bands, k)
    energies = np.empty(matrices.shape[:2])

    def fill(part: slice) -> None:
        energies[part], matrices[part] = diagonalise(matrices[part])

    in_chunks(fill, len(matrices), bands.orbitals**2)
    return energies, matrices


def van_hove_error(width: float, temperature: float, densities: tuple[float, float], cooper_sum: float) -> float:
    """Return the relative error in λ that may hide in a van Hove point, between its filter's ``width`` and T.

    There ρ is taken to go on changing with ln |ξ| as it does between its ``densities`` at 2 and at 10 widths from μ.
    ``cooper_sum`` is ∫ dξ ρ tanh(ξ / 2T) / 2ξ. The share is doubled, since a gap may weigh that point more than ρ does.
    """
    return abs(densities[0] - densities[1]) / math.log(5) * math.log(2 * width / temperature) ** 2 / abs(cooper_sum)

"""The bare propagator of the infinite lattice, as the weights of a coarse mesh."""

import math
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...grids.frequency.lehmann import propagator
from ...parallel import in_chunks
from ...split import Split
from ..bands import Bands
from ..pairs import BandPairs, Pairs
from ..propagators import Bare
from ..zone import Zone
from .integrals import ZoneIntegrals
from .pairs import DiagonalBands, MatrixBands, OneIntegratedBand, OrbitalWeight, Parts
from .weights import TwoBands, within_band

_recent: WeakKeyDictionary[Zone, dict[tuple[float | None, float], ZoneIntegrals]] = WeakKeyDictionary()
"""The integrals of the last mesh, which serve all its temperatures and channels."""


class Infinite(Bare):
    """G(r) and the pair weight W(r) of the infinite lattice, cut off at the edge of the zone's torus."""

    resolved = True

    def __init__(self, bands: Bands, zone: Zone, temperature: float, mu: float | None, filling: float | None) -> None:
        self._spins = 1 if zone.sites.spinors else 2
        if mu is None and not 1e-12 < (filling or 0) / (capacity := self._spins * bands.orbitals) < 1 - 1e-12:
            raise InputError(f"filling must lie between 0 and {capacity} electrons per cell, not {filling:g}")
        self._integrals = _integrals(bands, zone, mu, (filling or 0) / self._spins)
        if mu is None:
            mu = self._integrals.chemical_potential(temperature)
            if abs(mu - self._integrals.centre) > math.pi * temperature:
                self._integrals = _integrals(bands, zone, mu, 0.0)
        super().__init__(bands, zone, temperature, mu, filling)
        self._shift = mu - self._integrals.centre
        self._latest: dict[object, list[OrbitalWeight]] = {}

    @property
    def van_hove_error(self) -> float:
        # A gap may weigh the van Hove point more than the density of states does.
        return 2 * self._integrals.unresolved(self.temperature)

    @property
    def details(self) -> dict[str, Any]:
        return super().details | ({"van_hove_error": error} if (error := self.van_hove_error) else {})

    def _filling_at(self, mu: float) -> float:
        return self._spins * self._integrals.count(mu, self.temperature)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        return tuple(
            f"the bands change along axis {axis + 1}, on which mesh.k has one point: the vertex is taken as local "
            "there, which the stated error does not cover"
            for axis, (side, fine) in enumerate(zip(self.zone.shape, self._integrals.fine, strict=True))
            if side == 1 < fine
        )

    def _index(self, k: Array) -> Array:
        return np.ravel_multi_index(tuple(self.zone.points_of(k)), self.zone.shape, mode="wrap")

    def green(self, times: Array) -> Array:
        """Between the interacting orbitals alone."""
        xi = self._integrals.poles.energies[:, None] - self._shift
        green = self._integrals.green.integrated(self._index(self.zone.k), propagator(xi, times, self.temperature))
        if self.zone.scalar:
            return green
        return self.zone.wedge.projected(green.reshape(-1, len(times)).astype(complex)).reshape(green.shape)

    def pairs(self, k: Array, omega: Array, split: Split | None) -> Pairs:
        integrals, index, parts = self._integrals, self._index(k), Parts(split, omega)
        states = integrals.coarse
        # A row stands for all states within the filter's width.
        xi = states.energies - self.mu
        xi = np.sign(xi) * (np.abs(xi) - self._widths).clip(0)
        if self.zone.scalar:
            weights = parts.of(lambda split: self._within_bands(index, omega, split)[:, 0, 0])
            return OneIntegratedBand(weights, xi[index], parts)
        first, second = xi[index, :, None], xi[states.opposite[index], None]
        farther = np.where(np.abs(first) >= np.abs(second), first, second)
        if integrals.pairs is None:
            diagonals = parts.of(lambda split: self._between_bands(index, omega, split))
            return DiagonalBands(self._band_basis(index), diagonals, farther, parts)
        if (key := (omega.tobytes(), split)) not in self._latest:
            self._latest.clear()
            self._latest[key] = self._orbital_weights(omega, parts)
        return MatrixBands(self._band_basis(index), self._latest[key], integrals.orbits, index, farther, parts)

    @cached_property
    def _widths(self) -> Array:
        return self._integrals.coarse.widths_at(self._integrals.centre, self._integrals.clear)

    @cached_property
    def _near(self) -> Split:
        """Only this part of a band's pairs is integrated; the rest is smooth, and stays on the coarse mesh.

        Where bands touch, the pairs within and between them are not smooth apart, so they are best taken together.
        """
        return Split("smooth", 0.8 * float(self._widths.max()))

    def _band_basis(self, index: Array) -> BandPairs:
        states = self._integrals.coarse
        partners = None if self.bands.real else states.vectors[states.opposite[index]].conj()
        return BandPairs(states.vectors[index], partners, self.zone.sites.orbitals)

    def _within_bands(self, index: Array, omega: Array, split: Split | None) -> Array:
        assert self._integrals.pairs
        if split is None and not self.zone.scalar:
            split = self._near
        return self._integrals.pairs.integrated(index, within_band(self._integrals.poles, self._shift, omega, split))

    def _between_bands(self, index: Array, omega: Array, split: Split | None) -> Array:
        """All pairs that `_within_bands` lacks, as (momenta, α, β, frequencies)."""
        integrals, bands = self._integrals, self.bands.orbitals
        states, (first, second) = integrals.coarse, np.nonzero(~integrals.within_band)
        partner = states.opposite[index]
        columns = (
            states.energies[index][:, first] - self.mu,
            states.energies[partner][:, second] - self.mu,
            self._widths[index][:, first],
            self._widths[partner][:, second],
            integrals.difference_widths[index],
        )
        weight = np.zeros((len(index), bands, bands, len(omega)), complex)
        values = TwoBands(*(column.ravel() for column in columns)).weight(omega, split)
        weight[:, first, second] = values.reshape(len(index), len(first), len(omega))
        if split is None and integrals.pairs:
            xi = states.energies[index, :, None, None] - self.mu
            far = 1 / (xi**2 + omega**2 + self._near.omega_c**2)
            weight += integrals.within_band[..., None] * far
        if integrals.pairs is None:
            # Where bands cross, a weight that told their states apart would break the symmetry.
            weight = np.einsum(
                "kac,kcdw,kbd->kabw", states.mixing(index), weight, states.mixing(partner), optimize=True
            )
        return weight

    def _orbital_weights(self, omega: Array, parts: Parts) -> list[OrbitalWeight]:
        """They serve every symmetry sector."""
        orbits, bands = self._integrals.orbits, self.bands.orbitals
        left, right = self._band_basis(orbits.first).to_orbitals
        outer = np.einsum("kac,kbd->kabcd", left, right).reshape(len(left), -1, bands**2)

        def matrices(split: Split | None) -> Array:
            result = np.empty((len(outer), outer.shape[1], outer.shape[1], len(omega)), complex)

            def fill(part: slice) -> None:
                index = orbits.first[part]
                between = self._between_bands(index, omega, split).reshape(len(index), 1, bands**2, len(omega))
                result[part] = (outer[part, :, None] * outer[part, None].conj()) @ between
                result[part] += self._within_bands(index, omega, split)

            in_chunks(fill, len(result), result[0].size // 8)
            orbits.symmetrise(result, self._integrals.coarse.opposite)
            return result

        return [OrbitalWeight(each, outer, bands) for each in parts.of(matrices)]


def _integrals(bands: Bands, zone: Zone, mu: float | None, count: float) -> ZoneIntegrals:
    key = mu, count
    if zone.ranks.max(key not in _recent.get(zone, {})):
        # The first, about the Fermi energy, is needed again at every temperature.
        kept = dict(list(_recent.pop(zone, {}).items())[:1])
        # Singlets and triplets may have a zone each.
        for other in [other for other in _recent if other.shape != zone.shape]:
            del _recent[other]
        _recent[zone] = kept | {key: ZoneIntegrals(bands, zone, mu, count)}
    return _recent[zone][key]

"""The bare propagator of the infinite lattice becomes the weights of a coarse mesh."""

import math
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...grids.frequency.lehmann import propagator
from ...parallel import in_chunks
from ...split import Split
from ..bands import Bands
from ..pairs import BandPairs
from ..propagators import Bare
from ..zone import Zone
from .fine_zone import forget_other_meshes
from .integrals import ZoneIntegrals
from .pairs import Parts
from .wedge_weight import Integrated, OrbitalWeight, WedgeWeight, nearest_in_patch, pair_states
from .weights import TwoBands, within_band

_NEAR = 0.8
"""The coarse mesh resolves the pairs beyond this many of its largest widths from the Fermi surface."""

_recent: WeakKeyDictionary[Zone, dict[tuple[float | None, float], ZoneIntegrals]] = WeakKeyDictionary()
"""The integrals of the last mesh serve all its temperatures and channels."""


class Infinite(Integrated, Bare):
    """G(r) and the pair weight W(r) of the infinite lattice are cut off at the edge of the zone's torus."""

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

    @property
    def van_hove_error(self) -> float:
        return self._integrals.van_hove_error(self.temperature)

    def _filling_at(self, mu: float) -> float:
        return self._spins * self._integrals.count(mu, self.temperature)

    def green(self, times: Array) -> Array:
        """Return G_ab(k, τ) between the interacting orbitals alone."""
        xi, size = self._integrals.poles.energies[:, None] - self._shift, len(self.zone.sites.orbitals)
        green = self._integrals.green.integrate(propagator(xi, times, self.temperature))
        if not self.zone.scalar:
            green = self.zone.wedge.project(green.reshape(-1, len(times)).astype(complex))
        return green.reshape(-1, size, size, len(times))

    def _band_basis(self, k: Array) -> BandPairs:
        partners = None if self.bands.real else self.bands.diagonalise(-k)[1].conj()
        return BandPairs(self.bands.diagonalise(k)[1], partners, self.zone.sites.orbitals)

    def _weight(self, omega: Array, parts: Parts) -> WedgeWeight:
        integrals, zone = self._integrals, self.zone
        xi = nearest_in_patch(integrals.coarse.energies - self.mu, integrals.coarse_widths, integrals.coarse.neighbours)
        if zone.scalar:
            return WedgeWeight(zone, parts, parts.of(lambda split: self._within_bands(omega, split)[:, 0]), xi)
        if integrals.pairs is None:
            return WedgeWeight(zone, parts, parts.of(lambda split: self._between_bands(omega, split)), xi)
        basis = self._band_basis(zone.k)
        return OrbitalWeight(zone, parts, parts.of(lambda split: self._matrices(omega, split)), xi, basis)

    @cached_property
    def _near(self) -> Split:
        """Only this part of a band's pairs is integrated; the rest is smooth, and stays on the coarse mesh.

        Where bands touch, the pairs within and between them are not smooth apart, so they are best taken together.
        """
        return Split("smooth", _NEAR * float(self._integrals.coarse.largest(self._integrals.coarse_widths).max()))

    def _within_bands(self, omega: Array, split: Split | None) -> Array:
        assert self._integrals.pairs
        return self._integrals.pairs.integrate(within_band(self._integrals.poles, self._shift, omega, split))

    @cached_property
    def _two_bands(self) -> TwoBands:
        """These are the pairs of bands that `_within_bands` lacks."""
        integrals, states = self._integrals, self._integrals.coarse
        first, second = np.nonzero(~integrals.within_band)
        own, partner = states.energies[:, first], states.partner_energies[:, second]
        widths = integrals.coarse_widths[:, first], states.neighbours.at_opposite(integrals.coarse_widths)[:, second]
        difference_widths = states.neighbours.widths(own - partner, states.bandwidth)
        return TwoBands(*(column.ravel() for column in (own - self.mu, partner - self.mu, *widths, difference_widths)))

    def _between_bands(self, omega: Array, split: Split | None) -> Array:
        """Return the weight that stays on the coarse mesh, as (momenta, α, β, frequencies)."""
        integrals, states, bands = self._integrals, self._integrals.coarse, self.bands.orbitals
        first, second = np.nonzero(~integrals.within_band)
        weight = np.zeros((len(self.xi), bands, bands, len(omega)), complex)
        weight[:, first, second] = self._two_bands.weight(omega, split).reshape(len(weight), len(first), len(omega))
        if split is None and integrals.pairs:
            far = 1 / (self.xi[:, :, None, None] ** 2 + omega**2 + self._near.omega_c**2)
            weight += integrals.within_band[..., None] * far
        if integrals.pairs is None:
            # Where bands cross, a weight that told their states apart would break the symmetry.
            mixing = states.mixing(states.energies), states.mixing(states.partner_energies)
            weight = np.einsum("kac,kcdw,kbd->kabw", mixing[0], weight, mixing[1], optimize=True)
        return weight

    def _matrices(self, omega: Array, split: Split | None) -> Array:
        """Return W_{bc,ef} of all pairs, as (momenta, elements, frequencies)."""
        integrals, states, pairs = self._integrals, self._integrals.coarse, self._integrals.pairs
        assert pairs
        outer = pair_states(BandPairs(states.vectors, states.partners, self.zone.sites.orbitals))
        between = self._between_bands(omega, split).reshape(len(outer), outer.shape[2], len(omega))
        function = within_band(integrals.poles, self._shift, omega, split or self._near)
        result = np.empty((len(outer), outer.shape[1] ** 2, len(omega)), np.complex64)

        def fill(part: slice) -> None:
            projectors = (outer[part, :, None] * outer[part, None].conj()).reshape(-1, result.shape[1], outer.shape[2])
            result[part] = projectors @ between[part] + pairs.integrate(function, part)

        in_chunks(fill, len(result), math.prod(result.shape[1:]))
        return result


def _integrals(bands: Bands, zone: Zone, mu: float | None, count: float) -> ZoneIntegrals:
    key = mu, count
    if zone.ranks.max(key not in _recent.get(zone, {})):
        # The first, about the Fermi energy, is needed again at every temperature.
        kept = dict(list(_recent.pop(zone, {}).items())[:1])
        forget_other_meshes(_recent, zone)
        _recent[zone] = kept | {key: ZoneIntegrals(bands, zone, mu, count)}
    return _recent[zone][key]

"""The zone is integrated with a self-energy that is continued from the coarse mesh by its Fourier series."""

import math
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from ...arrays import Array
from ...parallel import in_chunks
from ..bands import Bands
from ..propagators import inverse_green
from ..zone import Zone, column_groups
from .cut import pack, unpack
from .fine_zone import FineZone, forget_other_meshes, permuted_indices
from .pairs import Parts
from .resolvents import PairFactors, decompose, filtered_green
from .states import ABSENT, NUDGE, Levels, Neighbours, hamiltonians

_MERGING = 0.1
"""Bands within this share of a width of each other share their widths, since their states cannot be told apart."""
_IDLE = 8.0
"""This many widths from μ, the filter would change a state's G by less than 4e-7, and is left out."""
_OFF_CROSSING = 0.01
"""This many steps of the mesh from their crossing, two bands are parted well beyond rounding."""
_CROSSING_DAMPING = 0.45
"""With this many widths added to 2ω, a pair of two bands at their crossing has about the mean weight of its cell."""

_recent: "WeakKeyDictionary[Zone, DressedZone]" = WeakKeyDictionary()


class DressedZone:
    """This holds the fine mesh with its bare H(k), which serve every Σ and temperature. Every method is collective."""

    def __init__(self, bands: Bands, zone: Zone) -> None:
        self.bands, self.fine = bands, FineZone(bands, zone)
        self.hamiltonian, self.neighbours = hamiltonians(bands, self.fine.k), Neighbours(self.fine)

    @classmethod
    def of(cls, bands: Bands, zone: Zone) -> "DressedZone":
        """Return the same object for as long as the mesh stays."""
        if zone.ranks.max(zone not in _recent or _recent[zone].bands is not bands):
            forget_other_meshes(_recent, zone)
            _recent[zone] = cls(bands, zone)
        return _recent[zone]

    @cached_property
    def coarse_neighbours(self) -> Neighbours:
        return Neighbours(self.fine.coarse)

    def refine(self, sigma: Array) -> Array:
        """Return on the fine wedge the Σ that is given on the coarse one, as (momenta, a, b, frequencies)."""
        size, columns = sigma.shape[2:]
        values = self.fine.propagator_cut.to_fine(sigma.reshape(len(sigma), size**2, columns))
        return values.reshape(len(values), size, size, columns)

    def inverse(self, sigma: Array, omega: Array, mu: float, part: slice = slice(None)) -> Array:
        """Return 1/G for a ``part`` of the fine wedge, from the `refine` Σ."""
        return inverse_green(self.hamiltonian[part], sigma[part], omega, mu, self.fine.sites.orbitals)

    def levels(self, sigma: Array) -> Levels:
        """Return the bands of H plus the Hermitian part of the `refine` Σ at its lowest frequency."""
        static = -self.inverse(sigma[..., :1], np.zeros(1), 0.0)[:, 0]
        static = (static + static.conj().swapaxes(1, 2)) / 2
        return Levels(self.neighbours, static[:, 0].real if self.bands.orbitals == 1 else np.linalg.eigvalsh(static))

    def widths(self, levels: Levels, mu: float, widths: Array) -> Array:
        """Return the σ of each state, from the ``widths`` that its own velocity gives."""
        energies, larger = levels.energies, np.maximum(widths[:, :, None], widths[:, None])
        shares = np.exp(-(((energies[:, :, None] - energies[:, None]) / (_MERGING * larger)).clip(-9, 9) ** 2))
        merged = np.einsum("kab,kb->ka", shares, widths) / shares.sum(axis=2)
        return np.where(np.abs(energies - mu) < _IDLE * merged, merged, 0)

    def green(self, sigma: Array, omega: Array, mu: float, widths: Array) -> tuple[Array, Array]:
        """Return G between the interacting orbitals on the coarse wedge, and the zone's mean of its whole trace."""
        fine, orbitals = self.fine, self.fine.sites.orbitals
        green, traces = np.empty(sigma.shape, complex), np.empty((len(sigma), len(omega)), complex)

        def fill(part: slice) -> None:
            values = filtered_green(self.inverse(sigma, omega, mu, part), omega, widths[part])
            traces[part] = np.einsum("kwaa->kw", values)
            if len(orbitals) < self.bands.orbitals:
                values = values[:, :, orbitals[:, None], orbitals]
            green[part] = np.moveaxis(values, 1, -1)

        in_chunks(fill, len(green), 4 * len(omega) * self.bands.orbitals**2)
        rows = green.reshape(len(green), len(orbitals) ** 2, len(omega))
        coarse = fine.propagator_cut.to_coarse(lambda elements: rows[:, elements], len(omega))
        return coarse.reshape(len(coarse), *sigma.shape[1:]), fine.ranks.sum(fine.multiplicity @ traces) / fine.count

    def pair_weights(self, sigma: Array, omega: Array, mu: float, levels: Levels, parts: Parts) -> list[Array]:
        """Return W on the coarse wedge for each of the ``parts``, as (momenta, (bc)(ef), frequencies).

        Here ``sigma`` is on the coarse wedge too, and only a few of its frequencies at a time are refined.
        """
        fine, size, bands = self.fine, len(self.fine.sites.orbitals), self.bands.orbitals
        shape = len(fine.coarse.k), size**4, len(omega)
        weights = [np.empty(shape, float if fine.scalar else np.complex64) for _ in range(parts.count)]
        pairs = _Pairs(self, levels, mu)
        for columns in column_groups(len(omega), 8 * fine.wedge.count * bands / fine.ranks.size):
            for weight, block in zip(weights, pairs.at(sigma[..., columns], omega[columns], parts), strict=True):
                weight[..., columns] = block.real if fine.scalar else block
        return weights


class _Pairs:
    """These are the pairs of electrons at k and −k on the fine wedge, for one Σ and μ."""

    def __init__(self, zone: DressedZone, levels: Levels, mu: float) -> None:
        self._zone, self._mu, self._tolerance = zone, mu, levels.tolerance
        widths = zone.widths(levels, mu, levels.widths_at(mu, levels.clear_of(mu)))
        self._widths = np.maximum(widths[:, :, None], zone.neighbours.at_opposite(widths)[:, None])
        fine, self._orbitals = zone.fine, zone.fine.sites.orbitals
        # On a line where two bands cross, their pairs would get a Cooper logarithm that the integral does not have.
        # So these are damped there, and the states of a point nearby tell them from the pairs within a band.
        k, crossings = fine.k.copy(), levels.crossings()
        self._dampings = np.zeros(self._widths.shape)
        self._dampings[crossings] = (
            _CROSSING_DAMPING * self._widths[crossings] * (levels.group[:, None] != levels.group)
        )
        k[crossings] += _OFF_CROSSING * NUDGE[: k.shape[1]] / max(fine.shape)
        self._hamiltonian = hamiltonians(zone.bands, k) if len(crossings) else zone.hamiltonian
        if not fine.real:
            self._partner_hamiltonian = hamiltonians(zone.bands, -k).swapaxes(1, 2)
            self._opposite = fine.wedge.gather_at(-fine.wedge.points)

    def at(self, sigma: Array, omega: Array, parts: Parts) -> list[Array]:
        """Return each part of W at these frequencies, cut to the coarse mesh."""
        sigma = self._zone.refine(sigma)
        z, own = partner_z, partner = self._decompose(self._hamiltonian, sigma, omega)
        if not self._zone.fine.real:
            opposite = self._opposite(sigma.reshape(-1, len(omega))).reshape(sigma.shape).swapaxes(1, 2)
            partner_z, partner = self._decompose(self._partner_hamiltonian, opposite, omega)
        factors = [np.empty((*z.shape, z.shape[-1]), complex) for _ in range(parts.count)]

        def fill(part: slice) -> None:
            first = z[part]
            second = first if partner_z is z else partner_z[part]
            pairs = PairFactors(first, second, self._widths[part, None], self._dampings[part, None], self._tolerance)
            for factor, values in zip(factors, parts.of(pairs.of), strict=True):
                factor[part] = values

        in_chunks(fill, len(z), 8 * math.prod(factors[0].shape[1:]))
        return [self._cut(own, factor, partner) for factor in factors]

    def _decompose(self, hamiltonian: Array, sigma: Array, omega: Array) -> tuple[Array, Array]:
        """Return z as (momenta, frequencies, m), from the lowest band up, and P_be as (momenta, frequencies, be, m)."""
        bands, orbitals = hamiltonian.shape[-1], self._orbitals
        if bands == 1:
            z = decompose(inverse_green(hamiltonian, sigma, omega, self._mu, orbitals), omega)[0]
            return z, np.broadcast_to(1.0, (*z.shape, 1))
        z = np.empty((len(sigma), len(omega), bands), complex)
        projectors = np.empty((len(sigma), len(omega), len(orbitals), len(orbitals), bands), complex)

        def fill(part: slice) -> None:
            inverse = inverse_green(hamiltonian[part], sigma[part], omega, self._mu, orbitals)
            values, right, left = decompose(inverse, omega)
            order = np.argsort(-values.real, axis=-1)
            products = right[:, :, orbitals, None] * left.swapaxes(2, 3)[:, :, None, orbitals]
            z[part] = np.take_along_axis(values, order, axis=-1)
            projectors[part] = np.take_along_axis(products, order[:, :, None, None], axis=-1)

        in_chunks(fill, len(z), 4 * math.prod(projectors.shape[1:]))
        return z, projectors.reshape(len(z), len(omega), len(orbitals) ** 2, bands)

    def _cut(self, own: Array, factors: Array, partner: Array) -> Array:
        fine, size, count = self._zone.fine, len(self._orbitals), factors.shape[1]
        b, c, e, f = np.indices((size,) * 4).reshape(4, -1)
        first, second = b * size + e, c * size + f
        left, right = factors if fine.scalar else own @ factors, partner.conj()
        sizes = [np.abs(each).max(axis=(0, 1, 3), initial=0) for each in (own, partner)]
        present = np.max(fine.ranks.gather(np.maximum(*sizes)), axis=0) > ABSENT

        def field(elements: Array) -> Array:
            values = np.empty((len(left), len(elements), count), complex)

            def fill(part: slice) -> None:
                terms = left[part][:, :, first[elements]], right[part][:, :, second[elements]]
                values[part] = np.einsum("kwin,kwin->kiw", *terms)

            in_chunks(fill, len(values), math.prod(values.shape[1:]) * left.shape[-1])
            return pack(values) if fine.real else values

        columns = (count + 1) // 2 if fine.real else count
        coarse = fine.pair_cut.to_coarse(field, columns, present[first] & present[second])
        return unpack(coarse, permuted_indices(size, 1, 0, 3, 2), count) if fine.real else coarse

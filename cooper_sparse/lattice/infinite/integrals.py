"""The integrals over the zone do not depend on temperature. They are spectral weights at real poles."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from ...arrays import Array
from ..bands import Bands
from ..chemical_potential import find_chemical_potential
from ..zone import Zone
from .cut import Cut, Field, unpack
from .expansion import Table
from .fine_zone import FineZone, pair_action, permuted_indices
from .states import ABSENT, States, van_hove_error

MOST_ORBITALS = 5
"""Up to here a pair within one band is integrated with all its four orbital indices."""
_TOLERANCE, _PAIR_TOLERANCE = 3e-3, 9e-3
"""These are the errors of the expansions, state by state. What they leave out averages away, to 1e-5 in λ."""
_SINGLE = 1e-6
"""An imaginary part below this share is the rounding of single precision."""
_FARTHEST_SHIFT = 40
"""Beyond this many T the Fermi function's tails are below rounding, and μ stays at the centre."""


@dataclass(frozen=True, eq=False)
class SpectralWeights:
    """These hold Σ_bands (a matrix made of the state) K(ξ), integrated against the coarse mesh's harmonics."""

    fields: Array
    """These have the shape (momenta of the wedge, elements of the matrix, terms)."""
    residues: Array
    """These have the shape (terms, poles)."""

    def integrate(self, function: Array, part: slice = slice(None)) -> Array:
        """Return the integrals (momenta, elements, functions), for a real K of shape (poles, functions)."""
        fields, terms = self.fields[part], self.residues @ function
        return (fields.reshape(-1, len(terms)) @ terms).reshape(*fields.shape[:2], function.shape[1])


class ZoneIntegrals:
    """The integrals of one coarse mesh are sharpest about `centre`, and serve any μ within about πT of it."""

    def __init__(self, bands: Bands, zone: Zone, mu: float | None, count: float) -> None:
        """The centre is ``mu``, or else the Fermi energy of ``count`` states per cell."""
        fine, size = FineZone(bands, zone), len(zone.sites.orbitals)
        states, self.coarse = States(bands, fine), States(bands, zone)
        self.centre = states.fermi_energy(count) if mu is None else mu
        self._van_hove_width = states.van_hove_width(self.centre)
        clear = states.clear_of(self.centre)
        self.coarse_widths = self.coarse.widths_at(self.centre, clear)
        span = max(states.highest, self.centre) - min(states.lowest, self.centre) or 1.0
        table = Table(states.energies - self.centre, states.widths_at(self.centre, clear), span, fine)
        self.poles, self._density, family = table.poles, table.density, table.propagators()

        projectors = _Projectors(states)
        self.green = _integrate(
            table, family.view(float), _TOLERANCE, fine.propagator_cut, projectors.of_green, projectors.present, zone
        )
        """These are the weights of G_ab."""
        mismatch = states.largest(np.abs(states.energies - states.partner_energies))
        paired = (mismatch <= states.tolerance) & (size <= MOST_ORBITALS)
        self.within_band = (states.group[:, None] == states.group) & paired
        """This says for the bands α and β whether their pairs are in `pairs`."""

        def integrate_pairs() -> SpectralWeights:
            field, present, twins = projectors.of_pairs(paired)
            cut = Cut(fine, zone, pair_action(zone), twins)
            return _integrate(table, family.imag, _PAIR_TOLERANCE, cut, field, present, zone)

        self._scalar, self._integrate_pairs = zone.scalar, integrate_pairs if paired.any() and not zone.scalar else None

    @cached_property
    def pairs(self) -> SpectralWeights | None:
        """These are the weights of G_be(k) G_cf(−k) within each band that has ξ(−k) = ξ(k), in the order b, c, e, f.

        A Stoner factor needs none, so they wait for their first use, which is collective. That frees the fine mesh.
        """
        integrate, self._integrate_pairs = self._integrate_pairs, None
        return self.green if self._scalar else integrate() if integrate else None

    def count(self, mu: float, temperature: float) -> float:
        """Return the occupied states per cell."""
        return float(self._density @ scipy.special.expit((mu - self.centre - self.poles.energies) / temperature))

    def van_hove_error(self, temperature: float) -> float:
        """Return the relative error in λ from a van Hove point that the filter does not resolve."""
        if (width := self._van_hove_width) <= math.pi * temperature:
            return 0.0
        energies, density = self.poles.energies, self._density / self.poles.measure
        inner, outer = (np.interp([-steps * width, steps * width], energies, density).mean() for steps in (2, 10))
        cooper_sum = self._density @ (np.tanh(energies / (2 * temperature)) / (2 * energies))
        return float(van_hove_error(width, temperature, (inner, outer), cooper_sum))

    def chemical_potential(self, temperature: float) -> float:
        """Return the μ that keeps the count which `centre` gives at T = 0."""
        energies = self.poles.energies
        side = np.sign(energies)

        def excess(shift: float) -> float:
            """Count electrons above the centre less holes below it, so that no digit is lost however low T is."""
            return float(self._density @ (side * scipy.special.expit(side * (shift - energies) / temperature)))

        shift = find_chemical_potential(excess, 0.0, temperature, 1e-12 * temperature, _FARTHEST_SHIFT * temperature)
        return self.centre + (shift or 0.0)


def _integrate(
    table: Table, family: Array, tolerance: float, cut: Cut, matrices: Field, present: Array, zone: Zone
) -> SpectralWeights:
    """Integrate the Hermitian ``matrices`` of the states, (momenta, elements, bands), times the ``family`` of K."""
    at_nodes, residues = table.expand(family, tolerance)
    # Every rank must have the very same terms, whatever its library's rounding.
    at_nodes, residues = zone.ranks.from_first((at_nodes, residues))
    terms, size = len(residues), math.isqrt(len(present))
    functions = table.splines @ np.pad(at_nodes, ((0, 0), (0, terms % 2)))

    def field(elements: Array) -> Array:
        """Return the sum over the bands, with two real terms in each complex column."""
        if zone.scalar:
            return functions.view(complex)[:, None]
        values = matrices(elements)
        by_band = functions.reshape(len(values), values.shape[2], functions.shape[1])
        return values @ by_band.view(complex) if np.iscomplexobj(values) else (values @ by_band).view(complex)

    fields = cut.to_coarse(field, functions.shape[1] // 2, present, np.complex64)
    fields = unpack(fields, permuted_indices(size, 1, 0), terms)
    is_real = zone.ranks.max(np.abs(fields.imag).max(initial=0)) < _SINGLE * zone.ranks.max(
        np.abs(fields).max(initial=0)
    )
    return SpectralWeights(np.ascontiguousarray(fields.real if is_real else fields), residues)


class _Projectors:
    """These are the projectors P on each group of degenerate bands, between the interacting orbitals."""

    def __init__(self, states: States) -> None:
        orbitals = states.zone.sites.orbitals
        self._size, self._group = len(orbitals), states.group
        self._own = self._of(states.vectors[:, orbitals])
        self._partner = self._own if states.zone.real else self._of(states.partners[:, orbitals])
        sizes = np.maximum(np.abs(self._own), np.abs(self._partner)).max(axis=2)
        self._is_real = states.zone.real and not states.zone.ranks.max(np.iscomplexobj(self._own))
        self.present = states.largest(sizes) > ABSENT

    def _of(self, vectors: Array) -> Array:
        """Return P_ab as (momenta, ab, bands). The first band of a group stands for it, and the others are zero."""
        bands = np.arange(len(self._group))
        products = (vectors[:, :, None] * vectors[:, None].conj()).reshape(len(vectors), self._size**2, len(bands))
        if self._group[-1] == bands[-1]:
            return products
        return products @ (1.0 * (np.searchsorted(self._group, self._group)[:, None] == bands))

    def of_green(self, elements: Array) -> Array:
        """Return some ``elements`` of P_ab(k)."""
        return self._own[:, elements]

    def of_pairs(self, paired: Array) -> tuple[Field, Array, Array]:
        """Return P_be(k) P_cf(−k) for the bands that are ``paired``, and which of its elements can be non-zero.

        Also return the first element that equals each: with real hoppings the two factors can be exchanged, and real
        projectors are symmetric. For three orbitals that leaves 21 of 81.
        """
        b, c, e, f = np.indices((self._size,) * 4).reshape(4, -1)
        own, partner = b * self._size + e, f * self._size + c

        def field(elements: Array) -> Array:
            return self._own[:, own[elements]] * self._partner[:, partner[elements]] * paired

        factors = np.array([own, partner])
        if self._is_real:
            factors = np.minimum(factors, permuted_indices(self._size, 1, 0)[factors])
        if self._partner is self._own:
            factors.sort(axis=0)
        _, first, classes = np.unique(factors[0] * self._size**2 + factors[1], return_index=True, return_inverse=True)
        return field, self.present[own] & self.present[partner], first[classes]

"""At one temperature a propagator gives G on the zone's wedge for χ₀, and the pair weight for the gap equation."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numpy as np
import scipy

from ..arrays import Array
from ..caveats import COARSE_MESH, Caveat
from ..errors import InputError
from ..grids.frequency.lehmann import propagator
from ..parallel import in_chunks
from ..split import Split
from .bands import Bands, TightBinding, diagonalise, invert_matrices
from .chemical_potential import find_chemical_potential
from .pairs import BandPairs, FewBands, Pairs
from .zone import Zone

SelfEnergy = Callable[[Array], Array]
"""This takes any ω > 0 to Σ_ab(k, iω) of the interacting orbitals on the wedge, (momenta, a, b, ω), collectively."""


class Propagator(ABC):
    zone: Zone
    temperature: float
    mu: float
    xi: Array
    """These are the bands from the Fermi energy on the zone's wedge, of shape (momenta, bands)."""
    accuracy: float = 0.0

    @property
    def mass(self) -> float | None:
        """This is 1 over the quasiparticle weight on the Fermi surface, where there is a self-energy."""
        return None

    @property
    def van_hove_error(self) -> float:
        """Return the relative error in λ from a van Hove point that the integration does not resolve."""
        return 0.0

    @abstractmethod
    def pairs(self, k: Array, omega: Array, split: Split | None) -> Pairs:
        """Return the pair weight at any momenta of the mesh and any ω > 0. It is collective."""

    def green(self, times: Array) -> Array:
        """Return G_ab(k, τ) on the wedge, as (momenta, a, b, times). A zero's sign tells the side of the jump."""
        raise NotImplementedError

    @property
    def details(self) -> dict[str, Any]:
        return {"mu": self.mu} | ({"van_hove_error": error} if (error := self.van_hove_error) else {})

    @cached_property
    def arrays(self) -> dict[str, Array]:
        """These arrays go into the result, and are whole on every rank."""
        return {"wedge_k": self.zone.whole(self.zone.k), "band_energies": self.zone.whole(self.xi)}

    @cached_property
    def resolved(self) -> bool:
        """This says whether the mesh resolves the Fermi surface at this temperature."""
        window = math.pi * self.temperature
        return self.zone.largest_step(self.xi, window) <= window

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        if self.resolved:
            return ()
        text = (
            "the k mesh is too coarse for the temperature: ξ changes by more than πT between neighbours on the Fermi "
            "surface, so the result holds for this mesh only; refine mesh.k, or set mesh.lattice = 'infinite'"
        )
        return (Caveat(COARSE_MESH, text),)


class Bare(Propagator):
    """This is G = 1 / (iω + μ − H(k)), at a given ``mu``, or else at the one that gives ``filling``."""

    def __init__(self, bands: Bands, zone: Zone, temperature: float, mu: float | None, filling: float | None) -> None:
        self.bands, self.zone, self.temperature = bands, zone, temperature
        self._energies, self._states = bands.diagonalise(zone.k)
        self.mu = self._chemical_potential(filling or 0) if mu is None else mu
        self.filling = filling or self._filling_at(self.mu)
        self.xi = self._energies - self.mu

    @property
    def details(self) -> dict[str, Any]:
        return super().details | {"filling": self.filling}

    @cached_property
    def arrays(self) -> dict[str, Array]:
        bands, arrays = self.bands, super().arrays
        if not isinstance(bands, TightBinding):
            return arrays
        cells = np.vstack([bands.cells, np.zeros(bands.dimension, int)])
        shifted = TightBinding(cells, np.vstack([bands.matrices, [-self.mu * np.eye(bands.orbitals)]]))
        return arrays | {"hopping_cells": shifted.cells, "hopping_matrices": shifted.matrices}

    def _filling_at(self, mu: float) -> float:
        """Return the electrons per cell, of both spins."""
        zone, occupied = self.zone, scipy.special.expit((mu - self._energies) / self.temperature)
        return zone.ranks.dot(zone.multiplicity, occupied.sum(axis=1)) * (1 if zone.sites.spinors else 2) / zone.count

    def _chemical_potential(self, filling: float) -> float:
        ranks, margin = self.zone.ranks, 30 * self.temperature
        if not 1e-12 < filling / (capacity := self._filling_at(math.inf)) < 1 - 1e-12:
            raise InputError(f"filling must lie between 0 and {capacity:.6g} electrons per cell, not {filling:g}")
        low, high = ranks.min(self._energies.min(initial=np.inf)), ranks.max(self._energies.max(initial=-np.inf))
        mu = find_chemical_potential(
            lambda mu: self._filling_at(mu) - filling, low - margin, high - low + 2 * margin, 1e-13 * self.temperature
        )
        assert mu is not None
        return mu

    def green(self, times: Array) -> Array:
        bands = np.empty((len(self.xi), 1, self.xi.shape[1], len(times)))

        def fill(part: slice) -> None:
            bands[part] = propagator(self.xi[part, None, :, None], times, self.temperature)

        in_chunks(fill, len(bands), 2 * math.prod(bands.shape[1:]))
        return bands if self.bands.orbitals == 1 else (self._states[:, :, None] * self._states[:, None].conj()) @ bands

    def pairs(self, k: Array, omega: Array, split: Split | None) -> Pairs:
        energies, states = self.bands.diagonalise(k)
        if self.zone.scalar:
            return Pairs(1 / ((energies[..., None] - self.mu) ** 2 + omega**2), energies - self.mu)
        partner_energies, partners = energies, None
        if not self.bands.real:
            partner_energies, partners = diagonalise(self.bands.hamiltonian(-k).swapaxes(1, 2))
        xi = energies - self.mu, partner_energies - self.mu
        first, second = (1 / np.sqrt(side[..., None] ** 2 + omega**2) for side in xi)

        @cache
        def phases() -> tuple[Array, Array]:
            """Return the phases of g_α(k) and of g_β(−k), whose moduli are in W."""
            own, partner = -1j * omega - xi[0][..., None], 1j * omega - xi[1][..., None]
            return own / np.abs(own), partner / np.abs(partner)

        def propagation(gap: Array, part: slice) -> Array:
            gap *= phases()[0][part, :, None]
            gap *= phases()[1][part, None]
            return gap

        if self.bands.real and self.bands.orbitals <= FewBands.MOST:
            pairs: BandPairs = FewBands(states, self.zone.sites.orbitals, phases)
        else:
            pairs = BandPairs(states, partners, self.zone.sites.orbitals)
        return pairs.weigh((first, second), xi, propagation)


class Dressed(Propagator):
    """No basis makes this G diagonal. Its bands are those of the Hermitian part of −1/G at ω = πT."""

    @abstractmethod
    def inverse(self, k: Array, omega: Array) -> Array:
        """Return 1/G at any momenta of the mesh, of shape (momenta, frequencies, a, b). It is collective."""

    def quasiparticles(self, lowest: Array) -> tuple[Array, Array, Array]:
        """Return the `quasiparticles` at this temperature."""
        return quasiparticles(lowest, self.temperature)

    def pairs(self, k: Array, omega: Array, split: Split | None) -> Pairs:
        inverse = self.inverse(k, omega)
        xi, states, _ = self.quasiparticles(inverse[:, 0])
        if self.zone.scalar:
            return Pairs(1 / np.abs(inverse[:, None, :, 0, 0]) ** 2, xi)
        opposite, partner_xi, partners = inverse, xi, None
        if not self.zone.real:
            opposite = self.inverse(-k, omega).swapaxes(2, 3)
            partner_xi, partners, _ = self.quasiparticles(opposite[:, 0])
        pairs = BandPairs(states, partners, self.zone.sites.orbitals)
        left = _in_bands(inverse, pairs.states)
        right = left if self.zone.real else _in_bands(opposite, pairs.partners)
        first, second = (np.abs(np.einsum("kaaw->kaw", green)) for green in (left, right))

        def propagation(gap: Array, part: slice) -> Array:
            gap /= first[part, :, None] * second[part, None]
            return np.einsum("kacw,kdcw->kadw", np.einsum("kabw,kbcw->kacw", left[part], gap), right[part].conj())

        return pairs.weigh((first, second), (xi, partner_xi), propagation)


class DressedFinite(Dressed):
    """This is G = 1 / (iω + μ − H − Σ) on the zone's mesh, for any ``self_energy``."""

    def __init__(self, bands: Bands, zone: Zone, temperature: float, mu: float, self_energy: SelfEnergy) -> None:
        self.bands, self.zone, self.temperature, self.mu, self.self_energy = bands, zone, temperature, mu, self_energy
        self._lowest = np.array([math.pi * temperature])
        self._lowest_sigma = self_energy(self._lowest)
        inverse = inverse_green(bands.hamiltonian(zone.k), self._lowest_sigma, self._lowest, mu, zone.sites.orbitals)
        self.xi, _, self._weights = self.quasiparticles(inverse[:, 0])

    def inverse(self, k: Array, omega: Array) -> Array:
        on_wedge = self._lowest_sigma if np.array_equal(omega, self._lowest) else self.self_energy(omega)
        sigma = self.zone.wedge.gather_at(self.zone.points_of(k))(on_wedge.reshape(-1, len(omega)))
        sigma = sigma.reshape(len(k), *on_wedge.shape[1:])
        return inverse_green(self.bands.hamiltonian(k), sigma, omega, self.mu, self.zone.sites.orbitals)

    @cached_property
    def mass(self) -> float:
        """This is 1 over the mean quasiparticle weight on the Fermi surface, where each state counts by |g(πT)|²."""
        ranks, nearness = self.zone.ranks, self.zone.multiplicity[:, None] / np.hypot(self.xi, self._lowest) ** 2
        return ranks.sum(float(nearness.sum())) / ranks.dot(nearness, self._weights)

    @property
    def details(self) -> dict[str, Any]:
        return super().details | {"quasiparticle_weight": 1 / self.mass}

    @cached_property
    def arrays(self) -> dict[str, Array]:
        zone = self.zone
        return {
            "wedge_k": zone.whole(zone.k),
            "band_energies": zone.whole(self.bands.diagonalise(zone.k)[0] - self.mu),
            "self_energy": zone.whole(self._lowest_sigma),
            "self_energy_frequencies": self._lowest,
            "quasiparticle_energies": zone.whole(self.xi),
            "quasiparticle_weights": zone.whole(self._weights),
        }


def inverse_green(hamiltonian: Array, sigma: Array, omega: Array, mu: float, orbitals: Array) -> Array:
    """Return iω + μ − H − Σ as (momenta, frequencies, a, b), for a Σ (momenta, a, b, frequencies) on ``orbitals``."""
    inverse = (1j * omega + mu)[:, None, None] * np.eye(hamiltonian.shape[-1]) - hamiltonian[:, None]
    if len(orbitals) == hamiltonian.shape[-1]:
        inverse -= np.moveaxis(sigma, -1, 1)
    else:
        inverse[..., orbitals[:, None], orbitals] -= np.moveaxis(sigma, -1, 1)
    return inverse


def quasiparticles(lowest: Array, temperature: float) -> tuple[Array, Array, Array]:
    """Return the energies Z ξ, the states and the weights Z, from 1/G = (iω − Z ξ) / Z at the ``lowest`` ω = πT."""
    adjoint = lowest.conj().swapaxes(1, 2)
    energies, states = diagonalise(-(lowest + adjoint) / 2)
    weights = 2 * math.pi * temperature / np.einsum("kab,kac,kcb->kb", states.conj(), lowest - adjoint, states).imag
    return weights * energies, states, weights


def _in_bands(inverse: Array, states: Array) -> Array:
    """Return G in the basis of ``states``, of shape (momenta, α, β, frequencies)."""
    green = invert_matrices(states.conj().swapaxes(1, 2)[:, None] @ inverse @ states[:, None])
    return np.ascontiguousarray(np.moveaxis(green, 1, -1))

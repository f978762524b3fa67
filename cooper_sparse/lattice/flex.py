"""The fluctuation-exchange approximation: G and Σ, solved together at one temperature.

Σ_ab(r, τ) = Σ_cd V_{ac,bd}(r, τ) G_cd(r, τ)        V = (3/2) S (χ_s − χ₀/2) S + (1/2) C (χ_c − χ₀/2) C
"""

import logging
import math
from collections import deque
from functools import cached_property
from typing import Any, Literal

import numpy as np
import scipy

from ..arrays import Array
from ..errors import NormalStateError, SolverError
from ..grids.frequency.lehmann import FermionicLehmann
from ..parallel import Ranks
from ..store import current_store
from .bands import inverted
from .chemical_potential import find_chemical_potential
from .frequencies import REACH, bubble_basis
from .interaction import Interaction
from .normal_state import NormalState
from .propagators import Bare, Dressed
from .rpa import Bubble, green_over_positions
from .zone import column_groups, hermitian

HartreeFock = Literal["none", "change", "full"]

progress = logging.getLogger("cooper_sparse")

_MOST_STEPS = 400
_MIXING = 0.5
_HISTORY = 8
_FEEDBACK = 0.5
_NEAR = 0.3
"""A relative change below which the iteration is linear enough to extrapolate."""
_DEEPEST = -math.log(1e-7)
"""A Stoner factor nearer to 1 than this counts as order."""


class SelfConsistent(Dressed):
    """G = 1 / (iω + μ − H − Σ), with the μ that gives the filling of ``bare``.

    ``sigma`` is Σ between the interacting orbitals on the wedge and the basis's frequencies: (momenta, a, b, ω).
    """

    def __init__(self, bare: Bare, basis: FermionicLehmann, sigma: Array) -> None:
        self.bare, self.basis, self.sigma = bare, basis, sigma
        self.zone, self.temperature, self.steps = bare.zone, bare.temperature, 0
        inverse = self._without_mu(self.zone.k, basis.frequencies, sigma)
        self.mu = self._chemical_potential(inverse)
        self._green = np.moveaxis(inverted(inverse + self.mu * np.eye(bare.bands.orbitals)), 1, -1)

    def settle(self, slices: Array, static: Array, steps: int, residual: float) -> None:
        """Keep the converged Σ as its time ``slices`` and its ``static`` part, from which any frequency follows."""
        self._slices, self._static, self.steps = slices, static, steps
        self.accuracy = max(self.basis.accuracy, residual)
        lowest = self.inverse(self.zone.k, np.array([math.pi * self.temperature]))[:, 0]
        self.xi, _, self._weights = self.quasiparticles(lowest)

    def _without_mu(self, k: Array, omega: Array, sigma: Array) -> Array:
        bands, orbitals = self.bare.bands, self.zone.sites.orbitals
        inverse = 1j * omega[:, None, None] * np.eye(bands.orbitals) - bands.hamiltonian(k)[:, None]
        inverse[..., orbitals[:, None], orbitals] -= np.moveaxis(sigma, -1, 1)
        return inverse

    def _chemical_potential(self, inverse: Array) -> float:
        zone, to_density = self.zone, self.basis.to_times(np.array([-0.0]))[:, 0]
        levels = inverse[..., 0] if inverse.shape[-1] == 1 else np.linalg.eigvals(inverse)
        spins = 1 if zone.sites.spinors else 2

        def excess(mu: float) -> float:
            densities = 2 * ((1 / (levels + mu)).sum(axis=-1) @ to_density).real
            return spins * zone.ranks.dot(zone.multiplicity, densities) / zone.count - self.bare.filling

        # Beyond the basis's reach the density means nothing.
        mu = find_chemical_potential(excess, self.bare.mu, self.temperature, 1e-13 * self.temperature, self.basis.reach)
        if mu is None:
            raise SolverError(f"FLEX finds no chemical potential for this filling at T = {self.temperature:g}")
        return mu

    def green(self, times: Array) -> Array:
        half = self._green @ self.basis.to_times(times)
        return half + half.conj().swapaxes(1, 2)

    def inverse(self, k: Array, omega: Array) -> Array:
        on_wedge = hermitian(self._slices) @ self.basis.to_frequencies(omega) + self._static[..., None]
        sigma = self.zone.wedge.gather_at(self.zone.points_of(k))(on_wedge.reshape(-1, len(omega)))
        inverse = self._without_mu(k, omega, sigma.reshape(len(k), *on_wedge.shape[1:]))
        return inverse + self.mu * np.eye(inverse.shape[-1])

    @property
    def details(self) -> dict[str, Any]:
        """The quasiparticle weight is the mean of Z over the Fermi surface, with the weight |g(πT)|²."""
        ranks, nearness = (
            self.zone.ranks,
            self.zone.multiplicity[:, None] / np.hypot(self.xi, math.pi * self.temperature) ** 2,
        )
        weight = ranks.dot(nearness, self._weights) / ranks.sum(float(nearness.sum()))
        return {"mu": self.mu, "filling": self.bare.filling, "quasiparticle_weight": weight, "flex_steps": self.steps}

    @cached_property
    def arrays(self) -> dict[str, Array]:
        whole = self.zone.whole
        return self.bare.arrays | {
            "self_energy": whole(self.sigma),
            "self_energy_frequencies": self.basis.frequencies,
            "quasiparticle_energies": whole(self.xi),
            "quasiparticle_weights": whole(self._weights),
        }


class Flex:
    def __init__(
        self, bare: Bare, interaction: Interaction, hartree_fock: HartreeFock, energy_range: float, accuracy: float
    ) -> None:
        self.bare, self.zone, self.interaction, self.hartree_fock = bare, bare.zone, interaction, hartree_fock
        self.energy_range, self.accuracy = energy_range, accuracy
        self.fermions = FermionicLehmann(bare.temperature, REACH * energy_range, accuracy)
        self.bosons = bubble_basis(bare.temperature, energy_range, accuracy, even=self.zone.scalar)
        to_times = self.bosons.to_times(self.fermions.times[len(self.fermions.times) // 2 :])
        self._to_times = np.hstack([to_times[:, ::-1], to_times]) if self.zone.scalar else to_times
        self._to_frequencies = self.fermions.to_frequencies(self.fermions.frequencies)
        sites, (targets, _) = self.zone.sites, self.zone.legs
        self._summed = scipy.sparse.csr_array(
            (np.ones(len(targets)), (targets, np.arange(len(targets)))),
            shape=(self.zone.one_body.transform.positions.sizes.sum(), len(targets)),
        )
        origin = np.zeros((len(self.zone.shape), len(sites.first)), int)
        self._on_site = self.zone.one_body.transform.positions.gather(
            origin, sites.first * len(sites.site) + sites.second
        )

    def solved(self, neighbour: NormalState | None) -> NormalState:
        """From Σ = 0, or from the solution at a neighbouring temperature.

        Σ has a pole where the Stoner factor is 1, which an iteration would step over. So that factor is one more
        unknown, 1 − e^(−depth), and each step scales the denominators to meet it. The last test has no scaling.
        """
        ranks, temperature, store = self.zone.ranks, self.bare.temperature, current_store()
        key, tolerance = ("flex", temperature, self.zone.shape, self.accuracy), max(self.accuracy / 100, 1e-12)
        (sigma, depth), first_step = self._start(neighbour), 1
        if found := store.restored(key, len(sigma)):
            sigma, depth, first_step = found[0], found[1]["depth"], found[1]["step"]
        mixer, residual = _Anderson(ranks), math.inf
        for step in range(first_step, first_step + _MOST_STEPS):
            store.keep(key, sigma, step=step, depth=depth)
            propagator = SelfConsistent(self.bare, self.fermions, sigma)
            bubble = Bubble(propagator.green, self.zone, self.interaction, self.bosons)
            stoner, aim = bubble.stoner_factor, -math.expm1(-depth)
            if step == 1 and stoner < aim:
                aim, depth = stoner, -math.log1p(-stoner)
            slices, static, change = self._step(propagator, bubble, aim / stoner if stoner > 0 else 1.0)
            residual = max(self._size(change), abs(stoner - aim))
            progress.info("FLEX step %d, residual %.1e", step, residual, extra={"step": step, "residual": residual})
            if residual <= tolerance and stoner < 1:
                slices, static, unscaled = self._step(propagator, bubble, 1.0)
                if self._size(unscaled) <= 100 * tolerance:
                    propagator.settle(slices, static, step, residual)
                    return NormalState(propagator, bubble)
            # A deeper aim makes Σ larger, which lowers the Stoner factor by less than _FEEDBACK for each unit.
            deepening = float(np.clip((stoner - aim) / (1 - aim + _FEEDBACK), -1, 1))
            sigma, depth = mixer.next(sigma, change, depth, deepening)
            if depth > _DEEPEST:
                raise NormalStateError(
                    f"FLEX finds no solution with a Stoner factor below 1 at T = {temperature:g}; "
                    "raise the temperature or lower the interaction"
                )
        raise SolverError(
            f"FLEX did not converge at T = {temperature:g}: after {_MOST_STEPS} steps the residual is "
            f"{residual:.1e}, and the Stoner factor {stoner:.5g}; raise the temperature or lower the interaction"
        )

    def _start(self, neighbour: NormalState | None) -> tuple[Array, float]:
        """Σ and the depth."""
        size, omega = len(self.zone.sites.orbitals), self.fermions.frequencies
        if neighbour and isinstance(old := neighbour.propagator, SelfConsistent):
            known = old.basis.frequencies
            interpolation = np.array([np.interp(np.log(omega), np.log(known), unit) for unit in np.eye(len(known))])
            return old.sigma @ interpolation, -math.log1p(-neighbour.stoner_factor)
        return np.zeros((len(self.zone.k), size, size, len(omega)), complex), -math.log(0.1)

    def _step(self, propagator: SelfConsistent, bubble: Bubble, scale: float) -> tuple[Array, Array, Array]:
        """The `_self_energy`, and by how much it differs from the propagator's."""
        slices, static = self._self_energy(propagator, bubble, scale)
        return slices, static, hermitian(slices) @ self._to_frequencies + static[..., None] - propagator.sigma

    def _size(self, change: Array) -> float:
        return self.zone.ranks.max(float(np.abs(change).max(initial=0))) / self.energy_range

    def _self_energy(self, propagator: SelfConsistent, bubble: Bubble, scale: float) -> tuple[Array, Array]:
        """Σ(k, τ) as a field, and Σ_HF, with the interaction times ``scale`` in the denominators."""
        zone, sites, times = self.zone, self.zone.sites, self.fermions.times
        exchange = bubble.screened(self.interaction.flex_weights, self._to_times, scale, second_order=0.5)
        slices = np.empty((len(zone.k), len(sites.site), len(sites.site), len(times)))
        for part in column_groups(len(times), zone.two_body.transform.momenta.count / zone.ranks.size):
            green = green_over_positions(propagator.green, zone, times[part])
            product = zone.two_body.to_positions(exchange[..., part]) * green[zone.legs[1]]
            zone.one_body.to_momenta(self._summed @ product, slices[..., part])
        static = np.zeros(slices.shape[1:3], complex)
        if self.hartree_fock != "none":
            density = self._density(propagator) - (self._bare_density if self.hartree_fock == "change" else 0)
            static[sites.first, sites.second] = -self.interaction.on_site[-1] @ density
        return slices, static

    def _density(self, propagator: Bare | SelfConsistent) -> Array:
        """ρ_ab = G_ab(r = 0, τ = 0⁻) for the pairs within each site."""
        return self._on_site(green_over_positions(propagator.green, self.zone, np.array([-0.0])))[:, 0]

    @cached_property
    def _bare_density(self) -> Array:
        return self._density(self.bare)


class _Anderson:
    """Anderson's mixing of Σ and the depth. SciPy's cannot span ranks."""

    def __init__(self, ranks: Ranks) -> None:
        self._ranks, self._least = ranks, math.inf
        self._history: deque[tuple[Array, float, Array]] = deque(maxlen=_HISTORY + 1)

    def next(self, sigma: Array, change: Array, depth: float, deepening: float) -> tuple[Array, float]:
        """The mixture of the last steps whose change is least. Far from the solution, a plain step."""
        ranks = self._ranks
        if not self._history:
            self._scale = ranks.norm(sigma + change) or 1.0
        # Every rank holds a share of the depth's change, so that the sums over ranks count it once.
        residual = np.append(change.ravel().view(float) / self._scale, 0.3 * deepening / math.sqrt(ranks.size))
        plain = sigma + _MIXING * change, depth + _MIXING * deepening
        size = ranks.norm(residual)
        if size > min(_NEAR, 10 * self._least):
            self._history.clear()
        self._least = min(size, self._least) if self._history else size
        self._history.append((*plain, residual))
        differences = np.array([other for *_, other in self._history])[:-1]
        differences -= residual
        products = ranks.sum(np.column_stack([differences @ differences.T, differences @ residual]))
        norms = np.sqrt(products.diagonal()) + 1e-300
        scaled = np.linalg.lstsq(products[:, :-1] / np.outer(norms, norms), -products[:, -1] / norms, rcond=1e-13)[0]
        shares = np.append(scaled / norms, 1 - np.sum(scaled / norms))
        sigmas, depths, _ = zip(*self._history, strict=True)
        if abs((mixed_depth := float(shares @ depths)) - depth) > 1:
            self._history.clear()
            return plain
        return np.asarray(sum(share * each for share, each in zip(shares, sigmas, strict=True))), mixed_depth

"""The fluctuation-exchange approximation solves for G and Σ together at one temperature.

Σ_ab(r, τ) = Σ_cd V_{ac,bd}(r, τ) G_cd(r, τ)        V = (3/2) S (χ_s − χ₀/2) S + (1/2) C (χ_c − χ₀/2) C
"""

import logging
import math
from collections import deque
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
import scipy

from ..arrays import Array
from ..errors import NormalStateError, SolverError
from ..grids.frequency.lehmann import FermionicLehmann
from ..parallel import Ranks
from ..store import current_store
from .cells import Basis
from .dyson import Dyson
from .frequencies import bubble_basis, matsubara_neighbours, self_energy_basis
from .infinite.dyson import InfiniteDyson
from .infinite.fine_zone import on_other_mesh
from .infinite.propagator import Infinite
from .interaction import Interaction
from .normal_state import NormalState
from .propagators import Bare, Propagator
from .rpa import Bubble, Green, green_over_positions
from .zone import column_groups, hermitian

HartreeFock = Literal["none", "change", "full"]

progress = logging.getLogger("cooper_sparse")

_MOST_STEPS = 400
"""Strong coupling at a low temperature takes about a tenth of these."""
_MIXING = 0.5
"""Far from the solution a step takes this share of the change, since Σ overshoots."""
_HISTORY = 8
"""Anderson's mixing gains nothing from older steps than these."""
_FEEDBACK = 0.5
"""A deeper aim makes Σ larger, which lowers the Stoner factor by less than this for each unit of depth."""
_NEAR, _LINEAR = 0.3, 0.03
"""Below the first relative change the iteration extrapolates, and below the second it takes whole steps."""
_SAFE, _UNSAFE = 0.95, 0.975
"""An iteration whose Stoner factor starts below the first needs no aim, until the factor passes the second."""
_DRIFT_IN_EIGENVALUE = 0.15
"""Keeping Σ at colder temperatures changed λ by 0.06 of the largest drift of Z, for weak and for strong coupling."""
_DEEPEST = -math.log(1e-7)
"""A Stoner factor nearer to 1 than this counts as order."""


class FlexSelfEnergy:
    """This gives a converged Σ on the wedge at any ω > 0, from its time ``slices`` and its ``static`` part.

    Between the Matsubara frequencies of its own temperature, Re Σ and Im Σ / ω are linear. Below the first they stay
    as they are, since a Fermi liquid's damping ∝ ω² − π²T² vanishes there just as it does for T → 0 and ω → 0.
    """

    def __init__(self, basis: FermionicLehmann, slices: Array, static: Array) -> None:
        self.basis, self._slices, self._static = basis, slices, static

    def __call__(self, omega: Array) -> Array:
        nodes, shares = matsubara_neighbours(omega, self.basis.temperature, fermionic=True)
        to_nodes = self.basis.to_frequencies(nodes)
        to_omega = to_nodes.real @ shares + 1j * (to_nodes.imag / nodes) @ shares * omega
        return hermitian(self._slices) @ to_omega + self._static[..., None]


class FlexState(NormalState):
    """A solution of FLEX also serves colder temperatures, once Σ and the vertex have stopped changing."""

    def __init__(
        self, dyson: Dyson, self_energy: FlexSelfEnergy, mu: float, bubble: Bubble, steps: int, residual: float
    ) -> None:
        self.bare, self.self_energy, self._kind = dyson.bare, self_energy, dyson.propagator
        self._steps, self._residual = steps, residual
        super().__init__(self._kind(self.bare.bands, self.bare.zone, self.bare.temperature, mu, self_energy), bubble)

    def leads_to(self, bare: Bare) -> bool:
        """Return whether this Σ can start the iteration for ``bare``. On the infinite lattice any mesh will do."""
        own, other = self.bare.zone, bare.zone
        if self.bare.bands is not bare.bands or type(self.bare) is not type(bare):
            return False
        alike = own.ranks.comm is other.ranks.comm and np.array_equal(own.symmetry.rotations, other.symmetry.rotations)
        return own is other or (alike and isinstance(bare, Infinite))

    def propagator_at(self, temperature: float) -> Propagator:
        """Return the propagator with this Σ and μ at a colder ``temperature``."""
        return self._kind(self.bare.bands, self.bare.zone, temperature, self.propagator.mu, self.self_energy)

    @cached_property
    def doubt_when_colder(self) -> float:
        """This is the relative error in λ from keeping Σ, by the most that Z changes from πT to 3πT."""
        omega = math.pi * self.bare.temperature * np.array([1, 3])
        masses = 1 - np.einsum("kaaw->kaw", self.self_energy(omega)).imag / omega
        drift = self.bare.zone.ranks.max(float(np.abs(masses[..., 1] / masses[..., 0] - 1).max(initial=0)))
        return _DRIFT_IN_EIGENVALUE * drift

    @property
    def accuracy(self) -> float:
        return max(super().accuracy, max(self.self_energy.basis.accuracy, self._residual) / (1 - self.stoner_factor))

    @property
    def details(self) -> dict[str, Any]:
        return {"filling": self.bare.filling, "flex_steps": self._steps} | super().details

    @cached_property
    def arrays(self) -> dict[str, Array]:
        omega = self.self_energy.basis.frequencies
        sigma = {"self_energy": self.bare.zone.whole(self.self_energy(omega)), "self_energy_frequencies": omega}
        return self.bare.arrays | sigma | super().arrays


class Flex:
    def __init__(
        self, bare: Bare, interaction: Interaction, hartree_fock: HartreeFock, energy_range: float, accuracy: float
    ) -> None:
        self.bare, self.zone, self.interaction, self.hartree_fock = bare, bare.zone, interaction, hartree_fock
        self.energy_range, self.accuracy = energy_range, accuracy
        self.fermions = self_energy_basis(bare.temperature, energy_range, accuracy)
        self._infinite = isinstance(bare, Infinite)
        self._dyson = (InfiniteDyson if self._infinite else Dyson)(bare, self.fermions)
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

    def solve(self, neighbour: FlexState | None, basis: Basis = None) -> FlexState:
        """Iterate from Σ = 0, or from the solution at a neighbouring temperature or on another mesh.

        The ``basis`` of the mesh tells its steps in a checkpoint from those of another with the same shape.

        Σ has a pole where the Stoner factor is 1, which an iteration would step over. So that factor is one more
        unknown, 1 − e^(−depth), and each step scales the denominators to meet it. The last test has no scaling.
        """
        ranks, temperature, store = self.zone.ranks, self.bare.temperature, current_store()
        key = ("flex", temperature, self.zone.shape, self.accuracy, *(["infinite", basis] if self._infinite else []))
        # The mesh's error on the infinite lattice leaves further digits without use.
        tolerance = self.accuracy if self._infinite else max(self.accuracy / 100, 1e-12)
        (sigma, mu, depth), first_step = self._start(neighbour), 1
        if found := store.restore(key, len(sigma)):
            sigma, mu, depth, first_step = found[0], found[1].get("mu", mu), found[1]["depth"], found[1]["step"]
        mixer, residual, is_free = _Anderson(ranks), math.inf, True
        for step in range(first_step, first_step + _MOST_STEPS):
            if store.is_due():
                store.keep(key, sigma, step=step, depth=depth, mu=mu)
            values, mu = self._dyson.solve(sigma, mu)
            green = partial(self._in_time, values)
            bubble = Bubble(green, self.zone, self.interaction, self.bosons)
            stoner, aim = bubble.stoner_factor, -math.expm1(-depth)
            if is_free and stoner > (_SAFE if step == first_step else _UNSAFE):
                is_free, mixer = False, _Anderson(ranks)
            if is_free or (step == 1 and stoner < aim):
                aim, depth = stoner, -math.log1p(-stoner)
            slices, static, change = self._step(green, sigma, bubble, aim / stoner if stoner > 0 else 1.0)
            residual = max(self._size(change), abs(stoner - aim))
            progress.info("FLEX step %d, residual %.1e", step, residual, extra={"step": step, "residual": residual})
            if residual <= tolerance and stoner < 1:
                slices, static, unscaled = self._step(green, sigma, bubble, 1.0)
                if self._size(unscaled) <= 100 * tolerance:
                    if not found or step > first_step:
                        store.keep(key, sigma, step=step, depth=depth, mu=mu)
                    self_energy = FlexSelfEnergy(self.fermions, slices, static)
                    return FlexState(self._dyson, self_energy, mu, bubble, step, residual)
            deepening = float(np.clip((stoner - aim) / (1 - aim + _FEEDBACK), -1, 1))
            level = self._level(sigma)
            sigma, depth = mixer.next(sigma, change, depth, deepening)
            mu += self._level(sigma) - level
            if depth > _DEEPEST:
                raise NormalStateError(
                    f"FLEX finds no solution with a Stoner factor below 1 at T = {temperature:g}; "
                    "raise the temperature or lower the interaction"
                )
        raise SolverError(
            f"FLEX did not converge at T = {temperature:g}: after {_MOST_STEPS} steps the residual is "
            f"{residual:.1e}, and the Stoner factor {stoner:.5g}; raise the temperature or lower the interaction"
        )

    def _start(self, neighbour: FlexState | None) -> tuple[Array, float, float]:
        """Return the first Σ, μ and depth."""
        size, omega = len(self.zone.sites.orbitals), self.fermions.frequencies
        if neighbour is None:
            return np.zeros((len(self.zone.k), size, size, len(omega)), complex), self.bare.mu, -math.log(0.1)
        sigma = on_other_mesh(neighbour.self_energy(omega), neighbour.bare.zone, self.zone)
        mu = self.bare.mu + neighbour.propagator.mu - neighbour.bare.mu
        return sigma, mu, -math.log1p(-neighbour.stoner_factor)

    def _level(self, sigma: Array) -> float:
        """Return the mean of Re Σ(πT) over the zone and the orbitals, which μ roughly follows."""
        traces = np.einsum("kaa->k", sigma[..., 0]).real
        return self.zone.ranks.dot(self.zone.multiplicity, traces) / self.zone.count / self.bare.bands.orbitals

    def _in_time(self, values: Array, times: Array) -> Array:
        """Return G(k, τ) from its ``values`` at the basis's frequencies."""
        half = values @ self.fermions.to_times(times)
        return half + half.conj().swapaxes(1, 2)

    def _step(self, green: Green, sigma: Array, bubble: Bubble, scale: float) -> tuple[Array, Array, Array]:
        """Return the `_self_energy`, and by how much it differs from ``sigma``."""
        slices, static = self._self_energy(green, bubble, scale)
        return slices, static, hermitian(slices) @ self._to_frequencies + static[..., None] - sigma

    def _size(self, change: Array) -> float:
        return self.zone.ranks.max(float(np.abs(change).max(initial=0))) / self.energy_range

    def _self_energy(self, green: Green, bubble: Bubble, scale: float) -> tuple[Array, Array]:
        """Return Σ(k, τ) as a field, and Σ_HF, with the interaction times ``scale`` in the denominators."""
        zone, sites, times = self.zone, self.zone.sites, self.fermions.times
        exchange = bubble.screen(self.interaction.flex_weights, self._to_times, scale, second_order=0.5)
        slices = np.empty((len(zone.k), len(sites.site), len(sites.site), len(times)))
        for part in column_groups(len(times), zone.two_body.transform.momenta.count / zone.ranks.size):
            over_positions = green_over_positions(green, zone, times[part])
            product = zone.two_body.to_positions(exchange[..., part]) * over_positions[zone.legs[1]]
            zone.one_body.to_momenta(self._summed @ product, slices[..., part])
        static = np.zeros(slices.shape[1:3], complex)
        if self.hartree_fock != "none":
            density = self._density(green) - (self._bare_density if self.hartree_fock == "change" else 0)
            static[sites.first, sites.second] = -self.interaction.on_site[-1] @ density
        return slices, static

    def _density(self, green: Green) -> Array:
        """Return ρ_ab = G_ab(r = 0, τ = 0⁻) for the pairs within each site."""
        return self._on_site(green_over_positions(green, self.zone, np.array([-0.0])))[:, 0]

    @cached_property
    def _bare_density(self) -> Array:
        return self._density(self.bare.green)


class _Anderson:
    """This is Anderson's mixing of Σ and the depth. SciPy's cannot span ranks."""

    def __init__(self, ranks: Ranks) -> None:
        self._ranks, self._least = ranks, math.inf
        self._history: deque[tuple[Array, float, Array]] = deque(maxlen=_HISTORY + 1)

    def next(self, sigma: Array, change: Array, depth: float, deepening: float) -> tuple[Array, float]:
        """Return the mixture of the last steps whose change is least, or a plain step far from the solution."""
        ranks = self._ranks
        if not self._history:
            self._scale = ranks.norm(sigma + change) or 1.0
        # Every rank holds a share of the depth's change, so that the sums over ranks count it once.
        residual = np.append(change.ravel().view(float) / self._scale, 0.3 * deepening / math.sqrt(ranks.size))
        size = ranks.norm(residual)
        mixing = 1.0 if size < _LINEAR else _MIXING
        plain = sigma + mixing * change, depth + mixing * deepening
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

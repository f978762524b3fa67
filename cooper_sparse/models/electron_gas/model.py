"""The parameters of the electron gas are turned into its kernel here."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, Literal

import msgspec

from ...arrays import Array
from ...errors import InputError
from ...grids.frequency.matsubara import MatsubaraGrid
from ...kernel import Kernel, Points, Report
from ...parameters import NonNegative, Positive
from ...split import Split
from ..base import Channel, Conditions, CoulombPart, Footprint, Mesh, Model, Scales
from .interaction import phonon, screened_coulomb, stoner_factor
from .propagator import Propagator, SelfEnergy
from .vertex import Expansion, Geometry, graded_poles, pairing_wave, shared_geometry

_FINEST = 1e-8
"""Finer grids would need gigabytes."""
_HIGHEST_L = 30
_GRID_ERROR, _HARMONICS_RESOLVED = 6, 4
"""Against finer grids, λ and 1/R₀ erred by up to this many times the accuracy, and in proportion to l beyond 4."""
_DISC_BLUR = 0.3
"""The disc's edge is blurred over one row. That moved λ̄ by up to this times Ω_c / ln²(accuracy)."""


@dataclass(frozen=True, kw_only=True)
class ElectronGas(Model):
    """λ Δ(k, ω_n) = −T Σ_m ∫ p^(d − 1) dp / 4π² · w_l(k, p, ω_n − ω_m) |G(p, ω_m)|² Δ(p, ω_m), for p < ``k_max``."""

    kind = "electron-gas"
    result_unit = "E_F"
    mesh_keys = ("frequency", "accuracy")
    channel_keys = ("l",)
    default_accuracy = 1e-5

    dimension: Literal[2, 3]
    rs: Positive
    interaction: Literal["rpa", "ko"] = "rpa"
    self_energy: Literal["none", "g0w0"] = "none"
    k_max: Annotated[float, msgspec.Meta(ge=1.5, le=1000)] = 10.0
    g: NonNegative = 0.0
    """The electrons couple to an acoustic phonon with this strength."""
    omega_d: Positive | None = None
    """This is that phonon's Debye frequency."""
    mu_star_at: Positive | None = None
    """The pseudopotential is reported at this frequency."""

    def check(self) -> None:
        if self.g and not self.omega_d:
            raise InputError("a phonon needs its frequency omega_d besides the coupling g")
        if self.interaction == "ko" and self.dimension == 2:
            raise InputError("the Kukkonen-Overhauser interaction (ko) is defined in 3D only; use rpa in 2D")
        if self.interaction == "ko" and (factor := stoner_factor(self.rs)) >= 1:
            raise InputError(
                f"the local-field model has a spin instability at rs = {self.rs:g} (its Stoner factor is {factor:.3g});"
                " lower rs, or use rpa"
            )

    def channels(self, channel: Channel) -> list[Channel]:
        if (channel.l or 0) > _HIGHEST_L:
            raise InputError(f"l = {channel.l} is more than the grids resolve; the limit is {_HIGHEST_L}")
        return [Channel(l=harmonic) for harmonic in range(4)] if channel.l is None else [channel]

    def coulomb_part(self) -> CoulombPart | None:
        if not self.mu_star_at:
            return None
        return CoulombPart(replace(self, g=0.0, omega_d=None), self.mu_star_at, flat_band=True)

    def scales(self, mesh: Mesh) -> Scales:
        # Landau damping makes the vertex linear in |ν|, so a flow is straight only far below the model's energies.
        # The soft plasmon of 2D bends it for longer.
        return Scales.continuum((1e-2 if self.dimension == 3 else 1e-4) * self._lowest_energy, hottest=1.0)

    @property
    def _lowest_energy(self) -> float:
        return min(1.0, self.rs ** (1 / (self.dimension - 1)), self.omega_d if self.g and self.omega_d else 1.0)

    @property
    def _plasma_energy(self) -> float:
        return max(4.0, 2 * math.sqrt(self.rs), self.omega_d if self.g and self.omega_d else 0.0)

    def _coulomb(self, spin_factor: int, q: Array, nu: Array) -> Array:
        return screened_coulomb(self.dimension, self.rs, q, nu, spin_factor if self.interaction == "ko" else None)

    def _phonon(self, q: Array, nu: Array) -> Array:
        return phonon(self.g, self.omega_d or 1.0, q, nu)

    def _discretisation(self, conditions: Conditions) -> tuple[Geometry, Array, MatsubaraGrid]:
        """Choose the momenta, the poles and the frequencies."""
        accuracy, split = max(self.accuracy(conditions.mesh), _FINEST), conditions.split
        highest = max(4 * self.k_max**2, self._plasma_energy / accuracy ** (1 / 3))
        poles = graded_poles(self._lowest_energy, self._plasma_energy, highest, accuracy)
        # An eigenvalue is an integral, which the frequency panels get better than single values of the vertex.
        pointwise = min(10 * accuracy, 1e-2)
        grid = self.matsubara_grid(
            replace(conditions, mesh=replace(conditions.mesh, accuracy=pointwise)),
            highest,
            # The gap is linear in |ω|, so its plateau must end near accuracy, not near the root of it.
            3 * poles[0] / math.sqrt(pointwise),
            edge_width=split.omega_c * accuracy ** (1 / 3) if split and split.kind == "disc" else math.inf,
            open_ended=True,
            uniform_up_to=0,
        )
        return shared_geometry(self.dimension, self.k_max, accuracy), poles, grid

    def kernel(self, conditions: Conditions) -> Kernel:
        (geometry, poles, grid), harmonic = self._discretisation(conditions), conditions.channel.l or 0
        self_energies = [SelfEnergy(self._phonon, poles, geometry, fermi_only=True)] if self.g else []
        if self.self_energy == "g0w0":
            self_energies.append(SelfEnergy(partial(self._coulomb, 3), poles, geometry, fermi_only=False))
        propagator = Propagator(geometry, conditions.temperature, self_energies, poles[0])
        weight, low = grid.weigh(partial(propagator.weights, conditions.split))

        def interaction(q: Array, nu: Array) -> Array:
            return self._coulomb(1 if harmonic % 2 else -3, q, nu) + self._phonon(q, nu)

        expansion = Expansion.of(interaction, poles, geometry, pairing_wave(geometry, harmonic, grid.symmetric))
        stretch, _, slope = (part[geometry.radial.fermi, 0] for part in propagator.dressing(grid.frequencies[:1]))
        details: dict[str, Any] = {"quasiparticle_weight": float(1 / stretch), "mass_ratio": float(stretch / slope)}
        warnings = []
        if self.accuracy(conditions.mesh) < _FINEST:
            warnings.append(f"the electron gas's grids end at mesh.accuracy = {_FINEST:g}")
        return Kernel(
            temperature=conditions.temperature,
            points=Points(omega=grid.frequencies[None], xi=geometry.radial.xi[:, None]),
            vertex=expansion.vertex(grid),
            weight=weight,
            share=low / weight if conditions.split else None,
            symmetric=grid.symmetric,
            report=Report(
                accuracy=_error(geometry.accuracy, harmonic, conditions.split),
                details=details if self_energies else {},
                warnings=tuple(warnings),
            ),
        )

    def footprint(self, conditions: Conditions) -> Footprint:
        geometry, poles, grid = self._discretisation(conditions)
        rows, count = len(geometry.radial.k), len(poles)
        # Where channels are compared, the partial waves of the lower ones stay cached.
        waves, vectors = 1 + min(conditions.channel.l or 0, 3), 40
        if self.self_energy == "g0w0":
            # It has about three sources for each row.
            waves += 3
        if grid.symmetric:
            waves += 5
        else:
            vectors += count
        numbers = waves * rows**2 * len(geometry.transfers.nodes) + vectors * rows * grid.size
        return Footprint(
            unknowns=rows * grid.size,
            memory=8.0 * numbers + count * grid.memory() / 3,
            grid=f"{rows} momenta and {count} poles; {grid}",
        )


def _error(accuracy: float, harmonic: int, split: Split | None) -> float:
    """Return a bound on the error that the grids leave in λ and 1/R₀."""
    blur = _DISC_BLUR * min(split.omega_c, 1) / math.log(accuracy) ** 2 if split and split.kind == "disc" else 0
    return _GRID_ERROR * max(1, harmonic / _HARMONICS_RESOLVED) * accuracy + blur

"""This is the Hubbard model on the square, the triangular and the cubic lattice."""

import itertools
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Annotated, Any, Literal

import msgspec
import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..kernel import Kernel
from ..lattice.bands import TightBinding
from ..lattice.crystal import Crystal
from ..lattice.find_symmetry import symmetry_of
from ..lattice.frequencies import odd_profile
from ..lattice.interaction import Interaction, Kanamori, Sites
from ..lattice.symmetry import Symmetry
from ..parameters import Positive
from .base import Channel, Conditions, Footprint, Mesh, Scales
from .fluctuation_model import FluctuationModel
from .hubbard_diagrams import Diagrams
from .lattice_channels import one_band_channels, spin_of

_VECTORS = {"square": np.eye(2), "triangular": np.array([[1, 0], [-0.5, 0.75**0.5]]), "cubic": np.eye(3)}
_DEFAULT_SIDES = {"square": 64, "triangular": 60, "cubic": 24}


@dataclass(frozen=True, kw_only=True)
class Hubbard(FluctuationModel):
    """λ Δ(k) = −(T/N) Σ_k′ Γ(k − k′) G(k′) G(−k′) Δ(k′), with k = (momentum, frequency).

    ε(k) = −t Σ e^(ik·R) over nearest neighbours − t′ Σ e^(ik·R) over next-nearest ones. Give ``mu``, or ``filling`` in
    electrons per site. Γ is the RPA vertex, or the sum of all diagrams up to ``order``. G is bare, or that of FLEX.
    ``vertex_temperature`` freezes the RPA vertex at that T.
    """

    kind = "hubbard"
    channel_keys = ("irrep", "spin", "frequency_parity")
    default_accuracy = 1e-7
    geometry: Literal["square", "triangular", "cubic"] = "square"
    t: float = 1.0
    t_prime: float = 0.0
    U: float
    mu: float | None = None
    filling: Annotated[float, msgspec.Meta(gt=0, lt=2)] | None = None
    vertex: Literal["rpa", "diagrams"] = "rpa"
    order: Annotated[int, msgspec.Meta(ge=1, le=4)] | None = None
    vertex_temperature: Positive | None = None

    def check(self) -> None:
        if self.mu is None and self.filling is None:
            raise InputError("give either mu or filling")
        if self.mu is not None and self.filling is not None:
            raise InputError("give either mu or filling, not both")
        if self.t == self.t_prime == 0:
            raise InputError("t and t_prime are both zero, so there is no band")
        excluded = {"mu; give filling": self.mu, "vertex_temperature": self.vertex_temperature}
        self._check_flex(**excluded, **{"vertex = 'diagrams'": self.noisy or None})
        if self.vertex == "rpa":
            if self.order:
                raise InputError("order belongs to vertex = 'diagrams'; the RPA vertex has all orders")
        elif self.order is None:
            raise InputError("vertex = 'diagrams' needs order, from 1 to 4")
        elif self.vertex_temperature:
            raise InputError("vertex_temperature belongs to vertex = 'rpa'")
        elif self.geometry != "square":
            raise InputError(f"vertex = 'diagrams' is for the square lattice, not for geometry = '{self.geometry}'")

    @property
    def noisy(self) -> bool:
        return self.vertex == "diagrams"

    @cached_property
    def _bands(self) -> TightBinding:
        return _hopping(self.geometry, self.t, self.t_prime)

    @cached_property
    def _lattice(self) -> Crystal:
        symmetry = _symmetry(self.geometry)
        return Crystal(self._bands, Sites.single(1), symmetry, symmetry, scalar=True, vectors=symmetry.vectors)

    def _crystal(self, conditions: Conditions) -> Crystal:
        return self._lattice

    @cached_property
    def _interaction(self) -> Interaction:
        return Interaction(Sites.single(1), [Kanamori(self.U)])

    @property
    def _bandwidth(self) -> float:
        """This is the band's width, widened to hold μ."""
        return float(np.ptp(np.append(self._bands.survey, [] if self.mu is None else self.mu)))

    @property
    def _occupation(self) -> tuple[float | None, float | None]:
        return self.mu, self.filling

    @property
    def _frozen_at(self) -> float | None:
        return self.vertex_temperature

    @cached_property
    def _diagrams(self) -> Diagrams | None:
        return Diagrams(self._lattice, self.U, self.order, self._occupation, self._bandwidth) if self.order else None

    def _shape(self, mesh: Mesh) -> tuple[int, ...]:
        if self._diagrams:
            return self._diagrams.shape(mesh)
        dimension = self._bands.dimension
        if mesh.k and len(mesh.k) != dimension:
            raise InputError(f"mesh.k must be {dimension} numbers on the {self.geometry} lattice, not {list(mesh.k)}")
        return mesh.k or (_DEFAULT_SIDES[self.geometry],) * dimension

    def side(self, mesh: Mesh) -> int:
        """Return the number of momenta along the first axis of a finite mesh."""
        return self._shape(mesh)[0]

    def sector(self, channel: Channel) -> tuple[str | None, str, str]:
        """Return the irrep, the parity in frequency and the spin of one of the `channels`."""
        return channel.irrep, channel.frequency_parity or "even", spin_of(channel)

    def channels(self, channel: Channel) -> list[Channel]:
        return self._named(channel, list(self._lattice.irreps))

    def channels_on(self, mesh: Mesh, channel: Channel) -> list[Channel]:
        """A mesh that breaks the symmetry leaves the spin to tell channels apart, and a small one lacks some irreps."""
        if mesh.infinite:
            # Every mesh on the way must have the same channels.
            mesh = replace(mesh, k=self.meshes(mesh)[-1])
        crystal, zone = self._lattice, self._zone(self._on_mesh(mesh))
        if not crystal.keeps_symmetry(zone):
            return self._named(channel, [])
        present = [irrep for irrep in crystal.irreps if crystal.sector(zone, irrep).momentum_count]
        return self._named(channel, present if len(present) > 4 else list(crystal.irreps))

    def _named(self, channel: Channel, irreps: list[str]) -> list[Channel]:
        """At even frequency the irrep alone names a channel."""
        if channel.irrep:
            self._lattice.require_irrep(channel.irrep)
        found = one_band_channels(channel, [channel.irrep] if channel.irrep else irreps)
        return [replace(each, spin=None) if each.irrep and not each.frequency_parity else each for each in found]

    def kernel(self, conditions: Conditions) -> Kernel:
        kernel = self._diagrams.kernel(conditions) if self._diagrams else super().kernel(conditions)
        channel, parity = conditions.channel, self._parity(conditions)
        details: dict[str, Any] = kernel.report.details | {"spin": spin_of(channel), "frequency_parity": parity}
        details.pop("charge_stoner_factor", None)
        details["stoner_factor"] = kernel.report.stoner_factor
        if channel.irrep and not self._in_parts(conditions):
            profile = odd_profile(kernel.points.omega, self._bandwidth) if parity == "odd" else 1.0
            harmonic = self._lattice.lattice_harmonic(channel.irrep, kernel.points.labels["k"])
            kernel = kernel.with_source(harmonic[:, None] * profile)
        return replace(kernel, report=replace(kernel.report, details=details))

    def stoner_factor(self, conditions: Conditions) -> float:
        if self._diagrams:
            return self.kernel(conditions).report.stoner_factor or 0.0
        return super().stoner_factor(conditions)

    def footprint(self, conditions: Conditions) -> Footprint:
        return self._diagrams.footprint(conditions) if self._diagrams else super().footprint(conditions)

    def scales(self, mesh: Mesh) -> Scales:
        hopping = self._bands.width / 8
        if self._diagrams:
            return self._diagrams.scales(hopping)
        return self._scales(mesh, hopping, 2 * self._energy_range(self._on_mesh(mesh)))


def _hopping(geometry: str, t: float, t_prime: float) -> TightBinding:
    vectors = _VECTORS[geometry]
    cells = np.array(list(itertools.product(range(-2, 3), repeat=len(vectors))))
    shells: Array = np.unique(np.linalg.norm(cells @ vectors, axis=1).round(9), return_inverse=True)[1]
    near = (shells == 1) | (shells == 2)
    return TightBinding(cells[near], np.where(shells[near] == 1, -t, -t_prime)[:, None, None])


@cache
def _symmetry(geometry: str) -> Symmetry:
    vectors = np.eye(3)
    vectors[: len(_VECTORS[geometry]), : len(_VECTORS[geometry])] = _VECTORS[geometry]
    return symmetry_of(_hopping(geometry, 1, 0), Interaction(Sites.single(1), [Kanamori()]), 1e-9, vectors)

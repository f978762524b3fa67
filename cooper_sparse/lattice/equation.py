"""The gap equation of a lattice becomes a kernel on the sector that was asked for, and one on each of its parts."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Protocol

import numpy as np

from ..arrays import Array, Product
from ..grids.frequency.basis import FrequencyBasis
from ..grids.momentum.wedge import Wedge
from ..kernel import Drive, Kernel, Points, Report, Sector, Selection
from ..parallel import in_chunks
from ..split import Split
from .description import LowestGap
from .frequencies import odd_profile
from .pairs import Pairs
from .propagators import Propagator
from .sectors import GapSector
from .short_range import ShortRange

_WHOLE = slice(None)


class OwnProduct(Protocol):
    """Such a vertex is no product in r and τ, and so applies itself."""

    def product(self, sector: GapSector, pairs: Pairs) -> Product:
        """Return F ↦ Γ F on the sector's rows, as `OneBand.product` does."""


@dataclass(frozen=True, kw_only=True, eq=False)
class GapEquation:
    """λ Δ_ad(k) = −(T/N) Σ_k′ Γ_{ab,cd}(k − k′) G_be(k′) Δ_ef(k′) G_cf(−k′), with Δ_ab(k) = ``sign`` Δ_ba(−k)."""

    propagator: Propagator
    vertex: Callable[[], Array | OwnProduct]
    """This gives Γ(r, τ) as rows of the zone's `two_body`, on the basis's slices."""
    basis: FrequencyBasis
    split: Split | None
    sign: int
    energy_range: float
    wanted: Callable[[LowestGap], bool] | None = None
    selection: str = ""
    name: Callable[[LowestGap], str | None] = lambda gap: None

    def kernel(self, sector: GapSector, parts: list[GapSector]) -> tuple[Kernel, Callable[[Array], LowestGap]]:
        """Return the kernel, and the map from its unknown to what can be told of that gap."""
        whole = _OnSector(self, sector)
        kernel = whole.kernel(sector.wedge)
        sectors = tuple(Sector(built=partial(whole.part, part), repeats=part.repeats) for part in parts)
        return replace(kernel, sectors=sectors), whole.lowest


class _IntegratedKernel(Kernel):
    """On the infinite lattice every momentum has a share of the Fermi surface, which its weight alone tells."""

    def nearness(self) -> Array:
        return np.broadcast_to(np.pi * self.temperature / self.points.omega, self.weight.shape)


class _OnSector:
    def __init__(self, equation: GapEquation, sector: GapSector) -> None:
        self.equation, self.sector = equation, sector
        self.pairs = equation.propagator.pairs(sector.wedge.k, equation.basis.frequencies, equation.split)
        self._shape = self.pairs.weight.shape

    def kernel(self, wedge: Wedge) -> Kernel:
        equation, pairs, basis, zone = self.equation, self.pairs, self.equation.basis, self.sector.zone
        # In place, since the weight is as large as a vector.
        weight = pairs.weight
        weight *= basis.measure
        weight *= (wedge.multiplicity / zone.count)[:, None, None]

        @cache
        def product() -> Product:
            pairs.prepare()
            if not isinstance(vertex := equation.vertex(), np.ndarray):
                return vertex.product(self.sector, pairs)
            return self.sector.convolution.product(pairs, vertex, basis, equation.sign)

        wanted = equation.wanted
        kind = Kernel if pairs.surface_signs is None else _IntegratedKernel
        return kind(
            temperature=basis.temperature,
            points=points_of(wedge, pairs, basis.frequencies, zone.scalar),
            vertex=lambda amplitude: product()(amplitude),
            weight=weight.reshape(-1, basis.size),
            share=None if pairs.share is None else pairs.share.reshape(-1, basis.size),
            symmetric=basis.symmetric and pairs.symmetric,
            cooper_modes=None,
            selection=wanted and Selection(equation.selection, lambda values: wanted(self.lowest(values))),
            ranks=zone.ranks,
            portable=ShortRange(self.sector, pairs, basis.frequencies),
            name_state=lambda values: equation.name(self.lowest(values)),
            drive=Drive(
                surface_signs=1.0 if pairs.surface_signs is None else pairs.surface_signs.ravel(),
                form_factor=self._form_factor,
            ),
            report=Report(
                gap_factor=np.tile(pairs.gap_factor, len(weight))[:, None] if len(pairs.gap_factor) > 1 else 1.0
            ),
        )

    def lowest(self, values: Array) -> LowestGap:
        gap = self.pairs.gap(values[:, :1].reshape(*self._shape[:2], 1), _WHOLE)
        return LowestGap(gap[..., 0], self.sector, self.equation.sign)

    def _form_factor(self, values: Array) -> Array:
        """Return the gap at ω = πT, continued as a constant where it is even in frequency, else by a profile."""
        profile = odd_profile(self.equation.basis.frequencies, self.equation.energy_range)
        even, odd = (
            self.pairs.unknown(part[..., None], _WHOLE).reshape(-1, 1) for part in self.lowest(values).by_frequency
        )
        return even + odd * (profile / profile[0])

    def part(self, sector: GapSector) -> tuple[Kernel, Product, Callable[[Array], Array | None]]:
        part = _OnSector(self.equation, sector)

        def fold(values: Array) -> Array | None:
            lowest = values[:, :1]
            lost = self.carry_from(part, part.carry_from(self, lowest)) - lowest
            return (
                part.carry_from(self, values)
                if sector.zone.ranks.norm(lost) < 0.1 * sector.zone.ranks.norm(lowest)
                else None
            )

        return part.kernel(sector.wedge), partial(self.carry_from, part), fold

    def carry_from(self, other: "_OnSector", values: Array) -> Array:
        """Return this sector's unknown, for the state that has ``values`` in the other."""
        columns, orbitals = values.shape[1], len(self.sector.zone.sites.orbitals)
        gap = other.pairs.gap(values.reshape(*other._shape[:2], columns), _WHOLE).reshape(-1, columns)
        read = other.sector.gather_to(self.sector).reader(np.ascontiguousarray(gap))
        result = np.empty((*self._shape[:2], columns))

        def fill(part: slice) -> None:
            rows = read(slice(part.start * orbitals**2, part.stop * orbitals**2))
            result[part] = self.pairs.unknown(rows.reshape(-1, orbitals, orbitals, columns), part)

        in_chunks(fill, len(result), 2 * math.prod(result.shape[1:]))
        return result.reshape(-1, columns)


def points_of(wedge: Wedge, pairs: Pairs, omega: Array, scalar: bool) -> Points:
    labels = {"k": wedge.k.repeat(pairs.xi.shape[1], axis=0)} | pairs.labels()
    points = Points(omega=omega[None], xi=pairs.xi.reshape(-1, 1), labels=labels)
    if not scalar:
        return points
    action = wedge.space.action
    return replace(points, images=momentum_images(action.rotations), characters=action.phases[:, 0].astype(int))


def momentum_images(rotations: Array) -> Array:
    """Return how rotations of the cells act on k."""
    return np.rint(np.linalg.inv(rotations).swapaxes(1, 2)).astype(int)

"""The lattice's engine applies here a vertex that is known on a box of frequencies ω and ω′."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from ...arrays import Array, Product
from ...caveats import Caveat
from ...errors import InputError
from ...grids.frequency.basis import FrequencyBasis, Parity
from ...kernel import Kernel
from ...lattice.pairs import Pairs
from ...lattice.sectors import GapSector
from ...parallel import ALONE, Ranks
from ...split import Split
from .fourier import Shape, Target

_NOTABLE, _FAR_OFF = 0.03, 0.3
"""A vertex that symmetrising changes by these shares of its norm draws a warning, or is refused. Monte Carlo data
stay below the first, and unrelated numbers give more than 0.5."""
_SIGMAS = 2.5
"""The stated error holds this many standard deviations of the noise."""
_WHOLE = slice(None)


class BoxBasis(FrequencyBasis):
    """These are the first ``count`` positive Matsubara frequencies. Nothing stands for the higher ones."""

    accuracy = 0.0

    def __init__(self, temperature: float, count: int, parity: Parity) -> None:
        self.temperature, self.parity, self.symmetric = temperature, parity, parity is not None
        self.size = self.slices = count
        self.frequencies = np.pi * temperature * (2 * np.arange(count) + 1)
        self.measure = np.full(count, temperature * (2 if parity else 1))

    def __str__(self) -> str:
        return f"a box of {self.size} positive frequencies"

    def _has_no_times(self, *arguments: Any, **keywords: Any) -> Array:
        raise TypeError("a vertex of two frequencies is no product in time")

    to_times = to_frequencies = _dynamic_in_time = _has_no_times


@dataclass(frozen=True)
class Projection:
    """This is the part of a vertex that acts on what Pauli allows: Δ_ab(k, ω) = ``sign`` Δ_ba(−k, −ω)."""

    sign: int
    parity: Parity
    """One real band has a parity in frequency, too."""
    target: Target
    count: int
    """The gap has this many positive frequencies."""
    ranks: Ranks = ALONE

    @property
    def frequency_sign(self) -> int:
        return -1 if self.parity == "odd" else 1


def judge_asymmetry(share: float, name: str, relations: str) -> list[str]:
    """Refuse a vertex that misses the ``relations`` by a large ``share``, and warn of a notable one."""
    claim = f"{name} must obey {relations}, and symmetrising changes it by {share:.0%}"
    if share > _FAR_OFF:
        raise InputError(f"{claim}; check the order of its axes, and that ω rises through both signs")
    return [Caveat("asymmetric vertex", claim)] if share > _NOTABLE else []


class Box(ABC):
    """This is Γ(k, ω; k′, ω′) for |ω| and |ω′| among the first ``count`` Matsubara frequencies."""

    count: int
    mesh: Shape
    numbers: float
    """It keeps this many numbers over all ranks, once it has been applied."""
    row_numbers: float
    """Each rank needs this many more while it reads."""

    @abstractmethod
    def asymmetry(self, projection: Projection, square: bool) -> tuple[float, list[str]]:
        """Return the share of its norm by which symmetrising changed the vertex, and any warnings. It is collective."""

    @abstractmethod
    def scatter(self, projection: Projection, amplitude: Array) -> float:
        """Return the standard deviation of Σ F Γ F for an ``amplitude`` (*mesh, ω > 0), from the noise in the data.

        The noise that symmetrising removed stands for that which it left, and each element's counts as independent.
        """

    @abstractmethod
    def operator(self, projection: Projection) -> Product:
        """Return F ↦ (1/N) Σ_k′ω′ Γ F on the whole mesh, for arrays (*mesh, a, b, ω > 0) that all ranks hold.

        With a parity, the sum over the two signs of ω′ is their mean.
        """


@dataclass(frozen=True)
class BoxProduct:
    """This applies a `Box` to a sector's rows. A gap is small beside such a vertex, so each rank unfolds all of it."""

    box: Box
    projection: Projection

    def product(self, sector: GapSector, pairs: Pairs) -> Product:
        zone, wedge, count = sector.zone, sector.wedge, self.projection.count
        orbitals, operator = len(zone.sites.orbitals), self.box.operator(self.projection)
        ends = np.cumsum([0, *zone.ranks.gather(len(wedge.multiplicity) * orbitals**2)])
        own, unfold = slice(*ends[zone.ranks.rank : zone.ranks.rank + 2]), _unfolding(sector)
        # The adjoint sums over each orbit, and so projects on the sector whatever symmetry noise has left to Γ.
        fold, multiplicity = unfold.conj().T.tocsr()[own], wedge.multiplicity[:, None, None, None]

        def apply(amplitude: Array) -> Array:
            values = pairs.amplitude(amplitude.reshape(pairs.weight.shape), _WHOLE) * (zone.count / multiplicity)
            rows = np.zeros((ends[-1], count), values.dtype)
            rows[own] = values.reshape(-1, count)
            whole = operator((unfold @ zone.ranks.sum(rows)).reshape(*zone.shape, orbitals, orbitals, count))
            gap = fold @ whole.reshape(-1, count)
            if not zone.scalar:
                gap = wedge.project(gap)
            return pairs.unknown(gap.reshape(values.shape) / multiplicity, _WHOLE).reshape(amplitude.shape)

        return apply

    def noise_error(self, sector: GapSector, kernel: Kernel, split: Split | None, gap: Array) -> float:
        """Return the error from the vertex's noise in the eigenvalue of a ``gap``, to first order.

        With F = W Δ, that is Σ F δΓ F / Σ F Δ, of which the second sum holds only the low-energy part.
        """
        zone, wedge, amplitude = sector.zone, sector.wedge, kernel.weight * gap
        share = split.share(kernel.points.xi, kernel.points.omega) if split else 1.0
        norm = zone.ranks.dot(amplitude * (share if kernel.share is None else kernel.share), gap)
        rows = amplitude.reshape(len(wedge.multiplicity), -1 if gap.size else 1, gap.shape[1])
        sizes = rows.sum(axis=1) if zone.scalar else np.linalg.norm(rows, axis=1)
        points = np.indices(zone.shape).reshape(len(zone.shape), -1)
        places, signs = wedge.locate(points, np.zeros(zone.count, int))
        whole = zone.whole(sizes / wedge.multiplicity[:, None])[places // sector.action.components]
        whole = (whole * signs.real[:, None] if zone.scalar else whole).reshape(*zone.shape, -1)
        return _SIGMAS * self.box.scatter(self.projection, whole) / (norm or 1)


def _unfolding(sector: GapSector) -> scipy.sparse.csr_array:
    """Return the matrix from a sector's rows, over all ranks, to every element at every momentum."""
    shape, components = sector.zone.shape, sector.action.components
    points = np.indices(shape).reshape(len(shape), -1).repeat(components, axis=1)
    elements = np.arange(points.shape[1])

    def at(points: Array) -> scipy.sparse.csr_array:
        rows, factors = sector.wedge.locate(points, elements % components)
        return scipy.sparse.csr_array((np.real_if_close(factors), (elements, rows)), (len(rows), sector.wedge.count))

    if (turn := sector.threefold) is None:
        return at(points)
    return (2 * at(points) - at(turn @ points) - at(turn @ turn @ points)) / 3

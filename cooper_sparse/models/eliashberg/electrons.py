"""Cells in energy carry the bands and their Coulomb repulsion."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from ...arrays import Array
from .band import Band

_WIDEST_STEP = 0.5
"""No cell is wider in ln ε, so that a plot still shows how the gap depends on ε."""
_STEP_PER_ACCURACY = 20
"""A table of W takes this times the fourth root of the accuracy as its step, which by default leaves 1e-4 of Tc."""
_INNERMOST = (1e-5, 1e-4, 1e-3, 1e-2)
"""The innermost cells have these edges, in units of the phonons' frequency."""


@dataclass(frozen=True, eq=False)
class Cells:
    """These are the rows of the (ε, ω) grid, band after band, and the repulsion μ between them."""

    edges: list[Array]
    repulsion: Array
    accuracy: float

    @cached_property
    def owners(self) -> Array:
        """Return the band of each cell."""
        return np.repeat(np.arange(len(self.edges)), [len(edges) - 1 for edges in self.edges])

    @cached_property
    def firsts(self) -> Array:
        """Return the first cell of each band."""
        return np.searchsorted(self.owners, np.arange(len(self.edges)))

    @cached_property
    def ends(self) -> tuple[Array, ...]:
        """Return the lower and the upper end of each cell, in the shape (cells, 1)."""
        return tuple(np.concatenate([edges[part] for edges in self.edges])[:, None] for part in np.s_[:-1, 1:])

    @cached_property
    def centres(self) -> Array:
        """Return the middle of each cell, or zero for the one of each band that holds the Fermi energy."""
        left, right = self.ends
        return np.where(left * right > 0, (left + right) / 2, 0)


@dataclass(eq=False)
class Electrons:
    bands: list[Band]
    repulsion: Array | None = None
    """This is μ between the bands; or, given ``energies``, μ(ε, ε′) = N(0) W(ε, ε′) between those."""
    energies: Array | None = None
    facts: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def reach(self) -> float:
        return max(band.reach for band in self.bands)

    def edges(self, phonon: float, accuracy: float) -> list[Array]:
        """Lay out cells that grow as √ε up to the ``phonon``, and then as ε. With a constant μ, any cells are exact."""
        step = _WIDEST_STEP if self.energies is None else min(_STEP_PER_ACCURACY * accuracy**0.25, _WIDEST_STEP)
        phonon = min(phonon, self.reach)
        below = np.linspace(0, 1, math.ceil(2 / step), endpoint=False)[1:] ** 2
        side = phonon * np.array([*_INNERMOST, *below, *np.exp(np.arange(0, math.log(self.reach / phonon), step))])
        inner = np.concatenate([-side, side, [] if self.energies is None else self.energies[[0, -1]]])
        ends = [band.energies[[0, -1]] for band in self.bands]
        return [np.unique(np.clip(np.append(inner, pair), *pair)) for pair in ends]

    def cells(self, phonon: float, accuracy: float) -> Cells:
        """Average μ(ε, ε′) over each cell with the pair weight n / |ε|, which leaves an error of second order."""
        assert self.repulsion is not None
        edges = self.edges(phonon, accuracy)
        if self.energies is None:
            owners = np.repeat(np.arange(len(edges)), [len(side) - 1 for side in edges])
            return Cells(edges, self.repulsion[np.ix_(owners, owners)], 0.0)
        (band,), (bounds,) = self.bands, edges
        points, states = band.quadrature(np.union1d(bounds, np.clip(self.energies, bounds[0], bounds[-1])), 4)
        owners = np.searchsorted(bounds[1:-1], points)
        measure = states / np.hypot(points, _INNERMOST[0] * phonon)
        shares = measure / np.maximum(np.bincount(owners, measure), 1e-300)[owners]
        interpolation = hats(self.energies, points)
        averaging = (
            scipy.sparse.csr_array((shares, (owners, np.arange(len(points)))), (len(bounds) - 1, len(points)))
            @ interpolation
        ).toarray()
        # The cells miss the variance of μ(0, ε), and that the pair weight is no longer n / |ε| below the phonons.
        profile = self.repulsion.T @ hats(self.energies, np.zeros(1)).toarray()[0]
        deviation = interpolation @ profile - (averaging @ profile)[owners]
        bias = np.bincount(owners, states / np.hypot(points, phonon) * deviation)
        error = measure @ deviation**2 + np.abs(bias).sum()
        return Cells(edges, averaging @ self.repulsion @ averaging.T, float(error))


def hats(knots: Array, points: Array) -> Any:
    """Return the sparse matrix of linear interpolation from ``knots`` to ``points``, with zeros outside the knots."""
    clipped = np.clip(points, knots[0], knots[-1])
    matrix = scipy.interpolate.BSpline.design_matrix(clipped, np.pad(knots, 1, mode="edge"), 1)
    return scipy.sparse.csr_array(matrix.multiply((clipped == points)[:, None]))

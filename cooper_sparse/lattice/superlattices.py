"""A mesh is the reciprocal of a superlattice. Those here fit the crystal, whatever the basis of its file.

They are long where electrons or bonds reach far and short elsewhere, and the point group maps them onto themselves.
Each is a multiple of the conventional cell, and all are ordinary meshes n₁ × n₂ × n₃ in one basis.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from .cells import Basis, invert, rotations_in, triangular_basis
from .reach import Reach

Shape = tuple[int, ...]

_ALIKE = 1.8
"""Lattice vectors whose lengths differ by less than this factor get the same number of momenta."""
_THIN = 0.5
"""Between layers that have the share s of the reach, the coarse mesh grows only s / this as fast as s suggests.

G(r) and F(r) both pass to the l-th layer only as (t⊥ r / v)^l, so the layers beyond the next add little to λ. Chains
get their full share, since their nesting and their gap depend on the momentum across them.
"""
_NEXT_LAYER, _MOST_NEXT_LAYER = 10.0, 0.1
"""Leaving out the next layer changes λ by up to the first times s², and by no more than the second.

Stacked square planes gave 0.4 s² as a rule, and 8 s², or 7%, next to a van Hove point and magnetic order.
"""
_LAYER_BUDGET = 1 / 3
"""The next layer is left out only if that takes less than this share of the accuracy."""
_FRONT = 3.0
"""An electron that has crossed x layers is found up to this times ∛x layers farther, as Bessel's functions are."""
_SIDES = np.array(sorted(2 * 2**a * 3**b * 5**c for a in range(16) for b in range(7) for c in range(5)))
"""These even numbers hold the zone's corners, and are fast to transform."""
_CHOICES = 12
"""So many of the `_SIDES` are tried along each axis. They span a factor of two or more."""


@dataclass(frozen=True, eq=False)
class Superlattices:
    """Each array has one entry for each row of ``basis``, and counts in multiples of the conventional cell."""

    reach: Reach
    basis: Array
    repeats: Array
    """The mesh of the conventional cell itself has this shape."""
    shares: Array
    """Electrons get this far while they cross one cell along a strong axis. It is 1 along those."""
    layering: float
    """This is the share of the reach from one layer to the next, in a crystal with just two strong axes; else 1."""
    neighbours: Array
    """Each of the shortest lattice vectors gets this far. They are the rows, as in `Reach.cell`."""
    bonds: Array
    """The longest bond gets this far."""
    rotations: Array

    @classmethod
    def of(cls, reach: Reach, rotations: Array) -> "Superlattices":
        """Fit the superlattices to the ``rotations`` of a group, which are in the crystal's basis as ``reach`` is."""
        lengths = np.linalg.norm(reach.cell @ reach.vectors, axis=1)
        order = np.argsort(lengths, kind="stable")
        tiers = np.append(0, np.cumsum(lengths[order][1:] > _ALIKE * lengths[order][:-1]))[np.argsort(order)]
        axes = _conventional_cell(tiers, rotations_in(rotations, reach.cell), reach.cell @ reach.vectors)
        basis, repeats = axes @ reach.cell, np.ones(3, int)
        if abs(round(np.linalg.det(axes))) > 1:
            axes, tiers = axes[order], tiers[order]
            basis, repeats = triangular_basis(axes @ reach.cell)
        to_axes = np.linalg.inv(axes)
        extents = np.sqrt(np.einsum("ai,ab,bi->i", to_axes, reach.hoppings, to_axes).clip(0))
        shares = extents / (extents.max() or 1)
        shares[(tiers == 0) & (shares > 1 / _ALIKE**2)] = 1
        bonds = np.abs(reach.bonds @ to_axes).max(axis=0, initial=0).round(6)
        layering = float(lengths.min() / lengths.max()) if np.count_nonzero(shares == 1) == 2 else 1.0
        return cls(
            reach, basis, repeats, shares, layering, np.abs(to_axes).round(6), bonds, rotations_in(rotations, basis)
        )

    def in_basis(self, basis: Basis) -> "Superlattices":
        return replace(self, reach=self.reach.in_basis(basis), basis=self.basis @ invert(basis))

    @property
    def is_current(self) -> bool:
        """This tells whether the crystal is already written in ``basis``."""
        return bool((self.basis == np.eye(3)).all())

    @property
    def is_solid(self) -> bool:
        return bool((self.shares == 1).all())

    def coarse(self, side: int, accuracy: float, thinned: bool = True) -> Shape:
        """Return the mesh with ``side`` cells along the strong axes. A finite mesh must not be ``thinned``.

        It holds the next layer inside its Wigner–Seitz cell, unless λ keeps its relative ``accuracy`` without that.
        The effect of a bond falls exponentially with the number of cells, so those grow only as √side.
        """
        hoppings = side * self.shares * (min(self.layering / _THIN, 1) if thinned else 1)
        held = self.neighbours[self._layer_errors > _LAYER_BUDGET * accuracy].max(axis=0, initial=0)
        cells = np.max([hoppings, math.sqrt(side) * self.bonds, 2 * held + 0.1], axis=0).clip(max=side)
        options = [
            [side] if share == 1 else [1, *_SIDES[side > _SIDES], side][_place(least) :]
            for share, least in zip(self.shares, cells, strict=True)
        ]
        return self._smallest(options) or (side * int(self.repeats.max()),) * 3

    def layer_error(self, shape: Shape) -> float:
        """Return the relative error in λ of a mesh, in the crystal's basis, that is too thin to hold the next layer."""
        is_missed = ~(2 * self.reach.cell % shape).any(axis=1)
        return float(self._layer_errors[is_missed].max(initial=0))

    @property
    def _layer_errors(self) -> Array:
        """These are the errors for leaving out each of the shortest lattice vectors."""
        moments = self.reach.spread.diagonal()
        return np.minimum(_NEXT_LAYER * moments / (moments.max() or 1), _MOST_NEXT_LAYER)

    def fine(self, coarse: Shape, side: float, rotations: Array) -> Shape | None:
        """Return a mesh with at least ``side`` cells along the strong axes that keeps the ``rotations``, if one does.

        No electron gets round it sooner along a weak axis, and it holds the ``coarse`` mesh twice over.
        """
        crossed, held = side * self.shares, np.divide(coarse, self.repeats)
        cells = np.clip(crossed + _FRONT * np.cbrt(crossed), 2 * held, np.maximum(side, 2 * held))
        options = [
            _SIDES[least <= _SIDES][:_CHOICES].tolist() if share else [math.ceil(own * factor) for factor in (1, 2)]
            for share, least, own in zip(self.shares, cells, held, strict=True)
        ]
        return replace(self, rotations=rotations)._smallest(options)

    def near(self, shape: Shape, largest: Shape) -> Shape | None:
        """Return the smallest mesh from ``shape`` up to ``largest`` that keeps the group, if one does."""
        options = [
            [cells for cells in range(math.ceil(least), math.floor(most) + 1) if cells == 1 or cells % 2 == 0]
            for least, most in zip(np.divide(shape, self.repeats), np.divide(largest, self.repeats), strict=True)
        ]
        found = self._smallest([each[:_CHOICES] for each in options]) if all(options) else None
        return found if found != largest else None

    def _smallest(self, options: Sequence[Sequence[int]]) -> Shape | None:
        """Return the smallest mesh that keeps the group, given the possible numbers of cells along each axis."""
        shapes = np.array(sorted(itertools.product(*options), key=math.prod)) * self.repeats
        images = self.rotations[:, None] * shapes[:, None, :]
        kept = np.flatnonzero((images % shapes[:, :, None] == 0).all(axis=(0, 2, 3)))
        return tuple(shapes[kept[0]].tolist()) if len(kept) else None


def _place(least: float) -> int:
    """Return the place in 1, 2, 4, 6, … of the first number that is not below ``least``."""
    return 0 if least <= 1 else 1 + int(np.searchsorted(_SIDES, least - 1e-9))


def _conventional_cell(tiers: Array, rotations: Array, vectors: Array) -> Array:
    """Return a reduced basis with its longer vectors set upright on the shorter ones, as far as the group says how.

    ``tiers`` counts the jumps in length below each vector. The mean over the group of the projector on one tier is a
    projector on a space that the group keeps, and the shortest lattice vectors in that space are the axes.
    """
    axes, steps = np.eye(3, dtype=int), np.array(list(itertools.product((0, 1, -1, 2, -2, 3, -3), repeat=3)))[1:]
    for tier in range(1, tiers.max() + 1):
        projector = np.mean(rotations * (tiers == tier) @ np.linalg.inv(rotations), axis=0)
        upright = np.isclose(steps @ projector.T, steps).all(axis=1) & ~steps[:, tiers > tier].any(axis=1)
        members = np.flatnonzero(tiers == tier)
        if np.allclose(projector[:, members], np.eye(3)[:, members]):
            continue
        shortest = steps[upright][np.argsort(np.linalg.norm(steps[upright] @ vectors, axis=1).round(6), kind="stable")]
        across = shortest[np.cross(shortest, shortest[0]).any(axis=1)]
        axes[members] = [shortest[0], *across[:1]]
    return axes

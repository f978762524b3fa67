"""A symmetric field is Fourier transformed for any point group and on any number of ranks.

With side = a × b along each axis, a momentum is κ + a m and a position is ρ + b l. The transform is then one over m for
each κ, and one over l for each ρ, with the phase e^(2πi κ·ρ / side) between them (Cooley and Tukey). The group permutes
the κ among themselves, and likewise the ρ, so only one of each orbit is transformed (Bricogne). Those *lines* are
divided among the ranks, and one exchange lies between the two steps.
"""

import itertools
import math
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...parallel import Ranks
from .action import Action, Space
from .gather import Gather, Reader
from .lines import FoldedLines, Lines, mirror_parities
from .wedge import Lowest, Wedge

_LONGEST_FOLDED = 64
"""Up to this side, sums of cosines and sines are faster. They are not divided, and so serve one rank alone."""


class Transform:
    """It gives f(r) = Σ_k e^(−2πi k·r) f(k) / N and its inverse between two wedges, on complex (rows, columns)."""

    def __init__(self, action: Action, ranks: Ranks, listed: Lowest | None = None) -> None:
        """The momenta are ordered so that the ranks exchange least, unless they are to be ``listed`` in C order."""
        self.action, self.ranks, self._listed = action, ranks, listed
        strides = np.array(momentum_strides(action))
        # Only the elements that keep the sublattices can spare lines.
        kept = action.subset((action.momentum_rotations * strides % strides[:, None] == 0).all(axis=(1, 2)))
        self.momentum_lines = Lines(Space(kept, momentum=True), tuple(strides), ranks)
        self.position_lines = Lines(Space(kept, momentum=False), self.momentum_lines.shape, ranks)
        self._orders = self.momentum_lines.order, self.position_lines.order
        self._folded = is_folded(action, ranks)
        if self._folded and (parities := mirror_parities(action)) is not None:
            self.momentum_lines = FoldedLines(Space(action, momentum=True), parities, ranks)
            self.position_lines = FoldedLines(Space(action, momentum=False), parities, ranks)

    @cached_property
    def momenta(self) -> Wedge:
        space = Space(self.action, momentum=True)
        return (
            Wedge(space, self.ranks, lowest=self._listed) if self._listed else Wedge(space, self.ranks, self._orders[0])
        )

    @cached_property
    def positions(self) -> Wedge:
        return Wedge(Space(self.action, momentum=False), self.ranks, self._orders[1])

    @cached_property
    def _momentum_entries(self) -> Gather:
        return self.momenta.gather(*self.momentum_lines.entries())

    @cached_property
    def _momentum_rows(self) -> Gather:
        return _rows_from(self.momentum_lines, self.momenta)

    @cached_property
    def _forward(self) -> Gather:
        return self.momentum_lines.crossing(self.position_lines)

    @cached_property
    def _backward(self) -> Gather:
        return self.position_lines.crossing(self.momentum_lines)

    @cached_property
    def _position_rows(self) -> Gather:
        return _rows_from(self.position_lines, self.positions)

    @cached_property
    def _position_entries(self) -> Gather:
        return self.positions.gather(*self.position_lines.entries())

    def buffers(self, columns: int) -> Array:
        """Return two arrays between which the steps go to and fro. Either can hold the rows of either wedge."""
        sizes = [lines.count * lines.length for lines in (self.momentum_lines, self.position_lines)]
        return np.zeros((2, max(*sizes, self.momenta.sizes.sum(), self.positions.sizes.sum()), columns), complex)

    def to_position_lines(self, values: Array, buffers: Array) -> Array:
        """Transform the rows of momenta, which may lie in the second buffer."""
        values = self.momentum_lines.transform_lines(
            self._momentum_entries.reader(values), buffers[0], to_positions=True
        )
        if self._folded:
            return values
        return self.position_lines.transform_lines(self._forward.reader(values), buffers[1], to_positions=True)

    def spare(self, buffers: Array) -> Array:
        """Return room for the rows of positions, between `to_position_lines` and `from_position_lines`."""
        return buffers[1 if self._folded else 0, : self.positions.sizes.sum()]

    def from_position_lines(self, read: Reader, buffers: Array) -> Array:
        """Transform what a reader of the `Lines.entries` gives to the rows of momenta, in the second buffer."""
        values = self.position_lines.transform_lines(read, buffers[0 if self._folded else 1], to_positions=False)
        if not self._folded:
            values = self.momentum_lines.transform_lines(self._backward.reader(values), buffers[0], to_positions=False)
        return self._momentum_rows(values, out=buffers[1, : self._momentum_rows.size])

    def to_positions(self, values: Array) -> Array:
        buffers = self.buffers(values.shape[1])
        return self._position_rows(self.to_position_lines(values, buffers), out=self.spare(buffers))

    def to_momenta(self, values: Array) -> Array:
        return self.from_position_lines(self._position_entries.reader(values), self.buffers(values.shape[1]))


def is_folded(action: Action, ranks: Ranks) -> bool:
    return ranks.size == 1 and max(action.shape) <= _LONGEST_FOLDED and mirror_parities(action) is not None


def momentum_strides(action: Action) -> tuple[int, ...]:
    """Return each axis's a, near √side. Where symmetry cannot gain by that, the first axis is split off."""
    strides = [max(a for a in range(1, math.isqrt(side) + 1) if side % a == 0) for side in action.shape]
    rotations = np.unique(action.rotations % np.array(action.shape)[:, None], axis=0)
    if len(rotations) > 2 and max(strides) > 1:
        return _symmetric_strides(action, tuple(strides))
    first = next((axis for axis, side in enumerate(action.shape) if side > 1), 0)
    return tuple(side if axis == first else 1 for axis, side in enumerate(action.shape))


def _symmetric_strides(action: Action, usual: tuple[int, ...]) -> tuple[int, ...]:
    """Return the strides whose sublattice most of the group keeps, and of those the nearest to the ``usual`` ones.

    The mesh of a centred superlattice, such as 96 × 48 × 2, needs 8 × 8 × 1 in place of 8 × 6 × 1.
    """
    divisors = [
        [a for a in range(1, min(side, 4 * near) + 1) if side % a == 0]
        for side, near in zip(action.shape, usual, strict=True)
    ]
    options = np.array(list(itertools.product(*divisors)))
    options = options[np.abs(np.log2(options.prod(axis=1) / math.prod(usual))) <= 2]
    images = action.momentum_rotations[:, None] * options[:, None, :]
    kept = (images % options[:, :, None] == 0).all(axis=(2, 3)).sum(axis=0)
    return tuple(options[np.lexsort((np.abs(np.log(options / usual)).sum(axis=1), -kept))[0]].tolist())


def _rows_from(lines: Lines, wedge: Wedge) -> Gather:
    places, components = wedge.rows()
    return lines.gather(wedge.points[:, places], components)

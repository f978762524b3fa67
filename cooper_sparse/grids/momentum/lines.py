"""A symmetric field is held on whole sublattices, along which it can be transformed."""

import math
from functools import lru_cache

import numpy as np
import scipy

from ...arrays import Array
from ...parallel import Ranks, in_chunks
from .action import Action, Space
from .gather import Gather, Reader, even_offsets


class Lines:
    """A field lies on whole sublattices base + stride × m, with one *line* for each orbit of (base, component)."""

    def __init__(self, space: Space, strides: tuple[int, ...], ranks: Ranks, shape: tuple[int, ...] = ()) -> None:
        self.space, self.strides, self.ranks = space, strides, ranks
        self.shape = shape or tuple(side // stride for side, stride in zip(space.shape, strides, strict=True))
        self.length, count = math.prod(self.shape), space.action.components
        self._strides = np.array(strides)[:, None]
        bases, components = _all_points(strides).repeat(count, axis=1), np.tile(np.arange(count), math.prod(strides))
        lowest, self._elements = np.full(len(components), len(components)), np.zeros(len(components), int)
        for element in range(space.action.size):
            images = self._label(space.move(element, bases, components), space.action.targets[element, components])
            np.copyto(self._elements, element, where=images < lowest)
            np.minimum(lowest, images, out=lowest)
        kept, self._line_of = np.unique(lowest, return_inverse=True)
        self._bases, self._components = bases[:, kept], components[kept]
        self._offsets, self._own = even_offsets(len(kept), ranks) * self.length, ranks.part(len(kept))
        self.count = self._own.stop - self._own.start
        """This rank has so many lines."""

    def _label(self, points: Array, components: Array) -> Array:
        bases = np.ravel_multi_index(tuple(points), self.strides, mode="wrap")
        return bases * self.space.action.components + components

    def order(self, points: Array, components: Array) -> Array:
        """Rows in this order lie on the ranks that hold their lines, but for a few at each end."""
        return np.ravel_multi_index(tuple(self._bases), self.strides)[self._line_of[self._label(points, components)]]

    def entries(self) -> tuple[Array, Array]:
        """Return the point and the component of each entry of this rank's lines."""
        points = self._bases[:, self._own, None] + (self._strides * _all_points(self.shape))[:, None]
        return points.reshape(len(points), -1), self._components[self._own].repeat(self.length)

    def gather(self, points: Array, components: Array, scale: complex = 1.0) -> Gather:
        """Return the gather from the lines to any points of the mesh."""
        labels = self._label(points, components)
        images = self.space.move(self._elements[labels], points, components)
        lines = self._line_of[labels]
        steps, signs = self._within(lines, images)
        phases = self.space.phases(self._elements[labels], images, components)
        return Gather(lines * self.length + steps, scale * signs * phases.conj(), self._offsets, self.ranks)

    def _within(self, lines: Array, points: Array) -> tuple[Array, Array | float]:
        """Return where in their ``lines`` the points are held, and with which signs."""
        return np.ravel_multi_index(tuple(points // self._strides), self.shape, mode="wrap"), 1.0

    def crossing(self, other: "Lines") -> Gather:
        """Return the gather from these lines, once transformed, to those of the ``other`` space, before theirs."""
        bases = other._bases[:, other._own].repeat(other.length, axis=1)
        components = other._components[other._own].repeat(other.length)
        labels = self._label(np.tile(_all_points(self.strides), other.count), components)
        elements, lines = self._elements[labels], self._line_of[labels]
        images = other.space.move(elements, bases, components)
        twiddle = self.space.wave(self._bases[:, lines], images)
        factor = other.space.phases(elements, images, components).conj()
        index = lines * self.length + np.ravel_multi_index(tuple(images), self.shape, mode="wrap")
        return Gather(index, factor * (twiddle.conj() if self.space.momentum else twiddle), self._offsets, self.ranks)

    def transform_lines(self, read: Reader, buffer: Array, to_positions: bool) -> Array:
        """Fill the lines from ``read``, and transform each. The result is the start of ``buffer``."""
        values, columns = buffer[: self.count * self.length], buffer.shape[1]
        axes = [axis + 1 for axis, side in enumerate(self.shape) if side > 1]
        transform = scipy.fft.fftn if to_positions else scipy.fft.ifftn

        def fill(lines: slice) -> None:
            items = slice(lines.start * self.length, lines.stop * self.length)
            block = read(items, values[items]).reshape(-1, *self.shape, columns)
            if axes:
                block[...] = transform(block, axes=axes, norm="forward", overwrite_x=True)

        in_chunks(fill, self.count, 2 * self.length * columns)
        return values


class FoldedLines(Lines):
    """Where each component is even or odd along every axis, a line is the whole mesh, folded to 0 ≤ point ≤ side / 2.

    The transform is then a sum of cosines or sines, in one step.
    """

    def __init__(self, space: Space, parities: Array, ranks: Ranks) -> None:
        super().__init__(space, (1,) * len(space.shape), ranks, tuple(side // 2 + 1 for side in space.shape))
        self._parities = parities[self._components]

    def _within(self, lines: Array, points: Array) -> tuple[Array, Array | float]:
        points = points % self.space.sides
        beyond = 2 * points > self.space.sides
        folded = np.where(beyond, self.space.sides - points, points)
        return np.ravel_multi_index(tuple(folded), self.shape), np.where(beyond, self._parities[lines].T, 1).prod(
            axis=0
        )

    def transform_lines(self, read: Reader, buffer: Array, to_positions: bool) -> Array:
        values = buffer[: self.count * self.length]

        def fill(lines: slice) -> None:
            for line in range(self.count)[lines]:
                items, parities = slice(line * self.length, (line + 1) * self.length), self._parities[self._own][line]
                block = read(items, values[items]).view(float)
                for axis, (side, parity) in enumerate(zip(self.space.shape, parities, strict=True)):
                    if side > 1:
                        block = _waves(side, parity) @ block.reshape(math.prod(self.shape[:axis]), self.shape[axis], -1)
                sines = np.count_nonzero(parities < 0)
                factor = (-1j) ** sines / self.space.count if to_positions else 1j**sines
                np.multiply(block.reshape(self.length, -1).view(complex), factor, out=values[items])

        in_chunks(fill, self.count, 2 * self.length * buffer.shape[1])
        return values


def mirror_parities(action: Action) -> Array | None:
    """Return each component's sign under the mirror of each axis, if the group has those and they move no component."""
    sides, parities = np.array(action.shape), []
    fixed = (action.targets == np.arange(action.components)).all(axis=1) & ~(action.shifts % sides).any(axis=(1, 2))
    for side, unit in zip(sides, np.eye(len(sides), dtype=int), strict=True):
        mirrors = fixed & ~((action.rotations - np.diag(1 - 2 * unit)) % sides[:, None]).any(axis=(1, 2))
        if not mirrors.any():
            return None
        # On one or two points the mirror is the identity.
        parities.append(np.rint(action.phases[mirrors.argmax()].real) if side > 2 else np.ones(action.components))
    return np.transpose(parities)


@lru_cache(maxsize=16)
def _waves(side: int, parity: float) -> Array:
    steps = np.arange(side // 2 + 1)
    wave = np.cos if parity > 0 else np.sin
    return wave(2 * np.pi / side * (np.outer(steps, steps) % side)) * (2 - (2 * steps % side == 0))


def _all_points(shape: tuple[int, ...]) -> Array:
    return np.indices(shape).reshape(len(shape), -1)

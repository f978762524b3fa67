"""A point group acts on a field f_c(r) with components c, and on its transform f_c(k) = Σ_r e^(2πi k·r) f_c(r).

Points of a mesh are whole numbers, in arrays of shape (dimension, count). The momentum k is the point k × shape.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Array


@dataclass(frozen=True, eq=False)
class Action:
    """It says that f_target[c](rotation r + shift[c]) = phase[c] f_c(r), for each element along the arrays' first axis.

    The identity comes first.
    """

    shape: tuple[int, ...]
    """This is the shape of the mesh, which every rotation must map onto itself."""
    rotations: Array
    targets: Array
    phases: Array
    shifts: Array
    bundles: Array
    """Each component has a bundle. Those of one bundle share their shifts, and so stay together in real space."""

    @property
    def size(self) -> int:
        return len(self.rotations)

    @property
    def components(self) -> int:
        return self.targets.shape[1]

    def subset(self, elements: Array) -> "Action":
        arrays = (array[elements] for array in (self.rotations, self.targets, self.phases, self.shifts))
        rotations, targets, phases, shifts = arrays
        return Action(self.shape, rotations, targets, phases, shifts, self.bundles)

    @cached_property
    def _signatures(self) -> list[bytes]:
        sides = np.array(self.shape)
        phases = np.rint(1e6 * self.phases.astype(complex, order="C").view(float)).astype(int)
        parts = (self.rotations % sides[:, None], self.targets, self.shifts % sides, phases)
        return [row.tobytes() for row in np.hstack([part.reshape(self.size, -1) for part in parts])]

    @property
    def key(self) -> tuple[object, ...]:
        """Return a key that is equal for actions that are the same."""
        return self.shape, frozenset(self._signatures), self.bundles.tobytes()

    def distinct(self) -> "Action":
        """Return the action without the repeats that arise where elements differ only off the mesh."""
        return self.subset(np.sort(np.unique(self._signatures, return_index=True)[1]))

    @cached_property
    def momentum_rotations(self) -> Array:
        """Return the rotations as they act on the points of the mesh of momenta."""
        return np.rint(scaled_to_mesh(self.rotations, self.shape)).astype(int)

    def wedge_size(self) -> int:
        """Count the rows of a `Wedge` of momenta by Burnside's lemma, and so without listing them."""
        dimension = len(self.shape)
        sides = np.broadcast_to(np.diag(self.shape), self.rotations.shape)
        relations = np.concatenate([self.momentum_rotations - np.eye(dimension), sides], axis=2)
        # A rotation K fixes as many points as the greatest common divisor of the minors of (K − 1, shape).
        columns = list(itertools.combinations(range(2 * dimension), dimension))
        fixed = np.gcd.reduce(np.rint(np.linalg.det(relations[:, :, columns].swapaxes(1, 2))).astype(int), axis=1)
        signs = self.phases[:, 0].real if self.components == 1 else 1
        return round(float(np.mean(fixed * signs))) * self.components


def scaled_to_mesh(rotations: Array, shape: tuple[int, ...]) -> Array:
    """Return how rotations of r act on k × shape. They keep the mesh if these are whole numbers."""
    sides = np.array(shape)
    return np.linalg.inv(rotations).swapaxes(1, 2) * sides[:, None] / sides


def rotate_mesh(rotation: Array, shape: tuple[int, ...]) -> Array | None:
    """Return the flat index of each momentum's image under a rotation of r, or None if the mesh is not kept."""
    dimension = len(shape)
    steps = scaled_to_mesh(rotation[None, :dimension, :dimension], shape)[0]
    if not np.allclose(steps, np.rint(steps)):
        return None
    points = np.indices(shape).reshape(dimension, -1)
    return np.ravel_multi_index(tuple(np.rint(steps).astype(int) @ points), shape, mode="wrap")


class Space:
    """This is the mesh of momenta or of positions, under an action."""

    def __init__(self, action: Action, momentum: bool) -> None:
        self.action, self.momentum, self.shape = action, momentum, action.shape
        self.count = math.prod(self.shape)
        self.sides = np.array(self.shape)[:, None]
        self.rotations = action.momentum_rotations if momentum else action.rotations
        self.bundles = np.zeros_like(action.bundles) if momentum else action.bundles
        self._roots = [np.exp(2j * np.pi * np.arange(side) / side) for side in self.shape]
        self._shifted = bool(action.shifts.any())

    def move(self, element: Array | int, points: Array, components: Array) -> Array:
        """Return the images of ``points``, under one element or one for each. They may lie outside the first zone."""
        if isinstance(element, int):
            # Products of floating-point matrices are far faster than those of integers, and as exact here.
            images = (self.rotations[element] @ points.astype(float, copy=False)).astype(int)
        else:
            images = np.zeros(points.shape, int)
            for row, column in np.argwhere(self.rotations.any(axis=0)):
                images[row] += self.rotations[:, row, column].take(element) * points[column]
        if self._shifted and not self.momentum:
            images += self.action.shifts[element, components].T
        return images

    def phases(self, element: Array | int, images: Array, components: Array) -> Array:
        """Return f at the ``images`` over f at the points that they came from."""
        phases = self.action.phases[element, components]
        if self._shifted and self.momentum:
            return phases * self.wave(images, self.action.shifts[element, components].T)
        return phases

    def wave(self, first: Array, second: Array) -> Array:
        """Return e^(2πi k·r)."""
        return np.prod(
            [roots.take(steps % len(roots)) for roots, steps in zip(self._roots, first * second, strict=True)], axis=0
        )

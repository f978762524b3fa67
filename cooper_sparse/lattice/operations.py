"""These functions find the rotations that a lattice may have, and close a set of operations into a group."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .point_group import order_of
from .reach import isotropic_vectors
from .symmetry import Symmetry

NEAR = 0.05
"""Positions, lengths and the matrices of orbitals count as equal within this. H(k) itself is tested far more finely."""
_MOST_CHOICES = 64
"""So many operations of one rotation are tried, until one of them fits into the group."""
_LARGEST_GROUP = 48


class Operation(NamedTuple):
    """It takes orbital a of cell R to Σ_b matrix[b, a] × orbital b of cell rotation R + shifts[a]."""

    rotation: Array
    matrix: Array
    shifts: Array

    @property
    def targets(self) -> Array:
        """Each orbital's image is mostly this one. Orbitals that mix share their cell."""
        return np.abs(self.matrix).argmax(axis=0)

    def after(self, other: "Operation") -> "Operation":
        shifts = other.shifts @ self.rotation.T + self.shifts[other.targets]
        return Operation(self.rotation @ other.rotation, self.matrix @ other.matrix, shifts - shifts[0])

    def acts_as(self, other: "Operation") -> bool:
        """Tell whether the two differ at most by a common sign, which does nothing to a pair of electrons."""
        is_same = any(np.abs(self.matrix - sign * other.matrix).max() < NEAR for sign in (1, -1))
        return is_same and bool((self.shifts == other.shifts).all())


Operations = Callable[[Array], Iterator[Operation]]
"""A rotation ↦ the ways in which it is a symmetry."""


def generate_group(
    candidates: Array, operations: Operations, vectors: Array, known: Symmetry | None = None
) -> Symmetry:
    """Add generators to a ``known`` group, for as long as it keeps one operation for each rotation."""
    generators = [next(operations(np.eye(3, dtype=int)))]
    if known:
        generators = list(map(Operation, known.rotations, known.matrices, known.shifts))
    group = {operation.rotation.tobytes(): operation for operation in generators}
    for rotation in candidates:
        if rotation.tobytes() not in group:
            for operation in itertools.islice(operations(rotation), _MOST_CHOICES):
                if larger := _close([*generators, operation]):
                    group, generators = larger, [*generators, operation]
                    break
    rotations, matrices, shifts = (np.array(column) for column in zip(*group.values(), strict=True))
    matrices, targets = np.real_if_close(matrices), np.abs(matrices).argmax(axis=1)
    phases = np.take_along_axis(matrices, targets[:, None], axis=1)[:, 0]
    return Symmetry(rotations, targets, phases, shifts, vectors, None if np.allclose(abs(phases), 1) else matrices)


def _close(generators: Sequence[Operation]) -> dict[bytes, Operation] | None:
    """Return all products by their rotations, or None if one rotation comes with two actions. The identity is first."""
    group, members = {generators[0].rotation.tobytes(): generators[0]}, [generators[0]]
    for member in members:
        for generator in generators[1:]:
            product = generator.after(member)
            known = group.setdefault(product.rotation.tobytes(), product)
            if known is product:
                members.append(product)
            if len(members) > _LARGEST_GROUP or not (known is product or known.acts_as(product)):
                return None
    return group


def candidate_rotations(spread: Array) -> Array:
    """Return the lattice's rotations that about keep the ``spread``: those of high order first, then the inversion."""
    flat = spread.diagonal() == 0
    steps = np.array(list(itertools.product(range(-3, 4), repeat=3)))
    lengths = np.einsum("si,ij,sj->s", steps, spread, steps)
    rows = [
        np.outer([1, -1], unit) if is_flat else steps[~steps[:, flat].any(axis=1) & (abs(lengths / length - 1) < NEAR)]
        for unit, is_flat, length in zip(np.eye(3, dtype=int), flat, spread.diagonal() + flat, strict=True)
    ]
    choices = np.indices([len(row) for row in rows]).reshape(3, -1)
    matrices = np.stack([row[choice] for row, choice in zip(rows, choices, strict=True)], axis=1)
    vectors = isotropic_vectors(spread)
    cartesian = vectors.T @ matrices @ np.linalg.inv(vectors.T)
    matrices = matrices[np.abs(cartesian @ cartesian.swapaxes(1, 2) - np.eye(3)).max(axis=(1, 2)) < NEAR]
    matrices = matrices[(np.linalg.matrix_power(matrices, 12) == np.eye(3)).all(axis=(1, 2))]
    proper, orders = np.linalg.det(matrices) > 0, order_of(matrices)
    is_inversion = (matrices == -np.eye(3)).all(axis=(1, 2))
    # Fourfold axes before threefold ones: if the orbitals allow only one kind, that leaves the larger group.
    urgency = np.select([proper & (orders % 2 == 0) & (orders > 2), is_inversion, proper], [0, 1, 2], 3)
    return matrices[np.argsort(urgency, kind="stable")]

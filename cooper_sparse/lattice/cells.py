"""These functions change the basis of a lattice.

A *basis* is a matrix of whole numbers with the determinant ±1, whose rows are new lattice vectors in units of the old.
Cells and momenta are rows too, so that R_old = R_new @ basis and k_new = k_old @ basisᵀ. None is the old basis itself.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from ..arrays import Array

Basis = Sequence[Sequence[int]] | Array | None

_SHORTER = 0.98
"""A vector gives way only to one whose square is below this share of its own, so that rounding decides no tie."""


def invert(basis: Basis) -> Array:
    """Return the old lattice vectors in units of the new."""
    return np.eye(3, dtype=int) if basis is None else np.rint(np.linalg.inv(basis)).astype(int)


def to_file_momenta(k: Array, basis: Basis) -> Array:
    """Return momenta of the new basis in the old one, between 0 and 1."""
    if basis is None:
        return k
    k = np.asarray(k) @ invert(basis).T
    return (k - np.floor(k + 1e-12)).clip(0)


def arrays_in_basis(arrays: dict[str, Array], basis: Basis) -> dict[str, Array]:
    """Return a result's arrays, or a gap's labels, in a new basis. Their names tell which hold momenta or cells."""
    if basis is None:
        return arrays
    rows, inverse = np.array(basis), invert(basis)

    def convert(name: str, array: Array) -> Array:
        if name == "k" or name.endswith("_k"):
            return to_file_momenta(array, inverse)
        if name.endswith("_cells"):
            return array @ inverse
        if name == "symmetry_images":
            return rows @ array @ inverse
        return rows @ array if name.endswith("_vectors") else array

    return {name: convert(name, array) for name, array in arrays.items()}


def rotations_in(rotations: Array, basis: Basis) -> Array:
    """Return the matrices by which ``rotations`` act on columns of the new coordinates."""
    return rotations if basis is None else invert(basis).T @ rotations @ np.transpose(basis)


def reduce_basis(vectors: Array) -> Array:
    """Return the basis of the shortest vectors of the lattice that these Cartesian rows span (Minkowski's).

    Each vector in turn is shortened by the shorter ones. One that is already as short as can be keeps its place.
    """
    basis = np.eye(len(vectors), dtype=int)
    while True:
        current = basis @ vectors
        order = np.argsort(np.linalg.norm(current, axis=1), kind="stable")
        for count, row in enumerate(order[1:], 1):
            shorter = order[:count]
            shares = np.linalg.lstsq(current[shorter].T, current[row], rcond=None)[0]
            steps = np.rint(shares).astype(int) + np.array(list(itertools.product((0, -1, 1), repeat=count)))
            # Only the part along the shorter vectors can change, and the rest may be a million times longer.
            squares = (((shares - np.vstack([steps, 0 * shares])) @ current[shorter]) ** 2).sum(axis=1)
            if squares.min() < _SHORTER * squares[-1]:
                basis[row] -= steps[squares.argmin()] @ basis[shorter]
                break
        else:
            return basis


def triangular_basis(cell: Array) -> tuple[Array, Array]:
    """Return a basis B and the numbers h with cell[i] = h[i] B[i] + whole multiples of the later B[j] (Hermite's form).

    A superlattice of rows n[i] cell[i], in which each n divides those before it, is then the mesh h n in that basis.
    """
    factors, basis = cell.copy(), np.eye(3, dtype=int)
    for row in (2, 1, 0):
        for column in range(row):
            # This is Euclid's algorithm on two columns, which keeps the product factors @ basis as it is.
            while factors[row, column]:
                quotient = factors[row, row] // factors[row, column]
                factors[:, row] -= quotient * factors[:, column]
                basis[column] += quotient * basis[row]
                factors[:, [row, column]], basis[[row, column]] = factors[:, [column, row]], basis[[column, row]]
        if factors[row, row] < 0:
            factors[:, row], basis[row] = -factors[:, row], -basis[row]
    for row, column in ((1, 2), (0, 1), (0, 2)):
        quotient = factors[row, column] // factors[row, row]
        factors[:, column] -= quotient * factors[:, row]
        basis[row] += quotient * basis[column]
    return basis, factors.diagonal()

"""One Krylov space holds only one copy of a repeated eigenvalue, so the others are sought by deflation."""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...parallel import Ranks
from ..backends.backend import Backend, Pair, Search, by_falling_value


def add_repeated_pairs(pairs: list[Pair], search: Search, backend: Backend) -> list[Pair]:
    """Search again from a new start, with the known vectors deflated, until nothing turns up among ``pairs``."""
    ranks = backend.ranks
    generator, size = np.random.default_rng(ranks.rank), ranks.sum(search.start.size)
    while len(basis := _real_basis(pairs, ranks)) < size:
        last = pairs[: search.count][-1][0].real

        def deflate(vector: Array, basis: Array = basis, last: float = last) -> Array:
            known = ranks.sum(basis @ vector) @ basis
            image = search.operator(vector - known)
            return image - ranks.sum(basis @ image) @ basis + (last - 1) * known

        start = search.start * generator.standard_normal(search.start.size)
        (found,) = backend.leading(replace(search, operator=deflate, start=start, count=1, auxiliary=True))
        if found[0].real <= last + 100 * search.tolerance:
            break
        basis = _real_basis([*pairs, found], ranks)
        projected = ranks.sum(np.array([basis @ search.operator(vector) for vector in basis]).T)
        values, vectors = np.linalg.eigh(projected) if search.symmetric else np.linalg.eig(projected)
        pairs = by_falling_value(zip(values, vectors.T @ basis, strict=True))
    return pairs[: search.count]


def _real_basis(pairs: list[Pair], ranks: Ranks) -> Array:
    """Return orthonormal rows that span the vectors' real and imaginary parts."""
    parts = np.array([part for _, vector in pairs for part in (vector.real, vector.imag) if ranks.max(part.any())])
    squares, rotation = np.linalg.eigh(ranks.sum(parts @ parts.T))
    kept = squares > 1e-12 * squares[-1]
    return (rotation[:, kept] / np.sqrt(squares[kept])).T @ parts

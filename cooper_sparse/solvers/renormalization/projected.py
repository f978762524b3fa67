"""Two small bases, one for Δ⁽¹⁾ and one for Δ⁽²⁾, and the four blocks of A projected on them."""

from collections.abc import Callable

import numpy as np

from ...arrays import Array
from ...parallel import Ranks, in_chunks

_COLUMNS = 2**13
"""A basis is rotated this many columns at a time, which needs no second copy of it."""
_THREADED = 2**18
"""From this many numbers on, work on a basis is divided among the threads."""
_WEIGHT = 2
"""An entry of a vector counts as this many numbers when the work is cut into chunks."""


class Basis:
    """Orthonormal rows v on the points ``where``, and their fields Γ (``root`` v) on all points."""

    def __init__(self, root: Array, where: Array | slice, field: Callable[[Array], Array], points: int) -> None:
        self.root, self.where, self.field = root, where, field
        self._vectors, self._fields = np.empty((0, root.size)), np.empty((0, points))
        self.count = 0

    @property
    def vectors(self) -> Array:
        return self._vectors[: self.count]

    @property
    def fields(self) -> Array:
        return self._fields[: self.count]

    @property
    def capacity(self) -> int:
        return len(self._vectors)

    def reserve(self, capacity: int) -> None:
        """Rows take no memory until they are written."""
        if capacity > self.capacity:
            self._vectors = _enlarged(self.vectors, capacity)
            self._fields = _enlarged(self.fields, capacity)

    def scaled(self, field: Array) -> Array:
        return self.root * field[self.where]

    def append(self, vector: Array, ranks: Ranks) -> bool:
        """Add what is new in ``vector``, which is overwritten, at the cost of one product. False if nothing is."""
        first = length = ranks.norm(vector)
        for _ in range(3 if self.count else 0):
            add_combination(vector, -ranks.sum(overlaps(self.vectors, vector)), self.vectors)
            before, length = length, ranks.norm(vector)
            if length > 0.7 * before:
                break
        if not length > 1e-13 * first:
            return False
        _store(self._vectors[self.count], vector, 1 / length)
        _store(self._fields[self.count], self.field(self._vectors[self.count]))
        self.count += 1
        return True

    def newest_against(self, fields: Array) -> Array:
        """This rank's part of the last vector's overlap with each of the scaled ``fields``."""
        if isinstance(self.where, slice):
            return overlaps(fields, self.vectors[-1], self.root)
        weighted = self.root * self.vectors[-1]
        return np.array([weighted @ field[self.where] for field in fields])

    def rotate(self, rotation: Array) -> None:
        """Keep only the combinations that are the columns of ``rotation``."""
        for rows in (self.vectors, self.fields):
            for start in range(0, rows.shape[1], _COLUMNS):
                columns = rows[:, start : start + _COLUMNS]
                columns[: rotation.shape[1]] = rotation.T @ columns
        self.count = rotation.shape[1]


class Subspace:
    """``blocks[i, j]`` is A_ij in the bases. Without a high-energy part the second basis stays empty."""

    def __init__(self, low: Basis, high: Basis, symmetric: bool, ranks: Ranks) -> None:
        self.low, self.high, self.symmetric, self.ranks = low, high, symmetric, ranks
        self.blocks = {(row, column): np.zeros((0, 0)) for row in (low, high) for column in (low, high)}
        self.largest = 0.0
        """The largest entry so far, which sets the level of rounding."""

    def extend(self, basis: Basis, vector: Array) -> bool:
        """Add ``vector`` to one of the bases. False if that holds it already."""
        if not basis.append(vector, self.ranks):
            return False
        for other in (self.low, self.high):
            for key in ((other, basis), (basis, other)):
                old, self.blocks[key] = self.blocks[key], np.zeros((key[0].count, key[1].count))
                self.blocks[key][: old.shape[0], : old.shape[1]] = old
            if other.count:
                column = self.ranks.sum(overlaps(other.vectors, basis.fields[-1][other.where], other.root))
                row = column if self.symmetric else self.ranks.sum(basis.newest_against(other.fields))
                self.blocks[other, basis][:, -1], self.blocks[basis, other][-1] = column, row
                self.largest = max(self.largest, np.abs(column).max())
        return True

    def shrink(self, basis: Basis, kept: Array) -> None:
        """Keep of one basis only the span of the columns of ``kept``."""
        rotation = np.linalg.qr(kept)[0]
        basis.rotate(rotation)
        for other in (self.low, self.high):
            self.blocks[other, basis] = self.blocks[other, basis] @ rotation
            self.blocks[basis, other] = rotation.T @ self.blocks[basis, other]

    def renormalized(self) -> tuple[Array, Array]:
        """B = A₁₁ + A₁₂ E in the low basis, and E = −(1 + A₂₂)⁻¹ A₂₁, which gives the Δ⁽²⁾ of each Δ⁽¹⁾."""
        low, high, blocks = self.low, self.high, self.blocks
        if not high.count:
            return blocks[low, low], blocks[high, low]
        elimination = -np.linalg.solve(np.eye(high.count) + blocks[high, high], blocks[high, low])
        return blocks[low, low] + blocks[low, high] @ elimination, elimination


def combined(coefficients: Array, rows: Array) -> Array:
    """``coefficients @ rows``, without the complex copy of real ``rows`` that NumPy would make."""
    if np.iscomplexobj(coefficients):
        return np.ascontiguousarray(coefficients.real) @ rows + 1j * (np.ascontiguousarray(coefficients.imag) @ rows)
    if rows.size < _THREADED:
        return np.ascontiguousarray(coefficients) @ rows
    result, coefficients = np.empty(rows.shape[1]), np.ascontiguousarray(coefficients)
    in_chunks(lambda part: np.matmul(coefficients, rows[:, part], out=result[part]), rows.shape[1], _WEIGHT)
    return result


def add_combination(vector: Array, coefficients: Array, rows: Array) -> None:
    """``vector += coefficients @ rows``, with no second vector."""
    in_chunks(lambda part: np.add(vector[part], coefficients @ rows[:, part], out=vector[part]), len(vector), _WEIGHT)


def overlaps(rows: Array, vector: Array, factor: Array | None = None) -> Array:
    """This rank's part of ``rows @ (factor * vector)``. The sum does not depend on the number of threads."""
    if rows.size < _THREADED:
        return rows @ (vector if factor is None else factor * vector)
    sums = {}

    def add(part: slice) -> None:
        sums[part.start] = rows[:, part] @ (vector[part] if factor is None else factor[part] * vector[part])

    in_chunks(add, len(vector), _WEIGHT)
    return np.sum([sums[start] for start in sorted(sums)], axis=0)


def _store(row: Array, vector: Array, factor: float = 1.0) -> None:
    """The first write to a row waits for the system to supply its pages, which threads can do side by side."""
    in_chunks(lambda part: np.multiply(vector[part], factor, out=row[part]), len(row), _WEIGHT)


def _enlarged(rows: Array, capacity: int) -> Array:
    larger = np.empty((capacity, rows.shape[1]))
    larger[: len(rows)] = rows
    return larger

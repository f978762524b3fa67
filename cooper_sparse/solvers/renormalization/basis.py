"""An orthonormal basis keeps the product of Γ with each of its vectors, so that no product is made twice."""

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
_LITTLE_CANCELLED = 0.7
"""A vector that keeps this share of its length in a pass of Gram-Schmidt needs no further pass (Kahan's 1/√2)."""
_ROUNDING = 1e-13
"""A vector that keeps less than this share of its length lay in the basis already."""


class Basis:
    """The orthonormal rows v live on the points ``where``, and their fields Γ (``root`` v) on all points."""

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
        """Make room for ``capacity`` vectors. Rows take no memory until they are written."""
        if capacity > self.capacity:
            self._vectors = _enlarge(self.vectors, capacity)
            self._fields = _enlarge(self.fields, capacity)

    def restrict(self, field: Array) -> Array:
        """Return √W times ``field`` on the points of this basis."""
        return self.root * field[self.where]

    def append(self, vector: Array, ranks: Ranks) -> bool:
        """Add what is new in ``vector``, which is overwritten, for one product. Return False if nothing is new."""
        first = length = ranks.norm(vector)
        for _ in range(3 if self.count else 0):
            add_combination(vector, -ranks.sum(overlaps(self.vectors, vector)), self.vectors)
            before, length = length, ranks.norm(vector)
            if length > _LITTLE_CANCELLED * before:
                break
        if not length > _ROUNDING * first:
            return False
        _store(self._vectors[self.count], vector, 1 / length)
        _store(self._fields[self.count], self.field(self._vectors[self.count]))
        self.count += 1
        return True

    def overlaps_of_newest(self, fields: Array) -> Array:
        """Return this rank's part of the last vector's overlap with √W times each of the ``fields``."""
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


def combine(coefficients: Array, rows: Array) -> Array:
    """Return ``coefficients @ rows``, without the complex copy of real ``rows`` that NumPy would make."""
    if np.iscomplexobj(coefficients):
        return np.ascontiguousarray(coefficients.real) @ rows + 1j * (np.ascontiguousarray(coefficients.imag) @ rows)
    if rows.size < _THREADED:
        return np.ascontiguousarray(coefficients) @ rows
    result, coefficients = np.empty(rows.shape[1]), np.ascontiguousarray(coefficients)
    in_chunks(lambda part: np.matmul(coefficients, rows[:, part], out=result[part]), rows.shape[1], _WEIGHT)
    return result


def add_combination(vector: Array, coefficients: Array, rows: Array) -> None:
    """Add ``coefficients @ rows`` to ``vector`` in place, with no second long vector."""
    in_chunks(lambda part: np.add(vector[part], coefficients @ rows[:, part], out=vector[part]), len(vector), _WEIGHT)


def overlaps(rows: Array, vector: Array, factor: Array | None = None) -> Array:
    """Return this rank's part of ``rows @ (factor * vector)``, which does not depend on the number of threads."""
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


def _enlarge(rows: Array, capacity: int) -> Array:
    larger = np.empty((capacity, rows.shape[1]))
    larger[: len(rows)] = rows
    return larger

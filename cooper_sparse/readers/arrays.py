"""Arrays that a script gives in place of a file. They become tables, and so pass the same checks."""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .table import Table

Arrays = tuple[tuple[float | tuple[float, ...], ...], ...]
"""A model keeps arrays as tuples of floats, which cannot change, and which every result and journal can store."""


class Given(NamedTuple):
    """These are the ``columns`` that were given under a ``key`` of the model."""

    key: str
    columns: Arrays

    def __str__(self) -> str:
        return f"the given {self.key}"


def as_arrays(key: str, value: Any) -> Arrays:
    """Take (energies, values, …) as any arrays, or one table with a row for each energy, as NumPy loads it."""
    expected = f"{key} must be the name of a file, or arrays of real numbers as in {key} = (energies, values)"
    if not isinstance(value, tuple | list):
        value = _real(value, expected)
        if value.ndim == 2 and len(value) == value.shape[1]:
            raise InputError(f"the energies of a square table may be its first row or column; give {key} as a tuple")
        value = list(value.T if value.ndim == 2 and len(value) > value.shape[1] else np.atleast_1d(value))
    arrays = [_real(part, expected) for part in value]
    if len(arrays) < 2 or arrays[0].ndim != 1 or any(array.ndim not in (1, 2) for array in arrays):
        raise InputError(expected)
    for number, array in enumerate(arrays, 1):
        if array.shape[-1] != len(arrays[0]):
            raise InputError(f"{key} has {len(arrays[0])} energies, but its array {number} has the shape {array.shape}")
        for place in np.argwhere(~np.isfinite(array))[:1]:
            raise InputError(f"array {number} of {key} holds {array[tuple(place)]} at the index {place.tolist()}")
    return tuple(tuple(array.tolist()) if array.ndim == 1 else tuple(map(tuple, array.tolist())) for array in arrays)


def _real(value: Any, expected: str) -> Array:
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(expected) from None
    if array.dtype.kind not in "fiu":
        raise InputError(expected)
    return array.astype(float)


def table_of_columns(given: Given, heading: str) -> Table:
    """Make a table of the energies and of one column for each array of values, which are called ``heading``."""
    matrix = np.vstack(given.columns).T
    names = [heading] if matrix.shape[1] == 2 else [f"{heading} {number}" for number in range(1, matrix.shape[1])]
    return _table(given, matrix, ("energy", *names))


def table_of_pairs(given: Given) -> Table:
    """Make a table with the rows ε, ε′ and W from the energies and the matrix W."""
    energies, matrix = np.array(given.columns[0]), np.array(given.columns[1])
    if len(given.columns) != 2 or matrix.shape != 2 * energies.shape:
        raise InputError(f"{given.key} = (energies, W) needs one square matrix W, with a row for each energy")
    pairs = [grid.ravel() for grid in np.meshgrid(energies, energies, indexing="ij")]
    return _table(given, np.column_stack([*pairs, matrix.ravel()]), ("e1", "e2", "W"))


def _table(given: Given, matrix: Array, names: tuple[str, ...]) -> Table:
    counts, entries = np.full(len(matrix), len(names)), 1 + np.arange(len(matrix))
    return Table(str(given), matrix.ravel(), counts, entries, {}, names=names)

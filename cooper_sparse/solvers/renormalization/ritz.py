"""Eigenpairs of a projected matrix, and which of them to keep when the basis is full."""

import numpy as np

from ...arrays import Array


def ritz_pairs(matrix: Array, symmetric: bool, blur: float) -> tuple[Array, Array]:
    """Values by falling real part, and unit vectors as columns. An imaginary part below ``blur`` is dropped."""
    if symmetric:
        values, vectors = np.linalg.eigh(matrix)
        return values[::-1], vectors[:, ::-1]
    values, vectors = np.linalg.eig(matrix)
    order = np.lexsort((-values.imag, -np.abs(values.imag), -values.real))
    values, vectors = values[order], vectors[:, order]
    for index in np.flatnonzero((values.imag > 0) & (values.imag < blur)):
        # Rounding has split a repeated real eigenvalue into a complex pair.
        vector = real_phase(vectors[:, index], vectors[:, index] @ vectors[:, index])
        vectors[:, index : index + 2] = np.linalg.qr(np.column_stack([vector.real, vector.imag]))[0]
        values[index : index + 2] = values[index].real
    return values, vectors


def real_phase(vector: Array, square: complex) -> Array:
    """``vector`` in the phase that makes its real part longest. ``square`` is Σ v², with no conjugate."""
    return vector * np.exp(-0.5j * np.angle(square))


def real_columns(values: Array, vectors: Array) -> Array:
    """Real vectors with the same span: a complex pair gives its real and its imaginary part."""
    return np.where(values.imag < 0, vectors.imag, vectors.real)


def kept_columns(values: Array, vectors: Array, wanted: int, count: int) -> Array:
    """About ``count`` real vectors from both ends, with at least the first ``wanted``.

    The eigenvalues that are dropped set the rate of convergence: it is the distance from the last wanted one to
    them, over their own spread. The two ends share the vectors so as to make that largest.
    """
    dropped, levels = len(values) - count, values.real
    firsts = np.arange(min(wanted + 1, count), count + 1)
    distances = levels[wanted - 1] - levels[firsts]
    first = firsts[np.argmax(distances / (levels[firsts] - levels[firsts + dropped - 1] + 1e-300))]
    last = first + dropped - 1
    # A complex pair stays together.
    first += values[first].imag < 0
    last += values[last].imag > 0
    return np.delete(real_columns(values, vectors), np.s_[first : last + 1], axis=1)

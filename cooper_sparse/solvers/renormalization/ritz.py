"""The eigenpairs of a small projected matrix, its Ritz pairs, stand in for those of the whole operator."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array


@dataclass(frozen=True, eq=False)
class RitzPairs:
    """The ``values`` fall in their real parts, and the columns of ``vectors`` have unit length."""

    values: Array
    vectors: Array

    def pair(self, place: int) -> tuple[complex, Array]:
        """Return one value with its vector, which is real where the value is."""
        if self.values[place].imag:
            return complex(self.values[place]), self.vectors[:, place]
        return float(self.values[place].real), self.vectors[:, place].real

    def real_columns(self) -> Array:
        """Return real vectors with the same span: a complex pair gives its real and its imaginary part."""
        return np.where(self.values.imag < 0, self.vectors.imag, self.vectors.real)

    def columns_to_keep(self, wanted: int, count: int) -> Array:
        """Choose about ``count`` real vectors from both ends of the spectrum, among them the first ``wanted``.

        The eigenvalues that are dropped set the rate of convergence: it is the distance from the last wanted one to
        them, over their own spread. The two ends share the vectors so as to make that largest.
        """
        dropped, levels = len(self.values) - count, self.values.real
        firsts = np.arange(min(wanted + 1, count), count + 1)
        distances = levels[wanted - 1] - levels[firsts]
        first = firsts[np.argmax(distances / (levels[firsts] - levels[firsts + dropped - 1] + 1e-300))]
        last = first + dropped - 1
        # A complex pair stays together.
        first += self.values[first].imag < 0
        last += self.values[last].imag > 0
        return np.delete(self.real_columns(), np.s_[first : last + 1], axis=1)


def ritz_pairs(matrix: Array, symmetric: bool, blur: float) -> RitzPairs:
    """Diagonalise a projected ``matrix``. An imaginary part below ``blur`` is dropped."""
    if symmetric:
        values, vectors = np.linalg.eigh(matrix)
        return RitzPairs(values[::-1], vectors[:, ::-1])
    values, vectors = np.linalg.eig(matrix)
    if np.isrealobj(values):
        order = np.argsort(-values, kind="stable")
        return RitzPairs(values[order], vectors[:, order])
    order = np.lexsort((-values.imag, -np.abs(values.imag), -values.real))
    values, vectors = values[order], vectors[:, order]
    for index in np.flatnonzero((values.imag > 0) & (values.imag < blur)):
        # Rounding has split a repeated real eigenvalue into a complex pair.
        vector = vectors[:, index] * phase_towards_real(vectors[:, index] @ vectors[:, index])
        vectors[:, index : index + 2] = np.linalg.qr(np.column_stack([vector.real, vector.imag]))[0]
        values[index : index + 2] = values[index].real
    return RitzPairs(values, vectors)


def left_minus_right(matrix: Array, value: complex, vector: Array, blur: float) -> Array:
    """Return y − x, where x is the unit right eigenvector ``vector``, and y is the left one with y†x = 1.

    Eigenvalues within ``blur`` of ``value`` count as that far away, so that a repeated one does not look defective.
    """
    adjoint = (matrix - value * np.eye(len(matrix))).conj().T
    left_residual = adjoint @ vector
    images, distances, directions = np.linalg.svd(adjoint - np.outer(left_residual, vector.conj()))
    return -(left_residual @ images.conj() / np.maximum(distances, blur)) @ directions.conj()


def phase_towards_real(square: complex) -> complex:
    """Return the phase factor that makes the real part of a vector v longest, given Σ v² with no conjugate."""
    return complex(np.exp(-0.5j * np.angle(square)))

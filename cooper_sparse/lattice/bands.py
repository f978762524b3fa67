"""The bands give H(k) at any momentum, in units of the reciprocal lattice vectors."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
import scipy

from ..arrays import Array
from ..parallel import in_chunks
from .cells import Basis, invert

SURVEY_SIDE = 12
"""A mesh of this side holds the points of high symmetry of cubic and hexagonal zones."""
_MANY_CELLS, _MANY_MOMENTA = 100, 100
"""Beyond so many cells, and so many momenta with one coordinate in common, H(k) is summed one axis at a time."""


class Bands(ABC):
    orbitals: int
    dimension: int
    real: bool
    """With real hoppings, H(−k) = H(k)ᵀ."""

    @abstractmethod
    def hamiltonian(self, k: Array) -> Array:
        """Return H(k) of shape (momenta, orbitals, orbitals), for ``k`` of shape (momenta, dimension)."""

    def diagonalise(self, k: Array) -> tuple[Array, Array]:
        """Return the energies (momenta, bands) and the states (momenta, orbitals, bands)."""
        return diagonalise(self.hamiltonian(k))


class TightBinding(Bands):
    """The bands are H(k) = Σ_R e^(2πi k·R) H(R), for ``cells`` R of shape (count, dimension)."""

    def __init__(self, cells: Array, matrices: Array) -> None:
        self.cells, cell = np.unique(cells, axis=0, return_inverse=True)
        self.real = not matrices.imag.any()
        self.matrices = np.zeros((len(self.cells), *matrices.shape[1:]), float if self.real else complex)
        np.add.at(self.matrices, cell.ravel(), matrices.real if self.real else matrices)
        self.orbitals, self.dimension = matrices.shape[-1], cells.shape[1]

    def hamiltonian(self, k: Array) -> Array:
        elements = self.matrices.reshape(len(self.cells), -1)
        if self.real and self.orbitals == 1:
            half = slice(len(self.cells) // 2, None)
            # The cells are sorted and hold −R with each R.
            return (np.cos(2 * np.pi * k @ self.cells[half].T) @ (elements * self._counts)[half]).reshape(-1, 1, 1)
        return _fourier_sum(self.cells, elements, k).reshape(-1, self.orbitals, self.orbitals)

    def in_basis(self, basis: Basis) -> "TightBinding":
        return self if basis is None else TightBinding(self.cells @ invert(basis), self.matrices)

    @cached_property
    def _counts(self) -> Array:
        return np.where(self.cells.any(axis=1), 2, 1)[:, None]

    @cached_property
    def survey(self) -> Array:
        """These are the energies on a coarse mesh, of shape (momenta, bands)."""
        return self.diagonalise(mesh_momenta((SURVEY_SIDE,) * self.dimension))[0]

    @property
    def width(self) -> float:
        """The width goes from the bottom of the lowest band to the top of the highest."""
        return float(np.ptp(self.survey))


def _fourier_sum(cells: Array, elements: Array, k: Array) -> Array:
    """Return Σ_R e^(2πi k·R) elements[R], with the axes (momenta, columns)."""
    result = np.empty((len(k), elements.shape[1]), complex)
    if len(cells) > _MANY_CELLS and cells.shape[1] > 1:
        # On a mesh many momenta share a coordinate, and the sum along that axis is then done once for them all.
        axis = min(range(k.shape[1]), key=lambda axis: len(np.unique(k[:, axis])))
        levels, level = np.unique(k[:, axis], return_inverse=True)
        if len(k) > _MANY_MOMENTA * len(levels):
            rest, place = np.unique(np.delete(cells, axis, 1), axis=0, return_inverse=True)
            adding = scipy.sparse.csr_array((np.ones(len(cells)), (place.ravel(), np.arange(len(cells)))))
            for value, own in zip(levels, np.split(np.argsort(level), np.cumsum(np.bincount(level))[:-1]), strict=True):
                summed = adding @ (np.exp(2j * np.pi * value * cells[:, axis, None]) * elements)
                result[own] = _fourier_sum(rest, summed, np.delete(k[own], axis, 1))
            return result
    steps = [np.unique(column, return_inverse=True) for column in cells.T]

    def fill(part: slice) -> None:
        # One exponential for each step along an axis is far cheaper than one for each cell.
        waves = np.ones((len(cells), len(k[part])), complex)
        for coordinate, (values, index) in zip(k[part].T, steps, strict=True):
            waves *= np.exp(2j * np.pi * np.outer(values, coordinate))[index]
        result[part] = waves.T @ elements

    in_chunks(fill, len(k), len(cells))
    return result


def mesh_momenta(shape: tuple[int, ...]) -> Array:
    """Return all momenta of a Γ-centred mesh in C order, of shape (momenta, dimension)."""
    return np.indices(shape).reshape(len(shape), -1).T / shape


def diagonalise(matrices: Array) -> tuple[Array, Array]:
    """Return the eigenvalues and eigenvectors, as `numpy.linalg.eigh` does, which is slow on many matrices of one
    element.
    """
    if matrices.shape[-1] == 1:
        return matrices[..., 0].real, np.ones(matrices.shape)
    energies, states = np.linalg.eigh(matrices)
    return energies, states


def invert_matrices(matrices: Array) -> Array:
    """Return the inverses, as `numpy.linalg.inv` does, which is slow on many matrices of one element."""
    return 1 / matrices if matrices.shape[-1] == 1 else np.linalg.inv(matrices)

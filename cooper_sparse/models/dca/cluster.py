"""A cluster is a mesh, with a patch of the zone around each of its momenta.

With suitable lattice vectors any cluster, tilted or not, is n₁ × n₂ cells. Its momenta are then a Γ-centred mesh.
"""

import itertools
from functools import cached_property

import numpy as np
import scipy

from ...arrays import Array
from ...errors import InputError
from ...lattice.bands import mesh_momenta
from ..tabulated.checks import mesh_indices


class Cluster:
    """The rows of ``spans`` span the cluster in units of the lattice ``vectors``, and it has these ``momenta``."""

    def __init__(self, vectors: Array, spans: Array, momenta: Array) -> None:
        self.shape, self.basis = _diagonalise(spans)
        """The mesh belongs to the lattice vectors ``basis @ vectors``."""
        self._vectors, self._spans, self.count = vectors, spans, len(momenta)
        places = mesh_indices(momenta @ self.basis.T, self.shape)
        if len(set(places)) < len(momenta):
            raise InputError("the cluster holds a momentum twice")
        self.order = np.argsort(places)
        """This lists the file's momenta in the order of the mesh."""

    @property
    def vectors(self) -> Array:
        """These are the lattice vectors that the mesh belongs to."""
        return self.basis @ self._vectors

    def in_file_basis(self, k: Array) -> Array:
        """Express momenta of the mesh in the reciprocals of the file's lattice vectors."""
        return k @ np.linalg.inv(self.basis).T

    @cached_property
    def _simplices(self) -> Array:
        """These fill the Voronoi cell of K = 0. Each has one corner there, and its rows are the others."""
        dimension = len(self.shape)
        steps = np.array(list(itertools.product(range(-4, 5), repeat=dimension)))
        cells = scipy.spatial.Voronoi(steps @ np.linalg.inv(self._spans @ self._vectors).T)
        corners = cells.vertices[cells.regions[cells.point_region[len(steps) // 2]]]
        return corners[scipy.spatial.ConvexHull(corners).simplices] @ self._vectors.T

    def patches(self, order: int) -> tuple[Array, Array]:
        """Return Gauss's points (K, points, dimension) in each patch, in the file's basis, and weights that sum to 1.

        Each simplex of the patch is the image of a cube with ``order`` points a side.
        """
        nodes, weights = scipy.special.roots_sh_legendre(order)
        dimension = len(self.shape)
        index = np.indices((order,) * dimension).reshape(dimension, -1).T
        reach = np.cumprod(nodes[index], axis=1)
        shares = -np.diff(reach, axis=1, append=0)
        measure = np.prod(weights[index], axis=1) * np.prod(reach[:, :-1], axis=1)
        measure = np.outer(np.abs(np.linalg.det(self._simplices)), measure).ravel()
        offsets = (shares @ self._simplices).reshape(-1, dimension)
        return self.in_file_basis(mesh_momenta(self.shape))[:, None] + offsets, measure / measure.sum()


def _diagonalise(spans: Array) -> tuple[tuple[int, ...], Array]:
    """Return the sides n_i and a basis b_i of the lattice such that the n_i b_i span the same cluster as ``spans``.

    This is Euclid's algorithm on rows and columns, as for Smith's normal form.
    """
    matrix, basis = spans.copy(), np.eye(len(spans), dtype=int)
    for step in range(len(spans)):
        while matrix[step + 1 :, step].any() or matrix[step, step + 1 :].any():
            rest = np.abs(matrix[step:, step:])
            row, column = np.add(np.unravel_index(np.where(rest, rest, np.inf).argmin(), rest.shape), step)
            matrix[[step, row]] = matrix[[row, step]]
            matrix[:, [step, column]], basis[[step, column]] = matrix[:, [column, step]], basis[[column, step]]
            for other in range(step + 1, len(spans)):
                matrix[other] -= round(matrix[other, step] / matrix[step, step]) * matrix[step]
                multiple = round(matrix[step, other] / matrix[step, step])
                matrix[:, other] -= multiple * matrix[:, step]
                basis[step] += multiple * basis[other]
    return tuple(np.abs(matrix.diagonal()).tolist()), basis

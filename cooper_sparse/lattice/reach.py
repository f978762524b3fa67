"""The reach of a crystal says how far its electrons and its bonds carry in each direction.

It is read from the second moments Σ |t|² d dᵀ of the hoppings t over their distances d. They do not depend on the basis
of the lattice, and every symmetry keeps them. Their inverse is a metric in which the hoppings are isotropic.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from ..arrays import Array
from .bands import TightBinding
from .cells import Basis, invert, reduce_basis
from .interaction import Interaction

LAST_DIGIT = 1e-5
"""The six decimals of a file leave less than this share of the bandwidth, as a hopping or as a broken symmetry."""
_BOND_WEIGHT = 1 / 16
"""A bond counts as a hopping of a quarter of the strongest. Its own size says nothing of how far its effect goes."""
_FLAT = 1e-12
"""A direction without any hopping gets this share of the moments, which makes it a million times longer."""
_LONGEST = 2.0
"""In `tame`, no direction is longer than this many times the one before it."""


@dataclass(frozen=True, eq=False)
class Reach:
    """``cell`` holds the shortest lattice vectors as rows. All other fields are in units of those."""

    cell: Array
    hoppings: Array
    """These are the hoppings' moments, which are exactly zero along an axis with no hopping."""
    spread: Array
    """These are the moments of the hoppings and the bonds together."""
    bonds: Array
    """These are the distances that the bonds span, as rows."""
    centres: Array
    """These positions of the spatial orbitals make the hoppings shortest. They have the symmetry of the true ones."""

    @classmethod
    def of(cls, bands: TightBinding, interaction: Interaction, one_atom: float) -> "Reach":
        """Orbitals that lie closer than ``one_atom`` times the shortest lattice vector are taken to share an atom."""
        spins = 2 if interaction.sites.spinors else 1
        cells, hoppings = _squares(bands, spins, LAST_DIGIT * bands.width)
        bonds = np.zeros_like(hoppings)
        if interaction.bonds:
            bond_cells, present = _squares(interaction.bonds, spins, 0)
            strongest = hoppings[cells.any(axis=1)].max(initial=0) or 1
            cells, bonds = np.vstack([cells, bond_cells]), np.vstack([bonds, _BOND_WEIGHT * strongest * (present > 0)])
            hoppings = np.vstack([hoppings, 0 * present])
        numbers, weights = interaction.sites.numbers[::spins], hoppings + bonds
        together = (numbers[:, None] == numbers) & (numbers >= 0)
        # Orbitals outside the sites are placed one by one, and once more after those of one atom have been joined.
        for _ in range(2):
            centres = _centres(cells, weights, scipy.sparse.csgraph.connected_components(together)[1])
            distances = cells[:, None, None] + centres - centres[:, None]
            cell = _shortest_cell(distances, weights)
            distances, centres = distances @ invert(cell), centres @ invert(cell)
            spread = moments(distances, weights)
            vectors = isotropic_vectors(tame(spread))
            apart = np.linalg.norm((centres - centres[:, None]) @ vectors, axis=2)
            together |= apart < one_atom * np.linalg.norm(vectors[spread.diagonal() > 0], axis=1).min(initial=np.inf)
        return cls(cell, moments(distances, hoppings), spread, distances[bonds > 0], centres)

    def in_basis(self, basis: Basis) -> "Reach":
        return replace(self, cell=self.cell @ invert(basis))

    @cached_property
    def vectors(self) -> Array:
        """These Cartesian rows are the crystal's lattice vectors, with lengths that grow as the hopping falls."""
        return invert(self.cell) @ isotropic_vectors(self.spread, _FLAT)


def moments(distances: Array, weights: Array) -> Array:
    """Return Σ weight d dᵀ, made exactly zero along an axis on which only rounding is left."""
    distances = distances.reshape(-1, 3)
    spread = (distances.T * weights.ravel()) @ distances
    spanned = spread.diagonal() > 1e-20 * spread.trace()
    return spread * np.outer(spanned, spanned)


def isotropic_vectors(spread: Array, flat: float = 1.0) -> Array:
    """Return lattice vectors in which ``spread`` is isotropic, with a₁ along x and a₂ in the plane of x and y.

    An axis without hopping is given the share ``flat`` of the moments.
    """
    floor = np.diag(np.where(spread.diagonal(), _FLAT, flat))
    return np.linalg.cholesky(np.linalg.inv(spread / (spread.trace() or 1) + floor))


def tame(spread: Array) -> Array:
    """Return moments of the same symmetry, in which weak directions are not far longer than strong ones.

    In the true metric of a layered crystal, a shear of the layers would pass for a rotation. The basis must be reduced.
    """
    order = np.flatnonzero(spread.diagonal())
    metric = np.linalg.inv(spread[np.ix_(order, order)])
    rising = np.argsort(metric.diagonal(), kind="stable")
    vectors, order = np.linalg.cholesky(metric[np.ix_(rising, rising)]), order[rising]
    for axis in range(1, len(order)):
        vectors[:, axis:] *= min(1, _LONGEST * vectors[axis - 1, axis - 1] / vectors[axis, axis])
    tamed = np.zeros((3, 3))
    tamed[np.ix_(order, order)] = np.linalg.inv(vectors @ vectors.T)
    return tamed


def _squares(bands: TightBinding, spins: int, smallest: float) -> tuple[Array, Array]:
    """Return the cells and |H_ab(R)|² between spatial orbitals, without the elements up to ``smallest``."""
    size = bands.orbitals // spins
    squares = (np.abs(bands.matrices) ** 2).reshape(-1, size, spins, size, spins).sum(axis=(2, 4)) / spins
    return np.pad(bands.cells, ((0, 0), (0, 3 - bands.dimension))), squares * (squares > smallest**2)


def _centres(cells: Array, squares: Array, atom: Array) -> Array:
    """Return the positions, one for all orbitals of each ``atom``, that make Σ |t|² d² least in any metric."""
    members = 1.0 * (atom[:, None] == np.arange(atom.max() + 1))
    squares = members.T @ squares @ members
    links = squares.sum(axis=0)
    np.fill_diagonal(links, 0)
    pull = squares.sum(axis=2).T @ cells
    return members @ np.linalg.lstsq(np.diag(links.sum(axis=1)) - links, pull, rcond=1e-12)[0]


def _shortest_cell(distances: Array, weights: Array) -> Array:
    """Return the reduced basis. Along a direction without hopping it has one of the file's own vectors, if one fits."""
    cell = reduce_basis(isotropic_vectors(moments(distances, weights), _FLAT))
    for axis in np.flatnonzero(moments(distances @ invert(cell), weights).diagonal() == 0):
        fitting = np.flatnonzero(np.abs(invert(cell)[:, axis]) == 1)
        if len(fitting):
            cell[axis] = np.eye(3, dtype=int)[axis if axis in fitting else fitting[-1]]
    return cell

"""At short distances a gap is the same on every mesh. That carries it from one mesh to another, and shows its name."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .cells import reduce_basis
from .pairs import Pairs
from .sectors import GapSector
from .zone import Zone

_MANY, _FEW = 8000, 1000
"""A sketch, or a rough one, holds so many Δ_ab(R) at each frequency. Every step of a checkpoint keeps them."""
_FEWEST_CELLS = 30
"""With fewer cells than this, a sketch would lack the nearest harmonics."""
_INSIDE = 0.99
"""A shell of cells at the very radius is left out as a whole, though rounding parts their lengths."""


def inner_cells(zone: Zone, vectors: Array, most: int) -> Array:
    """Return up to ``most`` cells in the largest sphere that the torus holds, given the lattice's ``vectors``."""
    dimension = len(zone.shape)
    vectors = vectors[:dimension]
    periods = reduce_basis(np.array(zone.shape)[:, None] * vectors) * zone.shape
    radius, cell = np.linalg.norm(periods @ vectors, axis=1).min() / 2, reduce_basis(vectors)
    reach = np.floor(radius * np.linalg.norm(np.linalg.pinv(cell @ vectors), axis=0)).astype(int)
    cells = (np.indices(2 * reach + 1).reshape(dimension, -1).T - reach) @ cell
    lengths = np.linalg.norm(cells @ vectors, axis=1)
    if len(lengths) > most:
        radius = min(radius, np.partition(lengths, most)[most])
    return cells[lengths < _INSIDE * radius]


def at_cells(sector: GapSector, values: Array, cells: Array) -> Array:
    """Return Δ_ab(R) with the axes (cells, ab, columns), from the rows of a sector. It is collective."""
    transform = sector.transform
    over_positions = transform.to_positions(np.ascontiguousarray(values, complex))
    return transform.positions.gather_at(cells.T)(over_positions).reshape(len(cells), -1, values.shape[1])


@dataclass(frozen=True, eq=False)
class ShortRange:
    """This is the `Portable` of a sector's kernel. A sketch holds Δ_ab(R, iω) on some cells, whole on every rank."""

    sector: GapSector
    pairs: Pairs
    omega: Array

    def sketch(self, values: Array, rough: bool) -> tuple[Array, ...]:
        zone = self.sector.zone
        gap = self.pairs.gap(values.reshape(self.pairs.weight.shape), slice(None)).reshape(-1, len(self.omega))
        vectors = zone.superlattices.reach.vectors if zone.superlattices else zone.symmetry.vectors
        cells = inner_cells(
            zone, vectors, max((_FEW if rough else _MANY) // len(zone.sites.orbitals) ** 2, _FEWEST_CELLS)
        )
        gap = at_cells(self.sector, gap, cells)
        return cells, self.omega, (gap / (np.abs(gap).max() or 1)).astype(np.complex64)

    def restore(self, sketch: tuple[Array, ...]) -> Array:
        (cells, omega, gap), zone, transform = sketch, self.sector.zone, self.sector.transform
        places, components = transform.positions.rows()
        index = np.full(zone.shape, -1, np.int32)
        # On a smaller torus several cells fall together, and the one that is written last is the largest.
        order = np.argsort(np.abs(gap).max(axis=(1, 2)))
        index[tuple((cells[order] % zone.shape).T)] = order
        found = index[tuple(transform.positions.points[:, places])]
        weights = np.array([np.interp(np.log(self.omega), np.log(omega), unit) for unit in np.eye(len(omega))])
        over_positions = np.zeros((len(found), len(self.omega)), complex)
        over_positions[found >= 0] = gap[found[found >= 0], components[found >= 0]] @ weights
        values, size = transform.to_momenta(over_positions), len(zone.sites.orbitals)
        if not zone.scalar:
            transform.momenta.project(values)
        unknown = self.pairs.unknown(values.reshape(-1, size, size, len(self.omega)), slice(None))
        return unknown.reshape(-1, len(self.omega))

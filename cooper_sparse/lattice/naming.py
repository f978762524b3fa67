"""A gap is named in the crystal's own group and axes, from its overlaps with its images under that group."""

from typing import Any

import numpy as np

from ..arrays import Array
from .cells import Basis, invert
from .crystal import Crystal
from .description import LowestGap
from .point_group import Irrep
from .sectors import GapSector
from .short_range import at_cells, inner_cells
from .symmetry import Symmetry

_SEEDS = 24
"""The orbits of so many momenta stand for the zone. On any union of orbits a pure irrep shows exactly."""
_PURE = 0.8
"""A gap is named after an irrep that makes up more than this share of it."""
_MOST_CELLS = 400
"""On a mesh that breaks the group, a gap is read from at most so many cells."""
_HELD = 0.5
"""Those cells speak for the gap only if they hold more than this share of Σ |Δ(r)|²."""


def irrep_shares(gap: LowestGap, crystal: Crystal) -> dict[str, float]:
    """Return the share of each irrep of the crystal in a gap, or nothing if the mesh cannot tell. It is collective."""
    return _shares(gap, crystal, crystal.apparent_symmetry)


def irrep_name(gap: LowestGap, crystal: Crystal) -> str | None:
    """Return the name of the gap's irrep, or None for a mixture."""
    return _pure(irrep_shares(gap, crystal))


def describe_symmetry(gap: LowestGap, crystal: Crystal, known: str | None, basis: Basis) -> dict[str, Any]:
    """Return what a result says of the gap's symmetry, whose irrep may be ``known``. ``crystal`` is in ``basis``.

    A gap that has no name in the crystal's group may have one in the subgroup that the mesh leaves. In the axes of a
    subgroup a label such as d_xz would mislead, so there is none then.
    """
    shape, symmetry = gap.sector.zone.shape, crystal.apparent_symmetry
    name, largest = known or irrep_name(gap, crystal), symmetry.point_group
    if (
        name is None
        and (left := symmetry.on_mesh(shape)) is not symmetry
        and (name := _pure(_shares(gap, crystal, left)))
    ):
        symmetry = left
    if crystal.energy_symmetry and crystal.energy_symmetry.point_group.rotation_count > largest.rotation_count:
        largest = crystal.energy_symmetry.point_group
    group, axes = symmetry.point_group, _axes(symmetry, basis)
    found = crystal.named(group, group.irreps[name] if name else None, shape)
    if largest is not group:
        found |= {"degeneracy": None, "label": None, "subgroup_of": largest.name}
    elif found["label"] and group.rotation_count == 2 and axes["z"] != [0, 0, 1]:
        # A single twofold axis is z, wherever it lies, and no reader would guess that.
        found["label"] += f" with z along {axes['z']}"
    return {"symmetry": found, "symmetry_axes": axes}


def irreps_of_crystal(crystal: Crystal) -> list[str]:
    """Return the irreps that a gap can have. Those are left out that only a direction without hopping tells apart."""
    symmetry = crystal.apparent_symmetry
    spanned = crystal.spanned
    return _irreps_fixed_by(np.isclose(spanned @ symmetry.rotations.swapaxes(1, 2), spanned).all(axis=(1, 2)), crystal)


def irreps_of_sector(sector: GapSector, crystal: Crystal) -> list[str]:
    """Return the irreps of the crystal that have states in a sector, on its mesh."""
    zone, symmetry = sector.zone, crystal.apparent_symmetry
    dimension, sides = len(zone.shape), np.array(zone.shape)[:, None]
    moves = (symmetry.rotations[:, :dimension, :dimension] - np.eye(dimension, dtype=int)) % sides
    kept = (symmetry.rotations[:, None] == symmetry.on_mesh(zone.shape).rotations).all(axis=(2, 3)).any(axis=1)
    on_mesh = _irreps_fixed_by(kept & ~moves.any(axis=(1, 2)), crystal)
    places = (symmetry.rotations[:, None] == zone.symmetry.rotations).all(axis=(2, 3)).argmax(axis=0)
    irreps = symmetry.point_group.irreps
    return [
        name
        for name in irreps_of_crystal(crystal)
        if name in on_mesh and irreps[name].characters[places] @ sector.signs > 0
    ]


def _irreps_fixed_by(idle: Array, crystal: Crystal) -> list[str]:
    """Return the irreps that occur where the elements ``idle`` move no momentum, and so act on the orbitals alone."""
    symmetry, orbitals = crystal.apparent_symmetry, crystal.sites.orbitals
    irreps = symmetry.point_group.irreps
    shifts = symmetry.shifts[idle][:, orbitals]
    if (shifts != shifts[:, :1]).any():
        return list(irreps)
    on_pairs = symmetry.matrices[idle][:, orbitals, orbitals].sum(axis=1) ** 2
    return [name for name, irrep in irreps.items() if (irrep.characters[idle] @ on_pairs).real > 0.5]


def _pure(shares: dict[str, float]) -> str | None:
    return next((name for name, share in shares.items() if share > _PURE), None)


def _shares(gap: LowestGap, crystal: Crystal, symmetry: Symmetry) -> dict[str, float]:
    """Return (d / |G|) Σ_g χ(g) ⟨Δ|g Δ⟩ / ⟨Δ|Δ⟩ for each irrep, where (g Δ)(g k) = U(g k) Δ(k) U(−g k)ᵀ."""
    zone, group = gap.sector.zone, symmetry.point_group
    dimension, orbitals = len(zone.shape), zone.sites.orbitals
    on_mesh, generator = symmetry.on_mesh(zone.shape) is symmetry, np.random.default_rng(0)
    seeds = generator.random((_SEEDS, dimension))
    k = (np.floor(seeds * zone.shape) / zone.shape if on_mesh else seeds) @ invert(symmetry.rotations)[
        :, :dimension, :dimension
    ]
    if on_mesh:
        values = gap.sector.wedge.gather_at(zone.points_of(k.reshape(-1, dimension)))(gap.values.ravel())
    else:
        values = _from_short_range(gap, crystal, k.reshape(-1, dimension))
    values = values.reshape(group.size, _SEEDS, len(orbitals), len(orbitals))
    if not values.any():
        return {}
    overlaps = np.empty(group.size)
    for element, images in enumerate(group.products):
        matrix = symmetry.matrices[element][np.ix_(orbitals, orbitals)]
        waves = np.exp(-2j * np.pi * k[images] @ symmetry.shifts[element, orbitals, :dimension].T)
        moved = matrix @ (waves[..., :, None] * values * waves[..., None, :].conj()) @ matrix.T
        overlaps[element] = np.vdot(moved, values[images]).real
    return {name: _share(irrep, overlaps / overlaps[0]) for name, irrep in group.irreps.items()}


def _share(irrep: Irrep, overlaps: Array) -> float:
    return float(irrep.degeneracy * (irrep.characters @ overlaps) / (irrep.characters @ irrep.characters))


def _from_short_range(gap: LowestGap, crystal: Crystal, k: Array) -> Array:
    """Return Δ_ab at any momenta from the bonds within a sphere, or zero if those hold too little of the gap."""
    zone, wedge, fit = gap.sector.zone, gap.sector.wedge, crystal.superlattices
    vectors = fit.reach.vectors if fit else crystal.apparent_symmetry.point_group.vectors
    cells = inner_cells(zone, vectors, _MOST_CELLS)
    values = at_cells(gap.sector, gap.values.reshape(-1, 1), cells)[..., 0]
    total = wedge.ranks.sum(float(wedge.multiplicity @ (np.abs(gap.values) ** 2).sum(axis=(1, 2)))) / zone.count
    is_held = np.sum(np.abs(values) ** 2) > _HELD * total
    return np.exp(2j * np.pi * k @ cells.T) @ values * is_held


def _axes(symmetry: Symmetry, basis: Basis) -> dict[str, list[int]]:
    """Return those of the axes x, y and z that the group singles out, as directions of the file's lattice."""
    group, axes = symmetry.point_group, {}
    for name, axis in zip("xyz", np.eye(3), strict=True):
        if (direction := group.lattice_direction(axis)) is not None:
            direction = direction if basis is None else direction @ np.array(basis)
            axes[name] = (direction * np.sign(direction[direction != 0][0])).tolist()
    return axes

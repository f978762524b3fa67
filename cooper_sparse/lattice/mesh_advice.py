"""These warnings say where a mesh that the user gave does not fit the crystal, and which one would."""

import math
from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..caveats import Caveat
from .bands import SURVEY_SIDE, TightBinding
from .cells import Basis
from .crystal import Crystal
from .superlattices import Shape, Superlattices
from .zone import Zone

_WASTEFUL = 3
"""A mesh wastes its points if it has this many times those of one that fits."""
_CHEAP = 1000
"""A mesh of fewer points costs too little for waste to be worth a warning."""


def about_single_layers(
    crystal: Crystal, zone: Zone, bonds: TightBinding | None, window: float | None, accuracy: float
) -> Iterator[str]:
    """Warn of each direction in which the mesh has one point, though electrons or bonds reach along it.

    On a finite mesh the bands may change by ``window`` there. On the infinite lattice, where that is None, they may
    change by as much as leaves λ its relative ``accuracy``.
    """
    bands, fit = crystal.bands, crystal.superlattices
    assert isinstance(bands, TightBinding)
    assert fit
    for vector in zone.steps[~(zone.steps % zone.shape).any(axis=1)] // zone.shape:
        where = f"axis {np.flatnonzero(vector)[0] + 1}" if np.abs(vector).sum() == 1 else f"k = {vector.tolist()}"
        if bonds and (bonds.cells[bonds.matrices.any(axis=(1, 2))] @ vector).any():
            yield (
                f"bonds reach along {where}, on which the mesh has one point, so V is taken at q = 0 there, and charge "
                "order can be missed; refine mesh.k"
            )
        if window is not None and _dispersion(bands, vector) > window:
            yield f"the bands change by more than πT along {where}, on which the mesh has one point; refine mesh.k"
        if window is None and fit.layer_error(zone.shape) > accuracy and (crystal.spanned @ vector).any():
            yield (
                f"the bands change along {where}, on which mesh.k has one point: the vertex is taken as local there, "
                "which the stated error covers only roughly"
            )


def about_fit(crystal: Crystal, zone: Zone, basis: Basis, accuracy: float) -> Iterator[str]:
    """Warn of a finite mesh that breaks the group, or wastes its points. ``crystal`` is written in ``basis``."""
    fit, group = crystal.superlattices, crystal.apparent_symmetry
    assert fit
    better, left = fit.coarse(_side(fit, zone.shape), accuracy, thinned=False), group.on_mesh(zone.shape)
    remedy = f"mesh.k = {list(better)}"
    if not fit.is_current:
        remedy += f" with mesh.basis = {(fit.basis if basis is None else fit.basis @ basis).tolist()}"
    remedy = f"set {remedy}, or mesh.lattice = 'infinite' without mesh.k"
    if len(left) < len(group):
        yield Caveat(
            "mesh breaks the group",
            f"the mesh {list(zone.shape)} keeps only {left.point_group.name} of the crystal's "
            f"{group.point_group.name}, which mixes irreps and parts degenerate states; {remedy}",
        )
    elif zone.count >= max(_CHEAP, _WASTEFUL * math.prod(better)):
        yield Caveat(
            "wasteful mesh",
            f"the mesh {list(zone.shape)} spends most of its points along a direction in which the bands are nearly "
            f"flat; for the same resolution {remedy}",
        )


def _side(fit: Superlattices, shape: Shape) -> int:
    """Return how many of the shortest lattice vectors it takes to get round the torus of a mesh."""
    lengths = np.linalg.norm(fit.reach.cell @ fit.reach.vectors, axis=1)
    shortest = fit.reach.cell[np.isclose(lengths, lengths.min(), rtol=0.1)]
    return int(min(np.lcm.reduce(shape // np.gcd(shortest, shape), axis=1).max(), max(shape)))


def _dispersion(bands: TightBinding, vector: Array) -> float:
    """Return the most that a band changes along a reciprocal lattice vector."""
    energies = bands.survey.reshape(*[SURVEY_SIDE] * 3, -1)
    return float(np.ptp([np.roll(energies, step * vector, (0, 1, 2)) for step in range(SURVEY_SIDE)], axis=0).max())

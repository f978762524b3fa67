"""These functions choose the meshes on which the infinite lattice is solved, and those on which it is integrated."""

import math
from functools import lru_cache

import numpy as np
import scipy

from ...arrays import Array
from ...errors import InputError
from ..bands import SURVEY_SIDE, Bands, mesh_momenta
from ..superlattices import Shape, Superlattices
from ..zone import Zone

DEFAULT_K_ACCURACY = 3e-3
"""This is the default of mesh.k_accuracy."""
_SIDES = (8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512)
_MOST_MOMENTA = 512**2
_MOST_ELEMENTS = 2.7e6
"""The vertex has at most this many numbers at one time, on the largest mesh."""
_FEWEST_MESHES = 4
_SMALLEST_SIDE = 8
_AVERAGING = 1 / 4
"""The fine side falls as this power of the number of planes, which joins the rule for a plane to that for a solid."""
_FLAT = 1e-5
"""Bands that change along an axis by less than this share do so only through the last digit of a file."""


@lru_cache(maxsize=4)
def proportions(bands: Bands) -> Array:
    """Return how many momenta each axis needs against the one along which the bands are steepest: 1, ½, ¼, ⅛ or 0."""
    shape = (SURVEY_SIDE,) * bands.dimension
    # Off the planes of symmetry, on which a band may be flat by accident.
    energies = bands.diagonalise(mesh_momenta(shape) + 0.5 / SURVEY_SIDE)[0].reshape(*shape, -1)
    speeds = np.array([np.linalg.norm(np.roll(energies, 1, axis) - energies) for axis in range(bands.dimension)])
    if speeds.max() <= 1e-12 * np.linalg.norm(energies):
        return np.ones(bands.dimension)
    ratios = speeds / speeds.max()
    return np.select([ratios > 0.55, ratios > 0.27, ratios > 0.13, ratios > _FLAT], [1, 1 / 2, 1 / 4, 1 / 8], 0.0)


def ladder(
    bands: Bands,
    elements: int,
    given: Shape | None,
    every_axis: bool = False,
    fit: Superlattices | None = None,
    accuracy: float = 0.0,
) -> list[Shape]:
    """Return the coarse meshes, from the smallest on. A ``given`` one is the last, and those before it show its error.

    The vertex has ``elements`` numbers for each momentum. Without superlattices that ``fit``, it is taken to vary only
    along the axes that the bands do, unless ``every_axis`` is set.
    The relative ``accuracy`` of λ says how thick they must be.
    """
    if given:
        return _up_to(given, fit if fit and fit.is_current else None)
    if fit:
        meshes = [fit.coarse(side, accuracy) for side in _SIDES if side >= (8 if fit.is_solid else 16)]
    else:
        shares = np.ones(bands.dimension) if every_axis else proportions(bands)
        meshes = [_scale(shares, side) for side in _SIDES if side >= (8 if _is_solid(shares) else 16)]
    most = min(_MOST_MOMENTA, _MOST_ELEMENTS / elements)
    return meshes[: max(_FEWEST_MESHES, sum(math.prod(shape) <= most for shape in meshes))]


def _up_to(given: Shape, fit: Superlattices | None) -> list[Shape]:
    if max(given) < _SMALLEST_SIDE:
        raise InputError(
            f"mesh.k = {list(given)} is too coarse to show its own error on the infinite lattice; "
            f"give at least {_SMALLEST_SIDE} momenta a side, or leave mesh.k out"
        )
    coarser = []
    for factor in (3 / 8, 1 / 2, 3 / 4):
        shape = tuple(map(min, _scale(np.array(given) * (np.array(given) > 1), factor), given))
        coarser.append((fit.near(shape, given) if fit else None) or shape)
    return list(dict.fromkeys([*coarser, given]))


def fine_mesh(bands: Bands, zone: Zone) -> Shape:
    """Return the mesh of the integrals, which keeps the zone's group.

    It grows with the zone's own mesh, so that a ladder shows its error too, but more slowly at first.
    """
    coarse, fit = zone.shape, zone.superlattices
    if fit and fit.is_current:
        side = np.divide(coarse, fit.repeats)[fit.shares == 1].max(initial=1)
        solid, planar = _fine_side(bands, side, True), _fine_side(bands, side, False)
        # The more planes of momenta there are, the more their errors average away.
        planes = 1 + planar * fit.shares.min() * fit.repeats.prod()
        longest = solid if fit.is_solid else max(solid, planar / planes**_AVERAGING)
        if shape := fit.fine(coarse, longest, zone.symmetry.rotations):
            return shape
    side, shares = max(coarse), proportions(bands)
    longest = _fine_side(bands, side, _is_solid(shares))
    sides = [max(longest * share, longest * own / side * (own > 1)) for own, share in zip(coarse, shares, strict=True)]
    shape = tuple(_fast(length) if length else 1 for length in sides)
    if len(zone.symmetry.on_mesh(shape)) == len(zone.symmetry):
        return shape
    # Any multiple of the coarse mesh keeps its group, and so does a cube.
    multiple = tuple(own * _fast(max(np.divide(shape, coarse))) for own in coarse)
    return min(multiple, (max(shape),) * len(shape), key=math.prod)


def _fine_side(bands: Bands, side: float, solid: bool) -> float:
    if solid:
        return max(2 * side, (20 if bands.orbitals == 1 else 13) * math.sqrt(side))
    return max(2.5 * side, 32 * math.sqrt(side))


def _is_solid(shares: Array) -> bool:
    return np.count_nonzero(shares > 1 / 2) == 3


def _fast(length: float) -> int:
    return 2 * scipy.fft.next_fast_len(math.ceil(length / 2), real=True)


def _scale(sides: Array, factor: float) -> Shape:
    """Return even numbers, which hold the zone's corners. An axis without length has one point."""
    return tuple(2 * math.ceil(side * factor / 2) if side else 1 for side in sides)

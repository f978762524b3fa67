"""A mesh of momenta makes real space a torus. These functions measure on it, however skew the mesh's own axes are."""

import itertools

import numpy as np
import scipy

from ...arrays import Array
from ..cells import invert
from ..zone import Zone

_TIED = 1e-9
"""Images whose squared lengths differ by less than this, in periods, lie on a face of the Wigner–Seitz cell."""
_LARGEST_BOX = 27
"""A mesh is unfolded along its shortest steps if that takes no more than this many copies of it."""


def nearest_images(zone: Zone, positions: Array) -> tuple[Array, Array]:
    """Find all translations of the torus that make ``positions`` shortest, in a metric that the group keeps.

    Return the index of the position that each belongs to, and the translations, in cells, as rows.
    """
    periods, rotations = zone.periods * zone.shape, _rotations_of_periods(zone)
    metric = np.mean(rotations.swapaxes(1, 2) @ rotations, axis=0)
    turns = positions @ np.linalg.inv(periods)
    whole, shifts = np.rint(turns), _neighbours(len(periods))
    gains = 2 * (turns - whole) @ (metric @ shifts.T) + (shifts @ metric * shifts).sum(axis=1)
    index, shift = np.nonzero(gains <= gains.min(axis=1, keepdims=True) + _TIED)
    return index, (shifts[shift] - whole[index].astype(int)) @ periods


def stencil(zone: Zone) -> tuple[Array, Array]:
    """Return the steps to a momentum's neighbours on the mesh, closed under the group and the sign, and their weights.

    With them Σ weight × [ξ(k + step) − ξ(k)]² is the square of what the state that comes round the torus first changes
    by in one step.
    """
    active = (zone.steps % zone.shape).any(axis=1)
    steps = _rotations_of_periods(zone)[:, active].reshape(-1, len(active)) * active
    steps, counts = np.unique(np.vstack([steps, -steps]), axis=0, return_counts=True)
    windings = _neighbours(len(active))
    windings = windings[windings[:, active].any(axis=1)]
    return steps @ zone.steps, counts / ((windings @ steps.T) ** 2 @ counts).min()


def interpolate(values: Array, periods: Array, k: Array, order: int = 5) -> Array:
    """Return ``values`` of shape (…, *mesh) at the momenta ``k``, as (momenta, …), by periodic splines.

    The splines run along the mesh's shortest steps, which follow from its `Zone.periods`.
    """
    shape = values.shape[-len(periods) :]
    steps = invert(periods).T
    box = np.lcm.reduce(shape // np.gcd(steps, shape), axis=1)
    if np.prod(box, dtype=float) > _LARGEST_BOX * np.prod(shape):
        periods, steps, box = np.eye(len(shape)), np.eye(len(shape), dtype=int), np.array(shape)
    points = tuple(np.moveaxis(np.moveaxis(np.indices(box), 0, -1) @ steps % shape, -1, 0))
    places = periods @ (k * shape).T
    columns = [
        scipy.ndimage.map_coordinates(mesh[points], places, order=order, mode="grid-wrap")
        for mesh in values.reshape(-1, *shape)
    ]
    return np.transpose(columns).reshape(len(k), *values.shape[: -len(shape)])


def _rotations_of_periods(zone: Zone) -> Array:
    """Return the zone's rotations in units of its shortest periods, where they are small whole numbers."""
    periods, dimension = (zone.periods * zone.shape).T, len(zone.shape)
    return np.rint(np.linalg.solve(periods, zone.symmetry.rotations[:, :dimension, :dimension] @ periods)).astype(int)


def _neighbours(dimension: int) -> Array:
    return np.array(list(itertools.product((-1, 0, 1), repeat=dimension)))

"""Gap functions are normalised, carried from one temperature's grid to another's, and extrapolated to Tc."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy

from ..arrays import Array
from ..kernel import Points
from ..parallel import ALONE, Ranks


@dataclass(frozen=True, kw_only=True, eq=False)
class Gap:
    """Δ is an array (rows, frequencies), equal to 1 where it is largest near the Fermi surface at ω = πT.

    Under MPI each rank holds its own rows.
    """

    values: Array
    points: Points
    ranks: Ranks = field(default=ALONE, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        """Leave the communicator out of a pickle. One rank alone cannot gather the rows of the others."""
        if self.ranks.size > 1:
            warnings.warn("a pickled gap holds only this rank's rows; save_result writes all of them", stacklevel=2)
        return vars(self) | {"ranks": ALONE}

    @property
    def omega(self) -> Array:
        """Return the frequency of each value."""
        return np.broadcast_to(self.points.omega, self.values.shape)

    @property
    def xi(self) -> Array:
        """Return the distance of each value from the Fermi energy."""
        return np.broadcast_to(self.points.xi, self.values.shape)


def normalise(values: Array, points: Points, ranks: Ranks) -> Gap:
    """Scale ``values`` in place to 1 where |Δ| / √(ξ² + ω²) peaks at ω = πT."""
    peak = (0.0, 1.0)
    if values.size:
        column = [np.abs(points.omega[0]).argmin()]
        lowest = values[:, column]
        strength = np.abs(lowest) / np.hypot(points.xi, points.omega[:, column])
        peak = (float(strength.max()), float(lowest.flat[strength.argmax()]))
    values /= ranks.max(peak)[1] or 1
    return Gap(values=values, points=points, ranks=ranks)


def resample(gap: Gap, points: Points, shape: tuple[int, ...], cuts: Sequence[float] | None = None) -> Array | None:
    """Return the gap at ``points``, constant beyond its own frequencies; or on all ranks None, if the grids differ.

    Given the ``cuts`` at which it may jump, it is interpolated by splines in ln ω. A first guess needs only lines.
    """
    old, new = gap.points.omega, points.omega
    # A gap from a checkpoint may be divided among the ranks in another way.
    rows = gap.ranks.redivide(gap.values, shape[0])
    if gap.ranks.max(rows is None or len(old) > 1 or len(new) > 1) or rows is None:
        return None
    if np.array_equal(old, new) or old.size == 1:
        return np.broadcast_to(rows, shape)
    # This is logarithmic also where both signs of the frequency are kept.
    scale = np.abs(new).min()
    old, new = np.arcsinh(old[0] / scale), np.arcsinh(new[0] / scale)
    position = np.interp(new, old, np.arange(old.size))
    below = np.minimum(position.astype(int), old.size - 2)
    values = rows[:, below] * (below + 1 - position)
    values += rows[:, below + 1] * (position - below)
    if cuts is not None:
        old_piece, new_piece = (np.searchsorted(np.arcsinh(np.sort(cuts) / scale), side) for side in (old, new))
        for piece in np.intersect1d(old_piece, new_piece):
            known, wanted = old_piece == piece, new_piece == piece
            if known.sum() == 1:
                values[:, wanted] = rows[:, known]
                continue
            curve = scipy.interpolate.PchipInterpolator(old[known], rows[:, known], axis=1)
            values[:, wanted] = curve(np.clip(new[wanted], old[known][0], old[known][-1]))
    return values


def overlap(first: Gap, second: Gap) -> float | None:
    """Return |cos| of the angle between two gaps near the Fermi surface, or None if their grids cannot be matched."""
    if (values := resample(second, first.points, first.values.shape)) is None:
        return None
    nearness, ranks = _nearness(first), first.ranks
    left, right = nearness * first.values, nearness * values
    return abs(ranks.dot(left, right)) / (ranks.norm(left) * ranks.norm(right) or 1)


def _nearness(gap: Gap) -> Array:
    radius = np.hypot(gap.points.xi, gap.points.omega)
    return gap.ranks.min(radius.min(initial=np.inf)) / radius


def extrapolate_gap(gaps: Sequence[Gap], distances: Sequence[float], cuts: Sequence[float]) -> tuple[Gap, float] | None:
    """Return the line through ``gaps`` against ``distances`` at distance zero, on the first grid, and its error.

    The error is twice the largest difference from the parabola through them, relative to the gap's largest value.
    """
    first, ranks = gaps[0], gaps[0].ranks
    # Each gap is scaled to the same overlap with the first near the Fermi surface, since their peaks may differ.
    reference = first.values * _nearness(first) ** 2
    offsets = np.array(distances) - np.mean(distances)
    scale = np.ptp(offsets) or 1
    target = [-np.mean(distances) / scale]
    factors = [np.vander(target, size)[0] @ np.linalg.pinv(np.vander(offsets / scale, size)) for size in (2, 3)]
    line, bend = np.zeros_like(first.values), np.zeros_like(first.values)
    for gap, in_line, in_parabola in zip(gaps, *factors, strict=True):
        values = resample(gap, first.points, line.shape, cuts)
        if values is None or not (share := ranks.dot(reference, values)):
            return None
        line += values * (in_line / share)
        bend += values * ((in_parabola - in_line) / share)
    # Within a frequency of a cut, or beyond the last, the warmer grids have no point to interpolate from.
    margin = 4 * max(np.abs(gap.points.omega).min() for gap in gaps)
    for cut in cuts:
        bend *= np.abs(np.abs(first.points.omega) - cut) > min(margin, cut / 2)
    largest, difference = (ranks.max(float(np.abs(part).max(initial=0))) for part in (line, bend))
    return normalise(line, first.points, ranks), 2 * difference / largest

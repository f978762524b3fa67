"""A quantity tends to a limit over ever finer meshes of the infinite lattice.

A smooth vertex converges exponentially in the side n. As T → 0 the vertex gets a kink at 2k_F and the error falls as
1/n; near a van Hove point, nesting or a small pocket it falls more slowly still, or swings. So the rate is read from
the values, and trusted only as far as successive estimates agree.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Array

_SLOWEST = 0.85
"""At most this share of an error is taken to outlast a doubling of n."""
_DRIFTS = (1.5, 1.0)
_UNCONFIRMED = (3.0, 1.0, 0.25)
_SWINGS = 2
"""The error holds these multiples: of the limit's drift from the two estimates before; of the last doubling's change,
by the number of estimates that there are; and of any swing. benchmarks/mesh_calibration.py tests them."""
_STEADY_DRIFTS = (1.5, 0.5)
_STEADY_UNCONFIRMED = (0.65, 0.45)
_STEADY_SLOWER = 0.6
"""Values that have moved one way over four meshes need only these multiples. The last is that of what a slower rate
would leave, up to the last doubling's change: a junk value on the coarsest mesh can feign any rate."""
_BEYOND_LINEAR = 1.15
"""Four meshes can feign a fast rate too. So their error reaches this many times as far as an error in 1/n goes."""
_FAR = 0.03
"""From this relative error on, a plateau can mislead, as where the leading harmonic changes from mesh to mesh."""


@dataclass(frozen=True)
class Limit:
    value: float
    error: float
    weight: float = 0.0
    """The value is the last one, plus this times the change from the last but two."""
    slow: bool = False
    """The values swing, or settle more slowly than as 1/n."""


def find_limit(sides: Sequence[int], values: Sequence[float], scale: float) -> Limit:
    """Extrapolate from meshes of ``sides`` that double about every second time. Fewer than three show no limit.

    An error is large or small against ``scale``.
    """
    if len(values) < 3:
        return Limit(values[-1], math.inf)
    steps, series = 1 / np.array(sides), np.array(values)
    *earlier, last = [_estimate(steps[:count], series[:count]) for count in range(3, len(series) + 1)][-3:]
    change, moves = abs(series[-1] - series[-3]), np.diff(series[-4:])
    drifts = [factor * abs(last.value - other.value) for other, factor in zip(earlier[::-1], _DRIFTS, strict=False)]
    swing = _SWINGS * (np.abs(moves[-2:]).sum() - change)
    error = last.error + max(drifts, default=0) + _UNCONFIRMED[len(earlier)] * change + swing
    slow = bool(last.error + swing > error / 4)
    error *= 1 + min(error / scale / _FAR, 1) / 2
    if earlier and (moves.min() >= 0 or moves.max() <= 0):
        # One rate is applied to the coarser meshes too, so that the drift shows whether it holds.
        limits = (series[2:] + last.weight * (series[2:] - series[:-2]))[::-1]
        drift = sum(factor * abs(limits[0] - other) for other, factor in zip(limits[1:], _STEADY_DRIFTS, strict=False))
        unconfirmed = _STEADY_UNCONFIRMED[len(earlier) - 1]
        if len(earlier) == 1:
            unconfirmed = max(unconfirmed, _BEYOND_LINEAR * steps[-1] / (steps[-3] - steps[-1]) - last.weight)
        error = min(error, drift + unconfirmed * change + _STEADY_SLOWER * min(last.error, change))
    return Limit(last.value, float(error), last.weight, slow)


def _estimate(steps: Array, series: Array) -> Limit:
    """Sum the changes over each further doubling as a geometric series, but no further than an error in 1/n goes."""
    change, linear = series[-1] - series[-3], steps[-1] / (steps[-3] - steps[-1])
    back = min(2, len(series) - 3)
    if back:
        before = series[-1 - back] - series[-3 - back]
        doublings = math.log2(steps[-1 - back] * steps[-3 - back] / (steps[-1] * steps[-3])) / 2
        ratio = (abs(change / before) if before else 1.0) ** (1 / doublings) if change * before >= 0 else 0.0
        ratio = min(ratio, _SLOWEST) ** math.log2(steps[-3] / steps[-1])
        geometric = ratio / (1 - ratio)
        changes = np.diff(series[-3 - back :])
        if changes.min() < 0 < changes.max():
            # Values that swing show no rate, and are given an error for that.
            geometric = min(geometric, linear)
    else:
        geometric = linear / 2
    # Nor further than the very last step suggests, where that was much the shorter.
    suggested = abs(series[-1] - series[-2]) * steps[-1] / (steps[-2] - steps[-1])
    weight = min(geometric, linear, 1.5 * suggested / abs(change) if change else 0.0)
    return Limit(float(series[-1] + weight * change), float((geometric - weight) * abs(change)), float(weight))

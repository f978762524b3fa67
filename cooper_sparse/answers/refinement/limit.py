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


@dataclass(frozen=True)
class Limit:
    value: float
    error: float
    weight: float = 0.0
    """The value is the last one, plus this times the change from the last but two."""
    slow: bool = False
    """The values swing, or settle more slowly than as 1/n."""


def find_limit(sides: Sequence[int], values: Sequence[float]) -> Limit:
    """Extrapolate from meshes of ``sides`` that double about every second time. Fewer than three show no limit."""
    if len(values) < 3:
        return Limit(values[-1], math.inf)
    steps, series = 1 / np.array(sides), np.array(values)
    estimates = [_estimate(steps[:count], series[:count]) for count in range(3, len(series) + 1)][-3:]
    last, change = estimates[-1], abs(series[-1] - series[-3])
    # Without two earlier estimates to confirm it, the rate is a guess.
    drift = max(
        (abs(last.value - other.value) * factor for other, factor in zip(estimates[-2::-1], (1.5, 1), strict=False)),
        default=0,
    )
    unconfirmed = {1: 3.0, 2: 1.0, 3: 0.25}[len(estimates)] * change
    swing = 2 * (np.abs(np.diff(series[-3:])).sum() - change)
    error = last.error + drift + unconfirmed + swing
    return Limit(last.value, float(error), last.weight, slow=bool(last.error + swing > error / 4))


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

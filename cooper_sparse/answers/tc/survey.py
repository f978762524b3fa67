"""The survey looks over all higher temperatures, for λ(T) need not be monotonic. Everything is in u = ln T."""

import math
from dataclasses import dataclass
from itertools import pairwise

from ...errors import EmptyGridError, InputError
from .curve import CLEARLY, Curve
from .cutoff_steps import BESIDE

_MONOTONIC_BELOW = 0.03
"""Below this share of the retardation, cooling only adds weight to a vertex that no longer changes."""
_STRIDE = math.log(4)
"""A Matsubara sum is analytic within π/2 of the real u axis, so it has no feature that is much narrower."""
_FINEST_STRIDE = 0.02
_CURVATURE_MARGIN = 3
"""Between two points, λ may bend this many times as much as it does next to them."""
_NARROW_STEP = 1e-4
"""The jumps between narrower steps are too small to hide a crossing."""


@dataclass(frozen=True)
class Survey:
    unstable: float | None
    """This is the warmest point found with λ ≥ 1."""
    top: float
    """This is the warmest point examined."""


def survey_above(curve: Curve, bottom: float) -> Survey:
    """Stride from ``bottom`` to the model's highest temperature, and look closer wherever a maximum may reach 1.

    On a staircase the points lie at the warm ends of steps: one more frequency can only raise the largest eigenvalue.
    """
    staircases, top = curve.staircases, math.log(curve.scales.hottest)
    if staircases:
        top = min(top, staircases[-1].jump(1) - BESIDE)
    # The first steps are each a feature of their own.
    stops = sorted({top, *(steps.jump(count) - BESIDE for steps in staircases for count in (1, 2))})
    u, floor = bottom, math.log(_MONOTONIC_BELOW * curve.scales.retardation)
    if curve.scales.stride == math.inf and bottom < floor - _STRIDE / 2 and floor < top:
        u = _choose_point(curve, floor, floor - _STRIDE / 2, min(floor + _FINEST_STRIDE, top))
    values: dict[float, float] = {}
    failures: dict[float, InputError] = {}

    def measure(u: float) -> bool:
        try:
            values[u] = curve.leading(u)
        except InputError as error:
            failures[u] = error
        return u in values

    while (measure(u) or not isinstance(failures[u], EmptyGridError)) and u < top:
        # From a small λ, even a growth as 1/T needs a longer way to reach 1.
        stride = min(max(-math.log(max(values.get(u, 1), 1e-300)), _STRIDE), 2 * _STRIDE)
        stop = min(stop for stop in stops if stop > u)
        u = stop if stop - u < 1.25 * stride else _choose_point(curve, u + stride, u + stride / 2, u + 1.25 * stride)
    while not (unstable := [u for u, value in values.items() if value >= 1 and u > bottom]):
        suspects = [_move_to_step_end(curve, *peak) for peak in _find_hidden_peaks(values)]
        if not suspects or not measure(max(suspects)):
            break
    if unseen := sorted(u for u, error in failures.items() if not isinstance(error, EmptyGridError)):
        where = " to ".join(dict.fromkeys(f"{math.exp(u):.3g}" for u in (unseen[0], unseen[-1])))
        curve.run.warn(f"λ could not be examined at T = {where}, where it may exceed 1: {failures[unseen[0]]}")
    return Survey(max(unstable, default=None), max(values, default=bottom))


def _choose_point(curve: Curve, u: float, cold: float, warm: float) -> float:
    """Prefer a known point between ``cold`` and ``warm``, which is free, unless the steps round it may reach 1."""
    for known in sorted((other for other in curve.leaders if cold < other < warm), reverse=True):
        if abs(curve.leading(known) - 1) > CLEARLY * sum(steps.width(known) for steps in curve.staircases):
            return known
    return _move_to_step_end(curve, u, cold, warm)


def _move_to_step_end(curve: Curve, u: float, cold: float, warm: float) -> float:
    """Return the warm end of the widest step near ``u`` that lies between ``cold`` and ``warm``, or else ``u``."""
    for steps in curve.staircases:
        if steps.width(u) < _NARROW_STEP:
            break
        count = steps.count(u)
        ends = [steps.jump(near) - BESIDE for near in (count, count + 1) if near > 0]
        if inside := [end for end in ends if cold + BESIDE < end < warm - BESIDE]:
            return min(inside, key=lambda end: abs(end - u))
    return u


def _find_hidden_peaks(values: dict[float, float]) -> list[tuple[float, float, float]]:
    """Return each place at which the curvature seen nearby could take λ to 1, with the two points that enclose it."""
    nodes = sorted(values)
    intervals = list(pairwise(nodes))
    slopes = [(values[warm] - values[cold]) / (warm - cold) for cold, warm in intervals]
    bends = [(slopes[i] - slopes[i + 1]) / (nodes[i + 2] - nodes[i]) for i in range(len(slopes) - 1)]
    peaks = []
    for index, (cold, warm) in enumerate(intervals):
        bend, length = _CURVATURE_MARGIN * max(bends[max(index - 1, 0) : index + 1], default=0), warm - cold
        if length > 2 * _FINEST_STRIDE and bend * length > abs(slopes[index]):
            offset = (length + slopes[index] / bend) / 2
            if min(values[cold], 1) + bend * offset**2 >= 1:
                peaks.append((cold + min(max(offset, length / 4), 3 * length / 4), cold, warm))
    return peaks

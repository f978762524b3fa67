"""A coarse mesh's Tc is corrected on finer meshes, for a solve or two on each."""

import math
from bisect import bisect
from dataclasses import dataclass

from ...run.run import Run
from ...run.sample import Sample
from ...split import Split
from ..at_one_temperature import compare_channels
from ..findings import Transition

_SLOPE_DOUBT = 0.1
"""dλ / d ln T may differ between meshes by this share."""
_SLOPE_SPAN = 0.005
"""A slope is taken over this change in λ: enough for rounding not to show, and too little for the curvature to."""
_LINEAR_WITHIN = 0.2
"""Within this distance in ln T, a Newton step needs no solve to confirm it."""
_MOST_STEPS = 5


@dataclass(frozen=True)
class Point:
    """One mesh has this ln Tc, and this slope of λ or λ̄ against ln(1/T)."""

    log_tc: float
    slope: float
    sample: Sample
    error: float = 0.0


def correct_root(run: Run, found: Transition, neighbour: Point | None, accuracy: float) -> Point | None:
    """Solve λ = 1 by Newton's method in ln T, from the ``neighbour`` mesh. Return None if a new search is needed.

    Without a neighbour, the mesh is the one on which Tc was ``found``.
    """

    def solve(u: float) -> Sample:
        return compare_channels(run, math.exp(u), find_cooper=False).sample

    if neighbour is None:
        assert found.log_tc is not None
        step = min(_SLOPE_SPAN / abs(found.flows[0].slope), 0.5)
        slope = (found.sample.leading - solve(found.log_tc + step).leading) / step
        return Point(found.log_tc, slope, found.sample) if slope > 0 else None
    u, slope = math.log(neighbour.sample.temperature), neighbour.slope
    coldest, hottest = math.log(run.scales.coldest), math.log(run.scales.hottest)
    # While the temperature stays, so do the frequency grids.
    if abs(neighbour.sample.leading - 1) > accuracy:
        u = max(neighbour.log_tc, coldest)
    sample = solve(u)
    for _ in range(_MOST_STEPS):
        step = (sample.leading - 1) / slope
        if abs(sample.leading - 1) < 4 * accuracy and abs(step) < _LINEAR_WITHIN:
            return Point(u + step, slope, sample, _SLOPE_DOUBT * abs(step))
        if not coldest < u + step < hottest:
            return None
        before, sample, u = sample, solve(u + step), u + step
        if (slope := (before.leading - sample.leading) / step) <= 0:
            return None
    return None


def correct_flow(run: Run, found: Transition) -> Point | None:
    """Draw the line through λ̄ at the two ends of the flow's window. Return None if a new search is needed.

    Where Tc was interpolated in a series, the line goes through λ at the two temperatures next to it.
    """
    temperatures, split = found.flows[0].temperatures, None
    if found.method == "direct":
        above = min(max(bisect(temperatures, found.tc or 0), 1), len(temperatures) - 1)
        cold, hot = temperatures[above - 1 : above + 1]
    else:
        cold, hot = temperatures[0], temperatures[-1]
        balanced = math.sqrt(2 * math.pi * hot * run.scales.retardation)
        split = Split("smooth", next((flow.omega_c for flow in found.flows if flow.omega_c), balanced))
    ends = [
        [run.eigenvalues(temperature, channel, split, find_cooper=split is not None) for channel in run.channels]
        for temperature in (cold, hot)
    ]
    points = []
    for sample, warmer in zip(*ends, strict=True):
        if (slope := (sample.value - warmer.value) / math.log(hot / cold)) > 0:
            points.append(Point(math.log(cold) + (sample.value - 1) / slope, slope, sample))
    # The lines of another channel say nothing of the flow that was found.
    first = max(points, key=lambda point: point.log_tc, default=None)
    return first if first and first.sample.channel == found.sample.channel else None

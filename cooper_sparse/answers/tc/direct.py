"""The direct method finds Tc as the highest crossing of λ(T) = 1. The search runs in u = ln T."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError, NormalStateError
from ...models.base import Channel
from ...results.lines import LN_10, fit_line
from ...run.run import Run, progress
from ...run.sample import Sample
from ..findings import Comparison, Transition, Verdict
from .crossing import (
    NEAR_ORDER,
    OVERSHOOT,
    STRONG_STONER,
    Crossing,
    bracket_crossing,
    describe_excess,
    is_resolved,
    locate_crossing,
)
from .curve import CLEARLY, Curve
from .cutoff_steps import BESIDE
from .survey import Survey, survey_above

_FINER_GRID = 30
"""A root is checked on a grid that is this much more accurate, so that the change shows nearly all of the error."""
_BEYOND_STEPS = 0.02
"""A slope over at least this distance in ln T does not see single steps of a cutoff."""


@dataclass(frozen=True)
class NoCrossing:
    """There is no Tc down to the last sample, below which either the mesh or the normal state gives out."""

    sample: Sample
    order: NormalStateError | None
    levels_off: bool = False
    """λ has stopped growing, so that there is no Tc further down either."""
    searched: tuple[float, float] | None = None


@dataclass(frozen=True)
class _Root:
    """This crossing has been examined: the slope is −dλ/du there, and the error is that of ln Tc."""

    crossing: Crossing
    sample: Sample
    comparison: Comparison
    slope: float
    error: float


def search_directly(curve: Curve) -> Transition | NoCrossing:
    """Find the highest crossing, going on from what ``curve`` already holds."""
    scout = _scout_on_compact_grid(curve)
    found, survey = _find_highest_root(scout or curve)
    if isinstance(found, NoCrossing):
        levels_off = not found.order and (scout or curve).levels_off()
        return replace(found, levels_off=levels_off, searched=(found.sample.temperature, math.exp(survey.top)))
    if scout and isinstance(found := _confirm_root(curve, found), NoCrossing):
        return found
    u, points = found.crossing.u, curve.points[found.sample.channel]
    visited = sorted(points)
    values, errors = [points[each].value for each in visited], [points[each].error for each in visited]
    flow = fit_line("lambda", np.exp(visited).tolist(), values, errors)
    is_highest = survey.unstable is None
    return Transition(
        sample=found.sample,
        comparison=found.comparison,
        warnings=() if is_highest else (f"this Tc is not the highest: {describe_excess(curve, survey.top)}",),
        method="direct",
        verdict=Verdict.SUPERCONDUCTS,
        log_tc=u,
        error=found.error,
        remark="λ jumps over 1 at Tc, where a Matsubara frequency crosses a cut" if found.crossing.on_jump else "",
        flows=(replace(flow, log10_tc=u / LN_10, slope=found.slope, intercept=1 + found.slope * u),),
        gap=found.sample.gap,
        searched=(math.exp(visited[0]), math.exp(max(survey.top, u))),
    )


def find_competing_order(run: Run, temperature: float, channel: Channel) -> NormalStateError | None:
    """Return the instability of the normal state that has set in at ``temperature``, if there is one."""
    try:
        run.stoner_factor(temperature, channel)
    except NormalStateError as error:
        return error
    except InputError as error:
        run.warn(f"the normal state could not be examined at T = {temperature:g}, and may be ordered there: {error}")
    return None


def on_finer_grid(run: Run) -> Run:
    """Return the run on the frequency grid on which a root is checked."""
    return run.on_mesh(accuracy=max(run.model.accuracy(run.mesh) / _FINER_GRID, 1e-14))


def _first_point(curve: Curve) -> float:
    start = curve.run.start or curve.scales.start
    return curve.first_normal_point(math.log(min(max(start, curve.scales.coldest), curve.scales.hottest)))


def _scout_on_compact_grid(curve: Curve) -> Curve | None:
    """The compact grid is far cheaper than the uniform one, and shows at once whether that would fit in memory."""
    if curve.run.mesh.frequency != "uniform" or curve.run.mesh.frequency_count:
        return None
    try:
        _first_point(scout := Curve(curve.run.on_mesh(frequency="compact")))
    except InputError as error:
        # Nothing is lost: a fault that is not the compact grid's own shows again on the uniform one.
        progress.info("searching on the uniform grid alone: %s", error)
        return None
    return scout


def _find_highest_root(curve: Curve) -> tuple[_Root | NoCrossing, Survey]:
    """Find a crossing, then survey all temperatures above it, until there is no higher one."""
    found = _find_next_root(curve, _first_point(curve), 1.0)
    while True:
        if isinstance(found, NoCrossing):
            bottom = min(curve.leaders, key=lambda u: abs(math.exp(u) - found.sample.temperature))
        else:
            bottom = found.crossing.u + 2 * BESIDE if found.crossing.on_jump else found.crossing.u
            curve.leaders[bottom] = found.sample.channel
        survey = survey_above(curve, bottom)
        if survey.unstable == survey.top and isinstance(found, NoCrossing):
            raise InputError(describe_excess(curve, survey.top))
        if survey.unstable is None or survey.unstable == survey.top:
            return found, survey
        found = _find_next_root(curve, survey.unstable, 0.2)


def _confirm_root(curve: Curve, scouted: _Root) -> _Root | NoCrossing:
    """Find the scout's root again on the user's own grid, where one solve usually confirms it."""
    crossing = scouted.crossing
    sample = curve.sample(crossing.u, crossing.channel)
    difference = abs(sample.leading - scouted.sample.leading)
    if difference < CLEARLY * (scouted.sample.error + curve.run.solver.tolerance):
        shift = 0 if crossing.on_jump else difference / abs(scouted.slope)
        return replace(scouted, sample=sample, error=scouted.error + shift)
    return _find_next_root(curve, crossing.u, min(OVERSHOOT * difference / abs(scouted.slope), 1))


def _find_next_root(curve: Curve, u: float, step: float) -> _Root | NoCrossing:
    """Find the first crossing on the way from ``u``. Channels that were dropped on the way are solved at its end."""
    run = curve.run
    while True:
        u, warm = bracket_crossing(curve, u, step)
        crossing = None if warm is None else locate_crossing(curve, u, warm)
        u, channel = (crossing.u, crossing.channel) if crossing else (u, curve.leaders[u])
        sample = curve.sample(u, channel)
        values = {other: curve.value(u, other, rough=not crossing) for other in curve.points}
        strongest = max(values, key=values.__getitem__)
        if values[strongest] <= max(sample.leading, 1) + 2 * sample.residual + run.solver.tolerance:
            break
        curve.leaders[u], step = strongest, 0.1
    curve.leaders[u] = channel
    if not crossing:
        return NoCrossing(sample, curve.obstacle[1] if curve.obstacle else None)
    just_below = (1 - NEAR_ORDER) * sample.temperature
    if (sample.stoner_factor or 0) > STRONG_STONER and (order := find_competing_order(run, just_below, channel)):
        return NoCrossing(sample, order)
    comparison: Comparison = {other: {"eigenvalue": value} for other, value in values.items()}
    slope = _mean_slope(curve, u, sample)
    return _Root(crossing, sample, comparison, slope, _error_of_log_tc(curve, crossing, sample, slope))


def _mean_slope(curve: Curve, u: float, sample: Sample) -> float:
    """Return −dλ/du, from the nearest point that is far enough away not to see single steps."""
    distant = (other for other in curve.points[sample.channel] if abs(other - u) > _BEYOND_STEPS)
    beside = u + 0.1 if math.exp(u + 0.1) < curve.scales.hottest else u - 0.1
    other = min(distant, key=lambda other: abs(other - u), default=beside)
    return (curve.value(other, sample.channel) - sample.leading) / (u - other) or 1e-300


def _error_of_log_tc(curve: Curve, crossing: Crossing, sample: Sample, slope: float) -> float:
    """Add the distance to the root, the errors of the solver and the grid, and steps that they cannot tell apart."""
    u, points, excess = crossing.u, curve.points[crossing.channel], sample.leading - 1
    uncertainty = sample.error + curve.run.solver.tolerance
    if not sample.exact_grid:
        refined = on_finer_grid(curve.run).eigenvalues(sample.temperature, sample.channel, find_cooper=False)
        uncertainty += 2 * abs(refined.leading - sample.leading)
    # A jump is to the mean rise over a step as Δ² at the cut is to Δ² at ω = 0, and crossings spread accordingly.
    height = max(1, sample.gap.ranks.max(float(np.abs(sample.gap.values).max(initial=0))) ** 2 - 1)
    blur = height * sum(steps.width(u) for steps in curve.staircases if not is_resolved(curve, steps, u))
    # Any point whose λ is 1 within the uncertainty might be the highest crossing, unless λ exceeds 1 further up.
    surely_below = max((other for other in points if points[other].value - 1 >= uncertainty), default=-math.inf)
    near_one = (other for other in points if abs(points[other].value - 1) < uncertainty)
    doubt = max((abs(other - u) for other in near_one if other > min(surely_below, u)), default=0)
    if crossing.on_jump:
        # If λ might not reach 1 here after all, it does on the next step.
        return 2 * BESIDE + blur + doubt + (curve.staircases[0].width(u) if excess < uncertainty else 0.0)
    lowest, highest = crossing.smooth
    # Within a step λ may be much flatter than it is on average.
    on_step = [other for other in points if lowest <= other <= highest and highest - lowest < math.inf]
    distinct = [other for other in on_step if abs(points[other].value - sample.leading) > CLEARLY * points[other].error]
    if distinct:
        other = min(distinct, key=lambda other: abs(other - u))
        slope = (points[other].value - sample.leading) / (u - other)
    across = [abs(other - u) for other, point in points.items() if (point.value - 1) * excess < 0]
    distance = min([abs(excess / slope), *across])
    # Unresolved steps can only raise the crossing, which lies below ``u`` if λ < 1 there.
    location = max(distance, blur) if excess < 0 else distance + blur
    return location + max(min(uncertainty / abs(slope), highest - lowest), doubt)

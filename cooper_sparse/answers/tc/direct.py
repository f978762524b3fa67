"""Tc as the highest crossing of λ(T) = 1. The search runs in u = ln T."""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError, NormalStateError
from ...models.base import Mesh, Model
from ...results.records import TcResult
from ...run.run import Run
from ...run.sample import Sample
from ..at_one_temperature import Comparison
from .crossing import NEAR_RIVAL, Crossing, crossing_above, resolved, too_strong, walk
from .curve import Curve
from .fit import LN_10, fitted, tc_fields
from .survey import surveyed
from .teeth import BESIDE, Teeth, teeth_of

progress = logging.getLogger("cooper_sparse")


@dataclass(frozen=True)
class NoCrossing:
    """There is no Tc down to the last sample, below which either the mesh or the normal state gives out."""

    sample: Sample
    obstacle: NormalStateError | None
    levels_off: bool = False
    """Whether λ has stopped growing, so that there is no Tc further down either."""
    searched: tuple[float, float] | None = None


@dataclass(frozen=True)
class _Root:
    """A crossing that has been examined."""

    crossing: Crossing
    sample: Sample
    comparison: Comparison
    slope: float
    error: float


def direct_tc(run: Run, curve: Curve) -> TcResult | NoCrossing:
    """``curve`` holds what is already known."""
    scout, all_teeth = _compact_scout(curve), teeth_of(run)
    found, top = _highest(scout or curve, all_teeth)
    if isinstance(found, NoCrossing):
        levels_off = not found.obstacle and (scout or curve).levels_off()
        return replace(found, levels_off=levels_off, searched=(found.sample.temperature, math.exp(top)))
    if scout and isinstance(found := _repeated(curve, all_teeth, found), NoCrossing):
        return found
    u, sample, points = found.crossing.u, found.sample, curve.points[found.sample.channel]
    visited = sorted(points)
    values, errors = [points[each].value for each in visited], [points[each].error for each in visited]
    flow = fitted("lambda", np.exp(visited).tolist(), values, errors)
    return TcResult(
        method="direct",
        remark="λ jumps over 1 at Tc, where a Matsubara frequency crosses a cut" if found.crossing.on_jump else "",
        flows=(replace(flow, log10_tc=u / LN_10, slope=found.slope, intercept=1 + found.slope * u),),
        gap=sample.gap,
        channels=found.comparison,
        searched=(math.exp(visited[0]), math.exp(max(top, u))),
        **tc_fields(u, found.error) | run.record(sample),
    )


def _start(curve: Curve) -> float:
    scales = curve.scales
    return curve.normal_start(math.log(min(max(curve.run.start or scales.start, scales.coldest), scales.hottest)))


def _compact_scout(curve: Curve) -> Curve | None:
    """The compact grid is far cheaper than the uniform one, and shows at once whether that would fit in memory."""
    if curve.mesh.frequency != "uniform" or curve.mesh.frequency_count:
        return None
    try:
        scout = Curve(curve.run, replace(curve.mesh, frequency="compact"))
        _start(scout)
    except InputError as error:
        progress.info("searching on the uniform grid alone: %s", error)
        return None
    return scout


def _highest(curve: Curve, all_teeth: list[Teeth]) -> tuple[_Root | NoCrossing, float]:
    """Find a crossing, then survey all temperatures above it, until there is no higher one. Also the survey's top."""
    found = _next_root(curve, all_teeth, _start(curve), 1.0)
    while True:
        if isinstance(found, NoCrossing):
            bottom = min(curve.leaders, key=lambda u: abs(math.exp(u) - found.sample.temperature))
        else:
            bottom = found.crossing.u + 2 * BESIDE if found.crossing.on_jump else found.crossing.u
            curve.leaders[bottom] = found.sample.channel
        survey = surveyed(curve, all_teeth, bottom)
        if survey.unstable is None:
            return found, survey.top
        if survey.unstable == survey.top:
            if isinstance(found, NoCrossing):
                raise InputError(too_strong(curve, survey.top))
            curve.run.ledger.warnings.append(f"this Tc is not the highest: {too_strong(curve, survey.top)}")
            return found, survey.top
        found = _next_root(curve, all_teeth, survey.unstable, 0.2)


def _repeated(curve: Curve, all_teeth: list[Teeth], scouted: _Root) -> _Root | NoCrossing:
    """The scout's root on the user's own grid, where one solve usually confirms it."""
    crossing = scouted.crossing
    sample = curve.sample(crossing.u, crossing.channel)
    difference = abs(sample.leading - scouted.sample.leading)
    if difference < 10 * (scouted.sample.error + curve.run.solver.tolerance):
        shift = 0 if crossing.on_jump else difference / abs(scouted.slope)
        return replace(scouted, sample=sample, error=scouted.error + shift)
    return _next_root(curve, all_teeth, crossing.u, min(1.25 * difference / abs(scouted.slope), 1))


def _next_root(curve: Curve, all_teeth: list[Teeth], u: float, step: float) -> _Root | NoCrossing:
    """The first crossing on the way from ``u``. Channels that were dropped on the way are solved again at its end."""
    while True:
        u, warm = walk(curve, u, step)
        crossing = None if warm is None else crossing_above(curve, all_teeth, u, warm)
        u, channel = (crossing.u, crossing.channel) if crossing else (u, curve.leaders[u])
        sample = curve.sample(u, channel)
        values = {other: curve.value(u, other, rough=not crossing) for other in curve.points}
        strongest = max(values, key=values.__getitem__)
        if values[strongest] <= max(sample.leading, 1) + 10 * (sample.error + curve.run.solver.tolerance):
            break
        curve.leaders[u], step = strongest, 0.1

    curve.leaders[u] = channel
    if not crossing:
        return NoCrossing(sample, curve.obstacle[1] if curve.obstacle else None)
    if curve.stoner.get(u, 1) > 0.9 and (rival := curve.run.rival((1 - NEAR_RIVAL) * sample.temperature, channel)):
        return NoCrossing(sample, rival)
    comparison: Comparison = {str(other): {"eigenvalue": value} for other, value in values.items() if len(values) > 1}
    slope = _slope(curve, u, sample)
    return _Root(crossing, sample, comparison, slope, _error(curve, all_teeth, crossing, sample, slope))


def _slope(curve: Curve, u: float, sample: Sample) -> float:
    """−dλ/du, from the nearest point that is far enough away not to see single teeth."""
    points = curve.points[sample.channel]
    distant = (other for other in points if abs(other - u) > 0.02)
    beside = u + 0.1 if math.exp(u + 0.1) < curve.scales.hottest else u - 0.1
    other = min(distant, key=lambda other: abs(other - u), default=beside)
    return (curve.value(other, sample.channel) - sample.leading) / (u - other) or 1e-300


def _error(curve: Curve, all_teeth: list[Teeth], crossing: Crossing, sample: Sample, slope: float) -> float:
    """Of ln Tc: from the distance to the root, the solver, the grid, and teeth that they cannot tell apart."""
    u, points, excess = crossing.u, curve.points[crossing.channel], sample.leading - 1
    uncertainty = _uncertainty(curve, sample)
    # A jump is to the mean rise over a tooth as Δ² at the cut is to Δ² at ω = 0, and crossings spread accordingly.
    height = max(1, sample.gap.ranks.max(float(np.abs(sample.gap.values).max(initial=0))) ** 2 - 1)
    blur = height * sum(teeth.width(u) for teeth in all_teeth if not resolved(curve, teeth, u))
    # Any point whose λ is 1 within the uncertainty might be the highest crossing.
    doubt = max((abs(other - u) for other, point in points.items() if abs(point.value - 1) < uncertainty), default=0)
    if crossing.on_jump:
        # If λ might not reach 1 here after all, it does on the next tooth.
        next_tooth = all_teeth[0].width(u) if excess < uncertainty else 0.0
        return 2 * BESIDE + blur + doubt + next_tooth

    lowest, highest = crossing.smooth
    # Within a tooth λ may be much flatter than it is on average.
    on_tooth = [other for other in points if lowest <= other <= highest and highest - lowest < math.inf]
    if distinct := [
        other for other in on_tooth if abs(points[other].value - sample.leading) > 10 * points[other].error
    ]:
        other = min(distinct, key=lambda other: abs(other - u))
        slope = (points[other].value - sample.leading) / (u - other)
    across = [abs(other - u) for other, point in points.items() if (point.value - 1) * excess < 0]
    distance = min([abs(excess / slope), *across])
    # Unresolved teeth can only raise the crossing, which lies below ``u`` if λ < 1 there.
    location = max(distance, blur) if excess < 0 else distance + blur
    return location + max(min(uncertainty / abs(slope), highest - lowest), doubt)


def finer_mesh(model: Model, mesh: Mesh) -> Mesh:
    """The mesh on which a root is checked."""
    return replace(mesh, accuracy=max(model.accuracy(mesh) / 30, 1e-14))


def _uncertainty(curve: Curve, sample: Sample) -> float:
    """Of λ: from the solver, and from the change on a finer grid."""
    run = curve.run
    uncertainty = sample.error + run.solver.tolerance
    if sample.exact_grid:
        return uncertainty
    finer = finer_mesh(run.model, curve.mesh)
    refined = run.eigenvalues(sample.temperature, sample.channel, mesh=finer, find_cooper=False)
    return uncertainty + 2 * abs(refined.leading - sample.leading)

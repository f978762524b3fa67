"""The Tc of a series is interpolated where λ crosses 1 among its temperatures, and is else extrapolated."""

import math
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...results.gap import extrapolate_gap
from ...results.lines import LN_10
from ...run.run import Run
from ...run.sample import Sample, speak_for_all
from ..findings import Comparison, ThreeFlows, Transition, Verdict
from ..tc.extrapolation import Extrapolation, conclude, doubt_stability
from ..tc.flow_error import series_error
from ..tc.tracks import Flows, fit_flow
from .premise import judge_premise
from .solves import SeriesSolves, series_temperatures

_UNSEEN_CURVATURE = "two temperatures cannot show a curvature, so the error may be too small; add a third"
_SAFETY = 2
"""The change from one order of interpolation to the next is as likely too small as too large."""


def find_series_flows(run: Run) -> ThreeFlows:
    solves = _begin_solves(run)
    best, (details, warnings) = solves.renormalized.best, judge_premise(solves)
    response = solves.response(best)
    comparison = Comparison()
    for channel in run.channels:
        coldest = solves.eigenvalues(solves.temperatures[0], channel, solves.split)
        comparison[channel] = {"eigenvalue": coldest.leading, "cooper_eigenvalue": coldest.value}
    return ThreeFlows(
        sample=speak_for_all([*best.samples, *solves.plain(best.channel), *response.samples]),
        comparison=comparison,
        warnings=warnings,
        details=details,
        flows=(best.flow, solves.plain_flow(best.channel), response.flow),
    )


def find_series_transition(run: Run) -> Transition:
    solves = _begin_solves(run)
    crossings = [found for channel in run.channels if (found := _interpolate(solves.plain(channel)))]
    if crossings:
        found = max(crossings, key=lambda each: each.log_tc or 0)
        found = replace(found, comparison=_compare_at(solves, found.log_tc or 0))
    elif run.solver.method == "direct":
        raise InputError("λ stays below 1 at all temperatures of the series; use the method implicit")
    else:
        found = _extrapolate(solves, "precursory" if run.solver.method == "precursory" else "implicit")
    return found.add_notes(_UNSEEN_CURVATURE) if len(solves.temperatures) == 2 else found


def _begin_solves(run: Run) -> SeriesSolves:
    temperatures = series_temperatures(run)
    # Each temperature has λ and λ̄ in every channel and one response, and the choice of Ω_c takes about a dozen.
    run.solves.expect(len(temperatures) * (2 * len(run.channels) + 1) + 12)
    return SeriesSolves(run, temperatures)


def _extrapolate(solves: SeriesSolves, method: str) -> Transition:
    flows, (details, warnings) = solves.renormalized, judge_premise(solves)
    mode, response = flows.best, solves.response(flows.best)
    log_tc, error, check = None, math.inf, None
    if mode.flow.log10_tc is not None:
        log_tc, error = mode.flow.log10_tc * LN_10, series_error(mode, flows.scan)
    elif doubt := doubt_stability(flows):
        warnings += (f"{doubt}; add colder tables",)
    beside = [solves.plain_flow(mode.channel), response.flow]
    if method == "precursory" and log_tc is not None and response.flow.log10_tc is None:
        method, warnings = "implicit", (*warnings, "1/R0 shows no Tc, so this is the result of the implicit method")
    elif method == "precursory":
        # Unlike λ̄, the response is not free of the other modes. So the error of λ̄ holds, and the distance from it.
        if log_tc is not None and response.flow.log10_tc is not None:
            error += abs(log_tc - (log_tc := response.flow.log10_tc * LN_10))
        check, beside = mode, beside[:1]
        flows = Flows([response, *(track for track in flows.tracks if track.channel != mode.channel)], [])
    found = conclude(solves.run, Extrapolation(method, flows, log_tc, error, warnings, check))
    return replace(found, flows=(*found.flows, *beside)).add_notes(**details)


def _interpolate(samples: list[Sample]) -> Transition | None:
    """Return the highest crossing of λ = 1 among the ``samples`` of one channel, if there is one."""
    unstable = [index for index, sample in enumerate(samples) if sample.leading >= 1]
    if not unstable:
        return None
    if (below := unstable[-1]) == len(samples) - 1:
        raise InputError(
            f"λ is {samples[-1].leading:.4g} at T = {samples[-1].temperature:g}, so Tc lies above all temperatures of "
            "the series; add a warmer table"
        )
    pair, u = samples[below : below + 2], np.log([sample.temperature for sample in samples])
    values = np.array([sample.leading for sample in samples])
    slope = (values[below] - values[below + 1]) / (u[below + 1] - u[below])
    on_line = u[below] + (values[below] - 1) / slope
    # A parabola through either neighbour gives the curvature. Without one, λ may as well be a power of T.
    bends = [np.polyfit(u[at : at + 3], values[at : at + 3], 2)[0] for at in (below - 1, below) if 0 <= at < len(u) - 2]
    shifts = np.array(bends or [slope**2 / 2, -(slope**2) / 2]) * np.prod(on_line - u[below : below + 2]) / slope
    log_tc = float(np.clip(on_line + shifts.mean(), u[below], u[below + 1]))
    curvature = min(max(_SAFETY * np.ptp(shifts), abs(shifts.mean())), u[below + 1] - u[below])
    nearest = sorted(pair, key=lambda sample: abs(sample.leading - 1))
    gap = extrapolate_gap([each.gap for each in nearest], [each.leading - 1 for each in nearest], ())
    return Transition(
        sample=speak_for_all(nearest),
        method="direct",
        verdict=Verdict.SUPERCONDUCTS,
        log_tc=log_tc,
        error=float(curvature + max(sample.error for sample in pair) / slope),
        remark=f"λ crosses 1 between T = {pair[0].temperature:g} and {pair[1].temperature:g}, and is interpolated",
        flows=(
            replace(fit_flow("lambda", samples), log10_tc=log_tc / LN_10, slope=slope, intercept=1 + slope * log_tc),
        ),
        gap=gap[0] if gap else nearest[0].gap,
        searched=(samples[0].temperature, samples[-1].temperature),
    )


def _compare_at(solves: SeriesSolves, log_tc: float) -> Comparison:
    """Return λ of each channel at Tc, on the line between the two temperatures next to it."""
    logarithms = np.log(solves.temperatures)
    return {
        channel: {"eigenvalue": float(np.interp(log_tc, logarithms, [each.leading for each in solves.plain(channel)]))}
        for channel in solves.run.channels
    }

"""The implicit and the precursory flow give Tc and the critical gap from temperatures far above Tc."""

import math
from dataclasses import dataclass, replace

from ...caveats import EXTRAPOLATED_TC, Caveat, kind_of
from ...results.gap import Gap, extrapolate_gap
from ...results.lines import LN_10, is_straight, slope_error
from ...results.records import Flow
from ...run.run import Run
from ...run.sample import speak_for_all
from ...split import Split
from ..findings import Transition, Verdict
from .curve import ROUGH
from .cutoff_steps import CutoffSteps, find_staircases
from .flow_error import flow_error, noise_error
from .tracks import Flows, Track, follow_modes, solve_renormalized_flows, solve_response_flows
from .window import Window, choose_split, choose_temperatures

STABLE = "the channel is stable: its flow runs away from criticality as T falls"
_AGREEMENT = 0.3
"""A response whose ln Tc differs from that of λ̄ by more than this does not follow the mode that turns unstable."""
_POOR_LOG_TC, _POOR_GAP = 0.5, 0.1
"""Larger errors than these draw a warning, since the first digit is then in doubt."""
_NOTABLE_GROWTH = 1e-3
"""A mode whose λ̄ grows by less over the window is taken for one of the many near zero."""
_CLEAR_SLOPE = 4
"""A sampled slope must be this many standard errors from zero. The bias of ln Tc is then below a quarter of its own."""


@dataclass(frozen=True)
class Extrapolation:
    """A flow leads to this ln Tc, or to none. `conclude` makes a finding of it."""

    method: str
    flows: Flows
    log_tc: float | None
    error: float
    warnings: tuple[str, ...] = ()
    check: Track | None = None
    """A response was aimed at this mode of λ̄. Its gap is free of the other modes, as the response is not."""


def extrapolate(run: Run, method: str, window: Window, split: Split | None = None) -> Extrapolation:
    staircases = find_staircases(run)
    split = split or choose_split(run, window, staircases)
    if method == "implicit":
        return _extrapolate_implicitly(run, window, split, staircases)
    temperatures = choose_temperatures(window, run.solver.points, None, staircases)
    run.solves.expect(len(run.channels) * (len(temperatures) + 1))
    coldest = [run.eigenvalues(temperatures[0], each, find_cooper=False, tolerance=ROUGH) for each in run.channels]
    below_tc = any(sample.leading > 1 for sample in coldest)
    if below_tc or not coldest[0].several_cooper_modes:
        return _judge(run, method, solve_response_flows(run, temperatures, None, below_tc), staircases)
    # A source need not excite the mode that turns unstable first. So λ̄ finds that mode, and checks the outcome.
    check = _extrapolate_implicitly(run, window, split, staircases)
    mode = check.flows.best
    responses = solve_response_flows(run.in_channels([mode.channel]), temperatures, mode.gaps[0], below_tc)
    others = [track for track in check.flows.tracks if track.channel != mode.channel]
    found = replace(_judge(run, method, responses, staircases), flows=Flows([responses.best, *others], []), check=mode)
    if found.log_tc is None and check.log_tc is None:
        return replace(found, warnings=check.warnings)
    if found.log_tc is not None and check.log_tc is not None:
        difference = abs(found.log_tc - check.log_tc)
        if difference <= min(check.error, _AGREEMENT):
            return replace(found, error=min(difference + check.error, 3 * found.error))
        if difference <= _AGREEMENT:
            return replace(found, error=difference + check.error)
    warning = "1/R0 mixes several Cooper modes and is no line, so this is the result of the implicit method"
    return replace(check, warnings=(warning, *check.warnings))


def _extrapolate_implicitly(run: Run, window: Window, split: Split, staircases: list[CutoffSteps]) -> Extrapolation:
    flows = solve_renormalized_flows(run, choose_temperatures(window, run.solver.points, split, staircases), split)
    return _judge(run, "implicit", flows, staircases, split)


def _judge(
    run: Run, method: str, flows: Flows, staircases: list[CutoffSteps], split: Split | None = None
) -> Extrapolation:
    """Give the strongest flow its error, or if it is stable, say what speaks against that."""
    best, *others = flows.tracks
    if best.flow.log10_tc is None:
        doubt = doubt_stability(flows) or (split and _seek_hidden_mode(run, flows, split))
        warnings = (Caveat(kind_of(doubt), f"{doubt}; lower omega_c and the window, or use direct"),) if doubt else ()
        return Extrapolation(method, flows, None, math.inf, warnings)
    retardation = run.scales.retardation
    log_tc, error = best.flow.log10_tc * LN_10, flow_error(best, flows.scan, staircases, retardation)
    # Another mode may be the first after all, if its line comes close.
    for other in others:
        if other.flow.log10_tc is not None and len(other.samples) > 2:
            lag = log_tc - other.flow.log10_tc * LN_10
            if lag < -log_tc + math.log(best.flow.temperatures[0]):
                error = max(error, flow_error(other, [], staircases, retardation) - lag)
    return Extrapolation(method, flows, log_tc, error)


def doubt_stability(flows: Flows) -> str | None:
    """Return what speaks against a stable channel, which has no error bar in which it would show."""
    if flows.best.samples[0].leading > 1 and flows.best.flow.omega_c:
        return "the eigenvalue exceeds 1 within the window"
    if any(other.log10_tc is not None for other in flows.scan):
        return Caveat(EXTRAPOLATED_TC, "with another omega_c the flow points to an instability")
    if not all(is_straight(track.flow) for track in flows.tracks):
        return "the flow is no straight line, and may change modes, so it does not show that the channel is stable"
    for track in flows.tracks:
        # Where a channel has many modes, such as those that pair two bands, the search for Cooper modes sees a few.
        coldest, hottest = track.samples[0], track.samples[-1]
        growth = coldest.leading - max(hottest.leading, 0) - 3 * coldest.error
        if track.flow.omega_c and coldest.several_cooper_modes and growth > _NOTABLE_GROWTH:
            return f"the flow follows a repulsive mode, but another has λ̄ = {coldest.leading:.2g} and grows as T falls"
    return None


def _seek_hidden_mode(run: Run, flows: Flows, split: Split) -> str | None:
    """Below a mode that is positive but falls, a further harmonic of the Fermi surface may be rising."""
    for track in flows.tracks:
        coldest, hottest = track.samples[0], track.samples[-1]
        if coldest.several_cooper_modes and len(coldest.values) == 1 and coldest.value > 3 * coldest.error:
            ends = [run.eigenvalues(end.temperature, end.channel, split, harmonics=3) for end in (coldest, hottest)]
            if follow_modes("lambda_bar", ends, split)[0].flow.log10_tc is not None:
                return "the largest Cooper mode falls as T does, but a smaller one grows"
    return None


def conclude(run: Run, found: Extrapolation, remark: str = "", known_gap: Gap | None = None) -> Transition:
    """Make a finding of an extrapolation. The ``remark`` goes with a Tc, and a ``known_gap`` is not extrapolated."""
    best, log_tc, gap, gap_error = found.flows.best, found.log_tc, known_gap, None
    flow, warnings, doubts = best.flow, found.warnings, []
    remedy = "add colder tables" if run.scales.temperatures else "lower the window, or use the direct method"
    if log_tc is not None:
        track = found.check or best
        if gap is None:
            gap, gap_error = extrapolate_gap(track.gaps, track.distances, run.scales.cuts) or (track.gaps[0], None)
            if gap_error is None:
                doubts.append("the gap is that of the coldest temperature: its grids cannot be matched across T")
            elif gap_error > _POOR_GAP:
                doubts.append(f"the extrapolation is poor for the gap (see gap_error); {remedy}")
        if found.error > _POOR_LOG_TC:
            doubts.append(f"the extrapolation is poor (see tc_error); {remedy}")
        if log_tc > math.log(flow.temperatures[-1]):
            warnings += ("the window lies below Tc, where the normal state is no longer physical",)
        if math.exp(min(log_tc, 0)) == 0:
            doubts.append("Tc is too small for a floating-point number; read log10_tc")
    if best.samples[0].noise and abs(flow.slope) < _CLEAR_SLOPE * slope_error(flow):
        doubts.append("noise hides the flow's slope, and so whether there is a Tc; lower tol or widen the window")
    return Transition(
        sample=speak_for_all(best.samples),
        comparison=found.flows.comparison,
        warnings=(*warnings, *(Caveat(EXTRAPOLATED_TC, doubt) for doubt in doubts)),
        details=_standard_errors(flow) if best.samples[0].noise else {},
        method=found.method,
        verdict=Verdict.STABLE if log_tc is None else Verdict.SUPERCONDUCTS,
        log_tc=log_tc,
        error=found.error,
        remark=STABLE if log_tc is None else remark,
        flows=(flow, *found.flows.scan, *([found.check.flow] if found.check else [])),
        gap=gap,
        gap_error=gap_error,
        searched=(flow.temperatures[0], flow.temperatures[-1]),
    )


def _standard_errors(flow: Flow) -> dict[str, float]:
    """Return the statistical errors of a sampled flow alone."""
    of_tc = {} if flow.log10_tc is None else {"log10_tc_standard_error": noise_error(flow) / LN_10}
    return {"slope_standard_error": slope_error(flow)} | of_tc

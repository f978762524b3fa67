"""Tc and the critical gap from temperatures far above Tc: the implicit and the precursory flow."""

import math
from dataclasses import dataclass, replace

from ...results.gap import Gap, extrapolated
from ...results.records import Flow, FlowResult, TcResult
from ...run.run import Run
from ...split import Split
from ..at_one_temperature import Comparison, leading_sample
from .curve import ROUGH
from .fit import LN_10, is_straight, slope_error, tc_fields
from .flow_error import flow_error, noise_error
from .flows import Flows, Track, flow_of, renormalized_flows, response_flows, tracks_of
from .teeth import Teeth, teeth_of
from .window import Window, given_window, normal_window, temperatures, window_split

STABLE = "the channel is stable: its flow runs away from criticality as T falls"
_AGREEMENT = 0.3
"""In ln Tc. A response that differs from λ̄ by more does not follow the mode that turns unstable."""


@dataclass(frozen=True)
class Extrapolation:
    """Where a flow leads. `extrapolated_result` makes a result of it."""

    method: str
    flows: Flows
    log_tc: float | None
    error: float
    doubts: tuple[str, ...] = ()
    check: Track | None = None
    """The mode of λ̄ that a response was aimed at. Its gap is free of the other modes, as the response is not."""


def extrapolation(run: Run, method: str, window: Window, split: Split | None = None) -> Extrapolation:
    all_teeth = teeth_of(run)
    split = split or window_split(run, window, all_teeth)
    if method == "implicit":
        return _implicit(run, window, split, all_teeth)

    chosen = temperatures(window, run.solver.points, None, all_teeth)
    run.expect(len(run.channels) * (len(chosen) + 1))
    coldest = [run.eigenvalues(chosen[0], channel, find_cooper=False, tolerance=ROUGH) for channel in run.channels]
    below_tc = any(sample.leading > 1 for sample in coldest)
    if below_tc or not coldest[0].several_cooper_modes:
        return _judged(run, method, response_flows(run, run.channels, chosen, None, below_tc), all_teeth)

    # A source need not excite the mode that turns unstable first. So λ̄ finds that mode, and checks the outcome.
    check = _implicit(run, window, split, all_teeth)
    mode = check.flows.best
    found = _judged(run, method, response_flows(run, [mode.channel], chosen, mode.gaps[0], below_tc), all_teeth)
    others = [track for track in check.flows.tracks if track.channel != mode.channel]
    found = replace(found, flows=Flows([found.flows.best, *others], []), check=mode)
    if found.log_tc is None and check.log_tc is None:
        return replace(found, doubts=check.doubts)
    if found.log_tc is not None and check.log_tc is not None:
        difference = abs(found.log_tc - check.log_tc)
        if difference <= min(check.error, _AGREEMENT):
            return replace(found, error=min(difference + check.error, 3 * found.error))
        if difference <= _AGREEMENT:
            return replace(found, error=difference + check.error)
    run.ledger.warnings.append(
        "1/R0 mixes several Cooper modes and is no line, so this is the result of the implicit method"
    )
    return check


def _implicit(run: Run, window: Window, split: Split, all_teeth: list[Teeth]) -> Extrapolation:
    flows = renormalized_flows(run, temperatures(window, run.solver.points, split, all_teeth), split)
    found = _judged(run, "implicit", flows, all_teeth)
    if found.log_tc is None and not found.doubts and (hidden := _hidden_mode(run, flows, split)):
        return replace(found, doubts=(hidden,))
    return found


def _judged(run: Run, method: str, flows: Flows, all_teeth: list[Teeth]) -> Extrapolation:
    best, *others = flows.tracks
    if best.flow.log10_tc is None:
        return Extrapolation(method, flows, None, math.inf, _doubts_of_stability(flows))
    retardation = run.model.scales(run.mesh).retardation
    log_tc, error = best.flow.log10_tc * LN_10, flow_error(best, flows.scan, all_teeth, retardation)
    # Another mode may be the first after all, if its line comes close.
    for other in others:
        if other.flow.log10_tc is not None and len(other.samples) > 2:
            lag = log_tc - other.flow.log10_tc * LN_10
            if lag < -log_tc + math.log(best.flow.temperatures[0]):
                error = max(error, flow_error(other, [], all_teeth, retardation) - lag)
    return Extrapolation(method, flows, log_tc, error)


def _doubts_of_stability(flows: Flows) -> tuple[str, ...]:
    """A stable channel has no error bar in which these would show."""
    if flows.best.samples[0].leading > 1 and flows.best.flow.omega_c:
        return ("the eigenvalue exceeds 1 within the window",)
    if any(other.log10_tc is not None for other in flows.scan):
        return ("with another omega_c the flow points to an instability",)
    if not all(is_straight(track.flow) for track in flows.tracks):
        return ("the flow is no straight line, and may change modes, so it does not show that the channel is stable",)
    for track in flows.tracks:
        # Where a channel has many modes, such as those that pair two bands, the search for Cooper modes sees a few.
        coldest, hottest = track.samples[0], track.samples[-1]
        growth = coldest.leading - max(hottest.leading, 0) - 3 * coldest.error
        if track.flow.omega_c and coldest.several_cooper_modes and growth > 1e-3:
            return (
                f"the flow follows a repulsive mode, but another has λ̄ = {coldest.leading:.2g} and grows as T falls",
            )
    return ()


def _hidden_mode(run: Run, flows: Flows, split: Split) -> str | None:
    """Below a mode that is positive but falls, a further harmonic of the Fermi surface may be rising."""
    for track in flows.tracks:
        coldest, hottest = track.samples[0], track.samples[-1]
        if coldest.several_cooper_modes and len(coldest.values) == 1 and coldest.value > 3 * coldest.error:
            ends = [run.eigenvalues(end.temperature, end.channel, split, harmonics=3) for end in (coldest, hottest)]
            if any(other.flow.log10_tc is not None for other in tracks_of("lambda_bar", ends, split)):
                return "the largest Cooper mode falls as T does, but a smaller one grows"
    return None


def _critical_gap(run: Run, track: Track) -> tuple[Gap, float | None]:
    if (found := extrapolated(track.gaps, track.distances, run.model.scales(run.mesh).cuts)) is None:
        run.ledger.warnings.append("the gap is that of the coldest temperature: its grids cannot be matched across T")
        return track.gaps[0], None
    if found[1] > 0.1:
        run.ledger.warnings.append(
            "the extrapolation is poor for the gap (see gap_error); lower the window, or use direct"
        )
    return found


def _noise(run: Run, flow: Flow) -> dict[str, float]:
    """The statistical errors alone. ln Tc goes as 1 / slope, so its bias is error / slope of its standard error."""
    if abs(flow.slope) < 4 * (error := slope_error(flow)):
        run.ledger.warnings.append(
            "noise hides the flow's slope, and so whether there is a Tc; lower tol or widen the window"
        )
    tc_error = {} if flow.log10_tc is None else {"log10_tc_standard_error": noise_error(flow) / LN_10}
    return {"slope_standard_error": error} | tc_error


def extrapolated_result(run: Run, found: Extrapolation, remark: str = "", known_gap: Gap | None = None) -> TcResult:
    """``remark`` goes with a Tc. A ``known_gap`` need not be extrapolated."""
    best, log_tc, gap, gap_error = found.flows.best, found.log_tc, known_gap, None
    flow, samples = best.flow, best.samples
    if log_tc is None:
        remark = STABLE
        run.ledger.warnings.extend(f"{doubt}; lower omega_c and the window, or use direct" for doubt in found.doubts)
    else:
        if gap is None:
            gap, gap_error = _critical_gap(run, found.check or best)
        if found.error > 0.5:
            run.ledger.warnings.append(
                "the extrapolation is poor (see tc_error); lower the window, or use the direct method"
            )
        if log_tc > math.log(flow.temperatures[-1]):
            run.ledger.warnings.append("the window lies below Tc, where the normal state is no longer physical")
        if math.exp(min(log_tc, 0)) == 0:
            run.ledger.warnings.append("Tc is too small for a floating-point number; read log10_tc")
    if samples[0].noise:
        samples = [replace(samples[0], details=samples[0].details | _noise(run, flow)), *samples[1:]]
    return TcResult(
        method=found.method,
        remark=remark,
        g_eff=flow.slope if flow.omega_c else None,
        omega_c=flow.omega_c,
        flows=(flow, *found.flows.scan, *([found.check.flow] if found.check else [])),
        gap=gap,
        gap_error=gap_error,
        searched=(flow.temperatures[0], flow.temperatures[-1]),
        channels=found.flows.comparison,
        **tc_fields(log_tc, found.error) | run.record(*samples),
    )


def flow_result(run: Run) -> FlowResult:
    """The three flows, in the channel that leads at the coldest temperature."""
    window, all_teeth = given_window(run) or normal_window(run), teeth_of(run)
    split, channel, comparison = window_split(run, window, all_teeth), run.channels[0], Comparison()
    chosen = temperatures(window, run.solver.points, split, all_teeth)
    run.conditions(chosen[-1], channel, split)
    run.expect(3 * len(chosen))
    if len(run.channels) > 1:
        run.expect(3 * len(chosen) + len(run.channels))
        leader, comparison = leading_sample(run, chosen[0], split)
        channel = leader.channel
    renormalized, plain, responses = [], [], []
    for temperature in chosen:
        renormalized.append(run.eigenvalues(temperature, channel, split))
        plain.append(run.eigenvalues(temperature, channel, find_cooper=False))
        responses.append(run.response(temperature, channel))
    flows = (
        max(tracks_of("lambda_bar", renormalized, split), key=lambda track: track.strength).flow,
        flow_of("lambda", plain),
        flow_of("inverse_r0", responses, below_tc=plain[0].leading > 1),
    )
    record = run.record(*renormalized, *plain, *responses)
    return FlowResult(flows=flows, g_eff=flows[0].slope, channels=comparison, **record)

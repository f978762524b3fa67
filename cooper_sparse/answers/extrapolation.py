"""Tc and the critical gap from temperatures far above Tc: the implicit and the precursory flow."""

import math
from dataclasses import dataclass, replace

from ..errors import InputError, NormalStateError, SplitError
from ..models.base import Channel
from ..split import Split
from .fit import LN_10, fit_errors, fitted, is_straight, slope_error, tc_fields
from .gap import extrapolated
from .results import Flow, FlowResult, TcResult
from .run import Run
from .sample import Sample
from .single import Comparison, leading_sample
from .window import Window, default_window, given_window, temperatures, window_split


@dataclass(frozen=True)
class _Extrapolation:
    samples: list[Sample]
    flows: list[Flow]
    below_tc: bool

    @property
    def strength(self) -> tuple[float, float]:
        """Orders channels by Tc, and stable ones by how weak their repulsion is."""
        found = (flow.log10_tc for flow in self.flows if flow.log10_tc is not None)
        return next(found, -math.inf), -abs(self.flows[0].slope)


def _flow(quantity: str, samples: list[Sample], split: Split | None = None, below_tc: bool = False) -> Flow:
    columns = zip(*((sample.temperature, sample.value, sample.error) for sample in samples), strict=True)
    temperatures, values, errors = columns
    return fitted(quantity, temperatures, values, errors, split.omega_c if split else None, below_tc)


def _renormalized(run: Run, channel: Channel, window: Window, split: Split) -> list[Sample]:
    chosen = temperatures(window, run.solver.points, split)
    # Bad input shows before the long work: the hottest point has the fewest low frequencies, the coldest the most.
    run.conditions(chosen[-1], channel, split)
    return [run.eigenvalues(temperature, channel, split) for temperature in chosen]


def _implicit(run: Run, channel: Channel, window: Window) -> _Extrapolation:
    split = window_split(run, window)
    samples = _renormalized(run, channel, window, split)
    return _Extrapolation(samples, [_flow("lambda_bar", samples, split)], below_tc=samples[0].leading > 1)


def _scan(run: Run, channel: Channel, window: Window) -> list[Flow]:
    """The flows at twice and half Ω_c; or at four times, where half is too low."""
    split, flows = window_split(run, window), list[Flow]()
    for factor in (2, 0.5, 4):
        other = replace(split, omega_c=factor * split.omega_c)
        if len(flows) < 2 and (factor > 1 or other.omega_c >= 2 * math.pi * window[1] * (1 - 1e-9)):
            try:
                flows.append(_flow("lambda_bar", _renormalized(run, channel, window, other), other))
            except SplitError:
                if factor > 1:
                    raise
    return flows


def _precursory(run: Run, channel: Channel, window: Window) -> _Extrapolation:
    below_tc = run.eigenvalues(window[0], channel, find_cooper=False).leading > 1
    samples = [run.response(temperature, channel) for temperature in temperatures(window, run.solver.points)]
    flows = [_flow("inverse_r0", samples, below_tc=below_tc)]
    if samples[0].several_cooper_modes and not below_tc and not run.model.noisy:
        # The source need not excite the mode that turns unstable first, so λ̄ checks the verdict.
        flows += _implicit(run, channel, window).flows
    return _Extrapolation(samples, flows, below_tc)


def _error(run: Run, found: _Extrapolation) -> float:
    """Of ln Tc. Each systematic part is at least doubled, since a scan shows how an error changes, not all of it."""
    main, *scan = found.flows
    assert main.log10_tc is not None
    if any(flow.log10_tc is None for flow in scan):
        return math.inf
    spread = max((abs(flow.log10_tc - main.log10_tc) * LN_10 for flow in scan if flow.log10_tc is not None), default=0)
    noise, departure = fit_errors(main)
    if run.model.noisy:
        # The scan's own noise is no evidence of a systematic error.
        spread = max(spread - 2 * max((math.hypot(noise, fit_errors(flow)[0]) for flow in scan), default=0), 0)
    # At Tc the model's own cuts make steps that no line follows.
    tc = 10 ** min(main.log10_tc, 300)
    steps = sum(2 * math.pi * tc / cut for cut in run.model.scales(run.mesh).cuts)
    # Without a scan the parabola is the only evidence, and it underrates a bend that dies away as a power of T.
    return noise + 2 * (spread + steps) + (2 if main.omega_c else 5) * departure


def _doubts_of_stability(found: _Extrapolation) -> list[str]:
    """A stable channel has no error bar in which these would show."""
    flow, coldest, hottest = found.flows[0], found.samples[0], found.samples[-1]
    # Where a channel has many modes, such as those that pair two bands, the search for a Cooper mode sees only a few.
    growth = coldest.leading - max(hottest.leading, 0) - 3 * coldest.error
    if found.below_tc or any(other.log10_tc is not None for other in found.flows):
        doubt = "other evidence points to an instability"
    elif not is_straight(flow):
        doubt = "the flow is no straight line, and may change modes, so it does not show that the channel is stable"
    elif flow.omega_c and coldest.several_cooper_modes and growth > 1e-3:
        doubt = f"the flow follows a repulsive mode, but another has λ̄ = {coldest.leading:.2g} and grows as T falls"
    else:
        return []
    return [f"{doubt}; lower omega_c and the window, or use direct"]


def _noise(run: Run, flow: Flow) -> dict[str, float]:
    """The statistical errors alone. ln Tc goes as 1 / slope, so its bias is error / slope of its standard error."""
    if abs(flow.slope) < 4 * (error := slope_error(flow)):
        run.warnings.append("noise hides the flow's slope, and so whether there is a Tc; lower tol or widen the window")
    tc_error = {} if flow.log10_tc is None else {"log10_tc_standard_error": fit_errors(flow)[0] / LN_10}
    return {"slope_standard_error": error} | tc_error


def _confirmed_error(run: Run, channel: Channel, log_tc: float | None, error: float) -> float:
    """Below Tc a second mode may be unstable, and a flow can mislead. But Tc is then in reach, so it is checked."""
    scales = run.model.scales(run.mesh)

    def unstable(logarithm: float) -> bool:
        temperature = min(math.exp(min(logarithm, 700)), scales.hottest)
        return run.eigenvalues(temperature, channel, find_cooper=False).leading >= 1

    for width in (error, 4 * error, 16 * error) if log_tc is not None and error < 5 else ():
        assert log_tc is not None
        if not unstable(log_tc + width):
            try:
                if unstable(log_tc - width):
                    return width
            except NormalStateError:
                return width
    raise InputError(
        "the window reaches below Tc, and the flow there is not linear; raise it, or use the direct method"
    )


def extrapolated_tc(run: Run, method: str, window: Window | None = None, remark: str = "") -> TcResult:
    window = window or given_window(run) or default_window(run)
    best, comparison = None, Comparison()
    points, channels = run.solver.points, len(run.channels)
    run.expect(points * (channels + 2) if method == "implicit" else (points + 1) * channels)
    for channel in run.channels:
        found = (_implicit if method == "implicit" else _precursory)(run, channel, window)
        comparison[str(channel)] = {"log10_tc": found.flows[0].log10_tc, "slope": found.flows[0].slope}
        if best is None or found.strength > best.strength:
            best = found
    assert best
    flow, samples, gap = best.flows[0], best.samples, None
    if method == "implicit":
        best.flows.extend(_scan(run, samples[0].channel, window))
    elif flow.log10_tc is None and best.flows[-1].log10_tc is not None:
        raise InputError("the precursory response misses the mode that turns unstable; use the method implicit")
    log_tc = None if flow.log10_tc is None else flow.log10_tc * LN_10
    error = math.inf if log_tc is None else _error(run, best)
    if best.below_tc and not run.model.noisy:
        error = _confirmed_error(run, samples[0].channel, log_tc, error)
    answer = tc_fields(log_tc, error)
    if log_tc is None:
        remark = "the channel is stable: its flow runs away from criticality as T falls"
        run.warnings.extend(_doubts_of_stability(best))
    else:
        # The re-weighted vector solves Δ = −Γ (W_high + W_low / λ̄) Δ, so it is smooth in 1/λ̄.
        distances = [1 / sample.value - 1 if method == "implicit" else sample.value for sample in samples]
        gap = extrapolated([sample.gap for sample in samples], distances, run.model.scales(run.mesh).cuts)
        if gap is None:
            gap = samples[0].gap
            run.warnings.append("the gap is that of the coldest temperature: its grids cannot be matched across T")
        if error > 0.5:
            run.warnings.append("the extrapolation is poor (see tc_error); lower the window, or use the direct method")
        if log_tc > math.log(window[1]):
            run.warnings.append("the window lies below Tc, where the normal state is no longer physical")
        if answer["tc"] == 0:
            run.warnings.append("Tc is too small for a floating-point number; read log10_tc")
    if run.model.noisy:
        samples = [replace(samples[0], details=samples[0].details | _noise(run, flow)), *samples[1:]]
    elif rival := run.rival(max(answer["tc"] or 0, run.model.scales(run.mesh).coldest), samples[0].channel):
        run.warnings.append(f"another instability may come before superconductivity: {rival}")
    return TcResult(
        method=method,
        remark=remark,
        g_eff=flow.slope if method == "implicit" else None,
        omega_c=flow.omega_c,
        flows=tuple(best.flows),
        gap=gap,
        channels=comparison if len(comparison) > 1 else {},
        **answer | run.record(*samples),
    )


def flow_result(run: Run) -> FlowResult:
    """The three flows, in the channel that leads at the coldest temperature."""
    window = given_window(run) or default_window(run)
    split, channel, comparison = window_split(run, window), run.channels[0], Comparison()
    run.expect(3 * run.solver.points + len(run.channels) * (len(run.channels) > 1))
    if len(run.channels) > 1:
        leader, comparison = leading_sample(run, window[0], split)
        channel = leader.channel
    renormalized = _renormalized(run, channel, window, split)
    chosen = [sample.temperature for sample in renormalized]
    plain = [run.eigenvalues(temperature, channel, find_cooper=False) for temperature in chosen]
    responses = [run.response(temperature, channel) for temperature in chosen]
    flows = (
        _flow("lambda_bar", renormalized, split),
        _flow("lambda", plain),
        _flow("inverse_r0", responses, below_tc=plain[0].leading > 1),
    )
    record = run.record(*renormalized, *plain, *responses)
    return FlowResult(flows=flows, g_eff=flows[0].slope, channels=comparison, **record)

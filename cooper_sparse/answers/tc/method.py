"""Tc by the method that was asked for, or by one that reaches the answer."""

import math
from dataclasses import replace

from ...errors import InputError, SplitError
from ...results.records import TcResult
from ...run.run import Run
from ...split import Split
from .curve import Curve
from .direct import NoCrossing, direct_tc
from .extrapolation import Extrapolation, extrapolated_result, extrapolation
from .fit import LN_10, tc_fields
from .survey import surveyed
from .teeth import teeth_of
from .window import Window, given_window, normal_window, window_from, window_split


def chosen_method(run: Run) -> str:
    solver = run.solver
    if solver.method != "auto":
        return solver.method
    flow_options = solver.window or solver.omega_c is not None or solver.split
    return "implicit" if flow_options or run.model.noisy else "direct"


def tc_result(run: Run) -> TcResult:
    method, solver = chosen_method(run), run.solver
    unused = {"direct": ("window", "omega_c", "split"), "precursory": ("omega_c", "split")}.get(method, ())
    if ignored := [key for key in unused if getattr(solver, key) is not None]:
        run.ledger.warnings.append(f"the {method} method does not use {' or '.join(ignored)}")
    if run.model.noisy:
        return _sampled_flow(run, method)
    if method != "direct":
        return _checked_flow(run, method)
    return _direct_or_beyond(run, Curve(run, run.mesh))


def _direct_or_beyond(run: Run, curve: Curve) -> TcResult:
    found = direct_tc(run, curve)
    return _beyond_the_grid(run, found) if isinstance(found, NoCrossing) else found


def _sampled_flow(run: Run, method: str) -> TcResult:
    """Monte Carlo is too costly for a look outside the window."""
    if method == "direct":
        raise InputError("the direct method cannot follow a noisy kernel; use the method implicit")
    return extrapolated_result(run, extrapolation(run, method, given_window(run) or normal_window(run)))


def _checked_flow(run: Run, method: str) -> TcResult:
    """A flow tells only of what lies below its window. So λ itself is surveyed from there upward."""
    curve, given = Curve(run, run.mesh), given_window(run)
    window = given or curve.scales.window
    bottom = math.log(window[0])
    if not given and (normal := curve.normal_start(bottom)) > bottom:
        bottom, window = normal, window_from(run, math.exp(normal))
    if curve.leading(bottom) < 1 and (survey := surveyed(curve, teeth_of(run), bottom)).unstable is None:
        if curve.levels_off():
            # There is no Cooper logarithm for a flow to follow.
            return _direct_or_beyond(run, curve)
        result = _flow_tc(run, method, window)
        return replace(result, searched=(window[0], max(window[1], math.exp(survey.top))))

    # Tc is within reach, and nothing needs extrapolating.
    flow = extrapolation(run, method, given) if given else None
    found = direct_tc(run, curve)
    if isinstance(found, NoCrossing):
        return _beyond_the_grid(run, found)
    assert found.tc and found.log10_tc is not None and found.log10_tc_error is not None
    if given:
        remark, tolerated = "Tc lies above the window's cold end, so the flow was checked against λ itself", 1.0
    else:
        remark, tolerated = "Tc lies above the model's window, so the flow is taken just above where λ = 1", 0.05
        flow = _flow_just_above(run, method, found.tc)
    if flow and flow.log_tc is not None and (miss := abs(flow.log_tc - found.log10_tc * LN_10)) < tolerated:
        flow = replace(flow, error=1.1 * miss + found.log10_tc_error * LN_10)
        return replace(extrapolated_result(run, flow, remark, found.gap), searched=found.searched)
    if given and curve.leading(bottom) >= 1:
        raise InputError(
            "the window reaches below Tc, and the flow there is not linear; raise it, or use the direct method"
        )
    warning = f"no {method} flow leads to the highest crossing of λ = 1, so this is the result of the direct method"
    return replace(found, warnings=(*found.warnings, warning))


def _flow_just_above(run: Run, method: str, tc: float) -> Extrapolation | None:
    """None where the model or the user's Ω_c leaves no room for a flow."""
    window = (1.02 * tc, 1.15 * tc)
    if window[1] > run.model.scales(run.mesh).hottest:
        return None
    # So narrow a window has no room for the steps of a sharp split.
    split = Split(run.solver.split or "smooth", window_split(run, window).omega_c)
    try:
        return extrapolation(run, method, window, split)
    except SplitError:
        return None


def _flow_tc(run: Run, method: str, window: Window, remark: str = "") -> TcResult:
    found = extrapolation(run, method, window)
    coldest = run.model.scales(run.mesh).coldest
    temperature = coldest if found.log_tc is None else max(math.exp(min(found.log_tc, 700)), coldest)
    if not remark and (rival := run.rival(temperature, found.flows.best.channel)):
        run.ledger.warnings.append(f"another instability may come before superconductivity: {rival}")
    return extrapolated_result(run, found, remark)


def _beyond_the_grid(run: Run, found: NoCrossing) -> TcResult:
    """Only a flow can tell a stable channel from a Tc that is out of reach of the direct search."""
    sample, coldest = found.sample, found.sample.temperature
    low, high = run.model.scales(run.mesh).window
    remark = ""
    if found.obstacle:
        remark = f"another instability comes first, near T = {coldest:.4g}: {found.obstacle}"
    elif found.levels_off:
        remark = "the eigenvalue levels off below 1 as T falls: no states lie at the Fermi energy"
    if remark:
        return TcResult(method="direct", remark=remark, searched=found.searched, **tc_fields(None) | run.record(sample))

    # The colder a flow is, the straighter. But a momentum mesh resolves the Fermi surface only in its own window.
    if coldest < 1e-10 * low:
        low, high = 1e-10 * low, 1e-10 * high
    elif sample.exact_grid and coldest < low:
        low, high = coldest, coldest * high / low
    remark = f"the eigenvalue is {sample.leading:.4g} at T = {coldest:.3g}, the lowest that the grid reaches"
    method = "implicit" if sample.several_cooper_modes else "precursory"
    result = replace(_flow_tc(run, method, (low, high), remark), searched=found.searched)
    if result.tc is None:
        return result
    if run.solver.method == "direct":
        raise InputError(f"Tc is out of reach of the direct method: {remark}; use the method {method}")
    if result.tc > coldest:
        conflict = f"the flow extrapolates to a Tc that the direct search did not find: {remark}"
        return replace(result, warnings=(*result.warnings, conflict))
    return result

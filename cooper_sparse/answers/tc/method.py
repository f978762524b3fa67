"""Tc is found by the method that was asked for, or by one that reaches the answer."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...errors import InputError, SplitError
from ...models.base import Conditions
from ...run.run import Run
from ...split import Split
from ..findings import Transition, Verdict
from ..series.solves import series_temperatures
from ..series.transition import find_series_transition
from .curve import Curve
from .direct import NoCrossing, find_competing_order, on_finer_grid, search_directly
from .extrapolation import Extrapolation, conclude, extrapolate
from .survey import survey_above
from .tracks import WIDEST_SCAN
from .window import Window, choose_split, given_window, normal_window, window_from, window_near

_JUST_ABOVE = (1.02, 1.15)
"""Where Tc is within reach, a flow is taken between these multiples of it, over which any flow is straight."""
_MISS_JUST_ABOVE, _MISS_IN_GIVEN_WINDOW = 0.05, 1.0
"""A flow whose ln Tc misses the crossing of λ = 1 by more than this follows another mode, or is no line."""


def choose_method(run: Run) -> str:
    solver = run.solver
    if solver.method != "auto":
        return solver.method
    flow_options = solver.window or solver.omega_c is not None or solver.split
    return "implicit" if flow_options or run.noisy or run.scales.temperatures else "direct"


def find_transition(run: Run) -> Transition:
    if run.scales.temperatures:
        return find_series_transition(run)
    method = choose_method(run)
    unused = {"direct": ("window", "omega_c", "split"), "precursory": ("omega_c", "split")}.get(method, ())
    if ignored := [key for key in unused if getattr(run.solver, key) is not None]:
        run.warn(f"the {method} method does not use {' or '.join(ignored)}")
    if run.noisy and method == "direct":
        raise InputError("the direct method cannot follow a noisy kernel; use the method implicit")
    if run.noisy:
        # Monte Carlo is too costly for a look outside the window.
        return conclude(run, extrapolate(run, method, normal_window(run)))
    found = search_directly(Curve(run)) if method == "direct" else _check_flow(Curve(run), method)
    return _look_beyond_the_grid(run, found) if isinstance(found, NoCrossing) else found


def extreme_solves(run: Run) -> tuple[list[Conditions], list[Conditions]]:
    """Return solves that a search for Tc is sure to make, and those among which is the largest that it may make."""
    scales, window = run.scales, given_window(run) or run.scales.window
    if scales.temperatures:
        return (solves := flow_solves(run, window, scan=True)), solves
    if choose_method(run) == "direct":
        flow = flow_solves(run, window_near(run, scales.coldest, exact_grid=True), scan=True)
        return [run.conditions(scales.start)], [*_direct_solves(run, scales.coldest, scales.start), *flow]
    survey = () if run.noisy else _direct_solves(run, window[0], scales.hottest)
    return flow_solves(run, window, scan=False), [*flow_solves(run, window, scan=True), *survey]


def flow_solves(run: Run, window: Window, scan: bool) -> list[Conditions]:
    """Return the solves at the two ends of a flow, with those of its ``scan`` of Ω_c."""
    split = choose_split(run, window)
    if run.scales.temperatures:
        return [Conditions(temperature, run.mesh, split=split) for temperature in series_temperatures(run)]
    splits = [None, split, *([replace(split, omega_c=WIDEST_SCAN * split.omega_c)] if scan else [])]
    return [Conditions(temperature, run.mesh, split=each) for temperature in window for each in splits]


def _direct_solves(run: Run, coldest: float, warmest: float) -> Iterator[Conditions]:
    """The cold end need not be the largest: on the way, the uniform grid gives way to the compact one."""
    yield from (run.conditions(coldest), on_finer_grid(run).conditions(coldest))
    if run.mesh.frequency == "auto" and not run.model.lattice():
        yield from map(run.conditions, np.geomspace(max(coldest, 1e-5 * warmest), warmest, 40).tolist())


def _check_flow(curve: Curve, method: str) -> Transition | NoCrossing:
    """A flow tells only of what lies below its window. So λ itself is surveyed from there upward."""
    run, given = curve.run, given_window(curve.run)
    window = given or run.scales.window
    bottom = math.log(window[0])
    if not given and (normal := curve.first_normal_point(bottom)) > bottom:
        bottom, window = normal, window_from(run, math.exp(normal))
    if curve.leading(bottom) < 1 and (survey := survey_above(curve, bottom)).unstable is None:
        if curve.levels_off():
            # There is no Cooper logarithm for a flow to follow.
            return search_directly(curve)
        searched = (window[0], max(window[1], math.exp(survey.top)))
        return replace(_extrapolate_unless_ordered(run, method, window), searched=searched)
    # Tc is within reach, and nothing needs extrapolating.
    flow = extrapolate(run, method, given) if given else None
    if isinstance(found := search_directly(curve), NoCrossing):
        return found
    assert found.tc and found.log_tc is not None
    if given:
        remark = "Tc lies above the window's cold end, so the flow was checked against λ itself"
    else:
        remark = "Tc lies above the model's window, so the flow is taken just above where λ = 1"
        flow = _extrapolate_from_just_above(run, method, found.tc)
    miss = math.inf if flow is None or flow.log_tc is None else abs(flow.log_tc - found.log_tc)
    if flow and miss < (_MISS_IN_GIVEN_WINDOW if given else _MISS_JUST_ABOVE):
        checked = conclude(run, replace(flow, error=1.1 * miss + found.error), remark, found.gap)
        return replace(checked, searched=found.searched).add_notes(*found.warnings)
    if given and curve.leading(bottom) >= 1:
        raise InputError(
            "the window reaches below Tc, and the flow there is not linear; raise it, or use the direct method"
        )
    return found.add_notes(
        f"no {method} flow leads to the highest crossing of λ = 1, so this is the result of the direct method"
    )


def _extrapolate_from_just_above(run: Run, method: str, tc: float) -> Extrapolation | None:
    """Return None where the model or the user's Ω_c leaves no room for a flow."""
    window = (_JUST_ABOVE[0] * tc, _JUST_ABOVE[1] * tc)
    if window[1] > run.scales.hottest:
        return None
    # So narrow a window has no room for the steps of a sharp split.
    split = Split(run.solver.split or "smooth", choose_split(run, window).omega_c)
    try:
        return extrapolate(run, method, window, split)
    except SplitError:
        return None


def _extrapolate_unless_ordered(run: Run, method: str, window: Window) -> Transition:
    """Extrapolate, and warn if the normal state gives way to another order before Tc is reached."""
    found = conclude(run, extrapolate(run, method, window))
    sample, temperature = found.sample, max(found.tc or 0, run.scales.coldest)
    if sample.stoner_factor is not None and (order := find_competing_order(run, temperature, sample.channel)):
        return warn_of_order(found, order)
    return found


def warn_of_order(found: Transition, order: Exception) -> Transition:
    warning = f"another instability may come before superconductivity: {order}"
    return replace(found, verdict=Verdict.ORDER_MAY_COME_FIRST).add_notes(warning)


def _look_beyond_the_grid(run: Run, found: NoCrossing) -> Transition:
    """Only a flow can tell a stable channel from a Tc that is out of reach of the direct search."""
    sample, coldest = found.sample, found.sample.temperature
    no_tc = Transition(sample=sample, method="direct", verdict=Verdict.STABLE, searched=found.searched)
    if found.order:
        remark = f"another instability comes first, near T = {coldest:.4g}: {found.order}"
        return replace(no_tc, verdict=Verdict.ORDER_COMES_FIRST, remark=remark)
    if found.levels_off:
        return replace(no_tc, remark="the eigenvalue levels off below 1 as T falls: no states lie at the Fermi energy")
    remark = f"the eigenvalue is {sample.leading:.4g} at T = {coldest:.3g}, the lowest that the grid reaches"
    method = "implicit" if sample.several_cooper_modes else "precursory"
    flow = extrapolate(run, method, window_near(run, coldest, sample.exact_grid))
    beyond = replace(conclude(run, flow, remark), searched=found.searched)
    if beyond.tc is not None and run.solver.method == "direct":
        raise InputError(f"Tc is out of reach of the direct method: {remark}; use the method {method}")
    if beyond.tc is not None and beyond.tc > coldest:
        return beyond.add_notes(f"the flow extrapolates to a Tc that the direct search did not find: {remark}")
    return beyond

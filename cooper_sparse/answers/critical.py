"""Tc by the method that was asked for, or by one that reaches the answer."""

from dataclasses import replace

from ..errors import InputError
from .direct import NoCrossing, direct_tc
from .extrapolation import extrapolated_tc
from .fit import tc_fields
from .results import TcResult
from .run import Run


def chosen_method(run: Run) -> str:
    solver = run.solver
    flow_options = solver.window or solver.omega_c is not None or solver.split
    if solver.method == "auto":
        return "implicit" if flow_options or run.model.noisy else "direct"
    if solver.method == "direct" and run.model.noisy:
        raise InputError("the direct method cannot follow a noisy kernel; use the method implicit")
    return solver.method


def tc_result(run: Run) -> TcResult:
    method, solver = chosen_method(run), run.solver
    unused = {"direct": ("window", "omega_c", "split"), "precursory": ("omega_c", "split")}.get(method, ())
    if ignored := [key for key in unused if getattr(solver, key) is not None]:
        run.warnings.append(f"the {method} method does not use {' or '.join(ignored)}")
    if method != "direct":
        return extrapolated_tc(run, method)
    if not isinstance(found := direct_tc(run), NoCrossing):
        return found
    coldest = found.sample.temperature
    if found.obstacle:
        remark = f"another instability comes first, near T = {coldest:.4g}: {found.obstacle}"
        return TcResult(method=method, remark=remark, **tc_fields(None) | run.record(found.sample))

    # Only a flow can tell a stable channel from a Tc that is out of reach. The colder it is, the straighter.
    low, high = run.model.scales(run.mesh).window
    window = (1e-10 * low, 1e-10 * high) if coldest < 1e-10 * low else (low, high)
    remark = f"the eigenvalue is {found.sample.leading:.4g} at T = {coldest:.3g}, the lowest that the grid reaches"
    flow = "implicit" if found.sample.several_cooper_modes else "precursory"
    result = extrapolated_tc(run, flow, window, remark)
    if result.tc is None:
        return result
    if solver.method == "direct":
        raise InputError(f"Tc is out of reach of the direct method: {remark}; use the method {flow}")
    if result.tc > coldest:
        conflict = f"the flow extrapolates to a Tc that the direct search did not find: {remark}"
        return replace(result, warnings=(*result.warnings, conflict))
    return result

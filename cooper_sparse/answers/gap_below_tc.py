"""The verb gap: the nonlinear equations at one temperature, or from Tc/10 to Tc."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ..checkpoint.steps import checkpointed_step
from ..errors import InputError
from ..grids.frequency.pade import gap_edge, median_gap_edge
from ..models.base import Channel, Conditions
from ..models.nonlinear_model import BelowTc, HasNonlinearEquations
from ..nonlinear import GapSystem
from ..results.gap import Gap
from ..results.gap_records import GapCurveResult, GapResult
from ..results.records import Estimate, Result
from ..run.run import Run, progress
from ..run.sizing import require_fit
from ..solvers.backends.backend import RESTART
from ..solvers.nonlinear.condensate import Condensate, CondensateSolver
from ..solvers.nonlinear.specific_heat import find_heat_jump
from ..units import KELVIN
from .tc.method import tc_result

_MEV = KELVIN["meV"]
CURVE = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.68, 0.75, 0.81, 0.86, 0.9, 0.93, 0.955, 0.975, 0.99, 0.997)
"""T/Tc. The gap closes as a square root, so the points draw together. Tc itself follows."""
_DOUBT = 1e-3
"""The relative error of the gap edge that is worth a warning."""


@dataclass(frozen=True, kw_only=True, eq=False)
class _State:
    """The solution at one temperature, in meV, with what `Run.record` asks of a sample."""

    gap: Gap
    bands: bool
    mean: float | None
    least: float
    most: float
    error: float
    free_energy: float | None
    thermal_mass: float | None
    residual: float
    channel: Channel
    grid: str
    unknowns: int
    details: dict[str, Any]
    warnings: tuple[str, ...]

    @property
    def per_band(self) -> tuple[float, ...]:
        return tuple(self.gap.values[:, 0].tolist())


def gap_result(run: Run) -> GapResult | GapCurveResult:
    _below_tc(run)
    if ignored := [key for key in ("window", "omega_c", "split") if getattr(run.solver, key) is not None]:
        run.ledger.warnings.append(f"gap does not use {' or '.join(ignored)}")
    if run.solver.method not in ("auto", "direct"):
        run.ledger.warnings.append(
            f"gap does not use the method {run.solver.method}: it needs the very Tc at which Δ closes"
        )
    return _curve(run) if run.solver.curve else _single(run)


def gap_estimate(run: Run) -> Estimate:
    """For a dry run at one temperature."""
    _below_tc(run)
    return _estimate(run, run.conditions(_temperature(run), run.channels[0]))


def _below_tc(run: Run) -> BelowTc:
    if not isinstance(run.model, HasNonlinearEquations):
        raise InputError(f"gap serves the kinds eliashberg and epw, not {run.model.kind}; use tc for the critical gap")
    return run.model.below_tc()


def _temperature(run: Run) -> float:
    if run.solver.temperature is None:
        raise InputError("gap needs a temperature, or --curve for all from Tc/10 to Tc: give -T, or curve in [solver]")
    return run.temperature()


def _estimate(run: Run, conditions: Conditions) -> Estimate:
    """The linear problem's needs, with the equations in the place of its kernel, and Newton's vectors added."""
    linear, kernel, own = (
        run.estimate(conditions),
        run.model.footprint(conditions),
        _below_tc(run).footprint(conditions),
    )
    vectors = 8.0 * (RESTART + 20) * own.unknowns / (run.ranks.size if own.spread else 1)
    memory = linear.memory_per_rank + max(own.memory - kernel.memory, 0) + vectors
    return replace(linear, grid=own.grid, unknowns=own.unknowns, memory_per_rank=memory)


def _single(run: Run) -> GapResult:
    state = _state(run, temperature := _temperature(run))
    return GapResult(
        temperature=temperature,
        delta=state.per_band if state.bands else None,
        z=tuple(state.gap.points.labels["z"][:, 0].tolist()) if state.bands else None,
        gap_edge=_edges(run, state) if state.bands else None,
        delta_mean=state.mean,
        delta_min=state.least,
        delta_max=state.most,
        delta_error=state.error,
        free_energy_difference=state.free_energy,
        gap=state.gap,
        **run.record(state),  # type: ignore[arg-type]
    )


def _curve(run: Run) -> GapCurveResult:
    plain = {"solver.method": "auto", "solver.window": None, "solver.omega_c": None, "solver.split": None}
    search = Run(run.problem.updated(plain), run.ranks, start=run.start)
    search.ledger.petsc_options = run.ledger.petsc_options
    critical = tc_result(search)
    run.ledger.products += search.ledger.products
    run.ledger.warnings += critical.warnings
    if critical.tc is None:
        shared = {entry.name: getattr(critical, entry.name) for entry in fields(Result)}
        shared |= {"problem": run.problem.to_tables(), "residual": critical.residual}
        return GapCurveResult(tc=None, tc_error=None, remark=critical.remark, **shared)
    if critical.method != "direct":
        raise InputError(f"Tc is about 10^{critical.log10_tc:.1f} K, below the reach of the direct method; use gap -T")

    tc = critical.tc
    states = [_state(run, fraction * tc) for fraction in CURVE]
    coldest, closed = states[0], (0.0,)
    jump, jump_error = _heat_jump(run, tc) if coldest.thermal_mass else (None, None)
    edges = _edges(run, coldest) if coldest.bands else None
    history = np.zeros((len(coldest.gap.values), len(states) + 1))
    for index, state in enumerate(states):
        # A gap from a checkpoint may be divided among the ranks in another way.
        history[:, index] = state.gap.ranks.redivided(state.gap.values[:, 0], len(history))
    points = replace(coldest.gap.points, labels=coldest.gap.points.labels | {"delta_curve": history})

    def column(name: str) -> Any:
        return None if getattr(coldest, name) is None else tuple(getattr(state, name) for state in states) + closed

    return GapCurveResult(
        tc=tc,
        tc_error=critical.tc_error,
        temperatures=tuple(fraction * tc for fraction in (*CURVE, 1.0)),
        deltas=tuple(map(tuple, history.T.tolist())) if coldest.bands else None,
        delta_mean=column("mean"),
        delta_min=column("least"),
        delta_max=column("most"),
        delta_errors=column("error"),
        free_energy_differences=column("free_energy"),
        specific_heat_jump=jump,
        specific_heat_jump_error=jump_error,
        gap_ratio=edges and tuple(None if edge is None else 2 * edge * _MEV / tc for edge in edges),
        gap=replace(coldest.gap, points=points),
        **run.record(*states),  # type: ignore[arg-type]
    )


def _solved(run: Run, system: GapSystem) -> list[Condensate]:
    found = []
    for part in system.parts:
        solver = CondensateSolver(part, run.solver)
        found.append(solver.stable())
        run.ledger.products += solver.products
        run.ledger.iterations += solver.iterations
        run.ledger.warnings += solver.warnings
    return found


def _state(run: Run, temperature: float) -> _State:
    conditions = run.conditions(temperature, run.channels[0])
    return checkpointed_step(run, "gap", conditions, lambda: _new_state(run, conditions))


def _new_state(run: Run, conditions: Conditions) -> _State:
    require_fit(estimate := _estimate(run, conditions))
    system = _below_tc(run).equations(conditions)
    found, ranks = _solved(run, system), system.ranks
    delta, mass = np.zeros((2, sum(len(part.rows) for part in system.parts), system.points.omega.size))
    for part, condensate in zip(system.parts, found, strict=True):
        delta[part.rows], mass[part.rows] = condensate.delta / _MEV, condensate.mass
    lowest = delta[:, 0]
    least, most = ranks.min(float(lowest.min())) + 0.0, ranks.max(float(lowest.max()))
    progress.info("the largest gap is %.9g meV at T = %.9g", most, conditions.temperature)

    mean = None if system.shares is None else ranks.dot(system.shares, lowest) / ranks.sum(float(system.shares.sum()))
    # Without a gap the free energy is zero whatever the shares of the bands are.
    has_energy = system.thermal_mass is not None or (system.bands and not most)
    grid_error = system.accuracy and max(system.accuracy, run.model.accuracy(run.mesh))
    errors = (math.sqrt(each.square) * each.sensitivity * (2 * each.residual + grid_error + 1e-14) for each in found)
    return _State(
        gap=Gap(values=delta, points=replace(system.points, labels=system.points.labels | {"z": mass}), ranks=ranks),
        bands=system.bands,
        mean=mean,
        least=least,
        most=most,
        error=max(errors) / _MEV,
        free_energy=sum(each.free_energy for each in found) / _MEV**2 if has_energy else None,
        thermal_mass=system.thermal_mass,
        residual=max(each.residual for each in found),
        channel=conditions.channel,
        grid=estimate.grid,
        unknowns=estimate.unknowns,
        details=system.details,
        warnings=system.warnings,
    )


def _edges(run: Run, state: _State) -> tuple[float | None, ...]:
    """Δ₀ of each band by Padé on up to 32 frequencies. A fit to 16 shows how far that can be trusted."""
    gap, edges = state.gap, list[float | None]()
    omega = gap.points.omega[0] / _MEV
    for band, delta in enumerate(gap.values):
        if abs(delta[0]) <= 1e-9 * state.most:
            edges.append(abs(float(delta[0])))  # It is zero, or rounding.
            continue
        edge, check = median_gap_edge(omega, delta), gap_edge(omega, delta, 16)
        name = f"the gap edge of band {band}" if len(gap.values) > 1 else "the gap edge"
        if edge is None:
            run.ledger.warnings.append(f"{name} is not defined: ω = |Re Δ(ω)| has no root near Δ(iπT)")
        elif check is None:
            run.ledger.warnings.append(f"{name} is doubtful: Padé finds it with more frequencies, but not with 16")
        elif abs(check - edge) > _DOUBT * edge:
            run.ledger.warnings.append(
                f"{name} is good to about {abs(check / edge - 1):.1%} only: Padé with 16 and more frequencies disagrees"
            )
        edges.append(edge)
    return tuple(edges)


def _heat_jump(run: Run, tc: float) -> tuple[float, float]:
    """Find ΔC/γTc and its error."""
    # Tc may lie on a step of the count of frequencies. The count is that of its superconducting side.
    anchor = tc * (1 - 10 * run.solver.tolerance)

    def equations(temperature: float, added: int) -> GapSystem:
        return _below_tc(run).equations(run.conditions(temperature, run.channels[0]), anchor, added)

    def solve() -> tuple[float, float]:
        jump = find_heat_jump(equations, tc, run.solver)
        run.ledger.products += jump.products
        run.ledger.iterations += jump.iterations
        run.ledger.warnings += jump.warnings
        return jump.value, jump.error

    return checkpointed_step(run, "heat jump", run.conditions(tc, run.channels[0]), solve)

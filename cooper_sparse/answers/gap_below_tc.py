"""The verb gap solves the nonlinear equations at one temperature, or from Tc/10 to Tc."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..checkpoint.steps import checkpointed_step
from ..errors import InputError
from ..grids.frequency.pade import gap_edge, median_gap_edge
from ..models.base import Conditions
from ..models.nonlinear_model import BelowTc, HasNonlinearEquations
from ..nonlinear import GapSystem
from ..results.gap import Gap
from ..results.gap_records import GapCurveResult, GapResult
from ..results.records import Estimate
from ..run.run import Run, progress
from ..run.sample import Solved, speak_for_all
from ..run.sizing import require_fit
from ..solvers.backends.backend import RESTART
from ..solvers.nonlinear.specific_heat import HeatJump, find_heat_jump
from ..solvers.nonlinear.system import GapSolution, solve_gap
from ..units import KELVIN
from .findings import Finding, Transition
from .tc.method import find_transition

_MEV = KELVIN["meV"]
CURVE = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.68, 0.75, 0.81, 0.86, 0.9, 0.93, 0.955, 0.975, 0.99, 0.997)
"""These are T/Tc. The gap closes as a square root, so the points draw together. Tc itself follows."""
_DOUBTFUL_EDGE = 1e-3
"""A larger relative error of the gap edge is worth a warning."""


@dataclass(frozen=True, kw_only=True, eq=False)
class _State(Solved):
    """This is the solution at one temperature, in meV."""

    gap: Gap
    bands: bool
    mean: float | None
    least: float
    most: float
    error: float
    free_energy: float | None
    thermal_mass: float | None


@dataclass(frozen=True, kw_only=True, eq=False)
class _GapAtOneTemperature(Finding[_State]):
    temperature: float
    edges: tuple[float | None, ...] | None
    result_type = GapResult

    def result_fields(self) -> dict[str, Any]:
        state, gap = self.sample, self.sample.gap
        return {
            "temperature": self.temperature,
            "delta": tuple(gap.values[:, 0].tolist()) if state.bands else None,
            "z": tuple(gap.points.labels["z"][:, 0].tolist()) if state.bands else None,
            "gap_edge": self.edges,
            "delta_mean": state.mean,
            "delta_min": state.least,
            "delta_max": state.most,
            "delta_error": state.error,
            "free_energy_difference": state.free_energy,
            "gap": gap,
        }


@dataclass(frozen=True, kw_only=True, eq=False)
class _GapCurve(Finding[Solved]):
    """There is a state for each point of `CURVE`, unless there is no Tc."""

    transition: Transition
    states: tuple[_State, ...] = ()
    history: np.ndarray | None = None
    """This is each row's Δ(iπT) at every temperature, Tc included."""
    edges: tuple[float | None, ...] | None = None
    heat_jump: HeatJump | None = None
    result_type = GapCurveResult

    def result_fields(self) -> dict[str, Any]:
        if (tc := self.transition.tc) is None or self.history is None:
            return {"tc": None, "tc_error": None, "remark": self.transition.remark}
        coldest = self.states[0]
        points = replace(coldest.gap.points, labels=coldest.gap.points.labels | {"delta_curve": self.history})

        def column(name: str) -> Any:
            return None if getattr(coldest, name) is None else (*(getattr(state, name) for state in self.states), 0.0)

        return {
            "tc": tc,
            "tc_error": self.transition.result_fields()["tc_error"],
            "temperatures": tuple(fraction * tc for fraction in (*CURVE, 1.0)),
            "deltas": tuple(map(tuple, self.history.T.tolist())) if coldest.bands else None,
            "delta_mean": column("mean"),
            "delta_min": column("least"),
            "delta_max": column("most"),
            "delta_errors": column("error"),
            "free_energy_differences": column("free_energy"),
            "specific_heat_jump": self.heat_jump and self.heat_jump.value,
            "specific_heat_jump_error": self.heat_jump and self.heat_jump.error,
            "gap_ratio": self.edges and tuple(None if edge is None else 2 * edge * _MEV / tc for edge in self.edges),
            "gap": replace(coldest.gap, points=points),
        }


def find_gap(run: Run) -> Finding[Any]:
    _below_tc(run)
    if ignored := [key for key in ("window", "omega_c", "split") if getattr(run.solver, key) is not None]:
        run.warn(f"gap does not use {' or '.join(ignored)}")
    if run.solver.method not in ("auto", "direct"):
        run.warn(f"gap does not use the method {run.solver.method}: it needs the very Tc at which Δ closes")
    if run.solver.curve:
        return _follow_gap(run)
    state = _solve_at(run, temperature := gap_temperature(run))
    return _GapAtOneTemperature(sample=state, temperature=temperature, edges=_find_edges(run, state))


def gap_temperature(run: Run) -> float:
    if run.solver.temperature is None:
        raise InputError("gap needs a temperature, or --curve for all from Tc/10 to Tc: give -T, or curve in [solver]")
    return run.temperature()


def search_for_curve(run: Run) -> Run:
    """Return the run that finds the very Tc at which Δ closes."""
    return run.with_solver(method="auto", window=None, omega_c=None, split=None)


def estimate_gap(run: Run, conditions: Conditions) -> Estimate:
    """Take the linear problem's needs, put the equations in the place of its kernel, and add Newton's vectors."""
    own, linear = _below_tc(run).footprint(conditions), run.estimate(conditions)
    vectors = 8.0 * (RESTART + 20) * own.unknowns / (run.ranks.size if own.spread else 1)
    memory = linear.memory_per_rank + max(own.memory - run.model.footprint(conditions).memory, 0) + vectors
    return replace(linear, grid=own.grid, unknowns=own.unknowns, memory_per_rank=memory)


def _below_tc(run: Run) -> BelowTc:
    if not isinstance(run.model, HasNonlinearEquations):
        raise InputError(f"gap serves the kinds eliashberg and epw, not {run.model.kind}; use tc for the critical gap")
    return run.model.below_tc()


def _follow_gap(run: Run) -> _GapCurve:
    found = find_transition(search_for_curve(run))
    if found.tc is None:
        return _GapCurve(sample=found.sample, warnings=found.warnings, transition=found)
    if found.method != "direct":
        decades = found.result_fields()["log10_tc"]
        raise InputError(f"Tc is about 10^{decades:.1f} K, below the reach of the direct method; use gap -T")
    states = tuple(_solve_at(run, fraction * found.tc) for fraction in CURVE)
    history = np.zeros((len(states[0].gap.values), len(states) + 1))
    for index, state in enumerate(states):
        # A gap from a checkpoint may be divided among the ranks in another way.
        history[:, index] = state.gap.ranks.redivide(state.gap.values[:, 0], len(history))
    return _GapCurve(
        sample=speak_for_all(states),
        warnings=(*found.sample.warnings, *found.warnings),
        transition=found,
        states=states,
        history=history,
        heat_jump=_find_heat_jump(run, found.tc) if states[0].thermal_mass else None,
        edges=_find_edges(run, states[0]),
    )


def _enter(run: Run, work: GapSolution | HeatJump) -> None:
    run.ledger.products += work.products
    run.ledger.iterations += work.iterations


def _solve_at(run: Run, temperature: float) -> _State:
    conditions = run.conditions(temperature)
    return checkpointed_step(run, "gap", conditions, lambda: _solve(run, conditions))


def _solve(run: Run, conditions: Conditions) -> _State:
    require_fit(estimate := estimate_gap(run, conditions))
    system = _below_tc(run).equations(conditions)
    _enter(run, found := solve_gap(system, run.solver, run.model.accuracy(run.mesh)))
    ranks, delta = system.ranks, found.delta / _MEV
    lowest = delta[:, 0]
    least, most = ranks.min(float(lowest.min())) + 0.0, ranks.max(float(lowest.max()))
    progress.info("the largest gap is %.9g meV at T = %.9g", most, conditions.temperature)
    mean = None if system.shares is None else ranks.dot(system.shares, lowest) / ranks.sum(float(system.shares.sum()))
    return _State(
        gap=Gap(values=delta, points=found.points, ranks=ranks),
        bands=system.bands,
        mean=mean,
        least=least,
        most=most,
        error=found.error / _MEV,
        free_energy=found.free_energy and found.free_energy / _MEV**2,
        thermal_mass=system.thermal_mass,
        residual=found.residual,
        channel=conditions.channel,
        grid=estimate.grid,
        unknowns=estimate.unknowns,
        details=found.details,
        warnings=found.warnings,
    )


def _find_edges(run: Run, state: _State) -> tuple[float | None, ...] | None:
    """Continue each band's gap to Δ₀ by Padé on up to 32 frequencies. A fit to 16 shows how far that can be trusted."""
    if not state.bands:
        return None
    gap, edges = state.gap, list[float | None]()
    omega = gap.points.omega[0] / _MEV
    for band, delta in enumerate(gap.values):
        if abs(delta[0]) <= 1e-9 * state.most:
            edges.append(abs(float(delta[0])))  # It is zero, or rounding.
            continue
        edge, check = median_gap_edge(omega, delta), gap_edge(omega, delta, 16)
        name = f"the gap edge of band {band}" if len(gap.values) > 1 else "the gap edge"
        if edge is None:
            run.warn(f"{name} is not defined: ω = |Re Δ(ω)| has no root near Δ(iπT)")
        elif check is None:
            run.warn(f"{name} is doubtful: Padé finds it with more frequencies, but not with 16")
        elif (doubt := abs(check / edge - 1)) > _DOUBTFUL_EDGE:
            run.warn(f"{name} is good to about {doubt:.1%} only: Padé with 16 and more frequencies disagrees")
        edges.append(edge)
    return tuple(edges)


def _find_heat_jump(run: Run, tc: float) -> HeatJump:
    # Tc may lie on a step of the count of frequencies. The count is that of its superconducting side.
    anchor = tc * (1 - 10 * run.solver.tolerance)

    def equations(temperature: float, added: int) -> GapSystem:
        return _below_tc(run).equations(run.conditions(temperature), anchor, added)

    def solve() -> HeatJump:
        _enter(run, jump := find_heat_jump(equations, tc, run.solver))
        run.ledger.warnings += jump.warnings
        return jump

    return checkpointed_step(run, "heat jump", run.conditions(tc), solve)

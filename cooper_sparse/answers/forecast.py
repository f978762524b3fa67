"""A dry run gives an upper bound on the memory of a whole run.

Where the grids depend on the answer, a small problem is rehearsed: solved, on the compact grid if the real one is
uniform, to learn which solves the run will make. A large one is sized at the extremes that its search names.
"""

import math
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace

from ..errors import InputError, SolverError
from ..memory import format_bytes
from ..models.base import Conditions
from ..parallel import ALONE, Ranks, on_first_rank
from ..problem import Problem
from ..results.records import Estimate
from ..run.run import Run, begin_run
from ..run.sizing import INTERPRETER_BYTES, observe_solves
from .by_verb import finder_for
from .findings import Transition
from .gap_below_tc import CURVE, estimate_gap, gap_temperature, search_for_curve
from .refinement.ladder import FEWEST, build_ladder
from .tc.method import choose_method, extreme_solves, flow_solves
from .tc.window import given_window

REHEARSAL_SECONDS = 10.0
"""A rehearsal may take this much processor time, and `_REHEARSAL_BYTES` of memory."""
_REHEARSAL_BYTES = 4e8


@dataclass(frozen=True, kw_only=True)
class Forecast(Estimate):
    """This is the largest solve of a run, with the memory of the gaps that the run holds meanwhile."""

    remark: str = ""
    """It says how the size depends on the answer, if it does."""


def forecast(verb: str, problem: Problem, ranks: Ranks, seconds: float = REHEARSAL_SECONDS) -> Forecast:
    """Bound the memory of a run. Without ``seconds`` for a rehearsal, one rank may call this alone."""
    run = begin_run(problem, ranks)
    if verb == "gap":
        run = search_for_curve(run)
    if run.mesh.infinite and run.mesh.k is None:
        ladder = build_ladder(run)
        last = len(ladder.shapes) - 1
        least, most = _size_range(ladder.rung(min(FEWEST - 1, last)), verb)[0], _size_range(ladder.rung(last), verb)[1]
    else:
        least, most = _size_range(run, verb)
    if run.noisy or _memory(most) < 1.1 * _memory(least):
        return most
    if seconds > 0 and not (run.mesh.infinite and run.mesh.frequency == "uniform"):
        return on_first_rank(lambda: _rehearse(run, verb, seconds), ranks) or _worst_case(least, most)
    return _worst_case(least, most)


def _size_range(run: Run, verb: str) -> tuple[Forecast, Forecast]:
    """Return the size that the run is sure to reach, and the largest that it may."""
    if verb == "gap" and not run.solver.curve:
        return (size := _add(estimate_gap(run, run.conditions(gap_temperature(run))), 0)), size
    if verb in ("eig", "response"):
        sure = possible = [Conditions(run.temperature(), run.mesh, split=run.split() if verb == "eig" else None)]
    elif verb == "flow":
        sure = possible = flow_solves(run, given_window(run) or run.scales.window, scan=False)
    else:
        sure, possible = extreme_solves(run)
    return _largest(run, verb, sure), _largest(run, verb, possible, run.scales.coldest)


def _worst_case(least: Forecast, most: Forecast) -> Forecast:
    available, start = most.memory_available, format_bytes(_memory(least))
    if _memory(least) > available:
        return least
    if _memory(most) > available:
        remark = (
            "the size depends on the answer, and the run allows itself all the memory that there is; "
            f"it needs about {start} for the grid above, and stops short of any that does not fit"
        )
        return replace(least, memory_per_rank=available, remark=remark)
    remark = "the size depends on the answer, and this is the largest that the run allows itself"
    return replace(most, remark=f"{remark}; it may need as little as {start}")


def _memory(estimate: Estimate) -> float:
    return estimate.memory_per_rank


def _add(estimate: Estimate, memory: float) -> Forecast:
    return replace(Forecast(**asdict(estimate)), memory_per_rank=float(estimate.memory_per_rank + memory))


def _largest(run: Run, verb: str, solves: Iterable[Conditions], coldest_gap: float | None = None) -> Forecast:
    """Size ``solves`` in all channels, and a curve of gaps down to ``coldest_gap``. A refused solve takes no memory."""
    sizes, refusals = [], []
    for solve in solves:
        for channel in run.channels:
            try:
                conditions = replace(run.conditions(solve.temperature, channel, solve.split), mesh=solve.mesh)
                sizes.append(_size(run, verb, conditions))
            except InputError as error:
                refusals.append(error)
    if not sizes:
        raise refusals[0]
    if verb == "gap" and coldest_gap:
        with suppress(InputError):
            # The gaps of the warmer points are smaller, and come to five times this one's.
            estimate = estimate_gap(run, run.conditions(coldest_gap))
            sizes.append(_add(estimate, 8.0 * 5 * estimate.unknowns))
    return max(sizes, key=_memory)


def _size(run: Run, verb: str, conditions: Conditions) -> Forecast:
    if run.noisy:
        return _add(run.estimate(conditions), 0)
    kinds = [verb == "response"]
    if verb == "flow" or (verb == "tc" and choose_method(run) != "implicit" and conditions.split is None):
        kinds.append(True)
    estimate = max((run.estimate(conditions, response) for response in kinds), key=_memory)
    share = conditions.ranks.size if run.model.footprint(conditions).spread else 1
    return _add(estimate, 8.0 * _gaps_held(run, verb, conditions) * estimate.unknowns / share)


def _gaps_held(run: Run, verb: str, conditions: Conditions) -> int:
    """Count the gaps of earlier solves: a warm start for each channel, the best sample, and all those of a flow."""
    channels, points, each = len(run.channels), run.solver.points, run.solver.eigenpairs
    if verb in ("eig", "response"):
        return (channels - 1) * each
    if verb == "flow":
        return channels + points * (2 * each + 2)
    if choose_method(run) == "direct" and conditions.split is None:
        return channels + 3 * each
    return (points + 2 * channels + 4) * (each + 1)


class _TooCostly(Exception):
    pass


def _rehearse(run: Run, verb: str, seconds: float) -> Forecast | None:
    """Solve the problem quickly. Return None if that is not cheap after all, or fails as the run itself then will."""
    deadline, solves = time.process_time() + seconds, list[Conditions]()
    uniform = run.mesh.frequency == "uniform" and not run.mesh.frequency_count

    def note(conditions: Conditions, estimate: Estimate) -> None:
        if time.process_time() > deadline or _memory(estimate) > INTERPRETER_BYTES + _REHEARSAL_BYTES:
            raise _TooCostly
        solves.append(conditions)

    # The default solvers find the same answer, and PETSc's options would need all the ranks.
    solver = replace(run.solver, inner=None, outer=None, checkpoint=None, backend="scipy", petsc_options="")
    mesh = replace(run.mesh, frequency="compact") if uniform else run.mesh
    rehearsal = begin_run(replace(run.problem, mesh=mesh, solver=solver), ALONE)
    try:
        with observe_solves(note), rehearsal.session():
            found = finder_for("tc" if verb == "gap" else verb, run.problem)(rehearsal)
    except (_TooCostly, InputError, SolverError):
        return None
    tc = found.tc if isinstance(found, Transition) else None
    if uniform and isinstance(found, Transition):
        solves = _on_uniform_grid(solves, run, found)
    # Other channels repeat a solve, and a root finder's last temperatures differ only in their last digits.
    coldest_last = sorted(solves, key=lambda solve: -solve.temperature)
    distinct = {(round(20 * math.log(solve.temperature)), solve.mesh, solve.split): solve for solve in coldest_last}
    size = _largest(run, verb, distinct.values(), tc and CURVE[0] * tc)
    return replace(size, remark="the size depends on the answer, and comes from a quick solve")


def _on_uniform_grid(solves: list[Conditions], run: Run, found: Transition) -> list[Conditions]:
    """A direct search does all but its last steps on the compact grid itself."""
    if choose_method(run) == found.method == "direct" and found.tc:
        return [*solves, run.conditions(0.99 * found.tc)]
    if choose_method(run) == "direct":
        temperatures = {temperature for flow in found.flows for temperature in flow.temperatures}
        return [replace(solve, mesh=run.mesh) if solve.temperature in temperatures else solve for solve in solves]
    coldest = (given_window(run) or run.scales.window)[0]
    return [replace(solve, mesh=run.mesh) if solve.temperature > 0.99 * coldest else solve for solve in solves]

"""A dry run: an upper bound on the memory of a whole run.

Where the grids depend on the answer, a small problem is rehearsed: solved, on the compact grid if the real one is
uniform, to learn which solves the run will make. A large one is sized at the worst that its search allows itself.
"""

import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, replace

import numpy as np

from ..errors import InputError, SolverError
from ..files import on_first_rank
from ..memory import format_bytes
from ..models.base import Conditions, Model
from ..parallel import ALONE, Ranks
from ..problem import Problem
from ..results.records import Estimate, TcResult
from ..run.run import Run
from ..run.sizing import INTERPRETER_BYTES, estimated, observed
from ..split import Split
from .gap_below_tc import CURVE, gap_estimate
from .refinement import refined
from .refinement.ladder import FEWEST
from .tc.direct import finer_mesh
from .tc.method import chosen_method, tc_result
from .tc.window import Window, given_window, window_split

REHEARSAL_SECONDS = 10.0
"""Of processor time."""
_REHEARSAL_BYTES = 4e8


@dataclass(frozen=True, kw_only=True)
class Forecast(Estimate):
    """The largest solve of a run, with the memory of the gaps that the run holds meanwhile."""

    remark: str = ""
    """How the size depends on the answer, if it does."""


def forecast(verb: str, problem: Problem, ranks: Ranks, seconds: float = REHEARSAL_SECONDS) -> Forecast:
    """Without ``seconds`` for a rehearsal, one rank may call this alone."""
    run = Run(problem, ranks)
    if run.mesh.infinite and run.mesh.k is None:
        meshes = run.model.meshes(run.mesh)
        coarse, fine = (Run(problem.updated({"mesh.k": k}), ranks) for k in (meshes[:FEWEST][-1], meshes[-1]))
        least, most = _range(coarse, verb)[0], _range(fine, verb)[1]
    else:
        least, most = _range(run, verb)
    if run.model.noisy or _memory(most) < 1.1 * _memory(least):
        return most
    if seconds > 0 and not (run.mesh.infinite and run.mesh.frequency == "uniform"):
        return on_first_rank(lambda: _rehearsed(run, verb, seconds), ranks) or _worst_case(least, most)
    return _worst_case(least, most)


def _range(run: Run, verb: str) -> tuple[Forecast, Forecast]:
    """The size that the run is sure to reach, and the largest that it may."""
    if verb == "gap" and not run.solver.curve:
        size = _plus(gap_estimate(run), 0)
        return size, size
    if verb in ("eig", "response"):
        split = run.split() if verb == "eig" else None
        size = _largest(run, verb, [Conditions(run.temperature(), run.mesh, split=split)])
        return size, size
    scales = run.model.scales(run.mesh)
    window = given_window(run) or scales.window
    if verb == "flow":
        size = _largest(run, verb, _flow_solves(run, window, scan=False))
        return size, size

    if verb == "gap" or chosen_method(run) == "direct":
        least = _largest(run, verb, [Conditions(scales.start, run.mesh)])
        solves = [*_search_solves(run, scales.coldest, scales.start), *_flow_solves(run, _coldest_window(run))]
    else:
        least = _largest(run, verb, _flow_solves(run, window, scan=False))
        solves = list(_flow_solves(run, window))
        if not run.model.noisy:
            solves += _search_solves(run, window[0], scales.hottest)
    most = _largest(run, verb, solves)
    if verb == "gap":
        most = max(most, _gap_at(run, scales.coldest) or most, key=_memory)
    return least, most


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


def _plus(estimate: Estimate, memory: float) -> Forecast:
    return replace(Forecast(**asdict(estimate)), memory_per_rank=float(estimate.memory_per_rank + memory))


def _search_solves(run: Run, coldest: float, warmest: float) -> Iterator[Conditions]:
    """The cold end need not be the largest: on the way, the uniform grid gives way to the compact one."""
    yield Conditions(coldest, run.mesh)
    yield Conditions(coldest, finer_mesh(run.model, run.mesh))
    if run.mesh.frequency == "auto" and "k" not in run.model.mesh_keys:
        for temperature in np.geomspace(max(coldest, 1e-5 * warmest), warmest, 40):
            yield Conditions(float(temperature), run.mesh)


def _coldest_window(run: Run) -> Window:
    """Of the flow that follows a direct search which has found no crossing."""
    scales = run.model.scales(run.mesh)
    low, high = scales.window
    factor = 1e-10 if scales.coldest < 1e-10 * low else min(scales.coldest / low, 1)
    return factor * low, factor * high


def _flow_solves(run: Run, window: Window, scan: bool = True) -> Iterator[Conditions]:
    """With the ``scan`` of Ω_c, which may go up to four times the flow's own."""
    split = window_split(run, window)
    for temperature in window:
        yield Conditions(temperature, run.mesh)
        yield Conditions(temperature, run.mesh, split=split)
        if scan:
            yield Conditions(temperature, run.mesh, split=replace(split, omega_c=4 * split.omega_c))


def _largest(run: Run, verb: str, solves: Iterable[Conditions]) -> Forecast:
    """Over ``solves`` in all channels. Those that the model refuses are left out, since they take no memory."""
    sizes, refusals = [], []
    for solve in solves:
        for channel in run.channels:
            try:
                conditions = replace(run.conditions(solve.temperature, channel, solve.split), mesh=solve.mesh)
                sizes.append(_size(run, verb, run.model, conditions))
            except InputError as error:
                refusals.append(error)
    if not sizes:
        raise refusals[0]
    return max(sizes, key=_memory)


def _size(run: Run, verb: str, model: Model, conditions: Conditions) -> Forecast:
    if model.noisy:
        return _plus(run.estimate(conditions), 0)
    kinds = [verb == "response"]
    if verb == "flow" or (verb == "tc" and chosen_method(run) != "implicit" and conditions.split is None):
        kinds.append(True)
    estimate = max((estimated(model, conditions, run.solver, 0, response) for response in kinds), key=_memory)
    share = conditions.ranks.size if model.footprint(conditions).spread else 1
    held = 8.0 * _gaps_held(run, verb, conditions.split) * estimate.unknowns / share
    return _plus(estimate, held)


def _gaps_held(run: Run, verb: str, split: Split | None) -> int:
    """Of earlier solves: a warm start for each channel, the best sample so far, and all the samples of a flow."""
    channels, points, each = len(run.channels), run.solver.points, run.solver.eigenpairs
    if verb in ("eig", "response"):
        return (channels - 1) * each
    if verb == "flow":
        return channels + points * (2 * each + 2)
    if chosen_method(run) == "direct" and split is None:
        return channels + 3 * each
    return (points + 2 * channels + 4) * (each + 1)


def _gap_at(run: Run, temperature: float) -> Forecast | None:
    """One point of the gap's curve, and the gaps of the others, which are smaller."""
    single = run.problem.updated({"solver.curve": False, "solver.temperature": temperature})
    try:
        estimate = gap_estimate(Run(single, run.ranks))
    except InputError:
        return None
    return _plus(estimate, 8.0 * 5 * estimate.unknowns)


class _TooCostly(Exception):
    pass


def _rehearsed(run: Run, verb: str, seconds: float) -> Forecast | None:
    """None if the rehearsal is not cheap after all, or fails."""
    deadline, solves = time.process_time() + seconds, list[Conditions]()
    uniform = run.mesh.frequency == "uniform" and not run.mesh.frequency_count

    def note(model: Model, conditions: Conditions, estimate: Estimate) -> None:
        if time.process_time() > deadline or _memory(estimate) > INTERPRETER_BYTES + _REHEARSAL_BYTES:
            raise _TooCostly
        solves.append(conditions)

    # The default solvers find the same answer, and PETSc's options would need all the ranks.
    keys = ("inner", "outer", "checkpoint", *(("window", "omega_c", "split") if verb == "gap" else ()))
    changes = {f"solver.{key}": None for key in keys} | {"solver.backend": "scipy", "solver.petsc_options": ""}
    if uniform:
        changes["mesh.frequency"] = "compact"
    if verb == "gap":
        changes["solver.method"] = "auto"
    rehearsal = Run(run.problem.updated(changes), ALONE)
    try:
        with observed(note), rehearsal.session():
            result = refined(verb, rehearsal) if run.mesh.infinite else tc_result(rehearsal)
    except (_TooCostly, InputError, SolverError):
        return None
    if uniform and isinstance(result, TcResult):
        solves = _on_uniform_grid(solves, rehearsal, result)
    size = _largest(run, verb, _distinct(solves))
    if verb == "gap" and isinstance(result, TcResult) and result.tc:
        size = max(size, _gap_at(run, CURVE[0] * result.tc) or size, key=_memory)
    return replace(size, remark="the size depends on the answer, and comes from a quick solve")


def _on_uniform_grid(solves: list[Conditions], rehearsal: Run, result: TcResult) -> list[Conditions]:
    """A direct search does all but its last steps on the compact grid itself."""
    uniform = replace(rehearsal.mesh, frequency="uniform")
    if chosen_method(rehearsal) == result.method == "direct" and result.tc:
        return [*solves, Conditions(0.99 * result.tc, uniform)]
    if chosen_method(rehearsal) == "direct":
        flows = result.flows if result.method != "direct" else ()
        temperatures = {temperature for flow in flows for temperature in flow.temperatures}
        return [replace(solve, mesh=uniform) if solve.temperature in temperatures else solve for solve in solves]
    coldest = (given_window(rehearsal) or rehearsal.model.scales(rehearsal.mesh).window)[0]
    return [replace(solve, mesh=uniform) if solve.temperature > 0.99 * coldest else solve for solve in solves]


def _distinct(solves: list[Conditions]) -> list[Conditions]:
    """Without the repeats in other channels, and without temperatures that differ only in their last digits."""
    coldest_last = sorted(solves, key=lambda solve: -solve.temperature)
    alike = {(round(20 * math.log(solve.temperature)), solve.mesh, solve.split): solve for solve in coldest_last}
    return list(alike.values())

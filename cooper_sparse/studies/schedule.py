"""In which order, and on which ranks, the points of a sweep are solved."""

import time
from dataclasses import replace

import numpy as np

from ..answers.forecast import REHEARSAL_SECONDS, Forecast, forecast
from ..errors import InputError
from ..files import on_first_rank
from ..parallel import ALONE, Ranks
from ..problem import Problem
from ..run.run import begin_run
from ..solvers.backends.petsc_session import import_petsc
from .critical import colder
from .plan import Plan, Point
from .worker import GRADUAL_KEYS, problem_at


def route(plan: Plan) -> list[int]:
    """The indices of the sweep's points, to and fro, so that each follows a neighbour. Settings change least often."""
    shape = [len(values) for values in plan.sweep.values()]
    axes = np.argsort([key.startswith(GRADUAL_KEYS) for key in plan.sweep], kind="stable")

    def to_and_fro(block: np.ndarray) -> list[int]:
        if block.ndim <= 1:
            return block.ravel().tolist()
        return [index for turn, line in enumerate(block) for index in to_and_fro(line)[:: -1 if turn % 2 else 1]]

    return to_and_fro(np.arange(np.prod(shape, dtype=int)).reshape(shape).transpose(axes))


def largest(plan: Plan, problem: Problem, points: list[Point], ranks: Ranks, seconds: float = 0.0) -> Forecast:
    """The size of the largest solve that ``points`` may need. Those that cannot be posed are left out.

    All of them share the ``seconds`` for rehearsals. With none, one rank may call this alone.
    """
    assert plan.verb
    sizes, errors, deadline = [], [], time.process_time() + seconds
    for changes in (point | step for point in points for step in plan.steps()):
        left = ranks.from_first(deadline - time.process_time()) if seconds else 0.0
        try:
            posed = problem_at(problem, changes)
            sizes.append(forecast(plan.verb, colder(plan, posed) or posed, ranks, left))
        except InputError as error:
            errors.append(error)
    if not sizes:
        raise errors[0]
    return max(sizes, key=lambda size: size.memory_per_rank)


def study_forecast(plan: Plan, problem: Problem, ranks: Ranks) -> Forecast:
    """Points that one rank will solve alone are sized for one rank."""
    points = plan.points()
    needs = [ranks.size > 1 and _needs(plan, problem, point, ranks)[0] for point in points]
    alone = [point for point, together in zip(points, needs, strict=True) if not together]
    shared = [point for point, together in zip(points, needs, strict=True) if together]
    # Between the bounds of a critical search, Tc may be lower than at either.
    seconds = 0.0 if plan.critical and plan.quantity != "g_eff" else REHEARSAL_SECONDS
    sizes = [largest(plan, problem, shared, ranks, seconds)] if shared else []
    if alone:
        sizes.append(on_first_rank(lambda: largest(plan, problem, alone, ALONE, seconds), ranks))
    return replace(max(sizes, key=lambda size: size.memory_per_rank), ranks=ranks.size)


def shared_out(plan: Plan, problem: Problem, order: list[int], ranks: Ranks) -> tuple[list[int], list[int]]:
    """The points that this rank solves alone, and those that all ranks solve together."""
    if ranks.size == 1:
        return order, []
    points = plan.points()
    verdicts = [(index, *_needs(plan, problem, points[index], ranks)) for index in order[ranks.rank :: ranks.size]]
    needs = {index: (together, petsc) for part in ranks.gather(verdicts) for index, together, petsc in part}
    if any(petsc for _, petsc in needs.values()):
        # All ranks must start PETSc at once, even if only one will use it.
        import_petsc()
    alone = [index for index in order if not needs[index][0]]
    return alone[ranks.rank :: ranks.size], [index for index in order if needs[index][0]]


def _needs(plan: Plan, problem: Problem, point: Point, ranks: Ranks) -> tuple[bool, bool]:
    """Whether the point needs all the ranks, and whether it needs PETSc."""
    try:
        return _needs_of_posed(plan, problem, point, ranks)
    except InputError:
        # The point will fail alone, and have the cause in its row.
        return False, problem.solver.backend == "petsc" or bool(problem.solver.petsc_options)


def _needs_of_posed(plan: Plan, problem: Problem, point: Point, ranks: Ranks) -> tuple[bool, bool]:
    run = begin_run(problem_at(problem, point | plan.steps()[0]), ALONE)
    petsc = run.solver.backend == "petsc"
    if point.get("solver.backend", problem.solver.backend) == "scipy":
        return False, False
    if "-log_view" in run.solver.petsc_options:
        return True, True
    alone = largest(plan, problem, [point], ALONE)
    enough_points = np.prod([len(values) for values in plan.sweep.values()]) >= ranks.size
    if enough_points and alone.memory_per_rank < alone.memory_available / 2:
        return False, petsc
    # Chains of Monte Carlo use every rank. A small model would only be solved by each of them.
    spread = largest(plan, problem, [point], ranks).memory_per_rank < alone.memory_per_rank
    return spread or run.noisy, petsc

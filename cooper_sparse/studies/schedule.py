"""The schedule says in which order, and on which ranks, the points of a sweep are solved."""

import time
from dataclasses import replace

import numpy as np

from ..answers.forecast import REHEARSAL_SECONDS, Forecast, forecast
from ..errors import InputError
from ..parallel import ALONE, Ranks, on_first_rank
from ..run.run import begin_run
from .critical import with_colder_window
from .family import Family
from .plan import Plan, Point
from .worker import is_gradual


def route(plan: Plan) -> list[int]:
    """Return the indices of the points, to and fro, so that each follows a neighbour. Settings change least often."""
    shape = [len(values) for values in plan.sweep.values()]
    axes = np.argsort([is_gradual(key) for key in plan.sweep], kind="stable")

    def to_and_fro(block: np.ndarray) -> list[int]:
        if block.ndim <= 1:
            return block.ravel().tolist()
        return [index for turn, line in enumerate(block) for index in to_and_fro(line)[:: -1 if turn % 2 else 1]]

    return to_and_fro(np.arange(np.prod(shape, dtype=int)).reshape(shape).transpose(axes))


def largest_solve(plan: Plan, family: Family, points: list[Point], ranks: Ranks, seconds: float = 0.0) -> Forecast:
    """Return the size of the largest solve that ``points`` may need. Those that cannot be posed are left out.

    All of them share the ``seconds`` for rehearsals. With none, one rank may call this alone.
    """
    assert plan.verb
    sizes, errors, deadline = [], [], time.process_time() + seconds
    for changes in (point | step for point in points for step in plan.steps()):
        left = ranks.from_first(deadline - time.process_time()) if seconds else 0.0
        try:
            posed = family.problem_at(changes)
            sizes.append(forecast(plan.verb, with_colder_window(plan, posed) or posed, ranks, left))
        except InputError as error:
            errors.append(error)
    if not sizes:
        raise errors[0]
    return max(sizes, key=lambda size: size.memory_per_rank)


def study_forecast(plan: Plan, family: Family, ranks: Ranks) -> Forecast:
    """Return the size of the study. Points that one rank will solve alone are sized for one rank."""
    points = plan.points()
    needs = [ranks.size > 1 and _needs_all_ranks(plan, family, point, ranks) for point in points]
    alone = [point for point, together in zip(points, needs, strict=True) if not together]
    shared = [point for point, together in zip(points, needs, strict=True) if together]
    # Between the bounds of a critical search, Tc may be lower than at either.
    seconds = 0.0 if plan.critical and plan.quantity != "g_eff" else REHEARSAL_SECONDS
    sizes = [largest_solve(plan, family, shared, ranks, seconds)] if shared else []
    if alone:
        sizes.append(on_first_rank(lambda: largest_solve(plan, family, alone, ALONE, seconds), ranks))
    return replace(max(sizes, key=lambda size: size.memory_per_rank), ranks=ranks.size)


def share_out(plan: Plan, family: Family, order: list[int], ranks: Ranks) -> tuple[list[int], list[int]]:
    """Return the points that this rank solves alone, and those that all ranks solve together."""
    if ranks.size == 1:
        return order, []
    points = plan.points()
    mine = [index for index in order[ranks.rank :: ranks.size] if _needs_all_ranks(plan, family, points[index], ranks)]
    together = {index for part in ranks.gather(mine) for index in part}
    alone = [index for index in order if index not in together]
    return alone[ranks.rank :: ranks.size], [index for index in order if index in together]


def _needs_all_ranks(plan: Plan, family: Family, point: Point, ranks: Ranks) -> bool:
    try:
        problem = family.problem_at(point | plan.steps()[0])
        if problem.solver.backend == "scipy":
            return False
        if "-log_view" in begin_run(problem, ALONE).solver.petsc_options:
            return True
        alone = largest_solve(plan, family, [point], ALONE)
        enough_points = np.prod([len(values) for values in plan.sweep.values()]) >= ranks.size
        if enough_points and alone.memory_per_rank < alone.memory_available / 2:
            return False
        # Chains of Monte Carlo use every rank. A small model would only be solved by each of them.
        return (
            problem.model.noisy or largest_solve(plan, family, [point], ranks).memory_per_rank < alone.memory_per_rank
        )
    except InputError:
        # The point will meet the same fault when one rank solves it, and have the cause in its row.
        return False

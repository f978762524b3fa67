"""Solving the points of a study: each from its neighbour, none of them twice, and each saved at once."""

from dataclasses import replace
from pathlib import Path

from ..answers.by_verb import answer
from ..errors import InputError, SolverError
from ..files import on_first_rank
from ..io.journal import Journal, digest
from ..parallel import Ranks
from ..problem import Problem
from ..results.records import Conclusion, Result
from ..run.run import progress
from .critical import colder, critical_value
from .ladder import climb_ladder
from .plan import Plan, Point, located
from .rows import Row, forget_peak_memory, measured, row_of

GRADUAL_KEYS = ("model.", "mesh.", "solver.temperature", "solver.omega_c", "solver.window")
"""Along these a neighbour helps. In another channel it is of no use, and it would bias a comparison of solvers."""


def label(point: Point) -> str:
    return ", ".join(f"{key} = {value}" for key, value in point.items())


def problem_at(problem: Problem, point: Point) -> Problem:
    changes = located(problem, point)
    if checkpoint := problem.solver.checkpoint:
        changes["solver.checkpoint"] = Path(checkpoint).with_stem(f"{Path(checkpoint).stem}-{digest(point)}")
    return problem.updated(changes)


class Worker:
    def __init__(
        self, plan: Plan, problem: Problem, ranks: Ranks, done: dict[str, Row], journal: Journal | None
    ) -> None:
        self.plan, self.problem, self.ranks, self.done, self.journal = plan, problem, ranks, done, journal
        self.neighbour: Result | None = None
        self.setting: list | None = None
        self.position = ""

    def task(self, point: Point) -> tuple[list[Row], Conclusion | None]:
        """All the solves at one point of the sweep."""
        rows = []

        def solve(step: Point) -> Row:
            changes = point | step
            rows.append(changes | (self.done.get(digest(changes)) or self._solved_and_saved(changes)))
            return rows[-1]

        if not self.plan.ladder and not self.plan.critical:
            measured(solve({}), self.plan.quantity)
            return rows, None
        conclusion = (climb_ladder if self.plan.ladder else critical_value)(self.plan, solve)
        return rows, replace(conclusion, point=point)

    def solve(self, point: Point) -> Row:
        progress.info("%s%s", self.position, label(point), extra={"stage": True})
        setting = [value for key, value in point.items() if not key.startswith(GRADUAL_KEYS)]
        if setting != self.setting:
            self.neighbour, self.setting = None, setting
        forget_peak_memory()
        try:
            self.neighbour = self._answer(problem_at(self.problem, point))
        except (InputError, SolverError) as error:
            return point | {"failure": str(error)}
        except Exception as error:
            # The ranks may have met such an error at different places, and left messages under way.
            if self.ranks.size > 1 or isinstance(error, OSError):
                raise
            return point | {"failure": "out of memory" if isinstance(error, MemoryError) else f"unexpected {error!r}"}
        return point | row_of(self.neighbour, self.ranks)

    def _answer(self, problem: Problem) -> Result:
        assert self.plan.verb
        try:
            if cold := colder(self.plan, problem):
                return answer(self.plan.verb, cold, self.ranks, self.neighbour)
        except InputError as error:
            # Far from the threshold, the colder window may lie below Tc.
            progress.info("taking the usual window, since the colder one fails: %s", error)
        return answer(self.plan.verb, problem, self.ranks, self.neighbour)

    def _solved_and_saved(self, point: Point) -> Row:
        row = self.solve(point)
        if journal := self.journal:
            on_first_rank(lambda: journal.add(row), self.ranks)
            if not row["failure"]:
                self._discard_checkpoint(point)
        return row

    def _discard_checkpoint(self, point: Point) -> None:
        """The journal has the point now. Monte Carlo chains stay, since a later run can carry them further."""
        problem = problem_at(self.problem, point)
        if problem.solver.checkpoint and not problem.model.noisy:
            path = Path(problem.solver.checkpoint).expanduser()
            on_first_rank(lambda: path.unlink(missing_ok=True), self.ranks)

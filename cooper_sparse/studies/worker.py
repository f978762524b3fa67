"""A worker solves points of a study: each from its neighbour, none of them twice, and each saved at once."""

import logging
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..answers.by_verb import answer
from ..caveats import EXTRAPOLATED_TC, kind_of
from ..checkpoint.probes import recording_probes
from ..errors import InputError, SolverError
from ..io.journal import Journal, digest
from ..parallel import Ranks, on_first_rank
from ..problem import Problem
from ..results.records import Conclusion, Result
from .critical import find_critical_value, with_colder_window
from .family import Family
from .ladder import climb_ladder
from .plan import Plan, Point, label
from .resuming import identify_point
from .rows import Row, forget_peak_memory, row_of, value_and_error

progress = logging.getLogger("cooper_sparse")

GRADUAL_KEYS = ("model.", "mesh.", "solver.temperature", "solver.omega_c", "solver.window")
"""Along these a neighbour helps. In another channel it is of no use, and it would bias a comparison of solvers."""


def is_gradual(key: str) -> bool:
    """Return whether a neighbour helps along ``key``. An argument of a user's function counts as a key of the model."""
    return "." not in key or key.startswith(GRADUAL_KEYS)


@dataclass
class Outcome:
    """These are all the solves at one point of the sweep, and what follows from them."""

    rows: list[Row] = field(default_factory=list)
    conclusion: Conclusion | None = None
    evidence: dict[str, Any] = field(default_factory=dict)
    """For each new row that rests on code of the user's, this holds what a later run needs to verify it."""


@dataclass
class Worker:
    plan: Plan
    family: Family
    ranks: Ranks
    done: dict[str, Row]
    """These rows are known already, by the digests of their points."""
    journal: Journal | None
    neighbour: Result | None = None
    setting: list | None = None
    """The neighbour was solved with these values of the keys that are not gradual."""

    def complete(self, point: Point, position: str = "") -> Outcome:
        """Make all the solves at one point of the sweep. ``position`` begins the lines that report the progress."""
        outcome = Outcome()

        def solve(step: Point) -> Row:
            changes = point | step
            if not (row := self.done.get(digest(changes))):
                progress.info("%s%s", position, label(changes), extra={"stage": True})
                row = self._solve_and_save(changes, outcome)
            outcome.rows.append(changes | row)
            return outcome.rows[-1]

        if self.plan.ladder or self.plan.critical:
            conclusion = (climb_ladder if self.plan.ladder else find_critical_value)(self.plan, solve)
            outcome.conclusion = replace(conclusion, point=point)
        else:
            value_and_error(solve({}), self.plan.quantity)
        return outcome

    def _solve_and_save(self, point: Point, outcome: Outcome) -> Row:
        forget_peak_memory()
        problem, proof = None, dict[str, Any]()
        try:
            problem = self.family.problem_at(point)
            self._drop_unrelated_neighbour(point, problem)
            self.neighbour, proof = self._solve_with_proof(problem)
            # Near a threshold Tc is always in doubt, but only the flow's slope is wanted.
            doubts = [text for text in self.neighbour.warnings if kind_of(text) != EXTRAPOLATED_TC]
            result = replace(self.neighbour, warnings=tuple(doubts)) if self.plan.seeks_threshold else self.neighbour
            # An argument of the user's function may have the name of a result's field.
            row = point | row_of(result, self.ranks) | point
        except (InputError, SolverError) as error:
            row = point | {"failure": str(error)}
        except Exception as error:
            # The ranks may have met such an error at different places, and left messages under way.
            if self.ranks.size > 1 or isinstance(error, OSError):
                raise
            row = point | {"failure": "out of memory" if isinstance(error, MemoryError) else f"unexpected {error!r}"}
        if journal := self.journal:
            outcome.evidence |= (evidence := {digest(point): proof} if proof else {})
            on_first_rank(lambda: journal.add(row, evidence), self.ranks)
            # The journal has the point now. Monte Carlo chains stay, since a later run can carry them further.
            if problem and (checkpoint := problem.solver.checkpoint) and not (row["failure"] or problem.model.noisy):
                on_first_rank(lambda: Path(checkpoint).expanduser().unlink(missing_ok=True), self.ranks)
        return row

    def _drop_unrelated_neighbour(self, point: Point, problem: Problem) -> None:
        """Start afresh after a change of setting, or of input file: another material's Tc is a poor first guess."""
        files = [f"model.{name}" for name in problem.model.file_keys() if isinstance(point.get(f"model.{name}"), str)]
        setting = [value for key, value in point.items() if key in files or not is_gradual(key)]
        if setting != self.setting:
            self.neighbour, self.setting = None, setting

    def _solve_with_proof(self, problem: Problem) -> tuple[Result, dict[str, Any]]:
        """Return the result, and whatever a later run must compare besides the study's fingerprint."""
        if not self.journal:
            return self._solve(problem), {}
        identity = identify_point(problem, self.ranks) if self.family.maker else None
        with recording_probes(problem.model) as probes:
            result = self._solve(problem)
        return result, {name: part for name, part in (("identity", identity), ("probes", probes)) if part}

    def _solve(self, problem: Problem) -> Result:
        assert self.plan.verb
        if cold := with_colder_window(self.plan, problem):
            try:
                return answer(self.plan.verb, cold, self.ranks, self.neighbour)
            except InputError as error:
                # Far from the threshold, the colder window may lie below Tc. Whatever the cause, the row tells it.
                warning = f"g_eff is that of the usual window, since a colder one fails: {error}"
            result = answer(self.plan.verb, problem, self.ranks, self.neighbour)
            return replace(result, warnings=(*result.warnings, warning))
        return answer(self.plan.verb, problem, self.ranks, self.neighbour)

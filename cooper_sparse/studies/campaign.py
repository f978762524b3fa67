"""A whole study: resume it, share out its points, and put the result together."""

import re
import time
from contextlib import ExitStack
from dataclasses import replace

from ..checkpoint.identity import OPAQUE, check_destinations
from ..errors import InputError, SolverError
from ..files import on_first_rank
from ..io.journal import Journal, digest
from ..io.saving import check_output, saved
from ..parallel import ALONE, Ranks
from ..parallel.ending import failing_together, if_stopped
from ..parallel.machine import survey
from ..problem import Problem
from ..results.records import Conclusion, StudyResult
from ..versions import __version__, versions
from .critical import bounds
from .fingerprint import difference, fingerprint
from .ladder import step_sizes
from .plan import Plan, planned
from .resuming import earlier_study, journal_of, marked_by_release, repeat_one
from .rows import Row
from .schedule import route, shared_out
from .worker import Worker, label, problem_at

Outcomes = dict[int, tuple[list[Row], Conclusion | None]]


def conducted(problem: Problem, ranks: Ranks, name: str | None = None) -> StudyResult:
    """Without an output, a study that has a ``name`` keeps a journal in the working directory until it is done."""
    survey(ranks)
    with failing_together(ranks), ExitStack() as stack:
        began = time.perf_counter()
        plan, problem = planned(problem)
        _check(plan, problem)
        study = _without_rows(plan, problem, ranks)
        if output := problem.solver.output:
            on_first_rank(lambda: check_output(output, for_study=True), ranks)
        if (found := on_first_rank(lambda: journal_of(study, problem, name), ranks)) is None:
            return _completed(study, plan, problem, ranks, None, began)

        on_first_rank(lambda: stack.enter_context(found.claimed()), ranks)
        study = _resumed(study, plan, problem, ranks, found)
        journal = Journal(found.folder, digest(study.fingerprint), began - study.seconds)
        on_first_rank(lambda: journal.begin(study), ranks)
        note = f"the finished points are kept in {journal.folder}, and the same command resumes"
        stack.enter_context(if_stopped(lambda: note))
        study = _completed(study, plan, problem, ranks, journal, journal.began)
        if output:
            study = saved(study, output, ranks)
        on_first_rank(journal.remove, ranks)
        return study


def _without_rows(plan: Plan, problem: Problem, ranks: Ranks) -> StudyResult:
    return StudyResult(
        problem=problem.to_tables() | {"study": {key: value for key, value in plan.to_table().items() if value != {}}},
        unit=problem.model.result_unit,
        seconds=0.0,
        warnings=(),
        versions=versions(),
        quantity=plan.quantity,
        rows=(),
        fingerprint=on_first_rank(lambda: fingerprint(plan, problem), ranks),
    )


def _resumed(study: StudyResult, plan: Plan, problem: Problem, ranks: Ranks, journal: Journal) -> StudyResult:
    """``study`` with the points that an earlier run has finished, and their seconds."""
    if (earlier := on_first_rank(lambda: earlier_study(study, problem, journal), ranks)) is None:
        return study
    rows = [row for row in earlier.rows if not row["failure"]]
    if rows and OPAQUE in str([study.fingerprint, earlier.fingerprint]):
        worker = Worker(plan, problem, ranks, {}, None)
        repeat_one(worker, rows, study.varied(), problem.solver.output or journal.folder)
    if (release := earlier.fingerprint["version"]) != __version__:
        rows = [marked_by_release(row, release) for row in rows]
    return replace(study, rows=tuple(rows), seconds=earlier.seconds)


def _completed(
    study: StudyResult, plan: Plan, problem: Problem, ranks: Ranks, journal: Journal | None, began: float
) -> StudyResult:
    """``study`` with all the points that it lacks."""
    keys = study.varied()
    done = {digest({key: row[key] for key in keys}): row for row in study.rows}
    outcomes = _outcomes(plan, problem, ranks, done, journal)
    rows = [row for part, _ in outcomes.values() for row in part]
    if all(row["failure"] for row in rows):
        if journal:
            on_first_rank(journal.remove, ranks)
        raise SolverError(f"every point failed; the first, because {rows[0]['failure']}")
    warnings = _warnings(plan, outcomes, keys)
    if moved := on_first_rank(lambda: difference(study.fingerprint, fingerprint(plan, problem), problem), ranks):
        warnings = (f"{moved} changed while the study ran, so its points may not belong together", *warnings)
    columns = {column: None for row in sorted(rows, key=lambda row: bool(row["failure"])) for column in row}
    return replace(
        study,
        rows=tuple(columns | row for row in rows),
        conclusions=tuple(conclusion for _, conclusion in outcomes.values() if conclusion),
        warnings=warnings,
        versions=ranks.from_first(versions()),
        seconds=ranks.max(time.perf_counter() - began),
    )


def _check(plan: Plan, problem: Problem) -> None:
    """Refuse, before any work, a study none of whose points can be posed."""
    check_destinations(problem)
    if plan.ladder:
        step_sizes(plan)
    if plan.critical:
        bounds(plan)
    errors = []
    for changes in (point | step for point in plan.points() for step in plan.steps()):
        try:
            problem_at(problem, changes)
            return
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _outcomes(plan: Plan, problem: Problem, ranks: Ranks, done: dict[str, Row], journal: Journal | None) -> Outcomes:
    points = plan.points()
    # What is left to do comes first, so that it is shared out evenly.
    order = sorted(route(plan), key=lambda index: digest(points[index]) in done)
    outcomes: Outcomes = {}
    for indices, solvers in zip(shared_out(plan, problem, order, ranks), (ALONE, ranks), strict=True):
        worker, mine = Worker(plan, problem, solvers, done, journal), Outcomes()
        failure: Exception | None = None
        try:
            for count, index in enumerate(indices, 1):
                if len(points) > 1:
                    worker.position = f"{count} of {len(indices)}: "
                mine[index] = worker.task(points[index])
        except InputError as error:
            failure = error
        except OSError as error:
            failure = OSError(f"{error}; the finished points are kept, and the same command resumes the study")
        for part, cause in reversed(ranks.gather((mine, failure))):
            if cause:
                raise cause
            outcomes |= part
    return dict(sorted(outcomes.items()))


def _warnings(plan: Plan, outcomes: Outcomes, keys: list[str]) -> tuple[str, ...]:
    """One line for each kind of doubt, with its first instance. The table has them all."""
    rows, lines = [row for part, _ in outcomes.values() for row in part], []
    failures = [(row, row["failure"]) for row in rows if row["failure"]]
    # Of a ladder or a search only the last solve speaks for the answer. At a threshold, Tc is always in doubt.
    doubts = [
        (part[-1], text)
        for part, _ in outcomes.values()
        for text in part[-1].get("warnings", "").split(" | ")
        if text and not (plan.critical and plan.quantity == "g_eff" and re.search("Tc|tc_error|an instability", text))
    ]

    def first(found: list[tuple[Row, str]]) -> str:
        row, text = found[0]
        return f"at {label({key: row[key] for key in keys})}: {text}"

    if failures:
        lines.append(f"{len(failures)} of {len(rows)} points failed; the first {first(failures)}")
    if len(doubts) > 1:
        lines.append(f"{len(doubts)} warnings; the first {first(doubts)}")
    elif doubts:
        lines.append(first(doubts))
    conclusions = [conclusion for _, conclusion in outcomes.values() if conclusion]
    unsettled = [conclusion for conclusion in conclusions if not conclusion.converged]
    if unsettled and len(conclusions) > 1:
        where = f"at {len(unsettled)} of {len(conclusions)} points, first at {label(unsettled[0].point)}"
        lines.append(f"{where}: {unsettled[0].remark}")
    elif unsettled:
        lines.append(unsettled[0].remark)
    return tuple(lines)

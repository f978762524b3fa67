"""A whole study is resumed, its points are shared out, and its result is put together."""

import time
from contextlib import ExitStack
from dataclasses import replace

from ..errors import InputError, SolverError
from ..io.journal import Journal, digest, with_evidence
from ..io.saving import check_destination, save_output
from ..parallel import ALONE, Ranks, on_first_rank
from ..parallel.ending import failing_together, if_stopped
from ..parallel.machine import survey
from ..results.records import StudyResult
from ..versions import versions
from .critical import read_bounds
from .family import Family, first_valid
from .ladder import step_sizes
from .plan import Plan, Point, label
from .resuming import changed_key, identify_study, journal_of, resume_study
from .rows import Row
from .schedule import route, share_out
from .worker import Outcome, Worker


def run_study(plan: Plan, family: Family, ranks: Ranks, name: str | None = None) -> StudyResult:
    """Solve at every point. Without an output, a study with a ``name`` keeps a journal in the working directory."""
    survey(ranks)
    with failing_together(ranks), ExitStack() as stack:
        began = time.perf_counter()
        _check(plan, family, ranks)
        study = _without_rows(plan, family, ranks)
        if (found := on_first_rank(lambda: journal_of(study, family.base, name), ranks)) is None:
            return _complete_study(study, plan, family, ranks, None, began)

        on_first_rank(lambda: stack.enter_context(found.claim()), ranks)
        study = resume_study(study, plan, family, ranks, found)
        journal = Journal(found.folder, digest(study.fingerprint), began - study.seconds)
        on_first_rank(lambda: journal.begin(study), ranks)
        note = f"the finished points are kept in {journal.folder}, and the same command resumes"
        stack.enter_context(if_stopped(lambda: note))
        study = _complete_study(study, plan, family, ranks, journal, journal.began)
        if output := family.base.solver.output:
            study = save_output(study, output, ranks)
        on_first_rank(journal.remove, ranks)
        return study


def _without_rows(plan: Plan, family: Family, ranks: Ranks) -> StudyResult:
    table = {key: value for key, value in plan.to_table().items() if value != {}}
    return StudyResult(
        problem=family.base.to_tables() | {"study": table},
        unit=family.base.model.result_unit,
        seconds=0.0,
        warnings=(),
        versions=versions(),
        quantity=plan.quantity,
        rows=(),
        fingerprint=on_first_rank(lambda: identify_study(plan, family), ranks),
    )


def _complete_study(
    study: StudyResult, plan: Plan, family: Family, ranks: Ranks, journal: Journal | None, began: float
) -> StudyResult:
    """Return ``study`` with all the points that it lacks."""
    keys = study.varied()
    done = {digest({key: row[key] for key in keys}): row for row in study.rows}
    outcomes = _solve_points(Worker(plan, family, ALONE, done, journal), ranks)
    rows = [row for outcome in outcomes for row in outcome.rows]
    if all(row["failure"] for row in rows):
        if journal:
            on_first_rank(journal.remove, ranks)
        raise SolverError(f"every point failed; the first, because {rows[0]['failure']}")
    warnings = _warnings(plan, outcomes, keys)
    if moved := on_first_rank(lambda: changed_key(study.fingerprint, identify_study(plan, family), family.base), ranks):
        warnings = (f"{moved} changed while the study ran, so its points may not belong together", *warnings)
    columns = {column: None for row in sorted(rows, key=lambda row: bool(row["failure"])) for column in row}
    return replace(
        with_evidence(study, {key: proof for outcome in outcomes for key, proof in outcome.evidence.items()}),
        rows=tuple(columns | row for row in rows),
        conclusions=tuple(outcome.conclusion for outcome in outcomes if outcome.conclusion),
        warnings=warnings,
        versions=ranks.from_first(versions()),
        seconds=ranks.max(time.perf_counter() - began),
    )


def _check(plan: Plan, family: Family, ranks: Ranks) -> None:
    """Refuse, before any work, a study none of whose points can be posed."""
    on_first_rank(lambda: check_destination(family.base, for_study=True), ranks)
    if (plan.workers or 1) > 1 and ranks.size > 1:
        raise InputError(f"the {ranks.size} ranks share the points already; leave out workers, or run without mpiexec")
    if plan.ladder:
        step_sizes(plan)
    if plan.critical:
        read_bounds(plan)
    first_valid(family.problem_at, plan)


def _solve_points(worker: Worker, ranks: Ranks) -> list[Outcome]:
    """Return the outcome at each point of the sweep, whichever rank or process has solved it."""
    plan, points = worker.plan, worker.plan.points()
    # What is left to do comes first, so that it is shared out evenly.
    order = sorted(route(plan), key=lambda index: digest(points[index]) in worker.done)
    outcomes: dict[int, Outcome] = {}
    for indices, solvers in zip(share_out(plan, worker.family, order, ranks), (ALONE, ranks), strict=True):
        mine: dict[int, Outcome] = {}
        failure: Exception | None = None
        try:
            mine = _solve_share(replace(worker, ranks=solvers), {index: points[index] for index in indices})
        except InputError as error:
            failure = error
        except OSError as error:
            failure = OSError(f"{error}; the finished points are kept, and the same command resumes the study")
        for part, cause in reversed(ranks.gather((mine, failure))):
            if cause:
                raise cause
            outcomes |= part
    return [outcomes[index] for index in range(len(points))]


def _solve_share(worker: Worker, points: dict[int, Point]) -> dict[int, Outcome]:
    """Solve ``points`` in their order, in this process or in a pool."""
    if points and (count := worker.plan.workers or 1) > 1:
        from .pool import solve_in_pool

        return solve_in_pool(worker, points, min(count, len(points)))
    return {
        index: worker.complete(point, f"{place} of {len(points)}: " if len(points) > 1 else "")
        for place, (index, point) in enumerate(points.items(), 1)
    }


def _warnings(plan: Plan, outcomes: list[Outcome], keys: list[str]) -> tuple[str, ...]:
    """Return one line for each kind of doubt, with its first instance. The table has them all."""
    rows, lines = [row for outcome in outcomes for row in outcome.rows], []
    failures = [(row, row["failure"]) for row in rows if row["failure"]]
    # Of a ladder or a search only the last solve speaks for the answer.
    doubts = [
        (outcome.rows[-1], text)
        for outcome in outcomes
        for text in outcome.rows[-1].get("warnings", "").split(" | ")
        if text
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
    conclusions = [outcome.conclusion for outcome in outcomes if outcome.conclusion]
    unsettled = [conclusion for conclusion in conclusions if not conclusion.converged]
    if unsettled and len(conclusions) > 1:
        where = f"at {len(unsettled)} of {len(conclusions)} points, first at {label(unsettled[0].point)}"
        lines.append(f"{where}: {unsettled[0].remark}")
    elif unsettled:
        lines.append(unsettled[0].remark)
    return tuple(lines)

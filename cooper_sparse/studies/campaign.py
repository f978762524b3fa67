"""A whole study: resume it, share out its points, and put the result together."""

import math
import re
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..answers.results import Conclusion, StudyResult
from ..answers.run import progress
from ..errors import InputError, SolverError
from ..files import on_first_rank
from ..io.journal import Journal, digest
from ..io.saving import check_output, is_hdf5, load_result, saved
from ..parallel import ALONE, Ranks
from ..problem import Problem
from ..versions import versions
from .critical import bounds
from .fingerprint import OPAQUE, difference, fingerprint
from .ladder import step_sizes
from .plan import Plan, planned
from .rows import Row, measured
from .schedule import route, shared_out
from .worker import Worker, label, problem_at

Outcomes = dict[int, tuple[list[Row], Conclusion | None]]


def conducted(problem: Problem, ranks: Ranks, name: str | None = None) -> StudyResult:
    """Without an output, a study that has a ``name`` keeps a journal in the working directory until it is done."""
    began = time.perf_counter()
    plan, problem = planned(problem)
    _check(plan, problem)
    study = StudyResult(
        problem=problem.to_tables() | {"study": {key: value for key, value in plan.to_table().items() if value != {}}},
        unit=problem.model.result_unit,
        seconds=0.0,
        warnings=(),
        versions=versions(),
        quantity=plan.quantity,
        rows=(),
        fingerprint=on_first_rank(lambda: fingerprint(plan, problem), ranks),
    )
    output = problem.solver.output
    journal = Journal.beside(output or f"{name}-{digest(study.fingerprint)[:8]}") if output or name else None
    earlier = on_first_rank(lambda: _earlier_rows(study, journal, output), ranks) if journal else []
    keys = study.varied()
    done = {digest({key: row[key] for key in keys}): row for row in earlier if not row["failure"]}
    if done and OPAQUE in str(study.fingerprint):
        _repeat_one(Worker(plan, problem, ranks, {}, None), list(done.values()), keys, output)
    if journal:
        on_first_rank(lambda: journal.begin(replace(study, rows=tuple(done.values()))), ranks)

    outcomes = _outcomes(plan, problem, ranks, done, journal)
    rows = [row for part, _ in outcomes.values() for row in part]
    conclusions = [conclusion for _, conclusion in outcomes.values() if conclusion]
    if all(row["failure"] for row in rows):
        on_first_rank(journal.remove if journal else dict, ranks)
        raise SolverError(f"every point failed; the first, because {rows[0]['failure']}")
    moved = on_first_rank(lambda: difference(study.fingerprint, fingerprint(plan, problem)), ranks)
    changed = [f"{moved} changed while the study ran, so its points may not belong together"] if moved else []
    columns = {column: None for row in sorted(rows, key=lambda row: bool(row["failure"])) for column in row}
    study = replace(
        study,
        rows=tuple(columns | row for row in rows),
        conclusions=tuple(conclusions),
        warnings=(*changed, *_warnings(plan, outcomes, keys)),
        versions=ranks.gather(versions())[0],
        seconds=ranks.max(time.perf_counter() - began),
    )
    if output:
        saved(study, output, ranks)
    if journal:
        on_first_rank(journal.remove, ranks)
    return study


def _check(plan: Plan, problem: Problem) -> None:
    """Refuse, before any work, a study none of whose points can be posed."""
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


def _earlier_rows(study: StudyResult, journal: Journal, output: str | None) -> list[Row]:
    if output:
        check_output(output)
    earlier: Any = journal.read()
    place = journal.folder
    if not earlier and output and is_hdf5(output) and (place := Path(output).expanduser()).exists():
        earlier = load_result(place)
    if earlier is None:
        return []
    if not isinstance(earlier, StudyResult):
        raise InputError(f"{place} holds a result that is no study; remove it, or choose another output")
    if key := difference(earlier.fingerprint, study.fingerprint):
        raise InputError(f"{place} holds a different study: {key} has changed; remove it, or choose another output")
    progress.info("resuming with %d points from %s", len(earlier.rows), place)
    return list(earlier.rows)


def _repeat_one(worker: Worker, rows: list[Row], keys: list[str], output: str | None) -> None:
    """A user's function cannot be compared with the one that was saved, but what it gives can."""
    quantity = worker.plan.quantity
    old = min(rows, key=lambda row: (not row.get(quantity), row["seconds"]))
    new = worker.solve({key: old[key] for key in keys})
    (before, old_error), (after, new_error) = (measured(row, quantity) for row in (old, new))
    margin = 5 * (old_error + new_error)
    if before != after and (before is None or after is None or not math.isclose(before, after, abs_tol=margin)):
        raise InputError(
            f"{output} holds a different study: {quantity} was {before} at one point, and now is {after}; "
            "remove it, or choose another output"
        )


def _outcomes(plan: Plan, problem: Problem, ranks: Ranks, done: dict[str, Row], journal: Journal | None) -> Outcomes:
    points = plan.points()
    # What is left to do comes first, so that it is shared out evenly.
    order = sorted(route(plan), key=lambda index: digest(points[index]) in done)
    outcomes: Outcomes = {}
    for indices, solvers in zip(shared_out(plan, problem, order, ranks), (ALONE, ranks), strict=True):
        worker, mine, failure = Worker(plan, problem, solvers, done, journal), Outcomes(), None
        try:
            for count, index in enumerate(indices, 1):
                worker.position = f"{count} of {len(indices)}: " * (len(points) > 1)
                mine[index] = worker.task(points[index])
        except InputError as error:
            failure = error
        except OSError as error:
            failure = OSError(f"{error}; the finished points are kept, and the same command resumes the study")  # type: ignore[assignment]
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
    for found, what in ((failures, f"of {len(rows)} points failed"), (doubts, "warnings")):
        if found:
            first = f"at {label({key: found[0][0][key] for key in keys})}: {found[0][1]}"
            lines.append(f"{len(found)} {what}; the first {first}" if len(found) > 1 or found is failures else first)
    conclusions = [conclusion for _, conclusion in outcomes.values() if conclusion]
    if unsettled := [conclusion for conclusion in conclusions if not conclusion.converged]:
        where = f"at {len(unsettled)} of {len(conclusions)} points, first at {label(unsettled[0].point)}: "
        lines.append(where * (len(conclusions) > 1) + unsettled[0].remark)
    return tuple(lines)

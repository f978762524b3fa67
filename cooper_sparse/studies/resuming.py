"""What an earlier run of the same study has left, in its journal or in its output."""

import glob
import math
from pathlib import Path

from ..errors import InputError
from ..io.journal import Journal, digest
from ..io.saving import is_hdf5, load_result
from ..problem import Problem
from ..results.records import Record, StudyResult
from ..run.run import progress
from .fingerprint import difference
from .rows import Row, measured
from .worker import Worker


def journal_of(study: StudyResult, problem: Problem, name: str | None) -> Journal | None:
    """Beside the output. Without one, a study that has a ``name`` keeps it in the working directory."""
    if problem.solver.output:
        return Journal.beside(problem.solver.output)
    if name is None:
        return None
    # The same study has another digest in another release, or with a longer sweep.
    for folder in sorted(Path().glob(f"{glob.escape(name)}-{'[0-9a-f]' * 8}.journal")):
        try:
            earlier = Journal(folder).read()
        except InputError:
            continue
        if earlier and not difference(earlier.fingerprint, study.fingerprint, problem):
            return Journal(folder)
    return Journal.beside(f"{name}-{digest(study.fingerprint)[:8]}")


def earlier_study(study: StudyResult, problem: Problem, journal: Journal) -> StudyResult | None:
    """From the journal, or else from the output. Either must be of this study."""
    earlier: Record | None = journal.read()
    place, output = journal.folder, problem.solver.output
    if not earlier and output and is_hdf5(output) and (place := Path(output).expanduser()).exists():
        earlier = load_result(place)
    if earlier is None:
        return None
    if not isinstance(earlier, StudyResult):
        raise InputError(f"{place} holds a result that is no study; remove it, or choose another output")
    if key := difference(earlier.fingerprint, study.fingerprint, problem):
        raise InputError(f"{place} holds a different study: {key} has changed; remove it, or choose another output")
    progress.info("resuming with %d points from %s", len(earlier.rows), place)
    return earlier


def repeat_one(worker: Worker, rows: list[Row], keys: list[str], place: str | Path) -> None:
    """A user's function cannot be compared with the one that was saved, but what it gives can."""
    quantity = worker.plan.quantity
    old = min(rows, key=lambda row: (not row.get(quantity), row["seconds"]))
    new = worker.solve({key: old[key] for key in keys})
    (before, old_error), (after, new_error) = (measured(row, quantity) for row in (old, new))
    margin = 5 * (old_error + new_error)
    if before != after and (before is None or after is None or not math.isclose(before, after, abs_tol=margin)):
        raise InputError(
            f"{place} holds a different study: {quantity} was {before} at one point, and now is {after}; "
            "remove it, or choose another output"
        )


def marked_by_release(row: Row, release: str) -> Row:
    """Another release may have had faults that this one has not."""
    doubt = f"solved by release {release}"
    if "solved by release" in row["warnings"]:
        return row
    return row | {"warnings": " | ".join(text for text in (row["warnings"], doubt) if text)}

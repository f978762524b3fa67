"""A study takes over the points that an earlier run has left in its journal or its output, if they are still valid."""

import glob
import json
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..checkpoint.identity import (
    ALL_TABLES,
    OPAQUE,
    Identity,
    first_difference,
    holds_user_code,
    identify,
    last_correction,
    mark_parts,
    without_defaults,
)
from ..checkpoint.probes import probe_again
from ..errors import InputError
from ..io.journal import EVIDENCE, Journal, digest, with_evidence
from ..io.saving import is_hdf5, load_result
from ..parallel import Ranks, on_first_rank
from ..parameters import read_anew
from ..problem import Problem
from ..results.records import STUDY_PARTS, Record, StudyResult
from ..versions import __version__
from .family import Family
from .plan import Plan, Point, label, locate_files
from .rows import Row

progress = logging.getLogger("cooper_sparse")


def identify_study(plan: Plan, family: Family) -> Identity:
    """Return the identity of the problem that is varied, with the values that it takes: the study's ``fingerprint``."""
    # The problems of a user's function need have nothing in common, so each row holds the identity of its own.
    found: Identity = {"study.function": OPAQUE} if family.maker else identify(family.base, ALL_TABLES)
    found = {"version": __version__, "study.verb": plan.verb} | found
    for part in STUDY_PARTS:
        for key, values in getattr(plan, part).items():
            found.pop(key, None)
            values = [locate_files(family.base, {key: value})[key] for value in values]
            found[f"study.{part}.{key}"] = mark_parts(values) if key.startswith("model.") else values
    if plan.critical:
        found |= {"study.quantity": plan.quantity, "study.level": plan.level}
    return json.loads(json.dumps(found))


def changed_key(saved: Identity, wanted: Identity, problem: Problem) -> str | None:
    """Return the first key that forbids resuming. A sweep or a ladder may gain values, and the release may differ."""
    free = ["version", EVIDENCE]
    for key in saved.keys() & wanted.keys():
        if key.startswith(("study.sweep", "study.ladder")) and all(value in wanted[key] for value in saved[key]):
            free.append(key)
    old, new = ({key: mark for key, mark in marks.items() if key not in free} for marks in (saved, wanted))
    return first_difference(without_defaults(old, problem), new, saved["version"] != __version__)


def identify_point(problem: Problem, ranks: Ranks) -> Identity:
    """Return the identity of a problem, whose model from now on holds the data that this stands for."""
    identity = on_first_rank(lambda: identify(problem, ALL_TABLES), ranks)
    read_anew(problem.model, {key: mark for key, mark in identity.items() if key.startswith("model.")})
    return identity


def journal_of(study: StudyResult, problem: Problem, name: str | None) -> Journal | None:
    """Return the journal beside the output. Without one, a study with a ``name`` keeps it in the working directory."""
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
        if earlier and not changed_key(earlier.fingerprint, study.fingerprint, problem):
            return Journal(folder)
    return Journal.beside(f"{name}-{digest(study.fingerprint)[:8]}")


def resume_study(study: StudyResult, plan: Plan, family: Family, ranks: Ranks, journal: Journal) -> StudyResult:
    """Return ``study`` with the valid points that an earlier run has finished, and their seconds."""
    if not family.maker:
        identify_point(family.base, ranks)
    earlier, place = on_first_rank(lambda: _earlier_study(study, family.base, journal), ranks)
    if earlier is None:
        return study
    release, evidence = earlier.fingerprint["version"], earlier.fingerprint.get(EVIDENCE, {})
    rows, keys = [], study.varied()
    for row in earlier.rows:
        point = {key: row[key] for key in keys}
        if not row["failure"] and _is_valid(point, release, evidence.get(digest(point)), plan, family, ranks, place):
            rows.append(row if release == __version__ else _with_release(row, release))
    progress.info("resuming with %d of the %d points in %s", len(rows), len(earlier.rows), place)
    return with_evidence(replace(study, rows=tuple(rows), seconds=earlier.seconds), evidence)


def _earlier_study(study: StudyResult, problem: Problem, journal: Journal) -> tuple[StudyResult | None, Path]:
    """Return the study in the journal, or else in the output, and its place. It must be this study."""
    earlier: Record | None = journal.read()
    place, output = journal.folder, problem.solver.output
    if not earlier and output and is_hdf5(output) and (place := Path(output).expanduser()).exists():
        earlier = load_result(place)
    if earlier is None:
        return None, place
    if not isinstance(earlier, StudyResult):
        raise InputError(f"{place} holds a result that is no study; remove it, or choose another output")
    if key := changed_key(earlier.fingerprint, study.fingerprint, problem):
        raise _refusal(place, key)
    return earlier, place


def _is_valid(
    point: Point, release: str, evidence: dict[str, Any] | None, plan: Plan, family: Family, ranks: Ranks, place: Path
) -> bool:
    """Return whether the row of ``point`` may be used. Raise `InputError` if it is known to be another problem's."""
    if release == __version__ and not evidence and not (family.maker or holds_user_code(family.base.model)):
        return True
    corrected = last_correction(family.base, is_linear=plan.verb != "gap")
    if release != __version__ and corrected and _numbers(release) < _numbers(corrected):
        return False
    problem, evidence = family.problem_at(point), evidence or {}
    if family.maker and (key := first_difference(evidence.get("identity", {}), identify_point(problem, ranks))):
        raise _refusal(place, f"{key} at {label(point)}")
    if probe_again(problem.model, probes := evidence.get("probes", []), ranks) is None:
        raise _refusal(place, f"a kernel at {label(point)}")
    return bool(probes) or not holds_user_code(problem.model)


def _numbers(release: str) -> list[int]:
    return [int(part) for part in release.split(".") if part.isdecimal()]


def _refusal(place: Path, what: str) -> InputError:
    return InputError(f"{place} holds a different study: {what} has changed; remove it, or choose another output")


def _with_release(row: Row, release: str) -> Row:
    """Return the row with a warning that names the release from which it was taken over."""
    warnings = " | ".join(dict.fromkeys(filter(None, [*row["warnings"].split(" | "), f"solved by release {release}"])))
    return row | {"warnings": warnings}

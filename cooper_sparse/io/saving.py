"""Results are saved and loaded here. The suffix of the file picks its format."""

import warnings
from dataclasses import fields, replace
from pathlib import Path
from typing import TypeVar

from ..errors import InputError
from ..files import PathLike, UnsavedError, check_writable, is_among, replacing
from ..parallel import ALONE, Ranks, on_first_rank
from ..problem import Problem
from ..results.records import Record, StudyResult
from . import export, hdf5
from .earlier import holds_checkpoint, holds_study, set_aside
from .journal import Journal

AnyRecord = TypeVar("AnyRecord", bound=Record)

_EXPORTS = {".csv": export.csv_text, ".json": export.json_text}
_HDF5_SUFFIXES = (".h5", ".hdf5")


def is_hdf5(path: PathLike) -> bool:
    return Path(path).suffix.lower() in _HDF5_SUFFIXES


def check_destination(problem: Problem, for_study: bool = False) -> None:
    """Refuse, before any work, an output that cannot be written, or that is the checkpoint or an input too."""
    if not (output := problem.solver.output):
        return
    others = {f"model.{entry.name}": getattr(problem.model, entry.name) for entry in fields(problem.model)}
    for name, value in (others | {"the checkpoint": problem.solver.checkpoint}).items():
        files = value if isinstance(value, list | tuple) else [value]
        if any(is_among(file, {Path(output).expanduser().resolve()}) for file in files):
            raise InputError(f"the output {output} is also {name}; choose another output")
    check_output(output, for_study)


def check_output(path: PathLike, for_study: bool = False) -> None:
    if not is_hdf5(path) and Path(path).suffix.lower() not in _EXPORTS:
        raise InputError(f"the name of the output {path} must end in .h5, .csv or .json")
    check_writable(path)
    if holds_checkpoint(Path(path).expanduser()):
        raise InputError(f"{path} holds a checkpoint; remove it, or choose another output")
    if not for_study and (journal := Journal.beside(path)).header.exists():
        raise InputError(f"{path} belongs to the unfinished study in {journal.folder}; choose another output")


def save_result(result: Record, path: PathLike) -> None:
    """Write the whole result as .h5, its table as .csv, or all but the gap as .json; atomically.

    A study in its place is moved aside, with a warning, unless ``result`` is a study too.
    If the gap is spread over several ranks, all of them must call this.
    """
    ranks = next((gap.ranks for gap in hdf5.gaps_of(result)), ALONE)
    note = on_first_rank(lambda: _make_room(result, path, spare=not isinstance(result, StudyResult)), ranks)
    if note and ranks.rank == 0:
        warnings.warn(note, stacklevel=2)
    _write(result, path, ranks)


def save_output(result: AnyRecord, path: PathLike, ranks: Ranks) -> AnyRecord:
    """Save a result that all of ``ranks`` have. It comes back with a warning if a study had to be moved aside."""
    # A study has taken over the points of the .h5 file that it replaces. It cannot read those of a table.
    spare = not (isinstance(result, StudyResult) and is_hdf5(path))
    returned = result
    try:
        if note := on_first_rank(lambda: _make_room(result, path, spare), ranks):
            returned = replace(result, warnings=(*result.warnings, note))
        _write(result, path, ranks)
    except (InputError, OSError) as error:
        raise UnsavedError(error, returned) from None
    return returned


def load_result(path: PathLike) -> Record:
    """Return the result in an .h5 file. If that is an unfinished study, it has the points that are done."""
    path = Path(path).expanduser()
    journal = Journal(path) if path.is_dir() else Journal.beside(path)
    return journal.read() or hdf5.read(path)


def _make_room(result: Record, path: PathLike, spare: bool) -> str | None:
    """Check the output, and move a study that lies there aside if ``spare``. Return a note if one was moved."""
    check_output(path, for_study=isinstance(result, StudyResult))
    file = Path(path).expanduser()
    return set_aside(file) if spare and holds_study(file) else None


def _write(result: Record, path: PathLike, ranks: Ranks) -> None:
    if is_hdf5(path):
        hdf5.write(result, path, ranks)
    else:
        on_first_rank(lambda: _export(result, path), ranks)


def _export(result: Record, path: PathLike) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(_EXPORTS[Path(path).suffix.lower()](result).encode(errors="replace"))

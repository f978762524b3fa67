"""Saving and loading results. The suffix of the file picks its format."""

from pathlib import Path
from typing import TypeVar

from ..answers.results import Record
from ..errors import InputError
from ..files import PathLike, UnsavedError, check_writable, on_first_rank, replacing
from ..parallel import ALONE, Ranks
from . import export, hdf5
from .journal import Journal

AnyRecord = TypeVar("AnyRecord", bound=Record)

_EXPORTS = {".csv": export.csv_text, ".json": export.json_text}
_HDF5_SUFFIXES = (".h5", ".hdf5")


def is_hdf5(path: PathLike) -> bool:
    return Path(path).suffix.lower() in _HDF5_SUFFIXES


def check_output(path: PathLike) -> None:
    if not is_hdf5(path) and Path(path).suffix.lower() not in _EXPORTS:
        raise InputError(f"the name of the output {path} must end in .h5, .csv or .json")
    check_writable(path)


def save_result(result: Record, path: PathLike) -> None:
    """Write the whole result as .h5, its table as .csv, or all but the gap as .json; atomically.

    If the gap is spread over several ranks, all of them must call this.
    """
    _save(result, path, next((gap.ranks for gap in hdf5.gaps_of(result)), ALONE))


def saved(result: AnyRecord, path: PathLike, ranks: Ranks) -> AnyRecord:
    """Save a result that all of ``ranks`` have."""
    try:
        _save(result, path, ranks)
    except (InputError, OSError) as error:
        raise UnsavedError(error, result) from None
    return result


def load_result(path: PathLike) -> Record:
    """The result in an .h5 file. Of a study that is unfinished, the points that are done."""
    path = Path(path).expanduser()
    journal = Journal(path) if path.is_dir() else Journal.beside(path)
    return journal.read() or hdf5.read(path)


def _save(result: Record, path: PathLike, ranks: Ranks) -> None:
    on_first_rank(lambda: check_output(path), ranks)
    if is_hdf5(path):
        hdf5.write(result, path, ranks)
    else:
        on_first_rank(lambda: _export(result, path), ranks)


def _export(result: Record, path: PathLike) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(_EXPORTS[Path(path).suffix.lower()](result).encode(errors="replace"))

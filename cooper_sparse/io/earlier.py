"""A study that already lies where a result is to go is moved aside, never written over."""

import csv
import itertools
import json
from pathlib import Path

from ..files import begins_with, reason

_CHECKPOINTS = (b"SQLite format 3\0", b"PK\3\4")


def set_aside(path: Path) -> str:
    """Give the file a free name, such as sweep.earlier-1.h5, and say so."""
    names = (path.with_suffix(f".earlier-{number}{path.suffix}") for number in itertools.count(1))
    free = next(name for name in names if not name.exists())
    try:
        path.rename(free)
    except OSError as error:
        raise OSError(f"cannot move the study in {path} aside: {reason(error)}") from error
    return f"{path} held a study, which is now in {free}"


def holds_checkpoint(path: Path) -> bool:
    return begins_with(path, *_CHECKPOINTS)


def holds_study(path: Path) -> bool:
    if not path.is_file():
        return False
    try:
        if path.suffix.lower() == ".json":
            return {"rows", "fingerprint"} <= set(json.loads(path.read_bytes()))
        if path.suffix.lower() == ".csv":
            with path.open(encoding="utf-8-sig", newline="") as file:
                return {"failure", "format_version"} <= set(next(csv.reader(file), ()))
        import h5py

        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            return str(file.attrs.get("verb")) == "study"
    except (OSError, ValueError, TypeError, KeyError, RuntimeError, csv.Error):
        return False

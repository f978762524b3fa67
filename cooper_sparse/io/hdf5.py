"""In a result's HDF5 file, a number or a word is an attribute, a list of numbers a dataset, and the rest JSON text."""

import io
import json
from collections.abc import Iterator
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..files import PathLike, reason, replacing
from ..kernel import Points
from ..memory import available_memory, format_bytes
from ..parallel import Ranks, on_first_rank
from ..results.gap import Gap
from ..results.gap_records import GapCurveResult, GapResult
from ..results.records import RESULT_TYPES, Flow, Record

FORMAT, FORMAT_VERSION = "cooper-sparse result", 1
_TYPES = RESULT_TYPES | {"gap": GapResult, "gap curve": GapCurveResult}


class _PatientFile(io.FileIO):
    """This file holds back a failure until HDF5 has closed it, since HDF5 may crash if a write fails."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return memoryview(data).nbytes

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


def gaps_of(result: Record) -> list[Gap]:
    return [gap for gap in getattr(result, "gaps", [getattr(result, "gap", None)]) if gap is not None]


def write(result: Record, path: PathLike, ranks: Ranks) -> None:
    """Let rank 0 write. It takes the others' rows of a gap one rank at a time, and so never holds the whole."""
    gaps = gaps_of(result)
    counts = [gap.ranks.gather(len(gap.values)) for gap in gaps]
    parts = (part for gap in gaps for part in _parts(gap))

    def write_all() -> None:
        import h5py

        verb = next(verb for verb, kind in _TYPES.items() if isinstance(result, kind))
        with replacing(path) as temporary, _PatientFile(temporary, "w+") as stream:
            # From this version on, the file's own structure has checksums.
            with h5py.File(stream, "w", libver=("v110", "v110")) as file:
                file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, verb=verb)
                _write_table(file, result.to_dict())
                for name, array in getattr(result, "arrays", {}).items():
                    file.create_dataset(f"arrays/{name}", data=array, fletcher32=np.size(array) > 1)
                for index, gap in enumerate(gaps):
                    _write_gap(file.create_group(f"gaps/{index}"), gap, counts[index], parts)
            if stream.failure:
                raise stream.failure

    def write_and_release() -> None:
        try:
            write_all()
        finally:
            _exhaust(parts)

    if ranks.rank:
        _exhaust(parts)
    on_first_rank(write_and_release, ranks)


def _exhaust(parts: Iterator[Any]) -> None:
    """Take the parts that are left, since every send must meet its receive, even after a failure."""
    for _ in parts:
        pass


def _parts(gap: Gap) -> Iterator[dict[str, Array]]:
    """Yield on rank 0 each rank's arrays that have one entry per row. The other ranks send theirs."""
    own = {"values": gap.values, "xi": np.broadcast_to(gap.points.xi, (len(gap.values), 1))}
    if gap.values.shape[1] == 1:
        own["omega"] = gap.omega
    own |= {f"labels/{name}": np.asarray(label) for name, label in gap.points.labels.items()}
    if gap.ranks.rank:
        gap.ranks.comm.ssend(own, 0)
        return
    yield own
    for rank in range(1, gap.ranks.size):
        yield gap.ranks.comm.recv(source=rank)


def _write_table(group: Any, table: dict[str, Any]) -> None:
    for name, value in table.items():
        if name == "flows":
            for index, flow in enumerate(value):
                _write_table(group.create_group(f"flows/{index}"), flow)
        elif isinstance(value, list | tuple) and value and all(isinstance(item, float) for item in value):
            group.create_dataset(name, data=value, fletcher32=True)
        elif isinstance(value, list | tuple | dict):
            group.create_dataset(name, data=np.array([json.dumps(value).encode()]), fletcher32=True)
        elif value is not None:
            group.attrs[name] = value.encode(errors="replace").decode() if isinstance(value, str) else value


def _write_gap(group: Any, gap: Gap, counts: list[int], parts: Iterator[dict[str, Array]]) -> None:
    for count, stop in zip(counts, np.cumsum(counts), strict=True):
        for name, array in next(parts).items():
            stored = np.char.encode(array).astype("S64") if array.dtype.kind == "U" else array
            if count:
                shape = (sum(counts), *array.shape[1:])
                group.require_dataset(name, shape, stored.dtype, fletcher32=True)[stop - count : stop] = stored
    for name in ("omega", "images", "characters"):
        if name not in group and (array := getattr(gap.points, name)) is not None:
            group.create_dataset(name, data=array, fletcher32=True)


def read(path: Path) -> Record:
    import h5py

    try:
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            if file.attrs.get("format") != FORMAT:
                raise InputError(f"{path} is not a result of cooper-sparse")
            if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                raise InputError(f"{path} has format version {version}; upgrade cooper-sparse to read it")
            kind = _TYPES[file.attrs["verb"]]
            table = _defaults(kind) | _read_table(file)
            table["flows"] = [_defaults(Flow) | _read_table(flow) for flow in _members(file, "flows")]
            table["arrays"] = {name: data[...] for name, data in file.get("arrays", {}).items()}
            gaps = [_read_gap(group, path) for group in _members(file, "gaps")]
            return msgspec.convert(table | {"gaps": gaps, "gap": next(iter(gaps), None)}, kind)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        cause = reason(error) if isinstance(error, OSError) and error.errno else "it is damaged, or not an HDF5 file"
        raise InputError(f"cannot read {path}: {cause}") from error


def _defaults(kind: type) -> dict[str, Any]:
    """Return what a field that the file lacks stands for: null, which is not written, or else a default added since."""
    plain = (entry for entry in fields(kind) if entry.default_factory is MISSING)
    return {entry.name: None if entry.default is MISSING else entry.default for entry in plain}


def _members(file: Any, name: str) -> list[Any]:
    return [file[f"{name}/{index}"] for index in range(len(file[name]) if name in file else 0)]


def _read_table(group: Any) -> dict[str, Any]:
    table = {name: np.asarray(value).item() for name, value in group.attrs.items()}
    for name in set(group) - {"flows", "gaps", "arrays"}:
        data = group[name][()]
        table[name] = json.loads(data[0]) if data.dtype.kind == "S" else data.tolist()
    return table


def _read_gap(group: Any, path: Path) -> Gap:
    if (size := group["values"].nbytes) > available_memory():
        raise InputError(f"the gap in {path} takes {format_bytes(size)}, more than the memory; read parts with h5py")
    labels = {name: label[()] for name, label in group["labels"].items()} if "labels" in group else {}
    labels = {name: np.char.decode(label) if label.dtype.kind == "S" else label for name, label in labels.items()}
    arrays = {name: group[name][()] for name in ("omega", "xi", "images", "characters") if name in group}
    return Gap(values=group["values"][()], points=Points(labels=labels, **arrays))

"""Records are kept and restored on any number of ranks. Every rank makes the same calls; the first has the file."""

import json
import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array
from ..parallel import ALONE, Ranks, on_first_rank
from .trees import Rows, flatten, rebuild

if TYPE_CHECKING:
    from .database import Database

progress = logging.getLogger("cooper_sparse")

_TAG = 31_000
_PIECE = 2**22
"""Arrays travel in pieces of this many bytes, so that no rank holds more than its own rows."""


@dataclass(frozen=True)
class Store:
    """A store holds records by key. Without a ``path`` it is false, and keeps and restores nothing.

    A key is plain data, such as ("flex", temperature, mesh). A record is made of numbers, strings, arrays, lists,
    tuples, dictionaries and this package's dataclasses. Only `Rows` may differ between the ranks.
    """

    path: Path | None = None
    ranks: Ranks = ALONE
    database: "Database | None" = None
    scope: Any = None
    """This is a part of every key."""
    warnings: list[str] = field(default_factory=list)

    def __bool__(self) -> bool:
        return self.path is not None

    def within(self, scope: Any) -> "Store":
        """Return the same file, with keys that no other ``scope`` shares."""
        return replace(self, scope=scope)

    def is_due(self) -> bool:
        """Return whether a long loop should keep its state now. A finished step is kept in any case."""
        return bool(self) and self.ranks.from_first(bool(self.database and time.monotonic() >= self.database.due))

    def keep(self, key: Any, rows: Array | None = None, /, **data: Any) -> None:
        """Put ``data``, and the array of which this rank holds ``rows``, in the place of what ``key`` had.

        A full disk does not end the run: the file stays as it was, and the result gets a warning.
        """
        if not self:
            return
        arrays: list[Array | Rows] = []
        tree = flatten((None if rows is None else Rows(rows, self.ranks), data), arrays)
        layouts = [_layout(array) for array in arrays]
        text = json.dumps({"tree": tree, "arrays": layouts})
        pieces = self._pieces(arrays, layouts)
        failure = None
        if self.database:
            try:
                self.database.write(self._name(key), text, pieces)
            except OSError as error:
                failure = f"{error}; the checkpoint lacks some of the work"
        # Every send must meet its receive, even after a failure.
        for _ in pieces:
            pass
        if (failure := self.ranks.from_first(failure)) and failure not in self.warnings:
            self.warnings.append(failure)
            progress.warning("%s", failure)

    def restore(self, key: Any, count: int | None = None, *, spread: bool = True) -> tuple[Any, dict[str, Any]] | None:
        """Return the rows and the data that were kept, or None if there are none that can be used.

        This rank gets ``count`` rows; by default as many as it had, or an even share on another number of ranks.
        Unless ``spread``, every rank gets all of them.
        """
        if not self:
            return None
        found = self.ranks.from_first(self.database.find(self._name(key)) if self.database else None)
        if found is None:
            return None
        record, contents = found[0], json.loads(found[1])
        holders, arrays, first_piece = self.ranks if spread else ALONE, [], 0
        for layout in contents["arrays"]:
            if (share := _share(layout, holders, count)) is None:
                return None
            if (array := self._read(record, first_piece, layout, share)) is None:
                return None
            arrays.append(array)
            first_piece += len(_cuts(layout))
        try:
            return rebuild(contents["tree"], arrays, holders)
        except TypeError as error:
            progress.info("doing again what another release kept: %s", error)
            return None

    def _name(self, key: Any) -> str:
        arrays: list[Array | Rows] = []
        name = json.dumps(flatten([self.scope, key], arrays))
        if arrays:
            raise TypeError("the key of a record cannot hold an array")
        return name

    def _pieces(self, arrays: list[Array | Rows], layouts: list[dict[str, Any]]) -> Iterator[bytes]:
        """Yield all the bytes in order on the first rank. The other ranks send theirs."""
        for array, layout in zip(arrays, layouts, strict=True):
            own = _bytes_of(np.ascontiguousarray(array.values if isinstance(array, Rows) else array))
            for owner, start, stop in _cuts(layout):
                if self.ranks.rank == 0:
                    yield own[start:stop].tobytes() if owner == 0 else self.ranks.comm.recv(source=owner, tag=_TAG)
                elif self.ranks.rank == owner:
                    self.ranks.comm.ssend(own[start:stop].tobytes(), 0, _TAG)

    def _read(self, record: int, first_piece: int, layout: dict[str, Any], share: slice) -> Array | None:
        """Return the rows ``share`` of one array. Every piece passes every rank, which takes what is its own."""
        array = np.empty((share.stop - share.start, *layout["shape"][1:]), layout["dtype"])
        own = _bytes_of(array)
        position = -share.start * _row_bytes(layout)
        for number in range(first_piece, first_piece + len(_cuts(layout))):
            piece = self.ranks.from_first(self.database.piece(record, number) if self.database else None)
            if piece is None:
                return None
            start, stop = max(position, 0), min(position + len(piece), len(own))
            if start < stop:
                own[start:stop] = np.frombuffer(piece, np.uint8)[start - position : stop - position]
            position += len(piece)
        return array if layout["shape"] else array.reshape(())


def _layout(array: Array | Rows) -> dict[str, Any]:
    """Return the type and the whole shape of an array, and how many of its rows each rank holds."""
    if not isinstance(array, Rows):
        count = len(np.atleast_1d(array))
        return {"dtype": array.dtype.str, "shape": array.shape, "counts": [count], "divided": False}
    values = array.values
    counts, types = zip(*array.ranks.gather((len(values), values.dtype.str)), strict=True)
    if len(set(types)) > 1:
        raise TypeError(f"the ranks' rows have different types: {sorted(set(types))}")
    return {"dtype": types[0], "shape": (sum(counts), *values.shape[1:]), "counts": counts, "divided": True}


def _row_bytes(layout: dict[str, Any]) -> int:
    return np.dtype(layout["dtype"]).itemsize * math.prod(layout["shape"][1:])


def _cuts(layout: dict[str, Any]) -> list[tuple[int, int, int]]:
    """Return, for each piece, the rank that held it, and where it starts and stops in that rank's bytes."""
    sizes = [count * _row_bytes(layout) for count in layout["counts"]]
    return [(rank, start, start + _PIECE) for rank, size in enumerate(sizes) for start in range(0, size, _PIECE)]


def _share(layout: dict[str, Any], ranks: Ranks, count: int | None) -> slice | None:
    """Return this rank's rows, or None if the ranks together ask for another number than there is."""
    total = sum(layout["counts"])
    if not layout["divided"]:
        return slice(0, total)
    counts = layout["counts"] if count is None else ranks.gather(count)
    if len(counts) != ranks.size:
        return ranks.part(total)
    if sum(counts) != total:
        return None
    start = sum(counts[: ranks.rank])
    return slice(start, start + counts[ranks.rank])


def _bytes_of(array: Array) -> Array:
    return array.reshape(-1).view(np.uint8)


_current: ContextVar[Store | None] = ContextVar("store", default=None)


def current_store() -> Store:
    """Return the checkpoint of the run in progress, or a store that keeps nothing."""
    return _current.get() or Store()


@contextmanager
def using(store: Store) -> Iterator[Store]:
    """Make ``store`` the `current_store` for a while."""
    token = _current.set(store)
    try:
        yield store
    finally:
        _current.reset(token)


@contextmanager
def open_store(path: Path, problem: dict[str, Any], require_ours: Callable[..., None], ranks: Ranks) -> Iterator[Store]:
    """Open the store in ``path``, or begin one for ``problem``. See `Database` for ``require_ours``."""
    from .database import Database

    databases: list[Database] = []
    with ExitStack() as stack:
        on_first_rank(lambda: databases.append(Database(path, problem, require_ours, stack)), ranks)
        yield Store(path, ranks, next(iter(databases), None))

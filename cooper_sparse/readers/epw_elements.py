"""EPW's matrix elements g², read in pieces.

A pool's file is nested from outside in: stored q, the pool's points, mode, state at k, state at k + q.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..files import reason
from .epw_folder import Folder, Pool, damage_error, has_right_lengths

_PIECE = 2**22
"""So many bytes stay in the cache while they are sorted."""
_SHORTEST_READ = 2**16


@dataclass(frozen=True, kw_only=True, eq=False)
class Piece:
    """This holds the pairs of states of some successive q, sorted by q. Within one q no pair occurs twice."""

    q: slice
    ends: Array
    """The pairs of each q end here."""
    initial: Array
    final: Array
    """These two are the states at k and at k + q."""
    squares: Array
    """These g² have the shape (modes, pairs)."""


def piece_bytes(folder: Folder) -> int:
    """Return how much of the files one piece holds, or the index of its pairs. It is at least one q."""
    one_q = int(folder.counts.sum() * folder.counts.max()) * folder.frequencies.shape[1] * folder.layout.number.itemsize
    return max(_PIECE, _SHORTEST_READ * len(folder.pools), one_q)


def read_pieces(folder: Folder, points: slice, wanted: Array) -> Iterator[Piece]:
    """Read the pieces of a range of ``points``. Only the ``wanted`` modes, of shape (q, modes), must be finite."""
    pools = [pool for pool in folder.pools if pool.start < points.stop and pool.stop > points.start]
    span = slice(pools[0].start, pools[-1].stop)
    own = slice(points.start - span.start, points.stop - span.start)
    count, modes = folder.frequencies.shape
    per_q = folder.pairs[points].sum() * modes * folder.layout.number.itemsize / count + 32 * (span.stop - span.start)
    step = max(1, int(piece_bytes(folder) / per_q))
    tables, firsts = _node_tables(folder, span), np.cumsum(folder.counts) - folder.counts
    readers = [_PoolReader(folder, pool, span, points) for pool in pools]
    buffer = np.empty(0, folder.layout.number)

    for first in range(0, count, step):
        q = slice(first, min(first + step, count))
        nodes = sum(table[shift] for table, shift in zip(tables, folder.shifts[q].T, strict=True))
        targets = folder.standing_for.ravel()[nodes]
        sizes = folder.counts[span] * folder.counts[targets]
        if len(buffer) < (needed := modes * int(sizes[:, own].sum())):
            buffer = np.empty(needed + needed // 4, buffer.dtype)
        places, filled = np.empty_like(sizes), 0
        for reader in readers:
            filled = reader.read(modes * sizes, buffer, filled, places)

        # One entry for each k and q, then for each pair of their states.
        sizes, targets, places = (np.ascontiguousarray(array[:, own]) for array in (sizes, targets, places))
        ends = np.cumsum(sizes.sum(axis=1))
        entry = np.repeat(np.arange(sizes.size), sizes.ravel())
        within = np.arange(len(entry)) - (np.cumsum(sizes) - sizes.ravel())[entry]
        point, target = points.start + entry % sizes.shape[1], targets.ravel()[entry]
        at_k, at_target = np.divmod(within, folder.counts[target])
        squares = _gather_squares(buffer[:filled], places.ravel()[entry] + within, sizes.ravel()[entry], modes)
        if not -1e100 < squares.min(initial=0) <= squares.max(initial=0) < 1e100:
            # EPW divides by ω, which may be zero for a mode that is dropped anyway.
            squares[~np.repeat(wanted[q], np.diff(ends, prepend=0), axis=0).T] = 0
            if len(bad := point[~np.all(np.abs(squares) < 1e100, axis=0)]):
                file = next(pool.path for pool in pools if pool.start <= bad[0] < pool.stop)
                raise damage_error(file, "a matrix element is not a finite number")
        yield Piece(q=q, ends=ends, initial=firsts[point] + at_k, final=firsts[target] + at_target, squares=squares)


def _node_tables(folder: Folder, points: slice) -> list[Array]:
    """Return what each axis adds to the flat index of k + q, as a table (shift along the axis, points)."""
    mesh = folder.standing_for.shape
    strides = (mesh[1] * mesh[2], mesh[2], 1)
    return [
        (np.arange(size)[:, None] + nodes) % size * stride
        for size, nodes, stride in zip(mesh, folder.nodes[points].T, strides, strict=True)
    ]


def _gather_squares(buffer: Array, places: Array, strides: Array, modes: int) -> Array:
    values, squares = np.ascontiguousarray(buffer["value"]), np.empty((modes, len(places)))
    for mode in range(modes):
        values.take(places, out=squares[mode], mode="clip")
        places += strides
    return squares


class _PoolReader:
    """This goes through one pool's file, and passes over the points of other ranks."""

    def __init__(self, folder: Folder, pool: Pool, span: slice, points: slice) -> None:
        self.path, self.position = pool.path, folder.layout.pool_header.itemsize
        self.start, self.stop = pool.start - span.start, pool.stop - span.start
        self.own = slice(max(pool.start, points.start) - span.start, min(pool.stop, points.stop) - span.start)

    def read(self, sizes: Array, buffer: Array, filled: int, places: Array) -> int:
        """Append the numbers of the next q to ``buffer``, and note where those of each q and point begin.

        ``sizes`` and ``places`` have the shape (q, points). Returns how far the buffer is filled.
        """
        mine = sizes[:, self.own]
        places[:, self.own] = filled + np.cumsum(mine).reshape(mine.shape) - mine
        whole, lengths = sizes[:, self.start : self.stop].sum(axis=1), mine.sum(axis=1)
        offsets = np.cumsum(whole) - whole + sizes[:, self.start : self.own.start].sum(axis=1)
        stretches = [(0, lengths.sum())] if lengths.sum() == whole.sum() else zip(offsets, lengths, strict=True)
        begin = filled
        try:
            # Opened anew for each piece, since there may be more pools than a process can keep open.
            with self.path.open("rb", buffering=0) as file:
                for offset, length in stretches:
                    file.seek(self.position + int(offset) * buffer.itemsize)
                    rest = buffer[filled : filled + length].view(np.uint8)
                    while len(rest):
                        if not (count := file.readinto(rest.data)):
                            raise damage_error(self.path, "it has become shorter while it was read")
                        rest = rest[count:]
                    filled += int(length)
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {reason(error)}") from None
        if not has_right_lengths(buffer[begin:filled]):
            raise damage_error(self.path, "a record has a wrong length")
        self.position += int(whole.sum()) * buffer.itemsize
        return filled

"""The one exchange between ranks picks rows out of an array that is spread over them."""

import math
import sys
from collections.abc import Callable

import numpy as np

from ...arrays import Array
from ...parallel import Ranks, in_chunks

Reader = Callable[..., Array]
"""A reader takes (items, out=None) to those of the gathered rows."""


class Gather:
    """It gives result[i] = factor[i] source[index[i]], where rank p holds the source's rows from offsets[p] on.

    Each rank asks for rows of its own choice. Building and calling are collective.
    """

    def __init__(self, index: Array, factor: Array | float, offsets: Array, ranks: Ranks) -> None:
        self.size, self._ranks = len(index), ranks
        factor = np.real_if_close(np.broadcast_to(factor, index.shape))
        self._factor = None if np.allclose(factor, 1, rtol=0, atol=1e-14) else np.ascontiguousarray(factor)[:, None]
        if self._factor is not None and np.isin(self._factor, (-1, 0, 1)).all():
            self._factor = self._factor.real.astype(np.float32)
        first, stop = offsets[ranks.rank : ranks.rank + 2]
        self._remote = np.flatnonzero((index < first) | (index >= stop))
        self._own = np.clip(index - first, 0, max(stop - first - 1, 0)).astype(np.min_scalar_type(stop - first))
        needed, self._slots = np.unique(index[self._remote], return_inverse=True)
        self.received_rows = len(needed)
        self._exchanges = ranks.max(self.received_rows) > 0
        if self._exchanges:
            requests = np.split(needed, np.searchsorted(needed, offsets[1:-1]))
            orders = ranks.comm.alltoall(requests)
            self._sent = np.concatenate(orders) - first
            self._counts = [len(rows) for rows in orders], [len(rows) for rows in requests]

    def reader(self, source: Array) -> Reader:
        """Fetch what other ranks hold of ``source`` (rows, columns). Threads can then read the result in parts."""
        received = self._receive(source) if self._exchanges else source[:0]
        if not len(source):
            source = np.zeros((1, source.shape[1]), source.dtype)

        def read(items: slice, out: Array | None = None) -> Array:
            # Any mode but the default spares a buffer.
            values = source.take(self._own[items], axis=0, out=out, mode="clip")
            if len(received):
                remote = slice(*np.searchsorted(self._remote, (items.start, items.stop)))
                values[self._remote[remote] - items.start] = received.take(self._slots[remote], axis=0)
            if self._factor is not None:
                # A real factor on a complex array would be made complex first.
                scaled = values if np.iscomplexobj(self._factor) else values.view(float)
                scaled *= self._factor[items].astype(scaled.dtype, copy=False)
            return values

        return read

    def __call__(self, source: Array, out: Array | None = None) -> Array:
        """Return all of the result, for a ``source`` with any further axes."""
        columns = math.prod(source.shape[1:])
        is_complex = np.iscomplexobj(source) or (self._factor is not None and np.iscomplexobj(self._factor))
        source_rows = source.reshape(len(source), columns).astype(complex if is_complex else float, copy=False)
        read = self.reader(source_rows)
        result = np.empty((self.size, columns), source_rows.dtype) if out is None else out
        in_chunks(lambda items: read(items, result[items]), self.size, columns)
        return result.reshape(self.size, *source.shape[1:])

    def _receive(self, source: Array) -> Array:
        received = np.empty((self.received_rows, source.shape[1]), source.dtype)
        # Counting whole rows keeps MPI's 32-bit counts small.
        row = sys.modules["mpi4py.MPI"].BYTE.Create_contiguous(source.shape[1] * source.itemsize).Commit()
        sent = source.take(self._sent, axis=0)
        self._ranks.comm.Alltoallv([sent, self._counts[0], row], [received, self._counts[1], row])
        row.Free()
        return received


def even_offsets(count: int, ranks: Ranks) -> Array:
    """Return where each rank's equal part of ``count`` items begins, and where the last one ends."""
    return count * np.arange(ranks.size + 1) // ranks.size

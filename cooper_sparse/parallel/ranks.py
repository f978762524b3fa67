"""The processes that share one solve add up and exchange their parts here."""

import math
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array


@dataclass(frozen=True)
class Ranks:
    """``comm`` is an mpi4py communicator, or None for this process alone. All ranks must make the same calls."""

    comm: Any = None

    @property
    def size(self) -> int:
        return self.comm.size if self.comm else 1

    @property
    def rank(self) -> int:
        return self.comm.rank if self.comm else 0

    def gather(self, value: Any) -> list[Any]:
        """Give every rank the list of all ranks' ``value``, which should be small."""
        return self.comm.allgather(value) if self.size > 1 else [value]

    def from_first(self, value: Any) -> Any:
        """Give every rank the first rank's ``value``."""
        return self.comm.bcast(value) if self.size > 1 else value

    def sum(self, value: Any) -> Any:
        """Give every rank the sum of a number or an array over the ranks."""
        if self.size == 1:
            return value
        total = np.array(value, order="C")
        self.comm.Allreduce(sys.modules["mpi4py.MPI"].IN_PLACE, total)
        return total if total.ndim else total.item()

    def max(self, value: Any) -> Any:
        return max(self.gather(value))

    def min(self, value: Any) -> Any:
        return min(self.gather(value))

    def dot(self, left: Array, right: Array) -> float:
        return float(self.sum(np.vdot(left, right).real))

    def norm(self, vector: Array) -> float:
        return math.sqrt(self.dot(vector, vector))

    def part(self, count: int, rank: int | None = None) -> slice:
        """Return the items out of ``count`` that belong to ``rank``, by default this one."""
        rank = self.rank if rank is None else rank
        return slice(count * rank // self.size, count * (rank + 1) // self.size)

    def redivide(self, rows: Array, count: int) -> Array | None:
        """Trade this rank's ``rows`` of an array for ``count`` of them. Return None if the counts do not add up."""
        held, wanted = np.cumsum([(0, 0), *self.gather((len(rows), count))], axis=0).T
        if held[-1] != wanted[-1]:
            return None
        if np.array_equal(held, wanted):
            return rows
        edges = np.clip(wanted - held[self.rank], 0, len(rows))
        return np.concatenate(self.comm.alltoall(np.split(rows, edges[1:-1])))


ALONE = Ranks()

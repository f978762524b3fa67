"""This package shares work among ranks and threads. MPI is imported only where a launcher started this process."""

from .chunks import in_chunks, limit_blas_threads
from .faults import on_every_rank, on_first_rank
from .launcher import world
from .machine import threads
from .ranks import ALONE, Ranks
from .waiting import waiting_for

__all__ = [
    "ALONE",
    "Ranks",
    "in_chunks",
    "limit_blas_threads",
    "on_every_rank",
    "on_first_rank",
    "threads",
    "waiting_for",
    "world",
]

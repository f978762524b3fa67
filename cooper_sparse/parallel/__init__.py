"""Ranks and threads, and what the machine gives each. MPI is imported only where a launcher started this process."""

from .chunks import in_chunks
from .faults import on_every_rank, on_first_rank
from .launcher import world
from .machine import threads
from .ranks import ALONE, Ranks

__all__ = ["ALONE", "Ranks", "in_chunks", "on_every_rank", "on_first_rank", "threads", "world"]

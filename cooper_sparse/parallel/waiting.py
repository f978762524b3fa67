"""A call that only some ranks make would hang in silence, so a rank that waits for long says what it waits for."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from .ranks import Ranks

_PATIENCE = 10.0
"""Ranks that run the same script arrive within these seconds of each other, unless one has work of its own."""


@contextmanager
def waiting_for(ranks: Ranks) -> Iterator[None]:
    """Wrap the first collective step of a call. The wait goes on after the note, since the others may yet come."""
    note = (
        f"cooper-sparse: rank {ranks.rank} has waited {_PATIENCE:g} s for all {ranks.size} ranks to make the same "
        "call; to solve on this rank alone, pass comm=MPI.COMM_SELF"
    )
    timer = threading.Timer(_PATIENCE, lambda: print(note, file=sys.stderr, flush=True))
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()

"""A process cannot unwind after a signal, or after a failure that the other ranks do not share, and so ends here."""

import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn

from ..errors import InputError, SolverError, explain_error, wants_traceback
from .ranks import Ranks

_TAG = 32_000

_last_actions: list[Callable[[], str | None]] = []


@contextmanager
def if_stopped(action: Callable[[], str | None]) -> Iterator[None]:
    """If the process has to end inside, ``action`` tidies up, or says what is kept. It may be called twice."""
    _last_actions.append(action)
    try:
        yield
    finally:
        _last_actions.remove(action)


def wind_up() -> list[str]:
    """Leave no partial file, and return what there is to say. Any thread may call this, just before the end."""
    notes = []
    for action in reversed(list(_last_actions)):
        try:
            notes.append(action())
        except Exception as error:
            notes.append(f"could not tidy up: {error}")
    return [note for note in notes if note]


@contextmanager
def failing_together(ranks: Ranks) -> Iterator[None]:
    """An error leaves the block on all ranks, or ends the job: the others would wait for this one for ever."""
    began = time.monotonic()
    try:
        yield
    except Exception as error:
        # Ranks that each solve a whole small model drift apart, and may still fail alike.
        patience = min(5 + (time.monotonic() - began) / 4, 120) if isinstance(error, InputError | SolverError) else 2
        if ranks.size > 1 and not _all_arrive(ranks, patience):
            _end_job(error, ranks)
        raise


def _end_job(error: Exception, ranks: Ranks) -> NoReturn:
    message, status = explain_error(error)
    notes = wind_up()
    if wants_traceback():
        traceback.print_exception(error)
    print(f"error on rank {ranks.rank}: {'; '.join([message, *notes])}", file=sys.stderr, flush=True)
    time.sleep(0.2)  # The launcher needs a moment to pass the message on.
    ranks.comm.Abort(status)
    raise SystemExit(status)


def _all_arrive(ranks: Ranks, patience: float) -> bool:
    """Meet by messages, since a collective call could pair up with the one in which the others are stuck."""
    deadline, comm = time.monotonic() + patience, ranks.comm
    partners = range(1, ranks.size) if ranks.rank == 0 else [0]

    def heard(until: float) -> bool:
        requests = [comm.Irecv(bytearray(1), partner, _TAG) for partner in partners]
        while not all(request.Test() for request in requests):
            if time.monotonic() > until:
                return False
            time.sleep(0.001)
        return True

    if ranks.rank == 0 and not heard(deadline):
        return False
    for partner in partners:
        comm.Isend(b"!", partner, _TAG).Free()
    return ranks.rank == 0 or heard(deadline + 1)

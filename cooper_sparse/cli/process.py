"""The command as a process: its streams, its exit status, and how it ends under MPI."""

import gc
import io
import os
import sys
import time
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from typing import TextIO

import msgspec

from ..answers.verbs import preload
from ..errors import InputError, SolverError
from ..parallel import ALONE, Ranks, world
from .arguments import parse
from .commands import execute
from .progress import showing_progress


def main(words: Sequence[str] | None = None) -> int:
    """Exit status: 0 for an answer, 2 for bad input, 1 for a solve that failed, 130 after Ctrl-C."""
    ranks, began = ALONE, time.perf_counter()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        ranks = world()
        arguments = parse(sys.argv[1:] if words is None else words)
        if words is None:
            _load_scipy(arguments.verb)
        output = _reserved_output() if arguments.json and words is None else sys.stdout
        with showing_progress() if ranks.rank == 0 else nullcontext():
            data, text, failure = execute(arguments, ranks)
        if ranks.rank == 0:
            for warning in data.get("warnings", ()):
                print(f"warning: {warning}", file=sys.stderr)
            data.setdefault("seconds", time.perf_counter() - began)
            with suppress(BrokenPipeError):
                print(msgspec.json.encode(data).decode() if arguments.json else text, file=output, flush=True)
        return _fail(failure, 1, ranks) if failure else 0
    except KeyboardInterrupt:
        return _fail("interrupted", 130, ranks)
    except InputError as error:
        return _fail(str(error), 2, ranks)
    except MemoryError:
        return _fail("out of memory; use a coarser mesh or more machines", 1, ranks)
    except (SolverError, OSError) as error:
        return _fail(str(error), 1, ranks)
    except Exception as error:
        if os.environ.get("COOPER_SPARSE_TRACEBACK"):
            raise
        return _fail(f"unexpected {error!r}; set COOPER_SPARSE_TRACEBACK=1 to see where", 1, ranks)


def _load_scipy(verb: str) -> None:
    """Collecting garbage among the many objects of an import, then and at exit, would take a sixth of a small run."""
    gc.disable()
    preload(verb)
    gc.freeze()
    gc.enable()


def _reserved_output() -> TextIO:
    """Standard output, for the JSON alone. What PETSc prints, up to the end of the process, goes to standard error."""
    sys.stdout.flush()
    reserved = os.fdopen(os.dup(1), "w", encoding="utf-8")
    os.dup2(2, 1)
    return reserved


def _fail(message: str, status: int, ranks: Ranks) -> int:
    """Say it once. If the other ranks have not failed too, they are waiting for this one, so end the job."""
    together = ranks.size == 1 or _all_arrive(ranks)
    if ranks.rank == 0 or not together:
        where = "" if together else f" on rank {ranks.rank}"
        print(f"error{where}: {' '.join(message.splitlines())}", file=sys.stderr, flush=True)
    if not together:
        time.sleep(0.2)  # The launcher needs a moment to pass the message on.
        ranks.comm.Abort(status)
    if ranks.size > 1:
        ranks.comm.Barrier()
    return status


def _all_arrive(ranks: Ranks) -> bool:
    """By messages, since a collective call could pair up with the one in which the others are stuck."""
    tag, deadline, comm = 32_000, time.monotonic() + 2, ranks.comm
    partners = range(1, ranks.size) if ranks.rank == 0 else [0]

    def heard(until: float) -> bool:
        requests = [comm.Irecv(bytearray(1), partner, tag) for partner in partners]
        while not all(request.Test() for request in requests):
            if time.monotonic() > until:
                return False
            time.sleep(0.01)
        return True

    if ranks.rank == 0 and not heard(deadline):
        return False
    for partner in partners:
        comm.Isend(b"!", partner, tag).Free()
    return ranks.rank == 0 or heard(deadline + 1)

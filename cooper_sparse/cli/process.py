"""As a process, the command has its streams, an exit status, and a way to end under MPI."""

import gc
import io
import os
import sys
import time
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from typing import TextIO

import msgspec

from ..answers.by_verb import preload
from ..errors import explain_error, is_expected, wants_traceback
from ..parallel import ALONE, Ranks, world
from ..parallel.ending import failing_together
from .arguments import parse
from .commands import execute
from .progress import showing_progress
from .signals import stop_on_signals


def main(words: Sequence[str] | None = None) -> int:
    """Run the command, and return 0 for an answer, 2 for bad input, 1 for a solve that failed or 130 after Ctrl-C.

    Given ``words``, it runs within the caller's process, and leaves its signals and descriptors alone.
    """
    ranks, began = ALONE, time.perf_counter()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        ranks = world()
        with failing_together(ranks):
            failure = _answer(words, ranks, began)
    except KeyboardInterrupt:
        print("error: interrupted", file=sys.stderr, flush=True)
        if ranks.size > 1:
            ranks.comm.Abort(130)
        return 130
    except Exception as error:
        if wants_traceback() and not is_expected(error):
            raise
        return _fail(*explain_error(error), ranks)
    return _fail(failure, 1, ranks) if failure else 0


def _answer(words: Sequence[str] | None, ranks: Ranks, began: float) -> str:
    """Print the answer, and return why a file could not be written, if one could not."""
    arguments = parse(sys.argv[1:] if words is None else words)
    if words is None:
        stop_on_signals(ranks)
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
    return failure


def _load_scipy(verb: str) -> None:
    """Import SciPy out of the garbage collector's sight, since its many objects would cost a sixth of a small run."""
    gc.disable()
    preload(verb)
    gc.freeze()
    gc.enable()


def _reserved_output() -> TextIO:
    """Return standard output for the JSON alone. What PETSc prints from now on goes to standard error."""
    sys.stdout.flush()
    reserved = os.fdopen(os.dup(1), "w", encoding="utf-8")
    os.dup2(2, 1)
    return reserved


def _fail(message: str, status: int, ranks: Ranks) -> int:
    """Let the first rank say why all have failed, before the launcher sees another end and kills it."""
    if ranks.rank == 0:
        print(f"error: {' '.join(message.splitlines())}", file=sys.stderr, flush=True)
    if ranks.size > 1:
        ranks.comm.Barrier()
    return status

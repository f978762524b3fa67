"""A fault that one rank meets in its input or its files is raised on all ranks, so that none is left waiting."""

from collections.abc import Callable
from typing import Any, TypeVar

from ..errors import InputError
from .ranks import Ranks

Outcome = TypeVar("Outcome")


def on_every_rank(work: Callable[[], Outcome], ranks: Ranks) -> Outcome:
    """Return this rank's ``work()``, which must need no other rank. If it fails on any, all raise the first fault."""
    outcome, own_fault = _attempt(work)
    faults = ranks.gather(own_fault)
    if own_fault and all(repr(fault) == repr(own_fault) for fault in faults):
        raise own_fault
    for rank, fault in enumerate(faults):
        if fault:
            raise type(fault)(f"on rank {rank}, {fault}") from own_fault
    return outcome


def on_first_rank(work: Callable[[], Outcome], ranks: Ranks) -> Outcome:
    """Let the first rank alone do ``work``, such as writing a file. Every rank gets its outcome or raises its fault."""
    outcome, fault = ranks.from_first(_attempt(work) if ranks.rank == 0 else None)
    if fault:
        raise fault
    return outcome


def _attempt(work: Callable[[], Any]) -> tuple[Any, Exception | None]:
    try:
        return work(), None
    except (InputError, OSError) as fault:
        return None, fault

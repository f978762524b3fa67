"""One rank cuts its work into chunks, and shares them among its threads."""

import os
import sys
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache, lru_cache
from typing import Any

from .machine import threads

_CHUNK = 2**17
"""This many numbers stay in a core's cache while several operations pass over them."""


def in_chunks(work: Callable[[slice], object], count: int, item_size: int) -> None:
    """Call ``work`` on slices that cover ``count`` items of ``item_size`` numbers each, on this rank's threads."""
    step = max(1, _CHUNK // max(item_size, 1))
    if 0 < count <= step:
        work(slice(0, step))
        return
    chunks = [slice(start, start + step) for start in range(0, count, step)]
    if len(chunks) < 4 or (workers := threads()) == 1:
        for chunk in chunks:
            work(chunk)
    else:
        # The threads are all in use, so a matrix product inside must not start more.
        with limit_blas_threads(1):
            _share(work, chunks, workers)


def _share(work: Callable[[slice], object], chunks: list[slice], workers: int) -> None:
    """Each thread, this one too, takes the next chunk when it is free. Waking a thread for each would cost more."""
    waiting = deque(chunks)

    def serve() -> None:
        try:
            while True:
                try:
                    chunk = waiting.popleft()
                except IndexError:
                    return
                work(chunk)
        finally:
            # After an error or a signal, the other threads stop too.
            waiting.clear()

    helpers = [_pool(workers - 1, os.getpid()).submit(serve) for _ in range(workers - 1)]
    try:
        serve()
    finally:
        for helper in helpers:
            if not helper.cancel():
                helper.result()


@cache
def _pool(workers: int, process: int) -> ThreadPoolExecutor:
    """Keep one pool for each ``process``, since threads do not survive a fork."""
    return ThreadPoolExecutor(workers)


def limit_blas_threads(count: int) -> AbstractContextManager[object]:
    """Inside this context, BLAS and OpenMP use at most ``count`` threads."""
    return _thread_controller(len(sys.modules)).limit(limits=count)


@lru_cache(maxsize=1)
def _thread_controller(modules: int) -> Any:
    """Finding the libraries takes milliseconds, and new ones come only with a change in the number of ``modules``."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()

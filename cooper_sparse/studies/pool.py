"""Several processes on one machine share the points of a study.

They are spawned, since a fork would inherit MPI and pools of threads in a broken state. Each has a pool of its own,
since a pool that loses one process gives up on the tasks of all.
"""

import logging
import multiprocessing
import os
import pickle
import signal
import threading
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, suppress

from ..errors import InputError
from ..memory import available_memory
from ..parallel import threads
from ..parallel.ending import if_stopped, wind_up
from ..results.records import Conclusion
from .plan import Plan, Point, label
from .worker import Outcome, Worker

progress = logging.getLogger("cooper_sparse")

_ADVICE = "define each function with def at the top level of a module or a script, or leave out workers"
_DEATH = "its worker died, perhaps for lack of memory"

_worker: Worker
"""In a process of the pool, this is its worker."""


def solve_in_pool(worker: Worker, points: dict[int, Point], count: int) -> dict[int, Outcome]:
    """Let ``count`` copies of ``worker`` take the ``points`` in turn. One that dies fails its point alone."""
    try:
        package = pickle.dumps(worker)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(f"the problem cannot be sent to the workers: {error}; {_ADVICE}") from None
    shares = {"OMP_NUM_THREADS": max(1, threads() // count), "COOPER_SPARSE_MEMORY": available_memory() / count}
    environment = {name: os.environ.get(name) or f"{share:.0f}" for name, share in shares.items()}
    waiting, outcomes = list(reversed(points)), dict[int, Outcome]()
    running: dict[Future, tuple[_Process, int | None]] = {}
    processes: list[_Process] = []
    with ExitStack() as stack:

        def start_process() -> None:
            processes.append(process := _Process())
            stack.callback(process.stop)
            stack.enter_context(if_stopped(process.stop))
            running[process.pool.submit(_prepare, package, environment)] = process, None

        for _ in range(count):
            start_process()
        while len(outcomes) < len(points):
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                process, index = running.pop(future)
                if index is None:
                    process.require_ready(future)
                elif isinstance(future.exception(), BrokenProcessPool):
                    outcomes[index], process.number = _lost(worker.plan, points[index]), None
                    start_process()
                    continue
                else:
                    outcomes[index] = future.result()
                    progress.info(
                        "%d of %d: %s", len(outcomes), len(points), label(points[index]), extra={"stage": True}
                    )
                if waiting:
                    try:
                        running[process.pool.submit(_complete, points[waiting[-1]])] = process, waiting[-1]
                        waiting.pop()
                    except BrokenProcessPool:
                        process.number = None
                        start_process()
        for process in processes:
            process.number = None  # All are idle, and may end by themselves.
    return outcomes


class _Process:
    """This is a pool of one process, whose ``number`` is known while it is ready for work."""

    def __init__(self) -> None:
        self.pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
        self.number: int | None = None

    def require_ready(self, preparation: Future) -> None:
        try:
            self.number = preparation.result()
        except BrokenProcessPool:
            raise InputError(
                "a worker could not start. Each imports the script that calls study, so that must be a file, "
                'with its work under `if __name__ == "__main__":`'
            ) from None

    def stop(self) -> None:
        """End the process even in the middle of a point, since all that it has finished is in the journal."""
        number, self.number = self.number, None
        if number:
            with suppress(OSError):
                os.kill(number, signal.SIGTERM)
        self.pool.shutdown(cancel_futures=True)


def _lost(plan: Plan, point: Point) -> Outcome:
    conclusion = Conclusion(point=point, remark=_DEATH) if plan.ladder or plan.critical else None
    return Outcome([point | plan.steps()[0] | {"failure": _DEATH}], conclusion)


def _prepare(package: bytes, environment: dict[str, str]) -> int:
    """Set up a new process with its share of the machine, and return its number."""
    global _worker
    os.environ.update(environment, COOPER_SPARSE_MPI="0")
    # Ctrl-C reaches the whole group of processes, and is the parent's to answer.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        _worker = pickle.loads(package)
    except (pickle.UnpicklingError, AttributeError, ImportError) as error:
        cause = f"{error}. They cannot import what a notebook or the block under `if __name__` defines"
        raise InputError(f"a function cannot reach the workers: {cause}; {_ADVICE}") from None
    return os.getpid()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        wind_up()
        os._exit(1)


def _complete(point: Point) -> Outcome:
    return _worker.complete(point)

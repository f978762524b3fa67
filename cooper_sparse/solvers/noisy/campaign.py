"""What the Monte Carlo solves of one run share: the seed, the ranks, the time budget and the checkpoint."""

import math
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...parallel import Ranks
from ..backends.petsc_session import parse_options
from ..options import Solver
from .chain import Iteration
from .checkpoint import State, read_checkpoint, write_checkpoint
from .ensemble import Ensemble

_CHAINS = 16
_TOLERANCE = 5e-3


class Campaign:
    def __init__(self, solver: Solver, ranks: Ranks, tables: dict[str, dict[str, Any]], solves: int) -> None:
        """``tables`` are those of the problem. The time budget is shared evenly among the ``solves`` still to come."""
        _require_averaging(solver)
        self.ranks, self.solves, self.seed = ranks, solves, solver.seed
        self.chains, self.tolerance = solver.chains or _CHAINS, solver.tol or _TOLERANCE
        if self.chains < max(2, ranks.size):
            raise InputError(f"chains = {self.chains} is too few: an error needs two, and each rank needs one")
        self._problem = {f"{title}.{key}": tables[title][key] for title in ("model", "mesh") for key in tables[title]}
        self._problem |= {"solver.seed": self.seed, "solver.chains": self.chains}
        self._path = Path(solver.checkpoint).expanduser() if solver.checkpoint else None
        self._end = self._deadline = time.monotonic() + (solver.time_budget or math.inf)
        self._next_save = 0.0
        self._active: dict[str, Ensemble] = {}

    def _on_first_rank(self, work: Callable[[], Any]) -> Any:
        """Only one rank touches the file. All get the result, or the error."""
        try:
            outcome = work() if self.ranks.rank == 0 else None
        except (InputError, OSError) as error:
            outcome = error
        if isinstance(outcome := self.ranks.gather(outcome)[0], Exception):
            raise outcome
        return outcome

    @cached_property
    def _states(self) -> dict[str, State]:
        """Of all solves so far. Only the first rank's are filled."""
        states: dict[str, State] = {}
        if path := self._path:
            self._on_first_rank(lambda: states.update(read_checkpoint(path, self._problem)))
        return states

    @contextmanager
    def solving(self) -> Iterator[None]:
        """One solve, with its share of the time that is left."""
        now = time.monotonic()
        self._deadline, self.solves = now + (self._end - now) / max(self.solves, 1), self.solves - 1
        self._active = {}
        yield
        self._save()

    def ensemble(self, iteration: Iteration, label: str) -> Ensemble:
        """New, or as the checkpoint left it. Each label has its own random numbers, so solves are independent."""
        states = self._states
        state = self._on_first_rank(lambda: states.get(label))
        ensemble = Ensemble(iteration, [self.seed, zlib.crc32(label.encode())], self.chains, self.ranks, state)
        if state and not np.allclose(state["fingerprint"], ensemble.fingerprint, rtol=1e-7, atol=0):
            raise InputError(
                f"the checkpoint {self._path} belongs to another problem: its kernel gave other samples "
                "from the same random numbers"
            )
        self._active[label] = ensemble
        self.save_if_due()
        return ensemble

    def out_of_time(self) -> bool:
        return self._end < math.inf and self.ranks.max(time.monotonic() > self._deadline)

    def save_if_due(self) -> None:
        if self._path and self.ranks.max(time.monotonic() > self._next_save):
            self._save()

    def _save(self) -> None:
        if not (path := self._path):
            return
        began, states = time.monotonic(), self._states
        latest = {label: ensemble.state() for label, ensemble in self._active.items()}
        states.update(latest if self.ranks.rank == 0 else {})
        self._on_first_rank(lambda: write_checkpoint(path, self._problem, states))
        # As often as costs no more than 2% of the time.
        self._next_save = time.monotonic() + max(1, 50 * (time.monotonic() - began))


def _require_averaging(solver: Solver) -> None:
    krylov = []
    if solver.inner in ("gmres", "cg"):
        krylov.append(f"inner = {solver.inner}")
    if solver.outer not in (None, "power"):
        krylov.append(f"outer = {solver.outer}")
    krylov += [f"-{name}" for name in parse_options(solver.petsc_options) if name.startswith(("eps_", "inner_", "st_"))]
    if krylov:
        raise InputError(
            f"Krylov solvers need exact products, and this kernel is noisy: drop {', '.join(krylov)}, "
            "or use inner = averaged and outer = power"
        )
    if solver.eigenpairs > 1:
        raise InputError("a noisy kernel is solved by the power method, which finds one eigenpair only")

"""The Monte Carlo solves of one run share the seed, the ranks, the time budget and the checkpoint."""

import math
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from ...errors import InputError
from ...parallel import Ranks
from ...store import current_store
from ..backends.petsc_session import parse_options
from ..options import Solver
from .chain import Iteration
from .ensemble import Ensemble

CHAINS_SCOPE = "chains"
"""In the checkpoint, chains have a scope of their own, since a run with another tolerance carries them further."""
_CHAINS = 16
"""With this many chains, the standard error is itself known to a fifth."""
_TOLERANCE = 5e-3


def chain_settings(solver: Solver) -> dict[str, int]:
    """Return the keys of [solver] that must stay the same for stored chains to go on."""
    return {"solver.seed": solver.seed, "solver.chains": solver.chains or _CHAINS}


class Campaign:
    def __init__(self, solver: Solver, ranks: Ranks, solves: int) -> None:
        """The time budget is shared evenly among the ``solves`` still to come."""
        _require_averaging(solver)
        self.ranks, self.solves, self.seed = ranks, solves, solver.seed
        self.chains, self.tolerance = solver.chains or _CHAINS, solver.tol or _TOLERANCE
        if self.chains < max(2, ranks.size):
            raise InputError(f"chains = {self.chains} is too few: an error needs two, and each rank needs one")
        self._end = self._deadline = time.monotonic() + (solver.time_budget or math.inf)
        self._active: dict[str, Ensemble] = {}

    @contextmanager
    def solving(self) -> Iterator[None]:
        """Give one solve its share of the time that is left, and keep its chains at the end."""
        now = time.monotonic()
        self._deadline, self.solves = now + (self._end - now) / max(self.solves, 1), self.solves - 1
        self._active = {}
        yield
        self._save()

    def ensemble(self, iteration: Iteration, label: str) -> Ensemble:
        """Return new chains, or those of the checkpoint. Each label has its own random numbers."""
        store = current_store().within(CHAINS_SCOPE)
        _, state = store.restore(label) or (None, None)
        ensemble = Ensemble(iteration, [self.seed, zlib.crc32(label.encode())], self.chains, self.ranks, state)
        if state and not ensemble.has_kernel_of(state):
            raise InputError(
                f"the checkpoint {store.path} belongs to another problem: its kernel gave other samples "
                "from the same random numbers"
            )
        self._active[label] = ensemble
        return ensemble

    def out_of_time(self) -> bool:
        return self._end < math.inf and self.ranks.max(time.monotonic() > self._deadline)

    def save_if_due(self) -> None:
        if current_store().is_due():
            self._save()

    def _save(self) -> None:
        if store := current_store().within(CHAINS_SCOPE):
            for label, ensemble in self._active.items():
                store.keep(label, **ensemble.state())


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

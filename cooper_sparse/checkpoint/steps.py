"""A resumed run starts again from the top, and each step that the checkpoint holds returns at once.

The steps come back bit for bit, so a search asks for the same temperatures as before.
"""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from pathlib import Path
from textwrap import shorten
from typing import Any, Protocol, TypeVar

import numpy as np

from ..errors import InputError, NormalStateError
from ..models.base import Conditions, Model
from ..parallel import Ranks, on_first_rank
from ..parameters import read_anew
from ..problem import Problem
from ..results.gap import Gap
from ..solvers.noisy.archive import migrate_archive
from ..solvers.noisy.campaign import chain_settings
from ..solvers.options import Solver
from ..store import Rows, Store, current_store, for_storage, open_store, using
from ..versions import __version__
from .identity import Identity, first_difference, holds_user_code, identify, last_correction, without_defaults
from .probes import describe_conditions, probe_again, recording_probes

progress = logging.getLogger("cooper_sparse")

Outcome = TypeVar("Outcome")

_NO_BEARING = {"temperature", "curve", "method", "backend", "petsc_options"}
"""These keys of [solver] choose which solves are made, or where, but do not change what one solve gives."""
_PETSC_REPORTS = ("monitor", "view", "log_", "converged_reason", "options_")
"""A PETSc option with one of these words only prints."""


class Accounts(Protocol):
    """A step needs its run's problem and solver, and adds to the products, iterations and warnings of its ledger."""

    @property
    def problem(self) -> Problem: ...

    @property
    def solver(self) -> Solver: ...

    @property
    def ledger(self) -> Any: ...


@dataclass
class Resumption:
    """This holds a run's checkpoint, and the seconds that the steps restored from it once took."""

    store: Store
    model: Model
    seconds: float = 0.0


_resumption: ContextVar[Resumption] = ContextVar("resumption")


@contextmanager
def open_checkpoint(problem: Problem, ranks: Ranks) -> Iterator[Resumption]:
    """Let `checkpointed_step` and `current_store` use the problem's checkpoint, which must be new or its own."""
    if not problem.solver.checkpoint:
        with using(Store()) as store:
            yield Resumption(store, problem.model)
        return
    path, noisy = Path(problem.solver.checkpoint).expanduser(), problem.model.noisy
    identity = on_first_rank(lambda: identify(problem, ["model", "mesh"] + ["channel"] * (not noisy)), ranks)
    read_anew(problem.model, {key: mark for key, mark in identity.items() if key.startswith("model.")})
    identity = identity | without_defaults(chain_settings(problem.solver), problem) if noisy else identity

    def require_ours(saved: Identity, of_earlier_release: bool) -> None:
        if key := first_difference(saved := without_defaults(saved, problem), identity, of_earlier_release):
            before, now = (shorten(str(marks.get(key, "not set")), 120) for marks in (saved, identity))
            raise _refusal(path, f"{key} is {before} there, and {now} here")

    on_first_rank(lambda: migrate_archive(path, identity, require_ours), ranks)
    with open_store(path, identity, require_ours, ranks) as store, using(store):
        token = _resumption.set(resumption := Resumption(store, problem.model))
        try:
            yield resumption
        finally:
            _resumption.reset(token)


def _refusal(path: Path | None, cause: str) -> InputError:
    return InputError(f"the checkpoint {path} belongs to another problem: {cause}; remove it, or name another file")


def starting_point(temperature: float | None) -> float | None:
    """Return where the search began before, if it did. In a resumed study, the neighbour that suggested it is gone."""
    if found := current_store().restore("start"):
        return found[1]["temperature"]
    if temperature is not None:
        current_store().keep("start", temperature=temperature)
    return temperature


def checkpointed_step(run: Accounts, key: Any, conditions: Conditions, work: Callable[[], Outcome]) -> Outcome:
    """Return ``work()``, or what it gave to an earlier run. ``key`` is whatever it depends on besides ``conditions``.

    The outcome may be any record of a `Store`, with `Gap`s in it, or a `NormalStateError` that is raised. What ``work``
    adds to the ledger is kept with it. Monte Carlo is never finished, and keeps its chains instead.
    """
    if not current_store() or run.problem.model.noisy:
        return work()
    resumption, ledger = _resumption.get(), run.ledger
    store, key = resumption.store.within(_scope(run, key, resumption)), (key, describe_conditions(conditions))
    if step := _restore_step(store, key, run.problem.model, conditions):
        progress.info("resuming from %s at T = %.9g", store.path, conditions.temperature)
        resumption.seconds += step["seconds"]
        ledger.products += step["products"]
        ledger.iterations += step["iterations"]
        ledger.warnings += step["warnings"]
        if step["version"] != __version__:
            ledger.warnings.append(f"a part of the work comes from the checkpoint of release {step['version']}")
    else:
        with using(store), recording_probes(run.problem.model) as probes:
            step = _perform_step(ledger, work)
        store.keep(key, **step, probes=probes, version=__version__)
    if step["obstacle"]:
        raise NormalStateError(step["obstacle"])
    return step["outcome"]


def _restore_step(store: Store, key: Any, model: Model, conditions: Conditions) -> dict[str, Any] | None:
    """Return the stored step, unless there is none, or it rests on code of the user's and has no probe."""
    if not (found := store.restore(key)) or (holds_user_code(model) and not found[1].get("probes")):
        return None
    if (probes := probe_again(model, found[1].get("probes", []), conditions.ranks)) is None:
        raise _refusal(store.path, f"its kernel at T = {conditions.temperature:g} was another")
    # A user's operator shows only in its kernel that it is divided among the ranks.
    if store.ranks.size > 1 and not (any(probe["ranks"] > 1 for probe in probes) or model.footprint(conditions).spread):
        found = store.restore(key, spread=False)
    return found[1] if found else None


def _perform_step(ledger: Any, work: Callable[[], Any]) -> dict[str, Any]:
    began, products, iterations, warnings = (
        time.perf_counter(),
        ledger.products,
        ledger.iterations,
        len(ledger.warnings),
    )
    try:
        outcome, obstacle = work(), None
    except NormalStateError as error:
        outcome, obstacle = None, str(error)
    return {
        "outcome": outcome,
        "obstacle": obstacle,
        "products": ledger.products - products,
        "iterations": ledger.iterations - iterations,
        "warnings": ledger.warnings[warnings:],
        "seconds": time.perf_counter() - began,
    }


def _scope(run: Accounts, key: Any, resumption: Resumption) -> dict[str, Any]:
    """Set apart the steps of another tolerance, of a second model such as that for μ*, and of a faulty release."""
    titles = ["solver"] if run.problem.model is resumption.model else ["solver", "model"]
    ours = identify(replace(run.problem, solver=run.solver), titles)
    scope = {name: value for name, value in ours.items() if name.removeprefix("solver.") not in _NO_BEARING}
    options = run.ledger.petsc_options
    scope |= {name: options[name] for name in options if not any(word in name for word in _PETSC_REPORTS)}
    if release := last_correction(run.problem, is_linear=key[0] in ("eigenvalues", "response")):
        scope["corrected"] = release
    return dict(sorted(scope.items()))


@for_storage.register
def _mark_rows(gap: Gap) -> Gap:
    """Return a copy in which the arrays that the gap divides among its ranks are `Rows`."""
    ranks, points, count = gap.ranks, gap.points, len(gap.values)

    def mark(array: Any) -> Any:
        # Each rank's words have the width of its longest. A single row, where the gap has more, holds for all rows.
        array = np.asarray(array, np.result_type(*ranks.gather(np.asarray(array).dtype)))
        return Rows(array, ranks) if all(ranks.gather(len(array) == count)) else array

    omega = mark(points.omega) if points.omega.shape[1] == 1 else points.omega
    labels = {name: mark(label) for name, label in points.labels.items()}
    return replace(gap, values=mark(gap.values), points=replace(points, omega=omega, xi=mark(points.xi), labels=labels))

"""Resuming a run. It starts again from the top, and each step that the checkpoint holds returns at once.

The steps come back bit for bit, so a search asks for the same temperatures as before.
"""

import logging
import operator
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, fields, is_dataclass, replace
from pathlib import Path
from typing import Any, Protocol, TypeVar

import numpy as np

from ..errors import InputError, NormalStateError
from ..files import on_first_rank
from ..kernel import Kernel
from ..models import KINDS, model_class
from ..models.base import Channel, Conditions, Mesh, Model
from ..parallel import Ranks
from ..parallel.ending import if_stopped
from ..problem import Problem
from ..results.gap import Gap
from ..store import Rows, Store, current_store, opened, using
from ..versions import __version__
from .identity import OPAQUE, settings

progress = logging.getLogger("cooper_sparse")

Outcome = TypeVar("Outcome")

_NO_BEARING = {"temperature", "method", "backend", "petsc_options"}
"""Keys of [solver] that choose which solves are made, or where, but do not change what one solve gives."""


class Work(Protocol):
    """A step adds to these entries of its run's ledger."""

    products: int
    iterations: int
    warnings: list[str]
    petsc_options: dict[str, str]


class Accounts(Protocol):
    """A step needs this much of its run."""

    @property
    def problem(self) -> Problem: ...

    @property
    def ledger(self) -> Work: ...


@dataclass
class Resumption:
    """What a run has taken from its checkpoint."""

    store: Store = field(default_factory=Store)
    model: Model | None = None
    unverified: bool = False
    """True for a model with code of the user's, until its kernel has been compared with the one that was kept."""
    spread: bool = False
    """Whether that kernel was divided among the ranks, which its footprint cannot always know."""
    seconds: float = 0.0
    """That the restored steps once took."""


_resumption: ContextVar[Resumption] = ContextVar("resumption")


@contextmanager
def checkpointed(problem: Problem, ranks: Ranks) -> Iterator[Resumption]:
    """Inside, `checkpointed_step` and `current_store` use the checkpoint. Monte Carlo has a file of its own."""
    path = Path(problem.solver.checkpoint).expanduser() if problem.solver.checkpoint else None
    if path is None or problem.model.noisy:
        with using(Store()), if_stopped(lambda: _chains_kept(path)):
            yield Resumption()
        return
    identity = on_first_rank(lambda: settings(problem, ("model", "mesh", "channel")), ranks)
    kind = problem.model.kind
    is_ours = kind in KINDS and type(problem.model) is model_class(kind) and OPAQUE not in str(identity)
    with opened(path, identity, ranks) as store, using(store):
        token = _resumption.set(resumption := Resumption(store, problem.model, unverified=not is_ours))
        try:
            yield resumption
        finally:
            _resumption.reset(token)


def _chains_kept(path: Path | None) -> str | None:
    if path and path.exists():
        return f"the chains are kept in {path}, and the same command resumes"
    return None


def starting_point(temperature: float | None) -> float | None:
    """Where the search began before, if it did. In a resumed study, the neighbour that suggested it is gone."""
    store = current_store()
    if found := store.restored("start"):
        return found[1]["temperature"]
    if temperature is not None:
        store.keep("start", temperature=temperature)
    return temperature


def checkpointed_step(run: Accounts, key: Any, conditions: Conditions, work: Callable[[], Outcome]) -> Outcome:
    """``work()``, or what it gave to an earlier run. ``key`` is whatever it depends on besides ``conditions``.

    The outcome may be any record of a `Store`, with `Gap`s in it, or a `NormalStateError` that is raised.
    What ``work`` adds to the run's products, iterations and warnings is kept with it.
    """
    if not current_store():
        return work()
    resumption = _resumption.get()
    if resumption.model and resumption.unverified:
        resumption.spread = _verified(resumption.store, resumption.model, conditions).size > 1
        resumption.unverified = False
    store, key = resumption.store.within(_scope(run, resumption)), (key, _plain(conditions))
    spread = conditions.ranks.size > 1 and (resumption.spread or run.problem.model.footprint(conditions).spread)
    if found := store.restored(key, spread=spread):
        step = found[1]
        progress.info("resuming from %s at T = %.9g", store.path, conditions.temperature)
        resumption.seconds += step["seconds"]
        run.ledger.products += step["products"]
        run.ledger.iterations += step["iterations"]
        run.ledger.warnings += step["warnings"]
        if step["version"] != __version__:
            run.ledger.warnings.append(f"a part of the work comes from the checkpoint of release {step['version']}")
    else:
        with using(store):
            step = _performed(run, work, resumption)
        store.keep(key, **step | {"outcome": _with_rows(step["outcome"], {})})
    if step["obstacle"]:
        raise NormalStateError(step["obstacle"])
    return step["outcome"]


def _performed(run: Accounts, work: Callable[[], Any], resumption: Resumption) -> dict[str, Any]:
    began = time.perf_counter() + resumption.seconds
    products, iterations, warnings = run.ledger.products, run.ledger.iterations, len(run.ledger.warnings)
    try:
        outcome, obstacle = work(), None
    except NormalStateError as error:
        outcome, obstacle = None, str(error)
    return {
        "outcome": outcome,
        "obstacle": obstacle,
        "products": run.ledger.products - products,
        "iterations": run.ledger.iterations - iterations,
        "warnings": run.ledger.warnings[warnings:],
        "seconds": time.perf_counter() + resumption.seconds - began,
        "version": __version__,
    }


def _scope(run: Accounts, resumption: Resumption) -> dict[str, Any]:
    """Sets apart the steps of another tolerance, and those of another model within the run, such as the one for μ*."""
    titles = ["solver"] if run.problem.model is resumption.model else ["solver", "model"]
    ours = settings(run.problem, titles)
    reports = ("monitor", "view", "log_", "converged_reason", "options_")
    scope = {key: value for key, value in ours.items() if key.removeprefix("solver.") not in _NO_BEARING}
    scope |= {key: value for key, value in run.ledger.petsc_options.items() if not any(word in key for word in reports)}
    return dict(sorted(scope.items()))


def _plain(conditions: Conditions) -> dict[str, Any]:
    """Only what is set, so that a key which a later release adds changes nothing."""
    split = conditions.split
    return {
        "temperature": float(conditions.temperature),
        "mesh": _changed(conditions.mesh),
        "channel": _changed(conditions.channel),
        "split": split and {entry.name: getattr(split, entry.name) for entry in fields(split)},
    }


def _changed(table: Mesh | Channel) -> dict[str, Any]:
    defaults = type(table)().to_table()
    return {key: value for key, value in table.to_table().items() if value != defaults.get(key)}


def _with_rows(value: Any, seen: dict[int, Gap]) -> Any:
    """A copy in which the arrays that a `Gap` divides among its ranks are marked; ``value`` itself if it has none."""
    if isinstance(value, Gap):
        if id(value) not in seen:
            seen[id(value)] = _gap_with_rows(value)
        return seen[id(value)]
    if isinstance(value, list | tuple):
        items = [_with_rows(item, seen) for item in value]
        return value if all(map(operator.is_, items, value)) else type(value)(items)
    if isinstance(value, dict):
        items = list(value.values())
        return value if (marked := _with_rows(items, seen)) is items else dict(zip(value, marked, strict=True))
    if is_dataclass(value) and not isinstance(value, type):
        parts = {entry.name: getattr(value, entry.name) for entry in fields(value) if entry.init}
        return value if (marked := _with_rows(parts, seen)) is parts else replace(value, **marked)
    return value


def _gap_with_rows(gap: Gap) -> Gap:
    ranks, points, count = gap.ranks, gap.points, len(gap.values)

    def marked(array: Any) -> Any:
        """An array with a single row, where the gap has more, holds for all rows."""
        return Rows(array, ranks) if all(ranks.gather(len(array) == count)) else array

    labels = {}
    for name, label in points.labels.items():
        # Each rank's words have the width of its longest.
        label = np.asarray(label)
        labels[name] = marked(label.astype(np.result_type(*ranks.gather(label.dtype))))
    omega = marked(points.omega) if points.omega.shape[1] == 1 else points.omega
    points = replace(points, omega=omega, xi=marked(points.xi), labels=labels)
    return replace(gap, values=marked(gap.values), points=points)


def _verified(store: Store, model: Model, conditions: Conditions) -> Ranks:
    """The ranks of the model's kernel. A user's function cannot be compared with the checkpoint's, but that can."""
    found = store.restored("kernel")
    with using(Store()):
        kernel = model.kernel(found[1]["conditions"] if found else conditions)
    numbers = _signature(kernel)
    if not found:
        store.keep("kernel", conditions=conditions, numbers=numbers)
    elif not np.allclose(numbers, found[1]["numbers"], rtol=1e-9, atol=0):
        raise InputError(
            f"the checkpoint {store.path} belongs to another problem: its kernel was another; "
            "remove it, or name another file"
        )
    return kernel.ranks


def _signature(kernel: Kernel) -> list[float]:
    """Norms of W and of Γ W f, for a fixed f that does not depend on the number of ranks."""
    ranks, weight = kernel.ranks, kernel.weight
    start = sum(ranks.gather(weight.size)[: ranks.rank])
    vector = 0.3 + np.cos(np.arange(start, start + weight.size)).reshape(weight.shape)
    image = kernel.vertex(weight * vector)
    length = ranks.norm(image) / ranks.norm(vector)
    # The last tells Γ from −Γ.
    return [ranks.norm(weight), length, ranks.norm(image + 2 * length * vector)]

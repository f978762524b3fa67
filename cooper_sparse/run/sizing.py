"""The memory that a solve will take is known before it starts."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ..errors import InputError
from ..memory import available_memory, format_bytes
from ..models.base import Conditions, Model
from ..results.records import Estimate
from ..solvers.options import Solver
from ..solvers.storage import vectors_held

INTERPRETER_BYTES = 1e8
"""Python and its libraries take about this much. A dry run measures them instead."""
_VECTORS_PER_CHAIN = 30
"""Monte Carlo holds each chain's sums, and their copies while they are pooled."""

Observer = Callable[[Conditions, Estimate], None]

_observer: ContextVar[Observer | None] = ContextVar("observer", default=None)


def estimate_memory(
    model: Model, conditions: Conditions, solver: Solver, chains: int, response: bool = False
) -> Estimate:
    """Add the kernel's memory and that of the solvers' vectors. Only a noisy kernel has ``chains``."""
    footprint = model.footprint(conditions)
    ranks = conditions.ranks.size if footprint.spread else 1
    length = footprint.largest_sector or footprint.unknowns
    vectors = _VECTORS_PER_CHAIN * chains if chains else vectors_held(solver, conditions.split, length, response)
    estimate = Estimate(
        temperature=conditions.temperature,
        grid=footprint.grid,
        unknowns=footprint.unknowns,
        ranks=conditions.ranks.size,
        memory_per_rank=INTERPRETER_BYTES + footprint.memory + 8.0 * vectors * length / ranks,
        memory_available=available_memory(),
    )
    if observer := _observer.get():
        observer(conditions, estimate)
    return estimate


@contextmanager
def observe_solves(observer: Observer) -> Iterator[None]:
    """Inside, ``observer`` hears of each solve before it starts, and may stop it by raising."""
    token = _observer.set(observer)
    try:
        yield
    finally:
        _observer.reset(token)


def require_fit(estimate: Estimate) -> None:
    if estimate.memory_per_rank > estimate.memory_available:
        raise InputError(
            f"the grid at T = {estimate.temperature:g} ({estimate.grid}) needs "
            f"{format_bytes(estimate.memory_per_rank)} of memory per rank, and there are "
            f"{format_bytes(estimate.memory_available)}; use the compact grid, a coarser mesh or more machines"
        )

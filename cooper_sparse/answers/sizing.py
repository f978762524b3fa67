"""The memory that a solve will take, known before it starts."""

from ..errors import InputError
from ..memory import available_memory, format_bytes
from ..models.base import Conditions, Model
from ..solvers.backend import KRYLOV_DIMENSION
from ..solvers.options import Solver
from .results import Estimate

_INTERPRETER_BYTES = 1e8


def estimated(model: Model, conditions: Conditions, solver: Solver, chains: int) -> Estimate:
    """The kernel's memory, and that of the solvers' vectors. Only a noisy kernel has ``chains``."""
    footprint, split = model.footprint(conditions), conditions.split
    ranks = conditions.ranks.size if footprint.spread else 1
    # The eigen-solver's basis, or as many steps of GMRES; with a smooth split, the outer vectors are full too.
    vectors = 16 + KRYLOV_DIMENSION + 4 * solver.eigenpairs + 8 * bool(split and not split.sharp)
    if solver.outer == "davidson":
        # It keeps the images of its basis too.
        vectors *= 2 if split is None else 3 if split.sharp else 5
    if chains:
        # Each chain's sums, and their copies while they are pooled.
        vectors = 30 * chains
    return Estimate(
        temperature=conditions.temperature,
        grid=footprint.grid,
        unknowns=footprint.unknowns,
        ranks=conditions.ranks.size,
        memory_per_rank=_INTERPRETER_BYTES + footprint.memory + 8.0 * vectors * footprint.unknowns / ranks,
        memory_available=available_memory(),
    )


def require_fit(estimate: Estimate) -> None:
    if estimate.memory_per_rank > estimate.memory_available:
        raise InputError(
            f"the grid at T = {estimate.temperature:g} ({estimate.grid}) needs "
            f"{format_bytes(estimate.memory_per_rank)} of memory per rank, and there are "
            f"{format_bytes(estimate.memory_available)}; use the compact grid, a coarser mesh or more machines"
        )

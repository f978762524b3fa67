"""The interface that SciPy and PETSc share. Operators are functions on this rank's part of a flat vector."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import dataclass

from ...arrays import Array, Product
from ...errors import InputError
from ...parallel import Ranks

progress = logging.getLogger("cooper_sparse")

Pair = tuple[complex, Array]

KRYLOV_DIMENSION = 12
"""Vectors that an eigen-solver keeps. It fills them all before it first tests for convergence."""
RESTART = 30
"""Vectors that GMRES keeps at most."""


@dataclass(frozen=True, kw_only=True)
class Search:
    """A request for the eigenvalues with the largest real parts."""

    operator: Product
    start: Array
    symmetric: bool
    tolerance: float
    """On the absolute residual, since the scale of λ is 1 even where λ itself is near 0."""
    count: int = 1
    dimension: int = KRYLOV_DIMENSION
    auxiliary: bool = False
    """True for a bound on a spectrum, which the user's -eps_* options must not reach."""
    davidson: bool = False
    metric: Product | None = None
    """With ``davidson``, which only SLEPc has: solve operator(x) = value · metric(x)."""


@dataclass(frozen=True, kw_only=True)
class System:
    """A request for a linear solver. ``size`` counts this rank's entries."""

    operator: Product
    size: int
    symmetric: bool
    method: str
    """ "gmres" or "cg"."""
    tolerance: float
    preconditioner: Product | None
    """An approximate inverse. It is not symmetric, so only GMRES takes it."""
    diagonal: Callable[[], Array]
    """An approximate one, for those of PETSc's preconditioners that ask."""


class OptionError(InputError):
    """PETSc has refused something, probably because of an option."""


class Backend(ExitStack, ABC):
    """Krylov solvers. As a context manager, it frees what they hold."""

    def __init__(self, ranks: Ranks) -> None:
        super().__init__()
        self.ranks = ranks
        self.iterations = 0
        """Of all linear solves so far."""
        self.option_names: tuple[str, ...] = ()
        """Of the PETSc options in force."""
        self.eigen_name = self.linear_name = ""
        """The solvers that were last set up."""

    @abstractmethod
    def eigenpairs(self, search: Search) -> list[Pair]:
        """At least ``search.count`` pairs, or all that there are, in any order. Raises `SolverError` if it fails."""

    @abstractmethod
    def linear_solver(self, system: System) -> Product:
        """b ↦ x with ‖b − operator(x)‖ ≤ tolerance ‖b‖. That function raises `SolverError` if it fails."""

    def leading(self, search: Search) -> list[Pair]:
        """The ``search.count`` pairs with the largest real parts, in that order."""
        return by_falling_value(self.eigenpairs(search))[: search.count]

    def timed(self, name: str, product: Product) -> Product:
        """The same product, seen by the back end's profiler under ``name``."""
        return product

    def stage(self, name: str) -> AbstractContextManager[object]:
        """The back end's profiler sees what happens inside under ``name``."""
        return nullcontext()


def by_falling_value(pairs: Iterable[Pair]) -> list[Pair]:
    return sorted(pairs, key=lambda pair: (-pair[0].real, -pair[0].imag))


def report_step(step: int, residual: float | None = None) -> None:
    """Progress within one solve. ARPACK does not tell its residual."""
    extra = {"step": step, "residual": residual}
    if residual is None:
        progress.info("step %d", step, extra=extra)
    else:
        progress.info("step %d, residual %.1e", step, residual, extra=extra)

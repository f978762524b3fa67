"""SciPy and PETSc share this interface. Operators are functions on this rank's part of a flat vector."""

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
"""An eigen-solver keeps this many vectors. It fills them all before it first tests for convergence."""
RESTART = 30
"""GMRES keeps at most this many vectors."""


@dataclass(frozen=True, kw_only=True)
class Search:
    """A search asks for the eigenvalues with the largest real parts."""

    operator: Product
    start: Array
    symmetric: bool
    tolerance: float
    """This bounds the absolute residual, since the scale of λ is 1 even where λ itself is near 0."""
    count: int = 1
    dimension: int = KRYLOV_DIMENSION
    auxiliary: bool = False
    """The search is only for a bound on a spectrum, which the user's -eps_* options must not reach."""
    davidson: bool = False
    metric: Product | None = None
    """SLEPc's Davidson can solve operator(x) = value · metric(x)."""


@dataclass(frozen=True, kw_only=True)
class System:
    """A system asks for a linear solver. ``size`` counts this rank's entries."""

    operator: Product
    size: int
    symmetric: bool
    method: str
    """This is "gmres" or "cg", unless an option of PETSc says otherwise."""
    tolerance: float
    preconditioner: Product | None
    """This approximate inverse is not symmetric, so only GMRES takes it."""
    diagonal: Callable[[], Array]
    """Those of PETSc's preconditioners that ask for the diagonal get this approximate one."""


class OptionError(InputError):
    """PETSc has refused something, probably because of an option."""


class Backend(ExitStack, ABC):
    """A back end supplies Krylov solvers. As a context manager, it frees what they hold."""

    def __init__(self, ranks: Ranks) -> None:
        super().__init__()
        self.ranks = ranks
        self.iterations = 0
        """All linear solves so far have taken this many steps."""
        self.option_names: tuple[str, ...] = ()
        """These PETSc options are in force."""
        self.eigen_name = self.linear_name = ""
        """These solvers were the last to be set up."""

    @abstractmethod
    def eigenpairs(self, search: Search) -> list[Pair]:
        """Find at least ``search.count`` pairs, or all that there are, in any order; or raise `SolverError`."""

    @abstractmethod
    def linear_solver(self, system: System) -> Product:
        """Return the map b ↦ x with ‖b − operator(x)‖ ≤ tolerance ‖b‖, which raises `SolverError` if it fails."""

    def leading(self, search: Search) -> list[Pair]:
        """Return the ``search.count`` pairs with the largest real parts, in that order."""
        return by_falling_value(self.eigenpairs(search))[: search.count]

    def time_as(self, name: str, product: Product) -> Product:
        """Return the same product, which the back end's profiler then sees under ``name``."""
        return product

    def stage(self, name: str) -> AbstractContextManager[object]:
        """The back end's profiler sees what happens inside under ``name``."""
        return nullcontext()


def by_falling_value(pairs: Iterable[Pair]) -> list[Pair]:
    """Sort eigenpairs by falling real part, and then by falling imaginary part."""
    return sorted(pairs, key=lambda pair: (-pair[0].real, -pair[0].imag))


def report_step(step: int, residual: float | None = None) -> None:
    """Log the progress within one solve. ARPACK does not tell its residual."""
    extra = {"step": step, "residual": residual}
    if residual is None:
        progress.info("step %d", step, extra=extra)
    else:
        progress.info("step %d, residual %.1e", step, residual, extra=extra)

"""SLEPc's EPS and PETSc's KSP on shell matrices. The user's options beat the defaults set here.

Prefixes: none for the outer eigen-solve, ``inner_`` for linear solves, ``bound_`` for bounds on a spectrum.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, Literal

import numpy as np

from ..arrays import Array, Product
from ..errors import InputError, SolverError
from ..parallel import Ranks
from .backend import RESTART, Backend, Pair, Search
from .petsc_session import import_petsc

_BREAKDOWNS = (72, 76, 77, 82, 91)
"""PETSc's error codes for arithmetic, LAPACK, inconsistent data and lack of convergence."""


class _Shell:
    """What PETSc calls for a product."""

    def __init__(self, product: Product) -> None:
        self.product = product

    def mult(self, _: Any, vector: Any, result: Any) -> None:
        result.array_w[:] = self.product(vector.array_r)


def shell_matrix(product: Product, rows: int, columns: int, ranks: Ranks) -> Any:
    """A product on this rank's ``columns`` entries as a PETSc matrix."""
    petsc, _ = import_petsc()
    sizes = ((rows, ranks.sum(rows)), (columns, ranks.sum(columns)))
    matrix = petsc.Mat().createPython(sizes, _Shell(product), comm=ranks.comm or petsc.COMM_SELF)
    matrix.setUp()
    return matrix


@cache
def _event(name: str) -> Any:
    return import_petsc()[0].Log.Event(name)


def _reason_name(solver: Any) -> str:
    reason = solver.getConvergedReason()
    return next((name for name, value in vars(solver.ConvergedReason).items() if value == reason), str(reason))


class PetscBackend(Backend):
    def __init__(self, ranks: Ranks) -> None:
        super().__init__(ranks)
        self.petsc, self.slepc = import_petsc()
        self._failures: list[BaseException] = []

    def _owned(self, thing: Any) -> Any:
        """Destroy ``thing`` on exit: PETSc 3.18 never frees an object that is merely dropped."""

        def destroy(failure: Any, *_: Any) -> None:
            # Destroying is collective, so a rank that has failed, perhaps alone, leaves it out.
            if failure is None or self.ranks.size == 1:
                thing.destroy()

        self.push(destroy)
        return thing

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        """Raise the error that began it all, or PETSc's own as one line."""
        try:
            yield
        except Exception as error:
            if self._failures:
                raise self._failures[0] from None
            # slepc4py 3.26 wraps PETSc's errors in a SystemError.
            original = error.__context__ if isinstance(error, SystemError) else error
            if not isinstance(original, self.petsc.Error):
                raise
            lines = [line.partition("] ")[2].strip() for line in str(original).splitlines()]
            cause = " ".join(line for line in lines if line and "() at " not in line and "://" not in line) or original
            if original.ierr in _BREAKDOWNS:
                raise SolverError(f"PETSc's solver broke down: {cause}") from None
            raise InputError(f"PETSc refused, probably because of an option: {cause}") from None
        if self._failures:
            raise self._failures[0]

    def _matrix(self, product: Product, size: int) -> Any:
        def guarded(vector: Array) -> Array:
            # An exception that passes through PETSc leaves its objects locked, so the solver is run out on zeros
            # instead. With several ranks that would not do: the others are waiting inside the product.
            try:
                return np.zeros(size) if self._failures else product(vector)
            except BaseException as error:
                self._failures.append(error)
                if self.ranks.size > 1:
                    raise
                return np.zeros(size)

        return self._owned(shell_matrix(guarded, size, size, self.ranks))

    def timed(self, name: str, product: Product) -> Product:
        event = _event(name)

        def logged(vector: Array) -> Array:
            with event:
                return product(vector)

        return logged

    def eigenpairs(self, search: Search) -> list[Pair]:
        with self._reporting(), PetscBackend(self.ranks) as scope, _event("CooperEigen"):
            scope._failures = self._failures
            matrix = scope._matrix(search.operator, search.start.size)
            total = matrix.getSize()[0]
            metric = search.metric and scope._matrix(search.metric, search.start.size)
            solver = scope._owned(self.slepc.EPS().create(matrix.getComm()))
            solver.setOperators(matrix, metric)
            self._configure(solver, search, total)
            real, imaginary = (scope._owned(vector) for vector in matrix.createVecs())
            real.array_w[:] = search.start
            solver.setInitialSpace(real)
            solver.solve()
            found = solver.getConverged()
            if solver.getConvergedReason() <= 0 or found < min(search.count, total):
                raise SolverError(f"SLEPc's eigen-solver failed: {_reason_name(solver)}")
            pairs = []
            for index in range(min(found, search.count + 1)):
                value = complex(solver.getEigenpair(index, real, imaginary))
                pairs.append((value, real.array_r + 1j * imaginary.array_r if value.imag else real.array_r.copy()))
            if not search.auxiliary and self.petsc.Options().hasName("eps_monitor"):
                # SLEPc prints only unconverged values, so a solve that converges at once would leave no trace.
                line = (
                    f"{solver.getIterationNumber():3d} EPS nconv={found} first converged value {pairs[0][0].real:.12g}"
                )
                self.petsc.Sys.Print(line, comm=matrix.getComm())
            return pairs

    def _configure(self, solver: Any, search: Search, total: int) -> None:
        eps, prefix = self.slepc.EPS, "bound_" if search.auxiliary else ""
        solver.setOptionsPrefix(prefix or None)
        standard = eps.ProblemType.HEP if search.symmetric else eps.ProblemType.NHEP
        solver.setProblemType(eps.ProblemType.GNHEP if search.metric else standard)
        if search.davidson:
            solver.setType("gd")
            solver.setGDInitialSize(1)
            solver.getST().setType("precond")
            solver.getST().getKSP().getPC().setType("none")
        solver.setWhichEigenpairs(eps.Which.LARGEST_REAL)
        solver.setConvergenceTest(eps.Conv.ABS)
        solver.setTolerances(search.tolerance, 2000)
        count = min(max(search.count, self.petsc.Options(prefix).getInt("eps_nev", 1)), total)
        solver.setDimensions(count, min(max(search.dimension, 2 * count + 2), total))
        solver.setFromOptions()
        if solver.getWhichEigenpairs() != eps.Which.LARGEST_REAL:
            raise InputError("Tc is set by the eigenvalue with the largest real part; an -eps option asks for another")
        if solver.isHermitian() and not search.symmetric:
            raise InputError("-eps_hermitian needs a symmetric kernel; drop it, or use the uniform frequency grid")

    def linear_solver(self, operator: Product, size: int, method: Literal["gmres", "cg"], tolerance: float) -> Product:
        with self._reporting():
            matrix = self._matrix(operator, size)
            solver = self._owned(self.petsc.KSP().create(matrix.getComm()))
            solver.setOptionsPrefix("inner_")
            solver.setOperators(matrix)
            solver.setType(method)
            solver.setGMRESRestart(RESTART)
            solver.getPC().setType("none")
            solver.setTolerances(rtol=tolerance, atol=1e-300, max_it=3000)
            solver.setFromOptions()
            solution, source = (self._owned(vector) for vector in matrix.createVecs())

        def solve(right: Array) -> Array:
            source.array_w[:] = right
            with self._reporting():
                solver.solve(source, solution)
            self.iterations += solver.getIterationNumber()
            if solver.getConvergedReason() <= 0:
                raise SolverError(f"PETSc's {solver.getType()} failed: {_reason_name(solver)}")
            return np.array(solution.array_r)

        return solve

"""SLEPc's EPS and PETSc's KSP run on shell matrices. The user's options beat the defaults set here.

The outer eigen-solve has no prefix. Linear solves have ``inner_``, and bounds on a spectrum have ``bound_``.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any

import numpy as np

from ...arrays import Array, Product
from ...errors import InputError, SolverError
from ...parallel import Ranks
from .backend import RESTART, Backend, OptionError, Pair, Search, System, progress, report_step
from .linear_map import LinearMap
from .petsc_session import import_petsc
from .petsc_shell import ShellPreconditioner, largest_index, shell_matrix

_OUT_OF_MEMORY = 55
_BREAKDOWNS = (72, 76, 77, 82, 91)
"""These are PETSc's error codes for arithmetic, LAPACK, inconsistent data and lack of convergence."""
_MOST_RESTARTS = 300


@cache
def _event(name: str) -> Any:
    return import_petsc()[0].Log.Event(name)


def _reason_name(solver: Any) -> str:
    reason = solver.getConvergedReason()
    return next((name for name, value in vars(solver.ConvergedReason).items() if value == reason), str(reason))


def _report_restart(_: Any, step: int, converged: int, values: Any, errors: Any) -> None:
    report_step(step, errors[converged] if converged < len(errors) else None)


class PetscBackend(Backend):
    """This back end runs on any number of ranks, and follows the PETSc options in force."""

    def __init__(self, ranks: Ranks) -> None:
        super().__init__(ranks)
        self.petsc, self.slepc = import_petsc()
        self.option_names = tuple(name.lower() for name in self.petsc.Options().getAll())
        self._failures: list[BaseException] = []

    def _own(self, thing: Any) -> Any:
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
            # PETSc 3.18 gives a failed allocation the line number of its caller as a code.
            if original.ierr == _OUT_OF_MEMORY or "PetscMallocAlign()" in str(original):
                raise MemoryError(f"PETSc could not allocate its vectors: {cause}") from None
            if original.ierr in _BREAKDOWNS:
                raise SolverError(f"PETSc's solver broke down: {cause}") from None
            suspects = ", ".join(f"-{name}" for name in self.option_names if name != "no_signal_handler")
            raise OptionError(f"PETSc refused to work with {suspects or 'its defaults'}: {cause}") from None
        if self._failures:
            raise self._failures[0]

    def _guard(self, function: Callable[..., Array], size: int) -> Callable[..., Array]:
        """An exception that passes through PETSc leaves its objects locked, so the solver is run out on zeros instead.

        With several ranks that would not do: the others are waiting inside the product.
        """

        def guard(*arguments: Array) -> Array:
            try:
                return np.zeros(size) if self._failures else function(*arguments)
            except BaseException as error:
                self._failures.append(error)
                if self.ranks.size > 1:
                    raise
                return np.zeros(size)

        return guard

    def _matrix(self, product: Product, size: int, symmetric: bool, diagonal: Callable[[], Array] | None = None) -> Any:
        product, diagonal = self._guard(product, size), self._guard(diagonal, size) if diagonal else None
        matrix = LinearMap(product, size, size, self.ranks, product if symmetric else None, diagonal)
        return self._own(shell_matrix(matrix))

    def stage(self, name: str) -> AbstractContextManager[object]:
        return _event(name)

    def time_as(self, name: str, product: Product) -> Product:
        event = _event(name)

        def log_as_event(vector: Array) -> Array:
            with event:
                return product(vector)

        return log_as_event

    def eigenpairs(self, search: Search) -> list[Pair]:
        with self._reporting(), PetscBackend(self.ranks) as scope:
            scope._failures = self._failures
            matrix = scope._matrix(search.operator, search.start.size, search.symmetric)
            total = matrix.getSize()[0]
            metric = search.metric and scope._matrix(search.metric, search.start.size, search.symmetric)
            solver = scope._own(self.slepc.EPS().create(matrix.getComm()))
            solver.setOperators(matrix, metric)
            self._configure(solver, search, total)
            real, imaginary = (scope._own(vector) for vector in matrix.createVecs())
            real.array_w[:] = search.start
            solver.setInitialSpace(real)
            if progress.isEnabledFor(logging.INFO):
                solver.setMonitor(_report_restart)
            solver.solve()
            self.eigen_name = f"SLEPc {solver.getType()}"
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
        solver.setTolerances(search.tolerance, _MOST_RESTARTS * (10 if search.davidson else 1))
        options = self.petsc.Options(prefix or None)
        count = min(max(search.count, options.getInt("eps_nev", 1)), total)
        projected = options.getInt("eps_mpd", 0)
        dimension = count + projected if projected > 0 else max(search.dimension, 2 * count + 2)
        dimension = min(options.getInt("eps_ncv", dimension), total)
        solver.setDimensions(count, dimension)
        if total * (dimension + 1) > largest_index():
            # By default the whole basis is one vector, whose length PETSc must be able to index.
            solver.getBV().setType("vecs")
        solver.setFromOptions()
        # An -eps_nev below what the result needs would leave it short.
        solver.setDimensions(count, dimension, min(projected, dimension) or None)
        self._require_largest_real(solver, search, prefix)
        # Most methods need room for one more vector than there are eigenvalues to find, and Davidson's for a restart.
        if total <= (2 * count + 2 if solver.getType() in ("gd", "jd") else count):
            solver.setType("lapack")
            solver.getST().setType("shift")

    def _require_largest_real(self, solver: Any, search: Search, prefix: str) -> None:
        choices = ("eps_largest", "eps_smallest", "eps_target", "eps_interval", "eps_all", "eps_which")
        region = solver.getRG()
        if solver.getWhichEigenpairs() != self.slepc.EPS.Which.LARGEST_REAL:
            culprits: tuple[str, ...] = choices
        elif region.getType() and not region.isTrivial():
            culprits = ("rg_",)
        elif solver.getST().getType() in ("sinvert", "cayley", "filter"):
            culprits = ("st_type",)
        elif solver.isHermitian() and not search.symmetric:
            raise InputError("-eps_hermitian needs a symmetric kernel; drop it, or use the uniform frequency grid")
        else:
            return
        starts = tuple(prefix + start for start in culprits)
        names = ", ".join(f"-{name}" for name in self.option_names if name.startswith(starts)) or f"-{prefix}eps_type"
        raise InputError(f"Tc is set by the eigenvalue with the largest real part, but {names} would seek another")

    def linear_solver(self, system: System) -> Product:
        with self._reporting():
            matrix = self._matrix(system.operator, system.size, system.symmetric, system.diagonal)
            solver = self._own(self.petsc.KSP().create(matrix.getComm()))
            solver.setOptionsPrefix("inner_")
            solver.setOperators(matrix)
            solver.setType(system.method)
            solver.setGMRESRestart(RESTART)
            solver.getPC().setType("none")
            solver.setTolerances(rtol=system.tolerance, atol=1e-300, max_it=3000)
            solver.setFromOptions()
            self.linear_name = solver.getType()
            if solver.getType() in ("gmres", "fgmres", "lgmres", "bcgs"):
                self._precondition(solver, system)
            if progress.isEnabledFor(logging.INFO):
                solver.setMonitor(lambda _, step, residual: report_step(self.iterations + step, residual))
            solution, source = (self._own(vector) for vector in matrix.createVecs())

        def solve(right: Array) -> Array:
            source.array_w[:] = right
            with self._reporting():
                solver.solve(source, solution)
            self.iterations += solver.getIterationNumber()
            if solver.getConvergedReason() <= 0:
                raise SolverError(f"PETSc's {solver.getType()} failed: {_reason_name(solver)}")
            return np.array(solution.array_r)

        return solve

    def _precondition(self, solver: Any, system: System) -> None:
        """Give our preconditioner to a method that takes one which is not symmetric. -inner_pc_type beats it."""
        preconditioner = solver.getPC()
        if system.preconditioner and "inner_pc_type" not in self.option_names:
            preconditioner.setType("python")
            preconditioner.setPythonContext(ShellPreconditioner(self._guard(system.preconditioner, system.size)))
        side_is_chosen = "inner_ksp_pc_side" in self.option_names or "inner_ksp_norm_type" in self.option_names
        if preconditioner.getType() != "none" and not side_is_chosen:
            # From the right, so that the residual which is tested is the true one.
            solver.setPCSide(self.petsc.PC.Side.RIGHT)

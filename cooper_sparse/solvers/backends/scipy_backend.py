"""SciPy supplies ARPACK, GMRES and CG."""

from functools import partial
from itertools import count
from typing import Any

import numpy as np
import scipy

from ...arrays import Array, Product
from ...errors import SolverError
from ...parallel import ALONE
from .backend import RESTART, Backend, Pair, Search, System, report_step
from .linear_map import LinearMap

_MOST_RESTARTS = 300


def linear_operator(matrix: LinearMap) -> Any:
    """Wrap a real matrix as a `scipy.sparse.linalg.LinearOperator`, which also takes complex and column vectors."""

    def apply(product: Product, vector: Array) -> Array:
        vector = vector.ravel()
        if np.iscomplexobj(vector):
            return product(vector.real) + 1j * product(vector.imag)
        return product(vector)

    products = partial(apply, matrix.product), partial(apply, matrix.transposed)
    return scipy.sparse.linalg.LinearOperator((matrix.rows, matrix.columns), *products, dtype=float)


def _square(product: Product, size: int) -> Any:
    return linear_operator(LinearMap(product, size, size, ALONE))


class ScipyBackend(Backend):
    """This back end runs on one rank, and needs nothing but SciPy."""

    def eigenpairs(self, search: Search) -> list[Pair]:
        self.eigen_name = "ARPACK"
        size, dimension = search.start.size, max(search.dimension, 2 * search.count + 2)
        if size <= dimension:
            # The Krylov space would be the whole space, which ARPACK does not allow.
            projected = np.array([search.operator(unit) for unit in np.eye(size)]).T
            values, vectors = np.linalg.eigh(projected) if search.symmetric else np.linalg.eig(projected)
            return list(zip(values, vectors.T, strict=True))
        steps = count(1)

        def shifted(vector: Array) -> Array:
            """ARPACK's test is relative to the eigenvalue. The shift keeps that away from the zero modes."""
            report_step(next(steps))
            return search.operator(vector) + vector

        arpack, which = (scipy.sparse.linalg.eigsh, "LA") if search.symmetric else (scipy.sparse.linalg.eigs, "LR")
        try:
            limits = {"ncv": dimension, "tol": search.tolerance, "maxiter": _MOST_RESTARTS}
            values, vectors = arpack(_square(shifted, size), search.count, which=which, v0=search.start, **limits)
        except scipy.sparse.linalg.ArpackError as error:
            raise SolverError(f"the eigen-solver failed: {error}") from None
        return list(zip(values - 1, vectors.T, strict=True))

    def linear_solver(self, system: System) -> Product:
        self.linear_name = method = system.method
        operator, options = system.operator, {"rtol": system.tolerance, "maxiter": 3000}
        # From the right, so that the residual which GMRES tests is the true one.
        preconditioner = system.preconditioner if method == "gmres" and system.preconditioner else np.asarray
        matrix = _square(lambda vector: operator(preconditioner(vector)), system.size)
        limits = {"restart": RESTART, "maxiter": 100, "callback_type": "pr_norm"} if method == "gmres" else {}

        def step(state: Any) -> None:
            self.iterations += 1
            report_step(self.iterations, state if method == "gmres" else None)

        def solve(right: Array) -> Array:
            solution, failed = getattr(scipy.sparse.linalg, method)(matrix, right, callback=step, **options | limits)
            solution = preconditioner(solution)
            if failed:
                residual = np.linalg.norm(right - operator(solution)) / np.linalg.norm(right)
                # Near a pole of the response, rounding alone leaves this much.
                if not residual <= 1e-13 * np.linalg.norm(solution) / np.linalg.norm(right):
                    raise SolverError(f"{method} stalled at a residual of {residual:.1e}; try a larger tol")
            return solution

        return solve

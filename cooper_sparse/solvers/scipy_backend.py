"""ARPACK, GMRES and CG through SciPy."""

from typing import Any, Literal

import numpy as np
import scipy

from ..arrays import Array, Product
from ..errors import SolverError
from .backend import RESTART, Backend, Pair, Search


def linear_operator(product: Product, rows: int, columns: int) -> Any:
    """A real product as a `scipy.sparse.linalg.LinearOperator`, which also takes complex and column vectors."""

    def matvec(vector: Array) -> Array:
        vector = vector.ravel()
        if np.iscomplexobj(vector):
            return product(vector.real) + 1j * product(vector.imag)
        return product(vector)

    return scipy.sparse.linalg.LinearOperator((rows, columns), matvec, dtype=float)


class ScipyBackend(Backend):
    def eigenpairs(self, search: Search) -> list[Pair]:
        size, dimension = search.start.size, max(search.dimension, 2 * search.count + 2)
        if size <= dimension:
            # The Krylov space would be the whole space, which ARPACK does not allow.
            projected = np.array([search.operator(unit) for unit in np.eye(size)]).T
            values, vectors = np.linalg.eigh(projected) if search.symmetric else np.linalg.eig(projected)
            return list(zip(values, vectors.T, strict=True))
        # ARPACK's test is relative to the eigenvalue. The shift keeps that away from the zero modes.
        shifted = linear_operator(lambda vector: search.operator(vector) + vector, size, size)
        arpack, which = (scipy.sparse.linalg.eigsh, "LA") if search.symmetric else (scipy.sparse.linalg.eigs, "LR")
        try:
            values, vectors = arpack(
                shifted, search.count, which=which, v0=search.start, ncv=dimension, tol=search.tolerance, maxiter=2000
            )
        except scipy.sparse.linalg.ArpackError as error:
            raise SolverError(f"the eigen-solver failed ({error}); try a larger tol") from None
        return list(zip(values - 1, vectors.T, strict=True))

    def linear_solver(self, operator: Product, size: int, method: Literal["gmres", "cg"], tolerance: float) -> Product:
        matrix = linear_operator(operator, size, size)
        limits = {"restart": RESTART, "maxiter": 100, "callback_type": "pr_norm"} if method == "gmres" else {}

        def count(_: Any) -> None:
            self.iterations += 1

        def solve(right: Array) -> Array:
            krylov = getattr(scipy.sparse.linalg, method)
            solution, failed = krylov(matrix, right, rtol=tolerance, callback=count, **{"maxiter": 3000} | limits)
            if failed:
                residual = np.linalg.norm(right - operator(solution)) / np.linalg.norm(right)
                # Near a pole of the response, rounding alone leaves this much.
                if not residual <= 1e-13 * np.linalg.norm(solution) / np.linalg.norm(right):
                    raise SolverError(f"{method} stalled at a residual of {residual:.1e}; try a larger tol")
            return solution

        return solve

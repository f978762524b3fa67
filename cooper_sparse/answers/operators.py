"""A, its blocks and B, for use with solvers of one's own."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, Product
from ..errors import InputError
from ..solvers.dispatch import prepared
from ..solvers.petsc_backend import shell_matrix
from ..solvers.renormalization import Renormalized
from ..solvers.scipy_backend import linear_operator
from .run import Run


@dataclass(frozen=True, kw_only=True, eq=False)
class Operators:
    """The paper's matrices, acting on the gap itself: SciPy LinearOperators, or PETSc shell matrices.

    λ Δ = −A Δ and λ̄ Δ⁽¹⁾ = −B Δ⁽¹⁾. Without ``omega_c`` there is only ``A``. With the smooth split every point is both
    low and high, and A_ij = Γ W_j. The arrays have one entry for each of this rank's points.
    """

    A: Any
    A11: Any = None
    A12: Any = None
    A21: Any = None
    A22: Any = None
    B: Any = None
    weight: Array
    omega: Array
    xi: Array
    low: Array
    """The indices of the points of Δ⁽¹⁾."""
    high: Array
    symmetric: bool
    """Whether √W A / √W is symmetric."""


@contextmanager
def open_operators(run: Run) -> Iterator[Operators]:
    if run.model.noisy:
        raise InputError("a noisy kernel has no exact products, and so no operators; use eig, response, flow or tc")
    if len(run.channels) > 1:
        raise InputError(f"operators belong to one channel; choose among {', '.join(map(str, run.channels))}")
    conditions = run.conditions(run.temperature(), run.channels[0], run.split())
    run.require_memory(conditions)
    kernel = run.model.kernel(conditions)
    shape, weight = kernel.weight.shape, kernel.weight.ravel()
    with prepared(kernel, conditions.split, run.solver) as (blocks, backend):

        def matrix(product: Product, rows: Array, columns: Array) -> Any:
            if run.solver.backend == "scipy":
                return linear_operator(product, len(rows), len(columns))
            shell = shell_matrix(product, len(rows), len(columns), kernel.ranks)
            backend.callback(shell.destroy)
            return shell

        def block(rows: Array, columns: Array, weights: Array) -> Any:
            def product(gap: Array) -> Array:
                amplitude = np.zeros(weight.size)
                amplitude[columns] = weights * gap
                return blocks.vertex(amplitude.reshape(shape)).ravel()[rows]

            return matrix(product, rows, columns)

        everything = np.arange(weight.size)
        low, high = everything[blocks.low], everything[:0]
        matrices = {"A": block(everything, everything, weight)}
        if blocks.high_root is not None:
            high, renormalized = np.flatnonzero(blocks.high_root), Renormalized(blocks, run.solver, backend)
            parts = {"1": (low, blocks.low_root**2), "2": (high, blocks.high_root[high] ** 2)}
            matrices |= {f"A{i}{j}": block(parts[i][0], *parts[j]) for i in parts for j in parts}

            def renormalized_product(gap: Array) -> Array:
                scaled = blocks.low_root * gap
                return blocks.field(scaled, renormalized.high_part(scaled))[low]

            matrices["B"] = matrix(renormalized_product, low, low)
        omega, xi = (np.broadcast_to(array, shape).ravel() for array in (kernel.points.omega, kernel.points.xi))
        yield Operators(weight=weight, omega=omega, xi=xi, low=low, high=high, symmetric=kernel.symmetric, **matrices)

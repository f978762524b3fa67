"""A, its blocks and B are handed out for use with solvers of one's own."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, Product
from ..errors import InputError
from ..run.run import Run
from ..solvers.backends.linear_map import LinearMap
from ..solvers.backends.petsc_shell import shell_matrix
from ..solvers.backends.scipy_backend import linear_operator
from ..solvers.dispatch import open_blocks
from ..solvers.renormalization.nested import RenormalizedOperator


@dataclass(frozen=True, kw_only=True, eq=False)
class Operators:
    """The paper's matrices act on the gap itself, as SciPy LinearOperators, or PETSc shell matrices.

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
    """These are the indices of the points of Δ⁽¹⁾."""
    high: Array
    symmetric: bool
    """This says whether √W A / √W is symmetric."""


@contextmanager
def open_operators(run: Run) -> Iterator[Operators]:
    if run.noisy:
        raise InputError("a noisy kernel has no exact products, and so no operators; use eig, response, flow or tc")
    if len(run.channels) > 1:
        raise InputError(f"operators belong to one channel; choose among {', '.join(map(str, run.channels))}")
    conditions = run.conditions(run.temperature(), run.channels[0], run.split())
    run.require_memory(conditions)
    kernel = run.model.kernel(conditions)
    shape, weight = kernel.weight.shape, kernel.weight.ravel()
    with open_blocks(kernel, conditions.split, run.solver) as (blocks, backend):

        def matrix(product: Product, transpose: Product, rows: Array, columns: Array) -> Any:
            linear = LinearMap(product, len(rows), len(columns), kernel.ranks, transpose if kernel.symmetric else None)
            if run.solver.backend == "scipy":
                return linear_operator(linear)
            shell = shell_matrix(linear)
            backend.callback(shell.destroy)
            return shell

        def vertex(rows: Array, columns: Array, values: Array) -> Array:
            amplitude = np.zeros(weight.size)
            amplitude[columns] = values
            return blocks.vertex(amplitude.reshape(shape)).ravel()[rows]

        def block(rows: Array, columns: Array, weights: Array) -> Any:
            return matrix(
                lambda gap: vertex(rows, columns, weights * gap),
                lambda gap: weights * vertex(columns, rows, gap),
                rows,
                columns,
            )

        everything = np.arange(weight.size)
        low, high = everything[blocks.low], everything[:0]
        matrices = {"A": block(everything, everything, weight)}
        if blocks.high_root is not None:
            high, renormalized = np.flatnonzero(blocks.high_root), RenormalizedOperator(blocks, run.solver, backend)
            root = blocks.low_root
            parts = {"1": (low, root**2), "2": (high, blocks.high_root[high] ** 2)}
            matrices |= {f"A{i}{j}": block(parts[i][0], *parts[j]) for i in parts for j in parts}

            def renormalized_transpose(gap: Array) -> Array:
                """B is a symmetric matrix times W_low."""
                return root**2 * renormalized.field(np.divide(gap, root, out=np.zeros(root.size), where=root > 0))[low]

            matrices["B"] = matrix(lambda gap: renormalized.field(root * gap)[low], renormalized_transpose, low, low)
        omega, xi = (np.broadcast_to(array, shape).ravel() for array in (kernel.points.omega, kernel.points.xi))
        yield Operators(weight=weight, omega=omega, xi=xi, low=low, high=high, symmetric=kernel.symmetric, **matrices)

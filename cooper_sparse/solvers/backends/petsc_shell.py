"""Our products become PETSc's shell matrices and preconditioners. The methods have the names that petsc4py calls."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...arrays import Array, Product
from ...errors import InputError
from .linear_map import LinearMap
from .petsc_session import import_petsc


@dataclass(eq=False)
class _Shell:
    """This stands for diag(left) · matrix · diag(right) + diag(offset)."""

    matrix: LinearMap
    left: Array | float = 1.0
    right: Array | float = 1.0
    offset: Array | float = 0.0

    def mult(self, _: Any, vector: Any, result: Any) -> None:
        result.array_w[:] = self._apply(self.matrix.product, vector.array_r, self.right, self.left)

    def multTranspose(self, _: Any, vector: Any, result: Any) -> None:
        result.array_w[:] = self._apply(self.matrix.transposed, vector.array_r, self.left, self.right)

    def _apply(self, product: Product, vector: Array, before: Array | float, after: Array | float) -> Array:
        """Long vectors are spared the passes that would change nothing."""
        image = product(vector if _is(before, 1) else before * vector)
        image = image if _is(after, 1) else after * image
        return image if _is(self.offset, 0) else image + self.offset * vector

    def getDiagonal(self, _: Any, result: Any) -> None:
        result.array_w[:] = self.left * self.matrix.diagonal() * self.right + self.offset

    def scale(self, _: Any, factor: float) -> None:
        self.left, self.offset = factor * self.left, factor * self.offset

    def shift(self, matrix: Any, amount: float) -> None:
        if len(set(matrix.getSize())) > 1:
            raise InputError("only a square block can be shifted")
        self.offset = self.offset + amount

    def diagonalScale(self, _: Any, left: Any, right: Any) -> None:
        rows, columns = (np.array(side.array_r) if side else 1.0 for side in (left, right))
        self.left, self.right = rows * self.left, self.right * columns
        if not _is(self.offset, 0):
            self.offset = rows * self.offset * columns

    def duplicate(self, _: Any, copy_values: Any) -> Any:
        return _create(replace(self) if copy_values else _Shell(self.matrix, left=0.0))

    def copy(self, _: Any, target: Any, structure: Any) -> None:
        vars(target.getPythonContext()).update(vars(self))


def _is(factor: Array | float, number: float) -> bool:
    return np.ndim(factor) == 0 and factor == number


def largest_index() -> int:
    """Return the length of the longest vector that this build of PETSc can index."""
    return int(np.iinfo(import_petsc()[0].IntType).max)


def shell_matrix(matrix: LinearMap) -> Any:
    """Make a PETSc matrix that can be multiplied, transposed, copied, scaled and shifted, and has a diagonal."""
    return _create(_Shell(matrix))


def _create(shell: _Shell) -> Any:
    petsc, matrix = import_petsc()[0], shell.matrix
    sizes = [(count, matrix.ranks.sum(count)) for count in (matrix.rows, matrix.columns)]
    if (longest := max(total for _, total in sizes)) > largest_index():
        raise InputError(
            f"{longest} unknowns are more than this PETSc can index ({largest_index()}); "
            "use one that is configured --with-64-bit-indices, or a coarser mesh"
        )
    created = petsc.Mat().createPython(sizes, shell, comm=matrix.ranks.comm or petsc.COMM_SELF)
    created.setUp()
    return created


@dataclass(frozen=True)
class ShellPreconditioner:
    """PETSc applies this approximate inverse as a preconditioner of the type python."""

    solve: Product

    def apply(self, _: Any, vector: Any, result: Any) -> None:
        result.array_w[:] = self.solve(vector.array_r)

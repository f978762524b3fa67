"""A matrix is known only by its products, yet users of SciPy and PETSc may ask for its transpose or its diagonal."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Product
from ...errors import InputError
from ...parallel import Ranks

_MOST_COLUMNS = 20_000
"""No matrix with more columns than this is gone through column by column."""


@dataclass(frozen=True, eq=False)
class LinearMap:
    """This matrix acts by its ``product``. ``rows`` and ``columns`` count this rank's entries."""

    product: Product
    rows: int
    columns: int
    ranks: Ranks
    known_transpose: Product | None = None
    known_diagonal: Callable[[], Array] | None = None

    def transposed(self, vector: Array) -> Array:
        """Multiply by the transpose, which costs a product for each column unless it is known."""
        if self.known_transpose:
            return self.known_transpose(vector)
        image = np.empty(self.columns)
        for place, column in self._each_column("the transpose of a kernel that is not symmetric", "the uniform grid"):
            overlap = self.ranks.dot(column, vector)
            if place is not None:
                image[place] = overlap
        return image

    def diagonal(self) -> Array:
        """Return this rank's part of the diagonal, which costs a product for each column unless it is known."""
        if self.known_diagonal:
            return self.known_diagonal()
        if any(self.ranks.gather(self.rows != self.columns)):
            raise InputError("only a square block has a diagonal")
        columns = self._each_column("the diagonal", "a coarser mesh")
        return np.array([column[place] for place, column in columns if place is not None])

    def _each_column(self, purpose: str, remedy: str) -> Iterator[tuple[int | None, Array]]:
        """Yield each column of every rank, with its local index on the rank that owns it. None of them is stored."""
        counts = self.ranks.gather(self.columns)
        if sum(counts) > _MOST_COLUMNS:
            raise InputError(f"{purpose} would take {sum(counts)} products, one for each column; use {remedy}")
        for owner, count in enumerate(counts):
            for place in range(count):
                unit, mine = np.zeros(self.columns), owner == self.ranks.rank
                if mine:
                    unit[place] = 1
                yield place if mine else None, self.product(unit)

"""All diagrams of one order are summed here, for many configurations of their vertices at once."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import scipy

from ..arrays import Array
from .enumeration import diagrams


class Integrand:
    """All labellings are summed at each configuration, so that they cancel there and not only on average.

    A term is (up lines) · (down lines · F). The terms share few such factors, and each is computed once.
    """

    def __init__(self, order: int) -> None:
        self.pairs = list(combinations(range(order), 2))
        """These are the pairs of vertices i < j. Arrays of lines hold these, then the same reversed."""
        line = {pair: index for index, pair in enumerate([*self.pairs, *(pair[::-1] for pair in self.pairs)])}
        # Flipping all spins reverses both pairs, which changes nothing for a gap of definite parity.
        terms = [diagram for diagram in diagrams(order) if diagram.outgoing in self.pairs]
        left, rows = _distinct([(line[term.outgoing], *map(line.get, term.up)) for term in terms])
        right, columns = _distinct([(line[term.incoming], *map(line.get, term.down)) for term in terms])
        self._factors = scipy.sparse.csr_array(([2 * term.factor for term in terms], (rows, columns)))
        self._ups, self._up_of_row = _distinct([tuple(row) for row in left[:, 1:]])
        self._downs, self._down_of_column = _distinct([tuple(row) for row in right[:, 1:]])
        self._incoming = right[:, 0]
        self._by_outgoing = scipy.sparse.csr_array(1.0 * (np.arange(len(self.pairs))[:, None] == left[:, 0]))

    def __call__(self, green: Array, amplitude: Array) -> Array:
        """Return what goes to each of the ``pairs``, given G and F of shape (lines, samples)."""
        right = green[self._downs].prod(axis=1)[self._down_of_column]
        right *= amplitude[self._incoming]
        terms = self._factors @ right
        terms *= green[self._ups].prod(axis=1)[self._up_of_row]
        return self._by_outgoing @ terms


def _distinct(items: Sequence[object]) -> tuple[Array, Array]:
    """Return the distinct tuples as rows, and the row of each item."""
    rows, inverse = np.unique(np.array(items), axis=0, return_inverse=True)
    return rows, inverse.ravel()

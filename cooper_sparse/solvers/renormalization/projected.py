"""The default solver builds B = A₁₁ − A₁₂ (1 + A₂₂)⁻¹ A₂₁ here, in one small basis for Δ⁽¹⁾ and one for Δ⁽²⁾."""

import math

import numpy as np

from ...arrays import Array
from ...parallel import Ranks
from .basis import Basis, overlaps
from .ritz import left_minus_right

_UNSEEN = 2
"""The bases show only a part of a left eigenvector. On random kernels the rest was seldom larger than that."""


class ProjectedBlocks:
    """``blocks[i, j]`` is A_ij in the two bases. Without a high-energy part the second basis stays empty."""

    def __init__(self, low: Basis, high: Basis, symmetric: bool, ranks: Ranks) -> None:
        self.low, self.high, self.symmetric, self.ranks = low, high, symmetric, ranks
        self.blocks = {(row, column): np.zeros((0, 0)) for row in (low, high) for column in (low, high)}
        self.largest = 0.0
        """The largest entry so far sets the level of rounding."""

    def eliminate_high_part(self) -> tuple[Array, Array]:
        """Return B = A₁₁ + A₁₂ E of the paper's Eq. (43), and E = −(1 + A₂₂)⁻¹ A₂₁, which gives Δ⁽²⁾ = E Δ⁽¹⁾."""
        low, high, blocks = self.low, self.high, self.blocks
        if not high.count:
            return blocks[low, low], blocks[high, low]
        elimination = -np.linalg.solve(np.eye(high.count) + blocks[high, high], blocks[high, low])
        return blocks[low, low] + blocks[low, high] @ elimination, elimination

    def condition(self, value: complex, vector: Array, blur: float) -> float:
        """Estimate by how many times its residual the eigenvalue ``value`` of −B, with the unit ``vector``, may err.

        The error is y†r, where y is the left eigenvector of both equations. The residual r is orthogonal to the right
        one, x, so the factor is √(1 + |y − x|²), which without a split is Wilkinson's condition number. Eigenvalues
        within ``blur`` of each other count as equal.
        """
        if self.symmetric:
            return 1.0
        low, high, blocks = self.low, self.high, self.blocks
        renormalized, elimination = self.eliminate_high_part()
        difference = left_minus_right(-renormalized, value, vector, blur)
        if high.count:
            source = (vector + difference) @ blocks[low, high]
            left_high = -np.linalg.solve(np.eye(high.count) + blocks[high, high].T, source)
            difference = np.append(difference, left_high - elimination @ vector)
        return math.hypot(1, _UNSEEN * np.linalg.norm(difference))

    def extend(self, basis: Basis, vector: Array) -> bool:
        """Add ``vector`` to one of the bases, for one product. Return False if the basis holds it already."""
        if not basis.append(vector, self.ranks):
            return False
        for other in (self.low, self.high):
            for key in {(other, basis), (basis, other)}:
                old, self.blocks[key] = self.blocks[key], np.zeros((key[0].count, key[1].count))
                if old.size:
                    self.blocks[key][: old.shape[0], : old.shape[1]] = old
            if other.count:
                column = self.ranks.sum(overlaps(other.vectors, basis.fields[-1][other.where], other.root))
                row = column if self.symmetric else self.ranks.sum(basis.overlaps_of_newest(other.fields))
                self.blocks[other, basis][:, -1], self.blocks[basis, other][-1] = column, row
                self.largest = max(self.largest, np.abs(column).max())
        return True

    def shrink(self, basis: Basis, kept: Array) -> None:
        """Keep of one basis only the span of the columns of ``kept``."""
        rotation = np.linalg.qr(kept)[0]
        basis.rotate(rotation)
        for other in (self.low, self.high):
            self.blocks[other, basis] = self.blocks[other, basis] @ rotation
            self.blocks[basis, other] = rotation.T @ self.blocks[basis, other]

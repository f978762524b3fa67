"""A coarse model of 1 + A₂₂ preconditions the nested solves.

What slows them is the strong part of Γ, and that is smooth: above all its constant part, which has rank one. So a few
smooth gaps Z hold it, namely the constant gap and its images, and M = 1 + A₂₂ Z Zᵀ is inverted by Woodbury's formula.
"""

import numpy as np

from ...arrays import Array, Product
from ...parallel import Ranks
from .basis import Basis

COARSE_VECTORS = 4


class CoarseModel:
    """This is M for the product ``block`` with A₂₂. Its ``root`` is √W, which stands for the constant gap."""

    def __init__(self, block: Product, root: Array, ranks: Ranks) -> None:
        self.ranks, self.basis = ranks, Basis(root, slice(None), block, root.size)
        self.basis.reserve(COARSE_VECTORS)
        direction = root
        while self.basis.count < COARSE_VECTORS and self.basis.append(direction.copy(), ranks):
            direction = self.basis.fields[-1]
        projected = ranks.sum(self.basis.vectors @ self.basis.fields.T)
        # Below Tc, the response's 1 + A can be singular in the coarse space.
        self.inverse = np.linalg.pinv(np.eye(self.basis.count) + projected)

    def solve(self, right: Array) -> Array:
        """Return M⁻¹ b = b − A₂₂ Z (1 + Zᵀ A₂₂ Z)⁻¹ Zᵀ b."""
        return right - (self.inverse @ self.ranks.sum(self.basis.vectors @ right)) @ self.basis.fields

    def diagonal(self) -> Array:
        """Return the diagonal of M, kept positive. That of 1 + A₂₂ would cost one product for each point."""
        return np.maximum(1 + np.einsum("ki,ki->i", self.basis.vectors, self.basis.fields), 0.1)

"""The Coulomb term over all bands is C = (μ/N_F) Σ v F, where F = 2T Σ φ/Θ.

The outer states feel no phonons. Their gap is −C, and so their F is −C tanh(E/2T) / 2E, with E² = (ξ − s)² + C².
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from ...arrays import Array
from ...grids.frequency.matsubara import MatsubaraGrid
from ...parallel import Ranks

_BLOCK = 2**16
"""So many pairs of a state and a frequency are summed at once, and stay in the cache."""


@dataclass(frozen=True, kw_only=True, eq=False)
class OuterStates:
    """Every rank holds all the outer states. Energies are in kelvin."""

    mu: float
    xi: Array
    widths: Array
    """Each outer state stands for this width v / N_F in energy."""
    inner_factors: Array
    """For this rank's states of the folder, these take the width on the folder's mesh to that on the file's."""
    ranks: Ranks

    def repulsion(self, amplitude: Array) -> float:
        """Return the part of C that comes from the folder's states."""
        return self.mu * self.ranks.dot(self.inner_factors, amplitude.sum(axis=1))

    def screening(self, temperature: float, potential: float, amplitude: Array, square: float) -> float:
        """Return 1 + (μ/N_F) Σ v tanh(E/2T) / 2E, by which the outer states divide the `repulsion`.

        The pair amplitude is √``square`` × ``amplitude``. E depends on C, and so on the answer.
        """
        levels, bare = (self.xi - potential) ** 2, max(square, 0) * self.repulsion(amplitude) ** 2

        def implied_gap(screening: float) -> float:
            halves = np.maximum(np.sqrt(levels + bare / screening**2) / (2 * temperature), 1e-10)
            return 1 + self.mu * float(self.widths @ (np.tanh(halves) / halves)) / (4 * temperature)

        largest = implied_gap(np.inf)
        if implied_gap(largest) >= largest:
            return largest
        return scipy.optimize.brentq(lambda screening: implied_gap(screening) - screening, 1, largest, xtol=1e-15)

    def pair_weight(
        self, grid: MatsubaraGrid, potential: float, share: Callable[[Array, Array], Array] | None = None
    ) -> Array:
        """Return T Σ (v/N_F) / (ω² + y²) at each frequency, where each state may count with a ``share`` (y, ω)."""

        def summed(omega: Array) -> Array:
            total, step = np.zeros(len(omega)), max(1, _BLOCK // len(omega))
            for start in range(0, len(self.xi), step):
                levels = self.xi[start : start + step, None] - potential
                total += self.widths[start : start + step] @ (
                    (share(levels, omega) if share else 1) / (omega**2 + levels**2)
                )
            return total

        return grid.weigh(summed)

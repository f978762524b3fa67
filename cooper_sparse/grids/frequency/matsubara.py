"""The grids of positive fermionic Matsubara frequencies ω_n = (2n + 1)πT have this interface in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ...arrays import Array, Product

FrequencyFunction = Callable[[Array], Array]
"""Such a function maps frequencies to an array whose last axis runs over them."""


def count_below(frequency: float, temperature: float) -> float:
    """Count the ω_n in (0, ``frequency``), as a float, since the count can pass 2⁶³."""
    return max(float(np.ceil(frequency / (2 * np.pi * temperature) - 0.5)), 0.0)


def lorentzian_sum(transfer: Array, poles: Array, strengths: Array) -> Array:
    """Return V(ν) = Σ_l s_l Ω_l² / (ν² + Ω_l²)."""
    total, term, square = np.zeros(transfer.shape), np.empty(transfer.shape), transfer**2
    for pole, strength in zip(poles, strengths, strict=True):
        np.add(square, pole**2, out=term)
        total += np.divide(strength * pole**2, term, out=term)
    return total


class MatsubaraGrid(ABC):
    """The points of a grid stand for the first ``count`` frequencies, for a gap that is even in frequency.

    An open-ended grid has one more point, which stands for all higher frequencies. The gap is constant there, so a
    static vertex sees the complete sum, which would otherwise converge only as 1 / count.
    """

    temperature: float
    count: float
    open_ended: bool
    size: int
    symmetric: bool
    accuracy: float

    @property
    @abstractmethod
    def indices(self) -> Array:
        """These are n + ½ = ω_n / 2πT at each point."""

    @property
    def frequencies(self) -> Array:
        return 2 * np.pi * self.temperature * self.indices

    @abstractmethod
    def cooper_weights(self) -> Array:
        """Return πT Σ 1/|ω| over both signs of the frequencies that each point stands for."""

    @abstractmethod
    def convolution(self, poles: Array, strengths: Array) -> Product:
        """Return the map F ↦ Σ_m [V(ω_n − ω_m) + V(ω_n + ω_m)] F_m / 2 along the last axis.

        V is a `lorentzian_sum`. F includes the weights, which count both signs of the frequency. A constant V
        would give V Σ F.
        """

    @abstractmethod
    def memory(self) -> float:
        """Return the bytes at the peak of building and applying one `convolution` to one row."""

    @abstractmethod
    def _sums(self, function: FrequencyFunction) -> Array:
        """Return Σ f(ω) over the positive frequencies that each point below ``count`` stands for."""

    def weigh(self, function: FrequencyFunction) -> Array:
        """Return T Σ f(|ω|) over both signs of the frequencies that each point stands for. A tail must fall as 1/ω²."""
        sums = self._sums(function)
        if self.open_ended:
            # Σ_n f(n + ½) = ∫ f dx + f′/24 at the edge, with x = count / u for u in (0, 1).
            nodes, weights = np.polynomial.legendre.leggauss(16)
            indices = np.append(2 * self.count / (1 + nodes), [self.count - 0.5, self.count + 0.5])
            weights = np.append(2 * self.count * weights / (1 + nodes) ** 2, [-1 / 24, 1 / 24])
            tail = function(2 * np.pi * self.temperature * indices) @ weights
            sums = np.concatenate([sums, tail[..., None]], axis=-1)
        return 2 * self.temperature * sums

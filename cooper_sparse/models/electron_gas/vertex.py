"""The vertex w_l(k, p, ν) = w_∞(k, p) + Σ_j c_j(k, p) Ω_j² / (ν² + Ω_j²) has a matrix for each of a few poles."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ...arrays import Array, Product
from ...grids.frequency.compact import CompactGrid
from ...grids.frequency.matsubara import MatsubaraGrid
from ...grids.momentum.graded import GradedPanels
from ...grids.momentum.partial_waves import partial_wave, transfer_grid
from ...grids.momentum.radial import RadialGrid

Interaction = Callable[[Array, Array], Array]
"""An interaction maps (q, ν) to W."""


@dataclass(frozen=True)
class Geometry:
    """The grids in momentum depend on neither T nor rs."""

    dimension: int
    k_max: float
    accuracy: float

    @property
    def _power(self) -> float:
        """The gap within |ξ| of the Fermi surface matters as |ξ|. In 2D, where the plasmon goes as √q, as √|ξ|."""
        return (self.dimension - 1) / 2

    @cached_property
    def radial(self) -> RadialGrid:
        return RadialGrid(self.k_max, self.accuracy ** (1 / self._power) / 10, self.accuracy, self._power)

    @cached_property
    def transfers(self) -> GradedPanels:
        return transfer_grid(self.k_max, self.radial.depth, self.accuracy)

    def fine(self, decades: int) -> RadialGrid:
        """Return a grid for integrands that, unlike a gap, vary on all scales down to 10^−``decades``."""
        return RadialGrid(self.k_max, 10.0**-decades, self.accuracy, 0, 4 + 2 * (self.radial.orders.max() * 2 // 3))

    def partial_wave(self, harmonic: int, targets: Array, sources: RadialGrid) -> Array:
        return partial_wave(self.dimension, harmonic, targets, sources, self.transfers, self.accuracy)


shared_geometry = lru_cache(maxsize=4)(Geometry)


@lru_cache(maxsize=8)
def pairing_wave(geometry: Geometry, harmonic: int, symmetric: bool) -> Array:
    """Return the partial wave between the rows of the gap. Averaged over k as it is over p, it is ``symmetric``."""
    radial = geometry.radial
    if not symmetric:
        return geometry.partial_wave(harmonic, radial.nodes, radial)
    targets, weights = radial.densities(2 * radial.orders.max(), np.empty(0))
    tensor = np.tensordot(weights, geometry.partial_wave(harmonic, targets, radial), 1)
    return (tensor + tensor.transpose(1, 0, 2)) / 2


@dataclass(frozen=True, eq=False)
class Expansion:
    """This expands an interaction in poles, for each pair of momenta."""

    poles: Array
    instant: Array
    """This is w_∞, of shape (k, p)."""
    retarded: Array
    """This is c, of shape (k, poles, p)."""

    @classmethod
    def of(cls, interaction: Interaction, poles: Array, geometry: Geometry, wave: Array) -> "Expansion":
        """Fit the ``poles`` so that they are exact at ν = 0, at ν = ∞, and once between every two poles."""
        q, nu = geometry.transfers.nodes, np.r_[0, np.sqrt(poles[1:] * poles[:-1]), 1e12 * poles[-1]][:, None]
        values = q ** (geometry.dimension - 1) * interaction(q, nu)
        strengths = np.linalg.solve(1 / (1 + (nu[:-1] / poles) ** 2), values[:-1] - values[-1])
        return cls(poles, wave @ values[-1], strengths @ wave.transpose(0, 2, 1))

    def vertex(self, grid: MatsubaraGrid) -> Product:
        """Return the map F ↦ Σ_m Σ_p w_l(k, p, ω_n − ω_m) F(p, ω_m). The bare part acts on the equal-time amplitude."""
        rows, one = len(self.instant), np.ones(1)
        if isinstance(grid, CompactGrid):
            momenta = self.retarded.reshape(-1, rows)
            frequencies = np.concatenate([grid.transform(pole, one).T for pole in self.poles[:, None]])

            def retarded(amplitude: Array) -> Array:
                return (momenta @ amplitude).reshape(rows, -1) @ frequencies
        else:
            convolutions = [grid.convolution(pole, one) for pole in self.poles[:, None]]

            def retarded(amplitude: Array) -> Array:
                terms = zip(self.retarded.transpose(1, 0, 2), convolutions, strict=True)
                return sum((matrix @ convolve(amplitude) for matrix, convolve in terms), np.zeros(1))

        return lambda amplitude: retarded(amplitude) + self.instant @ amplitude.sum(axis=1, keepdims=True)


def graded_poles(lowest: float, plasma: float, highest: float, accuracy: float) -> Array:
    """Place poles for a spectrum that matters most between ``lowest`` and ``plasma``, and less in proportion outside.

    Poles that are h apart in ln Ω interpolate any Lorentzian with an error of about exp(−π² / 2h).
    """
    poles = [accuracy * lowest]
    while (pole := poles[-1]) < highest:
        size = min(pole / lowest, 1, plasma / pole)
        poles.append(pole * math.exp(math.pi**2 / 2 / max(math.log(size / accuracy), 3)))
    return np.array(poles)

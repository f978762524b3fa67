"""In these models ξ is integrated out and the frequencies end at a sharp cutoff."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from ..arrays import Product
from ..grids.frequency.matsubara import MatsubaraGrid
from ..kernel import Kernel, Points, Report
from ..parameters import Positive
from .base import Conditions, Footprint, Mesh, Model, Scales


@dataclass(frozen=True, kw_only=True)
class FrequencyModel(Model):
    """It solves λ Δ_n = −πT Σ_m V(ω_n, ω_m) Δ_m / |ω_m|, over both signs of |ω_m| < ``cutoff``."""

    g: float
    omega: Positive
    cutoff: Positive

    @abstractmethod
    def vertex(self, grid: MatsubaraGrid) -> Product:
        """Return the map F ↦ Σ_m V(ω_n, ω_m) F_m."""

    @property
    def steps(self) -> tuple[float, ...]:
        """Return the frequencies below the cutoff at which V jumps."""
        return ()

    def grid(self, conditions: Conditions) -> MatsubaraGrid:
        return self.matsubara_grid(conditions, self.cutoff, self.omega, cuts=self.steps)

    def kernel(self, conditions: Conditions) -> Kernel:
        grid = self.grid(conditions)
        return Kernel(
            temperature=conditions.temperature,
            points=Points(omega=grid.frequencies[None]),
            vertex=self.vertex(grid),
            weight=grid.cooper_weights()[None],
            symmetric=grid.symmetric,
            report=Report(accuracy=grid.accuracy),
        )

    def footprint(self, conditions: Conditions) -> Footprint:
        grid = self.grid(conditions)
        return Footprint(unknowns=grid.size, memory=grid.memory(), grid=str(grid))

    def scales(self, mesh: Mesh) -> Scales:
        return Scales.continuum(self.omega, (1 - 1e-9) * self.cutoff / np.pi, (*self.steps, self.cutoff))

"""The paper's V_eff, its Eq. (2), is a repulsion that a gapped boson weakens at low frequencies."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Product
from ..grids.frequency.matsubara import MatsubaraGrid
from ..parameters import NonNegative
from .frequency_model import FrequencyModel


@dataclass(frozen=True, kw_only=True)
class GappedBoson(FrequencyModel):
    """V = g (ν² + omega_1²) / (ν² + omega²), with ν = ω_n − ω_m."""

    kind = "gapped-boson"
    omega_1: NonNegative = 0.0

    def vertex(self, grid: MatsubaraGrid) -> Product:
        depth = self.g * (1 - (self.omega_1 / self.omega) ** 2)
        retarded = grid.convolution(np.array([self.omega]), np.array([-depth]))
        return lambda amplitude: retarded(amplitude) + self.g * amplitude.sum()

"""The Rietschel-Sham model, the paper's Eq. (1), is a repulsion with a step in frequency."""

from dataclasses import dataclass

from ..arrays import Product
from ..grids.frequency.matsubara import MatsubaraGrid, count_below
from .frequency_model import FrequencyModel


@dataclass(frozen=True, kw_only=True)
class RietschelSham(FrequencyModel):
    """V = g, less g f where both |ω_n| and |ω_m| are below ``omega``."""

    kind = "rietschel-sham"
    f: float

    @property
    def steps(self) -> tuple[float, ...]:
        return (self.omega,)

    def vertex(self, grid: MatsubaraGrid) -> Product:
        inside = (grid.indices < count_below(self.omega, grid.temperature)).astype(float)
        return lambda amplitude: self.g * (amplitude.sum() - self.f * (amplitude @ inside)[:, None] * inside)

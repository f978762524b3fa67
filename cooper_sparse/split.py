"""The split of the pair weight into a low-energy and a high-energy part: W_low = p W, W_high = (1 − p) W."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from .arrays import Array

SplitKind = Literal["disc", "frequency", "smooth"]


@dataclass(frozen=True)
class Split:
    """``disc``: p = 1 where ξ² + ω² ≤ Ω_c². ``frequency``: where |ω| < Ω_c. ``smooth``: Ω_c² / (Ω_c² + ξ² + ω²)."""

    kind: SplitKind
    omega_c: float

    @property
    def sharp(self) -> bool:
        return self.kind != "smooth"

    def share(self, xi: Array, omega: Array) -> Array:
        """The low-energy share p at each point."""
        if self.kind == "frequency":
            return np.abs(omega) < self.omega_c
        radius = np.hypot(xi, omega)
        return radius <= self.omega_c if self.sharp else (self.omega_c / np.hypot(radius, self.omega_c)) ** 2

    def low_weight(self, left: Array, right: Array, omega: Array) -> Array:
        """∫ p dξ / (ξ² + ω²) from ``left`` to ``right``: exact also for a cell that the disc's edge runs through."""
        if self.kind == "frequency":
            return cell_weight(left, right, omega) * (omega < self.omega_c)
        if self.kind == "smooth":
            difference = cell_weight(left, right, omega) - cell_weight(left, right, np.hypot(omega, self.omega_c))
            return np.maximum(difference, 0)
        edge = self.omega_c * np.sqrt(1 - np.minimum(omega / self.omega_c, 1) ** 2)
        return cell_weight(np.clip(left, -edge, edge), np.clip(right, -edge, edge), omega)


def cell_weight(left: Array, right: Array, omega: Array) -> Array:
    """∫ dξ / (ξ² + ω²) from ``left`` to ``right``, without the cancellation of two arctangents."""
    return np.arctan2(right - left, omega + left * (right / omega)) / omega

"""The pair weight is split into a low-energy and a high-energy part: W_low = p W, W_high = (1 − p) W."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from .arrays import Array

SplitKind = Literal["disc", "frequency", "smooth"]


@dataclass(frozen=True)
class Split:
    """For ``disc``, p = 1 where ξ² + ω² ≤ Ω_c². ``frequency``: where |ω| < Ω_c. ``smooth``: Ω_c² / (Ω_c² + ξ² + ω²)."""

    kind: SplitKind
    omega_c: float

    @property
    def sharp(self) -> bool:
        return self.kind != "smooth"

    def share(self, xi: Array, omega: Array) -> Array:
        """Return the low-energy share p at each point."""
        if self.kind == "frequency":
            return np.abs(omega) < self.omega_c
        radius = np.hypot(xi, omega)
        return radius <= self.omega_c if self.sharp else (self.omega_c / np.hypot(radius, self.omega_c)) ** 2

    def low_weight(self, left: Array, right: Array, omega: Array, width: Array | None = None) -> Array:
        """Return ∫ p dξ / (ξ² + width²) from ``left`` to ``right``, exactly also where the disc's edge cuts the cell.

        The ``width`` is ω, unless a self-energy changes it.
        """
        width = omega if width is None else width
        if self.kind == "frequency":
            return cell_weight(left, right, width) * (omega < self.omega_c)
        if self.kind == "smooth":
            # Partial fractions. Where the two poles meet, they are moved apart by a little.
            spread = 1 + (omega - width) / self.omega_c * ((omega + width) / self.omega_c)
            spread = np.where(np.abs(spread) < 1e-8, 1e-8, spread)
            other = self.omega_c * np.sqrt((width / self.omega_c) ** 2 + spread)
            return np.maximum((cell_weight(left, right, width) - cell_weight(left, right, other)) / spread, 0)
        edge = self.omega_c * np.sqrt(1 - np.minimum(omega / self.omega_c, 1) ** 2)
        return cell_weight(np.clip(left, -edge, edge), np.clip(right, -edge, edge), width)


def cell_weight(left: Array, right: Array, omega: Array) -> Array:
    """Return ∫ dξ / (ξ² + ω²) from ``left`` to ``right``, without the cancellation of two arctangents."""
    return np.arctan2(right - left, omega + left * (right / omega)) / omega

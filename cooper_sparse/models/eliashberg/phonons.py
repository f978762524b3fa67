"""The phonons give the vertex λ(ν), its moments, and the estimate of Allen and Dynes."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from ...arrays import Array
from ...grids.frequency.poles import compress_poles


@dataclass(frozen=True, eq=False)
class Phonons:
    """The vertex is λ_ij(ν) = ``coupling``_ij Σ s Ω² / (ν² + Ω²), with ``shares`` s that add up to 1."""

    coupling: Array
    frequencies: Array
    shares: Array
    facts: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    highest: float | None = None
    """For a spectrum, this is the highest frequency at which α²F exceeds 1e-3 of its maximum."""

    @cached_property
    def poles(self) -> tuple[Array, Array]:
        """Return as few frequencies and shares as give the same λ(ν) to rounding."""
        return compress_poles(self.frequencies, self.shares, 1e-12)

    @cached_property
    def omega_2(self) -> float:
        return math.sqrt(self.shares @ self.frequencies**2)

    @cached_property
    def omega_log(self) -> float:
        return math.exp(self.shares @ np.log(self.frequencies))

    @property
    def omega_max(self) -> float:
        return self.highest or float(self.frequencies.max())

    @cached_property
    def retardation(self) -> float:
        """Return the frequency in λ(ν) = λ (1 − ν² / retardation² + …), without credit for cancellation."""
        return float(np.abs(self.shares) @ self.frequencies**-2.0) ** -0.5

    def mass_renormalization(self, indices: Array, temperature: float) -> Array:
        """Return Z_n = 1 + Σ_{|j| ≤ n} λ(j) / (2n + 1) of each flat band, at ``indices`` n + ½.

        With y = Ω / 2πT, Σ y² / (j² + y²) = y [π coth πy − 2 Im ψ(n + 1 + iy)].
        """
        total = np.zeros(indices.shape)
        for pole, share in zip(*self.poles, strict=True):
            if (width := pole / (2 * np.pi * temperature)) < 100:
                angle = np.pi / 2 / np.tanh(np.pi * width) - scipy.special.psi(indices + 0.5 + 1j * width).imag
            else:
                # The two terms would cancel, so ψ is expanded about n + ½ + iy.
                square = (1 / (indices + 1j * width)) ** 2
                angle = np.arctan(indices / width) - (square / 24 - 7 * square**2 / 960).imag
            total += share * width * angle
        return 1 + self.coupling.sum(axis=1)[:, None] * total / indices

    def allen_dynes(self, mu_star: float, corrected: bool = True) -> float | None:
        """Return the Tc of Eqs.

        34 to 38 of Phys. Rev. B 12, 905, if there is one, with or without their two factors.
        """
        coupling, ratio = float(np.abs(np.linalg.eigvals(self.coupling)).max()), self.omega_2 / self.omega_log
        if (attraction := coupling - mu_star * (1 + 0.62 * coupling)) <= 0:
            return None
        plain = self.omega_log / 1.2 * math.exp(-1.04 * (1 + coupling) / attraction)
        strong = (1 + (coupling / (2.46 * (1 + 3.8 * mu_star))) ** 1.5) ** (1 / 3)
        shape = 1 + (ratio - 1) * coupling**2 / (coupling**2 + (1.82 * (1 + 6.3 * mu_star) * ratio) ** 2)
        return strong * shape * plain if corrected else plain

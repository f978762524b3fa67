"""The protocol between physics and the solver below Tc: Eliashberg's nonlinear equations at one temperature."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .arrays import Array, Product
from .kernel import Kernel, Points, Report
from .parallel import ALONE, Ranks


@dataclass(frozen=True, kw_only=True, eq=False)
class GapEquations:
    """Rows that are coupled to each other, and to no others. With x = (Δ/ω)² and r = E/ω = √(1 + x):

        Z = Z^N + Λ [M ω (1/r − 1)] / ω          Z Δ = −Γ [M Δ / r]

    Arrays have the shape (rows, frequencies). Under MPI each rank holds some of the rows, or none.
    """

    temperature: float
    omega: Array
    """Of shape (1, frequencies)."""
    rows: Array
    """Their places among all the rows on this rank."""
    measure: Array
    """M: the row's share of the density of states, times πT Σ 1/|ω| over the frequencies that the point stands for."""
    normal_mass: Array
    """Z^N."""
    vertex: Product
    """Γ, which holds the part λ(n − m) + λ(n + m + 1) of the phonons, and μ*."""
    odd_vertex: Product
    """Λ, which holds λ(n − m) − λ(n + m + 1)."""
    ranks: Ranks = ALONE

    def mass_change(self, squares: Array) -> Array:
        """Z − Z^N for the given x."""
        ratio = np.sqrt(1 + squares)
        return -self.odd_vertex(self.measure * self.omega * (squares / (ratio * (1 + ratio)))) / self.omega

    def linear_kernel(self, squares: Array, mass: Array) -> Kernel:
        """The gap equation with E and Z held. At x = 0 it is the one that gives Tc."""
        return Kernel(
            temperature=self.temperature,
            points=Points(omega=self.omega),
            vertex=self.vertex,
            weight=self.measure / (mass * np.sqrt(1 + squares)),
            symmetric=False,
            cooper_modes=1 if self.ranks.sum(len(self.rows)) == 1 else None,
            ranks=self.ranks,
            report=Report(gap_factor=1 / mass),
        )

    def free_energy(self, squares: Array, mass: Array) -> float:
        """F_s − F_n = −2πT Σ p (E − ω) (Z − Z^N ω / E), by Bardeen and Stephen, per N(0) of one spin."""
        ratio = np.sqrt(1 + squares)
        excess = squares / (1 + ratio)
        bracket = mass - self.normal_mass + self.normal_mass * (excess / ratio)
        return -self.ranks.dot(self.measure * self.omega**2 * excess, bracket)


@dataclass(frozen=True, kw_only=True, eq=False)
class GapSystem:
    """All the equations at one temperature. Each of the ``parts`` has its own Tc, and is solved alone."""

    parts: tuple[GapEquations, ...]
    points: Points
    shares: Array | None
    """Each row's share p of the density of states, where it is known."""
    ranks: Ranks = ALONE
    bands: bool
    """Whether the rows are a few bands, which results list one by one, rather than the states of a mesh."""
    thermal_mass: float | None = None
    """1 + Σ p λ, the factor in the normal state's specific heat. None where there is no free energy."""
    count: float = math.inf
    """The sums run over this many positive frequencies."""
    accuracy: float = 0.0
    """Of the grid and the vertex; 0 if both are exact."""
    details: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

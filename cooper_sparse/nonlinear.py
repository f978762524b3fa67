"""Below Tc, the protocol between physics and the solver is Eliashberg's nonlinear equations at one temperature."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from .arrays import Array, Product
from .kernel import Points, Report
from .parallel import ALONE, Ranks

LEAST_SQUARE = -0.9
"""A trial step may make Δ² negative. (Δ/Ω)² is kept above this, so that no energy √(Ω² + Δ²) turns imaginary."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Dressing:
    """This is the gap equation Z Δ = −Γ [W Δ] as one trial gap leaves it. Arrays have the shape (rows, frequencies)."""

    vertex: Product
    weight: Array
    mass: Array
    levels: Array
    """Near this trial, W falls with the gap as (Ω² + Δ²)^(−power). These are the Ω²."""
    power: float
    """It is ½ where ξ is integrated out, and 1 for single states."""
    change: Array = field(default_factory=lambda: np.zeros(0))
    """One plain iteration would add this to the further unknowns of the equations."""
    shift: Array | None = None
    """This is χ, where the equations have it."""
    potential: float = 0.0
    """The chemical potential has moved by this much."""


@dataclass(frozen=True, kw_only=True, eq=False)
class GapEquations(ABC):
    """These rows are coupled to each other, and to no others. Under MPI each rank holds some of them, or none."""

    temperature: float
    omega: Array
    """The frequencies have the shape (1, frequencies)."""
    rows: Array
    """These are their places among all the rows on this rank."""
    ranks: Ranks = ALONE
    normal_unknowns: Array = field(default_factory=lambda: np.zeros(0))
    """Where Z and χ do not follow from Δ alone they are further unknowns, which have these values at Δ = 0."""
    rounding: ClassVar[float] = 1e-13
    """No residual of these equations is asked to be smaller."""

    @abstractmethod
    def dress(self, shape: Array, square: float, unknowns: Array) -> Dressing:
        """Evaluate the equations for the gap Δ = √``square`` × ``shape``, and for the further ``unknowns``."""

    def free_energy(self, gap_squares: Array, dressing: Dressing) -> float:
        """Estimate F_s − F_n as if Z and χ did not change with Δ, which is enough to rank solutions."""
        squares = np.maximum(gap_squares / dressing.levels, LEAST_SQUARE)
        excess = squares / (1 + np.sqrt(1 + squares)) ** 2
        return -self.ranks.dot(dressing.weight * dressing.mass * gap_squares, excess)


@dataclass(frozen=True, kw_only=True, eq=False)
class FermiSurfaceEquations(GapEquations):
    """These are the equations with ξ integrated out. With r = √(1 + Δ²/ω²):

    Z = Z^N + Λ [M ω (1/r − 1)] / ω          Z Δ = −Γ [M Δ / r]
    """

    measure: Array
    """M is the row's share of the density of states, times πT Σ 1/|ω| over the frequencies that a point stands for."""
    normal_mass: Array
    vertex: Product
    """Γ holds the part λ(n − m) + λ(n + m + 1) of the phonons, and μ*."""
    odd_vertex: Product
    """Λ holds λ(n − m) − λ(n + m + 1)."""

    def dress(self, shape: Array, square: float, unknowns: Array) -> Dressing:
        squares = np.maximum(square * (shape / self.omega) ** 2, LEAST_SQUARE)
        ratio, mass = np.sqrt(1 + squares), self.normal_mass
        if square:
            mass = mass - self.odd_vertex(self.measure * self.omega * (squares / (ratio * (1 + ratio)))) / self.omega
        return Dressing(vertex=self.vertex, weight=self.measure / ratio, mass=mass, levels=self.omega**2, power=0.5)

    def free_energy(self, gap_squares: Array, dressing: Dressing) -> float:
        """Return Bardeen and Stephen's F_s − F_n = −2πT Σ p (E − ω) (Z − Z^N ω / E), per N(0) of one spin."""
        squares = np.maximum(gap_squares / self.omega**2, LEAST_SQUARE)
        ratio = np.sqrt(1 + squares)
        excess = squares / (1 + ratio)
        bracket = dressing.mass - self.normal_mass + self.normal_mass * (excess / ratio)
        return -self.ranks.dot(self.measure * self.omega**2 * excess, bracket)


@dataclass(frozen=True, kw_only=True, eq=False)
class GapSystem:
    """These are all the equations at one temperature. Each of the ``parts`` has its own Tc, and is solved alone."""

    parts: tuple[GapEquations, ...]
    points: Points
    """The result holds its gap at these points."""
    shown: Any = np.s_[:, :]
    """This index picks the values at ``points`` from those of all rows and frequencies."""
    sign_sets: Array | int = 0
    """Each of the points' rows has the number of its set. Within a part, no term relates the signs of two sets."""
    shares: Array | None
    """Each of the points' rows has this share p of the density of states, where that is known."""
    ranks: Ranks = ALONE
    bands: bool
    """Results list a few bands one by one, but not the states of a mesh."""
    thermal_mass: float | None = None
    """1 + Σ p λ is the factor in the normal state's specific heat. It is None where there is no free energy."""
    count: float = math.inf
    """The sums run over this many positive frequencies."""
    accuracy: float = 0.0
    """The grid and the vertex have this error, which is 0 if both are exact."""
    details: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    describe: Callable[[Sequence[Dressing]], Report] | None = None
    """This gives more details and warnings, from the solution of each part."""

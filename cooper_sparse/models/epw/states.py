"""The equations over the full bandwidth, with K_ij(n) = Σ′ Σ_modes 2 g² ω / [N_q (ω² + ν_n²)].

With x = ξ − s + χ, Θ = (ωZ)² + x² + φ² and K± = K(n − m) ± K(n + m + 1):

    Z = 1 + (T/ω) Σ K⁻ ωZ/Θ          χ = −T Σ K⁺ x/Θ          φ = T Σ (K⁺ − 2U) φ/Θ

These are the sums of a `Surface`, in which each state stands for the width w / 2N_F in energy.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import scipy

from ...arrays import Array, Product
from ...errors import SolverError
from ...grids.frequency.matsubara import MatsubaraGrid
from ...lattice.chemical_potential import find_chemical_potential
from ...nonlinear import LEAST_SQUARE, Dressing, GapEquations
from ..eliashberg.self_energy import SelfEnergy, find_fixed_point, summation_weights
from .matrices import Block
from .outer import OuterStates
from .surface import Convolutions, Surface

_ROUNDING = 1e-15


@dataclass(frozen=True, kw_only=True, eq=False)
class StateEquations(GapEquations):
    """These are the equations of some sublattices. Energies are in kelvin, and arrays hold this rank's ``rows``."""

    surface: Surface
    blocks: tuple[Block, ...]
    grid: MatsubaraGrid
    convolutions: Convolutions
    xi: Array
    widths: Array
    """Both have the shape (rows, 1)."""
    mu_star: float
    holds_electrons: bool
    outer: OuterStates | None

    @cached_property
    def _measure(self) -> Array:
        return self.widths * summation_weights(self.grid, self.xi)

    @cached_property
    def _energy(self) -> SelfEnergy:
        count = self.grid.size

        def side_by_side(attraction: Product, odd: Product, field: Array) -> Array:
            return np.hstack([-attraction(field[:, :count]), odd(field[:, count:])])

        both = [partial(side_by_side, *pair) for pair in zip(*self.convolutions, strict=True)]

        def exchange(green: Array) -> Array:
            # One pass over the pole matrices serves both Z and χ.
            field = self.surface.product(self.blocks, [*both, np.zeros_like], np.hstack([green.real, green.imag]))
            return field[:, :count] + 1j * field[:, count:]

        # A change of χ counts against the frequency, as one of Z counts against 1.
        return SelfEnergy(self.omega, exchange, scale=self.omega)

    def restricted_to(self, block: Block) -> "StateEquations":
        """Return the equations of one sublattice, out of those of all. Neither s nor C may join them."""
        rows = self.surface.rows_of((block,))
        unknowns = self.normal_unknowns.reshape(2, -1, self.grid.size)[:, rows].ravel()
        return replace(
            self, blocks=(block,), rows=rows, xi=self.xi[rows], widths=self.widths[rows], normal_unknowns=unknowns
        )

    def solve_normal_state(self, tolerance: float) -> "StateEquations":
        """Return the same equations with their Z and χ at φ = 0."""

        def change(unknowns: Array) -> Array:
            return self._energy.change(unknowns, self._propagate(*self._energy.unpack(unknowns), 0.0)[0])

        flat = self.surface.flat_mass(self.grid)
        found = find_fixed_point(change, self._energy.pack(flat, np.zeros_like(flat)), tolerance, self.ranks)
        if found is None:
            cause = "the k mesh may be far too coarse for this temperature"
            raise SolverError(f"Z and χ did not converge at T = {self.temperature:g} K; {cause}")
        return replace(self, normal_unknowns=found)

    def normal_state(self) -> tuple[Array, Array, float, Array]:
        """Return Z, χ, s and the pair weight T w / (2N_F Θ) at φ = 0."""
        mass, shift = self._energy.unpack(self.normal_unknowns)
        _, weight, potential = self._propagate(mass, shift, 0.0)
        return mass, shift, potential, weight

    def dress(self, shape: Array, square: float, unknowns: Array) -> Dressing:
        mass, shift = self._energy.unpack(unknowns)
        gap_squares = np.maximum(square * shape**2, LEAST_SQUARE * self.omega**2)
        green, weight, potential = self._propagate(mass, shift, gap_squares)
        weight *= mass
        screening = self.outer.screening(self.temperature, potential, weight * shape, square) if self.outer else 1.0
        return Dressing(
            vertex=partial(self.vertex, screening=screening),
            weight=weight,
            mass=mass,
            levels=self.omega**2 + ((self.xi - potential + shift) / mass) ** 2,
            power=1.0,
            change=self._energy.change(unknowns, green),
            shift=shift,
            potential=potential,
        )

    def vertex(self, amplitude: Array, screening: float = 1.0) -> Array:
        """Apply Γ to the folder's states. The outer states, if there are any, divide C by ``screening``."""
        if self.outer:
            return self.attraction(amplitude) + self.outer.repulsion(amplitude) / screening
        repulsion = self.surface.repulsion(self.mu_star)
        return self.surface.product(self.blocks, [*self.convolutions.attractive, repulsion], amplitude)

    def attraction(self, amplitude: Array) -> Array:
        """Apply the phonons' part of Γ."""
        return self.surface.product(self.blocks, [*self.convolutions.attractive, np.zeros_like], amplitude)

    def _propagate(self, mass: Array, shift: Array, gap_squares: Array | float) -> tuple[Array, Array, float]:
        """Return G and 1/Θ, each times the measure, and s."""
        heights = mass**2 * (self.omega**2 + gap_squares)
        potential = self._find_potential(shift, heights) if self.holds_electrons else 0.0
        energies = self.xi - potential + shift
        weight = self._measure / (heights + energies**2)
        return -weight * (energies + 1j * self.omega * mass), weight, potential

    def _find_potential(self, shift: Array, heights: Array) -> float:
        """Find the s that keeps the bare count: Σ w [f(y) − f(ξ) − 2T Σ (x/Θ − y/(ω² + y²))] = 0, with y = ξ − s."""
        temperature, squares = self.temperature, self.omega**2
        bare = scipy.special.expit(-self.xi / temperature)

        def excess(potential: float) -> float:
            free = self.xi - potential
            dressed = free + shift
            change = free / (squares + free**2) - dressed / (heights + dressed**2)
            filling = scipy.special.expit(-free / temperature) - bare
            return self.ranks.sum(float(np.vdot(self.widths, filling) + np.vdot(self._measure, change)))

        step = math.pi * temperature
        found = find_chemical_potential(excess, 0.0, step, _ROUNDING * step)
        assert found is not None, "the reach is infinite"
        return found

"""Dyson's equation gives G and μ from Σ at a fixed filling, in each step of a self-consistent loop."""

import numpy as np

from ..arrays import Array
from ..errors import SolverError
from ..grids.frequency.lehmann import FermionicLehmann
from .bands import invert_matrices
from .chemical_potential import find_chemical_potential
from .propagators import Bare, DressedFinite, inverse_green


class Dyson:
    """This finds G = 1 / (iω + μ − H − Σ) on a finite mesh, with the μ that gives the filling of ``bare``."""

    propagator: type[DressedFinite] = DressedFinite
    """This gives the pair weight on the same lattice."""

    def __init__(self, bare: Bare, basis: FermionicLehmann) -> None:
        self.bare, self.zone, self.basis = bare, bare.zone, basis
        self._to_density = basis.to_times(np.array([-0.0]))[:, 0] * (1 if self.zone.sites.spinors else 2)

    def solve(self, sigma: Array, guess: float) -> tuple[Array, float]:
        """Return G and μ. Both Σ and G are on the wedge and the basis's frequencies, as (momenta, a, b, ω)."""
        zone, bands, temperature = self.zone, self.bare.bands, self.bare.temperature
        inverse = inverse_green(bands.hamiltonian(zone.k), sigma, self.basis.frequencies, 0.0, zone.sites.orbitals)
        levels = inverse[..., 0] if bands.orbitals == 1 else np.linalg.eigvals(inverse)

        def excess(mu: float) -> float:
            return self.excess(zone.ranks.sum(zone.multiplicity @ (1 / (levels + mu)).sum(axis=-1)) / zone.count)

        # Beyond the basis's reach the density means nothing.
        mu = self.found(find_chemical_potential(excess, guess, temperature, 1e-13 * temperature, self.basis.reach))
        return np.moveaxis(invert_matrices(inverse + mu * np.eye(bands.orbitals)), 1, -1), mu

    def excess(self, traces: Array) -> float:
        """Return the electrons per cell beyond the filling, from the zone's mean of tr G at each frequency."""
        return 2 * float((traces @ self._to_density).real) - self.bare.filling

    def found(self, mu: float | None) -> float:
        """Return ``mu``, unless the search for it has failed."""
        if mu is None:
            raise SolverError(f"FLEX finds no chemical potential for this filling at T = {self.bare.temperature:g}")
        return mu

"""G on a finite mesh, from bands and a self-energy."""

from collections.abc import Callable

import numpy as np

from ...arrays import Array
from ...lattice.bands import Bands
from ...lattice.propagators import Dressed
from ...lattice.zone import Zone


class DressedFinite(Dressed):
    """This is G = 1 / (iω + μ − H − Σ), for a ``self_energy`` that takes any ω > 0 to Σ on the zone's wedge."""

    def __init__(
        self, bands: Bands, zone: Zone, temperature: float, mu: float, self_energy: Callable[[Array], Array]
    ) -> None:
        self.zone, self.temperature, self.mu, self._bands, self._self_energy = zone, temperature, mu, bands, self_energy
        self.xi = self.quasiparticles(self.inverse(zone.k, np.array([np.pi * temperature]))[:, 0])[0]

    def inverse(self, k: Array, omega: Array) -> Array:
        size, rows = self._bands.orbitals, self._self_energy(omega).reshape(-1, len(omega))
        self_energy = self.zone.wedge.gather_at(self.zone.points_of(k))(rows).reshape(-1, size, size, len(omega))
        free = np.multiply.outer(1j * omega + self.mu, np.eye(size)) - self._bands.hamiltonian(k)[:, None]
        return free - np.moveaxis(self_energy, -1, 1)

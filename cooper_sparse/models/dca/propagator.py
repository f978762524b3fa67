"""The pair weight of the lattice, averaged over each patch with the self-energy of its cluster momentum."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array
from ...lattice.bands import Bands
from ...lattice.pairs import Pairs
from ...lattice.propagators import Propagator
from ...lattice.zone import Zone
from ...split import Split
from ..tabulated.checks import mesh_indices
from .cluster import Cluster

_FIRST_ORDER, _MOST_POINTS = 16, 4e6
_CONVERGED = 1e-7


class Patches:
    """These are the states of each patch: G(k, ω) = 1 / (iω + μ − ε(k) − Σ(K, ω)) for the momenta k nearest to K."""

    def __init__(self, cluster: Cluster, bands: Bands, mu: float, self_energy: Array, temperature: float) -> None:
        """``self_energy`` has the shape (K, ω > 0). The points are doubled until W has settled at ω = πT."""
        self.mu, self.temperature = mu, temperature
        self._shifts = 1j * np.pi * temperature * (2 * np.arange(self_energy.shape[1]) + 1) + mu - self_energy
        order, last = _FIRST_ORDER, np.zeros(cluster.count)
        while True:
            k, self._measure = cluster.patches(order)
            self._energies = bands.hamiltonian(k.reshape(-1, k.shape[-1])).real.reshape(k.shape[:2])
            weight = self.weight(0)
            self.accuracy = float(np.abs(weight - last).max() / weight.max())
            if self.accuracy < _CONVERGED or self._energies.size * 2 ** k.shape[-1] > _MOST_POINTS:
                break
            order, last = 2 * order, weight
        self.weights = np.stack([self.weight(index) for index in range(self_energy.shape[1])], axis=1)
        self._masses = self._shifts[:, :1].imag / (math.pi * temperature)
        self._xi = (self._energies - self._shifts[:, :1].real) / self._masses

    def green(self, index: int) -> Array:
        """Return the mean of G over each patch, at one frequency."""
        return (1 / (self._shifts[:, index, None] - self._energies)) @ self._measure

    def weight(self, index: int, split: Split | None = None) -> Array:
        """Return the mean of |G|² over each patch at one frequency; with a ``split``, that of its low-energy part."""
        shift = self._shifts[:, index, None]
        share = split.share(self._xi, np.array(math.pi * self.temperature * (2 * index + 1))) if split else 1
        return (share / ((shift.real - self._energies) ** 2 + shift.imag**2)) @ self._measure

    @cached_property
    def xi(self) -> Array:
        """This is the quasiparticle energy in each patch that is nearest to the Fermi surface."""
        return np.clip(0, self._xi.min(axis=1), self._xi.max(axis=1))

    @property
    def mass(self) -> float:
        """This is Z at ω = πT, averaged with the spectral weight at the Fermi energy."""
        return 1 / float(np.average(1 / self._masses[:, 0], weights=self.weights[:, 0] * self._masses[:, 0]))

    @property
    def width(self) -> float:
        return float(np.ptp(self._energies))


class CoarseGrained(Propagator):
    """This hands the `Patches` to the engine. The split acts on each state within a patch."""

    resolved = True

    def __init__(self, patches: Patches, zone: Zone) -> None:
        self._patches, self.zone, self.temperature, self.mu = patches, zone, patches.temperature, patches.mu
        self.xi, self.accuracy = patches.xi[mesh_indices(zone.k, zone.shape), None], patches.accuracy

    @property
    def mass(self) -> float:
        return self._patches.mass

    @property
    def details(self) -> dict[str, Any]:
        return {"mu": self.mu, "quasiparticle_weight": 1 / self.mass}

    def pairs(self, k: Array, omega: Array, split: Split | None) -> Pairs:
        patches, index = self._patches, mesh_indices(k, self.zone.shape)
        pairs = Pairs(patches.weights[index, None, : len(omega)], patches.xi[index, None])
        if split:
            low = np.stack([patches.weight(column, split) for column in range(len(omega))], axis=1)
            pairs.share = np.minimum(low[index, None] / pairs.weight, 1)
        return pairs

"""The self-energy dresses the electrons, whose pair weight is |G|²."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy

from ...arrays import Array
from ...grids.momentum.radial import RadialGrid
from ...split import Split, cell_weight
from .vertex import Expansion, Geometry, Interaction


@lru_cache(maxsize=3)
def _self_energy_wave(geometry: Geometry, decades: int, fermi_only: bool) -> tuple[RadialGrid, Array]:
    sources = geometry.fine(decades)
    return sources, geometry.partial_wave(0, np.zeros(1) if fermi_only else geometry.radial.nodes, sources)


class SelfEnergy:
    """Σ = −T Σ_m ∫ p^(d − 1) dp / 4π² w₀ G₀, with the sum over m in closed form for each pole.

    With ``fermi_only``, every k gets the Im Σ of the Fermi surface, and Re Σ is left out.
    """

    def __init__(self, interaction: Interaction, poles: Array, geometry: Geometry, fermi_only: bool) -> None:
        sources, wave = _self_energy_wave(geometry, int(-np.log10(poles[0])) + 1, fermi_only)
        self._expansion, self._fermi_only = Expansion.of(interaction, poles, geometry, wave), fermi_only
        self._xi, self._measure = sources.xi[:, None], sources.measure(geometry.dimension)[:, None]

    def __call__(self, temperature: float, omega: Array) -> tuple[Array, Array]:
        """Return Re Σ and −Im Σ / ω. With the occupations f(ξ) and n(Ω),

        T Σ_m G₀(ω_m) Ω² / ((ω − ω_m)² + Ω²) = (Ω/2) [(n + 1 − f) / (iω − ξ − Ω) + (n + f) / (iω − ξ + Ω)].
        """
        expansion, filled = self._expansion, scipy.special.expit(-self._xi / temperature)
        shift, stretch = -expansion.instant @ (self._measure * filled), np.zeros(1)
        for pole, matrix in zip(expansion.poles, expansion.retarded.transpose(1, 0, 2), strict=True):
            bosons = 1 / np.expm1(min(pole / temperature, 700))
            for energy, occupation in ((self._xi + pole, 1 - filled), (self._xi - pole, filled)):
                terms = pole / 2 * self._measure * (bosons + occupation) / (omega**2 + energy**2)
                shift, stretch = shift + (matrix * energy.T) @ terms, stretch - matrix @ terms
        return shift * (not self._fermi_only), stretch


@dataclass(frozen=True, eq=False)
class Propagator:
    """|G|⁻² = (ω − Im Σ)² + (ξ + Re Σ − Re Σ(k_F, πT))²."""

    geometry: Geometry
    temperature: float
    self_energies: list[SelfEnergy]
    flat_below: float
    """Below this frequency, Re Σ and Im Σ / ω are taken as constant."""

    def dressing(self, omega: Array) -> tuple[Array, Array, Array]:
        """Return 1 − Im Σ / ω, the dressed ξ, and its mean slope from the Fermi surface, each of shape (rows, ω)."""
        radial, fermi = self.geometry.radial, self.geometry.radial.fermi
        wanted = np.maximum(np.append(omega, np.pi * self.temperature), self.flat_below)
        distinct, columns = np.unique(wanted, return_inverse=True)
        energy = np.repeat(radial.xi[:, None], len(distinct), axis=1)
        stretch = np.ones_like(energy)
        for self_energy in self.self_energies:
            real, imaginary = self_energy(self.temperature, distinct)
            energy, stretch = energy + real, stretch + imaginary
        offset = energy[fermi] - energy[fermi, columns[-1]]
        # Very near the Fermi surface a difference would be mostly rounding, so the slope is taken across that region.
        rows, near = np.arange(len(energy)), np.abs(radial.nodes) < self.geometry.accuracy
        upper, lower = np.where(near, rows[near][-1] + 1, rows), np.where(near, rows[near][0] - 1, fermi)
        slope = (energy[upper] - energy[lower]) / (radial.xi[upper] - radial.xi[lower])[:, None]
        energy = offset + slope * radial.xi[:, None]
        return stretch[:, columns[:-1]], energy[:, columns[:-1]], slope[:, columns[:-1]]

    def weights(self, split: Split | None, omega: Array) -> Array:
        """Return k^(d − 1) dk |G|² / 4π² of each row, and its low-energy part, of shape (2, rows, ω).

        In each panel, the weights are scaled so that they integrate a Lorentzian of the peak's own width exactly.
        """
        radial, (stretch, energy, slope) = self.geometry.radial, self.dressing(omega)
        width = omega * radial.panel_sums(stretch) / radial.panel_sums(np.abs(slope))
        lorentzian = 2 * (radial.k * radial.weights)[:, None] / (radial.xi[:, None] ** 2 + width**2)
        correction = cell_weight(*radial.limits(), width) / radial.panel_sums(lorentzian)
        weight = radial.measure(self.geometry.dimension)[:, None] * correction / ((omega * stretch) ** 2 + energy**2)
        share = _share(split, radial, lorentzian * correction, omega, width) if split else 1
        return np.stack([weight, weight * share])


def _share(split: Split, radial: RadialGrid, lorentzian: Array, omega: Array, width: Array) -> Array:
    """Return the split's p for each row, such that every panel holds its exact low-energy weight."""
    share = np.broadcast_to(split.share(radial.xi[:, None], omega), lorentzian.shape)
    if split.kind == "frequency":
        return share
    low = split.low_weight(*radial.limits(), omega, width)
    if split.kind == "smooth":
        room = share * (1 - share)
        missing, total = low - radial.panel_sums(lorentzian * share), radial.panel_sums(lorentzian * room)
        return np.clip(share + room * np.divide(missing, total, out=np.zeros_like(total), where=total > 0), 0, 1)
    # The disc fills a panel from the side of the Fermi surface.
    nearer = (radial.panel[:, None] == radial.panel) & (np.abs(radial.xi[:, None]) > np.abs(radial.xi))
    return np.clip((low - nearer @ lorentzian) / lorentzian, 0, 1)

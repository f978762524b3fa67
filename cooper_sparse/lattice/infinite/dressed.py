"""With a self-energy too, the propagator of the infinite lattice becomes the weights of a coarse mesh."""

import math
from functools import cached_property

import numpy as np

from ...arrays import Array
from ..bands import Bands
from ..pairs import BandPairs
from ..propagators import DressedFinite, SelfEnergy, quasiparticles
from ..zone import Zone
from .dressed_zone import DressedZone
from .pairs import Parts
from .resolvents import LEAST_DAMPING
from .smoothing import resolvent
from .states import Levels, van_hove_error
from .wedge_weight import Integrated, OrbitalWeight, WedgeWeight, nearest_in_patch


class DressedInfinite(Integrated, DressedFinite):
    """The pair weight of G = 1 / (iω + μ − H − Σ) on the infinite lattice is cut off at the edge of the torus."""

    def __init__(self, bands: Bands, zone: Zone, temperature: float, mu: float, self_energy: SelfEnergy) -> None:
        super().__init__(bands, zone, temperature, mu, self_energy)
        self._integrator, lowest = DressedZone.of(bands, zone), np.array([math.pi * temperature])
        sigma = self._integrator.refine(self._lowest_sigma)
        self._levels = self._integrator.levels(sigma)
        self._fine_weights = quasiparticles(self._integrator.inverse(sigma, lowest, mu)[:, 0], temperature)[2]

    @cached_property
    def _dampings(self) -> Array:
        """This is Im 1/G at πT for each state of the fine mesh."""
        return math.pi * self.temperature * (1 / self._fine_weights).clip(LEAST_DAMPING)

    @cached_property
    def _nearness(self) -> Array:
        """This is the filtered |g(πT)|² of each state."""
        levels = self._levels
        widths = levels.widths_at(self.mu, levels.clear_of(self.mu))
        return -resolvent(self.mu - levels.energies + 1j * self._dampings, widths).imag / self._dampings

    @cached_property
    def mass(self) -> float:
        nearness = self._nearness * self._dampings**2
        return self._levels.mean(nearness) / self._levels.mean(nearness * math.pi * self.temperature / self._dampings)

    @cached_property
    def van_hove_error(self) -> float:
        levels, mu = self._levels, self.mu
        if (width := levels.van_hove_width(mu)) <= math.pi * self.temperature * self.mass:
            return 0.0
        inner, outer = (levels.density(mu - steps * width) + levels.density(mu + steps * width) for steps in (2, 10))
        # The Cooper sum is at least that of a flat density as low as the outer one.
        cooper_sum = outer * math.log(levels.bandwidth / 8 / (self.temperature * self.mass))
        return van_hove_error(width, self.temperature * self.mass, (inner, outer), cooper_sum)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        warnings = []
        if self.van_hove_error:
            warnings.append(
                "a van Hove point lies on the dressed Fermi surface, nearer than the integration resolves; a "
                "self-energy can hold it there over a range of fillings, and the stated error is widened for it"
            )
        if self._levels.largest(-1 / self._fine_weights).max() > -LEAST_DAMPING:
            warnings.append(
                "between the points of its mesh the self-energy is far from causal, so λ may be off by more than the "
                "stated error; it needs a finer mesh"
            )
        return tuple(warnings)

    def _band_basis(self, k: Array) -> BandPairs:
        lowest, partners = np.array([math.pi * self.temperature]), None
        if not self.zone.real:
            partners = quasiparticles(self.inverse(-k, lowest)[:, 0].swapaxes(1, 2), self.temperature)[1]
        states = quasiparticles(self.inverse(k, lowest)[:, 0], self.temperature)[1]
        return BandPairs(states, partners, self.zone.sites.orbitals)

    def _weight(self, omega: Array, parts: Parts) -> WedgeWeight:
        weights = self._integrator.pair_weights(self.self_energy(omega), omega, self.mu, self._levels, parts)
        coarse = Levels(self._integrator.coarse_neighbours, self.xi)
        xi = nearest_in_patch(self.xi, coarse.widths, coarse.neighbours)
        if self.zone.scalar:
            return WedgeWeight(self.zone, parts, [weight[:, 0] for weight in weights], xi)
        return OrbitalWeight(self.zone, parts, weights, xi, self._band_basis(self.zone.k))

"""Each step of a self-consistent loop solves Dyson's equation on the infinite lattice, at a fixed filling."""

from ...arrays import Array
from ..chemical_potential import find_chemical_potential
from ..dyson import Dyson
from .dressed import DressedInfinite
from .dressed_zone import DressedZone

_LINEAR = 0.03
"""Over a shift of μ by this share of the filter's largest width, G after the cut is linear to a percent."""


class InfiniteDyson(Dyson):
    """Each μ costs an integration over the zone. So a small shift of μ uses the last dG/dμ that was measured.

    What that leaves out vanishes as the loop converges.
    """

    propagator = DressedInfinite
    _slopes: tuple[Array, float] | None = None

    def solve(self, sigma: Array, guess: float) -> tuple[Array, float]:
        integrator, omega = DressedZone.of(self.bare.bands, self.zone), self.basis.frequencies
        sigma = integrator.refine(sigma)
        levels = integrator.levels(sigma)
        widths, linear = (
            integrator.widths(levels, guess, levels.widths),
            _LINEAR * float(levels.largest(levels.widths).max()),
        )
        found: dict[float, tuple[Array, float]] = {}

        def excess(mu: float) -> float:
            if mu not in found:
                green, traces = integrator.green(sigma, omega, mu, widths)
                found[mu] = green, self.excess(traces)
            return found[mu][1]

        slope = self._slopes[1] if self._slopes else self.bare.filling / levels.bandwidth
        if (distance := abs(excess(guess) / slope)) > linear or not self._slopes:
            root = self.found(find_chemical_potential(excess, guess, max(distance, linear), linear, self.basis.reach))
            guess, other = sorted(found, key=lambda mu: abs(mu - root))[:2]
            step = other - guess
            self._slopes = (found[other][0] - found[guess][0]) / step, (found[other][1] - found[guess][1]) / step
        green, surplus = found[guess]
        shift = -surplus / self._slopes[1]
        return green + shift * self._slopes[0], guess + shift

"""Migdal's self-energy Σ = iω (1 − Z) + χ = T Σ λ G, for bands and for single states alike."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy

from ...arrays import Array, Product
from ...grids.frequency.matsubara import MatsubaraGrid
from ...parallel import ALONE, Ranks

_LOG_MASSES = (-7.0, 20.0)
"""A trial step may take ln Z anywhere. No solution lies outside this range, and within it nothing overflows."""
_BROYDEN_STEPS, _ANDERSON_STEPS = 100, 500
"""Ten steps are usual. On the coarsest meshes the two methods took up to 62 and 130."""
_RANK = 25
VECTORS_KEPT = 2 * _RANK + 12
"""The iteration holds two vectors for each rank of its Jacobian, and some to work in."""


def summation_weights(grid: MatsubaraGrid, xi: Array | float = 0.0) -> Array:
    """Return the m for which Σ m f is T Σ f over both signs of ω, where the tail of f is that of 1 / (ω² + ξ²)."""
    return grid.weigh(lambda omega: 1 / (omega**2 + xi**2)) * (grid.frequencies**2 + xi**2)


def phonon_mask(grid: MatsubaraGrid) -> Array:
    """Mark the points that the phonons reach: all but the one that stands for the tail of an open-ended grid."""
    return grid.indices < grid.count


@dataclass(frozen=True, eq=False)
class SelfEnergy:
    """The unknowns are ln Z and χ / ``scale`` of each row and frequency, as one flat vector.

    Z is then positive at every step. And for a single level at the Fermi energy, which gives Z ∝ 1/Z, the equation
    for ln Z is linear.
    """

    omega: Array
    exchange: Product
    """This takes m G, with the m of `summation_weights`, to Σ."""
    scale: Array | float

    def pack(self, mass: Array, shift: Array) -> Array:
        """Return the unknowns for Z and χ."""
        return np.append(np.log(np.maximum(mass, np.exp(_LOG_MASSES[0]))), shift / self.scale)

    def unpack(self, unknowns: Array) -> tuple[Array, Array]:
        """Return Z and χ."""
        logarithm, shift = unknowns.reshape(2, -1, self.omega.size)
        return np.exp(np.clip(logarithm, *_LOG_MASSES)), self.scale * shift

    def change(self, unknowns: Array, green: Array) -> Array:
        """Return what one plain iteration adds to the unknowns, given the m G that they lead to."""
        energy = self.exchange(green)
        return self.pack(1 - energy.imag / self.omega, energy.real) - unknowns


def find_fixed_point(
    change: Callable[[Array], Array], start: Array, tolerance: float, ranks: Ranks = ALONE
) -> Array | None:
    """Find the unknowns that ``change`` leaves as they are, or return None. Each rank holds its part of them.

    The first rank runs SciPy's iteration on the whole vector, and the others evaluate their parts for it.
    """
    *earlier, _ = ranks.gather(len(start))
    first = sum(earlier[: ranks.rank])
    own = slice(first, first + len(start))

    def evaluate(whole: Array) -> Array:
        return np.concatenate(ranks.gather(change(whole[own])))

    whole, found = np.concatenate(ranks.gather(start)), None
    if ranks.rank == 0:
        found = _iterate(lambda trial: evaluate(ranks.from_first(trial)), whole, tolerance)
        ranks.from_first(None)
    else:
        while (trial := ranks.from_first(None)) is not None:
            evaluate(trial)
    found = ranks.from_first(found)
    return None if found is None else found[own]


def _iterate(change: Callable[[Array], Array], start: Array, tolerance: float) -> Array | None:
    """Broyden's method takes the fewest steps. Where a level is pinned to the Fermi energy, Anderson's is surer."""
    methods = (
        partial(scipy.optimize.broyden1, alpha=1, max_rank=_RANK, reduction_method="simple", maxiter=_BROYDEN_STEPS),
        partial(scipy.optimize.anderson, alpha=0.7, M=10, maxiter=_ANDERSON_STEPS),
    )
    for method in methods:
        # SciPy divides infinities if the start meets the tolerance, and warns as Anderson's history becomes dependent.
        with suppress(scipy.optimize.NoConvergence, ValueError), np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore", scipy.linalg.LinAlgWarning)
            return method(change, start, f_tol=tolerance, line_search=None)
    return None

"""The vertices' positions and imaginary times are drawn by importance sampling."""

from collections.abc import Callable
from functools import cache
from itertools import pairwise, permutations

import numpy as np

from ..arrays import Array
from .integrand import Integrand

Lookup = Callable[[Array, Array], Array]
"""A lookup maps (site, cell) to values. Sites index the flattened mesh, and cells divide 0 < τ < 1/T evenly."""

_BATCH = 512
"""The terms of this many configurations fit in the processor's cache."""
_UNIFORM_SHARE = 0.05
"""This much of the steps' density is uniform, which bounds the weights and wastes few samples."""

_integrand = cache(Integrand)


class DiagramSampler:
    """The configurations are independent, so there is no autocorrelation and no normalisation to be measured.

    The vertices are the stops of a random walk. Its steps x = (r, τ) have the density p ∝ G(x)² + G(−x)², with a
    uniform admixture that bounds the weights where G has nodes. The integrand is symmetric in the vertices, so a
    configuration counts with the mean density of all the walks through it.
    """

    def __init__(self, green: Array, temperature: float) -> None:
        """``green`` is G(r, τ) = −⟨T c c†⟩ at the middles of the cells, of shape (*mesh, cells), and even in r."""
        self.mesh, self.cells = green.shape[:-1], green.shape[-1]
        self._green = green.ravel()
        squares = green**2
        self._floor = 2 * _UNIFORM_SHARE * squares.mean()
        self._cumulative = (squares + squares[..., ::-1] + self._floor).cumsum()
        self._integral = self._cumulative[-1] / (self.cells * temperature)

    def sample(
        self, order: int, amplitude: Lookup, parity: int, count: int, generator: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        """Draw sites, cells and weights such that Σ weight · φ(site, cell) estimates ∫ φ Γ F / Uⁿ, for an order n ≥ 2.

        F is the ``amplitude``. It and φ are antiperiodic in τ, and take the factor ``parity`` when x is reversed.
        """
        integrand = _integrand(order)
        site, cell, sign = self._separations(self._walks(order, count, generator), integrand.pairs)
        forward = self._green[site * self.cells + cell]
        backward = self._green[(site + 1) * self.cells - 1 - cell]
        green = np.concatenate([sign * forward, -sign * backward])
        density = (forward**2 + backward**2 + self._floor) / self._integral
        pair = sign * amplitude(site, cell)
        pair = np.concatenate([pair, parity * pair])
        batches = (slice(start, start + _BATCH) for start in range(0, count, _BATCH))
        weight = np.concatenate([integrand(green[:, batch], pair[:, batch]) for batch in batches], axis=1)
        weight *= sign / (count * density[_paths(order)].prod(axis=1).mean(axis=0))
        return site.ravel(), cell.ravel(), weight.ravel()

    def _walks(self, order: int, count: int, generator: np.random.Generator) -> list[Array]:
        """Draw each coordinate of the vertices, the time in cells last, as an array (order, count)."""
        # A Latin hypercube: each step covers its distribution evenly.
        quantiles = (np.arange(count) + generator.random((order - 1, count))) * (self._cumulative[-1] / count)
        steps = np.searchsorted(self._cumulative[:-1], quantiles)
        steps[1:] = generator.permuted(steps[1:], axis=1)
        *position, cell = np.unravel_index(steps, (*self.mesh, self.cells))
        origin = np.zeros((1, count), dtype=int)
        return [
            np.concatenate([origin, step]).cumsum(axis=0) for step in (*position, cell + generator.random(cell.shape))
        ]

    def _separations(self, walks: list[Array], pairs: list[tuple[int, int]]) -> tuple[Array, Array, Array]:
        """Return site and cell of x_i − x_j for each pair, and the sign of moving its time into the first period."""
        first, second = np.transpose(pairs)
        *position, time = (walk[first] - walk[second] for walk in walks)
        periods, cell = np.divmod(np.floor(time).astype(int), self.cells)
        return np.ravel_multi_index(position, self.mesh, mode="wrap"), cell, 1.0 - 2 * (periods & 1)


@cache
def _paths(order: int) -> Array:
    """List the pairs along each walk through all vertices. A walk and its reverse are equally likely."""
    pairs = _integrand(order).pairs
    walks = (walk for walk in permutations(range(order)) if walk[0] < walk[-1])
    return np.array([[pairs.index((min(step), max(step))) for step in pairwise(walk)] for walk in walks])

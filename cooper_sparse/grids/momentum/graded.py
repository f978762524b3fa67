"""Piecewise polynomials live on panels that shrink geometrically toward singular points."""

import math
from functools import cache

import numpy as np
import scipy
from numpy.polynomial import legendre

from ...arrays import Array

gauss = cache(legendre.leggauss)


def orders_for(sizes: Array | float, accuracy: float) -> Array:
    """Count the nodes that a panel (a, 10a) needs if its integrand varies by ``sizes``.

    Each divides the error in the integral of 1 / (x² + y²) by 9, and the smaller error from a singular kernel by 5.
    """
    digits = np.log(np.divide(sizes, accuracy))
    return np.ceil(np.maximum(digits / math.log(9), (digits - 3.5) / math.log(5)).clip(1)).astype(int)


def geometric(first: float, last: float, ratio: float) -> Array:
    """Return edges from ``first`` to ``last``, at most ``ratio`` apart."""
    return np.geomspace(first, last, 1 + math.ceil(math.log(last / first, ratio) - 1e-9))


class GradedPanels:
    """These are Gauss nodes in u, where x = centre + width · sinh u. Each panel has its own centre, width and order."""

    def __init__(self, edges: Array, centres: Array, widths: Array, orders: Array) -> None:
        self.edges, self.orders, self._centres, self._widths = edges, orders, centres, widths
        left, right = (np.arcsinh((side - centres) / widths) for side in (edges[:-1], edges[1:]))
        self._middle, self._half = (right + left) / 2, (right - left) / 2
        self.panel = np.repeat(np.arange(len(orders)), orders)
        self.starts = np.cumsum(orders) - orders
        local, weights = np.hstack([gauss(order) for order in orders])
        self.nodes, slope = self._position(local, self.panel)
        self.weights = weights * slope

        degrees = np.arange(orders.max())
        series = legendre.legvander(local, degrees[-1]) * np.outer(weights, degrees + 0.5)
        series *= degrees < orders[self.panel, None]
        self.cardinal = scipy.linalg.block_diag(*np.split(series, self.starts[1:])).T
        """Return each node's Lagrange polynomial as a Legendre series, of shape (panels · most nodes, nodes)."""

    def _position(self, local: Array, panel: Array) -> tuple[Array, Array]:
        u, width = self._middle[panel] + self._half[panel] * local, self._widths[panel]
        return self._centres[panel] + width * np.sinh(u), width * np.cosh(u) * self._half[panel]

    def _local(self, x: Array, panel: Array) -> Array:
        u = np.arcsinh((x - self._centres[panel]) / self._widths[panel])
        return (u - self._middle[panel]) / self._half[panel]

    def polynomials(self, x: Array, panel: Array) -> Array:
        """Return the Legendre polynomials of ``panel`` at ``x``, along a new last axis."""
        return legendre.legvander(np.clip(self._local(x, panel), -1, 1), self.orders.max() - 1)

    def rule(self, order: int, breaks: Array) -> tuple[Array, Array]:
        """Return points x, and weights (nodes, points) for ∫ f L du with each node's Lagrange polynomial L.

        f may be singular at the ``breaks``. The scale of u differs between panels.
        """
        ends = np.unique(np.append(self.edges, np.clip(breaks, *self.edges[[0, -1]])))
        panel = np.searchsorted(self.edges, ends[:-1], side="right")[:, None] - 1
        left, right = self._local(ends[:-1, None], panel), self._local(ends[1:, None], panel)
        nodes, weights = gauss(order)
        x = self._position((right + left) / 2 + (right - left) / 2 * nodes, panel)[0]
        series = self.cardinal.reshape(len(self.orders), -1, len(self.nodes))[panel[:, 0]]
        values = self.polynomials(x, panel) @ series * ((right - left) / 2 * weights)[..., None]
        return x.ravel(), values.reshape(x.size, -1).T

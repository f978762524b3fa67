"""A band's density of states is linear between the rows of its table, and is integrated as such."""

import math
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import scipy
from numpy.polynomial import legendre

from ...arrays import Array

_BLOCK = 2**15
"""So many pairs of an energy and a frequency are worked on at once, and stay in the cache."""

_ORDER = 20
"""A polynomial of this order gives 1 / (z − ε) to 1e-13 on a < ε < 2a, for any z with Re z < a / 4."""

_MOST_ROWS = 20_000
_COARSE_STEP = 2e-3
"""A longer table is thinned to steps of this share of the distance from the Fermi energy."""


@dataclass(frozen=True, eq=False)
class Band:
    energies: Array
    """The energies count from the Fermi energy."""
    shape: Array
    """This is n(ε) = N(ε) / N(0)."""
    at_fermi_energy: float
    """This is N(0), as the table counts it."""
    _far_rules: dict[int, tuple[Array, Array]] = field(default_factory=dict)

    @classmethod
    def from_table(cls, energies: Array, density: Array) -> "Band":
        """Make a band from a table, without the rows within a constant stretch and the empty stretches at its ends."""
        steps = np.diff(density) != 0
        kept = np.append(density[0] > 0, steps) | np.append(steps, density[-1] > 0)
        at_fermi_energy = float(np.interp(0, energies, density))
        energies, shape = energies[kept], density[kept] / at_fermi_energy
        if len(energies) > _MOST_ROWS:
            energies, shape = _thin_table(energies, shape)
        return cls(energies, shape, at_fermi_energy)

    @property
    def reach(self) -> float:
        """Return the distance of the farthest state from the Fermi energy."""
        return float(np.abs(self.energies).max())

    @property
    def states(self) -> float:
        """Return ∫ n dε."""
        return float(scipy.integrate.trapezoid(self.shape, self.energies))

    def knots(self, edges: Array) -> Array:
        """Return ``edges``, and the table's energies between them."""
        return np.union1d(edges, self.energies[(self.energies > edges[0]) & (self.energies < edges[-1])])

    def quadrature(self, edges: Array, order: int) -> tuple[Array, Array]:
        """Return points and weights for ∫ n dε f(ε): a Gauss rule between every two `knots`."""
        knots, (nodes, weights) = self.knots(edges), legendre.leggauss(order)
        halves = np.diff(knots)[:, None] / 2
        points = (knots[:-1, None] + halves * (1 + nodes)).ravel()
        return points, (halves * weights).ravel() * np.interp(points, self.energies, self.shape)

    def green(self, z: Array) -> Array:
        """Return G(z) = ∫ n dε / (z − ε) for Im z > 0. Only the rows near the Fermi energy are taken one by one."""
        near = max(4 * np.abs(z.real).max() / self.reach, 2**-8)
        octaves = max(math.floor(-math.log2(near)), 0)
        if octaves not in self._far_rules:
            self._far_rules[octaves] = self._far_rule(self.reach / 2.0 ** np.arange(octaves + 1))
        points, weights = self._far_rules[octaves]
        ends = np.clip(self.energies[[0, -1]], -self.reach / 2**octaves, self.reach / 2**octaves)
        blocks = np.array_split(z[:, None], 1 + z.size * points.size // _BLOCK)
        return self.cell_green(z, ends)[0] + np.concatenate([1 / (block - points) @ weights for block in blocks])

    def _far_rule(self, radii: Array) -> tuple[Array, Array]:
        """Return a rule that is exact for n times a polynomial, between each two of the falling ``radii``."""
        nodes, weights = legendre.leggauss(_ORDER)
        from_moments = weights[:, None] * legendre.legvander(nodes, _ORDER - 1) * (np.arange(_ORDER) + 0.5)
        rules = [np.zeros((2, 0))]
        for side in (-radii, radii[::-1]):
            for left, right in pairwise(np.unique(np.clip(side, *self.energies[[0, -1]]))):
                middle, half = (right + left) / 2, (right - left) / 2
                points, states = self.quadrature(np.array([left, right]), _ORDER // 2 + 1)
                moments = states @ legendre.legvander((points - middle) / half, _ORDER - 1)
                rules.append(np.array([middle + half * nodes, from_moments @ moments]))
        return tuple(np.hstack(rules))

    def cell_green(self, z: Array, edges: Array, heights: Array | None = None) -> Array:
        """Return the parts of G(z) from the cells between ``edges``, in the shape (cells, len(z)).

        ``heights`` of that shape give each cell its own Im z.
        The segment (a, a + h) with the slope s gives [n(a) + s (z − a)] ln[(z − a) / (z − a − h)] − s h.
        """
        knots = self.knots(edges)
        shape, firsts = np.interp(knots, self.energies, self.shape), np.searchsorted(knots, edges[:-1])
        widths, rises = np.diff(knots), np.diff(shape)
        slopes, parts = rises / widths, []
        owners = np.searchsorted(edges, knots[:-1], "right") - 1
        for block in np.array_split(np.arange(z.size), min(1 + z.size * knots.size // _BLOCK, z.size)):
            offset = z.real[block, None] - knots
            height = z.imag[block, None] if heights is None else heights.T[block][:, owners]
            left, right, squares = offset[:, :-1], offset[:, 1:], offset**2
            nearest = np.minimum(squares[:, :-1], squares[:, 1:]) + height**2
            # Both parts of the logarithm keep their digits, however far z is from the segment or near to its ends.
            growth = widths * (left + right)
            modulus = np.copysign(np.log1p(np.abs(growth) / nearest), growth) / 2
            angle = np.arctan2(widths * height, left * right + height**2)
            level, tilt = shape[:-1] + slopes * left, slopes * height
            real = np.add.reduceat(level * modulus + tilt * angle - rises, firsts, axis=1)
            parts.append(real + 1j * np.add.reduceat(tilt * modulus - level * angle, firsts, axis=1))
        return np.concatenate(parts).T

    def logarithm(self, low: float, high: float) -> float:
        """Return R(low) − R(high) = −∫ Im G(iω) d ln ω / π, which is ln(high / low) for a flat density of states."""
        ends = np.log([low, high])
        order = 10 + int(4 * abs(ends[1] - ends[0]))
        return scipy.integrate.fixed_quad(lambda u: -self.green(1j * np.exp(u)).imag, *ends, n=order)[0] / np.pi


def _thin_table(energies: Array, shape: Array) -> tuple[Array, Array]:
    """Return the piecewise linear function on fewer of the ``energies`` that is nearest to n in the mean square.

    It has the same ∫ n f dε for every f that is linear between them. For f = 1 / (z − ε) the error is therefore
    `_COARSE_STEP`² / 12 times the roughness of n within a step.
    """
    labels = np.floor(np.arcsinh(energies / (1e-6 * np.abs(energies).max())) / _COARSE_STEP)
    changes = np.diff(labels)
    # The first row of each step is kept, and so is a row before a gap.
    kept = np.append(True, changes > 0) | np.append(changes > 1, True)
    knots, cell = energies[kept], np.cumsum(kept)[:-1] - 1
    widths, steps = np.diff(knots), np.diff(energies)
    left, right = ((ends - knots[cell]) / widths[cell] for ends in (energies[:-1], energies[1:]))
    states = np.bincount(cell, steps * (shape[:-1] + shape[1:]) / 2)
    rising = np.bincount(cell, steps * (shape[:-1] * (2 * left + right) + shape[1:] * (left + 2 * right)) / 6)
    overlaps = [np.append(0, widths) / 6, np.convolve(widths, [1, 1]) / 3]
    return knots, scipy.linalg.solveh_banded(overlaps, np.append(states - rising, 0) + np.append(0, rising))

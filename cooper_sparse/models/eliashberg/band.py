"""A band's density of states, linear between the rows of its table, and exact integrals over it."""

from dataclasses import dataclass

import numpy as np
import scipy

from ...arrays import Array

_BLOCK = 2**15
"""Pairs of a segment and a frequency that are worked on at once: they stay in the cache."""


@dataclass(frozen=True, eq=False)
class Band:
    energies: Array
    """From the Fermi energy."""
    shape: Array
    """n(ε) = N(ε) / N(0)."""
    at_fermi_energy: float
    """N(0), as the table counts it."""

    @classmethod
    def from_table(cls, energies: Array, density: Array) -> "Band":
        """Rows within a constant stretch say nothing, and empty stretches at the ends are no part of the band."""
        steps = np.diff(density) != 0
        kept = np.append(density[0] > 0, steps) | np.append(steps, density[-1] > 0)
        at_fermi_energy = float(np.interp(0, energies, density))
        return cls(energies[kept], density[kept] / at_fermi_energy, at_fermi_energy)

    @property
    def reach(self) -> float:
        """The distance of the farthest state from the Fermi energy."""
        return float(np.abs(self.energies).max())

    @property
    def states(self) -> float:
        """∫ n dε."""
        return float(scipy.integrate.trapezoid(self.shape, self.energies))

    def green(self, z: Array, edges: Array | None = None) -> Array:
        """G(z) = ∫ n dε / (z − ε) for Im z > 0, of shape (cells, len(z)), over the cells between ``edges``.

        The segment (a, a + h) with the slope s gives [n(a) + s (z − a)] ln[(z − a) / (z − a − h)] − s h.
        """
        edges = self.energies[[0, -1]] if edges is None else edges
        knots = np.union1d(self.energies, edges)
        shape, firsts = np.interp(knots, self.energies, self.shape), np.searchsorted(knots, edges[:-1])
        widths, rises = np.diff(knots), np.diff(shape)
        slopes, parts = rises / widths, []
        for block in np.array_split(z[:, None], 1 + z.size * knots.size // _BLOCK):
            offset, height = block.real - knots, block.imag
            left, right, squares = offset[:, :-1], offset[:, 1:], offset**2 + height**2
            # Both parts of the logarithm keep their digits, however far z is from the segment or near to its ends.
            growth = widths * (left + right)
            modulus = np.copysign(np.log1p(np.abs(growth) / np.minimum(squares[:, :-1], squares[:, 1:])), growth) / 2
            angle = np.arctan2(widths * height, left * right + height**2)
            level, tilt = shape[:-1] + slopes * left, slopes * height
            real = np.add.reduceat(level * modulus + tilt * angle - rises, firsts, axis=1)
            parts.append(real + 1j * np.add.reduceat(tilt * modulus - level * angle, firsts, axis=1))
        return np.concatenate(parts).T

    def logarithm(self, low: float, high: float) -> float:
        """R(low) − R(high) = −∫ Im G(iω) d ln ω / π, which is ln(high / low) for a flat density of states."""
        ends = np.log([low, high])
        order = 10 + int(4 * abs(ends[1] - ends[0]))
        return scipy.integrate.fixed_quad(lambda u: -self.green(1j * np.exp(u))[0].imag, *ends, n=order)[0] / np.pi

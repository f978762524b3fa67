"""A Padé approximant continues the gap from Matsubara frequencies to its edge on the real axis."""

from collections.abc import Callable

import numpy as np
import scipy

from ...arrays import Array

_FINEST_SPACING = 0.3
"""The fitted points are at least this far apart, in units of the gap, as all frequencies are at about Tc/10."""


def thiele(points: Array, values: Array) -> Callable[[Array], Array]:
    """Fit the continued fraction a₀ / (1 + a₁ (z − z₀) / (1 + a₂ (z − z₁) / …)) to the ``values`` at the ``points``.

    Its coefficients lose a digit or so with each point, so they are found in long doubles.
    """
    points, table = points.astype(np.clongdouble), values.astype(np.clongdouble)
    coefficients = [table[0]]
    for index in range(1, len(points)):
        if not table[index:].all():
            break  # The fraction so far is exact, at one more point at least.
        table[index:] = (table[index - 1] - table[index:]) / ((points[index:] - points[index - 1]) * table[index:])
        coefficients.append(table[index])

    def fraction(z: Array) -> Array:
        tail = np.ones(np.shape(z), np.clongdouble)
        for index in range(len(coefficients) - 1, 0, -1):
            tail = 1 + coefficients[index] * (z - points[index - 1]) / tail
        return (coefficients[0] / tail).astype(complex)

    return fraction


def gap_edge(omega: Array, delta: Array, count: int) -> float | None:
    """Find the largest root of ω = |Re Δ(ω)| between 0.5 and 1.5 |Δ(iπT)|, by a fit to ``count`` frequencies."""
    scale = abs(delta[0])
    chosen = _spread_out(omega / scale)[:count]
    if np.ptp(delta[chosen]) < 1e-8 * scale:
        return float(scale)  # At weak coupling the gap is a constant, and a fit would be to its rounding.
    gap = thiele(1j * omega[chosen] / scale, delta[chosen] / scale)

    def excess(frequency: Array) -> Array:
        return np.abs(gap(frequency).real) - frequency

    trials = np.linspace(1.5, 0.5, 200)
    above = excess(trials) > 0
    for index in np.flatnonzero(above[1:] != above[:-1]):
        root = scipy.optimize.brentq(excess, trials[index + 1], trials[index], xtol=1e-14)
        # A spurious pole of the fit changes the sign too.
        if abs(excess(root)) < 1e-9:
            return float(scale * root)
    return None


def median_gap_edge(omega: Array, delta: Array) -> float | None:
    """Take the median over fits to 18, 20, …, 32 frequencies, since rounding can put a pole near the edge in any."""
    edges = [gap_edge(omega, delta, count) for count in range(18, 33, 2)]
    found = [edge for edge in edges if edge is not None]
    return float(np.median(found)) if 2 * len(found) >= len(edges) else None


def _spread_out(omega: Array) -> list[int]:
    """Far below Tc the first frequencies lie too close together to tell anything about ω = Δ."""
    chosen = [0]
    while len(chosen) < 64 and (index := np.searchsorted(omega, omega[chosen[-1]] + _FINEST_SPACING)) < len(omega):
        chosen.append(int(index))
    return chosen

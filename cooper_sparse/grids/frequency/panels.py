"""A Gauss rule sums over a whole range of Matsubara frequencies from a few of them.

Everything here is in units of 2πT. The panel (a, b) has whole numbers as edges and holds x = a + ½, …, b − ½.
"""

from functools import lru_cache

import numpy as np
import scipy

from ...arrays import Array

_NEAR = 1.9
"""This is the long half-axis, in half-panels, of an ellipse around a panel. For a pole outside it the rule is accurate
as it is, and a correction would amplify rounding."""


def summation_rules(left: Array, right: Array, order: int) -> tuple[Array, Array]:
    """Return nodes and weights of shape (panels, order), with Σ_x P(x) = Σ_j w_j P(x_j) for degrees below ``order``.

    The nodes are the zeros of the panel's discrete Legendre (Gram) polynomial, moved to the nearest frequency: between
    frequencies, a vertex narrower than 2πT would have no meaning.
    """
    # A search for Tc ends in temperatures so close together that their panels have the same lengths.
    offsets, weights = _rules_from_zero(tuple((right - left).tolist()), order)
    return np.floor(left[:, None] + offsets) + 0.5, weights


@lru_cache(maxsize=4)
def _rules_from_zero(lengths: tuple[float, ...], order: int) -> tuple[Array, Array]:
    half, degree = np.array(lengths)[:, None] / 2, np.arange(1, order)
    recurrence = degree * np.sqrt((1 - (degree / (2 * half)) ** 2) / (4 * degree**2 - 1))
    jacobi = np.zeros((len(half), order, order))
    jacobi[:, degree, degree - 1] = recurrence
    nodes = np.floor(half + half * np.linalg.eigvalsh(jacobi)) + 0.5

    scaled, factors = (nodes - half) / half, recurrence.T[:, :, None]
    polynomials = np.ones((order, *scaled.shape))
    polynomials[1] = scaled / factors[0]
    for k in range(1, order - 1):
        polynomials[k + 1] = (scaled * polynomials[k] - factors[k - 1] * polynomials[k - 1]) / factors[k]
    sums = np.zeros((len(half), order, 1))
    sums[:, 0] = 2 * half
    weights = np.linalg.solve(polynomials.swapaxes(0, 1), sums)[..., 0]
    weights.flags.writeable = False
    return nodes, weights


def cauchy_sum(target: Array, width: Array, left: Array, right: Array) -> Array:
    """Return Σ_x 1 / (target + i width − x) over the panel, for a ``target`` that is itself a frequency."""

    def digamma(whole: Array) -> Array:
        # The reflection is written out, since a float beyond 2⁵³ no longer shows that it is a whole number.
        value = scipy.special.psi(np.maximum(whole, 1 - whole) + 1j * width)
        return np.where(whole > 0.5, value, value.conj() + 1j * np.pi / np.tanh(np.pi * width))

    from_left, from_right = digamma(np.stack([target - left, target - right]) + 0.5)
    return from_left - from_right


def peak_corrections(
    targets: Array, widths: Array, strengths: Array, left: Array, right: Array, nodes: Array, weights: Array
) -> tuple[Array, Array, Array]:
    """Return what the rules miss of Σ_x V(target − x) P(x), as factors of w_j P(x_j), for each target and near panel.

    V(d) = Σ s y² / (d² + y²) = −Σ s y Im 1 / (d + iy) may be far narrower than a panel. With z = target + iy, the
    quotient [P(z) − P(x)] / (z − x) is a polynomial, which the rule sums exactly. So the rule's error in
    Σ P(x) / (z − x) is P(z) times its error in Σ 1 / (z − x).
    """
    half = (right - left) / 2
    differences = (nodes[:, :, None] - nodes[:, None, :]) / half[:, None, None]
    barycentric = 1 / np.prod(differences + np.eye(nodes.shape[1]), axis=-1) / weights
    rows, panels = np.nonzero(np.abs(targets[:, None] - (left + right) / 2) < _NEAR * half)
    corrections = np.zeros((len(rows), nodes.shape[1]))
    for width, strength in zip(widths, strengths, strict=True):
        to_foci = sum(np.hypot(targets[rows] - edge[panels], width) for edge in (left, right))
        near = np.flatnonzero(to_foci < 2 * _NEAR * half[panels])
        target, panel = targets[rows[near]], panels[near]
        distance = (target[:, None] - nodes[panel] + 1j * width) / half[panel, None]
        inverse = 1 / distance
        error = cauchy_sum(target, width, left[panel], right[panel])
        error -= np.einsum("ij,ij->i", weights[panel], inverse) / half[panel]
        inverse *= (error * distance.prod(axis=-1))[:, None]
        corrections[near] -= strength * width * inverse.imag
    return rows, panels, corrections * barycentric[panels]

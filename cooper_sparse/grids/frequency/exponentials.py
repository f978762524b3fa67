"""Exponentials span a discrete Lehmann representation, and choose its nodes. Here T = 1.

A function of frequency is split into its even and its odd part. Their cosine and sine sums are real, and 0 ≤ τ ≤ ½
is enough for them.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy

from ...arrays import Array


@dataclass(frozen=True, eq=False)
class Exponentials:
    """This family is the even (``sign`` = 1) or the odd (−1) part of e^(−zτ) ↔ (1 ± e^(−x)) / (z − iω).

    The poles are z = x + is, with s a multiple of 2π. The functions that are nonzero at just one of the ``explicit``
    lowest frequencies belong to the family too. Each function is a column.
    """

    poles: Array
    fermionic: bool
    sign: int
    explicit: int = 0

    def at_frequencies(self, omega: Array) -> Array:
        poles, omega = self.poles, omega[:, None]
        factor = 1 + np.exp(-poles.real) if self.fermionic else -np.expm1(-poles.real)
        values = 2 * factor * (poles if self.sign > 0 else omega) / ((poles - 1j * omega) * (poles + 1j * omega))
        return self._columns(values, 0.5 * (np.abs(omega - self._low) < 1))

    def at_times(self, times: Array) -> Array:
        poles, times = self.poles, times[:, None]
        reflected = (-self.sign if self.fermionic else self.sign) * np.exp(poles * times - poles.real)
        return self._columns(
            np.exp(-poles * times) + reflected, (np.cos if self.sign > 0 else np.sin)(self._low * times)
        )

    @property
    def _low(self) -> Array:
        return 2 * np.pi * (np.arange(self.explicit) + 0.5)

    def _columns(self, values: Array, singles: Array) -> Array:
        return np.hstack([values.real, values.imag[:, self.poles.imag != 0], singles])


def graded_points(reach: float, density: float = 14) -> Array:
    """Place points from 0 to ``reach``: evenly below 1, geometrically above, and crowded at the end as Chebyshev's."""
    span = math.asinh(reach)
    return np.sinh(span * np.sin(np.linspace(0, np.pi / 2, math.ceil(density * (span + 2)))))


def time_candidates(reach: float, explicit: int) -> Array:
    """Return the times among which the nodes are chosen: graded for the poles, and even for the explicit waves."""
    return np.union1d(graded_points(10 * reach) / (20 * reach), np.linspace(0, 0.5, 3 * explicit + 30))


def row_weights(omega: Array) -> Array:
    """A node at ω stands for about |ω| frequencies. Without this weight the choice fails at large Λ."""
    return np.maximum(np.abs(omega), 1.0)[:, None]


def pivots(families: Iterable[Array], tolerance: float) -> Array:
    """Choose few rows from which all others follow within ``tolerance``, in each of the matrices, by pivoted QR."""
    chosen = np.zeros(0, int)
    for family in families:
        if chosen.size:
            _, singular, directions = np.linalg.svd(family[chosen], full_matrices=False)
            known = directions[singular > tolerance / 10]
            family = family - family @ known.T @ known
        triangle, order = scipy.linalg.qr(family.T, mode="r", pivoting=True)
        chosen = np.union1d(chosen, order[: np.count_nonzero(np.abs(triangle.diagonal()) > tolerance)])
    return chosen


def fit_map(source: Array, target: Array, tolerance: float, weights: Array | float = 1.0) -> Array:
    """Fit the matrix M with M ``source`` = ``target``. It is accurate on the family, however ill-conditioned."""
    left, singular, right = np.linalg.svd(weights * source, full_matrices=False)
    kept = singular > tolerance / 100
    return (target @ right[kept].T / singular[kept]) @ (weights * left[:, kept]).T


def join_parities(parts: list[Array], odd_phase: complex) -> Array:
    """Join the matrices of the even and the odd part into one between points of both signs. One part stays as it is."""
    if len(parts) == 1:
        return parts[0]
    same, opposite = (parts[0] + odd_phase * parts[1]) / 2, (parts[0] - odd_phase * parts[1]) / 2
    return np.block([[same[::-1, ::-1], opposite[::-1]], [opposite[:, ::-1], same]])

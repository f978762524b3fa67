"""The bare pair weight is g(ξ) g(ξ′) = 1 / ((iω − ξ)(−iω − ξ′)). Here it is filtered, and split."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...split import Split, cell_weight
from .expansion import Poles
from .smoothing import resolvent, resolvent_between


def within_band(poles: Poles, shift: float, omega: Array, split: Split | None = None) -> Array:
    """Return p / (ξ² + ω²) at the poles, which lie at ξ = ε − ``shift``, as (poles, frequencies)."""
    xi, edges = poles.energies[:, None] - shift, poles.edges[:, None] - shift
    weight = 1 / (xi**2 + omega**2)
    if split is None:
        return weight
    share = np.broadcast_to(split.share(xi, omega), weight.shape).astype(float)
    if split.kind == "disc":
        # The disc's edge runs through the cell of one pole on each side.
        left, right, inside = edges[:-1], edges[1:], split.share(edges, omega)
        cut = inside[:-1] != inside[1:]
        np.divide(split.low_weight(left, right, omega), cell_weight(left, right, omega), out=share, where=cut)
    return weight * share


@dataclass(frozen=True, eq=False)
class TwoBands:
    """These pairs of ξ and ξ′ stay on the coarse mesh itself. Each array has one entry for each pair.

    Their weight is (g − g′) / (ξ − ξ′ − 2iω), and each of the three terms is filtered over its own width. It has no
    logarithm unless ξ − ξ′ vanishes all over the Fermi surface, and then that width vanishes too.
    """

    first: Array
    second: Array
    first_width: Array
    second_width: Array
    difference_width: Array

    def weight(self, omega: Array, split: Split | None = None) -> Array:
        """Return the weight as (pairs, frequencies). A split's p is taken at the larger of |ξ| and |ξ′|."""
        first, second = self.first[:, None], self.second[:, None]
        terms = (
            self._propagator(xi, width[:, None], omega, split)
            for xi, width in ((first, self.first_width), (second, self.second_width))
        )
        particle, partner = terms
        return (partner.conj() - particle) * resolvent(2j * omega - first + second, self.difference_width[:, None])

    def _propagator(self, xi: Array, width: Array, omega: Array, split: Split | None) -> Array:
        """Return p / (iω − ξ), filtered over a shift that is common to both bands."""
        whole = resolvent(1j * omega - xi, width)
        if split is None:
            return whole
        if split.kind == "frequency":
            return whole * split.share(xi, omega)
        if split.kind == "smooth":
            farther = np.where(np.abs(self.first) >= np.abs(self.second), self.first, self.second)[:, None]
            return _smooth_part(whole, xi, farther, width, omega, split.omega_c)
        low, high = np.minimum(self.first, self.second), np.maximum(self.first, self.second)
        part = np.zeros(whole.shape, complex)
        for column in np.flatnonzero(omega < split.omega_c):
            edge = np.sqrt(split.omega_c**2 - omega[column] ** 2)
            part[:, column] = resolvent_between(1j * omega[column] - xi[:, 0], width[:, 0], -edge - low, edge - high)
        return part


def _smooth_part(whole: Array, xi: Array, farther: Array, width: Array, omega: Array, omega_c: float) -> Array:
    """Return the low part by partial fractions: p has its poles where the farther band is at ±i √(ω² + Ω_c²)."""
    radius = np.hypot(omega, omega_c)
    pole = resolvent(1j * radius - farther, width)
    above = (whole - pole) / (xi - farther + 1j * omega_c**2 / (radius + omega))
    below = (whole - pole.conj()) / (xi - farther - 1j * (radius + omega))
    return omega_c**2 / (2j * radius) * (below - above)

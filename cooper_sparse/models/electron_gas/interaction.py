"""The screened Coulomb interaction and the phonon are functions of momentum transfer q and frequency ν ≥ 0."""

import math

import numpy as np
import scipy

from ...arrays import Array

_A = (4 / (9 * math.pi)) ** (1 / 3)
_SERIES_TERMS = 14
"""This many terms are enough for double precision at |z| = 4."""


def coulomb(dimension: int, rs: float, q: Array) -> Array:
    """Return v = 4π e² / q² with e² = 2 a rs in 3D, and 2π e² / q with e² = √2 rs in 2D."""
    return 8 * math.pi * _A * rs / q**2 if dimension == 3 else 2 * math.pi * math.sqrt(2) * rs / q


def polarization(dimension: int, q: Array, nu: Array | float) -> Array:
    """Return N_F L(q, ν), with the Lindhard function L at T = 0 and the density of states of both spins."""
    z = q / 2 + 0.5j * nu / q
    if dimension == 2:
        # Adding ±1 to z would round away its real part at small q.
        return (1 / (z + z * np.sqrt(1 - 1 / z**2))).real / (math.pi * q)
    far = np.abs(z) > 4
    inverse, odd = 1 / np.where(far, z, 4), 2 * np.arange(_SERIES_TERMS) + 1
    series = inverse * np.polynomial.polynomial.polyval(inverse**2, 2 / (odd * (odd + 2)))
    closed = z + (scipy.special.xlogy(1 - z**2, z + 1) - scipy.special.xlogy(1 - z**2, z - 1)) / 2
    return np.where(far, series, closed).real / (2 * math.pi**2 * q)


def local_fields(rs: float, q: Array) -> tuple[Array, Array]:
    """Return Takada's static G₊ and G₋ = A₁q² / (1 + B₁q²) ± A₂q² / (1 + B₂q²)."""
    square = 4 * 0.521 * rs / math.pi
    t = math.sqrt(square)
    b1, b2, b3 = 12.05 * t, 4.254 * t**2, 1.363 * t**3
    correlation = (1 + b1) ** 2 + 4 / 3 * b2 * (1 + 7 * b1 / 8) + 3 / 2 * b3 * (1 + 8 * b1 / 9)
    charge = square / 4 * (1 + 0.07671 * square * correlation / (1 + b1 + b2 + b3) ** 2)
    rational = (1.122 + 1.222 * square) / (1 + 0.533 * square + 0.184 * square**2)
    spin = square / 4 * (1 + square / 8 * (math.log(square / (square + 0.990)) - rational))
    contact = (t / scipy.special.i1(2 * t)) ** 2
    # ``charge`` and ``spin`` are 1 − C₁ and 1 − C₂.
    a1, a2 = (math.pi * (charge + sign * spin) / (8 * _A * rs) * q**2 for sign in (1, -1))
    first, second = a1 / (1 + 6 * a1 / (1 + contact)), a2 / (1 + 2 * a2 / (1 - contact))
    return first + second, first - second


def screened_coulomb(dimension: int, rs: float, q: Array, nu: Array | float, spin_factor: int | None = None) -> Array:
    """Return the RPA's v / (1 + X), with X = v N_F L; or, given the ``spin_factor`` s, Kukkonen and Overhauser's

    W = v [1 − (1 − G₊)² X / (1 + (1 − G₊) X) − s G₋² X / (1 − G₋ X)]
    """
    bare = coulomb(dimension, rs, q)
    x = bare * polarization(dimension, q, nu)
    if spin_factor is None:
        return bare / (1 + x)
    plus, minus = local_fields(rs, q)
    return bare * ((1 + plus * (1 - plus) * x) / (1 + (1 - plus) * x) - spin_factor * minus**2 * x / (1 - minus * x))


def stoner_factor(rs: float) -> float:
    """Return the largest G₋ X. At 1 the spin susceptibility of the local-field model diverges."""
    q = np.linspace(1e-4, 4, 801)
    return float(np.max(local_fields(rs, q)[1] * coulomb(3, rs, q) * polarization(3, q, 0.0)))


def phonon(g: float, omega_d: float, q: Array, nu: Array) -> Array:
    """Return −4π² g / (1 + q²) · ω_q² / (ν² + ω_q²), with ω_q² = ω_D² q² / (1 + q²)."""
    return -4 * math.pi**2 * g / (1 + q**2) / (1 + (1 + q**-2) * (nu / omega_d) ** 2)

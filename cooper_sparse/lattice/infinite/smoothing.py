"""A filter in energy lets a mesh integrate across the Fermi surface.

A state of energy ξ and velocity v is at r = v t after the time t, which is conjugate to ξ. A sum over N momenta a side
is therefore that of the infinite lattice until t = N / v, when the state has gone round the torus. The filter leaves
the times well before that as they are, and removes the later ones. It is a smearing of high order (Methfessel and
Paxton), with a width σ ∝ v / N of its own for each state.
"""

import math
from functools import cache

import numpy as np
import scipy
from numpy.polynomial import Polynomial

from ...arrays import Array

REACH = 5.0
"""Beyond this many widths the filter is below 1e-7."""
WIDEST = 0.15
"""The tails of a filter wider than this share of the bandwidth would pass the reach of the frequency grids."""
WIDTH_IN_STEPS = 1.42
"""A width of this many steps of ξ leaves 3e-6 at t = N / v, and takes 2e-3 from t = N / 6v."""
_POLYNOMIAL = Polynomial([35 / 16, 0, -35 / 8, 0, 7 / 4, 0, -1 / 6])
"""This is Laguerre's L₃^(1/2)(x²). With it, all moments of the filter from the first to the seventh vanish."""
_INTEGRATED = Polynomial([0, 19 / 16, 0, -2 / 3, 0, 1 / 12])
_QUOTIENT = Polynomial([0, 29 / 8, 0, -5 / 3, 0, 1 / 6])
"""This is the mean of (L(x) − L(z)) / (z − x) over the Gaussian in x."""
_FAR = 7.0
"""Beyond this many widths the series in the moments gives the resolvent to 1e-11."""
_UNCHANGED = 40.0
"""Beyond this many widths the filter changes the resolvent by less than 1e-12."""
_SHARP = 1.0
"""A pole within this many widths of the real axis is too sharp for the Gauss–Legendre rule."""
_MOMENTS = np.array([sum(c * math.gamma(n + j + 0.5) for j, c in enumerate(_POLYNOMIAL.coef[::2])) for n in range(14)])
_MOMENTS = _MOMENTS[::-1] / math.sqrt(math.pi)
"""These are the filter's even moments, from the 26th down."""
_LEGENDRE = np.polynomial.legendre.leggauss(32)


def profile(x: Array) -> Array:
    """Return the filter of unit width."""
    return _POLYNOMIAL(x) * np.exp(-(x**2)) / math.sqrt(math.pi)


def sharpened_profile(x: Array, step: float) -> Array:
    """Return the function whose values at intervals of ``step``, as a cubic B-spline's coefficients, give `profile`."""
    square = x * x
    values = _horner(_sharpened_coefficients(step), square)
    values *= np.exp(np.negative(square, out=square), out=square)
    return values


@cache
def _sharpened_coefficients(step: float) -> Array:
    """Return the coefficients of the powers of x², from the highest down."""

    def curvature(factor: Polynomial) -> Polynomial:
        for _ in range(2):
            factor = factor.deriv() - Polynomial([0, 2]) * factor
        return step**2 * factor

    factor = _POLYNOMIAL - curvature(_POLYNOMIAL) / 6 + 11 / 720 * curvature(curvature(_POLYNOMIAL))
    return factor.coef[::-2] / math.sqrt(math.pi)


def weight_below(x: Array) -> Array:
    """Return the integral of `profile` up to x."""
    return scipy.special.erfc(-x) / 2 + _INTEGRATED(x) * np.exp(-(x**2)) / math.sqrt(math.pi)


def resolvent(z: Array, width: Array) -> Array:
    """Return ∫ dx profile(x) / (z − width x), for Im z > 0."""
    z, width = np.broadcast_arrays(z, width)
    result, distance = 1 / z, np.abs(z)
    far = (distance >= _FAR * width) & (distance < _UNCHANGED * width)
    ratio = (width[far] * result[far]) ** 2
    result[far] *= _horner(_MOMENTS, ratio)
    near = distance < _FAR * width
    scaled = z[near] / width[near]
    gaussian = -1j * math.sqrt(math.pi) * scipy.special.wofz(scaled)
    square = scaled * scaled
    values = _horner(_POLYNOMIAL.coef[::-2], square) * gaussian + scaled * _horner(_QUOTIENT.coef[::-2], square)
    result[near] = values / width[near]
    return result


def _horner(coefficients: Array, x: Array) -> Array:
    """Return the polynomial with these ``coefficients``, from the highest down. In place it is twice as fast."""
    values = np.full(x.shape, coefficients[0], x.dtype)
    for coefficient in coefficients[1:]:
        values *= x
        values += coefficient
    return values


def resolvent_between(z: Array, width: Array, start: Array, stop: Array) -> Array:
    """Return ∫ dx profile(x / σ) / σ / (z − x) from ``start`` to ``stop``, for Im z > 0 and σ = ``width``.

    The pole is taken out in closed form. A width of zero leaves 1 / z where the interval holds x = 0.
    """
    z, width, start, stop = np.broadcast_arrays(z, width, start, stop)
    whole = (start <= -REACH * width) & (stop >= REACH * width)
    start, stop = np.maximum(start, -REACH * width), np.minimum(stop, REACH * width)
    inside, result = (start < stop) & ~whole, np.zeros(z.shape, complex)
    result[whole] = resolvent(z[whole], width[whole])
    width = width[inside]
    z, start, stop = z[inside] / width, start[inside] / width, stop[inside] / width
    nodes, weights = _LEGENDRE
    half = (stop - start) / 2
    x, peak = (start + half)[:, None] + half[:, None] * nodes, np.zeros(z.shape, complex)
    is_sharp = (z.imag < _SHARP) & (np.abs(z.real) < _FAR)
    peak[is_sharp] = profile(z[is_sharp])
    rest = (profile(x) - peak[:, None]) / (z[:, None] - x) @ weights * half
    result[inside] = (rest + peak * np.log((z - start) / (z - stop))) / width
    return result

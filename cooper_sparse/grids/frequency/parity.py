"""A sum of Lorentzians is convolved with functions that are even in frequency, as Δ is, or odd, as ωZ is."""

import numpy as np
import scipy

from ...arrays import Array, Product
from .compact import CompactGrid
from .matsubara import MatsubaraGrid, lorentzian_sum

_LARGEST_UNIFORM_MATRIX = 256
_FARTHEST_PANEL = 40
"""A compact grid corrects its rules only on panels that end below this multiple of the target's frequency."""


def is_small(grid: MatsubaraGrid) -> bool:
    """Tell whether a convolution on ``grid`` is best done as a matrix over frequency."""
    return isinstance(grid, CompactGrid) or grid.size <= _LARGEST_UNIFORM_MATRIX


def even_convolution(grid: MatsubaraGrid, poles: Array, strengths: Array) -> Product:
    """Return the grid's own `convolution`, but on a short uniform grid as a matrix, which is faster for many rows."""
    if isinstance(grid, CompactGrid) or not is_small(grid):
        return grid.convolution(poles, strengths)
    matrix = _plain_even_matrix(grid, poles, strengths)
    return lambda amplitude: amplitude @ matrix


def _odd_matrix(grid: MatsubaraGrid, poles: Array, strengths: Array) -> Array:
    """Return [V(ω_n − ω_m) − V(ω_n + ω_m)] / 2, without the cancellation of its two terms far below the poles."""
    omega, matrix = grid.frequencies, np.zeros((grid.size, grid.size))
    for pole, strength in zip(poles, strengths, strict=True):
        x, y = omega[:, None] / pole, omega / pole
        matrix += 2 * strength * x * y / ((1 + (x - y) ** 2) * (1 + (x + y) ** 2))
    if isinstance(grid, CompactGrid):
        # They belong to the peak of V(ω_n − ω_m), which both parities share. Elsewhere this difference is rounding.
        corrections = grid.transform(poles, strengths) - _plain_even_matrix(grid, poles, strengths)
        matrix += np.where(omega < _FARTHEST_PANEL * omega[:, None], corrections, 0)
    return matrix


def _plain_even_matrix(grid: MatsubaraGrid, poles: Array, strengths: Array) -> Array:
    omega = grid.frequencies
    near, far = (lorentzian_sum(omega[:, None] + other, poles, strengths) for other in (-omega, omega))
    return (near + far) / 2


def odd_convolution(grid: MatsubaraGrid, poles: Array, strengths: Array) -> Product:
    """Return the map F ↦ Σ_m [V(ω_n − ω_m) − V(ω_n + ω_m)] F_m / 2 along the last axis."""
    if is_small(grid):
        transposed = _odd_matrix(grid, poles, strengths).T
        return lambda amplitude: amplitude @ transposed
    count = grid.size
    length = scipy.fft.next_fast_len(3 * count, real=True)
    transfers = 2 * np.pi * grid.temperature * np.arange(1 - count, 2 * count)
    harmonics = scipy.fft.rfft(lorentzian_sum(transfers, poles, strengths) / 2, length)

    def convolve(amplitude: Array) -> Array:
        both_signs = np.concatenate([-amplitude[..., ::-1], amplitude], axis=-1)
        whole = scipy.fft.irfft(scipy.fft.rfft(both_signs, length) * harmonics, length)
        return whole[..., 2 * count - 1 : 3 * count - 1]

    return convolve

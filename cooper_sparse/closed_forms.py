"""These formulas of Chubukov, Prokof'ev and Svistunov (arXiv:1905.03732) are there to be compared with the numerics.

Throughout, L = ln(Ω / αT) is the Cooper logarithm and ℓ = ln(E_c / Ω), with Ω = ``omega`` and E_c = ``cutoff``.
A function that gives Tc returns None where its formula has no instability.
"""

import math

import numpy as np
import scipy

from .arrays import Array
from .errors import InputError
from .grids.frequency.matsubara import count_below
from .models.gapped_boson import GappedBoson
from .models.rietschel_sham import RietschelSham

__all__ = [
    "gap_shape",
    "logarithmic_tc",
    "perturbative_tc",
    "rietschel_sham_eigenvalue",
    "rietschel_sham_g_eff",
    "rietschel_sham_tc",
    "rietschel_sham_threshold",
    "self_consistent_eigenvalue",
    "self_consistent_tc",
]

_ALPHA = math.pi / (2 * math.exp(np.euler_gamma))


def _tolmachev_logarithm(model: RietschelSham | GappedBoson) -> float:
    if model.cutoff <= model.omega:
        raise InputError("the closed forms need omega < cutoff")
    return math.log(model.cutoff / model.omega)


def _tc(model: RietschelSham | GappedBoson, coupling: float, offset: float = 0.0) -> float | None:
    """Return the temperature at which L = offset + 1 / coupling."""
    return model.omega / _ALPHA * math.exp(-offset - 1 / coupling) if coupling > 0 else None


def rietschel_sham_eigenvalue(model: RietschelSham, temperature: float) -> float:
    """Return λ = (g/2) [√((L(1 − f) + ℓ)² + 4fLℓ) − L(1 − f) − ℓ] of Eq. (9), with the exact sums for L and ℓ."""
    counts = [0, *(count_below(min(cut, model.cutoff), temperature) for cut in (model.omega, model.cutoff))]
    low, high = np.diff(scipy.special.psi(np.add(counts, 0.5)))
    trace = model.g * (low * (1 - model.f) + high)
    return (math.sqrt(trace**2 + 4 * model.g**2 * model.f * low * high) - trace) / 2


def rietschel_sham_g_eff(model: RietschelSham) -> float:
    """Return g_eff = g f − g / (1 + gℓ) of Eq. (38), the slope of λ̄ = g_eff L for Ω_c = Ω."""
    return model.g * (model.f - rietschel_sham_threshold(model))


def rietschel_sham_threshold(model: RietschelSham) -> float:
    """Return 1 / (1 + gℓ) of Eq. (10), the f above which there is a Tc."""
    return 1 / (1 + model.g * _tolmachev_logarithm(model))


def rietschel_sham_tc(model: RietschelSham) -> float | None:
    """Return Tc from L = 1 / g_eff, which is Eq. (11)."""
    return _tc(model, rietschel_sham_g_eff(model))


def logarithmic_tc(model: GappedBoson) -> float | None:
    """Return Tc for large ℓ and any Ω₁ from Eq. (31), the Rietschel-Sham result with f = 1 − Ω₁²/Ω²."""
    depth = 1 - (model.omega_1 / model.omega) ** 2
    return rietschel_sham_tc(RietschelSham(g=model.g, f=depth, omega=model.omega, cutoff=model.cutoff))


def _betas(model: GappedBoson) -> tuple[float, float]:
    """Return β₁ = ∫ x dx / (x² + Ω²) and β₂ = ∫ x³ dx / (x² + Ω²)², up to E_c."""
    square = math.exp(2 * _tolmachev_logarithm(model))
    first = math.log1p(square) / 2
    return first, first - square / (1 + square) / 2


def perturbative_tc(model: GappedBoson) -> float | None:
    """Return Tc for small g and Ω₁/Ω from Eqs. (20) and (32), L = (1 + gβ₁) / (g [gβ₂ − Ω₁²/Ω² − g²β₃]).

    With x and y in units of Ω, β₃ = ∫∫ dx dy x³ y (x² + 1 − 3y²) / ((x² + 1) (y² + 1)² [(x² + y² + 1)² − 4x²y²]).
    """

    def integrand(angle_y: float, angle_x: float) -> float:
        # x = sinh(angle) spreads the logarithmic range evenly.
        x, y = math.sinh(angle_x), math.sinh(angle_y)
        peaks = ((x - y) ** 2 + 1) * ((x + y) ** 2 + 1)
        return x**3 * y * (x**2 + 1 - 3 * y**2) / (math.cosh(angle_x) * math.cosh(angle_y) ** 3 * peaks)

    (first, second), end, g = _betas(model), math.asinh(model.cutoff / model.omega), model.g
    third = scipy.integrate.dblquad(integrand, 0, end, 0, end, epsabs=1e-7)[0]
    return _tc(model, g * (g * second - (model.omega_1 / model.omega) ** 2 - g**2 * third) / (1 + g * first))


def _self_consistent_constants(model: GappedBoson) -> tuple[float, float, float, float]:
    """Return β₁, β₂, c₁ = γ₁ + 4γ₂ + ℓ − β₁ and c₂ = 3γ₂ − 4γ₃, where γ_k = [1 − (Ω² / (E_c² + Ω²))^k] / 2k."""
    if model.omega_1:
        raise InputError("the self-consistent formulas hold for omega_1 = 0 only")
    first, second = _betas(model)
    gamma = {k: -math.expm1(-2 * k * first) / (2 * k) for k in (1, 2, 3)}
    return first, second, gamma[1] + 4 * gamma[2] + _tolmachev_logarithm(model) - first, 3 * gamma[2] - 4 * gamma[3]


def self_consistent_tc(model: GappedBoson) -> float | None:
    """Return Tc from Eq. (26), L = c₁ + (1 + gβ₁)(1 − c₂g) / (g²β₂), which assumes the `gap_shape`."""
    first, second, offset, correction = _self_consistent_constants(model)
    return _tc(model, model.g**2 * second / ((1 + model.g * first) * (1 - correction * model.g)), offset)


def self_consistent_eigenvalue(model: GappedBoson, temperature: float) -> float:
    """Return λ = (g/2) [√((β₁ + c₂)² + 4β₂(L − c₁)) − β₁ + c₂] for T ≪ Ω, from Eq. (26) with g/λ in place of g.

    For E_c ≫ Ω the root is that of 4L(ℓ − ½) + ℓ² − (35/6)ℓ + 433/144, where Eq. (30) prints 37/6.
    """
    first, second, offset, correction = _self_consistent_constants(model)
    square = (first + correction) ** 2 + 4 * second * (math.log(model.omega / (_ALPHA * temperature)) - offset)
    if square < 0:
        raise InputError(f"the self-consistent eigenvalue holds far below omega, not at temperature {temperature:g}")
    return model.g / 2 * (math.sqrt(square) - first + correction)


def gap_shape(model: GappedBoson, frequencies: Array) -> Array:
    """Return Δ(ω) / Δ(0) = 1 − δ ω² / (ω² + Ω²) of Eq. (22) at Tc, with δ = (1 + gβ₁) / (gβ₂)."""
    first, second, *_ = _self_consistent_constants(model)
    square = np.square(frequencies)
    return 1 - (1 + model.g * first) / (model.g * second) * square / (square + model.omega**2)

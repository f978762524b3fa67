"""All plots take their colours, symbols and numbers from here."""

import math
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""Readers who are colour-blind can tell these colours of Okabe and Ito apart."""
MARKERS = "osD^v<>"
GUIDE: dict[str, Any] = {"color": "0.55", "linewidth": 0.8, "zorder": 0}

_SYMBOLS = {
    "tc": r"$T_c$",
    "log10_tc": r"$\log_{10} T_c$",
    "lambda": r"$\lambda$",
    "eigenvalue": r"eigenvalue $\lambda$",
    "cooper_eigenvalue": r"$\lambda_\mathrm{Cooper}$",
    "lambda_bar": r"$\bar\lambda$",
    "inverse_r0": r"$1/R_0$",
    "g_eff": r"$g_\mathrm{eff}$",
    "temperature": r"$T$",
    "frequency": "frequency grid",
    "omega_n": r"$\omega_n$",
    "xi": r"$\xi$",
    "omega_c": r"$\Omega_c$",
    "omega": r"$\Omega$",
    "omega_1": r"$\Omega_1$",
    "coupling": r"coupling $\lambda$",
    "mu_star": r"$\mu^*$",
    "mu": r"$\mu$",
    "rs": r"$r_s$",
    "t_prime": r"$t'$",
    "k": "momenta per axis",
    "l": r"$\ell$",
    "delta": r"$\Delta(i\pi T)$ (meV)",
    "delta_mean": r"mean $\Delta(i\pi T)$ (meV)",
    "delta_min": r"smallest $\Delta(i\pi T)$ (meV)",
    "delta_max": r"largest $\Delta(i\pi T)$ (meV)",
    "gap_edge": r"$\Delta_0$ (meV)",
    "gap_ratio": r"$2\Delta_0 / T_c$",
    "specific_heat_jump": r"$\Delta C / \gamma T_c$",
    "free_energy_difference": r"$(F_s - F_n) / N(0)$ (meV$^2$)",
    "seconds": "time (s)",
    "memory": "memory (bytes)",
}
_ENERGIES = ("tc", "isotropic_tc", "temperature", "omega_c", "omega_n", "xi")


def text(value: object) -> str:
    """Make a user's words safe from Matplotlib's formulas."""
    return f"{value:.6g}" if isinstance(value, float) else str(value).replace("$", r"\$")


def symbol(key: str) -> str:
    """Return the symbol of a key such as "model.mu_star", or else its words."""
    name = key.rpartition(".")[2]
    return _SYMBOLS.get(name) or (f"${name}$" if len(name) == 1 else text(name.replace("_", " ")))


def axis_label(key: str, result_unit: str, own_unit: str = "") -> str:
    """Return the symbol of ``key`` with its unit. ``own_unit`` is the one in which the user gave the values."""
    unit = own_unit or (unit_of(result_unit) if key.rpartition(".")[2] in _ENERGIES else "")
    return f"{symbol(key)} ({unit})" if unit else symbol(key)


def unit_of(result_unit: str) -> str:
    return {"model": "", "E_F": "$E_F$", "t": "$t$"}.get(result_unit, result_unit)


def power_of_ten(logarithm: float, error: float = 0.0) -> str:
    """Write 10^``logarithm`` for a formula, with the digits that its ``error`` allows, also beyond a float's range."""
    digits = 4 if error < 3e-4 else 3 if error < 3e-3 else 2
    if error > 0.3:
        return f"10^{{{logarithm:.1f}}}"
    if -2 <= logarithm < digits - 0.01:
        return f"{10**logarithm:#.{digits}g}".rstrip(".")
    exponent = math.floor(logarithm + 1e-5)
    return rf"{10 ** (logarithm - exponent):.{digits - 1}f} \times 10^{{{exponent}}}"


def short(value: float, digits: int = 3) -> str:
    """Write a number for a formula."""
    mantissa, _, exponent = f"{value:.{digits}g}".partition("e")
    return rf"{mantissa} \times 10^{{{int(exponent)}}}" if exponent else mantissa


def series(index: int) -> dict[str, Any]:
    """Return the colour and the marker of the curve with this ``index``."""
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)], "markersize": 4}


def legend(axes: "Axes", title: str | None = None) -> None:
    """Draw a legend if any curve has a label."""
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False, fontsize="small", title=title, title_fontsize="small")

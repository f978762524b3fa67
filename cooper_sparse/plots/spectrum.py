"""α²F(ω) is drawn as it was read, so that a wrong unit or column shows at a glance."""

from typing import TYPE_CHECKING

import numpy as np

from ..results.records import Record, Result
from .section import arrays_of
from .style import COLOURS, GUIDE, legend, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_VISIBLE = 1e-3
"""Less than this share of the peak would not show beside the axis."""


def has_spectrum(result: Record) -> bool:
    """Tell whether the result is that of a model with a spectrum."""
    return "a2f" in arrays_of(result)


def draw_spectrum(result: Result, axes: "Axes") -> None:
    """Draw α²F and λ(ω) = 2 ∫ α²F dω / ω. Rows that the model drops are grey, and add nothing to λ(ω)."""
    omega, values, coupling = (result.arrays[name] for name in ("a2f_omega_meV", "a2f", "a2f_coupling"))
    dropped = len(omega) - len(coupling)
    axes.plot(omega[dropped:], values[dropped:], color=COLOURS[0], label=r"$\alpha^2F(\omega)$")
    axes.fill_between(omega[dropped:], values[dropped:], color=COLOURS[0], alpha=0.2, linewidth=0, rasterized=True)
    label = rf"coupling $\lambda(\omega)$, in all {coupling[-1]:.4g}"
    axes.plot(omega[dropped:], coupling, color=COLOURS[1], linestyle="--", label=label)
    if np.abs(values[:dropped]).max(initial=0) > _VISIBLE * values.max():
        axes.plot(omega[: dropped + 1], values[: dropped + 1], color=GUIDE["color"], label="dropped")
    axes.axhline(0, **GUIDE)
    axes.set(xlabel=r"$\omega$ (meV)", ylabel=r"$\alpha^2F$ and coupling $\lambda$")
    axes.margins(y=0.15)
    source = f"column {result.details['column']}, read in {result.details['spectrum_unit']}"
    axes.set_title(text(source), fontsize="small", loc="right")
    legend(axes)

"""The gap and the free energy are drawn against temperature."""

from typing import TYPE_CHECKING

import numpy as np

from ..results.gap_records import GapCurveResult
from ..results.records import Record
from .style import COLOURS, GUIDE, axis_label, legend, series
from .surface import density

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def has_curve(result: Record) -> bool:
    return isinstance(result, GapCurveResult) and result.temperatures is not None


def has_free_energy(result: Record) -> bool:
    return isinstance(result, GapCurveResult) and result.free_energy_differences is not None


def draw_curve(result: GapCurveResult, axes: "Axes") -> None:
    """Draw each band's gap; or, on a mesh of states, the mean, with the distribution beside each temperature."""
    temperatures = np.array(result.temperatures)
    if result.deltas:
        for band, gaps in enumerate(bands := np.transpose(result.deltas)):
            axes.plot(temperatures, gaps, label=f"band {band}" if len(bands) > 1 else "", **series(band))
    else:
        assert result.gap
        labels = result.gap.points.labels
        for temperature, room, gaps in zip(temperatures, np.diff(temperatures), labels["delta_curve"].T, strict=False):
            heights, edges = density(gaps, labels["share"])
            outline = temperature + 0.8 * room * heights / heights.max()
            style = {"orientation": "horizontal", "fill": True, "color": COLOURS[5], "linewidth": 0}
            if gaps.any():
                axes.stairs(outline, edges, baseline=temperature, **style)  # type: ignore[arg-type]
        axes.plot(temperatures, np.array(result.delta_mean), label="mean", **series(1))
        axes.use_sticky_edges = False
    _finish(result, r"$\Delta(i\pi T)$ (meV)", axes)


def draw_free_energy(result: GapCurveResult, axes: "Axes") -> None:
    label = rf"$\Delta C / \gamma T_c = {result.specific_heat_jump:.4g}$"
    axes.plot(np.array(result.temperatures), np.array(result.free_energy_differences), label=label, **series(0))
    _finish(result, r"$(F_s - F_n) / N(0)$ (meV$^2$)", axes)


def _finish(result: GapCurveResult, quantity: str, axes: "Axes") -> None:
    axes.axhline(0, **GUIDE)
    axes.set(xlabel=axis_label("temperature", result.unit), ylabel=quantity, xlim=(0, None))
    axes.set_title(f"$T_c$ = {result.tc:.5g} K", fontsize="small", loc="right")
    legend(axes)

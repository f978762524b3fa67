"""These plots show the flows with their lines and Tc, and Tc against Ω_c."""

from typing import TYPE_CHECKING

import numpy as np

from ..results.lines import LN_10, critical_value
from ..results.records import Flow, FlowResult, Record, TcResult
from .style import GUIDE, axis_label, legend, power_of_ten, series, short, symbol, unit_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def has_flow(result: Record) -> bool:
    return isinstance(result, TcResult | FlowResult) and bool(result.flows)


def has_scan(result: Record) -> bool:
    return isinstance(result, TcResult) and result.log10_tc is not None and len(_scan(result)) > 1


def _scan(result: TcResult) -> list[Flow]:
    flows = [flow for flow in result.flows if flow.omega_c and flow.log10_tc is not None]
    return sorted(flows, key=lambda flow: flow.omega_c or 0)


def _shown(result: TcResult | FlowResult) -> list[Flow]:
    """Where λ stands beside other quantities, as for a series, show each once and leave the scan to its own plot."""
    first: dict[str, Flow] = {}
    for flow in result.flows:
        first.setdefault(flow.quantity, flow)
    return list(first.values() if "lambda" in first and len(first) > 1 else result.flows)


def _symbol(flow: Flow) -> str:
    """Tell the eigenvalue from the coupling λ, which may stand in the same figure."""
    return symbol("eigenvalue" if flow.quantity == "lambda" else flow.quantity)


def _tc_label(result: TcResult) -> str:
    assert result.log10_tc is not None
    return f"$T_c = {power_of_ten(result.log10_tc, result.log10_tc_error or 0)}$ {unit_of(result.unit)}"


def draw_flow(result: TcResult | FlowResult, axes: "Axes") -> None:
    """Draw against log₁₀ T, which still has room for a Tc that underflows. T falls to the right, as in the paper."""
    is_tc = isinstance(result, TcResult)
    direct = isinstance(result, TcResult) and result.method == "direct"
    for index, flow in enumerate(_shown(result)):
        style, logarithms, name = series(index), np.log10(flow.temperatures), _symbol(flow)
        if flow.omega_c:
            name += rf", $\Omega_c = {short(flow.omega_c)}$ {unit_of(result.unit)}"
        axes.errorbar(logarithms, flow.values, flow.errors, linestyle="", label=name, zorder=3 - 0.1 * index, **style)
        # The plain λ is not linear, so its line would mislead.
        if flow.quantity == "lambda":
            axes.plot(logarithms, flow.values, color=style["color"], linewidth=1, linestyle=":" if direct else "-")
            continue
        ends = [*logarithms, *([] if flow.log10_tc is None else [flow.log10_tc])]
        span = np.array([min(ends), max(ends)]) + 0.03 * np.ptp(ends) * np.array([-1, 1])
        axes.plot(span, flow.intercept - flow.slope * LN_10 * span, color=style["color"], linewidth=1, linestyle="--")
    for level in {critical_value(flow.quantity) for flow in result.flows}:
        axes.axhline(level, **GUIDE)
    if (main := result.flows[0]).log10_tc is not None:
        label = (
            _tc_label(result)
            if isinstance(result, TcResult)
            else f"$T_c \\approx {power_of_ten(main.log10_tc, 0.01)}$ {unit_of(result.unit)}"
        )
        level = critical_value(main.quantity)
        axes.plot(main.log10_tc, level, "k*", markersize=10, label=label, zorder=4)
        if isinstance(result, TcResult) and np.isfinite(error := result.log10_tc_error or np.inf):
            axes.hlines(level, main.log10_tc - error, main.log10_tc + error, color="k", linewidth=2, zorder=4)
    if not axes.xaxis_inverted():
        axes.invert_xaxis()
    unit = unit_of(result.unit)
    axes.set_xlabel(rf"$\log_{{10}}\,(T\,/\,${unit}$)$" if unit else r"$\log_{10} T$")
    axes.set_ylabel(", ".join(dict.fromkeys(_symbol(flow) for flow in result.flows)))
    legend(axes, "no instability" if is_tc and main.log10_tc is None else None)


def draw_scan(result: TcResult, axes: "Axes") -> None:
    assert result.log10_tc is not None and result.log10_tc_error is not None
    flows, error = _scan(result), result.log10_tc_error
    cuts, logarithms = np.array([[flow.omega_c, flow.log10_tc] for flow in flows]).T
    # As a ratio where the values are close, so that the ticks read as the relative error.
    close = max(error, np.ptp(logarithms)) < 0.3
    values, band = logarithms, result.log10_tc + np.array([-error, 0, error])
    if close:
        values, band = 10 ** (values - result.log10_tc), 10 ** (band - result.log10_tc)
    if np.isfinite(error):
        axes.axhspan(band[0], band[2], color="0.9", zorder=0, label=_tc_label(result).strip() + " and its error")
    axes.axhline(band[1], **GUIDE)
    axes.plot(cuts, values, linewidth=1, **series(0))
    axes.set_xscale("log")
    axes.set_xticks(cuts, [f"${short(cut)}$" for cut in cuts])
    axes.set_xticks([], minor=True)
    axes.margins(x=0.15, y=0.25)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.set_xlabel(axis_label("omega_c", result.unit))
    axes.set_ylabel(r"$T_c(\Omega_c)\,/\,T_c$" if close else symbol("log10_tc"))
    legend(axes)

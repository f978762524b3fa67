"""These figures show sweeps, ladders, and the search for a critical value."""

import json
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..io.export import conclusion_rows
from ..results.records import Conclusion, Record, StudyResult
from ..studies.ladder import sizes
from ..studies.plan import numbers_and_unit
from ..studies.rows import Row
from ..units import unit_name
from .style import GUIDE, axis_label, legend, series, short, symbol, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DISTANCE = "relative_distance_from_the_limit"
_MOST_MARKERS, _MOST_LABELS = 60, 12


def has_sweep(result: Record) -> bool:
    if not isinstance(result, StudyResult) or not result.varied("sweep"):
        return False
    return bool(result.conclusions if result.varied("ladder", "critical") else result.rows)


def has_ladder(result: Record) -> bool:
    return isinstance(result, StudyResult) and bool(result.varied("ladder") and result.rows)


def has_limit(result: Record) -> bool:
    conclusions = getattr(result, "conclusions", ())
    return has_ladder(result) and any(conclusion.value and _is_bounded(conclusion) for conclusion in conclusions)


def has_search(result: Record) -> bool:
    return isinstance(result, StudyResult) and bool(result.varied("critical") and result.rows) and not has_sweep(result)


def _numbers(key: str, values: list[Any]) -> tuple[list[float], str] | None:
    """Return the values and their unit, or None for words."""
    try:
        numbers, unit = (sizes(key, values), "") if isinstance(values[0], list) else numbers_and_unit(values, key)
        unit_name(unit or "K", key)  # A file such as "12.dat" is no number with a unit.
        return numbers, unit
    except InputError:
        return None


def _is_logarithmic(values: Array, least_ratio: float) -> bool:
    values = values[np.isfinite(values)]
    return bool(values.size and values.min() > 0 and values.max() >= least_ratio * values.min())


def _curves(result: StudyResult, rows: Sequence[Row], key: str, name: str, axes: "Axes") -> list[Any]:
    """Draw ``name`` against ``key``, with a curve for each point of the other swept keys. Return their colours."""
    from matplotlib import colormaps

    others = [other for other in result.varied("sweep") if other != key]
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(json.dumps([row[other] for other in others]), []).append(row)
    listed = list({json.dumps(row[key]): row[key] for row in rows}.values())
    numeric = _numbers(key, listed)
    positions = dict(zip(map(json.dumps, listed), numeric[0] if numeric else range(len(listed)), strict=True))
    drawn, heights = [], []
    for index, members in enumerate(groups.values()):
        table = [(positions[json.dumps(row[key])], row.get(name), row.get(f"{name}_error")) for row in members]
        x, y, errors = np.array(sorted(table, key=lambda entry: entry[0]), dtype=float).T
        y[(y == 0) & (name == "tc")] = np.nan
        style: dict[str, Any] = series(index) | _crowded_marker(len(x), has_line=bool(numeric))
        if len(groups) > 7:
            style["color"] = colormaps["viridis"](0.9 * index / (len(groups) - 1))
        point = {other: members[0][other] for other in others}
        label = ", ".join(f"{symbol(other)} = {text(value)}" for other, value in point.items())
        named = index % -(-len(groups) // 7) == 0
        errors = np.where(np.isfinite(errors), errors, 0)
        # The error of Tc is its upper arm; the lower one is as long on a logarithmic scale.
        arms = [errors * (y / (y + errors)), errors] if name == "tc" else errors
        axes.errorbar(x, y, arms, linewidth=1, linestyle="-" if numeric else "", label=label if named else "", **style)
        drawn.append(style["color"])
        heights.append(y)
    if name == _DISTANCE or _is_logarithmic(np.concatenate(heights), 100):
        axes.set_yscale("log")
    else:
        flat = bool(np.ptp(axes.get_ylim()) < 1e-6 * abs(axes.get_ylim()[0]))
        axes.ticklabel_format(axis="y", useMathText=True, scilimits=(-3, 5), useOffset=flat)
    if numeric:
        _scale_x(axes, np.array(numeric[0]), key in result.varied("ladder"))
    else:
        _name_x(axes, listed)
    axes.set_xlabel(axis_label(key, result.unit, numeric[1] if numeric else ""))
    axes.set_ylabel(axis_label(name, result.unit))
    return drawn


def _crowded_marker(count: int, has_line: bool) -> dict[str, Any]:
    """Return the style of many points. A line needs no markers then, but words have no line between them."""
    return {} if count <= _MOST_MARKERS else {"marker": ""} if has_line else {"markersize": 2}


def _name_x(axes: "Axes", values: list[Any]) -> None:
    """Label the axis with words, or with some of them if they are many. Files lose the folder that they share."""
    names = ["none" if value == "" else value for value in values]
    if all(isinstance(name, str) for name in names):
        folders = {name.rpartition(os.sep)[0] for name in names}
        names = [name.rpartition(os.sep)[2] or name for name in names] if len(folders) == 1 else names
    places = range(0, len(names), -(-len(names) // _MOST_LABELS))
    shown = [names[place] for place in places]
    slanted: dict[str, Any] = {"rotation": 25, "ha": "right"} if len(str(shown)) > 50 else {}
    axes.set_xticks(places, [text(name) for name in shown], **slanted)
    axes.margins(x=0.15 if len(names) <= _MOST_LABELS else 0.03)


def _scale_x(axes: "Axes", values: Array, is_ladder: bool) -> None:
    """Make the axis logarithmic if that spreads the values more evenly. A ladder gets finer to the right."""
    low, high = values.min(), values.max()
    if is_ladder or (_is_logarithmic(values, 25) and np.median(values) < 0.3 * (low + high)):
        axes.set_xscale("log")
        if len(values) <= 11 and high < 1000 * low and is_ladder:
            axes.set_xticks(values, [f"{value:.4g}" for value in values])
            axes.set_xticks([], minor=True)
    elif len(values) <= 12 and (values % 1 == 0).all():
        axes.set_xticks(values)
    if is_ladder:
        axes.xaxis.set_inverted(values[0] > values[-1])


def draw_sweep(result: StudyResult, axes: "Axes") -> None:
    """Draw the quantity against the swept key that has the most values, numbers before words."""
    swept = result.problem["study"]["sweep"]
    key = max(swept, key=lambda key: (len(swept[key]) > 1 and bool(_numbers(key, swept[key])), len(swept[key])))
    (name,) = result.varied("critical") or [result.quantity]
    rows = conclusion_rows(result) or result.rows
    _curves(result, rows, key, name, axes)
    if bounds := result.problem["study"].get("critical"):
        axes.set_ylabel("critical " + axis_label(name, result.unit, numbers_and_unit(bounds[name], name)[1]))
    unsettled = sum(not conclusion.converged for conclusion in result.conclusions)
    legend(axes, f"{unsettled} of {len(rows)} not converged" if unsettled else None)


def _is_bounded(conclusion: Conclusion) -> bool:
    return conclusion.error is not None and bool(np.isfinite(conclusion.error))


def _verdict(conclusion: Conclusion) -> str:
    words = []
    if conclusion.value is not None and conclusion.error is not None and _is_bounded(conclusion):
        digits = int(min(np.log10(abs(conclusion.value) / (conclusion.error or 1e-300) + 1) + 2, 12))
        words.append(rf"${short(conclusion.value, digits)} \pm {short(conclusion.error, 2)}$")
    if conclusion.order:
        words.append(f"order {conclusion.order:.2g}")
    if not conclusion.converged:
        words.append("not converged")
    return ", ".join(words)


def draw_ladder(result: StudyResult, axes: "Axes") -> None:
    """Draw the rungs, and each limit with its error as a band."""
    drawn = _curves(result, result.rows, result.varied("ladder")[0], result.quantity, axes)
    for colour, conclusion in zip(drawn, result.conclusions, strict=False):
        if conclusion.value is not None and conclusion.error is not None and _is_bounded(conclusion):
            axes.axhline(conclusion.value, color=colour, linewidth=0.8, linestyle="--")
            low, high = conclusion.value - conclusion.error, conclusion.value + conclusion.error
            axes.axhspan(low, high, color=colour, alpha=0.15, linewidth=0)
    if len(result.conclusions) == 1:
        axes.set_title(_verdict(result.conclusion), fontsize="small", loc="right")
    legend(axes)


def draw_convergence(result: StudyResult, axes: "Axes") -> None:
    """Draw each rung's relative distance from the limit, on logarithmic axes, where the slope is the order."""
    rows = []
    for conclusion in filter(_is_bounded, result.conclusions):
        for row in result.rows:
            if conclusion.point.items() <= row.items() and conclusion.value and row[result.quantity] is not None:
                rows.append(row | {_DISTANCE: abs(row[result.quantity] / conclusion.value - 1) or None})
    _curves(result, rows, result.varied("ladder")[0], _DISTANCE, axes)
    axes.axhline(result.problem["study"]["tolerance"], linestyle="--", label="tolerance", **GUIDE)
    legend(axes)


def draw_search(result: StudyResult, axes: "Axes") -> None:
    (key,), level = result.varied("critical"), result.problem["study"]["level"]
    _curves(result, result.rows, key, result.quantity, axes)
    axes.axhline(level, **GUIDE)
    for conclusion in result.conclusions:
        if conclusion.value is not None:
            label = f"critical {symbol(key)}: {_verdict(conclusion)}"
            axes.plot(conclusion.value, level, "k*", markersize=10, label=label, zorder=4)
    legend(axes)

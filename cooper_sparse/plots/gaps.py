"""These plots show the gap against frequency, and over (ξ, ω)."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array
from ..io.hdf5 import gaps_of
from ..results.gap import Gap
from ..results.gap_records import GapCurveResult, GapResult
from ..results.records import EigenResult, Record, ResponseResult
from .style import COLOURS, GUIDE, axis_label, legend, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_VALUES = 4_000_000
_MOST_CURVES = 6


def gather_leading_gap(result: Record) -> Record:
    """Return the result with its leading gap whole on every rank. A large gap keeps only some of its frequencies."""
    if not (gap := leading_gap(result)) or gap.ranks.size == 1:
        return result
    rows, count = gap.ranks.sum(len(gap.values)), gap.values.shape[1]
    columns = np.argsort(np.abs(gap.points.omega[0]), kind="stable")
    if rows * count > _MOST_VALUES:
        columns = columns[np.unique(np.geomspace(1, count, max(_MOST_VALUES // rows, 2)).round().astype(int)) - 1]
    columns.sort()

    def join(array: Array) -> Array:
        return np.concatenate(gap.ranks.gather(array))

    omega = gap.points.omega[:, columns] if count > 1 else join(gap.omega)
    labels = {name: join(label) for name, label in gap.points.labels.items()}
    points = replace(gap.points, omega=omega, xi=join(gap.xi[:, :1]), labels=labels)
    whole = Gap(values=join(gap.values[:, columns]), points=points)
    changes: dict[str, Any] = {"gaps": (whole,)} if isinstance(result, EigenResult) else {"gap": whole}
    return replace(result, **changes)


def leading_gap(result: Record) -> Gap | None:
    return next(iter(gaps_of(result)), None)


def has_gap(result: Record) -> bool:
    return leading_gap(result) is not None


def has_energies(result: Record) -> bool:
    """Tell whether the gap varies over ξ and ω, and so can be drawn over both."""
    gap = leading_gap(result)
    return bool(gap and "k" not in gap.points.labels and np.ptp(gap.points.xi) and np.ptp(gap.points.omega))


def gap_name(result: Record, arguments: str) -> str:
    """Return the label of an axis that shows the gap or the response as a function of ``arguments``."""
    if isinstance(result, GapResult | GapCurveResult):
        return rf"$\Delta({arguments})$ ({result.energy_unit})"
    letter = "R" if isinstance(result, ResponseResult) else r"\Delta"
    return f"${letter}({arguments})$, normalised"


def name_the_coldest(result: Record, axes: "Axes") -> None:
    """A curve keeps the whole gap at one of its temperatures only."""
    if isinstance(result, GapCurveResult) and result.temperatures:
        axes.set_title(f"$T$ = {result.temperatures[0]:.4g} K", fontsize="small", loc="right")


def lowest_values(gap: Gap) -> tuple[Array, Array]:
    """Return each row's value at the lowest frequency, and how much that counts near the Fermi surface."""
    column = np.where(gap.points.omega[0] > 0, gap.points.omega[0], np.inf).argmin()
    values = gap.values[:, column]
    return values, np.abs(values) / np.hypot(gap.xi[:, column], gap.omega[:, column])


def _word(name: str, value: Any) -> str:
    name = name.replace("_", " ")
    if isinstance(value, np.bool_):
        return name if value else ""
    return text(f"{name} {value}")


def components(gap: Gap) -> dict[str, Array]:
    """Return the rows of each band or other component, strongest first."""
    # Real numbers, such as a state's k or λ, are measurements and name no component.
    labels = {name: label for name, label in gap.points.labels.items() if label.ndim == 1 and label.dtype.kind != "f"}
    if not labels:
        return {"": np.arange(len(gap.values))}
    _, first, owner = np.unique(np.rec.fromarrays(list(labels.values())), return_index=True, return_inverse=True)
    names = [", ".join(filter(None, (_word(name, label[row]) for name, label in labels.items()))) for row in first]
    groups, strength = {name: np.flatnonzero(owner == index) for index, name in enumerate(names)}, lowest_values(gap)[1]
    return dict(sorted(groups.items(), key=lambda group: -strength[group[1]].max()))


def draw_frequency(result: Record, axes: "Axes") -> None:
    """Draw each component against frequency, at the point near the Fermi surface where it is largest."""
    gap = gaps_of(result)[0]
    strength = lowest_values(gap)[1]
    for index, (name, rows) in enumerate(list(components(gap).items())[:_MOST_CURVES]):
        row = rows[strength[rows].argmax()]
        chosen = rows[gap.xi[rows, 0] == gap.xi[row, 0]] if len(gap.points.omega) > 1 else [row]
        omega, values = gap.omega[chosen].ravel(), gap.values[chosen].ravel()
        order = np.argsort(omega)[np.count_nonzero(omega <= 0) if omega.max() > 0 else 0 :]
        marker = "o" if len(order) < 30 else ""
        axes.plot(np.abs(omega[order]), values[order], color=COLOURS[index], marker=marker, markersize=3, label=name)
    name_the_coldest(result, axes)
    axes.axhline(0, **GUIDE)
    axes.set(xscale="log", xlabel=axis_label("omega_n", result.unit), ylabel=gap_name(result, r"\omega_n"))
    legend(axes)


def colours(values: Array) -> dict[str, Any]:
    """Return a colour scale for ``values`` that is white at zero."""
    limit = np.abs(values).max() or 1
    return {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "rasterized": True}


def draw_energy(result: Record, axes: "Axes") -> None:
    """Draw the strongest component over (ξ, ω), with ξ logarithmic on both sides of the Fermi surface."""
    gap = gaps_of(result)[0]
    name, rows = next(iter(components(gap).items()))
    rows = rows[np.argsort(gap.xi[rows, 0], kind="stable")]
    xi, omega, values = gap.xi[rows], gap.omega[rows], gap.values[rows]
    decades = np.log10([max(np.abs(omega).min(), np.abs(xi[xi != 0]).min(initial=np.inf)), np.abs(gap.xi).max()])
    stride = max(1, int(np.ceil((decades[1] - decades[0]) / (3 if xi.min() < 0 else 6))))
    threshold = 10 ** (np.floor(decades[1]) - stride * np.floor(max(np.floor(decades[1]) - decades[0], 0) / stride))
    axes.set_xscale("symlog", linthresh=threshold, linscale=stride)
    axes.set_xticks([tick for tick in _ticks(threshold, stride, np.abs(xi).max()) if xi.min() <= tick <= xi.max()])
    axes.set_yscale("log")
    if len(gap.points.omega) > 1:
        image: Any = axes.scatter(xi, np.abs(omega), c=values.ravel(), s=12, **colours(values))
    else:
        columns = np.flatnonzero(omega[0] > 0)
        # More frequencies than pixels would only swell the file.
        columns = columns[np.unique(np.geomspace(1, len(columns), 2000).round().astype(int)) - 1]
        shown = values[:, columns].T
        image = axes.pcolormesh(_edges(xi[:, 0]), np.exp(_edges(np.log(omega[0, columns]))), shown, **colours(shown))
    axes.figure.colorbar(image, ax=axes, label=gap_name(result, r"\xi, \omega_n") + (name and f"; {name}"))
    axes.set(xlabel=axis_label("xi", result.unit), ylabel=axis_label("omega_n", result.unit))


def _edges(centres: Array) -> Array:
    return np.concatenate([centres[:1], (centres[1:] + centres[:-1]) / 2, centres[-1:]])


def _ticks(threshold: float, stride: int, largest: float) -> list[float]:
    powers = 10 ** np.arange(np.log10(threshold), np.log10(largest) + 1e-9, stride)
    return [*-powers, 0.0, *powers]

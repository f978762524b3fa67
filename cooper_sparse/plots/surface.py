"""These plots show how λ and the gap are distributed over a Fermi surface of states."""

from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array
from ..io.hdf5 import gaps_of
from ..results.records import Record
from .gaps import gap_name, leading_gap, name_the_coldest
from .style import COLOURS, GUIDE, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NEGLIGIBLE = 1e-4
"""A state with less than this of the largest share is not shown, since it could stretch the axis for nothing."""


def has_states(result: Record) -> bool:
    gap = leading_gap(result)
    return bool(gap and "share" in gap.points.labels)


def density(values: Array, shares: Array) -> tuple[Array, Array]:
    """Return the histogram of ``values`` with the weights p, normalised to 1, and the edges of its bins."""
    shown = shares > _NEGLIGIBLE * shares.max()
    low, high = values[shown].min(), values[shown].max()
    margin = 0.02 * max(high - low, abs(high), abs(low)) or 1
    bins = int(np.clip(2 * np.sqrt(shown.sum()), 20, 80))
    return np.histogram(values[shown], bins, (low - margin, high + margin), weights=shares[shown], density=True)


def _draw(values: Array, shares: Array, name: str, axes: "Axes") -> None:
    axes.stairs(*density(values, shares), fill=True, color=COLOURS[0])
    mean = float(np.average(values, weights=shares))
    axes.axvline(mean, linestyle="--", label=f"mean {mean:.3g}", **GUIDE)
    axes.set(xlabel=name, ylabel="density on the Fermi surface")
    axes.margins(y=0.2)
    legend(axes)


def draw_coupling(result: Record, axes: "Axes") -> None:
    labels = gaps_of(result)[0].points.labels
    _draw(labels["coupling"], labels["share"], r"coupling $\lambda_{n\mathbf{k}}$", axes)


def draw_distribution(result: Record, axes: "Axes") -> None:
    gap = gaps_of(result)[0]
    _draw(gap.values[:, 0], gap.points.labels["share"], gap_name(result, r"i\pi T"), axes)
    name_the_coldest(result, axes)

"""These plots show the gap and the quasiparticle weight of the infinite lattice on its Fermi surface."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array
from ..results.records import Record
from .gaps import colours, gap_name
from .section import Section, arrays_of
from .style import GUIDE, legend, series, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SLAB = 0.02
"""In three dimensions, points this share of the zone's height from the plane count as in it."""


def has_surface_gap(result: Record) -> bool:
    momenta = arrays_of(result).get("fermi_surface_k")
    return momenta is not None and np.count_nonzero(np.ptp(momenta, axis=0)) > 1


def has_surface_weight(result: Record) -> bool:
    return has_surface_gap(result) and "fermi_surface_quasiparticle_weight" in arrays_of(result)


def _in_plane(result: Record) -> tuple[Section, Array, Array, str]:
    """Choose the plane through Γ, or through the gap's peak if that one shows little.

    Return it, which points of the Fermi surface lie in it, their real gap, and that gap's name.
    """
    arrays = arrays_of(result)
    momenta, values = arrays["fermi_surface_k"], arrays["fermi_surface_gap"]
    name, peak = gap_name(result, r"\mathbf{k}_F, \pi T"), np.abs(values).argmax()
    if np.iscomplexobj(values):
        values = values * np.exp(-1j * np.angle(values[peak]))
        is_real = np.abs(values.imag).max() < 1e-2 * np.abs(values).max()
        values, name = (values.real, name) if is_real else (np.abs(values), f"size of {name}")
    shape, lattice = tuple(np.where(np.ptp(momenta, axis=0), 2, 1).tolist()), arrays.get("lattice_vectors")
    section = Section(shape, lattice)
    heights = section.cartesian(momenta)[:, 2:]
    slab = _SLAB * np.ptp(heights, axis=0)
    near = (np.abs(heights) <= slab).all(axis=1)
    if np.abs(values[near]).max(initial=0) < 0.2 * np.abs(values[peak]):
        section, near = Section(shape, lattice, momenta[peak]), (np.abs(heights - heights[peak]) <= slab).all(axis=1)
    return section, near, values[near], name


def draw_surface_gap(result: Record, axes: "Axes") -> None:
    section, near, values, name = _in_plane(result)
    _draw_lines(result, axes, section, near, name, c=values, **colours(values))


def draw_surface_weight(result: Record, axes: "Axes") -> None:
    section, near, *_ = _in_plane(result)
    weights = arrays_of(result)["fermi_surface_quasiparticle_weight"][near]
    _draw_lines(result, axes, section, near, r"quasiparticle weight $Z(\mathbf{k}_F)$", c=weights, cmap="viridis")


def _draw_lines(result: Record, axes: "Axes", section: Section, near: Array, name: str, **colouring: Any) -> None:
    x, y = section.cartesian(arrays_of(result)["fermi_surface_k"][near]).T[:2]
    # An outline keeps the nodes, which are white, in sight.
    axes.scatter(x, y, s=16, color="0.6", linewidths=0)
    lines = axes.scatter(x, y, s=9, linewidths=0, **colouring)
    axes.figure.colorbar(lines, ax=axes, label=name)
    section.frame(axes, result, text(getattr(result, "channel", "")))


def draw_angle(result: Record, axes: "Axes") -> None:
    """Each band's angle is taken about the point of high symmetry round which its sheet is most nearly a circle."""
    section, near, values, name = _in_plane(result)
    momenta, bands = (arrays_of(result)[f"fermi_surface_{key}"][near] for key in ("k", "band"))
    steps = [(0, 1 / 2, 1 / 3, 2 / 3) if varies else (0,) for varies in np.ptp(momenta, axis=0) > 0]
    # A third of the way is special only along both axes of a hexagonal zone.
    centres = [np.array(c) for c in itertools.product(*steps) if len({6 * part % 3 == 0 for part in c[:2]}) == 1]
    for place, band in enumerate(np.unique(bands)):
        sheet = momenta[bands == band]
        offsets = [section.cartesian(sheet - centre)[:, :2] for centre in centres]
        best = min(range(len(centres)), key=lambda index: round(float(np.hypot(*offsets[index].T).std()), 6))
        label = f"band {band}, about ({', '.join(f'{part:.2g}' for part in centres[best])})"
        angles = np.degrees(np.arctan2(*offsets[best].T[::-1])) % 360
        axes.plot(
            angles,
            values[bands == band],
            linestyle="",
            label=label,
            color=series(place)["color"],
            marker=".",
            markersize=3,
        )
    axes.axhline(0, **GUIDE)
    axes.set(xlabel="angle (degrees)", ylabel=name, xlim=(0, 360), xticks=range(0, 361, 90))
    legend(axes)

"""The gap over the Brillouin zone, with the Fermi surface."""

from typing import TYPE_CHECKING

import numpy as np
import scipy

from ..answers.gap import Gap
from ..answers.results import Record
from ..arrays import Array
from ..io.hdf5 import gaps_of
from ..kernel import Points
from .gaps import colours, components, gap_name, leading_gap, lowest_values

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def has_zone(result: Record) -> bool:
    gap = leading_gap(result)
    return bool(gap and "k" in gap.points.labels and len(_plane(gap.points)) == 2)


def _plane(points: Points) -> list[int]:
    """The first two axes along which the mesh has more than one momentum."""
    return np.flatnonzero(np.ptp(_unfolded(points)[0], axis=(0, 1)) > 1e-9)[:2].tolist()


def _unfolded(points: Points) -> tuple[Array, Array]:
    """The momenta of shape (images, rows, dimension) within one zone, and the sign of the gap on each image."""
    momenta, signs = points.labels["k"][None], np.ones(1)
    if points.images is not None and points.characters is not None:
        momenta, signs = momenta @ points.images.transpose(0, 2, 1), points.characters
    return np.round(momenta, 9) % 1, signs


def _bands(gap: Gap) -> tuple[list[Array], Array, bool]:
    """The rows of each band, the value to show for each row, and whether those are norms.

    Of a matrix of complex gaps, the diagonal is shown, and its real or imaginary part: the larger. Where the pairing is
    between bands, the phases mean nothing, and the norm of the matrix is shown.
    """
    labels, (lowest, sizes), parts = gap.points.labels, lowest_values(gap), list(components(gap).values())
    if "partner_band" not in labels:
        return parts, lowest, False
    kept = labels["band"] == labels["partner_band"]
    between = bool(sizes[kept].max() < 0.1 * sizes.max())
    kept &= labels["imaginary"] == labels["imaginary"][np.where(kept, sizes, -1).argmax()]
    if between:
        lowest = np.linalg.norm(lowest.reshape(-1, len(parts)), axis=1).repeat(len(parts))
    return [rows for rows in parts if kept[rows[0]]], lowest, between


def _filled(energies: Array) -> Array:
    """A wedge leaves out the nodes of the gap. The mean of the neighbours closes the Fermi surface there."""
    for _ in range(2):
        known = np.isfinite(energies)
        total, count = (scipy.ndimage.uniform_filter(part, 3) for part in (np.nan_to_num(energies), 1.0 * known))
        energies = np.where(known, energies, total / np.where(count > 0.1, count, np.nan))
    return energies


def draw_zone(result: Record, axes: "Axes") -> None:
    """At the lowest frequency, in the plane through Γ. Each momentum shows the band nearest to the Fermi energy."""
    gap = gaps_of(result)[0]
    (momenta, signs), plane = _unfolded(gap.points), _plane(gap.points)
    image, rows = np.nonzero((np.delete(momenta, plane, axis=2) < 1e-8).all(axis=2))
    momenta = momenta[image, rows][:, plane]
    sizes = [round(1 / axis[axis > 1e-8].min(initial=1)) for axis in momenta.T]
    cells = np.round(momenta * sizes).astype(int) % sizes
    # One more point on each side closes the zone, whose centre is Γ.
    steps = [np.arange(-(size // 2) - 1, size // 2 + 2) for size in sizes]
    first, second = (step / size for step, size in zip(steps, sizes, strict=True))

    def on_mesh(values: Array, chosen: Array) -> Array:
        mesh = np.full(sizes, np.nan)
        mesh[cells[chosen, 0], cells[chosen, 1]] = values[chosen]
        return mesh[np.ix_(steps[0] % sizes[0], steps[1] % sizes[1])].T

    bands, lowest, between = _bands(gap)
    xi, lowest = gap.xi[rows, 0], lowest[rows] * signs[image]
    shown = np.zeros((len(second), len(first)))
    nearest = np.full_like(shown, np.inf)
    for members in bands:
        band = _filled(on_mesh(xi, chosen := np.isin(rows, members)))
        closer = np.abs(band) < nearest
        shown[closer], nearest[closer] = np.nan_to_num(on_mesh(lowest, chosen)[closer]), np.abs(band)[closer]
        if np.nanmin(band, initial=0) < 0 < np.nanmax(band, initial=0):
            axes.contour(first, second, band, levels=[0], colors="k", linewidths=1)
    mesh = axes.pcolormesh(first, second, shown, shading="nearest", zorder=0, **colours(shown))
    axes.figure.colorbar(mesh, ax=axes, label="norm of " * between + gap_name(result, r"\mathbf{k}, \pi T"))
    ticks, names = [-0.5, 0, 0.5], [r"$-\pi$", "0", r"$\pi$"]
    axes.set_xticks(ticks, names)
    axes.set_yticks(ticks, names)
    axes.set(xlim=(-0.5, 0.5), ylim=(-0.5, 0.5), aspect="equal", title=getattr(result, "channel", ""))
    axes.set_xlabel(rf"$\mathbf{{k}} \cdot \mathbf{{a}}_{plane[0] + 1}$")
    axes.set_ylabel(rf"$\mathbf{{k}} \cdot \mathbf{{a}}_{plane[1] + 1}$")

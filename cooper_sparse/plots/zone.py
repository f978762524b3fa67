"""The gap is drawn over the Brillouin zone, with the Fermi surface."""

from typing import TYPE_CHECKING

import numpy as np
import scipy

from ..arrays import Array
from ..io.hdf5 import gaps_of
from ..results.gap import Gap
from ..results.records import Record
from .gaps import colours, gap_name, leading_gap, lowest_values
from .normal_state import fermi_lines, has_bands, peak, unfold, zone_shape
from .section import Section, arrays_of, has_plane, mesh_shape, on_mesh
from .style import text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def has_zone(result: Record) -> bool:
    gap = leading_gap(result)
    return bool(gap and "k" in gap.points.labels and has_plane(_shape(result, gap)))


def _shape(result: Record, gap: Gap) -> tuple[int, ...] | None:
    """Return the gap's mesh. Its own momenta may lack the nodes, and so fit a coarser one than the bands do."""
    if "mesh_basis" in arrays_of(result):
        return zone_shape(result)
    own, of_bands = mesh_shape(gap.points.labels["k"], gap.points.images), zone_shape(result)
    return of_bands if own and of_bands and not np.mod(of_bands, own).any() else own


def _values_to_show(result: Record, gap: Gap) -> tuple[Array, Array, bool]:
    """Return each momentum, its value at ω = πT, and whether that is a norm.

    Of a matrix, the element of the band nearest to the Fermi energy is shown: its real or its imaginary part, whichever
    is the larger overall. Phases mean nothing for spinors, or where the pairing is between bands; norms are shown then.
    """
    labels, (values, sizes) = gap.points.labels, lowest_values(gap)
    if "partner_band" not in labels:
        return labels["k"], values, False
    momenta, owner = np.unique(labels["k"], axis=0, return_inverse=True)
    rows = np.argsort(owner.ravel(), kind="stable").reshape(len(momenta), -1)
    values, sizes, distances = values[rows], sizes[rows], np.abs(gap.xi[rows, 0])
    diagonal, imaginary = (labels["band"] == labels["partner_band"])[rows[0]], labels["imaginary"][rows[0]]
    if "spin_weights" in getattr(result, "details", {}):
        nearest = distances <= distances.min(axis=1, keepdims=True) + 1e-4 * distances.max()
        return momenta, np.linalg.norm(values * nearest, axis=1), True
    if sizes[:, diagonal].max() < 0.1 * sizes.max():
        return momenta, np.linalg.norm(values, axis=1), True
    kept = diagonal & (imaginary == imaginary[(sizes.max(axis=0) * diagonal).argmax()])
    return momenta, values[np.arange(len(values)), np.where(kept, distances, np.inf).argmin(axis=1)], False


def _bands_of(gap: Gap, shape: tuple[int, ...]) -> Array:
    """Return ξ on the whole mesh for each band, for a result that holds no bands apart from its gap."""
    labels, members = gap.points.labels, [np.ones(len(gap.values), bool)]
    if "partner_band" in labels:
        members = [(labels["band"] == band) & (labels["partner_band"] == band) for band in np.unique(labels["band"])]
    return np.array(
        [_fill_nodes(on_mesh(shape, labels["k"][rows], gap.xi[rows, 0], gap.points.images)) for rows in members]
    )


def _fill_nodes(energies: Array) -> Array:
    """Close the Fermi surface at the nodes of the gap, which a wedge leaves out, by the mean of the neighbours."""
    while not (known := np.isfinite(energies)).all():
        parts = np.nan_to_num(energies), 1.0 * known
        total, count = (scipy.ndimage.uniform_filter(part, 3, mode="wrap") for part in parts)
        energies = np.where(known, energies, total / np.where(count > 0.01, count, np.nan))
    return energies


def draw_zone(result: Record, axes: "Axes") -> None:
    """Draw the gap in the plane through Γ, or if that is a node, in the plane through its largest value."""
    gap, lattice = gaps_of(result)[0], arrays_of(result).get("lattice_vectors")
    shape, (momenta, values, norms) = _shape(result, gap), _values_to_show(result, gap)
    assert shape
    mesh = np.nan_to_num(unfold(result, shape, momenta, values, gap.points.images, gap.points.characters))
    section = Section(shape, lattice)
    if np.abs(section.picture(mesh)).max() < 0.1 * np.abs(mesh).max():
        section = Section(shape, lattice, peak(np.abs(mesh)))
    name, scale = gap_name(result, r"\mathbf{k}, \pi T"), colours(section.picture(mesh))
    if norms:
        name, scale = f"norm of {name}", scale | {"cmap": "Reds", "vmin": 0}
    section.show(axes, mesh, name, **scale)
    fermi_lines(result, section, axes, None if has_bands(result) else _bands_of(gap, shape))
    section.frame(axes, result, text(_title(result)))


def _title(result: Record) -> str:
    irrep = getattr(result, "details", {}).get("symmetry", {}).get("irrep")
    return " ".join(dict.fromkeys([*([irrep] if irrep else []), *getattr(result, "channel", "").split()]))

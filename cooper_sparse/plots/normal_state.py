"""Check these before any gap: the bands as they were read, their Fermi surface, and the spin susceptibility."""

import math
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array
from ..lattice.bands import mesh_momenta
from ..lattice.cells import arrays_in_basis
from ..lattice.infinite.torus import interpolate
from ..results.records import Record
from ..units import KELVIN
from .section import Section, arrays_of, has_plane, interpolate_mesh, mesh_shape, on_mesh
from .style import COLOURS, GUIDE, unit_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CONTOUR_PIXELS = 150
_POINTS_PER_SEGMENT = 100
_MOST_RESAMPLED = 100**3
"""A mesh of another basis is drawn from at most so many points."""


def zone_shape(result: Record) -> tuple[int, ...] | None:
    """Return the mesh along the result's own axes on which its arrays are drawn."""
    arrays = arrays_of(result)
    shape = mesh_shape(arrays["wedge_k"], arrays.get("symmetry_images")) if "wedge_k" in arrays else None
    while shape and "mesh_basis" in arrays and math.prod(shape) > _MOST_RESAMPLED:
        shape = tuple((side + 1) // 2 for side in shape)
    return shape


def unfold(
    result: Record, shape: tuple[int, ...], momenta: Array, values: Array, images: Array | None, signs: Array | None
) -> Array:
    """Return f(g k) = sign(g) f(k) on the whole mesh ``shape``.

    A mesh of another basis fills only some of its points, and the rest are interpolated linearly.
    """
    arrays = arrays_of(result)
    if "mesh_basis" not in arrays:
        return on_mesh(shape, momenta, values, images, signs)
    basis = arrays["mesh_basis"]
    own = arrays_in_basis({"k": momenta} | ({} if images is None else {"symmetry_images": images}), basis)
    sides = mesh_shape(own["k"], own.get("symmetry_images"))
    assert sides
    mesh = on_mesh(sides, own["k"], values.reshape(len(values), -1), own.get("symmetry_images"), signs)
    filled = interpolate(np.moveaxis(mesh, -1, 0), arrays["mesh_periods"], mesh_momenta(shape) @ basis.T, order=1)
    return filled.reshape(*shape, *values.shape[1:])


def has_bands(result: Record) -> bool:
    return "band_energies" in arrays_of(result) and max(zone_shape(result) or [1]) > 1


def has_fermi_surface(result: Record) -> bool:
    return has_bands(result) and has_plane(zone_shape(result))


def has_susceptibility(result: Record) -> bool:
    return "spin_susceptibility" in arrays_of(result) and max(zone_shape(result) or [1]) > 1


def _whole(result: Record, name: str) -> Array:
    """Return one of the result's arrays on the whole mesh."""
    arrays, shape = arrays_of(result), zone_shape(result)
    assert shape
    return unfold(result, shape, arrays["wedge_k"], arrays[name], arrays.get("symmetry_images"), None)


def _energy_unit(result: Record) -> tuple[float, str]:
    """Return the size of the plots' unit of energy in the result's unit, and its name."""
    return (KELVIN["eV"], "eV") if result.unit == "K" else (1.0, unit_of(result.unit))


def energies_at(result: Record, momenta: Array) -> Array:
    """Return ε − μ with the bands as a new first axis: exact where the result has the hoppings, else interpolated."""
    arrays = arrays_of(result)
    if "hopping_matrices" not in arrays:
        return np.array(
            [interpolate_mesh(band, momenta) for band in np.moveaxis(_whole(result, "band_energies"), -1, 0)]
        )
    cells, matrices = arrays["hopping_cells"], arrays["hopping_matrices"]
    lines = [np.linalg.eigvalsh(np.tensordot(np.exp(2j * np.pi * line @ cells.T), matrices, 1)) for line in momenta]
    return np.moveaxis(np.array(lines), -1, 0)


def fermi_lines(
    result: Record, section: Section, axes: "Axes", bands: Array | None = None, by_band: bool = False
) -> None:
    """Draw the Fermi surface of the result's bands, or else of ``bands``, which holds one whole mesh for each."""
    points = section.pixels(_CONTOUR_PIXELS)
    momenta = section.reduced(points)
    energies = energies_at(result, momenta) if bands is None else [interpolate_mesh(band, momenta) for band in bands]
    sheets: list[list[int]] = []
    for index, band in enumerate(energies):
        if not band.min() < 0 < band.max():
            continue
        if sheets and np.allclose(band, energies[sheets[-1][0]], rtol=0, atol=1e-4 * np.ptp(band)):
            sheets[-1].append(index)
        else:
            sheets.append([index])
    for number, members in enumerate(sheets):
        colour = COLOURS[number % len(COLOURS)] if by_band else "k"
        lines = axes.contour(*np.moveaxis(points, -1, 0), energies[members[0]], [0], colors=colour, linewidths=1)
        section.clip(axes, lines)
        if by_band and len(energies) > 1:
            axes.plot([], [], color=colour, label=f"band {', '.join(map(str, members))}")


def draw_fermi_surface(result: Record, axes: "Axes") -> None:
    """Draw the Fermi surface in the plane through Γ, or if it misses that, through the momentum nearest to it."""
    energies, lattice = _whole(result, "band_energies"), arrays_of(result).get("lattice_vectors")
    section = Section(shape := energies.shape[:-1], lattice)
    picture = section.picture(energies)
    if not ((picture.min(axis=(0, 1)) < 0) & (picture.max(axis=(0, 1)) > 0)).any():
        section = Section(shape, lattice, peak(-np.abs(energies).min(axis=-1)))
    fermi_lines(result, section, axes, by_band=True)
    section.frame(axes, result, "Fermi surface")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def peak(mesh: Array) -> Array:
    """Return the momentum of the largest value."""
    return np.array(np.unravel_index(mesh.argmax(), mesh.shape)) / mesh.shape


def draw_susceptibility(result: Record, axes: "Axes") -> None:
    """Draw the static spin susceptibility, in the plane through its maximum."""
    size, unit = _energy_unit(result)
    values = _whole(result, "spin_susceptibility") * size
    label = r"$\chi_s(\mathbf{q}, 0)$" + (f" (1/{unit})" if unit else "")
    title = f"peak at ({', '.join(_coordinates(peak(values), values.shape))})"
    if not has_plane(values.shape):
        axes.plot(np.arange(values.size) / values.size, values.ravel(), color=COLOURS[0], marker="o", markersize=3)
        axes.set(xlabel="$q$ (reciprocal lattice vector)", ylabel=label, title=title)
        return
    section = Section(values.shape, arrays_of(result).get("lattice_vectors"), peak(values))
    section.show(axes, values, label, cmap="viridis")
    section.frame(axes, result, title)


def draw_bands(result: Record, axes: "Axes") -> None:
    """Draw the bands along lines of high symmetry, whose ends are named in reciprocal lattice vectors."""
    shape, (size, unit) = zone_shape(result), _energy_unit(result)
    assert shape
    lattice = _symmetric_lattice(result, shape)
    stops = _path(shape, lattice)
    ticks = np.append(0, np.cumsum(np.linalg.norm(np.diff(stops, axis=0) @ np.linalg.pinv(lattice).T, axis=1)))
    momenta = np.linspace(stops[:-1], stops[1:], _POINTS_PER_SEGMENT, axis=1)
    distances = np.linspace(ticks[:-1], ticks[1:], _POINTS_PER_SEGMENT, axis=1)
    for band in energies_at(result, momenta):
        axes.plot(distances.ravel(), band.ravel() / size, color=COLOURS[0], linewidth=1.2)
    axes.axhline(0, **GUIDE)
    names = ["\n".join(_coordinates(stop, shape)) if stop.any() else "Γ" for stop in stops]
    axes.set_xticks(ticks, names, fontsize="small")
    axes.set_xlabel(r"$\mathbf{k}$ (reciprocal lattice vectors)")
    axes.grid(axis="x", linewidth=0.5)
    axes.set(xlim=ticks[[0, -1]], ylabel=r"$\varepsilon - \mu$" + (f" ({unit})" if unit else ""))


def _symmetric_lattice(result: Record, shape: tuple[int, ...]) -> Array:
    """Return the lattice vectors, or else some that have the bands' symmetry, so that a path finds K."""
    arrays = arrays_of(result)
    if "lattice_vectors" in arrays:
        return arrays["lattice_vectors"]
    identity, active = np.eye(len(shape)), np.array(shape) > 1
    if "symmetric_vectors" in arrays:
        # The path must not lean along an axis that it does not follow.
        vectors = arrays["symmetric_vectors"]
        return vectors - active[:, None] * (vectors @ np.linalg.pinv(vectors[~active]) @ vectors[~active])
    # Along an axis with one momentum, two images may be the same.
    images = np.unique(np.where(np.outer(active, active), arrays.get("symmetry_images", [identity]), identity), axis=0)
    return np.linalg.cholesky((images @ images.transpose(0, 2, 1)).mean(axis=0))


def _path(shape: tuple[int, ...], lattice: Array) -> Array:
    """Return a path from Γ to the nearest edge, along it to a corner, back to Γ, and along each other direction."""
    origin, halves = np.zeros(len(shape)), np.eye(len(shape))[np.array(shape) > 1] / 2
    if len(halves) == 1:
        return np.array([origin, halves[0]])
    section = Section(shape, lattice)
    corners = section.corners
    sides = np.roll(corners, -1, axis=0) - corners
    feet = corners - sides * ((corners * sides).sum(axis=1) / (sides**2).sum(axis=1))[:, None]
    # Of equally near edges, the one that faces k_x, and of those two the upper.
    first = np.lexsort([-feet[:, 1], -feet[:, 0].round(6), np.hypot(*feet.T).round(6)])[0]
    following = (first + 1) % len(corners)
    stops = [origin, *section.reduced(np.array([feet[first], corners[following]])), origin]
    if len(corners) == 4 or not np.isclose(np.hypot(*feet[first]), np.hypot(*feet[following])):
        stops.append(section.reduced(feet[following]))
    if len(halves) == 3:
        stops.insert(0, section.top)
    return np.array(stops)


def _coordinates(momentum: Array, shape: tuple[int, ...]) -> list[str]:
    words = []
    for value in momentum[np.array(shape) > 1]:
        fraction = Fraction(value).limit_denominator(12)
        words.append(str(fraction) if abs(fraction - value) < 1e-5 else f"{value:.2f}")
    return [word.replace("-", "−") for word in words]

"""Functions of momentum are drawn as pictures on a plane through the Brillouin zone.

Momenta are in units of the reciprocal lattice vectors, unless they are called Cartesian.
"""

import itertools
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from ..arrays import Array
from ..results.records import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PIXELS = 400
_MOST_POINTS_PER_AXIS = 2**15


def arrays_of(result: Record) -> dict[str, Array]:
    return getattr(result, "arrays", {})


def unfold_zone(momenta: Array, images: Array | None) -> Array:
    """Return every g k, of shape (images, momenta, dimension)."""
    return momenta[None] if images is None else momenta @ images.transpose(0, 2, 1)


def mesh_shape(momenta: Array, images: Array | None) -> tuple[int, ...] | None:
    """Return the coarsest Γ-centred mesh that holds all the images of the momenta, or None if they lie on no mesh."""
    shape = []
    for coordinates in unfold_zone(np.unique(momenta, axis=0), images).T:
        levels = np.union1d(np.round(coordinates, 12) % 1, [0, 1])
        steps = np.diff(levels)
        size = round(1 / steps[steps > 1e-9].min())
        if size > _MOST_POINTS_PER_AXIS or not np.allclose(levels * size, np.round(levels * size), rtol=0, atol=1e-6):
            return None
        shape.append(size)
    return tuple(shape)


def on_mesh(
    shape: tuple[int, ...], momenta: Array, values: Array, images: Array | None, characters: Array | None = None
) -> Array:
    """Return f(g k) = character(g) f(k) on the whole mesh, with NaN where no image falls."""
    mesh = np.full((*shape, *values.shape[1:]), np.nan)
    for index, image in enumerate(unfold_zone(momenta, images)):
        places = np.round(image * shape).astype(int) % shape
        mesh[tuple(places.T)] = values if characters is None else characters[index] * values
    return mesh


def interpolate_mesh(mesh: Array, momenta: Array) -> Array:
    """Interpolate by periodic cubic splines. ``momenta`` has the dimension as its last axis."""
    return scipy.ndimage.map_coordinates(mesh, np.moveaxis(momenta * mesh.shape, -1, 0), order=3, mode="grid-wrap")


class Section:
    """This is the first Brillouin zone in a plane of constant k_z, or in the plane of a mesh with only two axes.

    Without ``lattice`` vectors the axes are k·a₁ and k·a₂. The plane passes ``through`` a momentum, by default Γ.
    """

    def __init__(self, shape: tuple[int, ...], lattice: Array | None, through: Array | None = None) -> None:
        self._shape, self._known = np.array(shape), lattice is not None
        self._active = np.flatnonzero(self._shape > 1)
        vectors = np.eye(len(self._active)) if lattice is None else lattice[self._active]
        self._tilted = not np.allclose(vectors[:, len(vectors) :], 0)
        if self._tilted:
            vectors = np.linalg.cholesky(vectors @ vectors.T)
        self._reciprocal = 2 * np.pi * np.linalg.inv(vectors[:, : len(vectors)]).T
        cells = np.array(list(itertools.product(range(-2, 3), repeat=len(vectors))))
        self._centres = cells @ self._reciprocal
        """These are the centres of this zone and of those around it."""
        self._anchor = np.zeros(len(vectors)) if through is None else self.cartesian(through[None])[0]

    def cartesian(self, momenta: Array) -> Array:
        """Return Cartesian momenta in the first zone; on its boundary, on the side of positive k_z."""
        points = (momenta[:, self._active] % 1) @ self._reciprocal
        distances = scipy.spatial.distance.cdist(points * (1 - 1e-9), self._centres)
        return points - self._centres[distances.argmin(axis=1)]

    def reduced(self, points: Array) -> Array:
        """Return the momenta of Cartesian points of the plane."""
        height = np.broadcast_to(self._anchor[2:], (*points.shape[:-1], len(self._anchor) - 2))
        momenta = np.zeros((*points.shape[:-1], len(self._shape)))
        momenta[..., self._active] = np.concatenate([points, height], axis=-1) @ np.linalg.inv(self._reciprocal)
        return momenta

    @cached_property
    def corners(self) -> Array:
        """The corners are Cartesian and anticlockwise. The zone has k·G ≤ G²/2 for every reciprocal vector G."""
        # The anchor may lie on the boundary, and the search must start inside.
        inside = self._anchor * (1 - 1e-6)
        centres = self._centres[np.hypot(*self._centres.T[:2]) > 1e-9]
        offsets = centres[:, 2:] @ inside[2:] - (centres**2).sum(axis=1) / 2
        points = scipy.spatial.HalfspaceIntersection(
            np.column_stack([centres[:, :2], offsets]), inside[:2]
        ).intersections
        points = np.unique(points.round(9), axis=0)
        return points[scipy.spatial.ConvexHull(points).vertices]

    @property
    def top(self) -> Array:
        """This is the momentum at which the axis k_z leaves a zone of three dimensions."""
        above = self._centres[self._centres[:, 2] > 1e-9]
        height = ((above**2).sum(axis=1) / (2 * above[:, 2])).min()
        return height * np.linalg.inv(self._reciprocal)[2]

    @cached_property
    def _limits(self) -> Array:
        """These are the lower left and the upper right corner of the picture."""
        return np.array([self.corners.min(axis=0), self.corners.max(axis=0)])

    def pixels(self, count: int = _PIXELS) -> Array:
        """Return the Cartesian centres of count × count pixels that cover the zone, with x along the second axis."""
        centres = np.linspace(self._limits[0], self._limits[1], 2 * count + 1)[1::2]
        return np.stack(np.meshgrid(*centres.T), axis=-1)

    @cached_property
    def _nearest(self) -> tuple[Array, ...]:
        """Return the index of the mesh point that is nearest to each pixel."""
        position = self.reduced(self.pixels()) * self._shape
        below, steps = np.floor(position).astype(int), self._reciprocal / self._shape[self._active, None]
        offsets = np.array(list(itertools.product(range(-2, 4), repeat=len(steps))))
        _, nearest = scipy.spatial.KDTree(offsets @ steps).query((position - below)[..., self._active] @ steps)
        below[..., self._active] += offsets[nearest]
        return tuple(np.moveaxis(below % self._shape, -1, 0))

    def picture(self, mesh: Array) -> Array:
        """Each pixel takes the value of its nearest mesh point, so that the mesh stays visible."""
        return mesh[self._nearest]

    def show(self, axes: "Axes", mesh: Array, label: str, **colours: Any) -> None:
        image = axes.imshow(self.picture(mesh), extent=tuple(self._limits.T.flat), origin="lower", **colours)
        self.clip(axes, image)
        axes.figure.colorbar(image, ax=axes, label=label)

    def clip(self, axes: "Axes", artist: Any) -> None:
        from matplotlib.patches import Polygon

        artist.set_clip_path(Polygon(self.corners, transform=axes.transData))

    def frame(self, axes: "Axes", result: Record, title: str = "") -> None:
        """Draw the zone's outline, the axes and the title. Lengths are in Å where energies are in kelvin."""
        axes.fill(*self.corners.T, fill=False, edgecolor="0.3", linewidth=0.8)
        axes.set(xlim=self._limits[:, 0], ylim=self._limits[:, 1], aspect="equal")
        in_angstrom = self._known and result.unit == "K"
        if not self._known:
            names = [rf"\mathbf{{k}} \cdot \mathbf{{a}}_{axis + 1}" for axis in self._active]
        elif self._tilted:
            names = [r"k_\parallel", r"k_\perp"]
        else:
            names = ["k_x", "k_y", "k_z"]
        unit = r" (Å$^{-1}$)" if in_angstrom else ""
        axes.set(xlabel=f"${names[0]}${unit}", ylabel=f"${names[1]}${unit}")
        if not in_angstrom:
            for axis in (axes.xaxis, axes.yaxis):
                low, high = axis.get_view_interval()
                axis.set_ticks([-np.pi, 0, np.pi], [r"$-\pi$", "0", r"$\pi$"])
                axis.set_view_interval(low, high, ignore=True)
        parts = [title] if title else []
        for height in self._anchor[2:]:
            value = rf"{height:.3g}\,\AA^{{-1}}" if in_angstrom else rf"{height / np.pi:.2f}\pi"
            parts.append(f"${names[2]} = {value if abs(height) > 1e-9 else 0}$")
        axes.set_title("; ".join(parts), fontsize="medium")


def has_plane(shape: tuple[int, ...] | None) -> bool:
    return shape is not None and sum(size > 1 for size in shape) > 1

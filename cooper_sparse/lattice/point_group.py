"""The names of the 32 crystallographic point groups, and Mulliken's of their irreps, follow from the rotations."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array

Harmonic = Callable[[Array, Array, Array], Array]

_HARMONICS: dict[str, Harmonic] = {
    "s": lambda x, y, z: 1 + 0 * x,
    "p_x": lambda x, y, z: x,
    "p_y": lambda x, y, z: y,
    "p_z": lambda x, y, z: z,
    "d_x²−y²": lambda x, y, z: x**2 - y**2,
    "d_xy": lambda x, y, z: x * y,
    "d_xz": lambda x, y, z: x * z,
    "d_yz": lambda x, y, z: y * z,
    "d_3z²−r²": lambda x, y, z: 2 * z**2 - x**2 - y**2,
    "f_x(x²−3y²)": lambda x, y, z: x * (x**2 - 3 * y**2),
    "f_y(3x²−y²)": lambda x, y, z: y * (3 * x**2 - y**2),
    "f_xyz": lambda x, y, z: x * y * z,
    "f_z(x²−y²)": lambda x, y, z: z * (x**2 - y**2),
    "g_xy(x²−y²)": lambda x, y, z: x * y * (x**2 - y**2),
    "g_xz(x²−3y²)": lambda x, y, z: x * z * (x**2 - 3 * y**2),
    "g_yz(3x²−y²)": lambda x, y, z: y * z * (3 * x**2 - y**2),
    "h_xyz(x²−y²)": lambda x, y, z: x * y * z * (x**2 - y**2),
    "i_xy(x²−3y²)(3x²−y²)": lambda x, y, z: x * y * (x**2 - 3 * y**2) * (3 * x**2 - y**2),
    "i_(x²−y²)(y²−z²)(z²−x²)": lambda x, y, z: (x**2 - y**2) * (y**2 - z**2) * (z**2 - x**2),
    "j_xyz(x²−3y²)(3x²−y²)": lambda x, y, z: x * y * z * (x**2 - 3 * y**2) * (3 * x**2 - y**2),
    "l_xyz(x²−y²)(y²−z²)(z²−x²)": lambda x, y, z: x * y * z * (x**2 - y**2) * (y**2 - z**2) * (z**2 - x**2),
}
"""These are the lowest harmonics, by their familiar names."""

_GROUPS = {
    (1, 1): ("C1", "Ci", ""),
    (2, 2): ("C2", "C2h", "Cs"),
    (2, 4): ("D2", "D2h", "C2v"),
    (3, 3): ("C3", "S6", ""),
    (3, 6): ("D3", "D3d", "C3v"),
    (3, 12): ("T", "Th", ""),
    (4, 4): ("C4", "C4h", "S4"),
    (4, 8): ("D4", "D4h", "C4v D2d"),
    (4, 24): ("O", "Oh", "Td"),
    (6, 6): ("C6", "C6h", "C3h"),
    (6, 12): ("D6", "D6h", "C6v D3h"),
}
"""The highest order and the number of the proper parts ±g give the proper group, that with inversion, and the rest."""

_FLIP_X, _FLIP_Y, _FLIP_Z = (np.diag(1.0 - 2 * axis) for axis in np.eye(3))


@dataclass(frozen=True, eq=False)
class Irrep:
    name: str
    characters: Array
    """Each element has one character. Two irreps that are each other's conjugates count as one."""

    @property
    def degeneracy(self) -> int:
        return int(self.characters[0])

    @property
    def is_pair(self) -> bool:
        """This tells whether it is two conjugate irreps, which time reversal alone makes degenerate."""
        return bool(np.mean(self.characters**2) > 1.5)


class PointGroup:
    """``rotations`` act on the coordinates of cells, with the identity first. ``vectors`` are the lattice's, as rows.

    The standard axes have z along the highest axis, and x along the shortest lattice vector with a twofold axis.
    """

    def __init__(self, rotations: Array, vectors: Array) -> None:
        self.rotations, self.size = rotations, len(rotations)
        self.proper = np.linalg.det(rotations) > 0
        self._proper_parts = rotations * np.where(self.proper, 1, -1)[:, None, None]
        self._orders = order_of(self._proper_parts)
        self.rotation_count = len(np.unique(self._proper_parts, axis=0))
        """The group has this many elements, if g and −g count as one."""
        self._family = int(self._orders.max()), self.rotation_count
        self._cubic = np.count_nonzero(self._orders == 3) >= 8
        # The mean over the group removes what rounding has left of asymmetry in the lattice.
        metric = np.mean(rotations.swapaxes(1, 2) @ (vectors @ vectors.T) @ rotations, axis=0)
        left, _, right = np.linalg.svd(np.linalg.cholesky(metric).T @ vectors)
        self.vectors = self._in_standard_axes(np.linalg.cholesky(metric) @ left @ right)
        self.cartesian = self.vectors.T @ rotations @ np.linalg.inv(self.vectors.T)

    @cached_property
    def products(self) -> Array:
        """This table holds the index of g h."""
        products = self.rotations[:, None] @ self.rotations
        return (products[:, :, None] == self.rotations).all(axis=(3, 4)).argmax(axis=2)

    @cached_property
    def conjugates(self) -> Array:
        """This table holds the index of g h g⁻¹."""
        return self.products[self.products, self.products.argmin(axis=1)[:, None]]

    @property
    def name(self) -> str:
        proper, centred, others = _GROUPS[self._family]
        if self.proper.all():
            return proper
        if self._index(-np.eye(3)) is not None:
            return centred
        return others.split()[0 if self.proper[self._orders.argmax()] else -1]

    def irrep_of(self, overlaps: Array) -> Irrep | None:
        """Return the irrep of Δ from its overlaps with its images under each element, or None if Δ is a mixture."""
        overlaps = overlaps / overlaps[0]
        characters = overlaps[self.conjugates].mean(axis=0) * self.size / np.sum(np.abs(overlaps) ** 2)
        if np.abs(characters.imag).max() > 0.4:
            characters = 2 * characters
        rounded = np.rint(characters.real)
        # The norm and the indicator of Frobenius and Schur are 1 and 1 for a real irrep, and 2 and 0 for a pair.
        signature = np.mean(rounded**2), np.mean(rounded[self.products.diagonal()])
        if np.abs(characters.real - rounded).max() > 0.2 or signature not in ((1, 1), (2, 0)):
            return None
        return Irrep(self._mulliken(rounded), rounded.astype(int))

    @cached_property
    def harmonics(self) -> dict[str, tuple[Irrep, Harmonic]]:
        """These are those of the familiar harmonics that belong to one irrep."""
        points = self.cartesian @ np.random.default_rng(0).standard_normal((3, 4))
        found = {}
        for label, harmonic in _HARMONICS.items():
            values = harmonic(*points.swapaxes(0, 1))
            if irrep := self.irrep_of(values[self.products].reshape(self.size, -1) @ values.ravel()):
                found[label] = irrep, harmonic
        return found

    @cached_property
    def irreps(self) -> dict[str, Irrep]:
        """These are all irreps by their names, since each has one of the `harmonics`."""
        return dict(sorted({irrep.name: irrep for irrep, _ in self.harmonics.values()}.items()))

    def lattice_direction(self, axis: Array) -> Array | None:
        """Return the shortest lattice vector along a Cartesian ``axis``, if some element turns about that axis."""
        about = np.isclose(np.where(self.proper, 1, -1)[:, None] * (self.cartesian @ axis), axis).all(axis=1)
        turning = np.flatnonzero(about & (self._orders > 1))
        return self._axes_of(turning[:1])[0] if len(turning) else None

    def _axes_of(self, elements: Array) -> Array:
        """Return the shortest lattice vector along the axis of each element."""
        # The sum of a rotation's powers takes every lattice vector onto its axis.
        sums = sum(np.linalg.matrix_power(self._proper_parts[elements], power) for power in range(12))
        steps = np.array([total[:, np.abs(total).sum(axis=0).argmax()] for total in np.asarray(sums)])
        return steps // np.gcd.reduce(steps, axis=1)[:, None]

    def label(self, irrep: Irrep, planar: bool) -> str | None:
        """Return the irrep's s, p and d waves, or else its lowest harmonic. In a group of two, nearly all would fit."""
        labels = [label for label, (other, _) in self.harmonics.items() if other.name == irrep.name]
        if planar:
            labels = [label for label in labels if "z" not in label] or labels
        if self.size <= 2 or not labels:
            return None
        if "s" in labels and "d_3z²−r²" in labels:
            labels.remove("d_3z²−r²")
        return ", ".join([label for label in labels if label[0] in "spd"] or labels[:1])

    def _index(self, *matrices: Array) -> int | None:
        """Return the index of the first of these Cartesian matrices that is an element."""
        for matrix in matrices:
            for index in np.flatnonzero(np.abs(self.cartesian - matrix).max(axis=(1, 2)) < 1e-6):
                return int(index)
        return None

    def _mulliken(self, characters: Array) -> str:
        def mark(even: str, odd: str, *matrices: Array) -> str:
            index = self._index(*matrices)
            return "" if index is None else even if characters[index] > 0 else odd

        parity, order = mark("g", "u", -np.eye(3)), self._family[0]
        if not parity and self.name in ("Cs", "C3h", "D3h"):
            parity, order = mark("'", "''", _FLIP_Z), order // 2
        cosine, sine = np.cos(2 * np.pi / order), np.sin(2 * np.pi / order)
        turn = np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]])
        letter = "AET"[int(characters[0]) - 1]
        if self._cubic:
            number = mark("1", "2", turn, _FLIP_Z @ turn) if letter != "E" else ""
        elif letter == "E":
            number = mark("1", "2", turn) if order == 6 else ""
        elif self.name in ("D2", "D2h"):
            kept = [axis for axis, flip in enumerate((_FLIP_Z, _FLIP_Y, _FLIP_X), 1) if mark("+", "", -flip)]
            letter, number = ("A", "") if len(kept) == 3 else ("B", str(kept[0]))
        else:
            letter, number = mark("A", "B", turn, _FLIP_Z @ turn), mark("1", "2", -_FLIP_X, _FLIP_Y)
        return letter + number + parity

    def _in_standard_axes(self, vectors: Array) -> Array:
        """Turn the lattice ``vectors`` to the standard axes, and of equal choices to the nearest."""
        turning = np.flatnonzero(self._orders > 1)
        if not turning.size:
            return vectors
        along = self._axes_of(turning) @ vectors
        lengths = np.linalg.norm(along, axis=1)
        axes, orders, proper = along / lengths[:, None], self._orders[turning], self.proper[turning]
        ranks = np.where(self._cubic & (orders == 3), 0, orders)
        z = axes[np.lexsort((np.abs(axes[:, 2]).round(6), proper, ranks))[-1]]
        across = np.flatnonzero(np.abs(axes @ z) < 1e-6)
        x = np.eye(3)[np.abs(z).argmin()]
        if across.size:
            shortness = -(lengths / lengths.max()).round(6) if ranks.max() > 2 else np.zeros(len(axes))
            criteria = np.array([np.abs(axes[:, 0]).round(6), shortness, proper, ranks])
            x = axes[across[np.lexsort(criteria[:, across])[-1]]]
        x = x - (x @ z) * z
        x, z = (axis / np.linalg.norm(axis) * np.sign(axis[np.abs(axis).argmax()]) for axis in (x, z))
        return vectors @ np.array([x, np.cross(z, x), z]).T


def order_of(matrices: Array) -> Array:
    """Return the lowest power of each matrix that is the identity."""
    returns = [(np.linalg.matrix_power(matrices, power) == np.eye(3)).all(axis=(1, 2)) for power in range(1, 7)]
    return np.argmax(returns, axis=0) + 1

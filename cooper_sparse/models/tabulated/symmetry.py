"""Only the symmetry that the user's bands share with the vertex and the self-energy is used."""

from collections.abc import Callable, Iterable
from itertools import chain, islice

import numpy as np
import scipy

from ...arrays import Array
from ...grids.momentum.action import rotate_mesh
from ...lattice.crystal import Crystal
from ...lattice.find_symmetry import symmetry_of_band
from ...lattice.interaction import Sites
from ...lattice.symmetry import Symmetry
from ...lattice.table_symmetry import symmetry_of_table
from .box import Box
from .fields import Field
from .given import Electrons, UserInput

_EXACTLY, _NEARLY, _WITHIN_NOISE = 1e-9, 3e-3, 0.05
"""A symmetry that holds to these shares of the largest value reduces the zone, names a gap, or names a box's gap."""


def crystal_of(given: UserInput, electrons: Electrons, vertex: Field | Box) -> Crystal:
    """Find the point group. Of a box only inversion is used, since to test more would take another pass over it."""
    if given.orbitals:
        return _crystal_with_orbitals(given, electrons, vertex)
    energies, shape = electrons.hamiltonian[..., 0, 0], electrons.shape
    fields = [field for field in (vertex, given.self_energy) if isinstance(field, Field)]

    def planes(count: int | None) -> Callable[[], Iterable[Array]]:
        return lambda: chain(*(islice(field.planes(shape), count) for field in fields))

    if electrons.square:
        # Every plane is checked for this symmetry as it is read.
        exact = apparent = symmetry_of_band(np.eye(2, dtype=int), np.ones(2), lambda rotation: True)
    elif isinstance(vertex, Box):
        apparent = symmetry_on_mesh(energies, planes(1), _WITHIN_NOISE)
        turns = apparent.rotations[:, : len(shape), : len(shape)]
        exact = apparent.where((turns == turns[:, :1, :1] * np.eye(len(shape))).all(axis=(1, 2)))
    else:
        exact = symmetry_on_mesh(energies, planes(None), _EXACTLY)
        apparent = max(exact, symmetry_on_mesh(energies, planes(1), _NEARLY), key=len)
    return Crystal(electrons.bands, Sites.single(1), exact, apparent, scalar=True)


def _crystal_with_orbitals(given: UserInput, electrons: Electrons, vertex: Field | Box) -> Crystal:
    """The whole zone is solved, and the group that holds at the lowest frequencies names the gap."""
    size, shape, is_box = electrons.bands.orbitals, electrons.shape, isinstance(vertex, Box)
    axes, staying = np.eye(3, dtype=int), np.zeros((1, size, 3), int)
    identity = Symmetry(axes[None], np.arange(size)[None], np.ones((1, size)), staying, np.eye(3))

    def lowest(field: Field | Box | None, side: int) -> list[Array]:
        planes = islice(field.planes(shape), 1) if isinstance(field, Field) else ()
        return [plane.reshape(*shape, side, side) for plane in planes]

    tables = lowest(vertex, size**2), lowest(given.self_energy, size)
    apparent = symmetry_of_table(electrons.hamiltonian, *tables, _WITHIN_NOISE if is_box else _NEARLY)
    return Crystal(electrons.bands, Sites.single(size), identity, apparent)


def symmetry_on_mesh(energies: Array, planes: Callable[[], Iterable[Array]], tolerance: float) -> Symmetry:
    """Return the rotations that keep one band's ``energies`` and all ``planes``, to a share of their largest values."""
    shape, dimension = energies.shape, energies.ndim
    points, sides = np.indices(shape).reshape(dimension, -1), np.array(shape)[:, None]

    def holds(rotation: Array) -> bool:
        rotation = rotation[:dimension, :dimension]
        # That the input is even in momentum is checked as it is read.
        if any(np.array_equal(rotation, sign * np.eye(dimension)) for sign in (1, -1)):
            return True
        images = rotate_mesh(rotation, shape)
        return images is not None and all(
            np.abs(plane.ravel()[images] - plane.ravel()).max() <= tolerance * np.abs(plane).max()
            for plane in chain([energies - energies.mean()], planes())
        )

    # The hoppings of a smooth band suggest the rotations to try. Those at half the mesh have no direction.
    cells = (points + sides // 2) % sides - sides // 2
    squares = np.abs(scipy.fft.fftn(energies).ravel()) ** 2 * (2 * np.abs(cells) < sides).all(axis=0)
    return symmetry_of_band(cells.T, squares, holds)

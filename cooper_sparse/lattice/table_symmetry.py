"""Tables with orbitals have the group that their bands, their propagator and their vertex all keep on the mesh."""

from collections.abc import Iterable

import numpy as np
import scipy

from ..arrays import Array
from ..grids.momentum.action import rotate_mesh
from .bands import TightBinding
from .find_symmetry import SymmetrySearch
from .interaction import Interaction, Kanamori, Sites
from .operations import Operation
from .reach import LAST_DIGIT
from .symmetry import Symmetry


def symmetry_of_table(
    hamiltonian: Array, vertex_planes: Iterable[Array], propagator_planes: Iterable[Array], tolerance: float
) -> Symmetry:
    """Return the operations that change no table by more than ``tolerance`` times its range. They serve for names.

    H and the planes of Σ have the axes (*mesh, a, b), and those of Γ the axes (*mesh, ab, cd). Orbitals may mix, but
    are taken to share one atom, so none moves to another cell.
    """
    shape, size = hamiltonian.shape[:-2], hamiltonian.shape[-1]
    points, sides = np.indices(shape).reshape(len(shape), -1), np.array(shape)[:, None]
    one_body, two_body = (
        [plane.reshape(points.shape[1], *plane.shape[-2:]) for plane in planes]
        for planes in ([hamiltonian, *propagator_planes], vertex_planes)
    )
    hoppings = scipy.fft.fftn(hamiltonian, axes=range(len(shape)), norm="forward").reshape(-1, size, size)
    if np.abs(hoppings.imag).max() < LAST_DIGIT * np.abs(hoppings).max():
        hoppings = hoppings.real
    cells = ((points + sides // 2) % sides - sides // 2).T
    bands = TightBinding(np.vstack([cells, -cells]), np.vstack([hoppings, hoppings.conj().swapaxes(1, 2)]) / 2)

    def keeps(operation: Operation) -> bool:
        images, matrix = rotate_mesh(operation.rotation, shape), operation.matrix
        return images is not None and all(
            np.abs(turn @ plane @ turn.T - plane[images]).max() <= tolerance * np.abs(plane).max()
            for turn, planes in ((matrix, one_body), (np.kron(matrix, matrix), two_body))
            for plane in planes
        )

    search = SymmetrySearch(bands, Interaction(Sites.single(size), [Kanamori()]), None, shape, keeps)
    return search.find_apparent(tolerance * bands.width, None, search.find_for_energies(tolerance * bands.width))

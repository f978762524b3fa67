"""Arrays on one Γ-centred mesh, carried to another by their Fourier series."""

from dataclasses import dataclass

import numpy as np
import scipy

from ...arrays import Array
from ...errors import InputError
from ...lattice.bands import TightBinding

Shape = tuple[int, ...]

_COARSER = 3 / 4
"""A mesh holds a function if one with this share of its side does too."""
_NEGLIGIBLE = 1e-13
_UNRESOLVED = 1e-5
"""Both are shares of the bandwidth."""


@dataclass(frozen=True)
class Target:
    """This is the mesh that an array is carried to, and says which terms of its series are summed there."""

    shape: Shape
    cut: bool = False
    """The infinite lattice drops the cells beyond half of this mesh. A finite one takes the series at its points."""
    coarsened: bool = False
    """If this is set, an array on a coarser mesh is first made coarser still, to show what its mesh is worth."""

    def refines(self, own: Shape) -> bool:
        """Return whether an array on the mesh ``own`` is needed between its points."""
        return any(1 < side < wanted for side, wanted in zip(own, self.shape, strict=True))

    def shares(self, cells: Array, own: Shape) -> Array:
        """Return the factor of each of the ``cells`` (count, dimension) of an array on the mesh ``own``."""
        return np.prod([self._shares(steps, own[axis], axis) for axis, steps in enumerate(cells.T)], axis=0)

    def _shares(self, steps: Array, side: int, axis: int) -> Array:
        """The two cells at half the mesh are one term of the discrete transform, and share it."""
        distance, wanted = np.abs(steps), self.shape[axis]
        shares = np.where(2 * distance == side, 0.5, 1.0)
        return shares * (2 * distance <= wanted) if self.cut else shares

    def interpolation(self, side: int, axis: int) -> Array:
        """Return the real matrix that takes ``side`` values along an ``axis`` to this mesh's."""
        steps = np.arange(-(side // 2), side // 2 + 1)
        new, old = (np.exp(2j * np.pi * np.outer(np.arange(n) / n, steps)) for n in (self.shape[axis], side))
        return ((new * self._shares(steps, side, axis)) @ old.conj().T).real / side

    def coarsen(self, values: Array, first: int = 0) -> Array:
        """If this is `coarsened`, keep what fewer points would tell of ``values``, whose mesh starts at ``first``."""
        for axis, wanted in enumerate(self.shape if self.coarsened else (), first):
            if 1 < (side := values.shape[axis]) < wanted:
                fewer = int(_COARSER * side)
                there_and_back = Target((side,)).interpolation(fewer, 0) @ Target((fewer,)).interpolation(side, 0)
                values = along_axis(there_and_back, values, axis)
        return values

    def carry(self, values: Array) -> Array:
        """Carry ``values``, whose first axes are a mesh, to this mesh."""
        for axis, wanted in enumerate(self.shape):
            if values.shape[axis] != wanted:
                values = along_axis(self.interpolation(values.shape[axis], axis), values, axis)
        return values


def along_axis(matrix: Array, values: Array, axis: int) -> Array:
    """Apply a ``matrix`` to one axis of ``values``."""
    return np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)


def cells_of(shape: Shape) -> Array:
    """List the cells R of a mesh's series, as (count, dimension). Reversing the list turns each R into −R."""
    halves = np.array(shape) // 2
    return np.indices(2 * halves + 1).reshape(len(shape), -1).T - halves


def hoppings_of(values: Array, reach: int | None = None) -> TightBinding:
    """Return the series of H, which has the shape (*mesh, orbitals, orbitals), up to ``reach`` cells along an axis."""
    shape = values.shape[:-2]
    cells = cells_of(shape)
    hoppings = scipy.fft.fftn(values, axes=range(len(shape)), norm="forward")[tuple(cells.T)]
    hoppings *= Target(shape).shares(cells, shape)[:, None, None]
    negligible = _NEGLIGIBLE * np.ptp(np.linalg.eigvalsh(values))
    kept = (np.abs(hoppings).max(axis=(1, 2)) > negligible) & (np.abs(cells).max(axis=1) <= (reach or np.inf))
    kept |= kept[::-1] | ~cells.any(axis=1)
    is_real = np.abs(hoppings.imag).max() <= negligible
    return TightBinding(cells[kept], hoppings[kept].real if is_real else hoppings[kept])


def require_smooth(bands: TightBinding, values: Array, name: str) -> None:
    """Refuse the ``values`` of a dispersion whose hoppings have not died out within its mesh."""
    outer = (np.abs(bands.cells) > _COARSER / 2 * np.array(values.shape[:-2])).any(axis=1)
    if np.abs(bands.matrices[outer]).max(initial=0) > _UNRESOLVED * np.ptp(np.linalg.eigvalsh(values)):
        raise InputError(
            f"{name} is not smooth on its mesh {values.shape[:-2]}, so it cannot be continued between the points; "
            "give it on a finer mesh, or as a function"
        )

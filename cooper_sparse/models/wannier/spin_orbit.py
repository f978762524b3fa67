"""The atomic spin-orbit coupling is L·σ/2 on real p or d orbitals, with L = −i r × ∇."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...lattice.interaction import PAULI
from ...parameters import known_name

_X, _Y, _Z = np.eye(3)
_VECTOR_MOMENTUM = -1j * np.cross(np.eye(3)[:, None], np.eye(3))
"""This is ⟨j|L_i|k⟩ = −i ε_ijk on the orbitals x, y and z."""

_P_SHAPES = {"x": _X, "y": _Y, "z": _Z}
"""Each p orbital is given by the vector v of the polynomial v·r."""
_D_SHAPES = {
    "yz": np.outer(_Y, _Z) + np.outer(_Z, _Y),
    "xz": np.outer(_X, _Z) + np.outer(_Z, _X),
    "xy": np.outer(_X, _Y) + np.outer(_Y, _X),
    "x2-y2": np.diag([1.0, -1.0, 0.0]),
    "z2": np.diag([-1.0, -1.0, 2.0]),
}
"""Each d orbital is r·Q r with a symmetric matrix Q. Overlaps on the sphere are proportional to tr Q Q′."""


def coupling_matrix(shapes: Sequence[str]) -> Array:
    """Return L·σ/2 between the orbitals of these shapes, in the order 1↑ 1↓ 2↑ 2↓ …."""
    names = [_plain_name(shape) for shape in shapes]
    if not names:
        raise InputError("spin_orbit needs the shapes of its orbitals")
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"the shape {name} is listed twice; give each shell its own entry of spin_orbit")
    if set(names) <= set(_P_SHAPES):
        orbitals = np.array([_P_SHAPES[name] for name in names])
        momentum = orbitals @ _VECTOR_MOMENTUM @ orbitals.T
    elif set(names) <= set(_D_SHAPES):
        orbitals = np.array([_D_SHAPES[name] / np.linalg.norm(_D_SHAPES[name]) for name in names])
        # L acts on each of Q's two indices, and by symmetry both give the same.
        momentum = 2 * np.einsum("ajl,ijk,bkl->iab", orbitals, _VECTOR_MOMENTUM, orbitals)
    else:
        raise InputError(
            f"the shapes {', '.join(names)} mix p and d orbitals; give each shell its own entry of spin_orbit"
        )
    return np.sum([np.kron(along, sigma) for along, sigma in zip(momentum, PAULI, strict=True)], axis=0) / 2


def _plain_name(shape: str) -> str:
    """Return our name of a shape. Wannier90's names serve too, such as px and dx2-y2."""
    names = {name: name for name in _P_SHAPES | _D_SHAPES} | {"zx": "xz", "dzx": "xz"}
    names |= {f"p{name}": name for name in _P_SHAPES} | {f"d{name}": name for name in _D_SHAPES}
    return names[known_name(shape, names, "shape of an orbital")]

"""This module calls a user's functions, and checks the symmetries that they and the tables must have.

A *plane* holds one frequency on the whole mesh, followed by any axes of orbitals.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...arrays import Array
from ...callbacks import call_users_function, finite_array, real_array
from ...errors import InputError
from .fourier import Target

TOLERANCE = 1e-6
"""Every symmetry must hold to this share of the largest value, which single precision does."""
_APERIODIC = 1e-4
"""An interpolated function may miss periodicity by this share of its variation."""


def evaluate(
    function: Callable[..., Any], name: str, k: Array, *frequencies: Array, orbitals: tuple[int, ...] = ()
) -> Array:
    """Call ``function(kx, …)`` or ``function(qx, …, ν)`` with momenta in [−π, π).

    The shape is (momenta, 1 or frequencies, *orbitals). Without ``orbitals`` the values must be real.
    """
    return _at_radians(function, name, np.multiply(2 * np.pi, k - (k >= 0.5)), frequencies, orbitals)


def _at_radians(
    function: Callable[..., Any], name: str, momenta: Array, frequencies: tuple[Array, ...], orbitals: tuple[int, ...]
) -> Array:
    arguments = [*momenta.T[..., None], *(axis[None].copy() for axis in frequencies)]
    shape = np.broadcast_shapes(*(argument.shape for argument in arguments))
    if not len(momenta):
        return np.zeros((*shape, *orbitals))
    with np.errstate(all="ignore"):
        values = np.asarray(call_users_function(function, name, *arguments))
    leading = shape_before_orbitals(values.shape, orbitals)
    if leading is None or (
        leading and (len(leading) != 2 or not np.all(np.equal(leading, 1) | np.equal(leading, shape)))
    ):
        rest = f", which the axes of the orbitals, {orbitals}, must follow" if orbitals else ""
        raise InputError(f"{name} returned the shape {values.shape} for arguments that broadcast to {shape}{rest}")
    values = np.broadcast_to(values.reshape((*leading, *orbitals)), (*shape, *orbitals))
    if values.dtype.kind in "fc" and not np.isfinite(values).all():
        place = tuple(np.argwhere(~np.isfinite(values))[0, :2])
        where = ", ".join(f"{np.broadcast_to(argument, shape)[place]:.6g}" for argument in arguments)
        raise InputError(f"{name}({where}) is NaN or infinity")
    return finite_array(values, name) if orbitals else real_values(values, name)


def shape_before_orbitals(shape: tuple[int, ...], orbitals: tuple[int, ...]) -> tuple[int, ...] | None:
    """Strip the axes of the ``orbitals``, or return None if ``shape`` lacks them. One orbital's may be left out."""
    if orbitals and shape[-len(orbitals) :] == orbitals:
        return shape[: -len(orbitals)]
    return shape if max(orbitals, default=1) == 1 else None


def real_values(values: Any, name: str) -> Array:
    values = finite_array(values, name)
    try:
        return real_array(values, name)
    except InputError as error:
        raise InputError(f"{error}; for complex input, set orbitals = 1") from None


def periodicity_warnings(
    function: Callable[..., Any], name: str, dimension: int, *frequencies: Array, orbitals: tuple[int, ...] = ()
) -> list[str]:
    """Warn of a function that is not periodic, as one of Cartesian momenta on an oblique lattice is not."""
    momenta = np.random.default_rng(0).uniform(-np.pi, np.pi, (16, dimension))
    try:
        own, *shifted = (
            _at_radians(function, name, momenta + step, frequencies, orbitals)
            for step in 2 * np.pi * np.eye(dimension + 1, dimension, -1)
        )
    except InputError:
        # A function may be defined on the mesh or on one zone alone. No value depends on this probe.
        return []
    for axis, values in enumerate(shifted):
        if np.abs(values - own).max() > _APERIODIC * np.abs(own - own.mean(axis=0)).max() + 1e-12 * np.abs(own).max():
            return [
                f"{name} is not periodic in 2π along its argument {axis + 1}, so its piece between −π and π was "
                "repeated; on a lattice with vectors a_i, the arguments are k·a_i"
            ]
    return []


def reflect(plane: Array, dimension: int) -> Array:
    """Return the plane at −k."""
    axes = tuple(range(dimension))
    return np.roll(np.flip(plane, axes), 1, axes)


def adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)


def require_equal(plane: Array, image: Array, allowed: float, claim: str) -> None:
    """Refuse a ``plane`` that differs from its ``image`` by more than is ``allowed``."""
    if (mismatch := np.abs(plane - image)).max() > allowed:
        index = [int(i) for i in np.unravel_index(mismatch.argmax(), plane.shape)]
        raise InputError(f"{claim}, but is off by {mismatch.max():.2g} at the index {index}")


def symmetrise(plane: Array, name: str, square: bool, allowed: float) -> Array:
    """Average one band's plane over k → −k, and over the ``square``'s group. Refuse more change than is ``allowed``."""
    image = reflect(plane, plane.ndim)
    require_equal(plane, image, allowed, f"{name} must be even in momentum, unless orbitals is set")
    plane = (plane + image) / 2
    if square:
        image = np.roll(plane[::-1], 1, axis=0)
        require_equal(plane, image, allowed, f"for irreps, {name} must be symmetric under x → −x")
        plane = (plane + image) / 2
        # An oblong mesh holds a function with this symmetry only if a square one holds it too.
        whole = Target((max(plane.shape),) * 2).carry(plane)
        require_equal(whole, whole.T, allowed, f"for irreps, {name} must be symmetric under x ↔ y")
        if plane.shape == whole.shape:
            plane = (plane + plane.T) / 2
    return plane


def require_exchange(plane: Array, name: str, allowed: float) -> None:
    """Exchanging the two electrons gives Γ_ab,cd(q, ν) = Γ_dc,ba(−q, −ν), which is Γ_ba,dc(−q, ν)*."""
    image = reflect(plane, plane.ndim - 4).swapaxes(-4, -3).swapaxes(-2, -1).conj()
    require_equal(plane, image, allowed, f"{name} must obey Γ_ab,cd(q, ν) = Γ_ba,dc(−q, ν)*")


def mesh_indices(k: Array, shape: tuple[int, ...]) -> Array:
    return np.ravel_multi_index(tuple(np.rint(k * shape).astype(int).T), shape, mode="wrap")


def pick_points(plane: Array) -> Array:
    """Pick a few points of a mesh that stand for all: Γ, the two extremes of ``plane``, and random ones."""
    chosen = np.r_[0, plane.argmax(), plane.argmin(), np.random.default_rng(0).integers(plane.size, size=13)]
    return np.stack(np.unravel_index(chosen, plane.shape), axis=-1)

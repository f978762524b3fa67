"""A user's own Γ as any linear operator or sampler, with its weights and coordinates."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, Product
from ..callbacks import called, real_array
from ..errors import InputError
from ..kernel import Kernel, Points
from ..parameters import Count, Positive
from .base import Conditions, Footprint, Mesh, Model, Scales


@dataclass(frozen=True, kw_only=True, eq=False)
class Operator(Model):
    """λ Δ = −Γ W Δ for a Γ of the user's.

    ``vertex``, ``weight``, ``omega`` and ``xi`` are each a value or, so that Tc can be found, a function of T.
    ``weight`` is flat or of shape (rows, frequencies), and the coordinates broadcast against it.
    """

    kind = "operator"
    mesh_keys = ()
    vertex: Any = None
    """A LinearOperator or a matrix on the flattened points."""
    sampler: Any = None
    """In place of ``vertex``: (T, F, generator) ↦ an unbiased estimate of Γ F."""
    weight: Any
    omega: Any
    xi: Any = 0.0
    symmetric: bool = False
    cooper_modes: Count | None = 1
    energy_scale: Positive = 1.0
    """The lowest energy on which Γ varies."""
    lowest_temperature: Positive | None = None
    """Where a direct search gives up; by default 1e-4 of ``energy_scale``."""

    def check(self) -> None:
        if (self.vertex is None) == (self.sampler is None):
            raise InputError("give either vertex or sampler")

    @property
    def noisy(self) -> bool:
        return self.sampler is not None

    def _at(self, name: str, temperature: float) -> Any:
        value = getattr(self, name)
        return called(value, name, temperature) if callable(value) and not hasattr(value, "shape") else value

    def kernel(self, conditions: Conditions) -> Kernel:
        temperature = conditions.temperature
        weight, omega, xi = (real_array(self._at(name, temperature), name) for name in ("weight", "omega", "xi"))
        if weight.ndim not in (1, 2) or not weight.size or weight.min() < 0:
            raise InputError(f"weight must be non-negative, with one or two axes; its shape is {weight.shape}")
        points, shape = _layout(weight.shape, omega, xi)
        if not callable(self.omega) and not math.isclose(
            lowest := np.abs(omega).min() / np.pi, temperature, rel_tol=1e-6
        ):
            raise InputError(f"omega belongs to T = {lowest:g}, not {temperature:g}; make the arguments functions of T")

        def sampler(amplitude: Array, generator: np.random.Generator) -> Array:
            estimate = called(self.sampler, "sampler", temperature, amplitude.reshape(weight.shape), generator)
            return real_array(estimate, "the sampler's result", weight.shape).reshape(shape)

        generator = np.random.default_rng(0)
        return Kernel(
            temperature=temperature,
            points=points,
            vertex=(lambda amplitude: sampler(amplitude, generator))
            if self.noisy
            else self._product(temperature, shape),
            sampler=sampler if self.noisy else None,
            weight=weight.reshape(shape),
            symmetric=self.symmetric,
            cooper_modes=self.cooper_modes,
        )

    def _product(self, temperature: float, shape: tuple[int, int]) -> Product:
        vertex, size = self._at("vertex", temperature), math.prod(shape)
        if (found := getattr(vertex, "shape", None)) != (size, size):
            raise InputError(f"vertex must be a LinearOperator or matrix of shape {(size, size)}, not {found}")

        def product(amplitude: Array) -> Array:
            image = called(vertex.dot, "vertex", amplitude.ravel())
            return real_array(image, "the vertex's product").reshape(shape)

        left, right = np.random.default_rng(0).standard_normal((2, *shape))
        image = product(right).copy()
        mismatch = abs(np.vdot(left, image) - np.vdot(right, product(left))) if self.symmetric else 0
        if mismatch > 1e-10 * np.linalg.norm(image):
            raise InputError(f"vertex is declared symmetric, but x·Γy and y·Γx differ by {mismatch:.1e}")
        return product

    def footprint(self, conditions: Conditions) -> Footprint:
        size = np.size(self._at("weight", conditions.temperature))
        return Footprint(unknowns=size, memory=32.0 * size, grid="the operator's own")

    def scales(self, mesh: Mesh) -> Scales:
        scale = self.energy_scale
        coldest = self.lowest_temperature or 1e-4 * scale
        low = max(coldest, 1e-3 * scale)
        return Scales(
            retardation=scale, hottest=100 * scale, coldest=coldest, start=0.03 * scale, window=(low, 4 * low), stride=2
        )


def _layout(shape: tuple[int, ...], omega: Array, xi: Array) -> tuple[Points, tuple[int, int]]:
    """Rows and frequencies where the coordinates have that form, so that gaps can be matched across temperatures."""
    coordinates = []
    for name, values in (("omega", omega), ("xi", xi)):
        try:
            coordinates.append(np.atleast_2d(np.broadcast_to(values, shape)))
        except ValueError:
            raise InputError(f"{name} has shape {values.shape}, which does not fit weight's {shape}") from None
    omega, xi = coordinates
    if not omega.all():
        raise InputError("omega holds a zero, which is no fermionic frequency")
    if (omega == omega[:1]).all() and (xi == xi[:, :1]).all() and (np.diff(omega[0]) > 0).all():
        return Points(omega=omega[:1], xi=xi[:, :1]), (len(omega), omega.shape[1])
    return Points(omega=omega.reshape(-1, 1), xi=xi.reshape(-1, 1)), (omega.size, 1)

"""The user's bands come as a function or as an array on a mesh of its own."""

import inspect
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array
from ...callbacks import finite_array
from ...errors import InputError
from ...lattice.bands import SURVEY_SIDE, Bands, TightBinding, mesh_momenta
from .checks import (
    TOLERANCE,
    adjoint,
    evaluate,
    mesh_indices,
    periodicity_warnings,
    real_values,
    require_equal,
    symmetrise,
)
from .fourier import Shape, hoppings_of, require_smooth

_SAME = 1e-3
"""Two dispersions are the same if their levels agree to this share of the bandwidth, up to a constant."""


class _FunctionBands(Bands):
    """These bands come from a ``function`` that takes momenta to the elements of H."""

    def __init__(self, function: Callable[[Array], Array], orbitals: Shape, dimension: int) -> None:
        self._function, self.dimension = function, dimension
        self.orbitals, self.real = orbitals[0] if orbitals else 1, not orbitals

    def hamiltonian(self, k: Array) -> Array:
        matrices = self._function(k).reshape(-1, self.orbitals, self.orbitals)
        return matrices.real if self.orbitals == 1 else matrices


class Dispersion:
    """This is ε(k) or H(k): a user's function, an array on a ``mesh``, or hoppings that need no check."""

    def __init__(self, value: Any, name: str, orbitals: Shape, mesh: Shape | None = None) -> None:
        self._value, self._name, self._orbitals, self.mesh = value, name, orbitals, mesh
        self._bands: dict[int, Bands] = {}

    @cached_property
    def _values(self) -> Array:
        """This is the array, checked, in the shape (*mesh, orbitals, orbitals)."""
        values = (finite_array if self._orbitals else real_values)(self._value[...], self._name)
        self.check(values := values.reshape(*self.mesh or (), *self._orbitals or (1, 1)), square=False)
        return values

    @cached_property
    def _series(self) -> TightBinding:
        return hoppings_of(self._values)

    def _at(self, k: Array) -> Array:
        if isinstance(self._value, TightBinding):
            return self._value.hamiltonian(k)
        if self.mesh:
            return self._series.hamiltonian(k)
        return evaluate(self._value, self._name, k % 1, orbitals=self._orbitals)

    def anywhere(self, dimension: int) -> Bands:
        """Return the bands at any momentum. An array is continued by its Fourier series, and so must be smooth."""
        if dimension not in self._bands:
            if self.mesh:
                require_smooth(self._series, self._values, self._name)
            self._bands[dimension] = _FunctionBands(self._at, self._orbitals, dimension)
        return self._bands[dimension]

    def on(self, shape: Shape) -> Bands:
        """Return the bands for the momenta of one mesh. An array that holds all of these is taken as it is."""
        if not (own := self.mesh) or np.mod(own, shape).any():
            return self.anywhere(len(shape))
        values = self._values.reshape(math.prod(own), -1)
        return _FunctionBands(lambda k: values[mesh_indices(k, own)], self._orbitals, len(shape))

    def levels(self, shape: Shape) -> Array:
        """Return the energies on a mesh, as (momenta, bands)."""
        bands = self.on(shape) if shape == self.mesh else _FunctionBands(self._at, self._orbitals, len(shape))
        return bands.diagonalise(mesh_momenta(shape))[0]

    def width(self, dimension: int) -> float:
        """Return the distance from the lowest level to the highest."""
        return float(np.ptp(self.levels(self.mesh or (SURVEY_SIDE,) * dimension)))

    def differs_from(self, other: "Dispersion", dimension: int) -> bool:
        """Return whether the levels differ by more than a constant, if possible on momenta that both arrays hold."""
        common = np.gcd(self.mesh or (0,) * dimension, other.mesh or 0)
        own, others = (each.levels(tuple(np.where(common > 2, common, SURVEY_SIDE).tolist())) for each in (self, other))
        return bool(np.ptp(own - others) > _SAME * np.ptp(own))

    def check(self, hamiltonian: Array, square: bool) -> list[str]:
        """Refuse a ``hamiltonian`` on a mesh that is flat or lacks its symmetries, and return any warnings."""
        if isinstance(self._value, TightBinding):
            return []
        levels = hamiltonian.real if hamiltonian.shape[-1] == 1 else np.linalg.eigvalsh(hamiltonian)
        if not (allowed := TOLERANCE * float(np.ptp(levels))):
            raise InputError(f"{self._name} is the same at every momentum, so there is no Fermi surface")
        if self._orbitals:
            require_equal(hamiltonian, adjoint(hamiltonian), allowed, f"{self._name} must be Hermitian")
        else:
            symmetrise(hamiltonian[..., 0, 0], self._name, square, allowed)
        if self.mesh:
            return []
        return periodicity_warnings(self._value, self._name, hamiltonian.ndim - 2, orbitals=self._orbitals)

    def count_arguments(self) -> int:
        """Return the dimension that a function's signature shows."""
        try:
            parameters = list(inspect.signature(self._value).parameters.values())
        except (TypeError, ValueError):
            parameters = []
        named = [each for each in parameters if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)]
        count = sum(each.default is each.empty for each in named)
        if not 1 <= count <= 3 or any(each.kind == each.VAR_POSITIONAL for each in parameters):
            raise InputError(
                "the arguments of dispersion do not show the dimension; name one for each axis, or give mesh.k"
            )
        return count

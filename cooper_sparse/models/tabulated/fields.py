"""The engine asks these questions of a user's vertex or propagator. Functions answer them here."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...lattice.bands import mesh_momenta
from ...lattice.frequencies import bubble_basis
from ...lattice.zone import Zone, flatten_hermitian
from ...parallel import on_every_rank
from .checks import (
    TOLERANCE,
    adjoint,
    evaluate,
    periodicity_warnings,
    pick_points,
    require_equal,
    require_exchange,
    symmetrise,
)
from .fourier import Shape, Target

_PROBES = np.array([0, 0.01, 1])
"""At these frequencies, in bandwidths, a function is checked on the whole mesh."""
_ONSET, _POLE_PER_ONSET = 0.1, 3
"""Ω² / (ν² + Ω²) has made a tenth of its change at ν = Ω / 3, and all but a tenth at 3 Ω."""


@dataclass(frozen=True)
class Reading:
    """This says how a table is to be read. A function has the same values in every reading."""

    target: Target
    verbatim: bool = False
    """This says whether the table's own values are used where it has them, in place of their fit."""
    rival: bool = False
    """This says whether the rival fit continues it."""


class Field(ABC):
    """This is a function of momentum and frequency: a number, or with orbitals a matrix, with M(−ν) = M(ν)†.

    A matrix takes one row for each element of its `flattened` form, whose real part is even and imaginary part odd.
    """

    warnings: list[str]
    mesh: Shape = ()
    """A table is known on this mesh."""

    @abstractmethod
    def lines(self, frequencies: Array) -> Array:
        """Return real and even functions with the same poles, at a few momenta that are the same on all ranks."""

    @abstractmethod
    def rows(self, zone: Zone, frequencies: Array, reading: Reading) -> Array:
        """Return the rows of the momenta of the zone's wedge, as (rows, frequencies). It is collective."""

    @abstractmethod
    def planes(self, shape: Shape) -> Iterator[Array]:
        """Yield the whole mesh at enough frequencies to show every asymmetry. The lowest comes first."""

    def energies(self, bandwidth: float) -> tuple[float, float]:
        """Return about the lowest and the highest ν on which a vertex varies. A pole at Ω gives Ω for both."""
        transfers = bandwidth * np.append(0, np.geomspace(1e-9, 1e9, 200))
        lines = self.lines(transfers)
        onset, rest = (np.abs(lines - lines[:, [end]]).max(axis=0) for end in (0, -1))
        if rest.max() <= 1e-9 * np.abs(lines).max():
            return math.inf, 0.0
        if rest[-20] > 1e-3 * rest.max():
            raise InputError("vertex must tend to a constant as ν grows")
        first, last = transfers[onset > _ONSET * onset.max()][0], transfers[rest > _ONSET * rest.max()][-1]
        return _POLE_PER_ONSET * first, last / _POLE_PER_ONSET

    def energy_range(self, least: float, temperature: float, accuracy: float) -> float | None:
        """Return the bandwidth that a compact grid needs, or None if no compact grid holds the function.

        It is the first at which the values on the nodes predict those between them.
        """
        for bandwidth in least * 30.0 ** np.arange(6):
            if bandwidth > 1e13 * temperature:
                break
            # Any colder, the fit's own error between its nodes would fail the test.
            tested_at = max(temperature, 1e-5 * least)
            bosons = bubble_basis(tested_at, bandwidth, accuracy, even=True)
            indices = np.geomspace(1, 100 * max(bandwidth / tested_at, 1), 300)
            between, far = 2 * np.pi * tested_at * np.unique(indices.round()), np.array([1e9 * least])
            nodes, wanted, constant = (self.lines(axis) for axis in (bosons.transfers, between, far))
            # Far above the band the pair weight damps an error.
            error = ((nodes - constant) @ bosons.interpolation(between) + constant - wanted) / (1 + between / least)
            if np.abs(error).max() <= 10 * max(accuracy, 1e-12) * np.abs(nodes).max():
                return float(bandwidth)
        return None


class Function(Field):
    """This is the vertex of one band, as a function."""

    def __init__(
        self, function: Callable[..., Any], name: str, shape: tuple[int, ...], square: bool, energy: float
    ) -> None:
        self._function, self._name = function, name
        probes = energy * np.append(_PROBES, -_PROBES[1:])
        planes = evaluate(function, name, mesh_momenta(shape), probes).T.reshape(-1, *shape)
        allowed, self._sample = TOLERANCE * np.abs(planes).max(), pick_points(planes[0]) / shape
        self._planes = planes[:3].copy()
        for plane in self._planes:
            symmetrise(plane, name, square, allowed)
        for positive, negative in zip(planes[1:3], planes[3:], strict=True):
            require_equal(positive, negative, allowed, f"{name} must be even in frequency")
        self.warnings = periodicity_warnings(function, name, len(shape), probes)

    def planes(self, shape: Shape) -> Iterator[Array]:
        return iter(self._planes)

    def lines(self, frequencies: Array) -> Array:
        return evaluate(self._function, self._name, self._sample, frequencies)

    def rows(self, zone: Zone, frequencies: Array, reading: Reading) -> Array:
        return on_every_rank(lambda: evaluate(self._function, self._name, zone.k, frequencies), zone.ranks)


class MatrixFunction(Field):
    """This is Γ_ab,cd(q, iν), as a function."""

    def __init__(
        self, function: Callable[..., Any], name: str, shape: tuple[int, ...], orbitals: int, energy: float
    ) -> None:
        self._function, self._name, self._orbitals, self._energy = function, name, (orbitals,) * 4, energy
        momenta, sizes = mesh_momenta(shape), np.zeros(math.prod(shape))
        for transfer in energy * _PROBES:
            positive, negative = self._matrices(momenta, np.array([transfer, -transfer])).swapaxes(0, 1)
            sizes = np.maximum(sizes, np.abs(positive).max(axis=(1, 2)))
            planes = [plane.reshape(*shape, *self._orbitals) for plane in (positive, adjoint(negative))]
            allowed = TOLERANCE * sizes.max()
            require_equal(planes[0], planes[1], allowed, f"{name} must obey Γ_ab,cd(q, ν) = Γ_cd,ab(q, −ν)*")
            require_exchange(planes[0], name, allowed)
        self._sample = pick_points(sizes.reshape(shape)) / shape
        self.warnings = periodicity_warnings(function, name, len(shape), energy * _PROBES, orbitals=self._orbitals)

    def planes(self, shape: Shape) -> Iterator[Array]:
        for transfer in self._energy * _PROBES:
            yield self._matrices(mesh_momenta(shape), np.array([transfer])).reshape(*shape, *self._orbitals)

    def _matrices(self, k: Array, frequencies: Array) -> Array:
        """Return Γ in the shape (momenta, frequencies, ab, cd)."""
        values = evaluate(self._function, self._name, k, frequencies, orbitals=self._orbitals)
        return values.reshape(*values.shape[:2], *[self._orbitals[0] ** 2] * 2)

    def _rows(self, k: Array, frequencies: Array) -> Array:
        return flatten_hermitian(np.moveaxis(self._matrices(k, frequencies), 1, -1)).reshape(-1, len(frequencies))

    def lines(self, frequencies: Array) -> Array:
        rows = self._rows(self._sample, frequencies)
        return np.vstack([rows.real, rows.imag * frequencies * self._energy / (frequencies**2 + self._energy**2)])

    def rows(self, zone: Zone, frequencies: Array, reading: Reading) -> Array:
        return on_every_rank(lambda: self._rows(zone.k, frequencies), zone.ranks)

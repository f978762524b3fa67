"""The entries of ``sites``, ``bonds`` and ``spin_orbit`` become matrices here. Orbitals count from 1."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Annotated

import msgspec
import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...lattice.bands import TightBinding
from ...lattice.interaction import Interaction, Kanamori, Sites
from ...parameters import Count, Energy, Parameters
from ...units import kelvin
from .spin_orbit import coupling_matrix

Orbitals = Annotated[tuple[Count, ...], msgspec.Meta(min_length=1)]
Step = Annotated[int, msgspec.Meta(ge=-1000, le=1000)]
Coupling = Energy | tuple[tuple[Energy, ...], ...]
"""A coupling is one energy, or a symmetric matrix of them over the orbitals of a site."""
_SYMMETRIC_WITHIN = 1e-3
"""Constrained RPA prints matrices that are symmetric to about this share of their largest element."""


@dataclass(frozen=True, kw_only=True)
class Site(Parameters):
    """A site holds the orbitals of one atom. What is left out is the model's, with U′ = U − 2J and J′ = J."""

    orbitals: Orbitals
    U: Coupling | None = None
    J: Coupling | None = None
    U_prime: Energy | None = None
    J_prime: Energy | None = None

    def kanamori(self, default_u: Coupling | None, default_j: Coupling) -> Kanamori:
        if (given := default_u if self.U is None else self.U) is None:
            raise InputError(f"the site of the orbitals {list(self.orbitals)} has no U; give it there, or in [model]")
        hubbard, hund = self._in_kelvin(given, "U"), self._in_kelvin(default_j if self.J is None else self.J, "J")
        between = hubbard - 2 * hund if self.U_prime is None else kelvin(self.U_prime, "U_prime")
        if isinstance(given, tuple):
            if self.U_prime is not None:
                raise InputError("a matrix U holds U_prime off its diagonal, so leave U_prime out")
            between = hubbard
        return Kanamori(hubbard, between, hund, hund if self.J_prime is None else kelvin(self.J_prime, "J_prime"))

    def _in_kelvin(self, coupling: Coupling, name: str) -> float | Array:
        """Convert a coupling. The rows of a matrix follow ``orbitals``, and are put in rising order."""
        if not isinstance(coupling, tuple):
            return kelvin(coupling, name)
        size = len(self.orbitals)
        if [len(row) for row in coupling] != [size] * size:
            raise InputError(
                f"{name} must be one energy or a {size} × {size} matrix for the orbitals {list(self.orbitals)}"
            )
        matrix = np.array([[kelvin(element, name) for element in row] for row in coupling])
        if (asymmetry := np.abs(matrix - matrix.T)).max() > _SYMMETRIC_WITHIN * np.abs(matrix).max():
            row, column = np.unravel_index(asymmetry.argmax(), matrix.shape)
            raise InputError(
                f"the matrix {name} must be symmetric, but row {row + 1} has {coupling[row][column]} in column "
                f"{column + 1}, and row {column + 1} has {coupling[column][row]} in column {row + 1}"
            )
        order = np.argsort(self.orbitals)
        return (matrix + matrix.T)[np.ix_(order, order)] / 2


@dataclass(frozen=True, kw_only=True)
class Bond(Parameters):
    """A bond adds V n_a(cell 0) n_b(cell R), for the two ``orbitals`` a and b."""

    R: tuple[Step, Step, Step]
    orbitals: tuple[Count, Count]
    V: Energy


@dataclass(frozen=True, kw_only=True)
class SpinOrbit(Parameters):
    """This adds ``strength`` L·σ/2 on one shell, whose orbitals have these ``shapes``."""

    orbitals: Orbitals
    shapes: tuple[str, ...]
    strength: Energy

    def check(self) -> None:
        if len(self.shapes) != len(self.orbitals):
            raise InputError(f"there are {len(self.orbitals)} orbitals, but {len(self.shapes)} shapes")


def interaction_of(
    sites: Sequence[Site], terms: Sequence[Kanamori], bonds: Sequence[Bond], orbitals: int, spinors: bool
) -> Interaction:
    """Return the interaction on so many spatial ``orbitals``. A bond's end in no site gets one with U = 0."""
    _require_once((orbital for site in sites for orbital in site.orbitals), orbitals, "sites")
    numbers, terms = np.full(orbitals, -1), list(terms)
    for number, site in enumerate(sites):
        numbers[np.subtract(site.orbitals, 1)] = number
    for bond in bonds:
        _require_once(set(bond.orbitals), orbitals, "bonds")
        for orbital in bond.orbitals:
            if numbers[orbital - 1] < 0:
                numbers[orbital - 1] = len(terms)
                terms.append(Kanamori())
    spins = 2 if spinors else 1
    return Interaction(Sites(numbers.repeat(spins), spinors), terms, _bond_matrices(bonds, numbers, spins))


def _bond_matrices(bonds: Sequence[Bond], site: Array, spins: int) -> TightBinding | None:
    matrices, seen = np.zeros((len(bonds), len(site), len(site))), set()
    for bond, matrix in zip(bonds, matrices, strict=True):
        (a, b), name = np.subtract(bond.orbitals, 1), f"the bond R = {list(bond.R)}, orbitals = {list(bond.orbitals)}"
        if not any(bond.R) and site[a] == site[b]:
            raise InputError(f"{name} lies within one site, whose interaction is given by U and J")
        if (*bond.R, a, b) in seen:
            raise InputError(f"{name} is listed twice; (R, a, b) and (−R, b, a) are the same bond")
        seen |= {(*bond.R, a, b), (*np.negative(bond.R), b, a)}
        matrix[a, b] = kelvin(bond.V, "V")
    if not bonds:
        return None
    cells, matrices = np.array([bond.R for bond in bonds]), np.kron(matrices, np.ones((spins, spins)))
    return TightBinding(np.vstack([cells, -cells]), np.vstack([matrices, matrices.swapaxes(1, 2)]))


def spin_orbit_matrix(shells: Sequence[SpinOrbit], orbitals: int) -> Array:
    """Return what the shells add to H at R = 0, between interleaved spinors."""
    _require_once((orbital for shell in shells for orbital in shell.orbitals), orbitals, "spin_orbit")
    matrix = np.zeros((2 * orbitals, 2 * orbitals), complex)
    for shell in shells:
        index = np.add.outer(2 * np.subtract(shell.orbitals, 1), (0, 1)).ravel()
        matrix[np.ix_(index, index)] = kelvin(shell.strength, "strength") * coupling_matrix(shell.shapes)
    return matrix


def _require_once(listed: Iterable[int], orbitals: int, key: str) -> None:
    seen = set()
    for orbital in listed:
        if orbital > orbitals:
            raise InputError(f"{key} names orbital {orbital}, but the file has {orbitals} spatial orbitals")
        if orbital in seen:
            raise InputError(f"{key} lists orbital {orbital} twice")
        seen.add(orbital)

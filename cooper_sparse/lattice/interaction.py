"""The matrices of the bare interaction have the row (ab) and the column (cd), over pairs of orbitals within a site."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from .bands import TightBinding
from .cells import Basis

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


class Sites:
    """The orbitals that interact follow from each orbital's site number, which is −1 for one that does not.

    ``first`` and ``second`` list the pairs within each site. They count among the interacting ``orbitals`` alone.
    """

    def __init__(self, numbers: Array, spinors: bool = False) -> None:
        self.numbers, self.spinors = numbers, spinors
        self.orbitals = np.flatnonzero(numbers >= 0)
        self.site = np.unique(numbers[self.orbitals], return_inverse=True)[1]
        self.count = int(self.site.max()) + 1
        self.first, self.second = np.nonzero(self.site[:, None] == self.site)
        self.pair_index = np.full((len(self.site),) * 2, -1)
        self.pair_index[self.first, self.second] = np.arange(len(self.first))

    @classmethod
    def single(cls, orbitals: int) -> "Sites":
        return cls(np.zeros(orbitals, int))

    def transposed(self, elements: Array) -> Array:
        """Return the index of ba for that of ab, in a flattened matrix over the interacting orbitals."""
        row, column = np.divmod(elements, len(self.orbitals))
        return column * len(self.orbitals) + row

    @cached_property
    def spin_operators(self) -> Array:
        """Each site's spin is a column over the pairs, and for spinors each of its three components is."""
        on_site = self.site[self.first, None] == np.arange(self.count)
        if not self.spinors:
            return on_site * (self.first == self.second)[:, None] * 1.0
        pauli = PAULI[:, self.first % 2, self.second % 2] * (self.first // 2 == self.second // 2) / np.sqrt(2)
        return (on_site[:, :, None] * pauli.T[:, None]).reshape(len(on_site), -1)


@dataclass(frozen=True, eq=False)
class Kanamori:
    """A site has U within an orbital, U′ between two, Hund's J, and the pair hopping J′.

    Each is a number, or a matrix over the site's orbitals in rising order. Only the diagonal of U is used, and only
    the other elements of the rest.
    """

    U: float | Array = 0.0
    U_prime: float | Array = 0.0
    J: float | Array = 0.0
    J_prime: float | Array = 0.0

    def couplings(self, size: int) -> Array:
        """Return U_ab, which holds U and U′, then J_ab and J′_ab, as an array of shape (3, size, size)."""
        within, between = (self.U, 0.0, 0.0), (self.U_prime, self.J, self.J_prime)
        return np.array([np.where(np.eye(size), *pair) for pair in zip(within, between, strict=True)])


def _spin_and_charge(couplings: Array, a: Array, b: Array, c: Array, d: Array) -> tuple[Array, Array]:
    """Return S_{ab,cd} and C_{ab,cd}. They vanish between sites, since the couplings do."""
    direct, hund, pair = couplings
    cases = [(a == b) & (b == c) & (c == d), (a == c) & (b == d), (a == b) & (c == d), (a == d) & (b == c)]
    spin = np.select(cases, [direct[a, a], direct[a, b], hund[a, c], pair[a, b]])
    charge = np.select(cases, [direct[a, a], 2 * hund[a, b] - direct[a, b], 2 * direct[a, c] - hund[a, c], pair[a, b]])
    return spin, charge


class Interaction:
    """The interaction has Kanamori's terms on each site, and V_ab(q) between densities along ``bonds``.

    Each of the matrices in `bare` is screened by itself: S and −C without spin-orbit coupling, and for spinors
    −A = S σ·σ / 2 − C / 2.
    """

    def __init__(self, sites: Sites, terms: Sequence[Kanamori], bonds: TightBinding | None = None) -> None:
        self.sites, self.terms, self.bonds = sites, tuple(terms), bonds
        spins = 2 if sites.spinors else 1
        numbers = sites.numbers[::spins]
        self.couplings = np.zeros((3, len(numbers), len(numbers)))
        """These are U_ab, J_ab and J′_ab between all spatial orbitals."""
        for number, term in enumerate(terms):
            members = np.flatnonzero(numbers == number)
            self.couplings[:, members[:, None], members] = term.couplings(len(members))
        first, second = sites.first, sites.second
        a, b = sites.orbitals[first] // spins, sites.orbitals[second] // spins
        spin, charge = _spin_and_charge(self.couplings, a[:, None], b[:, None], a, b)
        self.on_site: tuple[Array, ...] = (spin, -charge)
        self.constant = (spin + charge) / 2
        self.pairing_weights = {"singlet": (1.5, -0.5), "triplet": (-0.5, -0.5), None: (-1.0,)}
        self.flex_weights: tuple[float, ...] = (1.5, 0.5)
        if sites.spinors:
            equal, pauli = first % 2 == second % 2, PAULI[:, first % 2, second % 2]
            total = (charge * np.outer(equal, equal) - spin * (pauli.T @ pauli.conj()).real) / 2
            self.on_site, self.constant, self.flex_weights = (-total,), total / 2, (1.0,)

    def in_basis(self, basis: Basis) -> "Interaction":
        if basis is None or not self.bonds:
            return self
        return Interaction(self.sites, self.terms, self.bonds.in_basis(basis))

    @cached_property
    def tensor(self) -> Array:
        """This is S_{ab,cd} between all spatial orbitals that interact. C follows from it, and has its symmetry."""
        orbitals = np.flatnonzero(self.sites.numbers[:: 2 if self.sites.spinors else 1] >= 0)
        return _spin_and_charge(self.couplings, *np.meshgrid(*[orbitals] * 4, indexing="ij"))[0]

    @property
    def strength(self) -> float:
        """This is the largest energy of the interaction."""
        on_site = float(np.abs(self.couplings).max())
        return max(on_site, float(np.abs(self.bonds.matrices).sum(axis=0).max()) if self.bonds else 0.0)

    def along_bonds(self, q: Array) -> Array | float:
        """Return V_ab(q) on the pairs (aa) and (bb), of shape (momenta, pairs, pairs)."""
        if not self.bonds:
            return 0.0
        sites = self.sites
        orbitals, density = sites.orbitals[sites.first], sites.first == sites.second
        return self.bonds.hamiltonian(q)[:, orbitals[:, None], orbitals] * np.outer(density, density)

    def bare(self, q: Array) -> list[Array]:
        """Return the matrices that are screened, each of shape (momenta or 1, pairs, pairs). The bonds act on the
        charge.
        """
        *others, charge = (matrix[None] for matrix in self.on_site)
        return [*others, charge - (1 if self.sites.spinors else 2) * self.along_bonds(q)]

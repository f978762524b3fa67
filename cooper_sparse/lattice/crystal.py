"""A crystal is what does not depend on the mesh or the temperature: the bands, the interacting sites and their
symmetry.
"""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..parallel import Ranks
from .bands import Bands, TightBinding
from .find_symmetry import SymmetrySearch
from .interaction import PAULI, Interaction, Sites
from .point_group import Harmonic, Irrep, PointGroup
from .reach import LAST_DIGIT
from .sectors import GapSector, harmonic_sector, parity_sector, whole_sector
from .superlattices import Superlattices
from .symmetry import Symmetry
from .zone import Zone

_NEARLY = 3e-3
"""Wannier functions that were not symmetrised keep a symmetry to about this share of the bandwidth."""
_LAYERED = 0.3
"""Below this share of the reach from layer to layer, a label names the waves within the layers, if it has any."""
_ZONES_KEPT = 4


@dataclass(frozen=True, eq=False)
class Crystal:
    bands: Bands
    sites: Sites
    symmetry: Symmetry
    """This group is exact, and so fit to reduce the zone."""
    apparent_symmetry: Symmetry
    """This group holds nearly enough to name a gap by."""
    scalar: bool = False
    """This tells whether the fast path for one real band applies."""
    vectors: Array | None = None
    """These are the lattice vectors as rows, where they are known."""
    asymmetry: float = 0.0
    """The bands were changed by this share of their width, to make their symmetry exact."""
    energy_symmetry: Symmetry | None = None
    """This is the group of the band energies. If it has more rotations than the others, those are subgroups."""
    time_reversal: bool = True
    superlattices: Superlattices | None = None
    """Where the hoppings are known, these are the meshes that fit the crystal."""
    _bases: "dict[object, Crystal]" = field(default_factory=dict)
    _zones: dict[object, Zone] = field(default_factory=dict)
    _sectors: dict[tuple[Zone, object], GapSector] = field(default_factory=dict)

    @classmethod
    def of(cls, bands: TightBinding, interaction: Interaction, vectors: Array | None) -> "Crystal":
        search = SymmetrySearch(bands, interaction, vectors)
        exact = search.find_exact(LAST_DIGIT * bands.width)
        energies = search.find_for_energies(_NEARLY * bands.width)
        apparent = search.find_apparent(_NEARLY * bands.width, exact, energies)
        averaged, probes = exact.average(bands), np.random.default_rng(0).random((8, bands.dimension))
        change = np.abs(averaged.hamiltonian(probes) - bands.hamiltonian(probes)).max() / bands.width
        reversed_matrices = bands.matrices.conj()
        if interaction.sites.spinors and not bands.real:
            flip = np.kron(np.eye(bands.orbitals // 2), PAULI[1])
            reversed_matrices = flip @ reversed_matrices @ flip
        return cls(
            averaged,
            interaction.sites,
            symmetry=exact,
            apparent_symmetry=apparent,
            vectors=vectors,
            asymmetry=float(change),
            energy_symmetry=energies,
            time_reversal=bool(np.abs(reversed_matrices - bands.matrices).max() < _NEARLY * bands.width),
            superlattices=Superlattices.of(search.reach, apparent.rotations),
        )

    def in_basis(self, basis: tuple[tuple[int, ...], ...] | None) -> "Crystal":
        """Return the same crystal with other lattice vectors, as the same object each time."""
        if basis is None:
            return self
        if basis not in self._bases:
            assert isinstance(self.bands, TightBinding)
            self._bases[basis] = replace(
                self,
                bands=self.bands.in_basis(basis),
                symmetry=self.symmetry.in_basis(basis),
                apparent_symmetry=self.apparent_symmetry.in_basis(basis),
                energy_symmetry=self.energy_symmetry and self.energy_symmetry.in_basis(basis),
                vectors=None if self.vectors is None else np.array(basis) @ self.vectors,
                superlattices=self.superlattices and self.superlattices.in_basis(basis),
                _bases={},
                _zones={},
                _sectors={},
            )
        return self._bases[basis]

    def named(self, group: PointGroup, irrep: Irrep | None, shape: tuple[int, ...]) -> dict[str, Any]:
        """Return what a result says of a gap that has this irrep of ``group``, on a mesh of this shape."""
        if irrep is None:
            return {"group": group.name, "irrep": None, "degeneracy": None, "label": None}
        degeneracy = 1 if irrep.is_pair and not self.time_reversal else irrep.degeneracy
        planar = self._lies_across_z(group) if self.superlattices else len(shape) < 3 or shape[2] == 1
        return {"group": group.name, "irrep": irrep.name, "degeneracy": degeneracy, "label": group.label(irrep, planar)}

    @property
    def spanned(self) -> Array:
        """These lattice vectors, as rows, span the directions in which electrons or bonds reach."""
        if fit := self.superlattices:
            return fit.reach.cell[fit.reach.spread.diagonal() > 0]
        return np.eye(3, dtype=int)[: self.bands.dimension]

    def _lies_across_z(self, group: PointGroup) -> bool:
        """Tell whether the crystal is a plane across the group's z, or a stack of weakly bound ones."""
        strong = self.spanned
        if (fit := self.superlattices) and fit.layering < _LAYERED:
            strong = fit.reach.cell[np.argsort(np.linalg.norm(fit.reach.cell @ fit.reach.vectors, axis=1))[:2]]
        return np.allclose((strong @ group.vectors)[:, 2], 0, atol=1e-6 * np.abs(group.vectors).max())

    def zone(self, shape: tuple[int, ...], ranks: Ranks) -> Zone:
        """Return the zone of a mesh, as the same object each time, so that its index maps serve every temperature."""
        key = shape, id(ranks.comm)
        if key not in self._zones:
            if len(self._zones) >= _ZONES_KEPT:
                self._forget()
            self._zones[key] = Zone(
                shape, self.symmetry, self.sites, self.bands.real, self.scalar, ranks, self.superlattices
            )
        return self._zones[key]

    def claim(self, zone: Zone) -> None:
        """Announce work on ``zone``. Its maps are built collectively, so all ranks must have built the same ones.

        A rank that has meanwhile solved other meshes alone may have dropped them. Then all start afresh.
        """
        zone.uses += 1
        if len(set(zone.ranks.gather(zone.uses))) > 1:
            self._forget()

    def _forget(self) -> None:
        self._zones.clear()
        self._sectors.clear()

    def sector(self, zone: Zone, irrep: str | None = None, sign: int = 1) -> GapSector:
        """Return the sector of all states; or for one band, those of an ``irrep``, or else those with Δ(−k) = ``sign``
        Δ(k).
        """
        key = zone, (irrep or sign) if self.scalar else None
        if key not in self._sectors:
            if not self.scalar:
                self._sectors[key] = whole_sector(zone)
            else:
                self._sectors[key] = self._irrep_sector(zone, irrep) if irrep else parity_sector(zone, sign)
        return self._sectors[key]

    def keeps_symmetry(self, zone: Zone) -> bool:
        return len(zone.symmetry) == len(self.symmetry)

    @cached_property
    def irreps(self) -> dict[str, tuple[Irrep, Harmonic]]:
        """These are the irreps that one band can have, each with its lowest harmonic."""
        found: dict[str, tuple[Irrep, Harmonic]] = {}
        for irrep, harmonic in self.symmetry.point_group.harmonics.values():
            if np.abs(self._on_images(harmonic, self._generic_cells, self.symmetry)).max() > 1e-9:
                found.setdefault(irrep.name, (irrep, harmonic))
        return dict(sorted(found.items()))

    def require_irrep(self, name: str, present: Iterable[str] | None = None) -> None:
        """Refuse an irrep that is not among those ``present``, which by default are those of one band."""
        if name not in (names := list(present or self.irreps)):
            group = (self.apparent_symmetry if present else self.symmetry).point_group.name
            raise InputError(f"the irreps of this lattice, in {group}, are {', '.join(names)}; not {name}")

    def lattice_harmonic(self, irrep: str, k: Array) -> Array:
        """Return Σ_R φ(R) e^(2πi k·R), made real, over the nearest shell of cells on which the irrep's φ does not
        vanish.
        """
        cells, values = self._shells[irrep]
        wave = np.sin if irrep.endswith("u") else np.cos
        return wave(2 * np.pi * k @ cells[:, : k.shape[1]].T) @ values

    @cached_property
    def _shells(self) -> dict[str, tuple[Array, Array]]:
        dimension, vectors = self.bands.dimension, self.symmetry.point_group.vectors
        cells = np.pad(list(itertools.product(range(-4, 5), repeat=dimension)), ((0, 0), (0, 3 - dimension)))
        lengths, shells = np.linalg.norm(cells @ vectors, axis=1).round(9), {}
        for name, (_, harmonic) in self.irreps.items():
            values = harmonic(*(cells @ vectors).T)
            present = np.abs(values) > 1e-9
            shell = present & (lengths == lengths[present].min())
            shells[name] = cells[shell], values[shell] / np.abs(values[shell]).max()
        return shells

    @cached_property
    def _generic_cells(self) -> Array:
        return np.random.default_rng(0).standard_normal((3, 6)) * (np.arange(3) < self.bands.dimension)[:, None]

    def _on_images(self, harmonic: Harmonic, cells: Array, symmetry: Symmetry) -> Array:
        """Return the harmonic on the images of ``cells``, with the axes (elements, cells)."""
        return harmonic(*(self.symmetry.point_group.vectors.T @ symmetry.rotations @ cells).swapaxes(0, 1))

    def _irrep_sector(self, zone: Zone, name: str) -> GapSector:
        irrep, harmonic = self.irreps[name]
        if not self.keeps_symmetry(zone):
            # Only the elements that give all partners one sign still tell this irrep from others.
            left = (self.symmetry.rotations[:, None] == zone.symmetry.rotations).all(axis=(2, 3)).argmax(axis=0)
            return GapSector(zone, np.trunc(irrep.characters[left] / irrep.degeneracy).astype(int), "C")
        values = self._on_images(harmonic, self._generic_cells, zone.symmetry)
        signs = sum(sign * np.isclose(values, sign * values[0]).all(axis=1) for sign in (1, -1))
        return harmonic_sector(zone, np.asarray(signs), irrep.degeneracy)

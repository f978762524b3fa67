"""A group of operations on the lattice and its orbitals acts on propagators, vertices and gaps."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..grids.momentum.action import Action, scaled_to_mesh
from .bands import TightBinding
from .cells import Basis, invert, rotations_in
from .interaction import Sites
from .point_group import PointGroup


@dataclass(frozen=True, eq=False)
class Symmetry:
    """Each element takes orbital a of cell R to orbital target[a] of cell rotation R + shift[a], times phase[a].

    There is one element for each rotation, and the identity is the first. Rotations are 3 × 3 also in a plane.
    """

    rotations: Array
    targets: Array
    phases: Array
    shifts: Array
    vectors: Array
    """The rotations are orthogonal in the Cartesian axes of these lattice vectors, which are rows."""
    mixing: Array | None = None
    """Where orbitals mix, these are the `matrices`. Such a group names gaps, but cannot reduce the zone."""

    def __len__(self) -> int:
        return len(self.rotations)

    def where(self, kept: Array) -> "Symmetry":
        arrays = self.rotations[kept], self.targets[kept], self.phases[kept], self.shifts[kept]
        return Symmetry(*arrays, self.vectors, None if self.mixing is None else self.mixing[kept])

    def in_basis(self, basis: Basis) -> "Symmetry":
        if basis is None:
            return self
        rotations, shifts = rotations_in(self.rotations, basis), self.shifts @ invert(basis)
        return replace(self, rotations=rotations, shifts=shifts, vectors=np.array(basis) @ self.vectors)

    @cached_property
    def matrices(self) -> Array:
        """Column a of each element's matrix is the image of orbital a."""
        if self.mixing is not None:
            return self.mixing
        return np.eye(self.targets.shape[1])[self.targets].swapaxes(1, 2) * self.phases[:, None]

    def on_mesh(self, shape: tuple[int, ...]) -> "Symmetry":
        """Return the subgroup that a mesh leaves."""
        steps = scaled_to_mesh(self.rotations[:, : len(shape), : len(shape)], shape)
        kept = (np.abs(steps - np.rint(steps)) < 1e-9).all(axis=(1, 2))
        return self if kept.all() else self.where(kept)

    @cached_property
    def point_group(self) -> PointGroup:
        return PointGroup(self.rotations, self.vectors)

    def average(self, bands: TightBinding) -> TightBinding:
        """Return the mean of all images of the bands, which frees them of the rounding in a file."""
        dimension, (cell, a, b) = bands.dimension, np.nonzero(bands.matrices)
        cells = bands.cells[cell] @ self.rotations[:, :dimension, :dimension].swapaxes(1, 2)
        cells = cells + (self.shifts[:, b] - self.shifts[:, a])[..., :dimension]
        reach = np.abs(cells).max(axis=(0, 1))
        labels = np.ravel_multi_index(tuple(np.moveaxis(cells + reach, -1, 0)), 2 * reach + 1)
        labels, image = np.unique(labels, return_inverse=True)
        values = bands.matrices[cell, a, b] * self.phases[:, a] * self.phases[:, b].conj() / len(self)
        matrices = np.zeros((len(labels), bands.orbitals, bands.orbitals), complex)
        np.add.at(matrices, (image.reshape(values.shape), self.targets[:, a], self.targets[:, b]), values)
        cells = np.transpose(np.unravel_index(labels, 2 * reach + 1)) - reach
        return TightBinding(cells, matrices.real if bands.real else matrices)

    def on_gaps(self, shape: tuple[int, ...], sites: Sites) -> Action:
        """Δ_ab transforms as two electrons do."""
        targets, phases, shifts = self._on_orbitals(sites)
        return self._on_matrices(shape, targets, phases, phases, shifts, sites.site)

    def on_propagators(self, shape: tuple[int, ...], sites: Sites) -> Action:
        """G_ab and Σ_ab transform as H does."""
        targets, phases, shifts = self._on_orbitals(sites)
        return self._on_matrices(shape, targets, phases, phases.conj(), shifts, sites.site)

    def on_vertices(self, shape: tuple[int, ...], sites: Sites) -> Action:
        """χ_{ab,cd} and Γ_{ab,cd} are matrices over particle-hole pairs."""
        targets, phases, shifts = self._on_orbitals(sites)
        pair_targets = sites.pair_index[targets[:, sites.first], targets[:, sites.second]]
        pair_phases = phases[:, sites.first] * phases[:, sites.second].conj()
        site = sites.site[sites.first]
        return self._on_matrices(shape, pair_targets, pair_phases, pair_phases.conj(), shifts[:, sites.first], site)

    def _on_orbitals(self, sites: Sites) -> tuple[Array, Array, Array]:
        kept = sites.orbitals
        return np.searchsorted(kept, self.targets[:, kept]), self.phases[:, kept], self.shifts[:, kept]

    def _on_matrices(
        self, shape: tuple[int, ...], targets: Array, left: Array, right: Array, shifts: Array, site: Array
    ) -> Action:
        row, column = np.divmod(np.arange(len(site) ** 2), len(site))
        return Action(
            shape,
            self.rotations[:, : len(shape), : len(shape)],
            targets[:, row] * len(site) + targets[:, column],
            left[:, row] * right[:, column],
            (shifts[:, column] - shifts[:, row])[..., : len(shape)],
            site[row] * (site.max() + 1) + site[column],
        )


def with_reciprocity(action: Action) -> Action:
    """With real hoppings f_ij(r) = f_ji(−r) too, for G, Σ, χ and Γ alike."""
    size = round(action.components**0.5)
    transposed = np.arange(size**2).reshape(size, size).T.ravel()
    return Action(
        action.shape,
        np.concatenate([action.rotations, -action.rotations]),
        np.concatenate([action.targets, transposed[action.targets]]),
        np.concatenate([action.phases, action.phases]),
        np.concatenate([action.shifts, -action.shifts]),
        action.bundles,
    )

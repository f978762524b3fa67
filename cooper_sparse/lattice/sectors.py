"""A symmetry sector holds the gaps with Δ(g k) = ±Δ(k) under each element of a subgroup.

A sector is given by its signs: one for each element of the zone's group, and zero outside the subgroup.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..grids.momentum.action import Action
from ..grids.momentum.gather import Gather
from ..grids.momentum.transform import Transform
from ..grids.momentum.wedge import Lowest, Wedge
from .convolution import OneBand, Orbitals
from .point_group import order_of
from .zone import Zone


@dataclass(frozen=True, eq=False)
class GapSector:
    zone: Zone
    signs: Array
    listed: Lowest | None = None
    """A sector that results report says here which momenta they keep. They list them in C order."""
    repeats: bool = False
    """This tells whether it is the image of an earlier sector."""
    threefold: Array | None = None
    """The gap averages to zero under this rotation of the momenta. That parts E from A, as no sign can."""
    _gathers: "dict[GapSector, Gather]" = field(default_factory=dict)

    @cached_property
    def action(self) -> Action:
        members = np.flatnonzero(self.signs)
        action = self.zone.symmetry.where(members).on_gaps(self.zone.shape, self.zone.sites)
        return replace(action, phases=action.phases * self.signs[members, None]).distinct()

    @cached_property
    def momentum_count(self) -> int:
        """This counts the momenta of all ranks, and is known before the wedge is listed."""
        return self.action.wedge_size() // self.action.components

    @cached_property
    def transform(self) -> Transform:
        return self.zone.transform(self.action, self.listed)

    @property
    def wedge(self) -> Wedge:
        return self.transform.momenta

    @cached_property
    def convolution(self) -> OneBand | Orbitals:
        if self.zone.scalar:
            return OneBand(self.zone, self.transform, self.threefold)
        return Orbitals(self.zone, self.transform)

    @cached_property
    def exchanged(self) -> Gather:
        """This is the map Δ_ab(k) ↦ Δ_ba(−k)."""
        places, components = self.wedge.rows()
        return self.wedge.gather(-self.wedge.points[:, places], self.zone.sites.transposed(components))

    def gather_to(self, other: "GapSector") -> Gather:
        """Return the map from this sector's rows to those of another."""
        if other not in self._gathers:
            self._gathers[other] = self.wedge.gather_at(other.wedge.points)
        return self._gathers[other]

    @cached_property
    def reordered(self) -> "GapSector":
        """This has the same states, in the order of momenta that spares the ranks two exchanges in each product."""
        return GapSector(self.zone, self.signs, threefold=self.threefold)

    @cached_property
    def parts(self) -> "list[GapSector]":
        """These smallest sectors together hold this one's states. They are in the order in which to solve them."""
        group, found, seen = self.zone.symmetry.point_group, [], set[bytes]()
        for signs in _split_in_halves(self.signs, self.zone):
            images = {signs[conjugates].tobytes() for conjugates in group.conjugates}
            if (part := GapSector(self.zone, signs, repeats=bool(images & seen))).momentum_count:
                found.append(part)
            seen.add(signs.tobytes())
        # The most symmetric sector feels the bare repulsion, which makes it slow to solve and seldom the winner.
        return found[1:] + found[:1]


def whole_sector(zone: Zone) -> GapSector:
    return GapSector(zone, 1 * (np.arange(len(zone.symmetry)) == 0), "C")


def parity_sector(zone: Zone, sign: int) -> GapSector:
    """Return the sector of one band with Δ(−k) = ``sign`` Δ(k)."""
    identity = np.eye(len(zone.shape))
    rotations = zone.symmetry.rotations[:, : len(identity), : len(identity)]
    kept, inverted = ((rotations == factor * identity).all(axis=(1, 2)) for factor in (1, -1))
    return GapSector(zone, kept + sign * inverted, "C")


def harmonic_sector(zone: Zone, signs: Array, degeneracy: int) -> GapSector:
    """Return the sector of one band for an irrep with a harmonic that has these ``signs``."""
    if degeneracy * np.count_nonzero(signs) == len(signs):
        return GapSector(zone, signs, "F")
    rotations = zone.symmetry.on_gaps(zone.shape, zone.sites).momentum_rotations
    return GapSector(zone, signs, "F", threefold=rotations[(order_of(zone.symmetry.rotations) == 3).argmax()])


def _split_in_halves(signs: Array, zone: Zone) -> list[Array]:
    """Split by one more element g with g² = 1 in the sector, again and again. The most central ones come first."""
    group, action = zone.symmetry.point_group, zone.symmetry.on_gaps(zone.shape, zone.sites)
    on_mesh = np.unique(action.rotations % np.array(zone.shape)[:, None], axis=0, return_inverse=True)[1].ravel()
    class_sizes = [len(set(column)) for column in group.conjugates.T]
    candidates = np.lexsort((~group.proper, class_sizes))

    def split(signs: Array) -> list[Array]:
        members = np.flatnonzero(signs)
        for g in candidates:
            # An element that moves no momentum anew would double the sectors and leave each as large.
            is_new = on_mesh[g] not in on_mesh[members]
            if is_new and signs[group.products[g, g]] == 1 and (signs[group.conjugates[g]] == signs).all():
                coset = np.zeros_like(signs)
                coset[group.products[g, members]] = signs[members]
                return [*split(signs + coset), *split(signs - coset)]
        return [signs]

    return split(signs)

"""The zone is integrated on a fine mesh, from which cuts lead to the coarse one and back."""

import logging
from collections.abc import MutableMapping
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array
from ...grids.momentum.action import Action
from ..bands import Bands
from ..symmetry import with_reciprocity
from ..zone import Zone
from .cut import Cut
from .meshes import fine_mesh

progress = logging.getLogger("cooper_sparse")


def forget_other_meshes(by_zone: MutableMapping[Zone, Any], zone: Zone) -> None:
    """Drop what is kept for other meshes. Zones of this shape stay, since singlets and triplets may have one each."""
    for other in [other for other in by_zone if other.shape != zone.shape]:
        del by_zone[other]


class FineZone(Zone):
    """This is the fine mesh of a ``coarse`` zone. It has the same group, and each rank holds its share of the wedge."""

    def __init__(self, bands: Bands, coarse: Zone) -> None:
        shape = fine_mesh(bands, coarse)
        super().__init__(
            shape, coarse.symmetry, coarse.sites, coarse.real, coarse.scalar, coarse.ranks, coarse.superlattices
        )
        progress.info("integrating over the zone on %s momenta", " × ".join(map(str, shape)))
        self.coarse = coarse

    @cached_property
    def propagator_cut(self) -> Cut:
        """This is the cut of G_ab and Σ_ab."""
        return Cut(self, self.coarse, propagator_action(self.coarse))

    @cached_property
    def pair_cut(self) -> Cut:
        """This is the cut of the pair weight W_{bc,ef}."""
        return self.propagator_cut if self.scalar else Cut(self, self.coarse, pair_action(self.coarse))


def on_other_mesh(sigma: Array, source: Zone, target: Zone) -> Array:
    """Return the Fourier series of a Σ (momenta, a, b, ω), on the wedge of another mesh with the same group."""
    if source is target:
        return sigma
    rows = sigma.reshape(len(sigma), sigma.shape[1] ** 2, sigma.shape[-1])
    if target.count > source.count:
        values = Cut(target, source, propagator_action(source)).to_fine(rows)
    else:
        values = Cut(source, target, propagator_action(target)).to_coarse(lambda chosen: rows[:, chosen], rows.shape[2])
    return values.reshape(len(values), *sigma.shape[1:])


def propagator_action(zone: Zone) -> Action:
    """Return how the zone's group acts on G_ab and Σ_ab."""
    action = zone.symmetry.on_propagators(zone.shape, zone.sites)
    return with_reciprocity(action) if zone.real else action


def pair_action(zone: Zone) -> Action:
    """Return how the zone's group acts on W_{bc,ef} = G_be(k) G_cf(−k), which takes the gap Δ_ef to F_bc."""
    gaps = zone.symmetry.on_gaps(zone.shape, zone.sites)
    row, column = np.divmod(np.arange(gaps.components**2), gaps.components)
    action = Action(
        zone.shape,
        gaps.rotations,
        gaps.targets[:, row] * gaps.components + gaps.targets[:, column],
        gaps.phases[:, row] * gaps.phases[:, column].conj(),
        gaps.shifts[:, row] - gaps.shifts[:, column],
        np.zeros(len(row), int),
    )
    return with_reciprocity(action) if zone.real else action


def permuted_indices(orbitals: int, *axes: int) -> Array:
    """Return the order of the flattened components of a tensor over ``orbitals`` whose ``axes`` are permuted."""
    return np.arange(orbitals ** len(axes)).reshape((orbitals,) * len(axes)).transpose(axes).ravel()

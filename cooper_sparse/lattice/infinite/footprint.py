"""This counts the numbers of eight bytes that the infinite lattice adds on each rank."""

import math

from ..bands import Bands
from ..zone import NUMBERS_AT_ONCE, Zone
from .integrals import MOST_ORBITALS
from .meshes import fine_mesh

_TERMS, _PAIR_TERMS = 36, 20
"""The expansions of a bare G and of its pairs have about this many terms."""
_SPLINES = 50
"""While they are built, a state's splines take this many numbers."""
_MAPS = 24
"""The indices and factors of a cut take this many numbers for each component of each momentum of the fine wedge."""
_LISTED = 5
"""Every rank lists all momenta of the fine wedge, with this many numbers for each."""
_SECTOR_GROUP = 8
"""A symmetry sector of a gap with orbitals keeps at most this many elements, mostly."""


def integration_numbers(
    bands: Bands, zone: Zone, frequencies: int, parts: int, dressed: bool = False
) -> tuple[float, float]:
    """Return the numbers that are kept, and those that are needed for a while.

    ``parts`` counts the sets of rows, and a lattice that is ``dressed`` has a self-energy.
    """
    orbitals, count, ranks = len(zone.sites.orbitals), bands.orbitals, zone.ranks.size
    coarse = zone.one_body.transform.action.wedge_size() / orbitals**2
    whole = coarse * math.prod(fine_mesh(bands, zone)) / zone.count
    coarse, fine = coarse / ranks, whole / ranks
    pairs = orbitals**4 if not zone.scalar and (dressed or orbitals <= MOST_ORBITALS) else 0
    maps = _MAPS * fine * (orbitals**2 + min(pairs, 4 * len(zone.symmetry))) + _LISTED * whole * (3 if pairs else 1)
    kept = coarse * (orbitals**2 * _TERMS + pairs * (_PAIR_TERMS + parts * frequencies) + 8 * count**2)
    # Each sector that is solved has its own copy of W.
    sector = zone.count / min(len(zone.symmetry), _SECTOR_GROUP) / ranks
    kept += sector * pairs * parts * frequencies * (0.5 if zone.real else 1)
    states = fine * count * (_SPLINES + _TERMS + 2 * count + 2 * orbitals**2)
    passing = states + maps + min(2 * NUMBERS_AT_ONCE, 4 * fine * _TERMS * max(pairs, 1))
    if dressed:
        kept += maps + 2 * fine * count**2
        # Σ and G on the fine wedge; or else the projectors of at least four frequencies, on both sides of W.
        passing += (
            fine * max((18 if zone.scalar else 10) * orbitals**2 * frequencies, 40 * count * (orbitals**2 + count))
            - maps
            - states
        )
    return kept, passing

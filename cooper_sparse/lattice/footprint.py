"""This counts the numbers of eight bytes that the engine holds over all ranks, before any is allocated."""

import math

import numpy as np

from ..grids.frequency.basis import FrequencyBasis
from ..grids.momentum.action import Action
from ..grids.momentum.transform import is_folded, momentum_strides
from ..parallel import Ranks
from .convolution import COPIED_VERTEX
from .sectors import GapSector
from .zone import NUMBERS_AT_ONCE, Zone

_MAPS = 16
"""A transform's gathers, with one in the making, take this many numbers for each entry of a line."""


def pairing_numbers(sector: GapSector, parts: list[GapSector], basis: FrequencyBasis, per_momentum: int) -> float:
    """Count the kernel and its products. Of ``parts``, one at a time is solved, and the whole is only reported."""
    zone, whole = sector.zone, sector.momentum_count * per_momentum
    solved = max(parts, key=lambda part: part.momentum_count, default=sector)
    rows, entries = solved.action.wedge_size(), _line_entries(solved.action, zone.ranks)
    columns = basis.size * (1 if zone.real else 2)
    # The weight and two buffers; with orbitals, the two halves of Δ(r) and the phases or matrices of G.
    numbers = solved.momentum_count * per_momentum * (1 if zone.scalar else 3) + 2 * entries * columns
    numbers += min(solved.momentum_count * len(zone.sites.first) ** 2 * columns, COPIED_VERTEX * zone.ranks.size)
    maps = (_MAPS // 2 if is_folded(solved.action, zone.ranks) else _MAPS) * entries
    if not zone.scalar:
        numbers += 2 * rows * columns
        maps += 4 * entries + 2 * solved.momentum_count * len(zone.sites.first) ** 2
    # Each row's labels, and the weight, the mode and the gap of the whole.
    reported = 12 * whole / basis.size + (4 * whole if parts else 0)
    return numbers + maps * max(len(parts), 1) + reported + _listed(sector) + sum(map(_listed, parts))


def fluctuation_numbers(zone: Zone, times: int, basis: FrequencyBasis, flex: bool) -> tuple[float, float]:
    """Count what the bubble and the vertex keep, and what they need besides while they are built."""
    action = zone.two_body.transform.action
    rows, entries, copies = action.wedge_size(), _line_entries(action, zone.ranks), 1 if zone.real else 2
    held_times = times / 2 if zone.real and not zone.scalar else times
    kept = (
        rows * (held_times + copies * basis.slices) + _MAPS * entries + 12 * zone.ranks.size * rows / action.components
    )
    columns = min(max(times, basis.slices), max(4, NUMBERS_AT_ONCE * zone.ranks.size / rows))
    passing = rows * basis.slices + copies * columns * (2 * entries + 4 * rows) + 8 * entries
    if flex:
        # V on both signs of the time, the last solution's bubble, and Anderson's history of Σ.
        orbitals, times = len(zone.sites.numbers), 2 * times if zone.scalar else times
        kept += rows * held_times + 6 * rows / action.components * orbitals**2 * times
        passing += 3 * rows * times + (80 if zone.scalar else 40) * zone.one_body.transform.action.wedge_size() * times
    return kept, passing


def _line_entries(action: Action, ranks: Ranks) -> float:
    """Return a bound on the entries of all lines. Those of high symmetry hold their points more than once."""
    whole, strides = math.prod(action.shape) * action.components, momentum_strides(action)
    if is_folded(action, ranks):
        return math.prod(side // 2 + 1 for side in action.shape) * len(np.unique(action.targets.min(axis=0)))
    if math.prod(strides) == max(strides) == max(action.shape):
        return whole
    repeats = math.prod(1 + 2 / stride for stride, side in zip(strides, action.shape, strict=True) if side > 1)
    return min(whole, whole / action.size * repeats * (1 if len(action.shape) < 3 else 1.5))


def _listed(sector: GapSector) -> float:
    """Count the places of both wedges, which every rank lists."""
    return 8 * sector.momentum_count * sector.zone.ranks.size

"""A table's frequencies count in steps of 2πT: as whole numbers for bosons, and as halves for fermions."""

import math
from typing import Any

import numpy as np

from ...arrays import Array
from ...callbacks import real_array
from ...errors import InputError
from .checks import TOLERANCE

_FEWEST_PAIRS = 3
_MIRRORED_WITHIN = 0.05
"""This is a share of the variation. Noise may spoil the symmetry, which a later check then reports."""


def given_steps(axis: Any, count: int, name: str, temperature: float, fermionic: bool) -> Array:
    key = key_of_axis(fermionic)
    steps = real_array(axis[...], key) / (2 * math.pi * temperature)
    if steps.shape != (count,):
        raise InputError(f"{key} has shape {steps.shape}, but the first axis of {name} has {count} entries")
    nearest = np.round(steps - fermionic / 2) + fermionic / 2
    if (wrong := np.abs(steps - nearest) > TOLERANCE * (1 + np.abs(steps))).any():
        form = "(2n + 1)πT" if fermionic else "2mπT"
        raise InputError(f"{key}[{wrong.argmax()}] is no Matsubara frequency {form} at temperature = {temperature:g}")
    if len(np.unique(nearest)) < count:
        raise InputError(f"{key} holds a frequency twice")
    return nearest


def key_of_axis(fermionic: bool) -> str:
    return "frequencies" if fermionic else "transfers"


def steps_of_both_signs(even: Array, fermionic: bool) -> Array | None:
    """Return the steps of a table that mirrors itself, and so holds both signs, in rising order or that of an FFT.

    ``even`` holds some functions that are even in the frequency, of shape (lines, frequencies).
    """
    count = even.shape[1]
    changes = np.abs(np.diff(even, axis=1)).sum(axis=0)
    peak = int(np.abs(even - even[:, -1:]).sum(axis=0).argmax())
    for twice_centre in (count - 1, count, count - 2, 2 * peak, 2 * peak + 1, 2 * peak - 1):
        if not _is_mirrored(even, twice_centre):
            continue
        index, half = np.arange(count), fermionic / 2
        # A function changes faster at low frequencies than at high ones.
        if changes[0] > changes[twice_centre // 2 - 1] and twice_centre == count - fermionic:
            return np.where(2 * index < count, index, index - count) + half
        if twice_centre % 2 == fermionic:
            return index - twice_centre / 2
        raise InputError(
            f"a table seems to hold both signs of the frequency, in an unknown order; give {key_of_axis(fermionic)}"
        )
    return None


def _is_mirrored(lines: Array, twice_centre: int) -> bool:
    first, last = max(0, twice_centre - lines.shape[1] + 1), min(twice_centre, lines.shape[1] - 1)
    if last - first < 2 * _FEWEST_PAIRS:
        return False
    part = lines[:, first : last + 1]
    variation = np.ptp(part, axis=1).max()
    flat = variation <= 1e-3 * np.ptp(lines, axis=1).max() + TOLERANCE * np.abs(lines).max()
    return bool(not flat and np.abs(part - part[:, ::-1]).max() < _MIRRORED_WITHIN * variation)

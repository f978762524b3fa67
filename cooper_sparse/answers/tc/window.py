"""The temperatures and the Ω_c of a flow."""

import math

import numpy as np

from ...errors import InputError, NormalStateError
from ...run.run import Run
from ...split import Split
from .curve import ROUGH
from .teeth import Teeth

Window = tuple[float, float]


def given_window(run: Run) -> Window | None:
    if run.solver.window is None:
        return None
    low, high = sorted(run.model.energy(value, "the window's temperature") for value in run.solver.window)
    if high < 1.01 * low:
        raise InputError(f"the window needs two different temperatures, not {low:g} and {high:g}")
    return low, high


def window_from(run: Run, low: float) -> Window:
    """The model's window, with its cold end raised to ``low``."""
    scales = run.model.scales(run.mesh)
    high = max(scales.window[1], min(2 * low, scales.hottest))
    return min(low, high / 2), high


def normal_window(run: Run) -> Window:
    """The model's window, raised until it lies above Tc and above any other instability."""
    scales = run.model.scales(run.mesh)
    low = scales.window[0]
    while low < scales.hottest and not _is_normal(run, low):
        low *= 2
    return window_from(run, low)


def _is_normal(run: Run, temperature: float) -> bool:
    run.expect(len(run.channels) * 3 * run.solver.points)
    try:
        samples = (run.eigenvalues(temperature, each, find_cooper=False, tolerance=ROUGH) for each in run.channels)
        return all(sample.leading + 2 * sample.error < 1 for sample in samples)
    except NormalStateError:
        return False


def window_split(run: Run, window: Window, all_teeth: list[Teeth] | None = None) -> Split:
    """The errors of the flow are of order (2πT / Ω_c)² and (Ω_c / retardation)². The default Ω_c balances them.

    It also goes a whole number of times into the model's lowest cut, so that the middle of each step of λ̄(T) is the
    middle of one of that cut's teeth.
    """
    scales, spacing = run.model.scales(run.mesh), 2 * math.pi * window[1]
    kind, count = run.solver.split or scales.split, math.sqrt(scales.retardation / spacing)
    if kind != "smooth":
        count = min(count, scales.most_low_frequencies * window[0] / window[1])
    omega_c = spacing * max(2, round(count))
    if all_teeth and all_teeth[0].cut > 2 * omega_c:
        omega_c = all_teeth[0].cut / math.floor(all_teeth[0].cut / omega_c)
    split = Split(kind, omega_c) if run.solver.omega_c is None else run.split()
    assert split
    return split


def temperatures(window: Window, count: int, split: Split | None, all_teeth: list[Teeth]) -> list[float]:
    """Evenly spaced in ln T, coldest first.

    A sharp cut makes the flow a staircase. Where the window allows, each T is moved to the middle of a step: of the
    split's, or else of the widest teeth of the model.
    """
    staircases = [Teeth(split.omega_c), *all_teeth] if split and split.sharp else all_teeth
    for stairs in staircases[:1]:
        shift = stairs.phase - 0.5
        coldest, hottest = (stairs.cut / (2 * np.pi * end) + shift for end in window)
        most, fewest = math.floor(coldest * (1 + 1e-12)), max(math.ceil(hottest * (1 - 1e-12)), 1)
        if most - fewest >= 4 * count:
            # Even counts at the ends let the scan halve Ω_c there.
            most, fewest = most - most % 2, fewest + fewest % 2
        if most - fewest >= 2:
            whole = np.unique(np.round(np.geomspace(float(fewest), float(most), count)))
            return (stairs.cut / (2 * np.pi * (whole[::-1] - shift))).tolist()
    return np.geomspace(*window, count).tolist()

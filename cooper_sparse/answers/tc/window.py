"""The window of a flow gives its temperatures and its Ω_c."""

import math

import numpy as np

from ...errors import InputError, NormalStateError
from ...run.run import Run
from ...split import Split
from .curve import ROUGH
from .cutoff_steps import CutoffSteps

Window = tuple[float, float]

_DEEPEST = 1e-10
"""This far below the model's window a flow is straight to rounding."""


def given_window(run: Run) -> Window | None:
    if run.solver.window is None:
        return None
    low, high = sorted(run.model.energy(value, "the window's temperature") for value in run.solver.window)
    if high < 1.01 * low:
        raise InputError(f"the window needs two different temperatures, not {low:g} and {high:g}")
    return low, high


def window_from(run: Run, low: float) -> Window:
    """Return the model's window, with its cold end raised to ``low``."""
    high = max(run.scales.window[1], min(2 * low, run.scales.hottest))
    return min(low, high / 2), high


def window_near(run: Run, coldest: float, exact_grid: bool) -> Window:
    """Return the window of the flow that follows a direct search, which found no Tc down to ``coldest``.

    The colder a flow is, the straighter. But a momentum mesh resolves the Fermi surface only in the model's own window.
    """
    low, high = run.scales.window
    factor = _DEEPEST if coldest < _DEEPEST * low else min(coldest / low, 1) if exact_grid else 1
    return factor * low, factor * high


def normal_window(run: Run) -> Window:
    """Return the user's window, or else the model's, raised until it lies above Tc and above any other instability."""
    if given := given_window(run):
        return given
    low = run.scales.window[0]
    while low < run.scales.hottest and not _is_normal(run, low):
        low *= 2
    return window_from(run, low)


def _is_normal(run: Run, temperature: float) -> bool:
    run.solves.expect(len(run.channels) * 3 * run.solver.points)
    try:
        samples = (run.eigenvalues(temperature, each, find_cooper=False, tolerance=ROUGH) for each in run.channels)
        return all(sample.leading + 2 * sample.error < 1 for sample in samples)
    except NormalStateError:
        return False


def choose_split(run: Run, window: Window, staircases: list[CutoffSteps] | None = None) -> Split:
    """The errors of the flow are of order (2πT / Ω_c)² and (Ω_c / retardation)². The default Ω_c balances them.

    It also goes a whole number of times into the model's lowest cut, so that the middle of each step of λ̄(T) is the
    middle of one of that cut's steps.
    """
    if run.solver.omega_c is not None and (given := run.split()):
        return given
    scales, spacing = run.scales, 2 * math.pi * window[1]
    kind, count = run.solver.split or scales.split, math.sqrt(scales.retardation / spacing)
    if kind != "smooth":
        count = min(count, scales.most_low_frequencies * window[0] / window[1])
    omega_c = spacing * max(2, round(count))
    if staircases and staircases[0].cut > 2 * omega_c:
        omega_c = staircases[0].cut / math.floor(staircases[0].cut / omega_c)
    return Split(kind, omega_c)


def choose_temperatures(window: Window, count: int, split: Split | None, staircases: list[CutoffSteps]) -> list[float]:
    """Space the temperatures evenly in ln T, coldest first.

    A sharp cut makes the flow a staircase. Where the window allows, each T is moved to the middle of a step: of the
    split's, or else of the model's widest.
    """
    for steps in [CutoffSteps(split.omega_c)] if split and split.sharp else staircases[:1]:
        shift = steps.phase - 0.5
        coldest, hottest = (steps.cut / (2 * np.pi * end) + shift for end in window)
        most, fewest = math.floor(coldest * (1 + 1e-12)), max(math.ceil(hottest * (1 - 1e-12)), 1)
        if most - fewest >= 4 * count:
            # Even counts at the ends let the scan halve Ω_c there.
            most, fewest = most - most % 2, fewest + fewest % 2
        if most - fewest >= 2:
            whole = np.unique(np.round(np.geomspace(float(fewest), float(most), count)))
            return (steps.cut / (2 * np.pi * (whole[::-1] - shift))).tolist()
    return np.geomspace(*window, count).tolist()

"""The temperatures and the Ω_c of a flow."""

import math

import numpy as np

from ..errors import InputError, NormalStateError
from ..split import Split
from .run import Run
from .single import leading_sample

Window = tuple[float, float]


def given_window(run: Run) -> Window | None:
    if run.solver.window is None:
        return None
    low, high = sorted(run.model.energy(value, "the window's temperature") for value in run.solver.window)
    if high < 1.01 * low:
        raise InputError(f"the window needs two different temperatures, not {low:g} and {high:g}")
    return low, high


def default_window(run: Run) -> Window:
    """The model's window. Where that lies below Tc, nothing needs extrapolating, and the window is put around Tc."""
    scales = run.model.scales(run.mesh)
    low, high = scales.window
    if run.model.noisy:
        return low, high
    colder = None
    while low < scales.hottest:
        try:
            if leading_sample(run, low, find_cooper=False)[0].leading < 1:
                break
            colder = low
        except NormalStateError:
            colder = None
        low *= 2
    low = min(low, scales.hottest)
    return (colder, low) if colder else (low, max(high, min(2 * low, scales.hottest)))


def window_split(run: Run, window: Window) -> Split:
    """The errors of the flow are of order (2πT / Ω_c)² and (Ω_c / retardation)². The default Ω_c balances them."""
    spacing = 2 * math.pi * window[1]
    frequencies = max(2, round(math.sqrt(run.model.scales(run.mesh).retardation / spacing)))
    split = run.split(default_omega_c=frequencies * spacing)
    assert split
    return split


def temperatures(window: Window, count: int, split: Split | None = None) -> list[float]:
    """Evenly spaced in ln T, coldest first.

    A sharp cut makes λ̄(T) a staircase. Where the window allows, each T is moved so that Ω_c / 2πT is a whole number,
    which is the middle of a step.
    """
    even = np.geomspace(*window, count)
    if split and split.sharp:
        ratios = split.omega_c / (2 * np.pi * even)
        most, fewest = np.floor(ratios[0] * (1 + 1e-12)), max(np.ceil(ratios[-1] * (1 - 1e-12)), 1)
        if most - fewest >= 2:
            whole = np.unique(np.round(np.geomspace(fewest, most, count)))
            return (split.omega_c / (2 * np.pi * whole[::-1])).tolist()
    return even.tolist()

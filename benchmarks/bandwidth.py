"""The full-bandwidth Tc against that on the Fermi surface, on a synthetic folder of 2,033 states."""

import tempfile
import tracemalloc
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import cooper_sparse as cs
from cooper_sparse.models.epw import matrices

from .anisotropic import write_folder
from .harness import Row, best_time


def _measure(model: cs.EPW) -> tuple[float, float]:
    """Return the seconds of Tc once the folder is read, and the peak of the memory in MB with the reading."""
    matrices._latest.clear()
    # Tracing costs time, so the peak is that of one solve near Tc.
    tracemalloc.start()
    cs.eig(model, 25)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return best_time(lambda: cs.tc(model), 1)[0], peak / 1e6


def run(k_mesh: tuple[int, ...] = (16, 16, 9)) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", cs.AccuracyWarning)
        states = write_folder(path := Path(folder, "synthetic.ephmat"), k_mesh, mirrors=0, window=0.25)
        model = cs.EPW(folder=path, mu_star=0.16, cutoff="0.5 eV")
        (seconds, peak), (full_seconds, full_peak) = _measure(model), _measure(replace(model, bandwidth="full"))
        matrices._latest.clear()
    yield Row(f"The full-bandwidth Tc of {states} states", "on the Fermi surface", full_seconds, seconds, at_most=5)
    yield Row("Its memory", "on the Fermi surface", full_peak, peak, "MB", at_most=1.5)

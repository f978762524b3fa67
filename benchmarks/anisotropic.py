"""The anisotropic equations on synthetic folders, and the cost of the gap near Tc. It writes 1 GB of temporary files.

The baseline sums over modes and then over both frequencies for each k and q, as EPW does. It would take an hour, so
one product is timed, on a tenth of its rows and without reading, and multiplied by the products that our search took.
"""

import runpy
import shutil
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import cooper_sparse as cs
from cooper_sparse.models.base import Conditions
from cooper_sparse.models.epw import matrices
from cooper_sparse.parallel import ALONE
from cooper_sparse.readers.epw_elements import read_pieces
from cooper_sparse.readers.epw_folder import read_folder
from cooper_sparse.units import KELVIN

from .harness import Row, best_time, require_agreement

write_folder = runpy.run_path(str(Path(__file__).parents[1] / "examples/synthetic-epw/write_folder.py"))["write_folder"]


def _model(path: Path) -> cs.EPW:
    return cs.EPW(folder=path, mu_star=0.16, cutoff="0.5 eV")


def _direct_product(model: cs.EPW, temperature: float, amplitude: np.ndarray) -> tuple[float, np.ndarray]:
    """The seconds of a whole product, and the first rows of Γ F."""
    folder, count = read_folder(model.folder), amplitude.shape[1]
    points = slice(0, len(folder.weights) // 10)
    nu = 2 * np.pi * temperature * np.arange(2 * count) / KELVIN["Ry"]
    kept = folder.frequencies > 5 * KELVIN["cm-1"] / KELVIN["Ry"]
    scaled = amplitude.T * 2 * folder.density / (np.prod(folder.q_mesh) * folder.weights[folder.states[0]])
    result, seconds = np.zeros((count, folder.counts[points].sum())), 0.0
    for piece in read_pieces(folder, points, kept):
        began = time.perf_counter()
        omega = np.where(kept[piece.q], folder.frequencies[piece.q], 1)[:, None]
        modes = kept[piece.q, None] * 2 * omega / (omega**2 + nu[:, None] ** 2)
        by_q = np.split(piece.squares, piece.ends[:-1], axis=1)
        coupling = np.hstack([factors @ squares for factors, squares in zip(modes, by_q, strict=True)])
        kernel, source = model.mu_star / folder.density - coupling, scaled[:, piece.final]
        for n in range(count):
            total = sum((kernel[abs(n - m)] + kernel[n + m + 1]) * source[m] for m in range(count))
            result[n] += np.bincount(piece.initial, total / 2, result.shape[1])
        seconds += time.perf_counter() - began
    return seconds * folder.pairs.sum() / folder.pairs[points].sum(), result.T


def _read(path: Path) -> None:
    matrices._latest.clear()
    _model(path)._surface(ALONE)


def _tc_and_reading(path: Path) -> Iterator[Row]:
    states = write_folder(path, (22, 22, 18), mirrors=2, modes=9, pools=8, window=0.25)
    files = _model(path).input_files()
    size = f"{states} states, {sum(file.stat().st_size for file in files) / 1e9:.2g} GB"
    plain = best_time(lambda: [len(file.read_bytes()) for file in files], 2)[0]
    reading = best_time(lambda: _read(path), 2)[0]
    yield Row(f"Reading an EPW folder ({size})", "its bytes, from the page cache", reading, plain, at_most=3)

    solving, result = best_time(lambda: cs.tc(_model(path)), 1)
    kernel = _model(path).kernel(Conditions(result.tc))
    seconds, rows = _direct_product(_model(path), result.tc, kernel.weight)
    require_agreement(np.linalg.norm(kernel.vertex(kernel.weight)[: len(rows)] - rows) + 1, 1, 1e-5)
    against = f"direct sums: one product, times {result.products}"
    yield Row(
        "Its anisotropic Tc, with the reading", against, reading + solving, seconds * result.products, at_least=100
    )


def _cost(path: Path, k_mesh: tuple[int, ...], q_mesh: tuple[int, ...]) -> tuple[int, int, float, float, float]:
    """States, coupled pairs, the seconds to read and to do ten products, the peak of the memory, and the A^p in it."""
    states = write_folder(path, k_mesh, q_mesh, mirrors=0, window=0.25)
    model = _model(path)

    def work() -> None:
        matrices._latest.clear()
        kernel = _model(path).kernel(Conditions(25.0))
        for _ in range(10):
            kernel.vertex(kernel.weight)

    # Tracing the memory costs time, so the two are measured apart.
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    seconds = best_time(work, 2)[0]
    pairs = int(np.sum(np.bincount(read_folder(str(path)).sublattices) ** 2))
    return states, pairs, seconds, peak, 8.0 * pairs * model.describe()["poles"]


def _growth(path: Path) -> Iterator[Row]:
    """The finer k mesh keeps the q mesh, which gives it four sublattices. A full one would need 10 GB."""
    few, few_pairs, few_seconds, few_peak, stored = _cost(path, (16, 16, 9), (16, 16, 9))
    yield Row(f"Memory for {few} states", "the pole matrices alone", few_peak / 1e6, stored / 1e6, "MB", at_most=2)
    many, pairs, seconds, peak, _ = _cost(path, (32, 32, 9), (16, 16, 9))
    work, against = f"for each coupled pair, {many} states", f"{few} states"
    yield Row(f"Time {work}", against, 1e9 * seconds / pairs, 1e9 * few_seconds / few_pairs, "ns", at_most=1)
    yield Row(f"Memory {work}", against, peak / pairs, few_peak / few_pairs, "B", at_most=1)


def _near_tc(name: str, model: cs.EPW | cs.Eliashberg) -> Row:
    tc = cs.tc(model).tc
    near, half = (best_time(lambda x=x: cs.gap(model, x * tc), 5)[0] for x in (0.999, 0.5))
    return Row(f"The gap at 0.999 Tc, {name}", "at 0.5 Tc", near, half, at_most=2)


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", cs.AccuracyWarning)
        path = Path(folder, "synthetic.ephmat")
        yield _near_tc("Einstein mode", cs.Eliashberg(coupling=1.0, omega="20 meV", mu_star=0.1))
        yield _near_tc(f"{write_folder(path, (14, 14, 8))} states", _model(path))
        for rows in (_tc_and_reading, _growth):
            shutil.rmtree(path)
            yield from rows(path)
        matrices._latest.clear()

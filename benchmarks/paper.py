"""The paper's model: Tc against the usual FFT code, the cost of depth, and the uniform product."""

import subprocess
import sys
import tracemalloc
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import scipy

import cooper_sparse as cs

from .harness import Row, best_time, require_agreement

MODEL = cs.GappedBoson(g=0.7 / np.pi, omega=0.1, cutoff=np.pi)


def lanczos_eigenvalue(temperature: float) -> float:
    """λ as a capable user would get it: threaded real FFTs of a fast length, and Lanczos on the symmetric form."""
    count = int(np.ceil(MODEL.cutoff / (2 * np.pi * temperature) - 0.5))
    length = scipy.fft.next_fast_len(4 * count, real=True)
    transfer = 2 * np.pi * temperature * np.minimum(np.arange(length), length - np.arange(length))
    spectrum = scipy.fft.rfft(MODEL.g * transfer**2 / (transfer**2 + MODEL.omega**2), workers=-1).real
    root = 1 / np.sqrt(2 * np.arange(count) + 1)

    def product(vector: np.ndarray) -> np.ndarray:
        half = root * vector
        transformed = scipy.fft.rfft(np.concatenate([half[::-1], half]), length, workers=-1)
        return -root * scipy.fft.irfft(spectrum * transformed, length, workers=-1)[count : 2 * count]

    operator = scipy.sparse.linalg.LinearOperator((count, count), product, dtype=float)
    return scipy.sparse.linalg.eigsh(operator, 1, which="LA", v0=root, ncv=10, tol=1e-8)[0][0]


def lanczos_tc() -> float:
    """Brent in ln T, granted a bracket of a factor of 2 around the answer."""
    bracket = np.log([1.7e-7, 3.4e-7])
    return np.exp(scipy.optimize.brentq(lambda u: lanczos_eigenvalue(np.exp(u)) - 1, *bracket, xtol=1e-6))


def _depth() -> Iterator[Row]:
    ours, result = best_time(lambda: cs.tc(MODEL), 9)
    theirs, tc = best_time(lanczos_tc, 1)
    require_agreement(result.tc, tc, 2e-6)
    yield Row("The paper's Tc = 2.41e-7", "FFT + Lanczos + Brent, uniform grid", ours, theirs, at_least=300)
    for name, changes, most in (("2e-18", {"omega": np.pi / np.e}, 3), ("1e-101", {"g": 0.04125}, 10)):
        model = replace(MODEL, **changes)
        seconds, result = best_time(lambda model=model: cs.tc(model), 9)
        require_agreement(result.tc, cs.tc(model, method="precursory", window=(1e-9, 1e-7)).tc, 1e-4)
        yield Row(f"Tc = {name}", "our time for 2.41e-7", seconds, ours, at_most=most)


def _uniform_product() -> Iterator[Row]:
    count = 2**21
    vector, padded = np.random.default_rng(0).normal(size=count), np.random.default_rng(0).normal(size=4 * count)
    with cs.operators(MODEL, MODEL.cutoff / (2 * np.pi * count), mesh={"frequency": "uniform"}) as operators:
        ours, _ = best_time(lambda: operators.A @ vector, 7)
    theirs, _ = best_time(lambda: scipy.fft.irfft(scipy.fft.rfft(padded)), 7)
    yield Row("One uniform product, N = 2²¹", "SciPy's rfft + irfft of length 4N", ours, theirs, at_most=0.5)


def _uniform_scaling() -> Iterator[Row]:
    costs = []
    for count in (10**6, 10**7):
        temperature = MODEL.cutoff / (2 * np.pi * count)
        tracemalloc.start()
        seconds, result = best_time(lambda t=temperature: cs.eig(MODEL, t, mesh={"frequency": "uniform"}), 2)
        costs.append((seconds, tracemalloc.get_traced_memory()[1] / 2**20))
        tracemalloc.stop()
        require_agreement(result.eigenvalue, cs.eig(MODEL, temperature).eigenvalue, 1e-8)
        del result
    work, against = "λ on 10⁷ uniform frequencies", "10⁶ frequencies"
    yield Row(work, against, costs[1][0], costs[0][0], at_most=13)
    yield Row(f"{work}, arrays at their peak", against, costs[1][1], costs[0][1], "MiB", at_most=10)


def _start_up() -> Iterator[Row]:
    example = Path(__file__).parent.parent / "examples/gapped-boson.toml"
    commands = (
        [Path(sys.executable).with_name("cooper-sparse"), "tc", example],
        [sys.executable, "-c", "import scipy.sparse.linalg"],
    )
    runs = [partial(subprocess.run, words, check=True, capture_output=True) for words in commands]
    # In turns, so that a slow spell of the machine meets both.
    ours, theirs = np.min([[best_time(run, 1)[0] for run in runs] for _ in range(20)], axis=0)
    yield Row("`cooper-sparse tc`, whole process", "importing `scipy.sparse.linalg`", ours, theirs, at_most=2)


def run() -> Iterator[Row]:
    for part in (_depth, _uniform_product, _uniform_scaling, _start_up):
        yield from part()

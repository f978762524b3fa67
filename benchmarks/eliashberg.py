"""An Einstein mode in the cold: against the usual FFT code, against ebmb, and against our own time at 17 K."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy

import cooper_sparse as cs
from cooper_sparse.units import KELVIN

from .harness import Row, best_time, require_agreement

OMEGA, MU_STAR = 20 * KELVIN["meV"], 0.1


def our_tc(coupling: float, **keys: object) -> float:
    return cs.tc(cs.Eliashberg(coupling=coupling, omega="20 meV", mu_star=MU_STAR, **keys)).tc


def lanczos_eigenvalue(coupling: float, temperature: float) -> float:
    """λ as a capable user would get it: threaded real FFTs of a fast length, and Lanczos on the symmetric form."""
    width = OMEGA / (2 * np.pi * temperature)
    count = int(np.ceil(15 * width - 0.5))
    length = scipy.fft.next_fast_len(4 * count, real=True)
    vertex = coupling / (1 + (np.minimum(np.arange(length), length - np.arange(length)) / width) ** 2)
    repulsion = MU_STAR / (1 + MU_STAR * np.log(width / (count + 0.5)))
    spectrum = scipy.fft.rfft(vertex - repulsion, workers=-1).real
    root = (2 * np.arange(count) + 1 + 2 * np.cumsum(vertex[:count]) - coupling) ** -0.5

    def product(vector: np.ndarray) -> np.ndarray:
        both_signs = scipy.fft.rfft(np.concatenate([(root * vector)[::-1], root * vector]), length, workers=-1)
        return root * scipy.fft.irfft(spectrum * both_signs, length, workers=-1)[count : 2 * count]

    operator = scipy.sparse.linalg.LinearOperator((count, count), product, dtype=float)
    return scipy.sparse.linalg.eigsh(operator, 1, which="LA", v0=root, ncv=10, tol=1e-8)[0][0]


def _against_lanczos() -> Iterator[Row]:
    ours, tc = best_time(lambda: our_tc(0.235), 9)
    bracket = np.log([0.95 * 4.6e-3, 1.05 * 4.6e-3])
    theirs, root = best_time(
        lambda: scipy.optimize.brentq(lambda u: lanczos_eigenvalue(0.235, np.exp(u)) - 1, *bracket, xtol=1e-6)
    )
    require_agreement(tc, np.exp(root), 2e-6)
    yield Row("Einstein mode, Tc = 4.6 mK", "FFT + Lanczos + Brent, started within 5%", ours, theirs, at_least=30)


def _against_ebmb() -> Iterator[Row]:
    if not (program := shutil.which("critical")):
        return
    ours, tc = best_time(lambda: our_tc(0.326582), 9)
    # A negative T asks for Tc, from a start that is within 5%. Its bisection ends at six digits.
    words = [program, "T=-0.24", "omegaE=0.02", "lambda=0.326582", f"muStar={MU_STAR}", "cutoff=15", "error=2e-7"]
    theirs, run = best_time(lambda: subprocess.run(words, check=True, capture_output=True, text=True), 1)
    require_agreement(tc, float(run.stdout), 2e-6)
    yield Row("Einstein mode, Tc/ω = 1e-3", "ebmb's `critical`", ours, theirs, at_least=100)


def _depth() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        energies = np.linspace(-10, 20, 2001)
        np.savetxt(path := Path(folder, "dos"), np.c_[energies, np.sqrt(energies + 10)], header="E (eV) EFermi = 0")
        for name, keys in (("", {}), (", 2001 energies", {"dos": path})):
            cold, warm = (best_time(lambda c=coupling, k=keys: our_tc(c, **k), 5)[0] for coupling in (0.17, 1.0))
            yield Row(f"Einstein mode, Tc = 0.35 μK{name}", "our time for 17 K", cold, warm)


def run() -> Iterator[Row]:
    for part in (_against_lanczos, _against_ebmb, _depth):
        yield from part()

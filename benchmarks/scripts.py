"""What do a study, its workers and a checkpoint cost, against the plain calls that they replace?"""

import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import cooper_sparse as cs

from .harness import Row, best_time, require_agreement

SPECTRA = 1000
FLEX = cs.Problem(
    cs.Hubbard(U=4, t_prime=-0.15, filling=0.85, self_energy="flex"), cs.Mesh(k=(32, 32)), cs.Channel(irrep="B1g")
)


def write_spectra(folder: Path, count: int) -> list[str]:
    """Write unrelated spectra of three peaks on 500 energies, with λ from 0.4 to 2, and return their names."""
    generator, names = np.random.default_rng(29), [str(folder / f"{index}.dat") for index in range(count)]
    for name in names:
        omega = np.linspace(0.002, 1, 500) * (top := generator.uniform(10, 150))
        peaks = top * generator.uniform(0.2, 0.9, (3, 1))
        a2f = omega**2 * np.exp(-(((omega - peaks) / (0.05 * top)) ** 2)).sum(axis=0)
        a2f *= generator.uniform(0.4, 2) / (2 * (a2f / omega).sum() * (omega[1] - omega[0]))
        np.savetxt(name, np.c_[omega, a2f], header="omega (meV)  a2F")
    return names


def spectra_rows(folder: Path, count: int = SPECTRA) -> Iterator[Row]:
    """Time the studies with their journal and their output, and the loop without either."""
    files = write_spectra(folder, count)

    def loop() -> float:
        return sum(cs.tc(cs.Eliashberg(spectrum=file, mu_star=0.1)).tc for file in files)

    def study(workers: int) -> float:
        model, output = cs.Eliashberg(spectrum=files[0], mu_star=0.1), folder / f"{time.time_ns()}.h5"
        return cs.study(model, sweep={"model.spectrum": files}, workers=workers, output=output).column("tc").sum()

    cs.tc(cs.Eliashberg(spectrum=files[0], mu_star=0.1))  # This loads SciPy.
    (plain, total), (one, total_of_one) = best_time(loop, 1), best_time(lambda: study(1), 1)
    two, total_of_two = best_time(lambda: study(2), 1)
    require_agreement(total_of_one, total, 1e-6)
    require_agreement(total_of_two, total, 1e-6)
    yield Row(f"Tc of {count} spectra as one study", "a plain loop", one, plain, at_most=1.1)
    yield Row(f"Tc of {count} spectra on two workers", "one worker", two, one, at_least=1.7)


def checkpoint_row(folder: Path) -> Row:
    def solve(**options: Path) -> float:
        # A new model has no self-energy to start from.
        return cs.tc(FLEX.updated({"model.U": FLEX.model.U}), **options).tc

    plain, tc = best_time(solve, 2)
    kept, same = best_time(lambda: solve(checkpoint=folder / f"{time.time_ns()}"), 2)
    require_agreement(same, tc, 1e-6)
    return Row("FLEX Tc on 32² momenta with a checkpoint", "without", kept, plain, at_most=1.1)


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore", category=cs.AccuracyWarning):
        yield from spectra_rows(Path(folder))
        yield checkpoint_row(Path(folder))

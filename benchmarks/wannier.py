"""Three orbitals on 32³ momenta: the time and the peak memory of one eigenvalue."""

import itertools
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .harness import Row
from .lattice_job import ROOT

PROBLEM = """
[model]
kind = "wannier"
hamiltonian = "t2g_hr.dat"
filling = 1.0
U = "1.2 eV"
J = "0.15 eV"
[mesh]
k = [32, 32, 32]
[channel]
spin = "singlet"
[solver]
temperature = "0.04 eV"
"""


def t2g_hamiltonian() -> str:
    """The yz, zx and xy orbitals of a cubic perovskite, with hoppings of the size of SrVO₃'s."""
    rows = []
    for cell, n, m in itertools.product(itertools.product((-1, 0, 1), repeat=3), range(3), range(3)):
        steps, across = np.abs(cell).sum(), abs(cell[m])
        within = {(1, 0): -0.26, (1, 1): -0.03, (2, 0): -0.08}.get((steps, across), 0)
        value = within if m == n else 0.01 * cell[m] * cell[n] * (steps == 2)
        rows.append(" ".join(map(str, (*cell, m + 1, n + 1, value, 0))))
    return "\n".join(["t2g", "3", "27", "1 " * 27, *rows, ""])


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "t2g_hr.dat").write_text(t2g_hamiltonian())
        (path := Path(folder, "t2g.toml")).write_text(PROBLEM)
        command = [sys.executable, "-m", "cooper_sparse", "eig", path, "--json"]
        estimate = json.loads(subprocess.check_output([*command, "--dry-run"]))["memory_per_rank"]
        script = "import sys, cooper_sparse.cli, benchmarks.lattice_job as job; cooper_sparse.cli.main(sys.argv[1:])"
        words = [sys.executable, "-c", f"{script}; print(job.peak_memory())", *command[3:]]
        result, peak = map(json.loads, subprocess.check_output(words, cwd=ROOT).splitlines())
    work = f"Wannier λ = {result['eigenvalue']:.6f}, three orbitals, 32³, in {result['seconds']:.0f} s: peak memory"
    yield Row(work, "8 GB", peak, 8e9 / 2**20, "MiB", at_most=1)
    yield Row(work, "the estimate of `--dry-run`", peak, estimate / 2**20, "MiB")

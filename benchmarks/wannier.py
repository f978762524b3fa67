"""Three orbitals on 32³ momenta: the time and the peak memory of one eigenvalue."""

import itertools
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .harness import Row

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
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            result = json.load(process.stdout)
            usage = os.wait4(process.pid, 0)[2]
    work = f"Three orbitals, 32³, λ = {result['eigenvalue']:.6f} in {result['products']} products"
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    yield Row(work, "the limit", peak, 8, "GB", at_most=1)
    yield Row(work, "the estimate of --dry-run", peak, estimate / 1e9, "GB")
    yield Row(work, "its own CPU time", result["seconds"], usage.ru_utime + usage.ru_stime)

"""An earlier release is taken from the project's history, and a call is timed in it and in today's code."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from .lattice_job import ROOT

COMMITS = {"1.0": "b80f956", "1.1": "cb9453e"}
_SCRIPT = """
import json, re, sys, warnings, cooper_sparse as cs
from cooper_sparse.parallel import world

warnings.simplefilter("ignore")
# These two solves keep the imports out of the time.
cs.eig(cs.Hubbard(t_prime=-0.3, U=1.8, mu=-1.0), 1.0, mesh={"k": [104, 104]}, channel={"irrep": "B1g"})
cs.tc(cs.GappedBoson(g=0.4, omega=0.1, cutoff=3.14159265))
exec(sys.argv[1])
result = eval(sys.argv[2])
memory = world().max(int(re.findall(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[0]) / 1024)
name = "tc" if hasattr(result, "tc") else "eigenvalue"
numbers = [getattr(result, name), getattr(result, name + "_error"), result.seconds, memory]
if world().rank == 0:
    print(json.dumps([*numbers, result.details.get("symmetry", {}), result.warnings]))
"""


class Measured(NamedTuple):
    answer: float
    error: float
    seconds: float
    memory: float
    """This is the peak in MiB on the fullest rank."""
    symmetry: dict
    warnings: list[str]


@contextmanager
def unpacked(release: str) -> Iterator[Path]:
    """Yield a folder that holds the package as it was released."""
    with tempfile.TemporaryDirectory() as name:
        archive = subprocess.check_output(["git", "archive", COMMITS[release], "cooper_sparse"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=name, check=True)
        yield Path(name)


def measure(package: Path, definitions: str, call: str, ranks: int = 1) -> Measured:
    """Evaluate ``call`` after the ``definitions``, in a process of its own that imports from ``package``."""
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, "-P", "-c", _SCRIPT, definitions, call]
    return Measured(*json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(package)})))


def compare(packages: list[Path], definitions: str, call: str, repeats: int, ranks: int = 1) -> list[Measured]:
    """Return the fastest run in each package. They take turns, so that a slow spell of the machine meets all."""
    rounds = [[measure(package, definitions, call, ranks) for package in packages] for _ in range(repeats)]
    return [min(runs, key=lambda run: run.seconds) for runs in zip(*rounds, strict=True)]

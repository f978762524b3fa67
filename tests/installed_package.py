"""Run by `make wheel-test` in a clean venv: the main job works from the wheel, without PETSc."""

import importlib.util
import math
import subprocess
import sys
from pathlib import Path

import numpy as np

import cooper_sparse as cs

package = Path(cs.__file__).parent
assert "site-packages" in package.parts
assert (package / "py.typed").exists()
assert importlib.util.find_spec("petsc4py") is None

examples = Path(__file__).resolve().parent.parent / "examples"
program = Path(sys.executable).with_name("cooper-sparse")
words = [program, "tc", examples / "gapped-boson.toml", "--output", "result.h5", "--plot", "result.png"]
assert "Tc = 2.41336e-07" in subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True).stdout
assert math.isclose(cs.load_result("result.h5").tc, 2.41336e-7, rel_tol=1e-5)

assert math.isclose(cs.tc(cs.Eliashberg(coupling=1, omega="20 meV", mu_star=0.1)).tc, 16.74634939, rel_tol=1e-6)
hubbard = cs.eig(cs.Hubbard(t_prime=-0.15, U=2, mu=-0.8), 0.1, mesh={"k": [16, 16]}, channel={"irrep": "B1g"})
assert math.isclose(hubbard.eigenvalue, 0.349316612, rel_tol=1e-5)
gas = cs.response(cs.ElectronGas(dimension=3, rs=2), 0.01, channel={"l": 0})
assert math.isclose(gas.inverse_r0, 2.345648202, rel_tol=1e-4)
print(f"the wheel works on Python {sys.version.split()[0]} with NumPy {np.__version__}")

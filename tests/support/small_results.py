"""A quick result of each kind."""

import math

import numpy as np

import cooper_sparse as cs
from support import EXAMPLES, ROOT
from support.noisy_models import twins

BOSON = cs.GappedBoson(g=0.3, omega=0.1, cutoff=math.pi)
VERSION_1 = ROOT / "tests" / "data" / "result-1.h5"
SCATTERED = cs.Operator(vertex=-np.ones((3, 3)), weight=[1, 2, 3], omega=np.pi * np.array([1, 3, 1]), xi=[0, 0, 2])
CASES = {
    "tc": lambda **output: cs.tc(BOSON, method="implicit", window=(1e-4, 1e-3), **output),
    "no tc": lambda **output: cs.tc(cs.RietschelSham(g=0.1, f=0.1, omega=0.1, cutoff=1), method="implicit", **output),
    "eigenpairs": lambda **output: cs.eig(BOSON, 0.01, eigenpairs=3, petsc_options="-eps_ncv 20", **output),
    "response": lambda **output: cs.response(cs.StaticShell(g=0.5, f=0.5, omega=0.1, cutoff=1), 0.01, **output),
    "flow": lambda **output: cs.flow(BOSON, window=(1e-3, 1e-2), points=4, **output),
    "bands": lambda **output: cs.tc(cs.load_problem(EXAMPLES / "two-bands.toml"), **output),
    "lattice": lambda **output: cs.eig(cs.Hubbard(U=2, mu=-1), 0.3, mesh={"k": [8, 8]}, **output),
    "scattered": lambda **output: cs.eig(SCATTERED, 1.0, **output),
    "noisy": lambda **output: cs.eig(twins()[0], 0.01, omega_c=0.2, tol=0.05, **output),
    "study": lambda **output: cs.study(BOSON, ladder={"model.cutoff": [1, 1.1, 9]}, temperature=0.01, **output),
}

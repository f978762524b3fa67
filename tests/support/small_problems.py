"""A tiny and warm problem of each kind."""

import numpy as np

import cooper_sparse as cs
from support import EXAMPLES


def frequencies(temperature):
    return np.pi * temperature * (2 * np.arange(60) + 1)


def own_vertex(temperature):
    omega = frequencies(temperature)
    return 0.05 - 0.3 * sum(1 / (1 + (omega[:, None] + sign * omega) ** 2) for sign in (1, -1))


def lattice(k, **channel):
    return cs.Mesh(k=k, accuracy=1e-6), cs.Channel(**channel)


# Each problem, with a temperature somewhat above its Tc.
PROBLEMS = {
    "rietschel-sham": (cs.Problem(cs.RietschelSham(g=0.5, f=1.2, omega=0.3, cutoff=1)), 0.012),
    "gapped-boson": (cs.Problem(cs.GappedBoson(g=0.8, omega=0.2, cutoff=1)), 5.5e-3),
    "static-shell": (cs.Problem(cs.StaticShell(g=0.5, f=1.2, omega=0.3, cutoff=1)), 0.012),
    "eliashberg": (cs.Problem(cs.Eliashberg(coupling=0.6, omega="20 meV", mu_star=0.1)), 6.0),
    "epw": (
        cs.Problem(
            cs.EPW(
                folder=EXAMPLES / "synthetic-epw/synthetic.ephmat", mu_star=0.13, cutoff="0.5 eV", pole_accuracy=1e-4
            )
        ),
        40.0,
    ),
    "electron-gas": (
        cs.Problem(cs.ElectronGas(dimension=2, rs=3, k_max=1.5), cs.Mesh(accuracy=1e-2), cs.Channel(l=0)),
        0.06,
    ),
    "hubbard": (cs.Problem(cs.Hubbard(U=-2.2, filling=0.7), *lattice((6, 6), irrep="A1g")), 0.16),
    "wannier": (
        cs.Problem(
            cs.Wannier(hamiltonian=EXAMPLES / "bilayer_hr.dat", filling=1.0, U="-0.7 eV"),
            *lattice((4, 4, 1), spin="singlet"),
        ),
        2300.0,
    ),
    "tabulated": (
        cs.Problem(
            cs.Tabulated(vertex=lambda q, nu: 0.3 - 3 / (1 + nu**2 / 4) + 0 * q, dispersion=lambda k: -2 * np.cos(k)),
            *lattice((24,), spin="singlet"),
        ),
        0.15,
    ),
    "operator": (
        cs.Problem(cs.Operator(vertex=own_vertex, weight=1 / (np.arange(60) + 0.5), omega=frequencies, symmetric=True)),
        0.15,
    ),
}

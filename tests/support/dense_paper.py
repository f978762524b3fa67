"""The paper's models as dense matrices, written from their definitions."""

import numpy as np

import cooper_sparse as cs

PAPER = cs.GappedBoson(g=0.7 / np.pi, omega=0.1, cutoff=np.pi)
PAPER_TC = 2.413358616e-07
"""The paper prints 2.41e-7. The further digits are from an independent dense calculation."""
STEP = cs.RietschelSham(g=0.5, f=0.5, omega=0.01, cutoff=1.0)
SHELL = cs.StaticShell(g=0.5, f=0.5, omega=0.01, cutoff=1.0)


def dense(model, temperature):
    """The positive frequencies, and A on them."""
    omega = np.pi * temperature * np.arange(1, model.cutoff / (np.pi * temperature), 2)

    def vertex(left, right):
        if model.kind == "rietschel-sham":
            return model.g * (1 - model.f * (abs(left) < model.omega) * (abs(right) < model.omega))
        return model.g * ((left - right) ** 2 + model.omega_1**2) / ((left - right) ** 2 + model.omega**2)

    return omega, np.pi * temperature * (vertex(omega[:, None], omega) + vertex(omega[:, None], -omega)) / omega


def dense_modes(model, temperature, omega_c=None, split="disc"):
    """Eigenvalues by falling real part, and the re-weighted vectors as columns."""
    omega, matrix = dense(model, temperature)
    if omega_c is None:
        share = np.ones_like(omega)
    else:
        share = omega_c**2 / (omega_c**2 + omega**2) if split == "smooth" else 1.0 * (omega < omega_c)
    operator = -np.linalg.solve(np.eye(len(omega)) + matrix * (1 - share), matrix * share)
    low = share > 0
    values, vectors = np.linalg.eig(operator[np.ix_(low, low)])
    order = np.argsort(-values.real)
    return values.real[order], operator[:, low] @ vectors.real[:, order]


def dense_inverse_r0(model, temperature):
    omega, matrix = dense(model, temperature)
    return 1 / np.linalg.solve(np.eye(len(omega)) + matrix, np.ones(len(omega)))[0]

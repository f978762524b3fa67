"""d-wave pairing by antiferromagnetic spin fluctuations, from a vertex and a band of one's own."""

import numpy as np

import cooper_sparse as cs


def dispersion(kx, ky):
    return -2 * (np.cos(kx) + np.cos(ky)) + 1.2 * np.cos(kx) * np.cos(ky)


def vertex(qx, qy, nu):
    return 2 + 12 / (0.3 + 2 + np.cos(qx) + np.cos(qy) + nu**2)


model = cs.Tabulated(vertex=vertex, dispersion=dispersion, filling=0.85, symmetry="square")
result = cs.tc(model, mesh={"k": (64, 64)})
print(f"Tc = {result.tc:.5f} in the channel {result.channel}")

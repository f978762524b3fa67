"""Small kernels that exist both with noise and without."""

import numpy as np

import cooper_sparse as cs

COUNT = 12


def frequencies(temperature):
    """Two Matsubara frequencies, then ever coarser cells up to 30."""
    return np.pi * temperature * np.append(1, np.geomspace(3, 30 / (np.pi * temperature), COUNT - 1))


def weight(temperature):
    return np.gradient(np.log(frequencies(temperature)))


def twins(repulsion=0.0, attraction=0.5, noise=0.1, skew=0.0):
    """A constant repulsion less an attraction below ω = 1. Each entry of each sample has its own ``noise``."""

    def vertex(temperature):
        omega = frequencies(temperature)
        retarded = 1 / (1 + (omega[:, None] - omega) ** 2) + 1 / (1 + (omega[:, None] + omega) ** 2)
        return repulsion - attraction * retarded / 2 * (1 + skew * np.tanh(omega))

    matrices = {}

    def sampler(temperature, amplitude, generator):
        if temperature not in matrices:
            matrices[temperature] = vertex(temperature)
        return (matrices[temperature] + generator.normal(0, noise, (COUNT, COUNT))) @ amplitude

    grid = {"weight": weight, "omega": frequencies}
    return cs.Operator(sampler=sampler, **grid), cs.Operator(vertex=vertex, **grid)

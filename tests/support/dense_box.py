"""The gap equation on a box of frequencies as one dense matrix, with Pauli's principle as an explicit projector."""

import numpy as np


def frequencies(temperature, count):
    return np.pi * temperature * (2 * np.arange(-count, count) + 1)


def momenta(shape):
    """Return one array of radians for each axis."""
    return np.meshgrid(*(2 * np.pi * np.arange(side) / side for side in shape), indexing="ij")


def opposites(shape):
    """Return the index of −k for each k of a flattened mesh."""
    return np.ravel_multi_index(tuple(-np.indices(shape).reshape(len(shape), -1)), shape, mode="wrap")


def full_form(vertex, shape):
    """Turn Γ(ω, ω′, q…, …) into Γ(ω, k, ω′, k′, …) on the flattened mesh."""
    points = np.indices(shape).reshape(len(shape), -1)
    transfers = np.ravel_multi_index(tuple(points[:, :, None] - points[:, None]), shape, mode="wrap")
    return vertex.reshape(*vertex.shape[:2], -1, *vertex.shape[2 + len(shape) :])[:, :, transfers].swapaxes(1, 2)


def pair_matrix(vertex, green, opposite, temperature):
    """Return −(T/N) Γ_ab,cd G_be(k′) G_cf(−k′), from Γ(ω, k, ω′, k′, a, b, c, d) and G(ω, k, a, b)."""
    partner = green[::-1][:, opposite]
    matrix = np.einsum("wkvqabcd,vqbe,vqcf->wkadvqef", vertex, green, partner, optimize=True)
    return -temperature / len(opposite) * matrix.reshape(green.size, -1)


def leading(matrix, shape, opposite, sign, parity=None):
    """Return the largest eigenvalue on gaps (ω, k, a, b) with Δ_ab(k, ω) = sign Δ_ba(−k, −ω), of a parity in ω."""
    index, unit = np.arange(len(matrix)).reshape(shape), np.eye(len(matrix))
    projector = (unit + sign * unit[index[::-1][:, opposite].swapaxes(2, 3).ravel()]) / 2
    if parity:
        projector = projector @ (unit + parity * unit[index[::-1].ravel()]) / 2
    values, vectors = np.linalg.eigh(projector)
    basis = vectors[:, values > 0.5]
    return np.linalg.eigvals(basis.T @ matrix @ basis).real.max()


def one_band(vertex, weight, opposite, temperature, sign, parity):
    """Return `leading` for Γ(ω, k, ω′, k′) and W(ω, k)."""
    matrix = -temperature / len(opposite) * vertex.reshape(weight.size, -1) * weight.ravel()
    return leading(matrix, (*weight.shape, 1, 1), opposite, sign, parity)

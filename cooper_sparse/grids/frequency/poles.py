"""A spectrum of thousands of Lorentzians is replaced by a few that give the same vertex on the imaginary axis."""

import math

import numpy as np

from ...arrays import Array
from .matsubara import lorentzian_sum

_SAMPLES_PER_E_FOLD = 8
_BATCH = 8192
"""This many poles are projected at once. A longer spectrum goes batch by batch, which keeps time and memory linear."""


def compress_poles(poles: Array, strengths: Array, accuracy: float) -> tuple[Array, Array]:
    """Return fewer poles Ω and strengths s for V(ν) = Σ s Ω² / (ν² + Ω²), within the range of the given ones.

    At every real ν the error is at most ``accuracy`` times Σ |s| Ω² / (ν² + Ω²). Positive strengths stay positive.
    Rounding limits the accuracy to 1e-14 times the square root of the ratio of the outermost poles.
    """
    positive, negative = (
        _project_in_batches(poles[kept], np.abs(strengths[kept]), accuracy) for kept in (strengths > 0, strengths < 0)
    )
    return np.append(positive[0], negative[0]), np.append(positive[1], -negative[1])


def _project_in_batches(poles: Array, strengths: Array, accuracy: float) -> tuple[Array, Array]:
    """All terms are positive, so the sum over the batches is as accurate as each."""
    if len(poles) <= _BATCH:
        return _project(poles, strengths, accuracy)
    fewer, weights = [], []
    for start in range(0, len(poles), _BATCH):
        # The far tails of a spectrum would underflow.
        scale = strengths[start : start + _BATCH].max()
        batch = _project(poles[start : start + _BATCH], strengths[start : start + _BATCH] / scale, accuracy / 2)
        fewer.append(batch[0])
        weights.append(scale * batch[1])
    joined, shares = np.concatenate(fewer), np.concatenate(weights)
    if len(joined) > len(poles) / 2:
        return joined, shares
    return _project_in_batches(joined[shares > 0], shares[shares > 0], accuracy / 2)


def _project(poles: Array, strengths: Array, accuracy: float) -> tuple[Array, Array]:
    """V = bᵀ (ν² + Ω²)⁻¹ b with b = Ω √s. Projected on (ν² + Ω²)⁻¹ b, it keeps its value and slope at that ν.

    Each step adds the vector for the ν at which the error is largest. If rounding stops that, all poles are kept.
    """
    if len(poles) < 3:
        return poles, strengths
    lowest, highest = poles.min() / 100, poles.max() * 100
    transfers = np.geomspace(lowest, highest, math.ceil(_SAMPLES_PER_E_FOLD * math.log(highest / lowest)))
    exact = (strengths * poles**2) @ (1 / np.add.outer(poles**2, transfers**2))
    source, vectors, worst = poles * np.sqrt(strengths), [], 0
    for _ in range(min(len(poles) - 1, len(transfers) // 2)):
        vectors.append(source / (transfers[worst] ** 2 + poles**2))
        basis = np.linalg.qr(np.transpose(vectors))[0]
        # The singular values of Ω, unlike the eigenvalues of Ω², keep the digits of the low poles.
        directions, fewer, _ = np.linalg.svd(poles[:, None] * basis, full_matrices=False)
        weights = (np.sqrt(strengths) @ directions) ** 2
        errors = np.abs(lorentzian_sum(transfers, fewer, weights) / exact - 1)
        if errors[worst := int(errors.argmax())] <= max(accuracy, 1e-14 * math.sqrt(poles.max() / poles.min())) / 2:
            return fewer, weights
    return poles, strengths

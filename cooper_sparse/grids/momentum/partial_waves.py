"""A linear map that holds only geometry takes an isotropic interaction W(q) to its partial wave w_l(k, p)."""

import math

import numpy as np
import scipy

from ...arrays import Array
from .graded import GradedPanels, gauss, geometric, orders_for
from .radial import RadialGrid


def transfer_grid(k_max: float, depth: float, accuracy: float) -> GradedPanels:
    """Return transfers up to 2 ``k_max``, graded toward 0 to below ``depth``, and toward the Kohn anomaly at 2."""
    small, kohn = geometric(depth / 10, 0.3, 10), geometric(min(30 * accuracy, 0.03), 0.3, 10)
    edges = np.concatenate([[0], small, [1], 2 - kohn[::-1], [2], 2 + kohn, 2 + geometric(0.3, 2 * k_max - 2, 4)[1:]])
    centres = np.where(edges[:-1] < 1, 0.0, 2.0)
    sizes = np.minimum(10 * np.maximum(centres - edges[:-1], edges[1:] - centres), 1)
    return GradedPanels(edges, centres, np.where(centres, kohn[0], small[0]), 3 + orders_for(sizes, accuracy))


def partial_wave(
    dimension: int, harmonic: int, targets: Array, sources: RadialGrid, transfers: GradedPanels, accuracy: float
) -> Array:
    """Return the map from q^(d − 1) W(q) to w_l(k, p), of shape (targets, sources, transfers). ``targets`` are k − 1.

    w_l is logarithmically singular at p = k, so it is averaged over the shape that each source stands for.
    """
    order = max(int(orders_for(1, accuracy)) + 2, sources.orders.max() // 2 + 3)
    steps = 2 / geometric(1, 0.3 / accuracy, 5)
    tensor = np.empty((len(targets), len(sources.nodes), len(transfers.nodes)))
    for row, target in zip(tensor, targets, strict=True):
        # The rule is the same for all targets near the Fermi surface, except at their own scale. So its error is smooth
        # in k, and the slope of a self-energy is as accurate as its value.
        distances = steps * max(abs(target), sources.depth)
        kohn = [-target, target - 2, target + 2]
        offsets, weights = sources.densities(order, np.r_[target - distances, target, target + distances, kohn])
        row[:] = weights @ _angular(dimension, harmonic, target, offsets, transfers) @ transfers.cardinal
    return tensor


def _angular(dimension: int, harmonic: int, target: float, offsets: Array, transfers: GradedPanels) -> Array:
    """Return ∫ P_l(cos θ) sin θ dθ / q², or 2 ∫ cos lθ dθ / q, of each Legendre polynomial of ``transfers``.

    q² = (k − p)² + 4kp sin²(θ/2). The variable t in θ = |k − p| sinh t / √kp makes the forward peak flat.
    """
    nearest, span = np.abs(offsets - target)[:, None] + 1e-100, 2 * np.sqrt((1 + target) * (1 + offsets))[:, None]
    sines = np.sqrt(np.clip((transfers.edges**2 - nearest**2) / span**2, 0, 1))
    ends = np.arcsinh(np.arcsin(sines) * span / nearest)
    pair, panel = np.nonzero(np.diff(ends) > 0)
    nodes, weights = gauss(transfers.orders.max() + math.ceil(0.7 * harmonic))
    half, scale = np.diff(ends)[pair, panel, None] / 2, 2 * nearest[pair] / span[pair]
    t = ends[pair, panel, None] + half * (1 + nodes)
    angle, weights = scale * np.sinh(t), scale * np.cosh(t) * half * weights
    q = np.sqrt(nearest[pair] ** 2 + (span[pair] * np.sin(angle / 2)) ** 2)
    if dimension == 3:
        weights *= scipy.special.eval_legendre(harmonic, np.cos(angle)) * np.sin(angle) / q**2
    else:
        weights *= 2 * np.cos(harmonic * angle) / q
    moments = np.zeros((len(offsets), len(transfers.orders), transfers.orders.max()))
    moments[pair, panel] = np.einsum("ij,ijk->ik", weights, transfers.polynomials(q, panel[:, None]))
    return moments.reshape(len(offsets), -1)

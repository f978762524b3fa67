"""SLEPc's Davidson can find λ̄ from the paper's two equations (42) at once.

For z = (Δ⁽¹⁾, Δ⁽²⁾) they read K z = λ̄ P z, where K = −[[A₁₁, A₁₂], [A₂₁, 1 + A₂₂]] costs one product and P keeps Δ⁽¹⁾.
P is singular, so the pencil is posed as σP z = θ (σP − K) z, with θ = σ / (σ − λ̄) and σ above every λ̄.
"""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ..backends.backend import Pair, Search
from .nested import RenormalizedOperator


def pencil_pairs(operator: RenormalizedOperator, search: Search) -> list[Pair]:
    """Return the leading λ̄, each with its Δ⁽¹⁾."""
    blocks, backend, size = operator.blocks, operator.backend, search.start.size
    field = blocks.field(search.start / backend.ranks.norm(search.start))
    diagonal, coupling = backend.ranks.norm(blocks.to_low(field)), backend.ranks.norm(blocks.to_high(field))
    # λ̄ ≤ ‖A₁₁‖ + ‖A₂₁‖² ‖(1 + A₂₂)⁻¹‖. One product only estimates the norms, hence the wide margin.
    shift = 100 + 10 * (diagonal + coupling**2 / operator.margin)

    def left(vector: Array) -> Array:
        image = np.zeros_like(vector)
        image[:size] = shift * vector[:size]
        return image

    def right(vector: Array) -> Array:
        low, high = vector[:size], vector[size:]
        field = blocks.field(low, high)
        return np.concatenate([shift * low + blocks.to_low(field), high + blocks.to_high(field)])

    start = np.concatenate([search.start, np.zeros(field.size)])
    pairs = backend.leading(replace(search, operator=left, metric=right, start=start, symmetric=False, davidson=True))
    return [(shift - shift / value, vector[:size]) for value, vector in pairs]

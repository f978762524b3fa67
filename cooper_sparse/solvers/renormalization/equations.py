"""Whatever solver ran, its solution is put back into the paper's two equations, and is then re-weighted."""

import math

import numpy as np

from ...arrays import Array
from .blocks import Blocks


def check_equations(blocks: Blocks, value: complex, low: Array, high: Array | None) -> tuple[float, Array]:
    """Return the residual of the paper's Eq. (42), and the re-weighted gap Δ* = (λ̄ Δ⁽¹⁾, Δ⁽²⁾) of its Eq. (44).

    With F = W_low Δ⁽¹⁾ + W_high Δ⁽²⁾, both equations together say that Δ* = −Γ F. So one fresh product gives the gap on
    all points, and shows the error of an inner solve too. The residual is relative to |Δ⁽¹⁾| max(1, |λ̄|).
    """
    norm = blocks.kernel.ranks.norm
    field = np.array(blocks.field(low.real, None if high is None else high.real), dtype=low.dtype)
    if value.imag:
        field += 1j * blocks.field(low.imag, None if high is None else high.imag)
    residual = norm(blocks.to_low(field) + value * low)
    if high is not None:
        residual = math.hypot(residual, norm(blocks.to_high(field) + high))
    return residual / (norm(low) * max(1, abs(value))), -field.real

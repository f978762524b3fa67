"""The split divides A = Γ W of the paper's Eq. (41) into the four blocks of its Eq. (42).

Here 1 is the low-energy part and 2 the high-energy part. The solvers work on √W_i Δ⁽ⁱ⁾, so that the blocks are
A_ij = √W_i Γ √W_j, which is symmetric wherever Γ is.
"""

import math
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...errors import InputError, SolverError, SplitError
from ...kernel import Kernel
from ...split import Split


class EmptyRegionError(SplitError):
    """No point lies in the low-energy region."""


class Blocks:
    """The blocks act by products with Γ, which are counted. The split gives each point a low-energy share p.

    Low vectors hold only the points with p > 0. High vectors hold all points, and are zero where p = 1. Without a
    split every point is low. ``low_root`` is √(p W), and ``high_root`` is √((1 − p) W).
    """

    def __init__(self, kernel: Kernel, split: Split | None) -> None:
        self.kernel, self.vertex, self.products = kernel, kernel.vertex, 0
        weight = kernel.weight.ravel()
        self.low: Array | slice = slice(None)
        self.high_root: Array | None = None
        self.has_high_part = False
        self._amplitude = np.empty(weight.size)
        if split is None:
            self.low_root = np.sqrt(weight)
            return
        # Rounding can leave a model's own share just outside [0, 1], where the roots below would be NaN.
        share = split.share(kernel.points.xi, kernel.points.omega) if kernel.share is None else kernel.share.clip(0, 1)
        share = np.broadcast_to(share, kernel.weight.shape).ravel()
        if not share.all():
            self.low = np.flatnonzero(share)
        self.low_root = np.sqrt(weight[self.low] * share[self.low])
        self.high_root = np.sqrt(weight * (1.0 - share))
        self.has_high_part = bool(kernel.ranks.max(self.high_root.any()))
        if not kernel.ranks.sum(np.count_nonzero(self.low_root)):
            raise EmptyRegionError(
                f"the low-energy region is empty: no point lies within omega_c = {split.omega_c:g} "
                f"at T = {kernel.temperature:g}; raise omega_c"
            )

    @cached_property
    def low_nearness(self) -> Array:
        """This is πT / √(ξ² + ω²) on the low points."""
        return self.kernel.nearness().ravel()[self.low]

    def amplitude(self, low: Array | None, high: Array | None = None) -> Array:
        """Return the pair amplitude F = √W_low low + √W_high high, in a buffer that the next call reuses."""
        amplitude = self._amplitude
        if high is not None and self.high_root is not None:
            np.multiply(self.high_root, high, out=amplitude)
            if low is not None:
                amplitude[self.low] += self.low_root * low
        elif low is not None and isinstance(self.low, slice):
            np.multiply(self.low_root, low, out=amplitude)
        else:
            amplitude.fill(0)
            amplitude[self.low] = self.low_root * low
        return amplitude.reshape(self.kernel.weight.shape)

    def field(self, low: Array | None, high: Array | None = None) -> Array:
        """Return Γ F on all points, which is valid until the next product."""
        self.products += 1
        field = self.vertex(self.amplitude(low, high)).reshape(-1)
        # A transform spreads one NaN everywhere, so the first product and a sample of the later ones are enough.
        if not math.isfinite(self.kernel.ranks.sum(field.sum() if self.products == 1 else field[::64].sum())):
            fault = InputError if self.products == 1 else SolverError
            raise fault(f"the vertex returned NaN or infinity at T = {self.kernel.temperature:g}")
        return field

    def to_low(self, field: Array) -> Array:
        """Turn the `field` of Δ⁽¹⁾ and Δ⁽²⁾ into A₁₁ Δ⁽¹⁾ + A₁₂ Δ⁽²⁾."""
        return self.low_root * field[self.low]

    def to_high(self, field: Array) -> Array:
        """Turn the `field` of Δ⁽¹⁾ and Δ⁽²⁾ into A₂₁ Δ⁽¹⁾ + A₂₂ Δ⁽²⁾."""
        assert self.high_root is not None
        return self.high_root * field

    def low_block(self, low: Array) -> Array:
        """Return A₁₁ Δ⁽¹⁾."""
        return self.to_low(self.field(low))

    def high_block(self, high: Array) -> Array:
        """Return A₂₂ Δ⁽²⁾."""
        return self.to_high(self.field(None, high))


def unstable_high_part(kernel: Kernel, eigenvalue: float) -> SplitError:
    """Return the refusal for an ``eigenvalue`` of −A₂₂ that has reached 1."""
    return SplitError(
        f"the high-energy part is itself unstable at T = {kernel.temperature:g} "
        f"(its eigenvalue is {eigenvalue:.3g}); raise omega_c or the temperature"
    )

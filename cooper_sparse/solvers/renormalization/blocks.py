"""The four blocks of A = Γ W, scaled to √W_i Γ √W_j so that they are symmetric wherever Γ is."""

import math
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...errors import InputError, SolverError, SplitError
from ...kernel import Kernel
from ...parallel import Ranks
from ...split import Split

TRACE = 1e-3
"""How much of a random vector is added to a guess, in case another mode has overtaken the one that was guessed."""


class EmptyRegionError(SplitError):
    """No point lies in the low-energy region."""


class Blocks:
    """Low vectors hold only the points with p > 0. High vectors hold all points, and are zero where p = 1.

    Without a split every point is low.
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
        return self.kernel.nearness().ravel()[self.low]

    def amplitude(self, low: Array | None, high: Array | None = None) -> Array:
        """F = √W_low low + √W_high high, in a buffer that the next call reuses."""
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
        """Γ F on all points, valid until the next product."""
        self.products += 1
        field = self.vertex(self.amplitude(low, high)).reshape(-1)
        # A transform spreads one NaN everywhere, so the first product and a sample of the later ones are enough.
        if not math.isfinite(self.kernel.ranks.sum(field.sum() if self.products == 1 else field[::64].sum())):
            fault = InputError if self.products == 1 else SolverError
            raise fault(f"the vertex returned NaN or infinity at T = {self.kernel.temperature:g}")
        return field

    def to_low(self, field: Array) -> Array:
        return self.low_root * field[self.low]

    def to_high(self, field: Array) -> Array:
        assert self.high_root is not None
        return self.high_root * field

    def low_block(self, low: Array) -> Array:
        """A₁₁ low."""
        return self.to_low(self.field(low))

    def high_block(self, high: Array) -> Array:
        """A₂₂ high."""
        return self.to_high(self.field(None, high))


def random_start(root: Array, generator: np.random.Generator) -> Array:
    """√W times a gap that is random around a constant, so that it holds every symmetry."""
    noise = generator.random(root.size)
    noise += 0.5
    noise *= root
    return noise


def warm_start(nearby: Array, start: Array, ranks: Ranks) -> Array:
    """``nearby`` with a trace of the random ``start``, in the place of ``start``."""
    if length := ranks.norm(nearby):
        start *= TRACE * length / ranks.norm(start)
        start += nearby
    return start


def unstable_high_part(kernel: Kernel, eigenvalue: float) -> SplitError:
    return SplitError(
        f"the high-energy part is itself unstable at T = {kernel.temperature:g} "
        f"(its eigenvalue is {eigenvalue:.3g}); raise omega_c or the temperature"
    )

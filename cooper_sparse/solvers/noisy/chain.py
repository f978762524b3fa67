"""A Monte Carlo chain runs the paper's two cycles, in which every update is a running average of noisy products."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, Product
from ..renormalization.blocks import Blocks

_PILOT_STEPS = 12


class Pace(NamedTuple):
    """The sizes of A₂₂ and B limit the steps. They include the noise, which could upset an iteration too."""

    inner: float
    outer: float

    @property
    def cycle(self) -> int:
        """Return the products of an inner cycle, which are enough for every mode of Δ⁽²⁾ to follow Δ⁽¹⁾."""
        return math.ceil(1.5 * (1 + self.inner)) if self.inner else 1


@dataclass(eq=False)
class Chain:
    """Whatever the vectors were, the sum of their noisy fields is an unbiased estimate of the field of their sum."""

    vector: Array
    """This holds the two vectors of `Blocks`: low, then high."""
    vector_sums: Array
    """These sums run over the steps since the last power of two, and over the doubling before."""
    field_sums: Array
    """These are the same sums of Γ F, of shape (2, orders, points)."""
    jitter: float = 1.0
    """This is the mean square of the latest steps, had they been undamped, relative to the vector."""
    time: float = 0.0
    """This is Σ β. A mode whose eigenvalue is g away from the wanted one has shrunk by exp(−g Σ β)."""


class Iteration:
    """This iterates towards the largest λ̄ (``sign`` = 1), the smallest (−1), or the response (0).

    The response is an inner cycle alone: every point is high, and the source stands where −A₂₁ Δ⁽¹⁾ would.
    """

    def __init__(self, blocks: Blocks, sign: int) -> None:
        self.blocks, self.sign, kernel = blocks, sign, blocks.kernel
        self.low_root, self.high_root = blocks.low_root, blocks.high_root
        self.source: Array | float = 0.0
        if not sign:
            self.low_root, self.high_root = blocks.low_root[:0], blocks.low_root
            self.source = np.broadcast_to(kernel.drive.source, kernel.weight.shape).ravel()
        self.root = np.concatenate([self.low_root, [] if self.high_root is None else self.high_root])
        self.low, self.high = slice(self.low_root.size), slice(self.low_root.size, None)

    def fields(self, vector: Array, generator: np.random.Generator) -> Array:
        """Return one sample of Γ F, with a row for each order of the vertex."""
        blocks, sampler = self.blocks, self.blocks.kernel.sampler
        assert sampler
        # A sampler may draw in proportion to |F|, which it cannot do for the F = 0 that a response starts from.
        blocks.vertex = lambda amplitude: sampler(amplitude, generator) if amplitude.any() else amplitude
        parts = (vector[self.low], vector[self.high]) if self.sign else (vector,)
        return blocks.field(*parts).reshape(-1, blocks.kernel.weight.size)

    def image(self, field: Array) -> Array:
        """Return the right-hand sides of the paper's two equations: (λ̄ Δ⁽¹⁾, Δ⁽²⁾) at the solution."""
        gap = self.source - field
        low = gap[self.blocks.low] if self.sign else gap[:0]
        return self.root * (low if self.high_root is None else np.concatenate([low, gap]))

    def _random(self, part: slice, generator: np.random.Generator) -> Array:
        """Return a start that is scattered so widely that chains disagree until they have settled."""
        vector = np.zeros(self.root.size)
        vector[part] = self.root[part] * generator.normal(1, 1, self.root[part].size)
        return vector / (np.linalg.norm(vector) or 1)

    def start(self, orders: int, generator: np.random.Generator) -> Chain:
        field_sums = np.zeros((2, orders, self.blocks.kernel.weight.size))
        return Chain(self._random(self.low, generator), np.zeros((2, self.root.size)), field_sums)

    def pilot(self, generator: np.random.Generator) -> Pace:
        """Measure the sizes by a few steps of the plain power method."""

        def growth(part: slice, product: Product) -> float:
            vector, norms = self._random(part, generator), list[float]()
            while len(norms) < _PILOT_STEPS and (norm := np.linalg.norm(vector[part])):
                vector /= norm
                vector[part] = product(vector)[part]
                norms.append(float(np.linalg.norm(vector[part])))
            return max(norms[len(norms) // 2 :], default=0.0)

        inner = growth(self.high, lambda vector: self.image(self.source + self.fields(vector, generator).sum(axis=0)))
        return Pace(inner, growth(self.low, lambda vector: self._cycle(vector, Pace(inner, 0), 1, generator)[0]))

    def advance(self, chain: Chain, pace: Pace, step: int, generator: np.random.Generator) -> None:
        """Run an inner cycle, then the power step Δ⁽¹⁾ ← Δ⁽¹⁾ + β (−B − λ̄) Δ⁽¹⁾ with the cycle's mean product.

        Both are damped as i^−⅔ once noise dominates. The paper's 1/i would leave slow modes far above their noise.
        """
        damping = 1 / (1 + math.sqrt(chain.jitter) * step ** (2 / 3) / 2)
        image, vector, fields = self._cycle(chain.vector, pace, damping, generator)
        if step.bit_count() == 1:
            for sums in (chain.vector_sums, chain.field_sums):
                sums[1], sums[0] = sums[0], 0
        chain.vector_sums[0] += vector
        chain.field_sums[0] += fields
        low, change = chain.vector[self.low], (image - vector) / (1 + pace.inner)
        rate = 1 / (1.5 * pace.outer) if pace.outer else 1.0
        change[self.low] = (image[self.low] - (low @ image[self.low]) * low) * (self.sign * rate)
        low += damping * change[self.low]
        low /= np.linalg.norm(low) or 1
        chain.time += damping * rate
        chain.jitter += (min(float(change @ change / (vector @ vector or 1)), 1) - chain.jitter) * 4 / (step + 3)

    def _cycle(
        self, vector: Array, pace: Pace, damping: float, generator: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        """Average Δ⁽²⁾ in place. Returns the means of the images, of the vectors and of their fields.

        A new sample has the weight 1/(1 + a) at most: with the paper's 1/i, a mode a = 50 would first grow by 1e10.
        """
        weight, high = damping / (1 + pace.inner), vector[self.high]
        vectors: Any = 0.0
        fields: Any = 0.0
        for _ in range(pace.cycle):
            sample = self.fields(vector, generator)
            vectors, fields = vectors + vector, fields + sample
            if high.size:
                high += weight * (self.image(sample.sum(axis=0))[self.high] - high)
        fields /= pace.cycle
        return self.image(fields.sum(axis=0)), vectors / pace.cycle, fields

"""A Fourier basis holds every Matsubara frequency up to a count, and uses padded Fourier, cosine or sine transforms."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy

from ...arrays import Array
from ...parallel import in_chunks
from .basis import FrequencyBasis, Parity, mirror_frequencies

_TAIL_ERROR = 0.01
"""The stated accuracy is this times (bandwidth / ω)³ at the last frequency, where Γ W falls as 1/ω⁴."""


class FourierBasis(FrequencyBasis):
    """This basis has ``count`` positive frequencies and one more point, which stands for all higher ones.

    Only the constant part of the vertex reaches that point. Its place and its measure give Σ 1/ω² and Σ 1/ω⁴ exactly.
    What the other part loses falls as (``bandwidth`` / ω)³.
    """

    symmetric = True

    def __init__(self, temperature: float, count: int, parity: Parity = None, bandwidth: float = 0.0) -> None:
        self.temperature, self.count, self.parity = temperature, count, parity
        self.size = (count + 1) * (1 if parity else 2)
        self._length = (2 if parity else 4) * scipy.fft.next_fast_len(count, real=True)
        self._explicit = slice(0 if parity else 1, -1)
        self.slices = self._length + 1
        self.accuracy = min(_TAIL_ERROR * (bandwidth / (2 * math.pi * temperature * count)) ** 3, 1.0)
        self._tail = math.sqrt(scipy.special.zeta(2, count + 0.5) / scipy.special.zeta(4, count + 0.5))

    def __str__(self) -> str:
        return f"uniform, {self.count} positive frequencies"

    # Nothing is allocated until it is used, so the size can be checked first.
    @cached_property
    def frequencies(self) -> Array:  # type: ignore[override]
        return mirror_frequencies(
            2 * np.pi * self.temperature * np.append(np.arange(self.count) + 0.5, self._tail), self.parity
        )

    @cached_property
    def measure(self) -> Array:  # type: ignore[override]
        counts = np.append(np.ones(self.count), self._tail**2 * scipy.special.zeta(2, self.count + 0.5))
        return mirror_frequencies(counts, self.parity, 1) * self.temperature * (2 if self.parity else 1)

    @cached_property
    def transfers(self) -> Array:  # type: ignore[override]
        return 2 * np.pi * self.temperature * np.arange(0 if self.parity else 1 - 2 * self.count, 2 * self.count)

    def to_times(self, amplitude: Array, out: Array | None = None) -> Array:
        transform = {"even": scipy.fft.dct, "odd": scipy.fft.dst, None: scipy.fft.fft}[self.parity]

        def fill(source: Array, target: Array) -> None:
            target[..., :-1] = transform(source[..., self._explicit], n=self._length)
            target[..., -1] = 0 if self.parity == "odd" else source.sum(axis=-1)

        return self._by_rows(fill, amplitude, self.slices, out)

    def to_frequencies(self, product: Array, out: Array | None = None) -> Array:
        transform = {"even": scipy.fft.idct, "odd": scipy.fft.idst, None: scipy.fft.ifft}[self.parity]

        def fill(source: Array, target: Array) -> None:
            explicit = target[..., self._explicit]
            target[:] = source[..., -1:]
            explicit += transform(np.array(source[..., :-1], order="C"), overwrite_x=True)[..., : explicit.shape[-1]]

        return self._by_rows(fill, product, self.size, out)

    def _by_rows(self, fill: Callable[[Array, Array], None], values: Array, width: int, out: Array | None) -> Array:
        if out is None:
            out = np.empty((*values.shape[:-1], width), float if self.parity else complex)
        source, target = np.atleast_2d(values, out)
        in_chunks(lambda rows: fill(source[rows], target[rows]), len(source), math.prod(target.shape[1:]))
        return out

    def _dynamic_in_time(self, dynamic: Array) -> Array:
        if self.parity:
            harmonics = scipy.fft.dct(dynamic, 1, n=self._length + 1) / 2
            return harmonics[..., :-1] if self.parity == "even" else harmonics[..., 1:]
        periodic = np.zeros((*dynamic.shape[:-1], self._length), complex)
        periodic[..., np.arange(1 - 2 * self.count, 2 * self.count)] = dynamic
        return scipy.fft.fft(periodic, overwrite_x=True)

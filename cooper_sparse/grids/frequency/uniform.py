"""A uniform grid holds every Matsubara frequency, and convolves by cosine transforms."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import scipy

from ...arrays import Array, Product
from ...parallel import threads
from .matsubara import FrequencyFunction, MatsubaraGrid, lorentzian_sum

_WORTH_A_THREAD = 2**15
"""For fewer numbers than this, waking a second thread costs more than it saves."""


class UniformGrid(MatsubaraGrid):
    """Each frequency is a point. Nothing is allocated until it is used, so the size can be checked first."""

    symmetric = True
    accuracy = 0.0

    def __init__(self, temperature: float, count: float, open_ended: bool = False) -> None:
        self.temperature, self.count, self.open_ended = temperature, count, open_ended
        self.size = int(count) + 1 if open_ended else int(count)

    def __str__(self) -> str:
        return f"uniform, {self.count:.10g} positive frequencies"

    @property
    def indices(self) -> Array:
        return np.arange(self.size) + 0.5

    def cooper_weights(self) -> Array:
        return 1 / self.indices

    def memory(self) -> float:
        return 160.0 * self.size

    def _sums(self, function: FrequencyFunction) -> Array:
        return function(self.frequencies[: int(self.count)])

    def convolution(self, poles: Array, strengths: Array) -> Product:
        """An even sequence padded to period 4N has its even harmonics in a DCT-II of length N, and its odd ones in a
        DCT-IV. The two halves share nothing, so each takes a thread."""
        count = int(self.count)
        length = scipy.fft.next_fast_len(count, real=True)
        vertex = lorentzian_sum(np.arange(2.0 * length + 1), poles / (2 * np.pi * self.temperature), strengths)
        near, far = vertex[: length + 1], vertex[: length - 1 : -1]
        harmonics = {2: scipy.fft.dct(near + far, 1)[:-1] / 4, 4: scipy.fft.dct((near - far)[:-1], 3) / 4}

        def half(amplitude: Array, kind: int, workers: int) -> Array:
            spectrum = scipy.fft.dct(amplitude[..., :count], kind, n=length, workers=workers)
            spectrum *= harmonics[kind]
            return scipy.fft.idct(spectrum, kind, overwrite_x=True, workers=workers)[..., :count]

        def convolve(amplitude: Array) -> Array:
            if amplitude.size >= _WORTH_A_THREAD and (workers := threads() // 2):
                odd = _second_thread().submit(half, amplitude, 4, workers)
                result = half(amplitude, 2, workers)
                result += odd.result()
            else:
                result = half(amplitude, 2, 1)
                result += half(amplitude, 4, 1)
            return np.concatenate([result, np.zeros_like(result[..., :1])], axis=-1) if self.open_ended else result

        return convolve


@cache
def _second_thread() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(1)

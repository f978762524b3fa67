"""Half of a complex frequency basis is enough for functions that are real in imaginary time."""

from functools import cached_property

import numpy as np
import scipy

from ...arrays import Array
from .basis import FrequencyBasis
from .fourier import FourierBasis


class PositiveHalf(FrequencyBasis):
    """This keeps the points ω > 0 and the slices τ ≥ 0 of a basis without parity, and the complete sum."""

    parity, symmetric = None, False

    def __init__(self, whole: FrequencyBasis) -> None:
        self.whole, self.temperature, self.accuracy = whole, whole.temperature, whole.accuracy
        self._uniform, self._middle = isinstance(whole, FourierBasis), whole.slices // 2
        self.size, self.slices = whole.size // 2, self._middle + 1 + self._uniform

    def __str__(self) -> str:
        return str(self.whole)

    @cached_property
    def frequencies(self) -> Array:  # type: ignore[override]
        return self.whole.frequencies[self.size :]

    @cached_property
    def measure(self) -> Array:  # type: ignore[override]
        return self.whole.measure[self.size :]

    @cached_property
    def transfers(self) -> Array:  # type: ignore[override]
        return self.whole.transfers

    def _dynamic_in_time(self, dynamic: Array) -> Array:
        slices = self.whole.vertex_in_time(dynamic)
        return slices[..., : self.slices - 1] if self._uniform else slices[..., self._middle : -1]

    def to_times(self, amplitude: Array, out: Array | None = None) -> Array:
        """Return 2 Re Σ e^(−iωτ) F(ω) over ω > 0, which is the whole sum where F(−ω) = F(ω)*."""
        if not self._uniform:
            return 2 * (amplitude @ self._matrices[0]).real
        waves = scipy.fft.fft(amplitude[:, :-1], self.whole.slices - 1)[:, : self.slices - 1] * self._half_step
        return 2 * np.column_stack([waves.real, amplitude.real.sum(axis=1)])

    def to_frequencies(self, product: Array, out: Array | None = None) -> Array:
        """Return what the times τ ≥ 0 contribute, with half of the constant. The caller adds the other half."""
        if not self._uniform:
            return product @ self._matrices[1]
        waves = product[:, :-1] * self._half_step.conj()
        waves[:, [0, -1]] /= 2
        values = scipy.fft.ifft(waves, self.whole.slices - 1)[:, : self.size]
        values[:, -1] = 0
        return values + product[:, -1:] / 2

    @cached_property
    def _matrices(self) -> tuple[Array, Array]:
        whole = self.whole
        back = whole.to_frequencies(np.eye(whole.slices)[self._middle :])[:, self.size :]
        back[-1] /= 2
        return whole.to_times(np.eye(whole.size)[self.size :])[:, self._middle :], back

    @cached_property
    def _half_step(self) -> Array:
        """This is e^(−iπTτ), by which fermionic waves differ from a Fourier transform's."""
        return np.exp(-1j * np.pi * np.linspace(0, 0.5, self.slices - 1))

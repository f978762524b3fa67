"""In a frequency basis, the convolution with any vertex of the transfer ν becomes a product in imaginary time."""

from abc import ABC, abstractmethod
from typing import Literal

import numpy as np

from ...arrays import Array

Parity = Literal["even", "odd"] | None


class FrequencyBasis(ABC):
    """T Σ_m Γ(ω_n − ω_m) F(ω_m) is ``to_frequencies(vertex_in_time(Γ) * to_times(measure * F))``.

    All of these act on the last axis. With a parity, F is real and even or odd, Γ is real and even, and only ω > 0 and
    ν ≥ 0 are held. Without one, both are complex, and reversing the axis flips the sign of ω or ν.

    The last time slice is the complete sum T Σ F. It carries the constant part of Γ, which is a δ function in time.
    """

    temperature: float
    parity: Parity
    size: int
    frequencies: Array
    measure: Array
    """This is T times about the number of frequencies that a point stands for; with a parity, of both signs."""
    transfers: Array
    """Γ is needed at these bosonic frequencies."""
    slices: int
    symmetric: bool
    """A symmetric Γ stays symmetric to rounding."""
    accuracy: float

    @abstractmethod
    def to_times(self, amplitude: Array, out: Array | None = None) -> Array:
        """Transform an amplitude, which includes the `measure`, from the `frequencies` to the `slices`."""

    @abstractmethod
    def to_frequencies(self, product: Array, out: Array | None = None) -> Array:
        """Transform a product from the `slices` to the `frequencies`."""

    @abstractmethod
    def _dynamic_in_time(self, dynamic: Array) -> Array: ...

    def vertex_in_time(self, dynamic: Array, static: Array | float = 0.0) -> Array:
        """Return the slices of Γ = ``static`` + ``dynamic``, of which the second is given at `transfers` and decays."""
        slices = self._dynamic_in_time(dynamic)
        return np.concatenate([slices, np.broadcast_to(static, slices.shape[:-1])[..., None]], axis=-1)


def mirror_frequencies(values: Array, parity: Parity, sign: int = -1) -> Array:
    """Extend ``values`` at positive points to both signs, unless a parity makes that needless."""
    return values if parity else np.concatenate([sign * values[::-1], values])

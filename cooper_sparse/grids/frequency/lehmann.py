"""The discrete Lehmann representation needs O(ln Λ) frequencies and times for all functions with poles |x| ≤ Λ T.

See Kaye, Chen and Parcollet, Phys. Rev. B 105, 235115 (2022). The convention is f(τ) = T Σ e^(−iωτ) f(iω).
"""

import copy
from collections.abc import Callable
from typing import Self

import numpy as np

from ...arrays import Array
from ...errors import SolverError
from .basis import FrequencyBasis, Parity, mirror_frequencies
from .exponentials import Exponentials, fit_map, graded_points, join_parities, pivots, row_weights, time_candidates

_SIGNS = {"even": (1,), "odd": (-1,), None: (1, -1)}
_ROUNDING = 3e-14
"""Below this tolerance a pivoted QR would choose its nodes by rounding errors."""
_Sampler = Callable[[Exponentials], tuple[Array, Array]]


class _Nodes:
    """This holds the nodes of one statistics, in units of T, and makes the maps between them."""

    def __init__(self, cutoff: float, accuracy: float, parity: Parity, fermionic: bool, explicit: int = 0) -> None:
        # The floor covers a chemical potential that a high temperature drives out of the band.
        cutoff, self.tolerance = max(cutoff, 50.0, 8 * np.pi * explicit), max(accuracy, _ROUNDING)
        shifts = np.unique([0, *np.maximum(explicit + 1 - 3 ** np.arange(9), 0)])

        def families(poles: Array, shifts: Array) -> list[Exponentials]:
            shifted = np.add.outer(poles, 2j * np.pi * shifts).ravel()
            return [Exponentials(shifted, fermionic, sign, explicit) for sign in _SIGNS[parity]]

        self.families = families(np.append(graded_points(cutoff)[1:], 1e-9), shifts)
        self._probes = families(graded_points(cutoff, 3.3)[1:], np.unique([0, explicit // 2, max(explicit - 1, 0)]))
        tail = 2 * np.pi * (explicit + np.unique(np.round(graded_points(cutoff, 20))) + fermionic / 2)
        tail = tail[pivots((row_weights(tail) * f.at_frequencies(tail) for f in self.families), self.tolerance)]
        self.omega = np.append(2 * np.pi * (np.arange(explicit) + 0.5), tail)
        times = time_candidates(cutoff, explicit)
        self.times = times[pivots((family.at_times(times) for family in self.families[::-1]), self.tolerance)]
        # Rounding at short times is integrated over all times, of which a fast function fills only 1/Λ.
        self.error = 2 * np.finfo(float).eps.item() * cutoff

    def to_times(self, times: Array) -> Array:
        weights = row_weights(self.omega)
        return join_parities(self._maps(lambda f: (f.at_frequencies(self.omega), f.at_times(times)), weights, 1.0), -1j)

    def to_frequencies(self, omega: Array) -> Array:
        weights = row_weights(omega)
        return join_parities(self._maps(lambda f: (f.at_times(self.times), f.at_frequencies(omega)), 1.0, weights), 1j)

    def _maps(self, sample: _Sampler, source_weights: Array | float, target_weights: Array | float) -> list[Array]:
        """Fit one map for each part, and test it on poles that it was not fitted to."""
        maps = [fit_map(*sample(family), self.tolerance, source_weights) for family in self.families]
        for matrix, (source, target) in zip(maps, map(sample, self._probes), strict=True):
            error = np.abs(target_weights * (matrix @ source - target)).max()
            if not error <= 1000 * self.tolerance * np.sqrt(len(self.omega)):
                raise SolverError(f"the compact grid failed its own test ({error:.1e}); use the uniform grid")
            self.error = max(self.error, float(error))
        return maps


class BosonicLehmann:
    """This holds bubbles and vertices with poles up to ``reach``, real and even in ν or complex and on both signs.

    ``values @ from_times`` takes values at `times` to `transfers`.
    """

    def __init__(self, temperature: float, reach: float, accuracy: float, even: bool) -> None:
        parity: Parity = "even" if even else None
        self.temperature, self._nodes = temperature, _Nodes(reach / temperature, accuracy, parity, fermionic=False)
        self.times = mirror_frequencies(self._nodes.times / temperature, parity)
        self.transfers = mirror_frequencies(self._nodes.omega * temperature, parity)
        self.from_times = self._nodes.to_frequencies(self._nodes.omega).T / temperature
        self.accuracy = self._nodes.error

    def scaled(self, factor: float) -> Self:
        """Return the basis for ``factor`` times the temperature and the reach."""
        other = copy.copy(self)
        other.temperature, other.transfers = self.temperature * factor, self.transfers * factor
        other.times, other.from_times = self.times / factor, self.from_times / factor
        return other

    def interpolation(self, transfers: Array, tolerance: float = 0.0) -> Array:
        """``values @ interpolation(ν)`` takes values at `transfers` to any ν, also between Matsubara frequencies."""
        nodes, wanted = self._nodes, transfers / self.temperature
        even, *odd = (
            fit_map(
                family.at_frequencies(nodes.omega),
                family.at_frequencies(wanted),
                max(tolerance, nodes.tolerance),
                row_weights(nodes.omega),
            ).T
            for family in nodes.families
        )
        return np.vstack([(even - odd[0])[::-1], even + odd[0]]) / 2 if odd else even

    def to_times(self, times: Array) -> Array:
        """``values @ to_times(τ)`` takes values at `transfers` to the ``times`` τ ≥ 0; unless even, to −τ too."""
        return self._nodes.to_times(times * self.temperature).T * self.temperature


class FermionicLehmann:
    """This holds propagators and self-energies with poles up to ``reach``, at ω > 0 and at τ of both signs."""

    def __init__(self, temperature: float, reach: float, accuracy: float) -> None:
        self.temperature, self._nodes = temperature, _Nodes(reach / temperature, accuracy, None, fermionic=True)
        self._to_times: dict[bytes, Array] = {}
        self.reach, self.frequencies = reach, self._nodes.omega * temperature
        self.times = mirror_frequencies(self._nodes.times / temperature, None)

    @property
    def accuracy(self) -> float:
        return self._nodes.error

    def to_times(self, times: Array) -> Array:
        """f(τ) is ``values @ to_times(τ)`` plus its adjoint. The sign of a zero tells the side of the jump."""
        # A self-consistent loop asks for the same times in every step.
        if (key := np.abs(times).tobytes()) not in self._to_times:
            self._to_times[key] = self._nodes.to_times(np.abs(times) * self.temperature)[:, len(self.frequencies) :]
        both = self._to_times[key]
        return np.where(np.signbit(times), both[len(times) - 1 :: -1].T, both[len(times) :].T) * self.temperature

    def to_frequencies(self, frequencies: Array) -> Array:
        """``values @ to_frequencies(ω)`` takes values at `times` to any ω > 0."""
        return self._nodes.to_frequencies(frequencies / self.temperature)[len(frequencies) :].T / self.temperature


class LehmannBasis(FrequencyBasis):
    """This basis holds gaps and vertices with poles up to ``reach``.

    A sharp split cuts the ``explicit`` lowest frequencies apart, and the vertex then gives the gap poles at x + iω for
    each of them. So those frequencies are all kept, and such complex poles join the family that picks the other nodes.
    """

    symmetric = False

    def __init__(
        self, temperature: float, reach: float, accuracy: float, parity: Parity = None, explicit: int = 0
    ) -> None:
        self.temperature, self.parity = temperature, parity
        nodes = _Nodes(reach / temperature, accuracy, parity, fermionic=True, explicit=explicit)
        bosons = _Nodes(reach / temperature, accuracy, parity and "even", fermionic=False)
        self.frequencies = mirror_frequencies(nodes.omega * temperature, parity)
        self.transfers = mirror_frequencies(bosons.omega * temperature, parity)
        index = nodes.omega / (2 * np.pi)
        counts = np.diff([0, *np.sqrt(index[1:] * index[:-1]).round(), 2 * index[-1]])
        self.measure = mirror_frequencies(counts, parity, 1) * temperature * (2 if parity else 1)

        # The sum over frequencies is the even part at τ = 0: the mean of both sides of any jump.
        total = nodes.to_times(np.zeros(1)).mean(axis=0) * (parity != "odd")
        self._to_times = (np.vstack([nodes.to_times(nodes.times), total]) * (temperature / self.measure)).T
        back = nodes.to_frequencies(nodes.omega).T / temperature
        self._to_frequencies = np.vstack([back, np.ones(len(self.frequencies))])
        self._vertex = bosons.to_times(nodes.times).T * temperature
        self.size, self.slices = self._to_times.shape
        self.accuracy = max(nodes.error, bosons.error)

    def scaled(self, factor: float) -> Self:
        """Return the basis for ``factor`` times the temperature and the reach."""
        other = copy.copy(self)
        for name in ("temperature", "frequencies", "transfers", "measure", "_vertex"):
            setattr(other, name, getattr(self, name) * factor)
        other._to_frequencies = np.vstack([self._to_frequencies[:-1] / factor, self._to_frequencies[-1]])
        return other

    def __str__(self) -> str:
        return f"compact, {self.size} frequencies"

    def to_times(self, amplitude: Array, out: Array | None = None) -> Array:
        return _along_last(amplitude, self._to_times, out)

    def to_frequencies(self, product: Array, out: Array | None = None) -> Array:
        return _along_last(product, self._to_frequencies, out)

    def _dynamic_in_time(self, dynamic: Array) -> Array:
        return _along_last(dynamic, self._vertex, None)


def _along_last(values: Array, matrix: Array, out: Array | None) -> Array:
    return np.tensordot(values, matrix, 1) if out is None else np.matmul(values, matrix, out=out)


def propagator(xi: Array, times: Array | float, temperature: float) -> Array:
    """Return G(τ) = −e^(−ξτ) (1 − f(ξ)) for 0 ≤ τ < 1/T, and e^(−ξτ) f(ξ) for −1/T < τ ≤ −0. Arguments broadcast."""
    sign = np.copysign(1.0, times)
    likelier = 1 / (1 + np.exp(-np.abs(xi) / temperature))
    return np.exp(np.minimum(sign * xi / temperature, 0) - xi * times) * (-sign * likelier)

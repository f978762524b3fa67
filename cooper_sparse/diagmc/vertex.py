"""Γ F is sampled as a self-energy is: F goes to (r, τ), the diagrams are sampled there, and the result comes back."""

import numpy as np
import scipy

from ..arrays import Array
from ..grids.momentum.wedge import Wedge
from .enumeration import diagrams
from .sampling import DiagramSampler

_FEWEST_SAMPLES = 2048
_VALUES_PER_SAMPLE = 16
"""Larger tables get more samples, so that their transforms stay a small part of the work."""


class SampledVertex:
    """Calling this estimates each order of Γ F, on a wedge and an open-ended uniform frequency grid.

    The point group acts on positions as it does on momenta, so the wedge's rows serve for both.
    """

    def __init__(self, sampler: DiagramSampler, wedge: Wedge, *, coupling: float, order: int, odd: bool) -> None:
        """``odd`` tells whether the gap is odd in frequency."""
        self.sampler, self.wedge, self.coupling, self.order, self.odd = sampler, wedge, coupling, order, odd
        action, points = wedge.space.action, np.indices(wedge.space.shape).reshape(2, -1)
        self._row, self._sign = wedge.locate(points, np.zeros(points.shape[1], int))
        self._even_in_momentum = bool((action.phases[(action.rotations == -np.eye(2)).all(axis=(1, 2))] > 0).all())
        self._uniform_gap = bool((action.phases > 0).all()) and not odd
        self._parity = 1 if self._even_in_momentum != odd else -1
        cell, self._half = np.arange(sampler.cells), sampler.cells // 2
        self._column = np.minimum(cell, cell[::-1])
        self._time_sign = np.where(odd | (cell < self._half), 1.0, -1.0)
        self.count = max(_FEWEST_SAMPLES, wedge.count * self._half // _VALUES_PER_SAMPLE)
        """Each product draws this many configurations for each order."""

    def __call__(self, amplitude: Array, generator: np.random.Generator) -> Array:
        fields = np.zeros((self.order, *amplitude.shape))
        if self._uniform_gap:
            # The first order has nothing to integrate, and it alone reaches the point that stands for the tail.
            fields[0] = self.coupling * diagrams(1)[0].factor * amplitude.sum()
        table = self._over_time(self._over_space(amplitude[:, :-1]))

        def pair(site: Array, cell: Array) -> Array:
            index, sign = self._fold(site, cell)
            return sign * table.ravel()[index]

        for order in range(2, self.order + 1):
            site, cell, weight = self.sampler.sample(order, pair, self._parity, self.count, generator)
            index, sign = self._fold(site, cell)
            histogram = np.bincount(index, sign * weight, table.size).reshape(table.shape)
            field = self._over_space(self._over_time(histogram)[:, : amplitude.shape[1] - 1])
            fields[order - 1, :, :-1] = self.coupling**order * field
        return fields

    def _fold(self, site: Array, cell: Array) -> tuple[Array, Array]:
        """Return the index into a table over the wedge and τ < 1/2T, and the sign that the symmetries bring."""
        return self._row[site] * self._half + self._column[cell], self._sign[site] * self._time_sign[cell]

    def _over_time(self, values: Array) -> Array:
        """Sum with cos ω_n τ, or sin ω_n τ, over either variable."""
        return (scipy.fft.dst if self.odd else scipy.fft.dct)(values, 4, n=self._half) / 2

    def _over_space(self, values: Array) -> Array:
        """Take the cosine or sine sum over k or r. Each row of ``values`` is the total of its orbit."""
        wedge = self.wedge
        whole = (values / wedge.multiplicity[:, None])[self._row] * self._sign[:, None]
        sums = scipy.fft.rfft2(whole.reshape(*wedge.space.shape, -1), axes=(0, 1))[tuple(wedge.points)]
        return sums.real if self._even_in_momentum else -sums.imag

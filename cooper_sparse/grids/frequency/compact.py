"""A compact grid holds the lowest frequencies, then Gauss panels that grow geometrically, with edges on every cut."""

import math
from collections.abc import Iterable
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy

from ...arrays import Array, Product
from ...errors import SolverError
from .matsubara import FrequencyFunction, MatsubaraGrid, count_below, lorentzian_sum
from .panels import cauchy_sum, peak_corrections, summation_rules

_GAIN_PER_NODE = 2 + math.sqrt(3)
"""Each node of the panel (a, 3a) divides the error of interpolating 1/x by this."""
_BLOCK = 8000
"""A matrix is filled this many entries at a time, since fresh pages for large temporaries cost more than arithmetic."""
_SLACK, _ROUNDING = 10, 1e-12
"""A sound grid passes its own test within this many times its accuracy, or else within the rounding of its weights."""


class CompactGrid(MatsubaraGrid):
    """This grid has at most O(ln 1/T) points for any count of frequencies.

    ``smallest`` is the lowest energy on which the gap varies. Far below it the gap is constant up to (ω / smallest)²,
    so one point stands for that whole plateau, and the grid stops growing as T falls. Next to a cut the gap varies
    over the vertex's width, ``edge_width`` (by default ``smallest``), so the panels shrink to that there.
    """

    symmetric = False

    def __init__(
        self,
        temperature: float,
        count: float,
        *,
        smallest: float,
        accuracy: float,
        cuts: Iterable[float] = (),
        edge_width: float | None = None,
        open_ended: bool = False,
    ) -> None:
        self.temperature, self.count, self.open_ended = temperature, count, open_ended
        self._order = order = max(4, math.ceil(-math.log(accuracy, _GAIN_PER_NODE)))
        spacing = 2 * math.pi * temperature
        steps = {step for cut in cuts if 0 < (step := count_below(cut, temperature)) < count}
        plateau_end = float(math.floor(math.sqrt(accuracy) / 3 * min(smallest / spacing, count, *steps)))
        self._plateau = (2.0 * order, plateau_end) if plateau_end > 6 * order else None

        start = plateau_end if self._plateau else 0.0
        graded = steps if open_ended else steps | {count}
        width = max((edge_width or smallest) / spacing, order)
        edges = _edges(start, sorted(steps | {count}), graded, width, order, accuracy)
        left, right = edges[:-1], edges[1:]
        wide = right - left > 2 * order
        self._left, self._right = left[wide], right[wide]
        self._nodes, self._node_weights = summation_rules(self._left, self._right, order)

        singles = [a + 0.5 + np.arange(b - a) for a, b in zip(left[~wide], right[~wide], strict=True)]
        singles.append(np.arange(2 * order + 1 if self._plateau else 0) + 0.5)
        indices = np.concatenate([self._nodes.ravel(), *singles])
        weights = np.append(self._node_weights, np.ones(len(indices) - self._nodes.size))
        ascending = np.argsort(indices)
        self._columns = np.argsort(ascending)[: self._nodes.size].reshape(self._nodes.shape)
        self._weights = weights[ascending]
        self._indices = np.append(indices[ascending], count + 0.5) if open_ended else indices[ascending]
        self.size = len(self._indices)
        self.accuracy = self._self_test(min(smallest / spacing, count))
        if not (self.accuracy <= _SLACK * accuracy + _ROUNDING and self._weights.min() > 0):
            raise SolverError(f"the compact grid failed its own test ({self.accuracy:.1e}); lower mesh.accuracy")

    def __str__(self) -> str:
        return f"compact, {self.size} points for {self.count:.4g} positive frequencies"

    @property
    def indices(self) -> Array:
        return self._indices

    def cooper_weights(self) -> Array:
        weights = 1 / self._indices
        weights[: len(self._weights)] *= self._weights
        if self._plateau:
            weights[2 * self._order] = np.diff(scipy.special.psi(np.add(self._plateau, 0.5)))[0]
        return weights

    def memory(self) -> float:
        return 48.0 * self.size**2

    def _sums(self, function: FrequencyFunction) -> Array:
        spacing = 2 * np.pi * self.temperature
        sums = function(self.frequencies[: len(self._weights)]) * self._weights
        if self._plateau:
            nodes, weights = self._plateau_rule
            sums[..., 2 * self._order] = function(spacing * nodes.ravel()) @ weights.ravel()
        return sums

    @cached_property
    def _plateau_rule(self) -> tuple[Array, Array]:
        assert self._plateau
        first, last = self._plateau
        edges = np.floor(np.geomspace(first, last, 1 + math.ceil(math.log(last / first, 3))))
        edges[[0, -1]] = first, last
        return summation_rules(edges[:-1], edges[1:], self._order)

    def convolution(self, poles: Array, strengths: Array) -> Product:
        transposed = self.transform(poles, strengths).T
        return lambda amplitude: amplitude @ transposed

    def transform(self, poles: Array, strengths: Array, rows: slice = slice(None)) -> Array:
        """Return the `convolution` as a matrix over frequency alone, as every compact basis has one."""
        widths, indices = poles / (2 * np.pi * self.temperature), self._indices
        targets = indices[rows]
        # The unit is a power of 2 that keeps the squares of the indices from overflowing, and rounds nothing.
        scale = 2.0 ** -(math.frexp(indices[-1])[1] // 2)
        columns, scaled_widths, is_square = scale * indices, scale * widths, len(targets) == self.size
        matrix, step = np.empty((len(targets), self.size)), max(1, _BLOCK // self.size)
        for start in range(0, len(targets), step):
            # Before its corrections the whole matrix is symmetric, so half of it is enough.
            block, first = slice(start, start + step), start if is_square else 0
            target = scale * targets[block, None]
            values = lorentzian_sum(target - columns[first:], scaled_widths, strengths)
            values += lorentzian_sum(target + columns[first:], scaled_widths, strengths)
            matrix[block, first:] = values
            if is_square:
                matrix[first:, block] = values.T
        row, panel, corrections = peak_corrections(
            targets, widths, strengths, self._left, self._right, self._nodes, self._node_weights
        )
        matrix[row[:, None], self._columns[panel]] += corrections
        if self.open_ended:
            matrix[:, -1] = 0
        matrix /= 2
        return matrix

    def _self_test(self, width: float) -> float:
        """Measure the error in convolving a Lorentzian with 1/|ω|, a sum that partial fractions give exactly."""
        rows = slice(None, None, self._order - 1)
        target, widths, ends = self._indices[rows], np.array([width]), (np.zeros(1), np.array([self.count]))
        harmonic = scipy.special.psi(self.count + 0.5) - scipy.special.psi(0.5)
        both_signs = np.stack([target, -target])
        terms = (harmonic + cauchy_sum(both_signs, widths, *ends)) * (width / (both_signs + 1j * width))
        exact = -terms.imag.mean(axis=0)
        matrix = self.transform(2 * np.pi * self.temperature * widths, np.ones(1), rows)
        return float(np.abs(matrix @ self.cooper_weights() - exact).max() / harmonic) + np.finfo(float).eps.item()


def _edges(start: float, stops: list[float], graded: set[float], width: float, order: int, accuracy: float) -> Array:
    """Lay panels at most twice as long as their distance from zero, or from a graded cut plus the vertex's width."""
    edges = [start]
    for lower, upper in pairwise([start, *stops]):
        # A feature of relative width δ has a height of order δ, so below δ² = accuracy it needs no resolving.
        after, before = (max(width, math.sqrt(accuracy) * cut) if cut in graded else math.inf for cut in (lower, upper))
        while (edge := edges[-1]) < upper:
            length = min(2 * edge, 2 * (edge - lower + after), 2 / 3 * (upper - edge + before))
            length, rest = max(math.floor(length), 2 * order), upper - edge
            edges.append(upper if rest <= length else edge + min(length, math.floor(rest / 2)))
    return np.array(edges, dtype=float)

"""The Cooper modes, whose eigenvalues grow as ln(1/T), are told from the rest by their weight on the Fermi surface."""

from collections.abc import Iterator

from ...arrays import Array
from ..renormalization.blocks import Blocks
from .filters import wanted_states
from .spectrum import BOTTOM, TOP, Eigenpair, Spectrum

_SURE, LIKELY = 0.9, 0.5
"""A mode is surely a Cooper mode, or likely one, from these values of `fermi_surface_weight` on."""
_WEAK = 0.05
"""An eigenvalue below this, and below this share of the repulsion of a constant gap, levels off short of 1."""
_DEPTH_PER_HARMONIC = 4
"""A harmonic's Cooper mode is sought among this many states, since its other modes lie in between."""


def fermi_surface_weight(blocks: Blocks, low: Array) -> float:
    """Return the share of a mode's weight at the lowest frequencies on the Fermi surface, over a constant gap's.

    It is about 1 for a Cooper mode. The other modes are orthogonal to that, which leaves them about a third.
    """
    norm, nearness = blocks.kernel.ranks.norm, blocks.low_nearness
    own, constant = (norm(nearness * vector) / (norm(vector) or 1) for vector in (low, blocks.low_root))
    return (own / constant) ** 2 if constant else 0.0


class CooperSearch:
    """A repulsive Cooper mode lies below all the zero modes, so both ends of the spectrum are searched.

    An eigenvalue no larger than ``zero`` cannot be told from 0.
    """

    def __init__(self, spectrum: Spectrum, blocks: Blocks, leading: Eigenpair, zero: float) -> None:
        self.spectrum, self.blocks, self.leading, self.zero = spectrum, blocks, leading, zero
        self.wanted = wanted_states(blocks)

    def pairs(self, harmonics: int) -> list[Eigenpair]:
        """Return by falling value one mode for each band, or the largest ``harmonics`` of an anisotropic surface."""
        bands = self.blocks.kernel.cooper_modes
        if bands is None:
            found = self._of_harmonics(harmonics)
        else:
            found = self._of_one_band() if bands == 1 else self._of_bands(bands)
        return sorted(found, key=lambda pair: -pair.value.real)

    def weight(self, pair: Eigenpair) -> float:
        """Return a mode's `fermi_surface_weight`. That of a zero mode is an accident, and counts as none."""
        return 0.0 if abs(pair.value) <= self.zero else fermi_surface_weight(self.blocks, pair.low)

    def _likeliest(self, candidates: list[Eigenpair], count: int) -> list[Eigenpair]:
        """Choose up to ``count`` modes, and at least one. The first candidate stands in where all are zero modes."""
        best, *others = sorted(candidates, key=self.weight, reverse=True)[:count]
        return [best, *(pair for pair in others if self.weight(pair) >= LIKELY)]

    def _lowest(self, count: int) -> list[Eigenpair]:
        return self.spectrum.outermost(self.wanted, BOTTOM, count) if count else []

    def _of_one_band(self) -> list[Eigenpair]:
        leading = self.leading
        # A singular vertex has weak modes that lie on the Fermi surface, as a Cooper mode does, though it is repulsive.
        outweighed = 0 < leading.value.real < _WEAK and leading.value.real < _WEAK * self.spectrum.repulsion()
        if outweighed:
            return self._lowest(1) or [leading]
        if self.weight(leading) >= _SURE:
            return [leading]
        return self._likeliest([leading, *self._lowest(1)], 1)

    def _of_bands(self, bands: int) -> list[Eigenpair]:
        highest = [self.leading, *self.spectrum.outermost(self.wanted, TOP, bands)[1:]]
        strong = _WEAK * max(highest[0].value.real, self.spectrum.repulsion())
        missing = bands - sum(pair.value.real > strong and self.weight(pair) >= _SURE for pair in highest)
        # In a short spectrum the two ends meet.
        lowest = [pair for pair in self._lowest(missing) if pair.value.real < highest[-1].value.real - self.zero]
        if self.weight(self.leading) >= _SURE:
            others = sorted([*highest[1:], *lowest], key=self.weight, reverse=True)[: bands - 1]
            return [self.leading, *(pair for pair in others if self.weight(pair) >= LIKELY)]
        return self._likeliest([*highest, *lowest], bands)

    def _of_harmonics(self, count: int) -> list[Eigenpair]:
        def likely(pairs: Iterator[Eigenpair]) -> Iterator[Eigenpair]:
            return (pair for pair in self.wanted(pairs) if self.weight(pair) >= LIKELY)

        if count == 1 and self.weight(self.leading) >= LIKELY:
            return [self.leading]
        found = []
        if abs(self.leading.value) > self.zero:
            # The states that were passed over on the way to the leading one have their like further in.
            deepest = 2 * self.leading.place + _DEPTH_PER_HARMONIC * count
            found = self.spectrum.outermost(likely, TOP, count, deepest)
        if len(found) == count or self.spectrum.floor > 0:
            return found
        lowest = self._lowest(1)
        if not found:
            return self._likeliest([self.leading, *lowest], 1)
        return [*found, *(pair for pair in likely(iter(lowest)) if pair.value.real < found[-1].value.real - self.zero)]

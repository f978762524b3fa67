"""This is what a gap is like at ω = ±πT: its parities and its spin."""

from functools import cached_property

from ..arrays import Array
from .sectors import GapSector


class LowestGap:
    """``values`` is Δ_ab(k, πT) on the sector's wedge, of shape (momenta, a, b), and Δ_ab(k) = ``sign`` Δ_ba(−k)."""

    def __init__(self, values: Array, sector: GapSector, sign: int) -> None:
        self.values, self.sector, self.sign = values, sector, sign

    @cached_property
    def by_frequency(self) -> tuple[Array, Array]:
        """These are the parts of the gap that are even and odd in frequency."""
        opposite = self.sign * self.sector.exchanged(self.values.ravel()).reshape(self.values.shape)
        return (self.values + opposite) / 2, (self.values - opposite) / 2

    def _share(self, part: Array) -> float:
        wedge = self.sector.wedge
        own, total = (wedge.ranks.dot(wedge.multiplicity[:, None, None] * each, each) for each in (part, self.values))
        return round(own / (total or 1), 12)

    @property
    def even_weight(self) -> float:
        return self._share(self.by_frequency[0])

    @property
    def parity_weights(self) -> dict[str, float]:
        """These are the shares of Σ |Δ_ab(k, ±πT)|² in the four sectors that Pauli allows."""
        weights, word = {}, {1: "even", -1: "odd"}
        for frequency, part in zip((1, -1), self.by_frequency, strict=True):
            for orbital in (1, -1):
                momentum = frequency * orbital * self.sign
                name = f"{word[momentum]} momentum, {word[frequency]} frequency, {word[orbital]} orbital"
                weights[name] = self._share((part + orbital * part.swapaxes(1, 2)) / 2)
        return weights

    @property
    def spin_weights(self) -> dict[str, float]:
        """These are the shares of a gap of spinors that are odd and even under the exchange of the two spins alone."""
        orbitals = self.values.shape[1] // 2
        exchanged = self.values.reshape(-1, orbitals, 2, orbitals, 2).swapaxes(2, 4).reshape(self.values.shape)
        return {
            "singlet": self._share((self.values - exchanged) / 2),
            "triplet": self._share((self.values + exchanged) / 2),
        }

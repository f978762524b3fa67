"""Every eigen-solver offers the two ends of the spectrum of −B, and the wanted states are sought among those."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Literal

from ...arrays import Array

End = Literal[1, -1]
TOP: End = 1
BOTTOM: End = -1

ROUGH = 1e-3
"""A state shows its character once its residual is this share of its eigenvalue."""
DEEPEST = 64
"""A wanted state is sought among this many."""


@dataclass(frozen=True, eq=False)
class Eigenpair:
    """This is λ̄ with the scaled Δ⁽¹⁾ and Δ⁽²⁾. The vectors are complex where the value is."""

    value: complex
    low: Array
    high: Array | None
    place: int
    """This many eigenvalues lie between this one and its end of the spectrum."""
    condition: float = 1.0
    """The error of ``value`` may be this many times the residual."""


StateFilter = Callable[[Iterator[Eigenpair]], Iterator[Eigenpair]]
"""A filter passes on those of the eigenpairs that are wanted."""


class Spectrum(ABC):
    """A spectrum finds its eigenpairs as they are asked for, and keeps what it has learnt for the next request."""

    size: int
    """There are this many eigenvalues."""
    floor = -math.inf
    """At the top, eigenvalues below this are of no interest, and need not converge."""
    unseen = math.inf
    """This bounds those eigenvalues above the floor that no search from the top has reached."""
    runner_up: Eigenpair | None = None
    """This is the first pair below the floor, once a search has met it. It has converged only roughly."""
    _met_floor = False

    @abstractmethod
    def method(self) -> str:
        """Say in words what has run."""

    @abstractmethod
    def extremes(self, end: End, count: int, *, rough: bool = False, repeats: bool = False) -> Iterator[Eigenpair]:
        """Yield the ``count`` pairs at one end, the outermost first. Read them before the next call.

        Only with ``repeats`` is a degenerate eigenvalue sure to come as often as it occurs.
        """

    @abstractmethod
    def repulsion(self) -> float:
        """Estimate the mean of B in a constant gap."""

    def outermost(
        self, wanted: StateFilter, end: End, count: int, deepest: int = DEEPEST, repeats: bool = False
    ) -> list[Eigenpair]:
        """Return the outermost ``count`` pairs that pass the filter, or as many as the outermost ``deepest`` hold."""
        deepest = min(max(deepest, count), self.size)
        depth = min(count, deepest)
        while True:
            found = list(islice(wanted(self._of_interest(end, depth, repeats=repeats)), count))
            if len(found) == count or depth == deepest or self._met_floor:
                return found
            places = self._locate(wanted, end, count, depth, deepest)
            if len(places) <= len(found):
                return found
            depth = max(places[-1], depth) + 1

    def _locate(self, wanted: StateFilter, end: End, count: int, depth: int, deepest: int) -> list[int]:
        """Find the places of the wanted pairs. Further in, eigenvalues crowd, so they get few digits until needed."""
        places: list[int] = []
        while len(places) < count and depth < deepest and not self._met_floor:
            depth = min(depth + 1 + depth // 2, deepest)
            places = [pair.place for pair in islice(wanted(self._of_interest(end, depth, rough=True)), count)]
        return places

    def _of_interest(self, end: End, count: int, *, rough: bool = False, repeats: bool = False) -> Iterator[Eigenpair]:
        self._met_floor = False
        for pair in self.extremes(end, count, rough=rough, repeats=repeats):
            if end == TOP:
                self._met_floor = pair.value.real < self.floor
                is_last = self._met_floor or pair.place == self.size - 1
                self.unseen = -math.inf if is_last else min(self.unseen, pair.value.real)
            if self._met_floor:
                self.runner_up = pair
                return
            yield pair

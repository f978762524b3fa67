"""The standings say how each irrep has fared on the meshes so far, and so which can still lead on the next."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from ...arrays import Array

_SIMILAR = 2.0
"""A solve speaks for temperatures within this factor of its own."""
_SLACK = {2: 0.5, 3: 0.25, 4: 0.15}
"""After so many meshes, an irrep may still gain this share of the leader's λ, though it has not moved at all."""
_SWINGS = 2.0
"""It may also gain this many times what it has changed by over the last three meshes."""


class Score(NamedTuple):
    """An irrep had this eigenvalue, or one below it, in a solve on a mesh of so many rows."""

    rows: int
    temperature: float
    value: float
    leader: float


@dataclass(frozen=True, eq=False)
class Standing:
    """This is what is known of the leading eigenvalue of one irrep."""

    irrep: str
    value: float
    is_bound: bool
    """If this is set, the irrep has no wanted state above ``value``, and need not have one there."""
    dropped_below: float | None = None
    """The last solve left the irrep out as lying below this, and ``value`` is that of a coarser mesh."""
    scores: tuple[tuple[int, float, float, float], ...] = ()
    """These are the latest `Score` of each mesh."""
    sketch: tuple[Array, ...] = ()
    """The next solve starts from this, which the kernel's `Portable` has made of the state."""

    def ceiling(self, temperature: float) -> float:
        """Return what the eigenvalue may come to on any finer mesh, or ∞ if the irrep might lead there."""
        scores = [Score(*score) for score in self.scores]
        scores = [score for score in scores if abs(math.log(score.temperature / temperature)) < math.log(_SIMILAR)]
        if len(scores) < min(_SLACK) or min(score.leader for score in scores) <= 0:
            return math.inf
        ratios = [score.value / score.leader for score in sorted(scores)[-3:]]
        highest = max(ratios) + _SWINGS * (max(ratios) - min(ratios)) + _SLACK[min(len(scores), max(_SLACK))]
        return highest * scores[-1].leader if highest < 1 else math.inf

    def after(self, earlier: "Standing | None", score: Score | None) -> "Standing":
        """Return this standing with the scores of an ``earlier`` one, and its own."""
        scores = earlier.scores if earlier else ()
        if score:
            scores = (*(old for old in scores if old[0] != score.rows), (*score,))
        return replace(self, scores=scores)

"""Where λ(T) jumps: whenever a Matsubara frequency crosses a sharp cut. Between two jumps lies a tooth."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from ...errors import InputError
from ...run.run import Run

BESIDE = 1e-11
"""The distance in ln T at which a point lies safely on one side of a jump."""


@dataclass(frozen=True)
class Teeth:
    """The count of frequencies rises to k as T falls through cut / 2π(k − phase). Everything is in u = ln T."""

    cut: float
    phase: float = 0.5

    def jump(self, count: float) -> float:
        """The warm end of the tooth with ``count`` frequencies."""
        return math.log(self.cut / (2 * math.pi * (count - self.phase)))

    def count(self, u: float) -> int:
        return math.ceil(self.cut / (2 * math.pi * math.exp(u)) + self.phase) - 1

    def width(self, u: float) -> float:
        return 2 * math.pi * math.exp(u) / self.cut

    def offset(self, u: float) -> float:
        """The distance from the middle of the tooth."""
        position = 1 / self.width(u) + self.phase - 0.5
        return (position - round(position)) * self.width(u)


def teeth_of(run: Run) -> list[Teeth]:
    """Those of each cut, the widest first. A model that brings its own grid need not have declared its cutoff."""
    scales = run.model.scales(run.mesh)
    if scales.cuts or "frequency" in run.model.mesh_keys:
        return [Teeth(cut) for cut in sorted(scales.cuts)]

    def size(u: float) -> int:
        return run.model.footprint(run.conditions(math.exp(u), run.channels[0])).unknowns

    try:
        return _from_sizes(size, math.log(scales.start))
    except InputError:
        # The user's functions need not be defined at every temperature.
        return []


def _from_sizes(size: Callable[[float], int], u: float) -> list[Teeth]:
    """Two successive jumps of the grid's size give the cut and the phase, and two more confirm them."""
    jumps: list[float] = []
    while len(jumps) < 2:
        cold, warm, warm_size = u - 1.2, u, size(u)
        if size(cold) == warm_size:
            return []
        while warm - cold > BESIDE / 1000 * max(1, abs(u)):
            middle = (cold + warm) / 2
            cold, warm = (cold, middle) if size(middle) == warm_size else (middle, warm)
        jumps.append(cold)
        u = cold - BESIDE
    first, second = (math.exp(-jump) for jump in jumps)
    count = first / (second - first)
    # The usual ways to count frequencies put the jumps at whole or half-whole counts.
    halves = round(2 * count) / 2
    if halves < 0.5:
        return []
    teeth = Teeth(2 * math.pi * halves / first, halves % 1)
    others = (teeth.jump(math.ceil(halves) + more) for more in (2, 5))
    return [teeth] if all(size(jump - BESIDE) != size(jump + BESIDE) for jump in others) else []

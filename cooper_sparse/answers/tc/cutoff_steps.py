"""λ(T) jumps whenever a Matsubara frequency crosses a sharp cut. Between two jumps lies a step of a staircase."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from ...errors import EmptyGridError, InputError
from ...run.run import Run

BESIDE = 1e-11
"""At this distance in ln T, a point lies safely on one side of a jump."""
_WIDEST_STEP = 1.2
"""No step is wider in ln T than the first, which spans ln 3."""


@dataclass(frozen=True)
class CutoffSteps:
    """The count of frequencies rises to k as T falls through cut / 2π(k − phase). Everything is in u = ln T."""

    cut: float
    phase: float = 0.5

    def jump(self, count: float) -> float:
        """Return the warm end of the step with ``count`` frequencies."""
        return math.log(self.cut / (2 * math.pi * (count - self.phase)))

    def count(self, u: float) -> int:
        return math.ceil(self.cut / (2 * math.pi * math.exp(u)) + self.phase) - 1

    def width(self, u: float) -> float:
        return 2 * math.pi * math.exp(u) / self.cut

    def offset(self, u: float) -> float:
        """Return the distance from the middle of the step."""
        position = 1 / self.width(u) + self.phase - 0.5
        return (position - round(position)) * self.width(u)


def find_staircases(run: Run) -> list[CutoffSteps]:
    """Return the steps of each cut, the widest first. A model with a grid of its own need not declare its cutoff."""
    if run.scales.cuts or run.scales.temperatures or "frequency" in run.model.mesh_keys:
        return [CutoffSteps(cut) for cut in sorted(run.scales.cuts)]

    def size(u: float) -> int:
        try:
            return run.model.footprint(run.conditions(math.exp(u))).unknowns
        except EmptyGridError:
            return 0

    try:
        return _infer_from_sizes(size, math.log(run.scales.start))
    except InputError as error:
        run.warn(f"it is not known whether λ jumps at a cutoff, so Tc may lie on a higher step: {error}")
        return []


def _infer_from_sizes(size: Callable[[float], int], u: float) -> list[CutoffSteps]:
    """Two successive jumps of the grid's size give the cut and the phase, and two more confirm them."""
    jumps: list[float] = []
    while len(jumps) < 2:
        cold, warm, warm_size = u - _WIDEST_STEP, u, size(u)
        if size(cold) == warm_size:
            return []
        while warm - cold > BESIDE / 1000 * max(1, abs(u)):
            middle = (cold + warm) / 2
            cold, warm = (cold, middle) if size(middle) == warm_size else (middle, warm)
        jumps.append(cold)
        u = cold - BESIDE
    first, second = (math.exp(-jump) for jump in jumps)
    # The usual ways to count frequencies put the jumps at whole or half-whole counts.
    count = round(2 * first / (second - first)) / 2
    if count < 0.5:
        return []
    steps = CutoffSteps(2 * math.pi * count / first, count % 1)
    others = (steps.jump(math.ceil(count) + more) for more in (2, 5))
    return [steps] if all(size(jump - BESIDE) != size(jump + BESIDE) for jump in others) else []

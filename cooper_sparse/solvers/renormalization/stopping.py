"""These rules say when Davidson's method may stop: a residual must be small, and must not hide a larger eigenvalue."""

import math
from dataclasses import dataclass

from ..eigen.spectrum import ROUGH

MARGIN = 0.1
"""The residual aims for this share of the tolerance, which covers an eigenvalue with a condition of up to 10."""
_ROUNDING = 1e-14
"""No residual falls below this share of the largest entry of the projected matrix."""
_SURE_STEPS = 12
"""After this many steps the leading mode has shown itself, however little of it the start held."""
_FLOOR_STEPS, _FLOOR_SHARE = 8, 3e-4
"""A mode above the floor grows fastest of all. If after these steps it makes up less than this share, there is none."""
_GUARD_SHARE = 0.03
"""An eigenvalue that trails will not overtake once its residual is this share of the distance. The share allows for
a condition of about 30, which is that of the outermost eigenvalues of a large random matrix."""
_SLOW_STEPS_PER_DIGIT = 3
"""An eigenvalue that converges faster than this stands well apart, and any beyond it would have grown as fast."""
_HIGH_STEPS = 6
"""The high-energy part is not called stable on fewer steps."""
_STABLE_SHARE, _UNSTABLE_SHARE = 0.1, 1e-3
"""The top of −A₂₂ is known once its residual is this share of its distance from 1. A refusal needs more digits."""
_TIGHT = 1e-9
"""The error of an ill-conditioned eigenvalue is linear in the residual only once that is small, so a tolerance looser
than this is not honoured there."""
_PATIENCE, _GREAT_PATIENCE = 100, 500
"""After so many steps, an eigenvalue in the crowd at zero is taken as it is. One at the crowd's edge gets more steps,
and so does the tighter goal of an ill-conditioned one. The stated error shows what was reached."""
_CROWD, _EDGE_OF_CROWD = 1e-4, 1e-3
"""Eigenvalues below this share of the largest crowd too closely to be resolved."""


@dataclass(eq=False)
class StoppingRules:
    """The rules depend on how far the search has come, which the solver keeps up to date here."""

    tolerance: float
    faintest: float
    """The start holds more than this of every mode, so none can hide behind a residual that is smaller."""
    steps: int = 0
    """This many vectors have been added since the last new start."""
    condition: float = 1.0
    """This is the worst condition of a wanted eigenvalue so far."""

    def aim(self) -> float:
        """Return the residual at which an eigenvalue of order 1 is within the tolerance."""
        if self.condition <= 1 / MARGIN:
            return MARGIN * self.tolerance
        return max(min(self.tolerance, _TIGHT) / (2 * self.condition), _ROUNDING)

    def has_converged(
        self, value: complex, residual: float, radius: float, largest: float, rough: bool, steps_spent: int
    ) -> bool:
        """Tell whether a pair is done. ``radius`` is that of the spectrum, and ``largest`` the largest entry of A."""
        aim = self.aim() if steps_spent < _GREAT_PATIENCE else MARGIN * self.tolerance
        goal = max(aim * max(1, abs(value)), ROUGH * abs(value) if rough else 0)
        if self.steps < _SURE_STEPS:
            goal = min(goal, self.faintest * radius)
        if residual <= max(goal, _ROUNDING * max(radius, largest)):
            return True
        # Where nothing attracts, the spectrum ends in a crowd of eigenvalues at zero, which no method resolves.
        size = (abs(value) + residual) / min(radius or 1, 1)
        if value.real <= residual and size <= _CROWD:
            return steps_spent >= _PATIENCE
        return size <= _EDGE_OF_CROWD and steps_spent >= _GREAT_PATIENCE

    def stays_below_floor(self, distance: float, residual: float) -> bool:
        """The residual over the ``distance`` to the floor bounds what the vector holds of any mode above it."""
        return self.steps >= _FLOOR_STEPS and residual < _FLOOR_SHARE * distance

    def stays_behind(self, distance: float, residual: float) -> bool:
        """Tell whether an eigenvalue that trails the wanted ones by ``distance`` is sure not to overtake them."""
        return residual < _GUARD_SHARE * distance

    def is_slow(self) -> bool:
        """Tell whether the search has taken longer than it does for an eigenvalue that stands apart."""
        return self.steps > -_SLOW_STEPS_PER_DIGIT * math.log10(MARGIN * self.tolerance)

    def knows_stability(self, top: float, residual: float, largest: float, steps_spent: int) -> bool:
        """Tell whether it is plain on which side of 1 the ``top`` eigenvalue of −A₂₂ lies."""
        if residual <= max(_UNSTABLE_SHARE * self.faintest, _ROUNDING * largest):
            return True
        return steps_spent >= _HIGH_STEPS and residual <= (_STABLE_SHARE if top < 1 else _UNSTABLE_SHARE) * abs(1 - top)

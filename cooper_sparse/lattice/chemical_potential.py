"""The chemical potential that gives a filling is sought here, for every model."""

import math
from collections.abc import Callable
from functools import cache

import scipy


def find_chemical_potential(
    excess: Callable[[float], float], guess: float, step: float, tolerance: float, reach: float = math.inf
) -> float | None:
    """Return the μ at which ``excess``, the electrons beyond those wanted, rises through zero.

    The bracket grows from ``guess`` by a ``step`` that doubles, since a count that is filtered, or taken from a
    compact grid, need not rise everywhere. The answer is None if there is no root within ``reach`` of the guess.
    """
    excess = cache(excess)
    if excess(guess) == 0:
        return guess
    direction, near = -math.copysign(1, excess(guess)), guess
    while direction * excess(far := guess + direction * min(step, reach)) < 0:
        if step >= reach:
            return None
        near, step = far, 2 * step
    return scipy.optimize.brentq(excess, near, far, xtol=tolerance)

"""An eigen-solver starts from a vector that holds some of every mode, so that none can be missed."""

import math

import numpy as np

from ...arrays import Array
from ...parallel import Ranks

_TRACE = 1e-3
"""This much of a random vector is added to a guess, in case another mode has overtaken the one that was guessed."""
_BAD_LUCK = 1e-3
"""A random vector holds about 1/√N of each mode, and less than this share of that in one case out of a few hundred."""


def random_start(root: Array, generator: np.random.Generator) -> Array:
    """Return √W times a gap that is random around a constant, so that it holds every symmetry."""
    noise = generator.random(root.size)
    noise += 0.5
    noise *= root
    return noise


def warm_start(nearby: Array, start: Array, ranks: Ranks) -> Array:
    """Overwrite the random ``start`` with the guess ``nearby`` and a trace of itself, and return it."""
    if length := ranks.norm(nearby):
        start *= _TRACE * length / ranks.norm(start)
        start += nearby
    return start


def faintest_share(unknowns: int, is_warm: bool) -> float:
    """Return how much of any mode a start of unit length holds at least."""
    return _BAD_LUCK / math.sqrt(unknowns) * (_TRACE if is_warm else 1)

"""A ladder finds a limit under refinement, by Richardson's q(h) = q(0) + C h^p with p read from the rungs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import scipy

from ..errors import InputError
from ..results.records import Conclusion
from .plan import Plan, Point, numbers_and_unit
from .rows import Row, value_and_error

Rung = tuple[float, float, float]
"""A rung holds the step h, the value and its own error."""

_ROUNDING = 1e-13
"""Two solves of one problem differ by this much, relatively, from the order of their sums alone."""
_MARGIN = 2
"""An extrapolation's error is this multiple of the step that it takes, which covers the next power of h."""
_SAME_ORDER = 0.1
"""Two fits confirm each other if their orders agree to this fraction."""
_HIGHEST_ORDER = 4.5
"""No discretisation here has a higher order. A fit that finds one sees an exponential tail or an oscillation."""
_LOWEST_ORDER = 0.05
"""A lower order cannot be told from a logarithm, which has no limit."""


def sizes(key: str, values: list) -> list[float]:
    """Return a number for each rung. A mesh counts by the geometric mean of its axes that are refined."""
    if all(isinstance(value, list) and len(value) == len(values[0]) for value in values):
        axes = [numbers_and_unit(list(axis), key)[0] for axis in zip(*values, strict=True)]
        refined = [axis for axis in axes if len(set(axis)) > 1] or [[0.0] * len(values)]
        return (np.abs(refined).prod(axis=0) ** (1 / len(refined))).tolist()
    return numbers_and_unit(values, key)[0]


def step_sizes(plan: Plan) -> list[float]:
    """Return the step h of each rung: the value of the ladder's first key if that falls, or else its inverse."""
    key, values = next(iter(plan.ladder.items()))
    numbers = np.array(sizes(key, values))
    if numbers.min() <= 0 or abs(np.sign(np.diff(numbers)).sum()) != len(numbers) - 1:
        raise InputError(f"the values of {key} in a ladder must be positive, and either all rise or all fall")
    return (numbers if numbers[0] > numbers[1] else 1 / numbers).tolist()


def climb_ladder(plan: Plan, solve: Callable[[Point], Row]) -> Conclusion:
    """Refine rung by rung, until the error of the limit is within the tolerance."""
    rungs, found, obstacle = list[Rung](), Conclusion(remark="fewer than three rungs have a value"), ""
    for step, changes in zip(step_sizes(plan), plan.steps(), strict=True):
        value, error = value_and_error(row := solve(changes), plan.quantity)
        if value is None or (plan.quantity == "tc" and value == 0):
            obstacle = row["failure"] or row.get("remark") or row["warnings"] or f"it has no {plan.quantity}"
            # A finer mesh on which the answer is gone overrules the coarser ones.
            if not row["failure"]:
                rungs, found = [], Conclusion(remark="fewer than three rungs have a value")
            continue
        obstacle = ""
        rungs.append((step, value, error))
        if len(rungs) >= 3:
            found = limit(rungs)
            assert found.value is not None and found.error is not None
            if found.error <= plan.tolerance * abs(found.value):
                return replace(found, converged=True)
    causes = [f"did not converge to {plan.tolerance:g}", found.remark, obstacle and f"on the last rung, {obstacle}"]
    if found.error is not None and rungs[-1][2] > plan.tolerance * abs(rungs[-1][1]):
        causes.append("the error of a single solve is larger than that")
    elif found.error is not None and abs(rungs[-1][1] - rungs[-2][1]) <= plan.tolerance * abs(rungs[-1][1]):
        causes.append("the last change is small enough, but it takes one more rung to show that this is no chance")
    return replace(found, remark="; ".join(filter(None, causes)))


def limit(rungs: Sequence[Rung]) -> Conclusion:
    """Return the limit that the last three rungs point to, with its error.

    Two rungs can agree by chance, as the coarse meshes of a metal often do. So the error spans the last two changes,
    unless the rung before them confirms the power law.
    """
    (_, first, first_error), (_, middle, middle_error), (_, last, own_error) = rungs[-3:]
    before, change = middle - first, last - middle
    rounding = _ROUNDING * abs(last)
    # Where the rungs' own errors explain a change, it says nothing of the refinement.
    spread = abs(change) + max(abs(before) - first_error - middle_error, 0) + own_error + rounding
    if abs(change) <= own_error + middle_error + rounding:
        # Those errors may still hide a drift that does not die down.
        drift = abs(before) if abs(change) > abs(before) / 2 else 0
        error = max(spread, abs(change) + drift + own_error)
        return Conclusion(value=last, error=error, remark="the last two rungs agree")
    if fit := _power_law(rungs[-3:]):
        order, factor = fit
        value, error = last + factor * change, abs(change) * max(1, _MARGIN * factor)
        inherited = own_error + min(factor * (own_error + middle_error), abs(factor * change)) + rounding
        earlier = _power_law(rungs[-4:-1]) if len(rungs) > 3 else None
        if earlier and order < _HIGHEST_ORDER and abs(earlier[0] / order - 1) < _SAME_ORDER:
            shift = abs(value - middle - earlier[1] * before)
            return Conclusion(value=value, error=min(error, _MARGIN * shift * max(1, factor)) + inherited, order=order)
        return Conclusion(value=value, error=max(error + inherited, spread), order=order)
    if np.sign(change) != np.sign(before) and abs(change) < abs(before):
        return Conclusion(value=last, error=spread, remark="the values oscillate")
    return Conclusion(value=last, error=math.inf, remark="the changes from rung to rung do not shrink")


def _power_law(rungs: Sequence[Rung]) -> tuple[float, float] | None:
    """Return the order p through three rungs, and the multiple of the last change that is still to come."""
    (coarse, first, _), (medium, middle, _), (fine, last, _) = rungs
    if np.sign(last - middle) * np.sign(middle - first) <= 0:
        return None
    wide, narrow = math.log(coarse / medium), math.log(medium / fine)

    def mismatch(order: float) -> float:
        expected = order * wide + math.log(math.expm1(-order * wide) / math.expm1(-order * narrow))
        return expected - math.log((middle - first) / (last - middle))

    if mismatch(_LOWEST_ORDER) >= 0:
        return None
    order = scipy.optimize.brentq(mismatch, _LOWEST_ORDER, _LOWEST_ORDER + 2000 / wide)
    return order, math.exp(-order * narrow) / -math.expm1(-order * narrow)

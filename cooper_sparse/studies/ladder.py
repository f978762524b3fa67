"""The limit of a quantity under refinement, by Richardson's q(h) = q(0) + C h^p with p read from the rungs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import scipy

from ..errors import InputError
from ..results.records import Conclusion
from .plan import Plan, Point, numbers_and_unit
from .rows import Row, measured

Rung = tuple[float, float, float]
"""The step h, the value and its own error."""


def sizes(key: str, values: list) -> list[float]:
    """A number for each rung. A mesh counts by the geometric mean of its axes that are refined."""
    if all(isinstance(value, list) and len(value) == len(values[0]) for value in values):
        axes = [numbers_and_unit(list(axis), key)[0] for axis in zip(*values, strict=True)]
        refined = [axis for axis in axes if len(set(axis)) > 1] or [[0.0] * len(values)]
        return (np.abs(refined).prod(axis=0) ** (1 / len(refined))).tolist()
    return numbers_and_unit(values, key)[0]


def step_sizes(plan: Plan) -> list[float]:
    """h, from the ladder's first key: its value if that falls, else the inverse."""
    key, values = next(iter(plan.ladder.items()))
    numbers = np.array(sizes(key, values))
    if numbers.min() <= 0 or abs(np.sign(np.diff(numbers)).sum()) != len(numbers) - 1:
        raise InputError(f"the values of {key} in a ladder must be positive, and either all rise or all fall")
    return (numbers if numbers[0] > numbers[1] else 1 / numbers).tolist()


def climbed(plan: Plan, solve: Callable[[Point], Row]) -> Conclusion:
    """Refine until the error bar is within the tolerance."""
    rungs, found, obstacle = list[Rung](), Conclusion(remark="fewer than three rungs have a value"), ""
    for step, changes in zip(step_sizes(plan), plan.steps(), strict=True):
        value, error = measured(row := solve(changes), plan.quantity)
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
    return replace(found, remark="; ".join(filter(None, causes)))


def limit(rungs: Sequence[Rung]) -> Conclusion:
    """From the last three rungs. The error is below the last change only if the rung before confirms the order."""
    (_, first, first_error), (_, middle, middle_error), (_, last, own_error) = rungs[-3:]
    before, change = middle - first, last - middle
    rounding = 1e-13 * abs(last)
    if (fit := _power_law(rungs[-3:])) and abs(change) > rounding:
        order, factor = fit
        value, error = last + factor * change, abs(change) * max(1, 2 * factor)
        earlier = _power_law(rungs[-4:-1]) if len(rungs) > 3 else None
        if earlier and abs(earlier[0] / order - 1) < 0.1:
            shift = abs(value - middle - earlier[1] * before)
            error = min(error, 2 * shift * max(1, factor))
        error += own_error + min(factor * (own_error + middle_error), abs(factor * change)) + rounding
        if abs(change) > own_error + middle_error:
            return Conclusion(value=value, error=error, order=order)
    if abs(change) <= own_error + middle_error + rounding:
        # The error of a rung may hide a drift, or be common to all. Either way nothing more can be read from it.
        drift = abs(before) if abs(before) <= first_error + middle_error and abs(change) > abs(before) / 2 else 0
        return Conclusion(value=last, error=abs(change) + drift + own_error, remark="the last two rungs agree")
    if np.sign(change) != np.sign(before) and abs(change) < abs(before):
        error = math.sqrt(abs(change)) * math.sqrt(abs(before)) + own_error
        return Conclusion(value=last, error=error, remark="the values oscillate")
    return Conclusion(value=last, error=math.inf, remark="the changes from rung to rung do not shrink")


def _power_law(rungs: Sequence[Rung]) -> tuple[float, float] | None:
    """The order p through three rungs, and the multiple of the last change that is still to come."""
    (coarse, first, _), (medium, middle, _), (fine, last, _) = rungs
    if np.sign(last - middle) * np.sign(middle - first) <= 0:
        return None
    wide, narrow = math.log(coarse / medium), math.log(medium / fine)

    def mismatch(order: float) -> float:
        expected = order * wide + math.log(math.expm1(-order * wide) / math.expm1(-order * narrow))
        return expected - math.log((middle - first) / (last - middle))

    if mismatch(0.05) >= 0:
        return None
    order = scipy.optimize.brentq(mismatch, 0.05, 0.05 + 2000 / wide)
    return order, math.exp(-order * narrow) / -math.expm1(-order * narrow)

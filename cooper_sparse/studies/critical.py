"""A critical value is that of a key at which a quantity reaches a level."""

import math
from collections.abc import Callable

import scipy

from ..errors import InputError
from ..problem import Problem
from ..results.records import Conclusion
from .plan import Plan, Point, numbers_and_unit, with_unit
from .rows import Row, value_and_error

_COLDER = 1e-3
"""A threshold belongs to T → 0, so it is sought in a window that is this fraction of the usual one."""
_BRACKET = 1 / 4
"""The bracket gets this share of the tolerance, and the quantity's own error the rest."""
_CLEAR = 4
"""A difference is no noise if it is this many times the errors of its terms."""
_JUMP, _JUMP_IN_TOLERANCES = 0.05, 100
"""At a true root, the excess is less than this fraction of that at the bounds, or than this many tolerances of it."""
_NEARLY_ZERO = 1e-9
"""A root at zero has no relative error, and is judged as if it were this fraction of the range."""


class _NoValue(Exception):
    """A solve has failed, or has not given the quantity."""


def read_bounds(plan: Plan) -> tuple[str, list[float], str]:
    """Return the key, its bounds in rising order, and their unit."""
    ((key, values),) = plan.critical.items()
    numbers, unit = numbers_and_unit(values, key)
    if numbers[0] == numbers[1]:
        raise InputError(f"the two bounds of {key} are equal")
    return key, sorted(numbers), unit


def with_colder_window(plan: Plan, problem: Problem) -> Problem | None:
    """Return the problem with a far colder window, if it seeks a threshold and the model reaches there."""
    solver = problem.solver
    if not plan.seeks_threshold or solver.window or solver.omega_c:
        return None
    scales = problem.model.scales(problem.mesh)
    window = [_COLDER * temperature for temperature in scales.window]
    if problem.model.noisy or problem.mesh.frequency == "uniform" or solver.inner == "cg" or window[0] < scales.coldest:
        return None
    return problem.updated({"solver.window": window})


def find_critical_value(plan: Plan, solve: Callable[[Point], Row]) -> Conclusion:
    """Search by Brent's method. The error is what is left of the bracket, plus the quantity's error over its slope."""
    (key, (low, high), unit), level = read_bounds(plan), plan.level or 0.0
    seen: dict[float, tuple[float, float]] = {}

    def excess(number: float) -> float:
        if number not in seen:
            value, error = value_and_error(row := solve({key: with_unit(number, unit)}), plan.quantity)
            if value is None and not row["failure"]:
                value = {"tc": 0.0, "log10_tc": -1e6}.get(plan.quantity)
            if value is None:
                raise _NoValue(f"no {plan.quantity} at {key} = {number:g}: {row['failure'] or row.get('remark')}")
            seen[number] = value - level, error
        return seen[number][0]

    try:
        if min(excess(low), excess(high)) > 0 or max(excess(low), excess(high)) < 0:
            ends = f"{excess(low) + level:.4g} and {excess(high) + level:.4g}"
            return Conclusion(remark=f"{plan.quantity} is {ends} at the bounds, so they do not enclose {level:g}")
        tolerance = max(_BRACKET * plan.tolerance, 1e-15)
        root = scipy.optimize.brentq(excess, low, high, rtol=tolerance, xtol=1e-14 * (high - low), maxiter=500)
        # The slope must come from a point that is far enough away not to show noise, and near enough to be local.
        distant = [
            other for other in seen if abs(excess(other) - excess(root)) > _CLEAR * (seen[other][1] + seen[root][1])
        ]
        other = min(distant, key=lambda other: abs(other - root), default=None)
    except _NoValue as cause:
        return Conclusion(remark=str(cause))
    if other is None:
        return Conclusion(value=root, error=math.inf, remark=f"the error of {plan.quantity} hides its change")
    slope = abs((excess(other) - excess(root)) / (other - root))
    bracket = min(abs(x - root) for x in seen if excess(x) == 0 or (excess(x) > 0) != (excess(root) > 0))
    error = bracket + seen[root][1] / slope
    allowed = max(_JUMP, _JUMP_IN_TOLERANCES * tolerance) * min(abs(excess(low)), abs(excess(high)))
    if abs(excess(root)) > allowed + _CLEAR * seen[root][1]:
        return Conclusion(value=root, error=error, remark=f"{plan.quantity} jumps across {level:g} here")
    if error > plan.tolerance * max(abs(root), _NEARLY_ZERO * (high - low)):
        remark = f"did not converge to {plan.tolerance:g}: the error of {plan.quantity} itself is too large"
        return Conclusion(value=root, error=error, remark=remark)
    return Conclusion(value=root, error=error, converged=True)

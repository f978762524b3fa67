"""The value of a key at which a quantity reaches a level."""

import math
from collections.abc import Callable

import scipy

from ..errors import InputError
from ..problem import Problem
from ..results.records import Conclusion
from .plan import Plan, Point, numbers_and_unit, with_unit
from .rows import Row, measured


class _NoValue(Exception):
    pass


def bounds(plan: Plan) -> tuple[str, list[float], str]:
    """The key, its bounds in rising order, and their unit."""
    ((key, values),) = plan.critical.items()
    numbers, unit = numbers_and_unit(values, key)
    if numbers[0] == numbers[1]:
        raise InputError(f"the two bounds of {key} are equal")
    return key, sorted(numbers), unit


def colder(plan: Plan, problem: Problem) -> Problem | None:
    """A threshold belongs to T → 0, so it is best found far below the usual window, if the model reaches there."""
    solver = problem.solver
    if not plan.critical or (plan.quantity, plan.level) != ("g_eff", 0) or solver.window or solver.omega_c:
        return None
    scales = problem.model.scales(problem.mesh)
    window = [1e-3 * temperature for temperature in scales.window]
    if problem.model.noisy or problem.mesh.frequency == "uniform" or solver.inner == "cg" or window[0] < scales.coldest:
        return None
    return problem.updated({"solver.window": window})


def critical_value(plan: Plan, solve: Callable[[Point], Row]) -> Conclusion:
    """Brent's search. The error adds what is left of the bracket to the quantity's own error over its slope."""
    (key, (low, high), unit), level = bounds(plan), plan.level or 0.0
    seen: dict[float, tuple[float, float]] = {}

    def excess(number: float) -> float:
        if number not in seen:
            value, error = measured(row := solve({key: with_unit(number, unit)}), plan.quantity)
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
        tolerance = max(plan.tolerance / 4, 1e-15)
        root = scipy.optimize.brentq(excess, low, high, rtol=tolerance, xtol=1e-14 * (high - low), maxiter=500)
        # The slope must come from a point that is far enough away not to show noise, and near enough to be local.
        distant = [other for other in seen if abs(excess(other) - excess(root)) > 4 * (seen[other][1] + seen[root][1])]
        other = min(distant, key=lambda other: abs(other - root), default=None)
    except _NoValue as cause:
        return Conclusion(remark=str(cause))
    if other is None:
        return Conclusion(value=root, error=math.inf, remark=f"the error of {plan.quantity} hides its change")
    slope = abs((excess(other) - excess(root)) / (other - root))
    bracket = min(abs(x - root) for x in seen if excess(x) == 0 or (excess(x) > 0) != (excess(root) > 0))
    error = bracket + seen[root][1] / slope
    if abs(excess(root)) > max(0.05, 100 * tolerance) * min(abs(excess(low)), abs(excess(high))) + 4 * seen[root][1]:
        return Conclusion(value=root, error=error, remark=f"{plan.quantity} jumps across {level:g} here")
    if error > plan.tolerance * max(abs(root), 1e-9 * (high - low)):
        remark = f"did not converge to {plan.tolerance:g}: the error of {plan.quantity} itself is too large"
        return Conclusion(value=root, error=error, remark=remark)
    return Conclusion(value=root, error=error, converged=True)

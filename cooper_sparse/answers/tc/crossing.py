"""One crossing of λ(T) = 1 is bracketed, followed up the cutoff's steps, and located. Everything is in u = ln T."""

import math
from dataclasses import dataclass

import scipy

from ...errors import InputError, NormalStateError
from ...models.base import Channel
from .curve import Curve
from .cutoff_steps import BESIDE, CutoffSteps

NEAR_ORDER = 0.01
"""On a finite mesh, a susceptibility that is about to diverge drives λ through 1 in any channel. A crossing that
lies this close to a competing order belongs to that."""
STRONG_STONER = 0.9
"""Above this Stoner factor, the growth of λ is that of the susceptibility."""
OVERSHOOT = 1.25
"""A step goes this much further than the secant suggests, so that it usually brackets the crossing."""
_STEP_RATIOS = (1 / 20, 12)
"""A step is at least and at most this many times the last, since a secant can mislead."""


@dataclass(frozen=True)
class Crossing:
    u: float
    channel: Channel
    smooth: tuple[float, float] = (-math.inf, math.inf)
    """In this range round ``u``, λ has no jump that is worth resolving."""
    on_jump: bool = False
    """λ leaps over 1 just above ``u``."""


def is_resolved(curve: Curve, steps: CutoffSteps, u: float) -> bool:
    """Tell whether the steps at ``u`` are wide enough for the solver to tell them apart."""
    return steps.width(u) > max(1000 * curve.run.solver.tolerance, 1e-8)


def bracket_crossing(curve: Curve, u: float, step: float) -> tuple[float, float | None]:
    """Walk from ``u`` to the other side of λ = 1.

    Return a colder point with λ ≥ 1 and a warmer one with λ < 1; or the coldest point within reach, and None.
    """
    direction = 1 if curve.leading(u) >= 1 else -1
    end = math.log(curve.scales.hottest if direction > 0 else curve.scales.coldest)
    while (end - u) * direction > 0:
        step = min(step, curve.scales.stride)
        trial = end if step >= abs(end - u) else u + direction * step
        if curve.obstacle and trial < u:
            if (limit := _approach_order(curve, u, curve.obstacle[0])) is None:
                break
            trial = max(trial, limit)
        try:
            if (curve.leading(trial) >= 1) != (direction > 0):
                return min(u, trial), max(u, trial)
        except NormalStateError:
            if direction > 0:
                raise
            continue
        step = abs(trial - u)
        gain = (curve.leading(u) - curve.leading(trial)) * direction / step
        predicted = abs(curve.leading(trial) - 1) / gain if gain > 0 else math.inf
        u, step = trial, min(max(OVERSHOOT * predicted, _STEP_RATIOS[0] * step), _STEP_RATIOS[1] * step)
    if direction > 0:
        raise InputError(describe_excess(curve, u))
    return u, None


def describe_excess(curve: Curve, u: float) -> str:
    remedy = "raise the cutoff or lower the coupling" if curve.scales.cuts else "lower the coupling"
    return f"the eigenvalue exceeds 1 even at T = {math.exp(u):g}, the highest that the model allows; {remedy}"


def _approach_order(curve: Curve, u: float, ordered: float) -> float | None:
    """Return the next point towards an order that sets in above ``ordered``, or None if ``u`` is already near it."""
    if u - ordered < 2 * NEAR_ORDER:
        return None
    if (onset := _predict_onset(curve, u)) is None or onset <= ordered:
        return (u + ordered) / 2
    if u - onset < 2 * NEAR_ORDER:
        return None
    return onset + max(NEAR_ORDER, (u - onset) / 6)


def _predict_onset(curve: Curve, u: float) -> float | None:
    """Return where the secant through the Stoner factors at ``u`` and the next warmer point reaches 1."""
    warmer = min((other for other in curve.stoner if other > u + NEAR_ORDER / 10), default=None)
    if warmer is None or u not in curve.stoner or curve.stoner[u] <= curve.stoner[warmer]:
        return None
    return u - (1 - curve.stoner[u]) * (warmer - u) / (curve.stoner[u] - curve.stoner[warmer])


def locate_crossing(curve: Curve, cold: float, warm: float) -> Crossing:
    """Find the crossing of the channel that leads at ``cold``: below ``warm``, or on a step just above."""
    channel, tolerance = curve.leaders[cold], curve.run.solver.tolerance

    def excess(u: float) -> float:
        """Return λ − 1, and exactly 0 within the tolerance, which stops the root finder."""
        value = curve.value(u, channel)
        if abs(value - 1) <= tolerance:
            return 0.0
        # Near a Stoner instability it is 1/λ that is linear.
        return (value - 1) / max(value, 0.1) if max(curve.stoner.values(), default=0) > STRONG_STONER else value - 1

    if excess(warm) > 0:
        # The channel was taken for hopeless there.
        curve.leaders[warm] = channel
        cold, above = bracket_crossing(curve, warm, 0.1)
        assert above is not None
        return locate_crossing(curve, cold, above)
    lowest, highest, blur = -math.inf, math.inf, 0.0
    for steps in curve.staircases:
        if is_resolved(curve, steps, warm):
            scipy.optimize.brentq(excess, cold, warm, xtol=steps.width(cold) / 2, maxiter=200)
            inside = [u for u in curve.points[channel] if cold <= u <= warm]
            cold = max(u for u in inside if excess(u) >= 0)
            warm = min((u for u in inside if u > cold), default=warm)
        if not is_resolved(curve, steps, cold):
            blur += steps.width(cold)
            continue
        count, hottest = _highest_step(curve, channel, steps, steps.count(cold)), math.log(curve.scales.hottest)
        start, end = steps.jump(count + 1) + BESIDE, min(steps.jump(count) - BESIDE, hottest) if count else hottest
        lowest, highest = max(lowest, start), min(highest, end)
        if cold < start:
            cold = start if excess(start) >= 0 else start - 2 * BESIDE
        if not cold + 3 * BESIDE < warm <= end:
            warm = end
        if excess(warm) > 0:
            raise InputError(describe_excess(curve, warm))
    if cold < lowest and excess(cold + 2 * BESIDE) < 0:
        return Crossing(cold, channel, on_jump=True)
    root = scipy.optimize.brentq(excess, cold, warm, xtol=tolerance + blur / 2, maxiter=200)
    return Crossing(root, channel, (lowest, highest))


def _highest_step(curve: Curve, channel: Channel, steps: CutoffSteps, count: int) -> int:
    """Return the first step, from that with ``count`` frequencies upward, at whose warm jump λ < 1 on both sides."""

    def reaches(count: int) -> bool:
        if count < 1 or steps.jump(count) + BESIDE > math.log(curve.scales.hottest):
            return False
        return any(curve.value(steps.jump(count) + side, channel) >= 1 for side in (-BESIDE, BESIDE))

    reached, stride = count + 1, 1
    while reaches(reached - stride):
        reached, stride = reached - stride, 2 * stride
    failed = max(reached - stride, 0)
    while reached - failed > 1:
        middle = (reached + failed) // 2
        reached, failed = (middle, failed) if reaches(middle) else (reached, middle)
    return failed

"""Order that no single mesh shows: under nesting or at a van Hove point, χ₀ grows as ln n until n reaches v_F / T."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...checkpoint.steps import checkpointed_step
from ...errors import NormalStateError
from ...run.run import Run
from .ladder import FEWEST, Ladder, Series

_UNABATED = 0.8
"""A gain per doubling of n that is at least this share of an earlier one does not die away."""


def stoner_factor(details: dict[str, Any]) -> float:
    return max(details.get(key) or 0.0 for key in ("stoner_factor", "charge_stoner_factor"))


def examined(ladder: Ladder, temperature: float, known: dict[int, float]) -> tuple[str, ...]:
    """Refines until the normal state is safe at ``temperature``, and else raises `NormalStateError` or warns.

    The Stoner factor is ``known`` on some meshes, by their place in the ladder.
    """
    run = ladder.run
    if not run.model.has_rival or getattr(run.model, "vertex_temperature", None):
        return ()
    resolving = ladder.on(0, lambda run: 3 * run.model.scales(run.mesh).retardation / temperature)
    series, index = Series(), min(known, default=0)
    while ladder.has(index, temperature):
        try:
            factor = known[index] if index in known else ladder.on(index, lambda run: _factor(run, temperature))
            series.add(ladder.shapes[index], factor)
        except NormalStateError:
            # A coarse mesh can overshoot.
            if index >= FEWEST - 1 or not ladder.has(index + 1, temperature):
                raise
            series = Series()
        index += 1
        if len(series.values) >= FEWEST and index not in known and _highest(series, resolving) < 1:
            return ()
    if _highest(series, resolving) < 1:
        return ()
    last, side = series.values[-1], max(series.shapes[-1])
    found = f"the Stoner factor is {last:.4g} on {side} momenta a side at T = {temperature:g}"
    # Growth over a few meshes can also be a sharp cusp's. Only the bands tell how far it goes on.
    scale = ladder.on(index - 1, lambda run: run.model.nesting_scale(run.conditions(temperature, run.channels[0])))
    if not ladder.given and _grown(series, resolving * temperature / max(temperature, scale), 0.95) >= 1:
        raise NormalStateError(
            f"{found}, and grows as ln n up to there, as under nesting or at a van Hove point: at that rate magnetic "
            "or charge order has set in on the infinite lattice; raise the temperature or lower the interaction"
        )
    return (f"{found}, and may reach 1 on a finer mesh: magnetic or charge order cannot be excluded",)


def _factor(run: Run, temperature: float) -> float:
    conditions = run.conditions(temperature, run.channels[0])
    conditions = replace(conditions, mesh=replace(conditions.mesh, frequency="auto", frequency_count=None))

    def build() -> float:
        run.require_memory(conditions)
        return stoner_factor(run.model.kernel(conditions).report.details)

    return checkpointed_step(run, "stoner factor", conditions, build)


def _highest(series: Series, resolving: float) -> float:
    """What the Stoner factor may come to."""
    values = series.values
    if len(values) < 3:
        return values[-1] + 3 * float(np.ptp(values))
    grown = _grown(series, resolving, _UNABATED)
    return max(values[-1] + 3 * abs(values[-1] - values[-3]), 2 * grown - values[-1])


def _grown(series: Series, resolving: float, share: float) -> float:
    """The Stoner factor at the side that is ``resolving`` T, if its last gain does not fall below a ``share`` of the
    one before; else the last value. It is a parabola in ln n, since nesting and a van Hove point give a logarithm each.
    """
    values, doublings = np.array(series.values[-5:]), np.log2([max(shape) for shape in series.shapes[-5:]])
    if len(values) < FEWEST or (np.diff(values) <= 0).any():
        return values[-1]
    gains, middles = (values[2:] - values[:-2]) / (doublings[2:] - doublings[:-2]), doublings[1:-1]
    if gains[-1] < share * gains[0]:
        return values[-1]
    ahead = max(math.log2(max(resolving, 1)) - doublings[-1], 0)
    curvature = max((gains[-1] - gains[0]) / (middles[-1] - middles[0]), 0)
    return values[-1] + ahead * (gains[-1] + curvature * (ahead + 1) / 2)

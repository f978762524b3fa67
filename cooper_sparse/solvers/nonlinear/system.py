"""The nonlinear equations at one temperature are solved part by part and joined."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...kernel import Points, Report
from ...nonlinear import GapSystem
from ...units import KELVIN
from ..options import Solver
from .condensate import CondensateSolver

_ROUNDING = 1e-14
"""Even exact equations are evaluated no better than this."""


@dataclass(frozen=True, kw_only=True, eq=False)
class GapSolution:
    """This is Δ(iω_n) in kelvin at the ``points``, whose labels hold Z, and χ where the equations have it."""

    delta: Array
    points: Points
    error: float
    """Any Δ(iπT) may be off by this much, from the residual and the grid."""
    free_energy: float | None
    residual: float
    details: dict[str, Any]
    warnings: tuple[str, ...]
    products: int
    iterations: int


def _find_peaks(values: Array, system: GapSystem) -> Array:
    """Return the largest of the ``values`` in each set of rows, with its sign."""
    sets = np.broadcast_to(system.sign_sets, values.shape)
    extremes = np.zeros((2, 1 + system.ranks.max(int(sets.max(initial=0)))))
    np.maximum.at(extremes[0], sets, values)
    np.maximum.at(extremes[1], sets, -values)
    highest, lowest = np.max(system.ranks.gather(extremes), axis=0)
    return np.where(lowest > highest, -lowest, highest)


def solve_gap(system: GapSystem, solver: Solver, mesh_accuracy: float) -> GapSolution:
    """Find the stable state of each part. A grid that is not exact is trusted only to ``mesh_accuracy``."""
    accuracy = system.accuracy and max(system.accuracy, mesh_accuracy)
    solvers = [CondensateSolver(part, solver) for part in system.parts]
    found = [each.find_stable(accuracy) for each in solvers]
    dressings = [each.dressing for each in found]

    def join(values: list[Any]) -> Array:
        whole = np.zeros((sum(len(part.rows) for part in system.parts), system.parts[0].omega.size))
        for part, value in zip(system.parts, values, strict=True):
            whole[part.rows] = value
        return whole[system.shown]

    delta, labels = join([each.delta for each in found]), {"z": join([each.mass for each in dressings])}
    if dressings[0].shift is not None:
        labels["chi_meV"] = join([each.shift for each in dressings]) / KELVIN["meV"]
    peaks = _find_peaks(delta[:, 0], system)
    delta *= np.where(peaks < 0, -1, 1)[system.sign_sets, None]
    # Without a gap the free energy is zero whatever the shares of the bands are.
    has_energy = system.thermal_mass is not None or (system.bands and not peaks.any())
    report = system.describe(dressings) if system.describe else Report()
    errors = (math.sqrt(each.square) * each.sensitivity * (2 * each.residual + accuracy + _ROUNDING) for each in found)
    return GapSolution(
        delta=delta,
        points=replace(system.points, labels=system.points.labels | labels),
        error=max(errors),
        free_energy=sum(each.free_energy for each in found) if has_energy else None,
        residual=max(each.residual for each in found),
        details=system.details | report.details,
        warnings=(*system.warnings, *report.warnings, *(warning for each in solvers for warning in each.warnings)),
        products=sum(each.products for each in solvers),
        iterations=sum(each.iterations for each in solvers),
    )

"""The jump of the specific heat at Tc follows from the free energy on both sides of it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from ...nonlinear import GapSystem
from ..options import Solver
from .condensate import CondensateSolver

_STEP = 1e-3
"""This step of the differences in T/Tc is good to 4e-7, and leaves the free energy far above its rounding."""
_COUNT_STEP = 2e-3
"""The count of frequencies changes by this share, so that λ changes by far more than a compact grid's error."""
_DOUBT = 1e-3
"""Two steps that disagree by this share show a second transition nearby."""


@dataclass(frozen=True, kw_only=True)
class HeatJump:
    """This is ΔC/γTc with its error, and the work that it took."""

    value: float
    error: float
    products: int
    iterations: int
    warnings: tuple[str, ...]


def find_heat_jump(equations: Callable[[float, int], GapSystem], tc: float, solver: Solver) -> HeatJump:
    """Find ΔC/γTc = −(∂²F/∂T²) / [(2π²/3) (1 + Σ p λ_ij)] at a fixed cutoff.

    ``equations(T, added)`` has ``added`` more frequencies than the count N of Tc. Each change of N is a step in F, so
    F is differentiated at a fixed N. That drags the cutoff along with T. Since F ∝ (λ − 1)² for the linear
    eigenvalue λ, the factor (1 − ∂λ/∂ln N ÷ ∂λ/∂ln T)² puts it back.
    """
    solvers: list[CondensateSolver] = []

    def solver_at(offset: float, added: int = 0) -> CondensateSolver:
        # Bands that have a free energy are all coupled.
        (part,) = equations(tc * (1 + offset), added).parts
        solvers.append(CondensateSolver(part, solver))
        return solvers[-1]

    system = equations(tc, 0)
    assert system.thermal_mass is not None
    offsets = (-_STEP, -_STEP / 2, 0.0, _STEP / 2, _STEP)
    eigenvalue, energy = {}, {}
    for offset in offsets:
        eigenvalue[offset], condensate = solver_at(offset).continue_through_tc()
        energy[offset] = condensate.free_energy / (2 * math.pi**2 / 3 * system.thermal_mass * tc**2)
    # Tc may lie on a step of N, where F(Tc) is not zero.
    coarse, fine = ((2 * energy[0] - energy[h] - energy[-h]) / h**2 for h in (_STEP, _STEP / 2))
    cooling = (eigenvalue[_STEP] - eigenvalue[-_STEP]) / (2 * _STEP)

    step = math.ceil(_COUNT_STEP * system.count)
    fewer = min(step, int(system.count) - 1)
    longer, shorter = (solver_at(0, added).linear_eigenvalue() for added in (step, -fewer))
    span = math.log((system.count + step) / (system.count - fewer))
    drift = (longer - shorter) / span
    # The one-sided slope is off at first order in the span, and the central one at second order.
    one_sided = (longer - eigenvalue[0]) / math.log1p(step / system.count)
    drift_error = span * abs(drift - one_sided if fewer else drift) + system.accuracy / span

    factor, warnings = 1 - drift / cooling, [warning for each in solvers for warning in each.warnings]
    if abs(coarse - fine) > _DOUBT * abs(fine):
        warnings.append("the specific-heat jump is uncertain: a second band has a transition very near to Tc")
    return HeatJump(
        value=fine * factor**2,
        error=abs(coarse - fine) * factor**2 + abs(2 * fine * factor * drift_error / cooling),
        products=sum(each.products for each in solvers),
        iterations=sum(each.iterations for each in solvers),
        warnings=tuple(warnings),
    )

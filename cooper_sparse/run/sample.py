"""One solve with its error, as the searches and flows keep it."""

from dataclasses import dataclass
from typing import Any

from ..kernel import Kernel
from ..models.base import Channel
from ..results.gap import Gap, gap_of
from ..results.records import Estimate
from ..solvers.solutions import Solution

_ROUNDING = 1e-14


@dataclass(frozen=True, kw_only=True, eq=False)
class Sample:
    """One solve, without its kernel, which may be large."""

    temperature: float
    channel: Channel
    eigenvalues: tuple[complex, ...]
    leading: float
    """The largest real part."""
    values: tuple[float, ...]
    """What flows follow: the Cooper eigenvalues, largest first, or 1/R₀."""
    error: float
    noise: float
    """The standard error of a Monte Carlo solve, which is then the ``error`` too; else 0."""
    residual: float
    exact_grid: bool
    several_cooper_modes: bool
    gaps: tuple[Gap, ...]
    """One for each of ``eigenvalues``."""
    cooper_gaps: tuple[Gap, ...]
    """One for each of ``values``."""
    grid: str
    unknowns: int
    details: dict[str, Any]
    warnings: tuple[str, ...]

    @property
    def value(self) -> float:
        return self.values[0]

    @property
    def gap(self) -> Gap:
        return self.cooper_gaps[0]

    @property
    def stoner_factor(self) -> float | None:
        """The largest that the model reports."""
        return max((value for key, value in self.details.items() if key.endswith("stoner_factor")), default=None)


def sample_of(
    kernel: Kernel, channel: Channel, solution: Solution, estimate: Estimate, accuracy: float, is_response: bool
) -> Sample:
    """``accuracy`` is what the mesh asked of the grid."""
    leading, cooper = solution.modes[0], solution.cooper
    cooper_modes = solution.cooper_modes or [cooper]
    residual = max(mode.residual for mode in (*solution.modes, *cooper_modes))
    noise = max(leading.standard_error, cooper.standard_error)
    # A grid tests itself on one function, which can be luckier than the gap.
    grid_error = kernel.report.accuracy and max(kernel.report.accuracy, accuracy)
    # A residual acts on λ̄ through Δ⁽²⁾ too. In R₀ it competes with a source that overlaps the mode only partly.
    amplification = 10 if is_response else 2
    gaps = tuple(gap_of(kernel, mode.vector) for mode in solution.modes)
    described = kernel.report.describe_gap(leading.vector) if kernel.report.describe_gap else {}
    doubts = described.pop("warnings", ())
    return Sample(
        temperature=kernel.temperature,
        channel=channel,
        eigenvalues=tuple(complex(mode.value, mode.imaginary) for mode in solution.modes),
        leading=leading.value,
        values=tuple(mode.value for mode in cooper_modes),
        error=noise
        or (amplification * residual + grid_error + _ROUNDING) * max(1, abs(leading.value), abs(cooper.value)),
        noise=noise,
        residual=residual,
        exact_grid=not kernel.report.accuracy,
        several_cooper_modes=kernel.cooper_modes != 1,
        gaps=gaps,
        cooper_gaps=tuple(gaps[0] if mode is leading else gap_of(kernel, mode.vector) for mode in cooper_modes),
        grid=estimate.grid,
        unknowns=estimate.unknowns,
        details=kernel.report.details | described | solution.details,
        warnings=(*kernel.report.warnings, *doubts, *solution.warnings),
    )

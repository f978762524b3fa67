"""A sample is what the searches and flows keep of one solve: its values and their error, but not its kernel."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from ..arrays import Array
from ..kernel import Kernel, Variant
from ..models.base import Channel
from ..results.gap import Gap, normalise
from ..results.records import Estimate
from ..solvers.eigen.standings import Standing
from ..solvers.solutions import Mode, Solution

_ROUNDING = 1e-14
_RESIDUAL_IN_EIGENVALUE = 2
"""A residual acts on λ̄ directly, and once more through Δ⁽²⁾."""
_RESIDUAL_IN_RESPONSE = 10
"""In R₀ a residual competes with a source that overlaps the mode only partly."""
_NOTABLE = 0.01
"""An error from the input draws a warning beyond this share of the value, or of this value if that is smaller."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Solved:
    """Any solve, linear or not, tells this much about how it came about."""

    channel: Channel
    grid: str
    unknowns: int
    residual: float
    details: dict[str, Any]
    warnings: tuple[str, ...]
    arrays: dict[str, Array] = field(default_factory=dict)


SomeSolved = TypeVar("SomeSolved", bound=Solved)


def speak_for_all(solves: Sequence[SomeSolved]) -> SomeSolved:
    """Return the first of several solves, with the worst residual and the warnings of them all."""
    warnings = tuple(warning for each in solves for warning in each.warnings)
    return replace(solves[0], residual=max(each.residual for each in solves), warnings=warnings)


@dataclass(frozen=True, kw_only=True, eq=False)
class Sample(Solved):
    """These are the eigenvalues or the response at one temperature. `Report` explains the optional fields."""

    temperature: float
    eigenvalues: tuple[complex, ...]
    gaps: tuple[Gap, ...]
    leading: float
    """This is the largest real part."""
    values: tuple[float, ...]
    """Flows follow these: the Cooper eigenvalues, largest first, or 1/R₀. ``cooper_gaps`` has a gap for each."""
    cooper_gaps: tuple[Gap, ...]
    error: float
    noise: float
    """A Monte Carlo solve has this standard error, which is then the ``error`` too. An exact one has 0."""
    exact_grid: bool
    several_cooper_modes: bool
    irrep: str | None = None
    mass: float | None = None
    stoner_factor: float | None = None
    bare_bubble: bool = False
    unseen_error: float = 0.0
    standings: tuple[Standing, ...] = ()
    hides_even_state: bool = False
    """The leading state is odd in frequency, and the channel did not ask for that."""
    shifts: dict[str, float] = field(default_factory=dict)
    """Each `Variant` moves ``value`` by this much. These parts of the ``error`` have a sign, and are smooth in T."""

    @property
    def value(self) -> float:
        return self.values[0]

    @property
    def scatter(self) -> float:
        """Return the part of the error that is not known to be smooth in T."""
        return max(self.error - sum(map(abs, self.shifts.values())), 0.0)

    @property
    def gap(self) -> Gap:
        return self.cooper_gaps[0]


def make_sample(
    kernel: Kernel, channel: Channel, solution: Solution, estimate: Estimate, accuracy: float, is_response: bool
) -> Sample:
    """Give a solution its error, from the residual and from the grid, of which the mesh asked ``accuracy``."""

    def gap_of(mode: Mode) -> Gap:
        return normalise(mode.vector * report.gap_factor, kernel.points, kernel.ranks)

    report, leading, cooper = kernel.report, solution.modes[0], solution.cooper
    cooper_modes = solution.cooper_modes or [cooper]
    residual = max(mode.residual for mode in (*solution.modes, *cooper_modes))
    noise = max(leading.standard_error, cooper.standard_error)
    # A grid tests itself on one function, which can be luckier than the gap.
    grid_error = report.accuracy and max(report.accuracy, accuracy)
    condition = max(mode.condition for mode in (*solution.modes, *cooper_modes))
    solver_error = condition * (
        (_RESIDUAL_IN_RESPONSE if is_response else _RESIDUAL_IN_EIGENVALUE) * residual + _ROUNDING
    )
    input_error = report.error_of(leading.vector) if report.error_of else 0.0
    gaps = tuple(map(gap_of, solution.modes))
    described = report.details | (report.describe_gap(leading.vector) if report.describe_gap else {})
    doubts, hides_even_state = described.pop("warnings", ()), described.pop("hides_even_state", False)
    if report.describe_gap and "symmetry" in described and len(solution.modes) > 1:
        others = [report.describe_gap(mode.vector)["symmetry"] for mode in solution.modes[1:]]
        described["symmetries"] = [described["symmetry"], *others]
    return Sample(
        temperature=kernel.temperature,
        channel=channel,
        eigenvalues=tuple(complex(mode.value, mode.imaginary) for mode in solution.modes),
        gaps=gaps,
        leading=leading.value,
        values=tuple(mode.value for mode in cooper_modes),
        cooper_gaps=tuple(gaps[0] if mode is leading else gap_of(mode) for mode in cooper_modes),
        error=noise or (solver_error + grid_error) * max(1, abs(leading.value), abs(cooper.value)) + input_error,
        noise=noise,
        residual=residual,
        exact_grid=not report.accuracy,
        several_cooper_modes=kernel.cooper_modes != 1,
        arrays=described.pop("arrays", {}),
        irrep=described.get("symmetry", {}).get("irrep"),
        mass=report.mass,
        stoner_factor=report.stoner_factor,
        bare_bubble=report.bare_bubble,
        unseen_error=report.unseen_error,
        standings=solution.standings,
        hides_even_state=hides_even_state,
        grid=estimate.grid,
        # A user's operator shows only in its kernel that it is complex, or spread over ranks.
        unknowns=max(estimate.unknowns, kernel.ranks.sum(kernel.weight.size)),
        details=described | solution.details,
        warnings=(*report.warnings, *doubts, *solution.warnings),
    )


def add_variant(sample: Sample, variant: Variant, solution: Solution, size: float) -> Sample:
    """Add to the error the change that the ``solution`` of a variant shows in a value of this ``size``."""
    shift = solution.cooper.value - sample.value
    change = max(abs(shift), abs(solution.modes[0].value - sample.leading))
    warning = f"the {variant.name} of the tables leaves an error of more than {_NOTABLE:.0%}; {variant.advice}"
    is_notable = variant.factor * change > _NOTABLE * max(size, _NOTABLE)
    return replace(
        sample,
        error=sample.error + variant.factor * change,
        shifts=sample.shifts | {variant.name: variant.factor * shift},
        details=sample.details | {f"{variant.name}_change": change},
        warnings=(*sample.warnings, warning) if is_notable else sample.warnings,
    )

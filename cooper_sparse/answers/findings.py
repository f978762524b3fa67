"""A finding is an answer in typed values. Searches return them, meshes refine them, and `build_result` runs last."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any, ClassVar, Generic, Self

from ..arrays import Array
from ..models.base import Channel
from ..results.gap import Gap
from ..results.lines import LN_10
from ..results.records import EigenResult, Flow, FlowResult, ResponseResult, Result, TcResult
from ..run.run import Run
from ..run.sample import Sample, SomeSolved
from ..solvers.eigen.standings import Standing
from ..versions import versions

Comparison = dict[Channel, dict[str, float | None]]
"""This is how each channel fared, under the keys of the result's ``channels``. The first key decides."""

_LARGEST_LOGARITHM = 700
"""Beyond this, the exponential is no floating-point number."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Finding(ABC, Generic[SomeSolved]):
    """Its warnings, details and arrays add to those of the ``sample``, which speaks for the grid and the channel."""

    sample: SomeSolved
    comparison: Comparison = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, Array] = field(default_factory=dict)

    result_type: ClassVar[type[Result]]

    @abstractmethod
    def result_fields(self) -> dict[str, Any]:
        """Return the fields that the `result_type` has beyond those of every result."""

    def add_notes(self, *warnings: str, **details: Any) -> Self:
        return replace(self, warnings=(*self.warnings, *warnings), details=self.details | details)


@dataclass(frozen=True, kw_only=True, eq=False)
class Eigenvalues(Finding[Sample]):
    """The sample holds λ, or λ̄ if ``omega_c`` is set."""

    omega_c: float | None
    irreps: dict[Channel, Standing] = field(default_factory=dict)
    """These are the standings of the irreps in all channels."""
    irrep_limits: Comparison = field(default_factory=dict)
    """On the infinite lattice, these are the limits of those that were followed to the end."""
    result_type = EigenResult

    def result_fields(self) -> dict[str, Any]:
        return {
            "temperature": self.sample.temperature,
            "omega_c": self.omega_c,
            "eigenvalue": self.sample.leading,
            "cooper_eigenvalue": self.sample.value,
            "eigenvalues": tuple(value.real for value in self.sample.eigenvalues),
            "imaginary_parts": tuple(value.imag for value in self.sample.eigenvalues),
            "eigenvalue_error": self.sample.error,
            "gaps": self.sample.gaps,
        }


@dataclass(frozen=True, kw_only=True, eq=False)
class Response(Finding[Sample]):
    """The sample holds 1/R₀."""

    result_type = ResponseResult

    def result_fields(self) -> dict[str, Any]:
        sample = self.sample
        return {
            "temperature": sample.temperature,
            "inverse_r0": sample.value,
            "inverse_r0_error": sample.error,
            "gap": sample.gap,
        }


@dataclass(frozen=True, kw_only=True, eq=False)
class ThreeFlows(Finding[Sample]):
    """The flows are those of λ̄, λ and 1/R₀, at the same temperatures."""

    flows: tuple[Flow, ...]
    result_type = FlowResult

    def result_fields(self) -> dict[str, Any]:
        return {"flows": self.flows, "g_eff": self.flows[0].slope}


class Verdict(Enum):
    """A search for Tc ends in one of these ways."""

    SUPERCONDUCTS = auto()
    STABLE = auto()
    ORDER_COMES_FIRST = auto()
    ORDER_MAY_COME_FIRST = auto()


@dataclass(frozen=True, kw_only=True, eq=False)
class Transition(Finding[Sample]):
    """A search found ln Tc ± ``error``, or no Tc. The first of its flows gave that, and holds the slope there."""

    method: str
    verdict: Verdict
    log_tc: float | None = None
    error: float = math.inf
    remark: str = ""
    flows: tuple[Flow, ...] = ()
    gap: Gap | None = None
    gap_error: float | None = None
    searched: tuple[float, float] | None = None
    result_type = TcResult

    @property
    def tc(self) -> float | None:
        return None if self.log_tc is None else math.exp(min(self.log_tc, _LARGEST_LOGARITHM))

    def result_fields(self) -> dict[str, Any]:
        keys: dict[str, Any] = dict.fromkeys(("tc", "tc_error", "log10_tc", "log10_tc_error"))
        if self.log_tc is not None and self.tc is not None:
            # The error of Tc is the upper arm, which is the longer one.
            upper = math.exp(min(self.log_tc + self.error, _LARGEST_LOGARITHM))
            keys = dict(zip(keys, (self.tc, upper - self.tc, self.log_tc / LN_10, self.error / LN_10), strict=True))
        if self.flows and self.flows[0].omega_c:
            keys |= {"g_eff": self.flows[0].slope, "omega_c": self.flows[0].omega_c}
        return keys | {
            name: getattr(self, name) for name in ("method", "remark", "flows", "gap", "gap_error", "searched")
        }


def collect_warnings(run: Run, finding: Finding[Any]) -> tuple[str, ...]:
    """Return each warning once: those of the model's input, of the solves, of the search and of the run."""
    of_input = run.model.describe().get("warnings", ())
    return tuple(dict.fromkeys([*of_input, *finding.sample.warnings, *finding.warnings, *run.ledger.warnings]))


def build_result(run: Run, finding: Finding[Any]) -> Result:
    """Write a finding and the run's ledger under the keys that users see. No other function makes a result."""
    sample, ledger, comparison = finding.sample, run.ledger, finding.comparison
    details = run.model.describe() | sample.details | finding.details
    details.pop("warnings", None)
    common: dict[str, Any] = {
        "problem": run.problem.to_tables(),
        "unit": run.model.result_unit,
        "grid": sample.grid,
        "unknowns": sample.unknowns,
        "channel": str(sample.channel),
        "channels": {str(channel): values for channel, values in comparison.items() if len(comparison) > 1},
        "residual": sample.residual,
        "products": ledger.products,
        "iterations": ledger.iterations,
        "seconds": ledger.seconds,
        "coupling": details.pop("coupling", None),
        "arrays": details.pop("arrays", {}) | sample.arrays | finding.arrays,
        "details": details,
        "warnings": collect_warnings(run, finding),
        "versions": versions(),
        "petsc_options": ledger.petsc_options,
    }
    return finding.result_type(**common, **finding.result_fields())

"""The typed results. Their fields are the command's JSON keys."""

from dataclasses import dataclass, field, fields
from typing import Any

import msgspec
import numpy as np

from ..arrays import Array
from ..parameters import known_name
from .gap import Gap

ANSWERS = {"tc": "tc", "eig": "eigenvalue", "response": "inverse_r0", "flow": "g_eff", "gap": "delta_max"}
"""The main number that each verb gives."""
STUDY_PARTS = ("sweep", "ladder", "critical")


@dataclass(frozen=True, kw_only=True)
class Record:
    """What every result says about how it came about."""

    problem: dict[str, Any]
    """The tables of the problem, with the choices that were made for the user filled in."""
    unit: str
    """Of temperatures and frequencies."""
    seconds: float
    warnings: tuple[str, ...]
    versions: dict[str, str]

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON: everything but the gap functions and the arrays."""
        large = ("gap", "gaps", "arrays")
        values = {entry.name: getattr(self, entry.name) for entry in fields(self) if entry.name not in large}
        return msgspec.to_builtins(
            values, enc_hook=lambda value: str(value) if isinstance(value, str) else value.tolist()
        )


@dataclass(frozen=True, kw_only=True)
class Result(Record):
    """The answer to one problem."""

    grid: str
    unknowns: int
    products: int
    """Applications of Γ."""
    iterations: int
    """Steps of the inner solver."""
    details: dict[str, Any]
    """What the model has to tell: how it read its input, the Stoner factor, μ*."""
    petsc_options: dict[str, str]
    channel: str = ""
    """The channel that leads."""
    channels: dict[str, dict[str, float | None]] = field(default_factory=dict)
    """How each of the compared channels fared."""
    coupling: float | None = None
    """The total electron-phonon λ, where the model sums it from matrix elements."""
    arrays: dict[str, Array] = field(default_factory=dict, repr=False, compare=False)
    """What the model has to tell that is too large for JSON, such as its bands. Every rank holds them whole."""


@dataclass(frozen=True, kw_only=True)
class EigenResult(Result):
    """λ, or λ̄ if ``omega_c`` is set."""

    temperature: float
    omega_c: float | None
    eigenvalue: float
    """The one with the largest real part."""
    cooper_eigenvalue: float
    """The largest of those that grow as ln(1/T), with its sign."""
    eigenvalues: tuple[float, ...]
    imaginary_parts: tuple[float, ...]
    residual: float
    eigenvalue_error: float
    """From the residual and the grid's own test; for a noisy kernel, the standard error."""
    gaps: tuple[Gap, ...] = field(default=(), repr=False)
    """One for each of ``eigenvalues``, re-weighted."""

    @property
    def gap(self) -> Gap:
        return self.gaps[0]


@dataclass(frozen=True, kw_only=True)
class ResponseResult(Result):
    """The precursory response at one temperature. 1/R₀ passes through zero at Tc."""

    temperature: float
    inverse_r0: float
    inverse_r0_error: float
    residual: float
    gap: Gap | None = field(default=None, repr=False)
    """The response R, normalised like a gap."""


@dataclass(frozen=True, kw_only=True)
class Flow:
    """A quantity against temperature, and the line value = intercept + slope · ln(1/T) through it."""

    quantity: str
    """ "lambda", "lambda_bar" or "inverse_r0"."""
    omega_c: float | None = None
    temperatures: tuple[float, ...]
    values: tuple[float, ...]
    errors: tuple[float, ...]
    slope: float
    intercept: float
    log10_tc: float | None
    """Where the line reaches criticality; None if it runs away from there."""


@dataclass(frozen=True, kw_only=True)
class FlowResult(Result):
    """λ, λ̄ and 1/R₀ at the same temperatures."""

    flows: tuple[Flow, ...]
    g_eff: float
    """The slope of λ̄."""
    residual: float


@dataclass(frozen=True, kw_only=True)
class TcResult(Result):
    """The critical temperature with its error, and the gap function there."""

    tc: float | None
    """None where there is no instability; `remark` says why."""
    tc_error: float | None
    log10_tc: float | None
    """Still finite where ``tc`` underflows."""
    log10_tc_error: float | None
    method: str
    remark: str = ""
    g_eff: float | None = None
    """The slope of λ̄, where the method is implicit: the effective coupling at ``omega_c``."""
    omega_c: float | None = None
    residual: float
    flows: tuple[Flow, ...] = ()
    """The flow that gave Tc, then those of the scan of Ω_c."""
    gap: Gap | None = field(default=None, repr=False)
    """The critical gap function."""
    gap_error: float | None = None
    """Of an extrapolated gap, relative to its largest value."""
    searched: tuple[float, float] | None = None
    """The temperatures between which λ itself was examined. A crossing outside them cannot be excluded."""


@dataclass(frozen=True, kw_only=True)
class Conclusion:
    """The limit of a ladder, or the critical value of a key."""

    point: dict[str, Any] = field(default_factory=dict)
    """The values of the swept keys."""
    value: float | None = None
    error: float | None = None
    order: float | None = None
    """The p of an error that falls as h^p, where a ladder shows one."""
    converged: bool = False
    remark: str = ""


@dataclass(frozen=True, kw_only=True)
class StudyResult(Record):
    """A table with one row for each solve, and what follows from it."""

    quantity: str
    """The column that the study follows."""
    rows: tuple[dict[str, Any], ...]
    conclusions: tuple[Conclusion, ...] = ()
    """Of a ladder or a critical search: one for each point of the sweep."""
    fingerprint: dict[str, Any] = field(repr=False)
    """What must be the same for the study to be resumed."""

    @property
    def conclusion(self) -> Conclusion:
        return self.conclusions[0]

    def varied(self, *parts: str) -> list[str]:
        """The keys that vary in the given ``parts`` ("sweep", "ladder", "critical"), by default in any."""
        return [key for part in parts or STUDY_PARTS for key in self.problem["study"].get(part, ())]

    def column(self, name: str) -> Array:
        """One column of ``rows``. A missing number is NaN."""
        name = known_name(name, {key: None for row in self.rows for key in row}, "column")
        values = [row.get(name) for row in self.rows]
        if all(isinstance(value, int | float | None) for value in values):
            return np.array(values, dtype=float)
        return np.fromiter(values, dtype=object)


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """What a dry run reports."""

    temperature: float
    grid: str
    unknowns: int
    ranks: int
    memory_per_rank: float
    """Bytes."""
    memory_available: float


RESULT_TYPES: dict[str, type[Record]] = {
    "tc": TcResult,
    "eig": EigenResult,
    "response": ResponseResult,
    "flow": FlowResult,
    "study": StudyResult,
}
"""By the verb that gives them."""

"""These are the results. Their fields are the command's JSON keys."""

from dataclasses import dataclass, field, fields
from typing import Any

import msgspec
import numpy as np

from ..arrays import Array
from ..parameters import known_name
from .gap import Gap

ANSWERS = {"tc": "tc", "eig": "eigenvalue", "response": "inverse_r0", "flow": "g_eff", "gap": "delta_max"}
"""Each verb gives this main number."""
STUDY_PARTS = ("sweep", "ladder", "critical")


@dataclass(frozen=True, kw_only=True, repr=False)
class Record:
    """Every result says this much about how it came about."""

    problem: dict[str, Any]
    """These are the tables of the problem, with the choices that were made for the user filled in."""
    unit: str
    """Temperatures and frequencies are in this unit."""
    seconds: float
    warnings: tuple[str, ...]
    versions: dict[str, str]

    def __repr__(self) -> str:
        count = len(self.warnings)
        return f"<{type(self).__name__}: {self._headline()}; {count or 'no'} warning{'' if count == 1 else 's'}>"

    def _headline(self) -> str:
        return f"in {self.seconds:.3g} s"

    def _with_error(self, name: str, error: float | None, unit: str = "") -> str:
        """Return "name = value ± error" for one of the fields."""
        if (value := getattr(self, name)) is None:
            return f"{name} = None"
        unit = "" if unit in ("", "model") else f" {unit}"
        return f"{name} = {value:.6g}{'' if error is None else f' ± {error:.2g}'}{unit}"

    def to_dict(self) -> dict[str, Any]:
        """Return plain data for JSON: everything but the gap functions and the arrays."""
        large = ("gap", "gaps", "arrays")
        values = {entry.name: getattr(self, entry.name) for entry in fields(self) if entry.name not in large}
        return msgspec.to_builtins(
            values, enc_hook=lambda value: str(value) if isinstance(value, str) else value.tolist()
        )


@dataclass(frozen=True, kw_only=True, repr=False)
class Result(Record):
    """This is the answer to one problem."""

    grid: str
    unknowns: int
    products: int
    """Γ was applied this many times."""
    iterations: int
    """The inner solver took this many steps."""
    details: dict[str, Any]
    """The model tells here how it read its input, its Stoner factor or its μ*."""
    petsc_options: dict[str, str]
    channel: str = ""
    """This channel leads."""
    channels: dict[str, dict[str, float | None]] = field(default_factory=dict)
    """This is how each of the compared channels fared."""
    coupling: float | None = None
    """This is the total electron-phonon λ, where the model sums it from matrix elements."""
    arrays: dict[str, Array] = field(default_factory=dict, repr=False, compare=False)
    """The model tells here what is too large for JSON, such as its bands. Every rank holds them whole."""


@dataclass(frozen=True, kw_only=True, repr=False)
class EigenResult(Result):
    """This is λ, or λ̄ if ``omega_c`` is set."""

    temperature: float
    omega_c: float | None
    eigenvalue: float
    """This is the one with the largest real part."""
    cooper_eigenvalue: float
    """This is the largest of those that grow as ln(1/T), with its sign."""
    eigenvalues: tuple[float, ...]
    imaginary_parts: tuple[float, ...]
    residual: float
    eigenvalue_error: float
    """It comes from the residual and the grid's own test. For a noisy kernel it is the standard error."""
    gaps: tuple[Gap, ...] = field(default=(), repr=False)
    """Each of the ``eigenvalues`` has its re-weighted gap."""

    @property
    def gap(self) -> Gap:
        return self.gaps[0]

    def _headline(self) -> str:
        return f"{self._with_error('eigenvalue', self.eigenvalue_error)} at T = {self.temperature:g}"


@dataclass(frozen=True, kw_only=True, repr=False)
class ResponseResult(Result):
    """This is the precursory response at one temperature. 1/R₀ passes through zero at Tc."""

    temperature: float
    inverse_r0: float
    inverse_r0_error: float
    residual: float
    gap: Gap | None = field(default=None, repr=False)
    """This is the response R, normalised like a gap."""

    def _headline(self) -> str:
        return f"{self._with_error('inverse_r0', self.inverse_r0_error)} at T = {self.temperature:g}"


@dataclass(frozen=True, kw_only=True)
class Flow:
    """This is a quantity against temperature, and the line value = intercept + slope · ln(1/T) through it."""

    quantity: str
    """It is "lambda", "lambda_bar" or "inverse_r0"."""
    omega_c: float | None = None
    temperatures: tuple[float, ...]
    values: tuple[float, ...]
    errors: tuple[float, ...]
    slope: float
    intercept: float
    log10_tc: float | None
    """Here the line reaches criticality. It is None if the line runs away from there."""


@dataclass(frozen=True, kw_only=True, repr=False)
class FlowResult(Result):
    """These are λ̄, λ and 1/R₀ at the same temperatures."""

    flows: tuple[Flow, ...]
    g_eff: float
    """This is the slope of λ̄."""
    residual: float

    def _headline(self) -> str:
        return f"{self._with_error('g_eff', None)} from {len(self.flows[0].temperatures)} temperatures"


@dataclass(frozen=True, kw_only=True, repr=False)
class TcResult(Result):
    """This is the critical temperature with its error, and the gap function there."""

    tc: float | None
    """It is None where there is no instability; `remark` says why."""
    tc_error: float | None
    log10_tc: float | None
    """It is still finite where ``tc`` underflows."""
    log10_tc_error: float | None
    method: str
    remark: str = ""
    g_eff: float | None = None
    """This is the slope of λ̄, where the method is implicit: the effective coupling at ``omega_c``."""
    omega_c: float | None = None
    residual: float
    flows: tuple[Flow, ...] = ()
    """The flow that gave Tc comes first, then those of the scan of Ω_c."""
    gap: Gap | None = field(default=None, repr=False)
    """This is the critical gap function."""
    gap_error: float | None = None
    """An extrapolated gap has this error, relative to its largest value."""
    searched: tuple[float, float] | None = None
    """λ itself was examined between these temperatures. A crossing outside them cannot be excluded."""

    def _headline(self) -> str:
        if self.tc == 0:
            return self._with_error("log10_tc", self.log10_tc_error)
        return self._with_error("tc", self.tc_error, self.unit) + (f" ({self.remark})" if self.tc is None else "")


@dataclass(frozen=True, kw_only=True)
class Conclusion:
    """This is the limit of a ladder, or the critical value of a key."""

    point: dict[str, Any] = field(default_factory=dict)
    """The swept keys have these values."""
    value: float | None = None
    error: float | None = None
    order: float | None = None
    """This is the p of an error that falls as h^p, where a ladder shows one."""
    converged: bool = False
    remark: str = ""


@dataclass(frozen=True, kw_only=True, repr=False)
class StudyResult(Record):
    """This is a table with one row for each solve, and what follows from it."""

    quantity: str
    """This is the column that the study follows."""
    rows: tuple[dict[str, Any], ...]
    conclusions: tuple[Conclusion, ...] = ()
    """A ladder or a critical search has one for each point of the sweep."""
    fingerprint: dict[str, Any] = field(repr=False)
    """This must be the same for the study to be resumed."""

    @property
    def conclusion(self) -> Conclusion:
        return self.conclusions[0]

    def _headline(self) -> str:
        rows = f"{self.quantity} in {len(self.rows)} rows"
        if len(self.conclusions) != 1 or self.conclusion.value is None:
            return rows
        return f"{rows}, concluding {self.conclusion.value:.6g} ± {self.conclusion.error or 0:.2g}"

    def varied(self, *parts: str) -> list[str]:
        """Return the keys that vary in the given ``parts`` ("sweep", "ladder", "critical"), by default in any."""
        return [key for part in parts or STUDY_PARTS for key in self.problem["study"].get(part, ())]

    def column(self, name: str) -> Array:
        """Return one column of ``rows``. A missing number is NaN."""
        name = known_name(name, {key: None for row in self.rows for key in row}, "column")
        values = [row.get(name) for row in self.rows]
        if all(isinstance(value, int | float | None) for value in values):
            return np.array(values, dtype=float)
        return np.fromiter(values, dtype=object)


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """A dry run reports this size of a solve."""

    temperature: float
    grid: str
    unknowns: int
    ranks: int
    memory_per_rank: float
    """Both this and the next are in bytes."""
    memory_available: float


RESULT_TYPES: dict[str, type[Record]] = {
    "tc": TcResult,
    "eig": EigenResult,
    "response": ResponseResult,
    "flow": FlowResult,
    "study": StudyResult,
}
"""Each verb gives this type of result."""

"""These are the results of the verb gap. Temperatures are in ``unit``, gaps in ``energy_unit``."""

from dataclasses import dataclass, field

from .gap import Gap
from .records import Result


@dataclass(frozen=True, kw_only=True, repr=False)
class GapResult(Result):
    """This solves the nonlinear equations at one temperature. Lists have an entry for each band, not for states."""

    temperature: float
    delta: tuple[float, ...] | None
    """This is Δ(iπT). The largest is positive."""
    z: tuple[float, ...] | None
    gap_edge: tuple[float | None, ...] | None
    """Δ₀ is the largest root of ω = |Re Δ(ω)| near Δ(iπT)."""
    delta_mean: float | None
    """This is Σ p Δ / Σ p, where the shares p of the density of states are known."""
    delta_min: float
    delta_max: float
    delta_error: float
    """Any Δ(iπT) may be off by this much, from the residual and the grid."""
    free_energy_difference: float | None
    """This is F_s − F_n over N(0) of one spin."""
    energy_unit: str = "meV"
    residual: float
    gap: Gap | None = field(default=None, repr=False)
    """This is Δ(iω_n) in ``energy_unit``, not normalised. Its label "z" holds Z(iω_n), of the same shape."""

    def _headline(self) -> str:
        return f"{self._with_error('delta_max', self.delta_error, self.energy_unit)} at T = {self.temperature:g}"


@dataclass(frozen=True, kw_only=True, repr=False)
class GapCurveResult(Result):
    """This follows the gap from Tc/10 to Tc, with one entry for each temperature. Without a Tc, everything is None."""

    tc: float | None
    tc_error: float | None
    remark: str = ""
    temperatures: tuple[float, ...] | None = None
    deltas: tuple[tuple[float, ...], ...] | None = None
    delta_mean: tuple[float, ...] | None = None
    delta_min: tuple[float, ...] | None = None
    delta_max: tuple[float, ...] | None = None
    delta_errors: tuple[float, ...] | None = None
    free_energy_differences: tuple[float, ...] | None = None
    specific_heat_jump: float | None = None
    """This is ΔC / γTc."""
    specific_heat_jump_error: float | None = None
    gap_ratio: tuple[float | None, ...] | None = None
    """This is 2Δ₀ / Tc of each band, with Δ₀ at Tc/10."""
    energy_unit: str = "meV"
    residual: float
    gap: Gap | None = field(default=None, repr=False)
    """This is the gap at Tc/10. Its label "delta_curve" holds each row's Δ(iπT) at every temperature."""

    def _headline(self) -> str:
        return self._with_error("tc", self.tc_error, self.unit)

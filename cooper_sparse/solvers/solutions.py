"""A solve at one temperature returns its modes with their residuals, and its cost."""

from dataclasses import dataclass, field
from typing import Any

from ..arrays import Array
from .eigen.standings import Standing


@dataclass(frozen=True, kw_only=True, eq=False)
class Mode:
    """A mode is an eigenvalue with its re-weighted gap (λ̄ Δ⁽¹⁾, Δ⁽²⁾), or 1/R₀ with the response."""

    value: float
    vector: Array
    """This is the unknown on all points, of shape (rows, frequencies), with any normalisation."""
    residual: float
    """This is recomputed on the full equation."""
    condition: float = 1.0
    """The error of ``value`` may be this many times the residual. It is 1 for a symmetric kernel."""
    imaginary: float = 0.0
    standard_error: float = 0.0
    """A noisy kernel leaves this standard error in ``value``."""
    surface_weight: float = 0.0
    """If the mode was taken for a Cooper mode, this is its `fermi_surface_weight`."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution:
    """This is all that one solve found."""

    modes: list[Mode]
    """The modes fall in their real parts. A response has one."""
    cooper: Mode
    """A flow follows this mode."""
    cooper_modes: list[Mode] = field(default_factory=list)
    """These are all the Cooper modes found, by falling value and with ``cooper`` first, if any were sought."""
    products: int
    iterations: int
    """The inner solves took this many steps."""
    details: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    standings: tuple[Standing, ...] = ()
    fallback: str = ""
    """If a solver failed, this says which, and which took over."""

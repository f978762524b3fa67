"""The keys of the table ``[solver]`` are also the command's flags and the keywords of the Python functions."""

from dataclasses import dataclass
from typing import Annotated, Literal

import msgspec

from ..errors import InputError
from ..parameters import Count, Energy, File, Parameters, Positive
from ..split import SplitKind


@dataclass(frozen=True, kw_only=True)
class Solver(Parameters):
    """These keys say what to compute, and how."""

    temperature: Energy | None = None
    curve: bool | None = None
    """The verb gap follows the gap from Tc/10 to Tc."""
    method: Literal["auto", "direct", "implicit", "precursory"] = "auto"
    window: tuple[Energy, Energy] | None = None
    points: Annotated[int, msgspec.Meta(ge=4, le=1000)] = 6
    omega_c: Energy | None = None
    split: SplitKind | None = None
    eigenpairs: Annotated[int, msgspec.Meta(ge=1, le=1000)] = 1
    inner: Literal["gmres", "cg", "damped", "averaged"] | None = None
    outer: Literal["krylov", "power", "davidson"] | None = None
    backend: Literal["scipy", "petsc"] | None = None
    petsc_options: str = ""
    tol: Annotated[float, msgspec.Meta(ge=1e-14, lt=1)] | None = None
    seed: Annotated[int, msgspec.Meta(ge=0)] = 0
    chains: Count | None = None
    time_budget: Positive | None = None
    checkpoint: File = None
    output: File = None

    def check(self) -> None:
        if self.backend == "scipy" and self.petsc_options:
            raise InputError(f"the PETSc options '{self.petsc_options}' need the backend petsc, not scipy")
        if self.outer == "power" and self.eigenpairs > 1:
            raise InputError("the power method finds one eigenpair only; use outer = krylov")

    @property
    def tolerance(self) -> float:
        """A solve without noise aims for this residual. The running average converges only as a power law."""
        return self.tol or (1e-4 if self.inner == "averaged" else 1e-9)

    @property
    def inner_tolerance(self) -> float:
        """The inner tolerance is tied to the outer one, since the outer solver cannot see the inner error."""
        return max(self.tolerance / (3 if self.inner == "averaged" else 30), 1e-14)

"""The eigen-solver is chosen by what the user has named."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from ..backends.petsc_options import SLEPC_PREFIXES
from ..options import Solver


@dataclass(frozen=True)
class Plan:
    """A plan says which method finds λ̄, and how Δ⁽²⁾ is eliminated."""

    outer: Literal["krylov", "power", "davidson"]
    nested: bool
    """Each product with B holds a linear solve for Δ⁽²⁾."""
    library: bool
    """The back end's eigen-solver runs, or the paper's power method, in place of our own Davidson."""
    replaces_ours: bool = False
    """Our own Davidson has failed, and so cannot check this plan's outcome."""


def choose_plan(solver: Solver, option_names: Iterable[str], has_high_part: bool) -> Plan:
    """Choose the method so that each of the PETSc options in force finds the solver that it addresses."""
    names = list(option_names)
    names_slepc = any(name.startswith(SLEPC_PREFIXES) for name in names)
    names_inner = has_high_part and (solver.inner is not None or any(name.startswith("inner_") for name in names))
    outer = solver.outer or ("krylov" if names_slepc or names_inner else "davidson")
    if outer == "davidson":
        return Plan(outer, nested=names_inner, library=names_slepc)
    return Plan(outer, nested=has_high_part, library=True)

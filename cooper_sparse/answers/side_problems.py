"""Some results report a related problem too: μ*, the isotropic Tc, or the other columns of a file."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, Protocol, runtime_checkable

import numpy as np

from ..caveats import kind_of
from ..errors import InputError, SolverError
from ..models.base import Channel, Model
from ..parallel import ALONE, Ranks
from ..results.records import ANSWERS
from ..run.run import Run, begin_run
from ..solvers.options import Solver
from ..solvers.renormalization.blocks import Blocks
from ..split import Split
from ..store import Store, using
from .findings import Finding, collect_warnings
from .tc.method import find_transition

_FREQUENCIES_BELOW_REFERENCE = np.array([1e10, 1e14])
"""With so many frequencies below its reference, the response of the Coulomb part is a line in ln T to rounding."""


def report_pseudopotential(run: Run, channel: Channel) -> dict[str, float]:
    """Return μ* of the model's Coulomb part at its reference frequency, or nothing if the model names none.

    Far below that frequency the response of the Coulomb part is that of a constant repulsion μ* that ends there:
    1/R₀ ∝ 1 + μ* L, where L is the pair weight of the lower frequencies, in units that make it grow as ln(1/T).
    In a flat band, L = ln(2e^γ ω_c / πT), and μ* scales with ω_c exactly as Morel and Anderson's does.
    """
    if (part := run.model.coulomb_part()) is None:
        return {}
    compact = {"mesh.frequency": "auto", "mesh.frequency_count": None, "solver.inner": "gmres"}
    coulomb = begin_run(replace(run.problem, model=part.model).updated(compact), run.ranks)
    temperatures = part.reference / (2 * np.pi * _FREQUENCIES_BELOW_REFERENCE)
    samples = [coulomb.response(temperature, channel) for temperature in temperatures]
    run.ledger.products += coulomb.ledger.products
    run.ledger.warnings += [warning for sample in samples for warning in sample.warnings]
    logarithms = np.log(4 * _FREQUENCIES_BELOW_REFERENCE) + np.euler_gamma
    if not part.flat_band:
        split = Split("frequency", part.reference)
        kernels = (part.model.kernel(coulomb.conditions(temperature, channel, split)) for temperature in temperatures)
        weights = np.array([kernel.ranks.norm(Blocks(kernel, split).low_root) ** 2 for kernel in kernels])
        logarithms = weights * np.diff(logarithms) / np.diff(weights)
    slope, intercept = np.polyfit(logarithms, [sample.value for sample in samples], 1)
    return {"effective_mu_star": float(slope / intercept), "effective_mu_star_at": part.reference}


@runtime_checkable
class Anisotropic(Protocol):
    def averaged(self, ranks: Ranks) -> Model | None:
        """Return the same data averaged over the Fermi surface, or None if the equations have no such average."""


def report_isotropic_tc(run: Run, finding: Finding[Any]) -> dict[str, float | None]:
    """Return the Tc of the average over the Fermi surface, for a finding that has a Tc of its own."""
    if not isinstance(run.model, Anisotropic) or "tc" not in finding.result_fields():
        return {}
    if (average := run.model.averaged(run.ranks)) is None:
        return {}
    # The average has one row, which every rank solves. Its Tc may be far too low for the grid that the user chose.
    problem = replace(run.problem, model=average, solver=Solver(backend="scipy"))
    try:
        with using(Store()):
            return {"isotropic_tc": find_transition(begin_run(problem.updated({"mesh.frequency": "auto"}), ALONE)).tc}
    except (InputError, SolverError) as error:
        run.warn(f"the isotropic Tc was not found: {error}")
        return {}


@runtime_checkable
class HasColumns(Protocol):
    def column_models(self) -> dict[int, Callable[[], Model]]:
        """If all columns are asked for, return what makes the model of each. The first is the model's own."""


def report_columns(run: Run, verb: str, finding: Finding[Any], find: Callable[[Run], Finding[Any]]) -> dict[str, Any]:
    """Return the main number of every column of a file with several spectra. ``finding`` is that of the first."""
    if not isinstance(run.model, HasColumns) or not (makers := run.model.column_models()):
        return {}
    (first, *others), keys, known = makers, finding.result_fields(), collect_warnings(run, finding)
    numbers, doubts = {first: keys}, {}
    for column in others:
        try:
            # A checkpoint belongs to one problem.
            with using(Store()):
                problem = replace(run.problem, model=makers[column]())
                other = begin_run(problem, run.ranks, keys.get("gap"), keys.get("tc") if verb == "tc" else None)
                found = find(other)
        except (InputError, SolverError) as error:
            numbers[column], doubts[column] = {}, [f"no answer: {error}"]
        else:
            numbers[column] = found.result_fields()
            doubts[column] = [warning for warning in collect_warnings(other, found) if warning not in known]
            run.ledger.products += other.ledger.products
    run.ledger.warnings += _warn_once_of_each_kind(doubts)
    names = [name for name in (ANSWERS[verb], f"{ANSWERS[verb]}_error") if name in keys]
    return {f"{name}_by_column": {str(column): row.get(name) for column, row in numbers.items()} for name in names}


def _warn_once_of_each_kind(doubts: dict[int, list[str]]) -> Iterator[str]:
    """Give a warning for the first column that has it, and name the other columns that have one of its kind."""
    kinds: dict[str, list[tuple[int, str]]] = {}
    for column, warnings in doubts.items():
        for warning in warnings:
            kinds.setdefault(kind_of(warning), []).append((column, warning))
    for (column, warning), *rest in kinds.values():
        likewise = f" (likewise {', '.join(str(number) for number, _ in rest)})" if rest else ""
        yield f"column {column}{likewise}: {warning}"

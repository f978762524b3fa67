"""One run: it builds kernels that fit in memory, solves them, and keeps the accounts."""

import importlib.util
import logging
import math
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

from ..arrays import Array
from ..checkpoint.agreement import problem_marks, require_same
from ..checkpoint.steps import checkpointed_step
from ..errors import InputError, NormalStateError, SplitError
from ..kernel import Kernel
from ..models.base import Channel, Conditions, Mesh
from ..parallel import Ranks, threads
from ..problem import Problem
from ..results.gap import Gap, aimed_at, resampled
from ..results.records import Estimate
from ..solvers.backends.petsc_options import options_text, parse_options
from ..solvers.backends.petsc_session import petsc_options
from ..solvers.dispatch import solve_eigenvalues, solve_response
from ..solvers.noisy.campaign import Campaign
from ..solvers.noisy.solve import noisy_eigenvalues, noisy_response
from ..solvers.options import Solver
from ..solvers.solutions import Solution
from ..split import Split
from ..versions import versions
from .ledger import Ledger
from .sample import Sample, sample_of
from .sizing import estimated, require_fit

progress = logging.getLogger("cooper_sparse")


class Run:
    def __init__(self, problem: Problem, ranks: Ranks, guess: Gap | None = None, start: float | None = None) -> None:
        """``guess`` and ``start`` are the gap and the Tc of a similar problem."""
        self.problem, self.ranks, self.start = _with_defaults(problem, ranks), ranks, start
        self.model, self.mesh, self.solver = self.problem.model, self.problem.mesh, self.problem.solver
        self.channels = self.model.channels_on(self.mesh, problem.channel)
        self.ledger = Ledger()
        self._guesses = {self.channels[0]: guess} if guess and len(self.channels) == 1 else {}
        self._began = time.perf_counter()
        self._campaign = None
        if self.model.noisy:
            self._campaign = Campaign(self.solver, ranks, self.problem.to_tables(), len(self.channels))
        elif unused := [key for key in ("chains", "time_budget") if getattr(self.solver, key)]:
            self.ledger.warnings.append(f"only Monte Carlo uses {' or '.join(unused)}, and this model has no noise")

    def expect(self, solves: int) -> None:
        """Monte Carlo shares its time budget among this many solves. By default there is one for each channel."""
        if self._campaign:
            self._campaign.solves = solves

    @contextmanager
    def session(self) -> Iterator[None]:
        """PETSc's options and the limit on threads hold inside. The clock starts once both are loaded."""
        with ExitStack() as stack:
            if self.solver.backend == "petsc":
                self.ledger.petsc_options = stack.enter_context(
                    petsc_options(self.solver.petsc_options, self.ledger.warnings)
                )
            # Lattice models run their own threads, which those of BLAS would hinder by spinning while idle.
            if (limit := 1 if "k" in self.model.mesh_keys else threads()) < (os.cpu_count() or 1):
                from threadpoolctl import threadpool_limits

                stack.enter_context(threadpool_limits(limit))
            self._began = time.perf_counter()
            yield

    def seconds(self) -> float:
        return time.perf_counter() - self._began

    def temperature(self) -> float:
        if self.solver.temperature is None:
            raise InputError("a temperature is needed: give -T, or temperature in [solver]")
        return self.model.energy(self.solver.temperature, "temperature")

    def split(self, default_omega_c: float | None = None) -> Split | None:
        given = self.solver.omega_c
        omega_c = default_omega_c if given is None else self.model.energy(given, "omega_c")
        if omega_c is None and self.solver.split:
            raise InputError(f"the split '{self.solver.split}' needs omega_c")
        return Split(self.solver.split or "disc", omega_c) if omega_c else None

    def conditions(self, temperature: float, channel: Channel, split: Split | None = None) -> Conditions:
        if split and split.sharp and split.omega_c <= math.pi * temperature:
            raise SplitError(
                f"the low-energy region is empty: omega_c = {split.omega_c:g} is below the lowest frequency at "
                f"T = {temperature:g}; raise omega_c"
            )
        return Conditions(temperature, self.mesh, channel, split, self.ranks)

    def estimate(self, conditions: Conditions, response: bool = False) -> Estimate:
        return estimated(self.model, conditions, self.solver, self._campaign.chains if self._campaign else 0, response)

    def require_memory(self, conditions: Conditions, response: bool = False) -> Estimate:
        """Every kernel passes here before it is built, so this is also where the ranks compare their problems."""
        if self.ranks.size > 1 and self.model.footprint(conditions).spread:
            require_same(self._marks, conditions)
        require_fit(estimate := self.estimate(conditions, response))
        return estimate

    @cached_property
    def _marks(self) -> dict[str, Any]:
        return problem_marks(self.problem)

    def eigenvalues(
        self,
        temperature: float,
        channel: Channel,
        split: Split | None = None,
        *,
        mesh: Mesh | None = None,
        find_cooper: bool = True,
        harmonics: int = 1,
        tolerance: float | None = None,
    ) -> Sample:
        """``harmonics`` is the number of Cooper modes to seek on an anisotropic Fermi surface.

        ``tolerance`` is a looser one that will do for this solve.
        """
        conditions = replace(self.conditions(temperature, channel, split), mesh=mesh or self.mesh)
        solver = replace(self.solver, tol=max(tolerance, self.solver.tolerance)) if tolerance else self.solver
        key = ("eigenvalues", find_cooper, harmonics, tolerance)
        sample = checkpointed_step(
            self, key, conditions, lambda: self._eigenvalues(conditions, solver, find_cooper, harmonics)
        )
        self._guesses[channel] = sample.gaps[0]
        return sample

    def _eigenvalues(self, conditions: Conditions, solver: Solver, find_cooper: bool, harmonics: int) -> Sample:
        channel, split = conditions.channel, conditions.split
        estimate, kernel = self.require_memory(conditions), self.model.kernel(conditions)
        if self._campaign:
            solution = noisy_eigenvalues(kernel, split, self._campaign, str(channel), find_cooper)
        else:
            solution = solve_eigenvalues(kernel, split, solver, self._guess(channel, kernel), find_cooper, harmonics)
        return self._sample(kernel, channel, solution, estimate, "lambda_bar" if split else "lambda")

    def _guess(self, channel: Channel, kernel: Kernel) -> Array | None:
        """The channel's last gap on this kernel's points, if every rank can carry it over."""
        if (gap := self._guesses.pop(channel, None)) is None:
            return None
        values = resampled(gap, kernel.points, kernel.weight.shape)
        return None if kernel.ranks.max(values is None) or values is None else values / kernel.report.gap_factor

    def response(self, temperature: float, channel: Channel, aim: Gap | None = None) -> Sample:
        """``aim`` is the Cooper mode that the source is to excite."""
        conditions = self.conditions(temperature, channel)
        return checkpointed_step(
            self, ("response", aim is not None), conditions, lambda: self._response(conditions, aim)
        )

    def _response(self, conditions: Conditions, aim: Gap | None) -> Sample:
        channel, campaign = conditions.channel, self._campaign
        estimate = self.require_memory(conditions, response=True)
        kernel = aimed_at(self.model.kernel(conditions), aim)
        solution = noisy_response(kernel, campaign, str(channel)) if campaign else solve_response(kernel, self.solver)
        return self._sample(kernel, channel, solution, estimate, "1/R0")

    def rival(self, temperature: float, channel: Channel) -> NormalStateError | None:
        """The instability of the normal state that has set in at ``temperature``, if there is one."""
        if not self.model.has_rival:
            return None
        mesh = replace(self.mesh, frequency="auto", frequency_count=None)
        conditions = replace(self.conditions(temperature, channel), mesh=mesh)

        def build() -> None:
            self.require_memory(conditions)
            self.model.kernel(conditions)

        try:
            checkpointed_step(self, "normal state", conditions, build)
        except InputError as error:
            return error if isinstance(error, NormalStateError) else None
        return None

    def _sample(self, kernel: Kernel, channel: Channel, solution: Solution, estimate: Estimate, name: str) -> Sample:
        self.ledger.products += solution.products
        self.ledger.iterations += solution.iterations
        if solution.fallback:
            self.ledger.warnings.append(solution.fallback)
        # A user's operator shows only in its kernel that it is complex, or spread over ranks.
        estimate = replace(estimate, unknowns=max(estimate.unknowns, kernel.ranks.sum(kernel.weight.size)))
        progress.info("%s = %.9g at T = %.9g %s", name, solution.cooper.value, kernel.temperature, channel)
        return sample_of(kernel, channel, solution, estimate, self.model.accuracy(self.mesh), name == "1/R0")

    def record(self, *samples: Sample) -> dict[str, Any]:
        """The fields that all results share. The first of ``samples`` speaks for the grid."""
        details = dict(self.model.describe())
        warnings = [*details.pop("warnings", ()), *(text for sample in samples for text in sample.warnings)]
        details |= samples[0].details
        coupling, arrays = details.pop("coupling", None), details.pop("arrays", {})
        return {
            "problem": self.problem.to_tables(),
            "unit": self.model.result_unit,
            "grid": samples[0].grid,
            "unknowns": samples[0].unknowns,
            "channel": str(samples[0].channel),
            "residual": max(sample.residual for sample in samples),
            "products": self.ledger.products,
            "iterations": self.ledger.iterations,
            "seconds": self.seconds(),
            "coupling": coupling,
            "details": details,
            "arrays": arrays,
            "warnings": tuple(dict.fromkeys([*warnings, *self.ledger.warnings])),
            "versions": versions(),
            "petsc_options": self.ledger.petsc_options,
        }


def _with_defaults(problem: Problem, ranks: Ranks) -> Problem:
    solver, changes = problem.solver, {}
    if solver.backend == "scipy" and ranks.size > 1:
        raise InputError(f"the backend scipy runs on one rank, not {ranks.size}; use the backend petsc")
    if solver.backend is None:
        from_environment = os.environ.get("PETSC_OPTIONS", "").strip() and importlib.util.find_spec("slepc4py")
        needs_petsc = solver.petsc_options or ranks.size > 1
        changes["solver.backend"] = "petsc" if needs_petsc or from_environment else "scipy"
    if "-options_file" in solver.petsc_options.lower():
        # Read once, so that the result records the options themselves.
        changes["solver.petsc_options"] = options_text(parse_options(solver.petsc_options, problem.folder))
    if solver.inner == "cg" and problem.mesh.frequency == "auto":
        changes["mesh.frequency"] = "uniform"
    return problem.updated(changes)

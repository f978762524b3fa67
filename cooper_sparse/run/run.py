"""A run builds kernels that fit in memory, solves them, and enters the work in its ledger."""

import importlib.util
import logging
import math
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

from ..checkpoint.agreement import problem_marks, require_same
from ..checkpoint.probes import build_kernel
from ..checkpoint.steps import checkpointed_step
from ..errors import InputError, SplitError
from ..kernel import Kernel
from ..models.base import Channel, Conditions, Mesh, Model, Scales
from ..parallel import Ranks, limit_blas_threads, threads
from ..problem import Problem
from ..results.gap import Gap, resample
from ..results.records import Estimate
from ..solvers.backends.petsc_options import options_text, parse_options
from ..solvers.backends.petsc_session import petsc_options
from ..solvers.noisy.campaign import Campaign
from ..solvers.options import Solver
from ..solvers.solutions import Solution
from ..split import Split
from .ledger import Ledger
from .sample import Sample, add_variant, make_sample
from .sizing import estimate_memory, require_fit
from .solves import ExactSolves, SampledSolves

progress = logging.getLogger("cooper_sparse")


@dataclass(frozen=True, kw_only=True, eq=False)
class Run:
    """A problem is being solved on one mesh, in some channels. A run never changes, but for its ledger.

    A copy on another mesh or in fewer channels shares that ledger, and keeps ``problem`` as the user posed it.
    """

    problem: Problem
    ranks: Ranks
    mesh: Mesh
    solver: Solver
    channels: tuple[Channel, ...]
    solves: ExactSolves | SampledSolves
    ledger: Ledger
    start: float | None = None
    """A search for Tc begins here, where the Tc of a similar problem is known."""

    @property
    def model(self) -> Model:
        return self.problem.model

    @property
    def noisy(self) -> bool:
        return self.solves.chains > 0

    @cached_property
    def scales(self) -> Scales:
        return self.model.scales(self.mesh)

    def on_mesh(self, **keys: Any) -> "Run":
        """Return the same run with these keys of [mesh] changed."""
        return replace(self, mesh=replace(self.mesh, **keys))

    def with_solver(self, **keys: Any) -> "Run":
        """Return the same run with these keys of [solver] changed."""
        return replace(self, solver=replace(self.solver, **keys))

    def in_channels(self, channels: Sequence[Channel]) -> "Run":
        return replace(self, channels=tuple(channels))

    def warn(self, warning: str) -> None:
        self.ledger.warnings.append(warning)

    @contextmanager
    def session(self) -> Iterator[None]:
        """PETSc's options and the limit on threads hold inside. The clock starts once both are loaded."""
        with ExitStack() as stack:
            if self.solver.backend == "petsc":
                options = petsc_options(self.solver.petsc_options, self.ledger.warnings, self.ranks)
                self.ledger.petsc_options = stack.enter_context(options)
            # Lattice models run their own threads, which those of BLAS would hinder by spinning while idle.
            if (limit := 1 if self.model.lattice() else threads()) < (os.cpu_count() or 1):
                stack.enter_context(limit_blas_threads(limit))
            began = time.perf_counter()
            yield
            self.ledger.seconds += time.perf_counter() - began

    def temperature(self) -> float:
        """Return the temperature that the user gave, or else the only one at which the model exists."""
        if self.solver.temperature is not None:
            return self.model.energy(self.solver.temperature, "temperature")
        if len(self.scales.temperatures) != 1:
            raise InputError("a temperature is needed: give -T, or temperature in [solver]")
        return self.scales.temperatures[0]

    def split(self) -> Split | None:
        """Return the split that the user asked for, if any."""
        if self.solver.omega_c is not None:
            return Split(self.solver.split or "disc", self.model.energy(self.solver.omega_c, "omega_c"))
        if self.solver.split:
            raise InputError(f"the split '{self.solver.split}' needs omega_c")
        return None

    def conditions(self, temperature: float, channel: Channel | None = None, split: Split | None = None) -> Conditions:
        """Return what a kernel on this mesh depends on. By default it is that of the first channel."""
        if split and split.sharp and split.omega_c <= math.pi * temperature:
            raise SplitError(
                f"the low-energy region is empty: omega_c = {split.omega_c:g} is below the lowest frequency at "
                f"T = {temperature:g}; raise omega_c"
            )
        return Conditions(temperature, self.mesh, channel or self.channels[0], split, self.ranks)

    def estimate(self, conditions: Conditions, response: bool = False) -> Estimate:
        return estimate_memory(self.model, conditions, self.solver, self.solves.chains, response)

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
        find_cooper: bool = True,
        harmonics: int = 1,
        tolerance: float | None = None,
    ) -> Sample:
        """Solve for λ, or with a split for λ̄, to a looser ``tolerance`` if one is given.

        On an anisotropic Fermi surface, as many Cooper modes are sought as there are ``harmonics``.
        """
        conditions = self.conditions(temperature, channel, split)
        solver = _loosen(self.solver, tolerance) if tolerance else self.solver

        def solve() -> Sample:
            estimate, kernel = self.require_memory(conditions), build_kernel(self.model, conditions)
            solution = self.solves.eigenvalues(kernel, conditions, solver, find_cooper, harmonics)
            sample = self._enter("lambda_bar" if split else "lambda", kernel, channel, solution, estimate)

            def solve_variant(other: Kernel) -> Solution:
                self.solves.remember(channel, sample)
                return self.solves.eigenvalues(other, conditions, solver, find_cooper, harmonics)

            return sample if tolerance else self._add_variants(sample, kernel, solve_variant, abs(sample.value))

        sample = checkpointed_step(self, ("eigenvalues", find_cooper, harmonics, tolerance), conditions, solve)
        self.solves.remember(channel, sample)
        return sample

    def response(self, temperature: float, channel: Channel, mode: Gap | None = None) -> Sample:
        """Solve for 1/R₀, with a source that excites the Cooper ``mode`` if one is given."""
        conditions = self.conditions(temperature, channel)

        def respond(kernel: Kernel) -> Solution:
            return self.solves.response(
                _with_source_from_mode(kernel, mode) if mode else kernel, conditions, self.solver
            )

        def solve() -> Sample:
            estimate, kernel = self.require_memory(conditions, response=True), build_kernel(self.model, conditions)
            sample = self._enter("1/R0", kernel, channel, respond(kernel), estimate)
            return self._add_variants(sample, kernel, respond, abs(1 - sample.value))

        return checkpointed_step(self, ("response", mode is not None), conditions, solve)

    def stoner_factor(self, temperature: float, channel: Channel | None = None) -> float:
        """Build the normal state alone. If another order has set in there, raise `NormalStateError`."""
        conditions = self.on_mesh(frequency="auto", frequency_count=None).conditions(temperature, channel)

        def build() -> float:
            self.require_memory(conditions)
            return lattice.stoner_factor(conditions) if (lattice := self.model.lattice()) else 0.0

        return checkpointed_step(self, "stoner factor", conditions, build)

    def _enter(self, name: str, kernel: Kernel, channel: Channel, solution: Solution, estimate: Estimate) -> Sample:
        """Enter a finished solve in the ledger, and return what is kept of it."""
        self.ledger.products += solution.products
        self.ledger.iterations += solution.iterations
        if solution.fallback:
            self.warn(solution.fallback)
        progress.info("%s = %.9g at T = %.9g %s", name, solution.cooper.value, kernel.temperature, channel)
        return make_sample(kernel, channel, solution, estimate, self.model.accuracy(self.mesh), name == "1/R0")

    def _add_variants(self, sample: Sample, kernel: Kernel, solve: Callable[[Kernel], Solution], size: float) -> Sample:
        """Solve again from less of the input, and add the changes to the error of a value of this ``size``."""
        for variant in kernel.report.variants:
            try:
                other = solve(variant.build())
            except SplitError as error:
                self.warn(f"the error leaves out the {variant.name} of the tables, which could not be varied: {error}")
                continue
            self.ledger.products += other.products
            sample = add_variant(sample, variant, other, size)
        return sample


def begin_run(problem: Problem, ranks: Ranks, guess: Gap | None = None, start: float | None = None) -> Run:
    """Make the choices that the user has left open. ``guess`` and ``start`` are the gap and Tc of a similar problem."""
    problem, ledger = _fill_in_defaults(problem, ranks), Ledger()
    solver, channels = problem.solver, tuple(problem.model.channels_on(problem.mesh, problem.channel))
    solves: ExactSolves | SampledSolves
    if problem.model.noisy:
        solves = SampledSolves(Campaign(solver, ranks, solves=len(channels)))
    else:
        solves = ExactSolves({channels[0]: guess} if guess and len(channels) == 1 else {})
        if unused := [key for key in ("chains", "time_budget") if getattr(solver, key)]:
            ledger.warnings.append(f"only Monte Carlo uses {' or '.join(unused)}, and this model has no noise")
    mesh = problem.mesh
    return Run(
        problem=problem,
        ranks=ranks,
        mesh=mesh,
        solver=solver,
        channels=channels,
        solves=solves,
        ledger=ledger,
        start=start,
    )


def _fill_in_defaults(problem: Problem, ranks: Ranks) -> Problem:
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


@lru_cache(maxsize=4)
def _loosen(solver: Solver, tolerance: float) -> Solver:
    """Checking the keys anew for each of a search's small solves would take 3% of its time."""
    return replace(solver, tol=max(tolerance, solver.tolerance))


def _with_source_from_mode(kernel: Kernel, mode: Gap) -> Kernel:
    """Drive the response by the mode's values at ω = πT, unless the model has chosen a source of its own.

    With several bands a constant source excites every mode, or by symmetry just the wrong one, and 1/R₀ is no line.
    """
    if kernel.drive.probe or kernel.drive.form_factor:
        return kernel
    if (values := resample(mode, kernel.points, kernel.weight.shape)) is None:
        return kernel
    return kernel.with_source((values / kernel.report.gap_factor)[:, [abs(kernel.points.omega[0]).argmin()]])

"""Does the error of a convergence ladder cover the truth, on random Hubbard problems?

``python -m benchmarks.ladders`` prints the table of docs/studies.md. Each mesh of a problem is solved once, and the
ladders of all tolerances climb through those solves.
"""

import math
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

import cooper_sparse as cs
from cooper_sparse.studies.ladder import climb_ladder
from cooper_sparse.studies.plan import Plan
from cooper_sparse.studies.rows import Row as Solve

from .harness import Row

SEEDS = range(1000, 1100)
"""The ladder's rule was tuned on the seeds below 100."""
LADDERS = {
    "steps of √2": (16, 24, 32, 48, 64, 96, 128, 192, 256),
    "doubling": (8, 16, 32, 64, 128, 256),
    "steps of 8": (16, 24, 32, 40, 48, 56, 64, 72, 80),
}
TOLERANCES = (1e-2, 1e-3, 1e-4)


def random_problem(seed: int) -> cs.Problem:
    """Return a square lattice at weak to moderate coupling, at a temperature that 40 to 200 momenta a side resolve."""
    generator = np.random.default_rng([seed, 23])
    model = cs.Hubbard(U=generator.uniform(0.8, 2), t_prime=generator.uniform(-0.4, 0.1), mu=generator.uniform(-2, 0.3))
    temperature = math.exp(generator.uniform(math.log(0.04), math.log(0.2)))
    irrep = str(generator.choice(["B1g", "B1g", "B2g", "Eu"]))
    return cs.Problem(model).updated({"solver.temperature": temperature, "channel.irrep": irrep})


@cache
def solve_mesh(seed: int, side: int) -> Solve:
    """Return what a ladder needs of the row of one mesh."""
    try:
        with warnings.catch_warnings(action="ignore", category=cs.AccuracyWarning):
            result = cs.eig(random_problem(seed), mesh={"k": [side, side]})
    except cs.InputError as error:
        return {"failure": str(error)}
    found = {"eigenvalue": result.eigenvalue, "eigenvalue_error": result.eigenvalue_error}
    return found | {"warnings": " | ".join(result.warnings), "failure": ""}


def finest_solves(seed: int) -> dict[int, Solve]:
    """Solve on ever finer meshes, until two beyond 96² agree to 3e-7. The last of them stands for the truth."""
    solves: dict[int, Solve] = {}
    for side in (96, 128, 192, 256, 320):
        solves[side] = solve_mesh(seed, side)
        values = [solve.get("eigenvalue", 0) for solve in solves.values()]
        if len(values) > 1 and math.isclose(*values[-2:], rel_tol=3e-7):
            break
    return solves


@dataclass(frozen=True)
class Outcome:
    """One ladder on one problem."""

    converged: bool
    covered: bool


def climb_ladders(seed: int, sides: tuple[int, ...]) -> Iterator[Outcome]:
    """Climb to each tolerance. A mesh finer than the one on which λ has settled is not solved, but given its value."""
    finest, truth = list(finest_solves(seed).items())[-1]
    if truth["failure"]:
        return
    for tolerance in TOLERANCES:
        plan = Plan(ladder={"mesh.k": list(sides)}, quantity="eigenvalue", tolerance=tolerance)
        found = climb_ladder(plan, lambda rung: solve_mesh(seed, min(rung["mesh.k"], finest)))
        if found.value is not None:
            yield Outcome(found.converged, abs(found.value - truth["eigenvalue"]) <= found.error)


def outcomes(seeds: Iterable[int], sides: tuple[int, ...]) -> list[Outcome]:
    return [outcome for seed in seeds for outcome in climb_ladders(seed, sides)]


def run() -> Iterator[Row]:
    for name, sides in LADDERS.items():
        converged = [outcome for outcome in outcomes(SEEDS, sides) if outcome.converged]
        work = f"Converged ladders of random Hubbard problems, {name}: truth outside the error"
        yield Row(work, "all", sum(not outcome.covered for outcome in converged), len(converged), "", at_most=0.02)


if __name__ == "__main__":
    print("| Meshes | Ladders | Truth within the error | Converged | Of those, truth within the error |")
    print("|---|---|---|---|---|")
    for name, sides in LADDERS.items():
        found = outcomes(SEEDS, sides)
        converged = [outcome for outcome in found if outcome.converged]
        counts = [
            len(found),
            sum(each.covered for each in found),
            len(converged),
            sum(each.covered for each in converged),
        ]
        print(f"| {sides[0]}² to {sides[-1]}², {name} | {' | '.join(map(str, counts))} |")

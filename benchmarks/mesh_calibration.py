"""Does the error of the infinite lattice cover what far finer meshes give, without being far too wide?

Each random Hubbard problem is solved on every mesh up to 384². The answers and errors that a ladder would give, had it
stopped at 48² to 192², or had the user asked for 32² to 192², are compared with the limit of them all.
``python -m benchmarks.mesh_calibration [count]`` prints the table of the validation page.
"""

import sys
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

import cooper_sparse as cs
from cooper_sparse.answers.refinement.ladder import Convergence, build_ladder
from cooper_sparse.errors import NormalStateError
from cooper_sparse.parallel import ALONE
from cooper_sparse.run.run import begin_run

from .harness import Row

SEEDS = range(100, 140)
"""The error was tuned on the seeds below 64."""
SIDES = (12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384)
CASES = ("refined", "given mesh")


def random_problem(seed: int) -> tuple[cs.Problem, float]:
    """Return a problem on the square or the triangular lattice, and a temperature from 1e-6 t to 0.02 t."""
    generator = np.random.default_rng(seed)
    temperature, strength = 10 ** generator.uniform(-6, -1.7), generator.uniform(1, 2.2)
    if seed % 4 == 3:
        keys, irreps = {"U": 1.4 * strength, "geometry": "triangular"}, ["E2g", "E1u", "B1u"]
    else:
        keys, irreps = {"U": strength, "t_prime": generator.uniform(-0.45, 0.1)}, ["B1g", "B1g", "B2g", "Eu"]
    model = cs.Hubbard(filling=generator.uniform(0.45, 1.3), **keys)
    return cs.Problem(model, cs.Mesh(lattice="infinite"), cs.Channel(irrep=str(generator.choice(irreps)))), temperature


def outcomes(seed: int) -> Iterator[tuple[str, bool, float]]:
    """Yield, for each way to stop, whether the truth is covered, and the stated over the true error."""
    problem, temperature = random_problem(seed)
    refined = replace(build_ladder(begin_run(problem, ALONE)), shapes=[(side, side) for side in SIDES])
    given = replace(refined, run=refined.rung(0))
    try:
        samples = [refined.rung(at).eigenvalues(temperature, refined.run.channels[0]) for at in range(len(SIDES))]
    except NormalStateError:
        return
    values = [sample.leading if abs(sample.leading) > 1e-3 * abs(sample.value) else sample.value for sample in samples]
    scale = max(abs(values[-1]), 0.01)
    truth = refined.limit(Convergence(dict(enumerate(values)), scale))
    for last in range(3, len(SIDES) - 2):
        for case, ladder, first in zip(CASES, (refined, given), (1, last - 3), strict=True):
            if last - first >= 3:
                known = {at: values[at] for at in range(first, last + 1)}
                found = ladder.limit(Convergence(known, scale, samples[last].unseen_error))
                miss = abs(found.value - truth.value)
                # The truth's own error is about three times too wide as well.
                yield case, miss <= found.error + truth.error / 3, found.error / max(miss, 1e-4 * scale)


def summarise(seeds: Iterable[int]) -> dict[str, tuple[int, int, float]]:
    """Return for each case how many answers are covered, how many there are, and the median width."""
    found = [outcome for seed in seeds for outcome in outcomes(seed)]
    columns = {case: np.array([rest for name, *rest in found if name == case]).T for case in CASES}
    return {case: (int(hits.sum()), len(hits), float(np.median(widths))) for case, (hits, widths) in columns.items()}


def run() -> Iterator[Row]:
    for case, (covered, count, width) in summarise(SEEDS).items():
        yield Row(f"Infinite lattice, {case}: truth outside the error", "all", count - covered, count, "", at_most=0.02)
        yield Row(f"Infinite lattice, {case}: median stated error", "the true error", width, 1, "", at_most=5)


if __name__ == "__main__":
    print("| Mesh | Truth within the error | Median of stated / true error |\n|---|---|---|")
    for case, (covered, count, width) in summarise(SEEDS[: int(sys.argv[1])] if sys.argv[1:] else SEEDS).items():
        print(f"| {case} | {covered} of {count} | {width:.1f} |")

"""Do the verdicts hold, and do the stated errors cover the truth without being far too wide?

``python -m benchmarks.calibration [count]`` prints the table of the validation page.
"""

import math
import sys
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

import cooper_sparse as cs

from .dense_problems import COLDEST, DOUBT, Problem, random_problem
from .harness import Row

SEEDS = range(5000, 5300)
"""No estimate was tuned on these. The constants of the errors come from the seeds below 600."""
METHODS = ("direct", "implicit", "precursory", "implicit, random window and split")


@dataclass(frozen=True)
class Outcome:
    """One method on one problem. The errors are of ln Tc, and None unless both sides have a Tc."""

    seed: int
    family: str
    method: str
    refused: bool = False
    wrong_verdict: bool = False
    warned: bool = False
    extrapolated: bool = False
    """Whether Tc lies below every temperature that was solved for."""
    stated: float | None = None
    true: float | None = None

    @property
    def covered(self) -> bool:
        return self.true <= self.stated + DOUBT


def _options(method: str, problem: Problem, seed: int) -> dict:
    if "," not in method:
        return {"method": method}
    generator = np.random.default_rng([seed, 1])
    low = problem.scale * 10 ** generator.uniform(-4, -2.5)
    return {"window": (low, low * generator.uniform(3, 10)), "split": str(generator.choice(["disc", "smooth"]))}


def outcomes(seed: int) -> Iterator[Outcome]:
    family, problem = random_problem(seed)
    for method in METHODS:
        options = _options(method, problem, seed)
        if "window" in options and problem.log_tc and problem.log_tc > math.log(options["window"][0]):
            continue
        try:
            with warnings.catch_warnings(action="ignore", category=cs.AccuracyWarning):
                # With no method, a direct search hands over to a flow where its grid ends.
                result = cs.tc(problem.model, **problem.options, **({} if method == "direct" else options))
        except cs.InputError:
            yield Outcome(seed, family, method, refused=True)
            continue
        log_tc = None if result.log10_tc is None else result.log10_tc * math.log(10)
        facts = {"seed": seed, "family": family, "method": method, "warned": bool(result.warnings)}
        if log_tc is None or problem.log_tc is None:
            stated = (result.log10_tc_error or 0) * math.log(10)
            is_stable = log_tc is None or log_tc - stated < math.log(COLDEST * problem.scale)
            yield Outcome(**facts, wrong_verdict=is_stable != (problem.log_tc is None))
        else:
            errors = {"stated": result.log10_tc_error * math.log(10), "true": abs(log_tc - problem.log_tc)}
            yield Outcome(**facts, **errors, extrapolated=problem.log_tc < math.log(result.searched[0]))


@dataclass(frozen=True)
class Summary:
    problems: int
    refused: int
    silently_wrong: int
    with_tc: int
    covered: int
    extrapolated: int
    extrapolated_covered: int
    width: float
    """The median of stated over true error, where Tc was extrapolated."""

    @classmethod
    def of(cls, found: Iterable[Outcome]) -> "Summary":
        found = list(found)
        with_tc = [each for each in found if each.true is not None]
        widths = [each.stated / max(each.true, DOUBT) for each in with_tc if each.extrapolated]
        return cls(
            problems=len(found),
            refused=sum(each.refused for each in found),
            silently_wrong=sum(each.wrong_verdict and not each.warned for each in found),
            with_tc=len(with_tc),
            covered=sum(each.covered for each in with_tc),
            extrapolated=len(widths),
            extrapolated_covered=sum(each.covered for each in with_tc if each.extrapolated),
            width=float(np.median(widths)) if widths else math.nan,
        )


def summaries(seeds: Iterable[int]) -> dict[str, Summary]:
    found = [outcome for seed in seeds for outcome in outcomes(seed)]
    return {method: Summary.of(each for each in found if each.method == method) for method in METHODS}


def run() -> Iterator[Row]:
    for method, each in summaries(SEEDS).items():
        if each.silently_wrong:
            raise SystemExit(f"{method} gave {each.silently_wrong} wrong verdicts without a warning")
        work = f"Tc of {each.with_tc} random problems, {method}"
        yield Row(
            f"{work}: truth outside the error", "all", each.with_tc - each.covered, each.with_tc, "", at_most=0.02
        )
        if method != "direct":
            yield Row(f"{work}: median stated error", "the true error", each.width, 1, "", at_most=5)


if __name__ == "__main__":
    print(
        "| Method | Problems | Refused | Wrong verdict, no warning | Truth within the error "
        "| The same, where Tc was extrapolated | There, median of stated / true error |"
    )
    print("|---|---|---|---|---|---|---|")
    for method, each in summaries(SEEDS[: int(sys.argv[1])] if sys.argv[1:] else SEEDS).items():
        covered = f"{each.covered} of {each.with_tc} | {each.extrapolated_covered} of {each.extrapolated}"
        print(f"| {method} | {each.problems} | {each.refused} | {each.silently_wrong} | {covered} | {each.width:.1f} |")

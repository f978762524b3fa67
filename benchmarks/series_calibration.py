"""Does the error of a series cover the Tc that its model really has, without being far too wide?

Each series tabulates a flat band from −1 to 1 with a phonon, its self-energy, and perhaps a repulsion U, on a finite
box of frequencies and perhaps with noise. Its coupling is chosen so that a dense solve of the whole equation turns
critical at a given Tc. ``python -m benchmarks.series_calibration [count]`` prints the table of the validation page.
"""

import math
import sys
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy

import cooper_sparse as cs

from .dense_problems import frequency_sum
from .harness import Row

SEEDS = range(1000, 1200)
"""The error was tuned on the seeds below 120."""
_CUT = 12.0
"""Beyond this frequency the dense solve keeps U alone, and sums the pair weight as 1 / ω²."""
_FLAT_BAND = np.abs(np.arange(-192, 192)) / 96 - 1
"""These evenly spaced levels sum to the flat band's pair weight within 1e-4, at the coldest temperature."""


@dataclass(frozen=True)
class Metal:
    """Γ(ν) = U − g Ω² / (ν² + Ω²), and ω Z = ω + (g / 2) Ω arctan(ω / Ω) as at T = 0."""

    repulsion: float
    phonon: float
    coupling: float

    def frequency_shift(self, omega: np.ndarray) -> np.ndarray:
        """Return ω (Z − 1)."""
        return self.coupling / 2 * self.phonon * np.arctan(omega / self.phonon)

    def pair_weight(self, omega: np.ndarray) -> np.ndarray:
        """Return |G|², averaged over the band."""
        dressed = omega + self.frequency_shift(omega)
        return np.arctan(1 / dressed) / dressed

    def vertex(self, nu: np.ndarray) -> np.ndarray:
        return self.repulsion - self.coupling / (1 + (nu / self.phonon) ** 2)

    def eigenvalue(self, temperature: float) -> float:
        counts, weights = frequency_sum(temperature, _CUT, self.phonon)
        omega = 2 * np.pi * temperature * counts
        vertex = (self.vertex(omega[:, None] - omega) + self.vertex(omega[:, None] + omega)) / 2
        vertex = np.pad(vertex, (0, 1), constant_values=self.repulsion)
        root = np.sqrt(np.append(2 * temperature * weights * self.pair_weight(omega), 1 / (np.pi * _CUT)))
        return -scipy.linalg.eigvalsh(root[:, None] * vertex * root, subset_by_index=(0, 0))[0]

    def table(self, temperature: float, box: int, noise: float, generator: np.random.Generator) -> cs.Tabulated:
        omega = np.pi * temperature * (2 * np.arange(-box, box) + 1)
        vertex = self.vertex(omega[:, None] - omega) * (1 + noise * generator.standard_normal((2 * box, 2 * box)))
        return cs.Tabulated(
            vertex={"singlet": vertex[..., None]},
            vertex_form="two-frequency",
            dispersion=_FLAT_BAND,
            self_energy=-1j * self.frequency_shift(omega)[:, None],
            temperature=temperature,
        )


def random_series(seed: int) -> tuple[cs.Series, float]:
    """Return three to six tables, of which the coldest is 2 to 10⁴ times warmer than Tc, and the true ln Tc."""
    generator = np.random.default_rng(seed)

    def spread(low: float, high: float) -> float:
        return low * (high / low) ** generator.random()

    repulsion, phonon = generator.uniform(0.2, 1.0) * (seed % 2), spread(0.3, 1)
    coldest, noise = spread(0.005, 0.012), spread(1e-3, 1e-2) * (seed // 2 % 2)
    tc = coldest / spread(2, 1e4)
    coupling = scipy.optimize.brentq(lambda g: Metal(repulsion, phonon, g).eigenvalue(tc) - 1, 0.05, 5, xtol=1e-7)
    metal, reach = Metal(repulsion, phonon, coupling), spread(3, 12)
    temperatures = np.geomspace(coldest, coldest * spread(2, 5), generator.integers(3, 7)).tolist()
    # A code either keeps the number of its frequencies, or their reach.
    sized_at = [coldest] * len(temperatures) if generator.random() < 0.5 else temperatures
    boxes = [min(round(reach / (2 * np.pi * each)), 200) for each in sized_at]
    tables = {at: metal.table(at, box, noise, generator) for at, box in zip(temperatures, boxes, strict=True)}
    return cs.Series(tables), math.log(tc)


@dataclass(frozen=True)
class Outcome:
    """The errors are those of ln Tc."""

    premise_holds: bool
    stated: float
    true: float


def outcome(seed: int) -> Outcome:
    series, log_tc = random_series(seed)
    with warnings.catch_warnings(action="ignore", category=cs.AccuracyWarning):
        result = cs.tc(series, channel={"spin": "singlet", "frequency_parity": "even"})
    holds = result.details.get("premise", {}).get("holds", True)
    if result.log10_tc is None:
        return Outcome(holds, 0.0, math.inf)
    return Outcome(holds, result.log10_tc_error * math.log(10), abs(result.log10_tc * math.log(10) - log_tc))


def summarise(seeds: Iterable[int]) -> tuple[int, int, int, float]:
    """Return how many series warned of the premise, how many did not, how many of those are covered, and how widely."""
    found = [outcome(seed) for seed in seeds]
    trusted = [each for each in found if each.premise_holds]
    width = float(np.median([each.stated / each.true for each in trusted]))
    return len(found) - len(trusted), len(trusted), sum(each.true <= each.stated for each in trusted), width


def run() -> Iterator[Row]:
    warned, trusted, covered, width = summarise(SEEDS)
    yield Row("Series that warn of their premise", "all", warned, warned + trusted, "")
    yield Row("Tc of the other series: truth outside the error", "all", trusted - covered, trusted, "", at_most=0.05)
    yield Row("Tc of the other series: median stated error", "the true error", width, 1, "", at_most=5)


if __name__ == "__main__":
    print(
        "| Warned of the premise | Others | Truth within the error | Median of stated / true error |\n|---|---|---|---|"
    )
    print("| {} | {} | {} | {:.1f} |".format(*summarise(SEEDS[: int(sys.argv[1])] if sys.argv[1:] else SEEDS)))

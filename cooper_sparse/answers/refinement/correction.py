"""How ln Tc moves from one mesh to the next, for a solve or two on each."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

from ...results.records import TcResult
from ...run.run import Run
from ...run.sample import Sample
from ...split import Split
from ..at_one_temperature import leading_sample
from ..tc.fit import LN_10

_SLOPE_DOUBT = 0.1
"""How much dλ / d ln T may differ between meshes."""
_MOST_STEPS = 5


@dataclass(frozen=True)
class Point:
    """ln Tc on one mesh."""

    log_tc: float
    slope: float
    """Of λ or λ̄ against ln(1/T)."""
    sample: Sample
    error: float = 0.0


class Correction(ABC):
    """Of the Tc that was ``found`` on one mesh."""

    def __init__(self, found: TcResult) -> None:
        assert found.log10_tc is not None
        self.found, self.log_tc = found, found.log10_tc * LN_10

    @abstractmethod
    def point(self, run: Run, neighbour: Point | None) -> Point | None:
        """On the run's mesh; without a ``neighbour``, that is the one of the result. None if it needs a new search."""

    @abstractmethod
    def lag(self, channel: dict[str, float | None]) -> float:
        """By what share another of the result's channels is weaker than the one that leads."""


class RootCorrection(Correction):
    """By Newton's method for λ = 1 in ln T, whose last step needs no solve of its own."""

    def __init__(self, found: TcResult, accuracy: float) -> None:
        super().__init__(found)
        self._accuracy = accuracy

    def lag(self, channel: dict[str, float | None]) -> float:
        return 1 - (channel.get("eigenvalue") or 0)

    def point(self, run: Run, neighbour: Point | None) -> Point | None:
        def solved(u: float) -> Sample:
            return leading_sample(run, math.exp(u), find_cooper=False)[0]

        if neighbour is None:
            # Far enough for rounding not to show, and near enough for the curvature not to.
            sample, step = solved(self.log_tc), min(0.005 / abs(self.found.flows[0].slope), 0.5)
            slope = (sample.leading - solved(self.log_tc + step).leading) / step
            return Point(self.log_tc, slope, sample) if slope > 0 else None
        u, slope, scales = math.log(neighbour.sample.temperature), neighbour.slope, run.model.scales(run.mesh)
        # While the temperature stays, so do the frequency grids.
        if abs(neighbour.sample.leading - 1) > self._accuracy:
            u = max(neighbour.log_tc, math.log(scales.coldest))
        sample = solved(u)
        for _ in range(_MOST_STEPS):
            step = (sample.leading - 1) / slope
            if abs(sample.leading - 1) < min(4 * self._accuracy, 0.2 * slope):
                return Point(u + step, slope, sample, _SLOPE_DOUBT * abs(step))
            if not math.log(scales.coldest) < u + step < math.log(scales.hottest):
                return None
            before, sample, u = sample, solved(u + step), u + step
            if (slope := (before.leading - sample.leading) / step) <= 0:
                return None
        return None


class FlowCorrection(Correction):
    """By the line through λ̄ at the two ends of the flow's window."""

    def lag(self, channel: dict[str, float | None]) -> float:
        top, log10_tc = math.log(10 * self.found.flows[0].temperatures[-1]), channel.get("log10_tc")
        return 1.0 if log10_tc is None else 1 - (top - self.log_tc) / (top - log10_tc * LN_10)

    def point(self, run: Run, neighbour: Point | None) -> Point | None:
        flow, retardation = self.found.flows[0], run.model.scales(run.mesh).retardation
        cold, hot = flow.temperatures[0], flow.temperatures[-1]
        split = Split("smooth", flow.omega_c or math.sqrt(2 * math.pi * hot * retardation))
        ends = [
            [run.eigenvalues(temperature, channel, split) for channel in run.channels] for temperature in (cold, hot)
        ]
        points = []
        for sample, warmer in zip(*ends, strict=True):
            if (slope := (sample.value - warmer.value) / math.log(hot / cold)) > 0:
                points.append(Point(math.log(cold) + (sample.value - 1) / slope, slope, sample))
        # The lines of another channel say nothing of the flow that was found.
        first = max(points, key=lambda point: point.log_tc, default=None)
        return first if first and str(first.sample.channel) == self.found.channel else None

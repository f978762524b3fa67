"""The solves of a flow are made in an order that saves work, and their Cooper modes are joined across temperatures.

A lattice keeps its kernel for one temperature, so everything that is needed at a temperature is solved together.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import scipy

from ...errors import SplitError
from ...models.base import Channel
from ...results.gap import Gap, overlap
from ...results.lines import critical_value, fit_line, slope_error
from ...results.records import Flow
from ...run.run import Run
from ...run.sample import Sample
from ...split import Split
from ..findings import Comparison

WIDEST_SCAN = 4
"""The scan of Ω_c goes up to this many times the flow's own."""
_CLOSE_PACE = 1.5
"""A channel stays in the race unless the line through its ends approaches criticality this many times more slowly."""
_SIGMAS = 3
"""A slope may be off by this many standard errors."""


@dataclass(frozen=True)
class Track:
    """One Cooper mode, or one response, is followed over the window. The coldest point comes first."""

    flow: Flow
    gaps: list[Gap]
    samples: list[Sample]

    @property
    def channel(self) -> Channel:
        return self.samples[0].channel

    @property
    def distances(self) -> list[float]:
        """Return the distances from criticality. The gap solves Δ = −Γ (W_high + W_low / λ̄) Δ, so is smooth in 1/λ̄."""
        return [1 / value - 1 if self.flow.omega_c else value for value in self.flow.values]

    @property
    def strength(self) -> tuple[float, float]:
        """This orders tracks by Tc, and stable ones by how weak their repulsion is."""
        return -math.inf if self.flow.log10_tc is None else self.flow.log10_tc, -abs(self.flow.slope)


@dataclass(frozen=True)
class Flows:
    tracks: list[Track]
    """Every mode of every channel has one, the strongest first. Those of weak channels have the window's ends alone."""
    scan: list[Flow]
    """These follow the strongest mode at other Ω_c."""

    @property
    def best(self) -> Track:
        return self.tracks[0]

    @property
    def comparison(self) -> Comparison:
        found = Comparison()
        for track in self.tracks:
            found.setdefault(track.channel, {"log10_tc": track.flow.log10_tc, "slope": track.flow.slope})
        return found


def fit_flow(
    quantity: str, samples: list[Sample], split: Split | None = None, below_tc: bool = False, modes: Sequence[int] = ()
) -> Flow:
    """Fit a line to one of the ``modes`` at each temperature. By default that is the largest Cooper mode, or 1/R₀."""
    temperatures, errors = [sample.temperature for sample in samples], [sample.error for sample in samples]
    values = [sample.values[mode] for sample, mode in zip(samples, modes or [0] * len(samples), strict=True)]
    return fit_line(quantity, temperatures, values, errors, split.omega_c if split else None, below_tc)


def _match_modes(gaps: tuple[Gap, ...], sample: Sample) -> dict[int, int]:
    """Tell which of the sample's modes continues each gap: by their overlap, or where grids differ, by their order."""
    if len(gaps) > 1 or len(sample.values) > 1:
        overlaps = [[overlap(gap, other) for other in sample.cooper_gaps] for gap in gaps]
        if overlaps[0][0] is not None:
            return dict(zip(*scipy.optimize.linear_sum_assignment(overlaps, maximize=True), strict=True))
    return {mode: mode for mode in range(min(len(gaps), len(sample.values)))}


def strongest_first(tracks: list[Track]) -> list[Track]:
    return sorted(tracks, key=lambda track: track.strength, reverse=True)


def follow_modes(quantity: str, samples: list[Sample], split: Split | None, below_tc: bool = False) -> list[Track]:
    """Return a track for each mode that is found at every temperature, the strongest first. Modes can cross."""
    paths = [[mode] for mode in range(len(samples[0].values))]
    for colder, sample in pairwise(samples):
        partners = _match_modes(tuple(colder.cooper_gaps[path[-1]] for path in paths), sample)
        paths = [[*paths[index], int(mode)] for index, mode in partners.items()]
    tracks = []
    for path in paths:
        gaps = [sample.cooper_gaps[mode] for sample, mode in zip(samples, path, strict=True)]
        tracks.append(Track(fit_flow(quantity, samples, split, below_tc, path), gaps, samples))
    return strongest_first(tracks)


def _pace(flow: Flow, sigmas: float) -> float:
    """Return the inverse of the distance in ln T to criticality, had the slope been steeper by so many errors."""
    distance = critical_value(flow.quantity) - flow.values[0]
    if flow.quantity != "inverse_r0" and distance <= 0:
        return math.inf
    return flow.slope / (distance or 1e-300) + sigmas * slope_error(flow) / abs(distance or 1e-300)


def _contenders(tracks: list[Track]) -> list[Channel]:
    """Return the channels that may yet lead when the points between the window's ends are known."""
    best = strongest_first(tracks)[0]
    bar = max(min(_pace(best.flow, -_SIGMAS), 1e3) / _CLOSE_PACE, 0)
    close = [track for track in tracks if _pace(track.flow, _SIGMAS) > bar]
    return list(dict.fromkeys(track.channel for track in (best, *close)))


def _race_channels(
    run: Run,
    temperatures: list[float],
    solve: Callable[[float, Channel], Sample],
    follow: Callable[[list[Sample]], list[Track]],
    later: int = 0,
) -> list[Track]:
    """Solve all channels at the window's ends, and the contenders in between. ``later`` more solves are to come."""
    channels = run.channels
    run.solves.expect(len(channels) * len(temperatures) + later)
    if len(channels) == 1:
        return follow([solve(temperature, channels[0]) for temperature in reversed(temperatures)][::-1])
    hot, cold = ({channel: solve(end, channel) for channel in channels} for end in (temperatures[-1], temperatures[0]))
    chords = [track for channel in channels for track in follow([cold[channel], hot[channel]])]
    between: dict[Channel, list[Sample]] = {channel: [] for channel in _contenders(chords)}
    run.solves.expect(len(between) * (len(temperatures) - 2) + later)
    for temperature in temperatures[1:-1]:
        for channel, samples in between.items():
            samples.append(solve(temperature, channel))
    whole = [track for channel in between for track in follow([cold[channel], *between[channel], hot[channel]])]
    return strongest_first(whole) + strongest_first([track for track in chords if track.channel not in between])


def solve_response_flows(run: Run, temperatures: list[float], mode: Gap | None, below_tc: bool) -> Flows:
    """Follow 1/R₀ in every channel, with a source that excites ``mode`` if one is given."""

    def solve(temperature: float, channel: Channel) -> Sample:
        return run.response(temperature, channel, mode)

    tracks = _race_channels(run, temperatures, solve, lambda each: follow_modes("inverse_r0", each, None, below_tc))
    return Flows(tracks, [])


def solve_renormalized_flows(run: Run, temperatures: list[float], split: Split) -> Flows:
    """Follow λ̄ of every Cooper mode, and scan Ω_c for the strongest."""
    # Bad input shows before the long work: the hottest point has the fewest low frequencies, the coldest the most.
    run.conditions(temperatures[-1], split=split)
    run.require_memory(run.conditions(temperatures[0], split=split))
    scan = _Scan(run, temperatures, split)

    def solve(temperature: float, channel: Channel) -> Sample:
        sample = run.eigenvalues(temperature, channel, split)
        if len(run.channels) == 1:
            scan.solve_beside(sample)
        return sample

    tracks = _race_channels(run, temperatures, solve, lambda each: follow_modes("lambda_bar", each, split), later=4)
    if len(run.channels) > 1:
        for sample in reversed(tracks[0].samples):
            scan.solve_beside(sample)
    return Flows(tracks, scan.flows(tracks[0]))


class _Scan:
    """λ̄ is solved at twice and half Ω_c, or at `WIDEST_SCAN` times where half is too low; each at two temperatures."""

    def __init__(self, run: Run, temperatures: list[float], split: Split) -> None:
        self.run, ends = run, [temperatures[0], temperatures[-1]]
        double, self.half, widest = (replace(split, omega_c=factor * split.omega_c) for factor in (2, 0.5, WIDEST_SCAN))
        counts = self.half.omega_c / (2 * np.pi * np.array(temperatures))
        usable = counts > 1.5
        if split.sharp:
            # A point must lie in the middle of a step, unless the steps are too fine to matter.
            usable &= (np.abs(counts - counts.round()) < 1e-6) | (counts > 1e6)
        for_half = np.array(temperatures)[usable].tolist()
        if len(for_half) > 1 and for_half[-1] / for_half[0] > math.sqrt(ends[1] / ends[0]):
            self.temperatures = {double: ends, self.half: [for_half[0], for_half[-1]]}
        else:
            self.temperatures = {double: ends, widest: ends}
        self.samples: dict[Split, dict[float, Sample]] = {other: {} for other in self.temperatures}

    def solve_beside(self, main: Sample) -> None:
        """Make the scan's solves at the temperature of this sample of the flow."""
        for split, wanted in self.temperatures.items():
            # Below Tc, half of Ω_c brings the high-energy part near its own instability, where solves are slow.
            if main.temperature in wanted and not (split == self.half and main.leading > 1):
                try:
                    self.samples[split][main.temperature] = self.run.eigenvalues(main.temperature, main.channel, split)
                except SplitError:
                    # Half of Ω_c may be too low where Ω_c is not. The scan then has the other flow alone.
                    if split != self.half:
                        raise

    def flows(self, main: Track) -> list[Flow]:
        complete = {split: solved for split, solved in self.samples.items() if len(solved) == 2}
        return [follow_scan(main, [solved[at] for at in sorted(solved)], split) for split, solved in complete.items()]


def follow_scan(main: Track, samples: list[Sample], split: Split) -> Flow:
    """Return the flow of the mode ``main`` at another Ω_c, from ``samples`` at some of its temperatures."""
    gaps = [main.gaps[main.flow.temperatures.index(sample.temperature)] for sample in samples]
    modes = [int(_match_modes((gap,), sample)[0]) for gap, sample in zip(gaps, samples, strict=True)]
    return fit_flow("lambda_bar", samples, split, modes=modes)

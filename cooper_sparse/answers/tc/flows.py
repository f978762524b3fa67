"""The solves of a flow: which to make and in what order, and how their Cooper modes join across temperatures.

A lattice keeps its kernel for one temperature, so everything that is needed at a temperature is solved together.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import scipy

from ...errors import SplitError
from ...models.base import Channel
from ...results.gap import Gap, likeness
from ...results.records import Flow
from ...run.run import Run
from ...run.sample import Sample
from ...split import Split
from ..at_one_temperature import Comparison
from .fit import critical_value, fitted, slope_error


@dataclass(frozen=True)
class Track:
    """One Cooper mode, or one response, followed over the window. The coldest point comes first."""

    flow: Flow
    gaps: list[Gap]
    samples: list[Sample]

    @property
    def channel(self) -> Channel:
        return self.samples[0].channel

    @property
    def distances(self) -> list[float]:
        """From criticality. The re-weighted vector solves Δ = −Γ (W_high + W_low / λ̄) Δ, so it is smooth in 1/λ̄."""
        return [1 / value - 1 if self.flow.omega_c else value for value in self.flow.values]

    @property
    def strength(self) -> tuple[float, float]:
        """Orders tracks by Tc, and stable ones by how weak their repulsion is."""
        return -math.inf if self.flow.log10_tc is None else self.flow.log10_tc, -abs(self.flow.slope)


@dataclass(frozen=True)
class Flows:
    tracks: list[Track]
    """Of every mode in every channel, the strongest first. Those of weak channels have the window's ends alone."""
    scan: list[Flow]
    """The strongest mode at other Ω_c."""

    @property
    def best(self) -> Track:
        return self.tracks[0]

    @property
    def comparison(self) -> Comparison:
        strongest = {str(track.channel): track.flow for track in reversed(self.tracks)}
        if len(strongest) == 1:
            return {}
        return {name: {"log10_tc": flow.log10_tc, "slope": flow.slope} for name, flow in reversed(strongest.items())}


def flow_of(quantity: str, samples: list[Sample], split: Split | None = None, below_tc: bool = False) -> Flow:
    """Of the largest Cooper eigenvalue at each temperature, or of 1/R₀."""
    return _flow(quantity, samples, [0] * len(samples), split, below_tc)


def _flow(quantity: str, samples: list[Sample], modes: list[int], split: Split | None, below_tc: bool) -> Flow:
    temperatures, errors = [sample.temperature for sample in samples], [sample.error for sample in samples]
    values = [sample.values[mode] for sample, mode in zip(samples, modes, strict=True)]
    return fitted(quantity, temperatures, values, errors, split.omega_c if split else None, below_tc)


def _partners(gaps: tuple[Gap, ...], sample: Sample) -> dict[int, int]:
    """Which of the sample's modes continues each of ``gaps``: the likest, or where grids differ, that of equal rank."""
    if len(gaps) > 1 or len(sample.values) > 1:
        likenesses = [[likeness(gap, other) for other in sample.cooper_gaps] for gap in gaps]
        if likenesses[0][0] is not None:
            return dict(zip(*scipy.optimize.linear_sum_assignment(likenesses, maximize=True), strict=True))
    return {mode: mode for mode in range(min(len(gaps), len(sample.values)))}


def tracks_of(quantity: str, samples: list[Sample], split: Split | None, below_tc: bool = False) -> list[Track]:
    """One for each mode that is found at every temperature. Modes can cross, so their order does not identify them."""
    paths = [[mode] for mode in range(len(samples[0].values))]
    for colder, sample in pairwise(samples):
        partners = _partners(tuple(colder.cooper_gaps[path[-1]] for path in paths), sample)
        paths = [[*paths[index], int(mode)] for index, mode in partners.items()]
    tracks = []
    for path in paths:
        gaps = [sample.cooper_gaps[mode] for sample, mode in zip(samples, path, strict=True)]
        tracks.append(Track(_flow(quantity, samples, path, split, below_tc), gaps, samples))
    return tracks


def _pace(flow: Flow, shift: float = 0.0) -> float:
    """The inverse of the distance in ln T to criticality, had the slope been larger by ``shift``."""
    distance = critical_value(flow.quantity) - flow.values[0]
    if flow.quantity != "inverse_r0" and distance <= 0:
        return math.inf
    return flow.slope / (distance or 1e-300) + shift / abs(distance or 1e-300)


def _contenders(tracks: list[Track]) -> list[Channel]:
    """The channels that may yet lead when the points between the window's ends are known."""
    best = max(tracks, key=lambda track: track.strength)
    bar = max(min(_pace(best.flow, -3 * slope_error(best.flow)), 1e3) / 1.5, 0)
    close = [track for track in tracks if _pace(track.flow, 3 * slope_error(track.flow)) > bar]
    return list(dict.fromkeys(track.channel for track in (best, *close)))


def _measured(
    run: Run,
    channels: list[Channel],
    chosen: list[float],
    solve: Callable[[float, Channel], Sample],
    tracks: Callable[[list[Sample]], list[Track]],
    later: int = 0,
) -> list[Track]:
    """All channels at the window's ends, and the contenders in between. ``later`` more solves are still to come."""
    run.expect(len(channels) * len(chosen) + later)
    if len(channels) == 1:
        samples = [solve(temperature, channels[0]) for temperature in reversed(chosen)]
        return sorted(tracks(samples[::-1]), key=lambda track: track.strength, reverse=True)
    hot, cold = ({channel: solve(end, channel) for channel in channels} for end in (chosen[-1], chosen[0]))
    found = [track for channel in channels for track in tracks([cold[channel], hot[channel]])]
    between: dict[Channel, list[Sample]] = {channel: [] for channel in _contenders(found)}
    run.expect(len(between) * (len(chosen) - 2) + later)
    for temperature in chosen[1:-1]:
        for channel, samples in between.items():
            samples.append(solve(temperature, channel))
    whole = [track for channel in between for track in tracks([cold[channel], *between[channel], hot[channel]])]
    weak = [track for track in found if track.channel not in between]
    return [track for part in (whole, weak) for track in sorted(part, key=lambda track: track.strength, reverse=True)]


def response_flows(run: Run, channels: list[Channel], chosen: list[float], aim: Gap | None, below_tc: bool) -> Flows:
    def solve(temperature: float, channel: Channel) -> Sample:
        return run.response(temperature, channel, aim)

    return Flows(
        _measured(run, channels, chosen, solve, lambda each: tracks_of("inverse_r0", each, None, below_tc)), []
    )


def renormalized_flows(run: Run, chosen: list[float], split: Split) -> Flows:
    """λ̄ of every Cooper mode, and the scan of Ω_c for the strongest."""
    # Bad input shows before the long work: the hottest point has the fewest low frequencies, the coldest the most.
    run.conditions(chosen[-1], run.channels[0], split)
    run.require_memory(run.conditions(chosen[0], run.channels[0], split))
    scan = _Scan(run, chosen, split)

    def solve(temperature: float, channel: Channel) -> Sample:
        sample = run.eigenvalues(temperature, channel, split)
        if len(run.channels) == 1:
            scan.solve_beside(sample)
        return sample

    tracks = _measured(run, run.channels, chosen, solve, lambda each: tracks_of("lambda_bar", each, split), later=4)
    if len(run.channels) > 1:
        for sample in reversed(tracks[0].samples):
            scan.solve_beside(sample)
    return Flows(tracks, scan.flows(tracks[0]))


class _Scan:
    """λ̄ at twice and half Ω_c, or at four times where half is too low; each at two of the flow's temperatures."""

    def __init__(self, run: Run, chosen: list[float], split: Split) -> None:
        self.run, ends = run, [chosen[0], chosen[-1]]
        double, half = (replace(split, omega_c=factor * split.omega_c) for factor in (2, 0.5))
        counts = half.omega_c / (2 * np.pi * np.array(chosen))
        usable = counts > 1.5
        if split.sharp:
            usable &= (np.abs(counts - counts.round()) < 1e-6) | (counts > 1e6)
        for_half = np.array(chosen)[usable].tolist()
        self.temperatures = {double: ends}
        if len(for_half) > 1 and for_half[-1] / for_half[0] > math.sqrt(ends[1] / ends[0]):
            self.temperatures[half] = [for_half[0], for_half[-1]]
        else:
            self.temperatures[replace(split, omega_c=4 * split.omega_c)] = ends
        self.half = half
        self.samples: dict[Split, dict[float, Sample]] = {other: {} for other in self.temperatures}

    def solve_beside(self, main: Sample) -> None:
        """Where the scan needs the temperature of this sample of the flow."""
        temperature, channel = main.temperature, main.channel
        for split, wanted in self.temperatures.items():
            # Below Tc, half of Ω_c brings the high-energy part near its own instability, where solves are slow.
            if temperature in wanted and not (split == self.half and main.leading > 1):
                try:
                    self.samples[split][temperature] = self.run.eigenvalues(temperature, channel, split)
                except SplitError:
                    # Half of Ω_c may be too low where Ω_c is not. The scan then has the other flow alone.
                    if split != self.half:
                        raise

    def flows(self, main: Track) -> list[Flow]:
        flows = []
        for split, solved in self.samples.items():
            if len(solved) == 2:
                samples = [solved[temperature] for temperature in sorted(solved)]
                gaps = [main.gaps[main.flow.temperatures.index(sample.temperature)] for sample in samples]
                modes = [int(_partners((gap,), sample)[0]) for gap, sample in zip(gaps, samples, strict=True)]
                flows.append(_flow("lambda_bar", samples, modes, split, below_tc=False))
        return flows

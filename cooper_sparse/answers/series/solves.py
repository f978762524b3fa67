"""The three flows of a series are solved at its own temperatures, with one Ω_c that is chosen from the data."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...errors import InputError, SplitError
from ...models.base import Channel
from ...results.records import Flow
from ...run.run import Run
from ...run.sample import Sample
from ...split import Split
from ..tc.tracks import Flows, Track, fit_flow, follow_modes, follow_scan, strongest_first
from ..tc.window import given_window

_LOWEST_OMEGA_C = 2 * math.pi
"""The scan starts at this multiple of the warmest T. Below it, λ̄ has no logarithm to show there."""
_FALL = 2.5
"""While the error in (2πT / Ω_c)² rules, each doubling changes Tc about four times less than the one before."""
_MOST_DOUBLINGS = 8
"""By then the error of order (2πT / Ω_c)² has fallen below that of any table."""


def series_temperatures(run: Run) -> list[float]:
    """Return the temperatures of the series, or those of them that lie in the user's window, coldest first."""
    low, high = given_window(run) or (0, math.inf)
    found = [each for each in run.scales.temperatures if low * (1 - 1e-6) <= each <= high * (1 + 1e-6)]
    if len(found) < 2:
        known = "the window holds" if len(run.scales.temperatures) > 1 else "the model is known at"
        raise InputError(
            f"a flow or a Tc needs at least two temperatures, and {known} {'only one' if found else 'none'}; "
            "give a series of more temperatures, or use eig"
        )
    return found


@dataclass(frozen=True)
class SeriesSolves:
    """Each solve is made once, since the choice of Ω_c, the flow and its error ask for the same ones."""

    run: Run
    temperatures: list[float]
    _solved: dict[tuple[float, Channel, Split | None], Sample] = field(default_factory=dict)

    def eigenvalues(self, temperature: float, channel: Channel, split: Split | None = None) -> Sample:
        if (key := (temperature, channel, split)) not in self._solved:
            self._solved[key] = self.run.eigenvalues(*key, find_cooper=split is not None)
        return self._solved[key]

    def plain(self, channel: Channel) -> list[Sample]:
        return [self.eigenvalues(temperature, channel) for temperature in self.temperatures]

    def _ends(self, channel: Channel, split: Split) -> list[Sample]:
        return [self.eigenvalues(end, channel, split) for end in (self.temperatures[0], self.temperatures[-1])]

    def _chord(self, channels: tuple[Channel, ...], omega_c: float) -> Track:
        """Return the strongest line through λ̄ at the coldest and the warmest temperature."""
        split = Split("smooth", omega_c)
        return strongest_first([follow_modes("lambda_bar", self._ends(each, split), split)[0] for each in channels])[0]

    @cached_property
    def split(self) -> Split:
        """Return the smooth split, with the user's Ω_c or else with the least at which Tc has stopped depending on it.

        The error is a (2πT / Ω_c)² + b Ω_c². So Ω_c is doubled while the change falls as the first term does, and no
        further: far above the vertex's energies the change dies away again, but there λ̄ is the plain λ.
        """
        solver, omega_c = self.run.solver, _LOWEST_OMEGA_C * self.temperatures[-1]
        if solver.split not in (None, "smooth"):
            raise InputError(f"the split '{solver.split}' cannot be fitted to given temperatures; use the split smooth")
        if solver.omega_c is not None:
            return Split("smooth", self.run.model.energy(solver.omega_c, "omega_c"))
        channel = (self._chord(self.run.channels, 4 * omega_c).channel,)

        def distance(omega_c: float) -> float:
            """Return ln(T / Tc), which goes on smoothly to a stable channel."""
            flow = self._chord(channel, omega_c).flow
            return (1 - flow.values[0]) / (flow.slope or 1e-300)

        for _ in range(_MOST_DOUBLINGS):
            omega_c *= 2
            # Below Tc the high-energy part can be unstable at a low Ω_c.
            with suppress(SplitError):
                before, after = np.abs(np.diff([distance(factor * omega_c) for factor in (0.5, 1, 2)]))
                if after >= before / _FALL:
                    break
        return Split("smooth", omega_c)

    @cached_property
    def renormalized(self) -> Flows:
        """Return λ̄ of every Cooper mode in every channel, and the strongest at half and twice Ω_c."""
        split, tracks = self.split, []
        for channel in self.run.channels:
            samples = [self.eigenvalues(temperature, channel, split) for temperature in self.temperatures]
            tracks += follow_modes("lambda_bar", samples, split)
        tracks, scan = strongest_first(tracks), []
        for other in (Split("smooth", factor * split.omega_c) for factor in (2, 0.5)):
            try:
                scan.append(follow_scan(tracks[0], self._ends(tracks[0].channel, other), other))
            except SplitError:
                # Half of Ω_c may be too low where Ω_c is not.
                if other.omega_c > split.omega_c:
                    raise
        return Flows(tracks, scan)

    def response(self, mode: Track) -> Track:
        """Return 1/R₀ in the channel of a ``mode`` of λ̄, with a source that excites that mode."""
        aim = mode.gaps[0] if mode.samples[0].several_cooper_modes else None
        samples = [self.run.response(temperature, mode.channel, aim) for temperature in self.temperatures]
        return follow_modes("inverse_r0", samples, None, below_tc=self.plain(mode.channel)[0].leading > 1)[0]

    def plain_flow(self, channel: Channel) -> Flow:
        return fit_flow("lambda", self.plain(channel))

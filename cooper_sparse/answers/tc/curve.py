"""The curve is λ(T) as far as it has been solved for. Everything here is a function of u = ln T."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...errors import NormalStateError
from ...models.base import Channel
from ...run.run import Run
from ...run.sample import Sample
from .cutoff_steps import CutoffSteps, find_staircases

ROUGH = 1e-5
"""A solve has this tolerance if it only has to tell on which side of 1 its eigenvalue lies."""
CLEARLY = 10
"""Two eigenvalues differ for certain if they are this many errors apart."""
_WEAKEST_START = 0.02
"""A channel whose λ is smaller, or negative, is taken to grow from here."""
_LEVEL = 1e-3
"""λ has levelled off if cooling threefold covers less than this share of its way to 1."""


@dataclass(frozen=True)
class Point:
    value: float
    error: float
    rough: bool


class Curve:
    """It holds the leading eigenvalue of each channel. Gaps are large, so only the sample nearest to λ = 1 is kept."""

    def __init__(self, run: Run) -> None:
        self.run, self.scales = run, run.scales
        self.points: dict[Channel, dict[float, Point]] = {channel: {} for channel in run.channels}
        self.leaders: dict[float, Channel] = {}
        """This is the leading channel, wherever the channels have been compared."""
        self.stoner: dict[float, float] = {}
        self.obstacle: tuple[float, NormalStateError] | None = None
        """This is the warmest u at which the normal state was found unstable, with the cause."""
        self._least_xi = math.inf
        self._nearest: tuple[float, Sample] | None = None

    @cached_property
    def staircases(self) -> list[CutoffSteps]:
        return find_staircases(self.run)

    def _solve(self, u: float, channel: Channel, rough: bool) -> Sample:
        try:
            sample = self.run.eigenvalues(math.exp(u), channel, find_cooper=False, tolerance=ROUGH if rough else None)
        except NormalStateError as error:
            if not self.obstacle or u > self.obstacle[0]:
                self.obstacle = (u, error)
            raise
        self.points[channel][u] = Point(sample.leading, sample.error, rough)
        self._least_xi = sample.gap.ranks.min(float(np.abs(sample.gap.points.xi).min(initial=self._least_xi)))
        if sample.stoner_factor is not None:
            self.stoner[u] = sample.stoner_factor
        if not rough and (not self._nearest or abs(sample.leading - 1) <= abs(self._nearest[1].leading - 1)):
            self._nearest = (u, sample)
        return sample

    def sample(self, u: float, channel: Channel) -> Sample:
        if self._nearest and (self._nearest[0], self._nearest[1].channel) == (u, channel):
            return self._nearest[1]
        return self._solve(u, channel, rough=False)

    def value(self, u: float, channel: Channel, rough: bool = False) -> float:
        """Return λ of one channel. Even a ``rough`` value is on the right side of 1."""
        known = self.points[channel]
        if u not in known:
            self._solve(u, channel, rough)
        if known[u].rough and abs(known[u].value - 1) < CLEARLY * known[u].error + ROUGH:
            self._solve(u, channel, rough=False)
        return known[u].value

    def leading(self, u: float) -> float:
        """Return λ of the leading channel, roughly. Channels that cannot have reached 1 are not solved."""
        if u not in self.leaders:
            nearest = min(self.leaders, key=lambda other: abs(other - u), default=None)
            hopeful = [
                channel
                for channel in self.points
                if nearest is None or channel == self.leaders[nearest] or self._may_be_critical(u, channel)
            ]
            self.leaders[u] = max(hopeful, key=lambda channel: self.value(u, channel, rough=True))
        return self.points[self.leaders[u]][u].value

    def _may_be_critical(self, u: float, channel: Channel) -> bool:
        """Away from a jump or another instability, λ changes no faster than T² or 1/T²."""
        known = self.points[channel]
        nearest = min(known, key=lambda other: abs(other - u))
        return math.log(max(known[nearest].value, _WEAKEST_START)) + 2 * abs(u - nearest) > 0

    def levels_off(self) -> bool:
        """Tell whether λ ends below 1 for want of states at the Fermi energy, which the model's window would see."""
        low = self.scales.window[0]
        if self._least_xi <= math.pi * low:
            return False
        try:
            warmer, colder = (self.leading(math.log(low / factor)) for factor in (3, 10))
        except NormalStateError:
            return False
        return abs(colder - warmer) < _LEVEL * (1 - colder)

    def first_normal_point(self, u: float) -> float:
        """Double the temperature from ``u`` until the normal state is stable."""
        while True:
            try:
                self.leading(u)
                return u
            except NormalStateError:
                u += math.log(2)
                if u > math.log(self.scales.hottest):
                    raise

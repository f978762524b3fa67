"""λ(T) as far as it has been solved for. Everything here is a function of u = ln T."""

import math
from dataclasses import dataclass

import numpy as np

from ...errors import NormalStateError
from ...models.base import Channel, Mesh
from ...run.run import Run
from ...run.sample import Sample

ROUGH = 1e-5
"""The tolerance of a solve that only has to tell on which side of 1 its eigenvalue lies."""


@dataclass(frozen=True)
class Point:
    value: float
    error: float
    rough: bool


class Curve:
    """The leading eigenvalue of each channel. Of the samples only the one nearest to λ = 1 is kept: gaps are large."""

    def __init__(self, run: Run, mesh: Mesh) -> None:
        self.run, self.mesh, self.scales = run, mesh, run.model.scales(mesh)
        self.points: dict[Channel, dict[float, Point]] = {channel: {} for channel in run.channels}
        self.leaders: dict[float, Channel] = {}
        """The leading channel, wherever the channels have been compared."""
        self.stoner: dict[float, float] = {}
        """The largest Stoner factor, for a model that reports one."""
        self.obstacle: tuple[float, NormalStateError] | None = None
        """The warmest u at which the normal state was found unstable."""
        self.fermi_distance = math.inf
        """The least |ξ| of any state."""
        self._nearest: tuple[float, Sample] | None = None

    def _solve(self, u: float, channel: Channel, rough: bool) -> Sample:
        try:
            sample = self.run.eigenvalues(
                math.exp(u), channel, mesh=self.mesh, find_cooper=False, tolerance=ROUGH if rough else None
            )
        except NormalStateError as error:
            if not self.obstacle or u > self.obstacle[0]:
                self.obstacle = (u, error)
            raise
        self.points[channel][u] = Point(sample.leading, sample.error, rough)
        own = float(np.abs(sample.gap.points.xi).min(initial=self.fermi_distance))
        self.fermi_distance = sample.gap.ranks.min(own)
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
        """λ of one channel. Even a ``rough`` value is on the right side of 1."""
        known = self.points[channel]
        if u not in known:
            self._solve(u, channel, rough)
        if known[u].rough and abs(known[u].value - 1) < 10 * known[u].error + ROUGH:
            self._solve(u, channel, rough=False)
        return known[u].value

    def leading(self, u: float) -> float:
        """λ of the leading channel, roughly. Channels that cannot have reached 1 are not solved."""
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
        return math.log(max(known[nearest].value, 0.02)) + 2 * abs(u - nearest) > 0

    def levels_off(self) -> bool:
        """Whether λ ends below 1 for want of states at the Fermi energy, where the model's window would see them."""
        low = self.scales.window[0]
        if self.fermi_distance <= math.pi * low:
            return False
        try:
            warmer, colder = (self.leading(math.log(low / factor)) for factor in (3, 10))
        except NormalStateError:
            return False
        return abs(colder - warmer) < 1e-3 * (1 - colder)

    def normal_start(self, u: float) -> float:
        """The first temperature from ``u`` upward at which the normal state is stable."""
        while True:
            try:
                self.leading(u)
                return u
            except NormalStateError:
                u += math.log(2)
                if u > math.log(self.scales.hottest):
                    raise

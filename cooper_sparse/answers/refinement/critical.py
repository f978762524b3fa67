"""Tc on the infinite lattice. It is sought on one coarse mesh, and a solve or two on each other mesh correct it."""

import math
from dataclasses import replace

from ...errors import NormalStateError, SplitError
from ...models.base import Channel
from ...results.records import Flow, TcResult
from ..tc.fit import LN_10, critical_value, tc_fields
from ..tc.method import chosen_method, tc_result
from .correction import Correction, FlowCorrection, Point, RootCorrection
from .ladder import FEWEST, Ladder, Series, close_race, unresolved
from .magnetism import examined, stoner_factor

_SEARCHED = 2
"""The place in the ladder of the mesh that is searched. Those before it cost hardly less, and mislead more often."""
_MISLEADING = 0.1
"""A mesh on which λ is off by this share may also have put the channels in the wrong order."""
_UNKNOWN = 100.0
"""The error of ln Tc where nothing is known of it."""


def refined_tc(ladder: Ladder) -> TcResult:
    last = len(ladder.shapes) - 1
    # A flow's gap cannot be corrected, so that of a given mesh is computed there.
    index = last if ladder.given and chosen_method(ladder.run) != "direct" else min(_SEARCHED, last)
    without_tc: list[tuple[int, ...]] = []
    while True:
        can_go_on = ladder.has(index + 1, ladder.on(index, lambda run: run.model.scales(run.mesh).window[0]))
        try:
            found = ladder.on(index, tc_result)
        except (NormalStateError, SplitError):
            if index >= FEWEST - 1 or not can_go_on:
                raise
            index += 1
            continue
        if found.log10_tc is None:
            without_tc.append(ladder.shapes[index])
            if not can_go_on or (len(without_tc) > 1 and not ladder.given):
                return _normal_state_checked(ladder, ladder.listed(found, without_tc), {})
            index = last if ladder.given else index + 1
            continue
        path = _Path(ladder, index, found)
        if (contradicting := path.climb()) is None:
            return path.result()
        index, without_tc = contradicting, []


class _Path:
    """The Tc that was ``found`` on the mesh ``searched``, followed down the ladder and then up."""

    def __init__(self, ladder: Ladder, searched: int, found: TcResult) -> None:
        self.ladder, self.searched, self.found, self.is_direct = ladder, searched, found, found.method == "direct"
        self.correction: Correction = (
            RootCorrection(found, ladder.accuracy) if self.is_direct else FlowCorrection(found)
        )
        close = [name for name, values in found.channels.items() if self.correction.lag(values) < 0.5]
        self.channels = [ladder.channel_of(name) for name in dict.fromkeys([found.channel, *close])]
        self.points: dict[int, Point] = {}
        """By the mesh's place in the ladder."""
        for index in range(searched, max(searched - FEWEST, -1), -1):
            if (point := self._point(index, self.points.get(index + 1), self.channels)) is None:
                break
            self.points = {index: point} | self.points

    def _point(self, index: int, neighbour: Point | None, channels: list[Channel]) -> Point | None:
        try:
            return self.ladder.on(index, lambda run: self.correction.point(run, neighbour), channels)
        except (NormalStateError, SplitError):
            return None

    def _series(self, values: list[float]) -> Series:
        last = self.points[max(self.points)]
        # A flow's line continues what it sees in its window, over all the decades down to Tc.
        depth = max(math.log(last.sample.temperature) - last.log_tc, 0)
        doubt = unresolved(last.sample.details) * (1 + depth / 3)
        return Series([self.ladder.shapes[index] for index in self.points], values, doubt)

    @property
    def _log_tc(self) -> Series:
        return self._series([point.log_tc for point in self.points.values()])

    def climb(self) -> int | None:
        """Up to the limit. Returns the place of a mesh that tells another story, and needs a search of its own."""
        ladder, index, all_channels = self.ladder, self.searched, self.ladder.run.channels
        if not self.points:
            return index + 1 if ladder.has(index + 1, self.found.flows[0].temperatures[0]) else None
        anchor = point = self.points[index]
        while not ladder.is_done(self._log_tc, 1 / point.slope) and ladder.has(index + 1, point.sample.temperature):
            index += 1
            if (finer := self._point(index, point, self.channels)) is None:
                return index
            self.points[index] = point = finer
        if len(self.channels) < len(all_channels) and abs(point.log_tc - anchor.log_tc) * point.slope > _MISLEADING:
            leader = self._point(index, point, all_channels)
            if leader is None or leader.sample.channel not in self.channels:
                return index
        return None

    def result(self) -> TcResult:
        ladder, found, log_tc = self.ladder, self.found, self.correction.log_tc
        if not self.points:
            shape = ladder.shapes[self.searched]
            warning = "Tc could not be followed from one k mesh to the next, so its error is not known"
            found = replace(found, warnings=(*found.warnings, warning), **tc_fields(log_tc, _UNKNOWN))
            return ladder.listed(ladder.with_surface(found, shape), [shape])

        index, anchor = max(self.points), self.points[self.searched]
        last = self.points[index]
        mesh = ladder.outcome(self._log_tc, 1 / last.slope)
        shift, steepening, error = mesh.value - anchor.log_tc, 1.0, mesh.error + last.error
        if self.is_direct:
            found = replace(found, gap=last.sample.gap, **ladder.on(index, lambda run: run.record(last.sample)))
            factors = {place: stoner_factor(point.sample.details) for place, point in self.points.items()}
        else:
            # The line through two points does not move quite as the flow's own does.
            error += abs(shift * (anchor.log_tc - log_tc)) / max(math.log(anchor.sample.temperature) - log_tc, 1)
            slopes = self._series([point.slope for point in self.points.values()])
            steepening, index, factors = ladder.outcome(slopes, last.slope).value / anchor.slope, self.searched, {}
        answer = tc_fields(log_tc + shift, (self.found.log10_tc_error or 0) * LN_10 + error)
        rivals = [
            name
            for name, values in found.channels.items()
            if name != self.found.channel and self.correction.lag(values) < error * last.slope
        ]
        channels = dict(found.channels)
        if "log10_tc" in channels.get(found.channel, {}):
            channels[found.channel] = channels[found.channel] | {"log10_tc": answer["log10_tc"]}
        found = replace(
            ladder.with_surface(found, ladder.shapes[index]),
            flows=tuple(_moved(flow, shift, steepening, error) for flow in found.flows),
            g_eff=found.g_eff and found.g_eff * steepening,
            channels=channels,
            warnings=(*found.warnings, *close_race(self.found.channel, rivals)),
            **answer,
        )
        in_decades = self._series([(value + log_tc - anchor.log_tc) / LN_10 for value in self._log_tc.values])
        found = ladder.described(found, "log10_tc", in_decades, 1 / (last.slope * LN_10))
        return _normal_state_checked(ladder, found, factors)


def _moved(flow: Flow, shift: float, steepening: float, error: float) -> Flow:
    """The flow that is so much steeper, and whose ln Tc is higher by ``shift`` ± ``error``."""
    critical, slope = critical_value(flow.quantity), steepening * flow.slope

    def moved(value: float) -> float:
        if flow.quantity == "lambda":
            # The direct search visits temperatures far from its line, where λ is near zero on every mesh.
            return value * (1 + slope * shift)
        return critical + steepening * (value - critical) + slope * shift

    return replace(
        flow,
        values=tuple(map(moved, flow.values)),
        errors=tuple(own + abs(slope) * error for own in flow.errors),
        slope=slope,
        intercept=critical + steepening * (flow.intercept - critical) + slope * shift,
        log10_tc=None if flow.log10_tc is None else flow.log10_tc + shift / LN_10,
    )


def _normal_state_checked(ladder: Ladder, found: TcResult, factors: dict[int, float]) -> TcResult:
    """With the verdict on any order that sets in above Tc, though only on finer meshes than were needed for Tc."""
    if "another instability" in " ".join([found.remark, *found.warnings]):
        return found
    coldest = ladder.on(0, lambda run: run.model.scales(run.mesh).coldest)
    try:
        return replace(found, warnings=(*found.warnings, *examined(ladder, max(found.tc or 0, coldest), factors)))
    except NormalStateError as error:
        if chosen_method(ladder.run) != "direct":
            return replace(
                found, warnings=(*found.warnings, f"another instability may come before superconductivity: {error}")
            )
        return replace(found, remark=f"another instability comes first: {error}", gap=None, flows=(), **tc_fields(None))

"""On the infinite lattice Tc is sought on one coarse mesh, and a solve or two on each other mesh correct it."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ...errors import NormalStateError, SplitError
from ...models.base import Channel
from ...results.lines import LN_10, critical_value
from ...results.records import Flow
from ...run.run import Run
from ...run.sample import Sample
from ..findings import Transition, Verdict
from ..tc.method import choose_method, find_transition, warn_of_order
from .correction import Point, correct_flow, correct_root
from .ladder import FEWEST, Convergence, Ladder, build_ladder, drop_repeated_rows, warn_of_close_race
from .magnetism import check_stoner_limit, warn_of_sharpening

_SEARCHED = 2
"""The mesh at this place in the ladder is searched. Those before it cost hardly less, and mislead more often."""
_FAR_BEHIND = 0.5
"""A channel that is weaker than the leader by this share is not followed to other meshes."""
_MISLEADING = 0.1
"""A mesh on which λ is off by this share may also have put the channels in the wrong order."""
_UNKNOWN = 100.0
"""This is the error of ln Tc where nothing is known of it."""
_VAN_HOVE_DEPTH = 3
"""A flow's line continues what it sees in its window, so an unresolved van Hove point counts again for each such
distance in ln T down to Tc."""


def refine_transition(run: Run) -> Transition:
    extrapolates = choose_method(run) != "direct"
    ladder = build_ladder(run, extrapolates)
    last, cold = len(ladder.shapes) - 1, ladder.rung(0).scales.window[0]
    # A flow's gap cannot be corrected, so that of a given mesh is computed there.
    first = last if ladder.given and extrapolates else min(_SEARCHED, last)
    without_tc: list[int] = []
    while True:
        ((index, found),) = next(ladder.climb(lambda at: find_transition(ladder.rung(at)), cold, first)).items()
        if found.log_tc is not None:
            path = _Path(ladder, index, found)
            if (contradicting := path.climb()) is None:
                return path.conclude()
            first, without_tc = contradicting, []
            continue
        without_tc.append(index)
        if not ladder.reaches(index + 1, cold) or (len(without_tc) > 1 and not ladder.given):
            return _check_normal_state(ladder, ladder.list_meshes(found, without_tc), {})
        first = last if ladder.given else index + 1


class _Path:
    """The Tc that was ``found`` on the mesh ``searched`` is followed down the ladder, and then up."""

    def __init__(self, ladder: Ladder, searched: int, found: Transition) -> None:
        assert found.log_tc is not None
        self.ladder, self.searched, self.found, self.log_tc = ladder, searched, found, found.log_tc
        self.solves_at_tc = found.method == "direct" and not ladder.rung(searched).scales.temperatures
        close = [channel for channel in found.comparison if self._lag(channel) < _FAR_BEHIND]
        self.channels = list(dict.fromkeys([found.sample.channel, *close]))
        self.points: dict[int, Point] = {}
        for index in range(searched, max(searched - FEWEST, -1), -1):
            if (point := self._correct(index, self.points.get(index + 1), self.channels)) is None:
                break
            self.points = {index: point} | self.points

    def _lag(self, channel: Channel) -> float:
        """Return the share by which a channel is weaker than the leader: in λ, or in its pace towards Tc."""
        values = self.found.comparison[channel]
        if self.found.method == "direct":
            return 1 - (values["eigenvalue"] or 0)
        top, log10_tc = math.log(10 * self.found.flows[0].temperatures[-1]), values["log10_tc"]
        return 1.0 if log10_tc is None else 1 - (top - self.log_tc) / (top - log10_tc * LN_10)

    def _correct(self, index: int, neighbour: Point | None, channels: Sequence[Channel]) -> Point | None:
        run = self.ladder.rung(index).in_channels(channels)
        try:
            if self.solves_at_tc:
                return correct_root(run, self.found, neighbour, self.ladder.accuracy)
            return correct_flow(run, self.found)
        except (NormalStateError, SplitError):
            return None

    @property
    def _last(self) -> Point:
        return self.points[max(self.points)]

    @property
    def _convergence(self) -> Convergence:
        last = self._last
        depth = max(math.log(last.sample.temperature) - last.log_tc, 0)
        values = {index: point.log_tc for index, point in self.points.items()}
        return Convergence(values, 1 / last.slope, last.sample.unseen_error * (1 + depth / _VAN_HOVE_DEPTH))

    def climb(self) -> int | None:
        """Go up to the limit. Return the place of a mesh that tells another story, and needs a search of its own."""
        ladder, above = self.ladder, self.searched + 1
        if not self.points:
            return above if ladder.reaches(above, self.found.flows[0].temperatures[0]) else None
        anchor = self._last
        finer = ladder.climb(lambda at: self._correct(at, self._last, self.channels), anchor.sample.temperature, above)
        while not ladder.is_done(self._convergence) and (known := next(finer, None)):
            if (point := known[max(known)]) is None:
                return max(known)
            self.points[max(known)] = point
        last, channels = self._last, ladder.run.channels
        if len(self.channels) < len(channels) and abs(last.log_tc - anchor.log_tc) * last.slope > _MISLEADING:
            leader = self._correct(max(self.points), last, channels)
            if leader is None or leader.sample.channel not in self.channels:
                return max(self.points)
        return None

    def conclude(self) -> Transition:
        """Move what was found to the limit, and add the error of the mesh."""
        ladder, found = self.ladder, self.found
        if not self.points:
            found = found.add_notes("Tc could not be followed from one k mesh to the next, so its error is not known")
            return ladder.list_meshes(self._show_gap(replace(found, error=_UNKNOWN), self.searched), [self.searched])
        anchor, last, series = self.points[self.searched], self._last, self._convergence
        limit = ladder.limit(series)
        shift, steepening, error = limit.value - anchor.log_tc, 1.0, limit.error + last.error
        if self.solves_at_tc:
            found = self._show_gap(replace(found, sample=last.sample, gap=last.sample.gap), max(self.points))
        else:
            found = self._show_gap(found, self.searched)
            # The line through two points does not move quite as the flow's own does.
            distance = max(math.log(anchor.sample.temperature) - self.log_tc, 1)
            error += abs(shift * (anchor.log_tc - self.log_tc)) / distance
            slopes = replace(series, values={at: point.slope for at, point in self.points.items()}, scale=last.slope)
            steepening = ladder.limit(slopes).value / anchor.slope
        leader, comparison = self.found.sample.channel, dict(found.comparison)
        if found.method != "direct":
            comparison[leader] = comparison[leader] | {"log10_tc": (self.log_tc + shift) / LN_10}
        close = [channel for channel in comparison if channel != leader and self._lag(channel) < error * last.slope]
        found = replace(
            found.add_notes(*warn_of_close_race(leader, close)),
            log_tc=self.log_tc + shift,
            error=found.error + error,
            flows=tuple(_move_flow(flow, shift, steepening, error) for flow in found.flows),
            comparison=comparison,
        )
        in_decades = {at: (value + self.log_tc - anchor.log_tc) / LN_10 for at, value in series.values.items()}
        found = ladder.report(found, "log10_tc", replace(series, values=in_decades, scale=series.scale / LN_10))
        at_tc = {at: point.sample for at, point in self.points.items() if self.solves_at_tc}
        return _check_normal_state(ladder, found, at_tc)

    def _show_gap(self, found: Transition, index: int) -> Transition:
        assert found.gap
        gap = drop_repeated_rows(found.gap)
        return self.ladder.add_fermi_surface(replace(found, gap=gap), gap, index)


def _move_flow(flow: Flow, shift: float, steepening: float, error: float) -> Flow:
    """Return the flow that is so much steeper, and whose ln Tc is higher by ``shift`` ± ``error``."""
    critical, slope = critical_value(flow.quantity), steepening * flow.slope

    def move(value: float) -> float:
        return critical + steepening * (value - critical) + slope * shift

    # The direct search visits temperatures far from its line, where λ is near zero on every mesh.
    values = (value * (1 + slope * shift) if flow.quantity == "lambda" else move(value) for value in flow.values)
    return replace(
        flow,
        values=tuple(values),
        errors=tuple(own + abs(slope) * error for own in flow.errors),
        slope=slope,
        intercept=move(flow.intercept),
        log10_tc=None if flow.log10_tc is None else flow.log10_tc + shift / LN_10,
    )


def _check_normal_state(ladder: Ladder, found: Transition, at_tc: dict[int, Sample]) -> Transition:
    """Judge any order that sets in above Tc, though only on finer meshes than were needed for Tc."""
    is_judged = found.verdict in (Verdict.ORDER_COMES_FIRST, Verdict.ORDER_MAY_COME_FIRST)
    if is_judged or ladder.rung(0).scales.temperatures:
        return found
    if not found.sample.bare_bubble:
        return found.add_notes(*warn_of_sharpening(list(at_tc.values())))
    try:
        return found.add_notes(*check_stoner_limit(ladder, max(found.tc or 0, ladder.rung(0).scales.coldest), at_tc))
    except NormalStateError as order:
        if choose_method(ladder.run) != "direct":
            return warn_of_order(found, order)
        remark = f"another instability comes first: {order}"
        return replace(found, verdict=Verdict.ORDER_COMES_FIRST, remark=remark, log_tc=None, gap=None, flows=())

"""For eigenvalues, responses and flows on the infinite lattice, each mesh answers the whole question."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Generic

from ...models.base import Channel
from ...results.lines import fit_line
from ...run.run import Run
from ..at_one_temperature import find_eigenvalues, find_response
from ..findings import Comparison, Eigenvalues, Response, ThreeFlows
from ..irreps import standings_of
from ..series.solves import series_temperatures
from ..tc.three_flows import find_flows
from ..tc.window import given_window
from .ladder import FEWEST, Convergence, Ladder, SomeFinding, build_ladder, drop_repeated_rows, warn_of_close_race
from .limit import Limit
from .magnetism import check_stoner_limit

_WEAKEST = 0.01
"""An eigenvalue below this is refined to an absolute error, not a relative one."""
_ZERO_MODE = 1e-3
"""A largest eigenvalue below this share of the Cooper mode's belongs to a zero mode of a repulsive channel."""
_KEPT_WITHIN = 2
"""A channel is solved on the next mesh if it would lead with this many times its error."""


@dataclass(frozen=True)
class _Answers(Generic[SomeFinding]):
    """These are the findings on successive meshes. The value that is ``followed`` comes with its scale."""

    ladder: Ladder
    findings: dict[int, SomeFinding]
    followed: Callable[[SomeFinding], tuple[float, float]]

    @property
    def last(self) -> SomeFinding:
        return self.findings[max(self.findings)]

    def convergence(self, quantity: Callable[[SomeFinding], float | None] | None = None) -> Convergence:
        """Follow a ``quantity``, by default the main one, over the meshes that have it."""
        values = {at: quantity(each) if quantity else self.followed(each)[0] for at, each in self.findings.items()}
        known = {at: value for at, value in values.items() if value is not None}
        return Convergence(known, self.followed(self.last)[1], self.last.sample.unseen_error)

    def limit(self, quantity: Callable[[SomeFinding], float | None] | None = None) -> Limit:
        return self.ladder.limit(self.convergence(quantity))

    def limit_in(self, channel: Channel, key: str) -> Limit:
        return self.limit(lambda each: each.comparison.get(channel, {}).get(key))

    def contenders(self, margin: float) -> list[Channel]:
        """Return the channels that may yet lead, if they are off by ``margin`` times their error."""
        if len(channels := list(self.last.comparison)) < 2:
            return [self.last.sample.channel]
        key, sign = ("inverse_r0", -1) if isinstance(self.last, Response) else ("eigenvalue", 1)
        limits = {channel: self.limit_in(channel, key) for channel in channels}
        least = max(sign * found.value - found.error for found in limits.values())
        return [channel for channel, found in limits.items() if sign * found.value + margin * found.error >= least]

    def finish(self, finding: SomeFinding, name: str, temperature: float) -> SomeFinding:
        """Give ``finding``, which holds the limit, the limits of all channels and what the meshes have shown."""
        comparison = Comparison()
        for channel, values in self.findings[min(self.findings)].comparison.items():
            limits = {key: self.limit_in(channel, key) for key in values}
            main = next(iter(limits))
            comparison[channel] = {key: found.value for key, found in limits.items()}
            comparison[channel][f"{main}_error"] = limits[main].error
        samples, series = {at: each.sample for at, each in self.findings.items()}, self.convergence()
        leader = finding.sample.channel
        close = [each for each in self.contenders(margin=1) if each != leader and series.scale > _WEAKEST]
        warnings = (*check_stoner_limit(self.ladder, temperature, samples), *warn_of_close_race(leader, close))
        return self.ladder.report(replace(finding, comparison=comparison).add_notes(*warnings), name, series)


def _converge(
    ladder: Ladder,
    find: Callable[[Run], SomeFinding],
    followed: Callable[[SomeFinding], tuple[float, float]],
    temperature: float,
) -> _Answers[SomeFinding]:
    """Go up the ladder until the value that is ``followed`` has settled, and leave out channels that cannot lead."""
    channels = list(ladder.run.channels)
    for findings in ladder.climb(lambda index: find(ladder.rung(index).in_channels(channels)), temperature):
        answers = _Answers(ladder, findings, followed)
        if ladder.is_done(answers.convergence()):
            break
        if len(findings) >= FEWEST:
            channels[:] = answers.contenders(_KEPT_WITHIN)
    return answers


def refine_eigenvalues(run: Run) -> Eigenvalues:
    def followed(found: Eigenvalues) -> tuple[float, float]:
        sample = found.sample
        value = sample.leading if abs(sample.leading) > _ZERO_MODE * abs(sample.value) else sample.value
        return value, max(abs(value), _WEAKEST)

    def limit_at(place: int) -> Limit:
        return answers.limit(lambda each: next((value.real for value in each.sample.eigenvalues[place:]), None))

    ladder = build_ladder(run)
    answers = _converge(ladder, find_eigenvalues, followed, temperature := ladder.rung(0).temperature())
    sample, cooper = answers.last.sample, answers.limit(lambda each: each.sample.value)
    limits = [limit_at(place) for place in range(len(sample.eigenvalues))]
    limit = replace(
        sample,
        leading=limits[0].value,
        eigenvalues=tuple(complex(new.value, old.imag) for new, old in zip(limits, sample.eigenvalues, strict=True)),
        values=(cooper.value,),
        error=sample.error + max(found.error for found in (answers.limit(), *limits)),
        gaps=tuple(map(drop_repeated_rows, sample.gaps)),
    )
    found = replace(answers.last, sample=limit).add_notes(cooper_eigenvalue_error=sample.error + cooper.error)
    found = answers.finish(_with_irrep_limits(found, answers), "eigenvalue", temperature)
    return ladder.add_fermi_surface(found, limit.gaps[0], max(answers.findings))


def _with_irrep_limits(found: Eigenvalues, answers: _Answers[Eigenvalues]) -> Eigenvalues:
    """Follow each irrep that was not dropped to its limit, and warn if the leading channel has two that are close."""

    def value_in(channel: Channel, each: Eigenvalues) -> float | None:
        standing = each.irreps.get(channel)
        return None if standing is None or standing.is_bound or standing.dropped_below is not None else standing.value

    last = {channel: each for each in answers.findings.values() for channel in each.irreps}
    followed = [channel for channel, each in last.items() if value_in(channel, each) is not None]
    limits = {channel: answers.limit(partial(value_in, channel)) for channel in followed}
    own = [channel for channel in limits if channel in standings_of(found.sample)]
    if own and found.sample.leading > _WEAKEST:
        leader = max(own, key=lambda channel: limits[channel].value)
        least = limits[leader].value - limits[leader].error
        close = [each for each in own if each != leader and limits[each].value + limits[each].error >= least]
        found = found.add_notes(*warn_of_close_race(leader, close, "irreps"))
    return replace(
        found,
        irreps={channel: each.irreps[channel] for channel, each in last.items()},
        irrep_limits={
            name: {"eigenvalue": each.value, "eigenvalue_error": each.error} for name, each in limits.items()
        },
    )


def refine_response(run: Run) -> Response:
    def followed(found: Response) -> tuple[float, float]:
        return found.sample.value, max(abs(1 - found.sample.value), _WEAKEST)

    ladder = build_ladder(run)
    answers = _converge(ladder, find_response, followed, temperature := ladder.rung(0).temperature())
    sample, limit = answers.last.sample, answers.limit()
    sample = replace(sample, values=(limit.value,), error=sample.error + limit.error)
    found = answers.finish(replace(answers.last, sample=sample), "inverse_r0", temperature)
    return ladder.add_fermi_surface(found, sample.gap, max(answers.findings))


def refine_flows(run: Run) -> ThreeFlows:
    chosen: dict[str, object] = {}

    def find(run: Run) -> ThreeFlows:
        """All meshes must see the temperatures and the Ω_c that the first has chosen."""
        found = find_flows(run.with_solver(**chosen))
        if not chosen and (run.solver.window is None or run.scales.temperatures):
            first = found.flows[0]
            chosen.update(window=(first.temperatures[0], first.temperatures[-1]), omega_c=first.omega_c)
        return found

    def followed(found: ThreeFlows) -> tuple[float, float]:
        return found.flows[0].values[0], max(abs(found.flows[0].values[0]), _WEAKEST)

    def limit_at(place: int, point: int) -> Limit:
        return answers.limit(lambda each: each.flows[place].values[point])

    ladder = build_ladder(run, extrapolates=True)
    first = ladder.rung(0)
    coldest = (series_temperatures(first) if first.scales.temperatures else given_window(run) or first.scales.window)[0]
    answers = _converge(ladder, find, followed, coldest)
    flows, below_tc = [], answers.last.flows[1].values[0] > 1
    earlier = list(answers.findings.values())[-3:][0]
    for place, (flow, before) in enumerate(zip(answers.last.flows, earlier.flows, strict=True)):
        limits = [limit_at(place, point) for point in range(len(flow.values))]
        # One weight serves all points, so that the flow stays as straight as it is on each mesh.
        values = [new + limits[0].weight * (new - old) for new, old in zip(flow.values, before.values, strict=True)]
        errors = [
            error + limit.error + abs(limit.value - value)
            for error, limit, value in zip(flow.errors, limits, values, strict=True)
        ]
        flows.append(fit_line(flow.quantity, flow.temperatures, values, errors, flow.omega_c, below_tc))
    return answers.finish(replace(answers.last, flows=tuple(flows)), "lambda_bar", coldest)

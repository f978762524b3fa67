"""Eigenvalues, responses and flows on the infinite lattice. Each mesh answers the whole question."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Generic

import numpy as np

from ...errors import NormalStateError, SplitError
from ...models.base import Channel
from ...results.records import EigenResult, FlowResult, ResponseResult, Result
from ...run.run import Run
from ..at_one_temperature import eigen_result, response_result
from ..tc.extrapolation import flow_result
from ..tc.fit import fitted
from ..tc.window import given_window
from .ladder import FEWEST, Ladder, Series, SomeResult, close_race, unresolved
from .limit import Limit
from .magnetism import examined, stoner_factor

_WEAKEST = 0.01
"""An eigenvalue below this is refined to an absolute error, not a relative one."""


class _Climb(Generic[SomeResult]):
    """Goes up the ladder until the value that is ``followed``, which comes with its scale, has settled."""

    def __init__(
        self,
        ladder: Ladder,
        solve: Callable[[Run], SomeResult],
        followed: Callable[[SomeResult], tuple[float, float]],
        temperature: float,
    ) -> None:
        self.ladder, self.results, self._series = ladder, list[SomeResult](), Series()
        channels, factors, index = ladder.run.channels, dict[int, float](), 0
        while ladder.has(index, temperature):
            try:
                self.result = ladder.on(index, solve, channels)
            except (NormalStateError, SplitError):
                # A coarse mesh can overshoot.
                if index >= FEWEST - 1 or not ladder.has(index + 1, temperature):
                    raise
                self.results, self._series, factors, index = [], Series(), {}, index + 1
                continue
            value, self._scale = followed(self.result)
            self._series.add(ladder.shapes[index], value)
            self._series.unresolved = unresolved(self.result.details)
            factors[index] = stoner_factor(self.result.details)
            self.results.append(replace(self.result, **_without_gaps(self.result)))
            if ladder.is_done(self._series, self._scale):
                break
            if len(self.results) >= FEWEST:
                channels = self._contenders(channels, margin=2)
            index += 1
        self._channels = channels
        self._warnings = examined(ladder, temperature, factors)
        self.error = ladder.outcome(self._series, self._scale).error

    def outcome(self, values: Sequence[float | None]) -> Limit:
        """Of one value from each of the `results`, which some may lack."""
        series = Series(unresolved=self._series.unresolved)
        for shape, value in zip(self._series.shapes, values, strict=True):
            if value is not None:
                series.add(shape, value)
        return self.ladder.outcome(series, self._scale)

    def _of_channel(self, name: str, key: str) -> Limit:
        values = []
        for result in self.results:
            # Once a single channel is left, a result compares none.
            channels = result.channels or {result.channel: {key: getattr(result, key, None)}}
            values.append(channels.get(name, {}).get(key))
        return self.outcome(values)

    def _contenders(self, channels: list[Channel], margin: float) -> list[Channel]:
        """Those that may yet lead, if they are off by ``margin`` times their error."""
        if len(channels) == 1:
            return channels
        key, sign = ("inverse_r0", -1) if isinstance(self.result, ResponseResult) else ("eigenvalue", 1)
        limits = [self._of_channel(str(channel), key) for channel in channels]
        least = max(sign * found.value - found.error for found in limits)
        return [
            channel
            for channel, found in zip(channels, limits, strict=True)
            if sign * found.value + margin * found.error >= least
        ]

    def described(self, result: SomeResult, name: str) -> SomeResult:
        channels = {}
        for channel, values in self.results[0].channels.items():
            limits = {key: self._of_channel(channel, key) for key, value in values.items() if value is not None}
            channels[channel] = values | {key: found.value for key, found in limits.items()}
            main = next(iter(limits))
            channels[channel][f"{main}_error"] = limits[main].error
        rivals = [str(each) for each in self._contenders(self._channels, margin=1) if str(each) != result.channel]
        warnings = (
            *result.warnings,
            *self._warnings,
            *close_race(result.channel, rivals if self._scale > _WEAKEST else []),
        )
        result = replace(result, channels=channels, warnings=warnings)
        result = self.ladder.with_surface(result, self._series.shapes[-1])
        return self.ladder.described(result, name, self._series, self._scale)


def _without_gaps(result: Result) -> dict[str, Any]:
    """The changes that free a result of what is large."""
    if isinstance(result, EigenResult):
        return {"gaps": (), "arrays": {}}
    return {"gap": None, "arrays": {}} if isinstance(result, ResponseResult) else {"arrays": {}}


def refined_eigenvalues(ladder: Ladder) -> EigenResult:
    def followed(result: EigenResult) -> tuple[float, float]:
        # In a repulsive channel the largest eigenvalue is a zero mode's.
        value = (
            result.eigenvalue
            if abs(result.eigenvalue) > 1e-3 * abs(result.cooper_eigenvalue)
            else result.cooper_eigenvalue
        )
        return value, max(abs(value), _WEAKEST)

    climb = _Climb(ladder, eigen_result, followed, ladder.run.temperature())
    result, results = climb.result, climb.results
    eigenvalues = [
        climb.outcome([each.eigenvalues[place] if place < len(each.eigenvalues) else None for each in results])
        for place in range(len(result.eigenvalues))
    ]
    cooper = climb.outcome([each.cooper_eigenvalue for each in results])
    error = max(climb.error, *(found.error for found in eigenvalues))
    result = replace(
        result,
        eigenvalue=eigenvalues[0].value,
        eigenvalues=tuple(found.value for found in eigenvalues),
        cooper_eigenvalue=cooper.value,
        eigenvalue_error=result.eigenvalue_error + error,
        details=result.details | {"cooper_eigenvalue_error": result.eigenvalue_error + cooper.error},
    )
    return climb.described(result, "eigenvalue")


def refined_response(ladder: Ladder) -> ResponseResult:
    def followed(result: ResponseResult) -> tuple[float, float]:
        return result.inverse_r0, max(abs(1 - result.inverse_r0), _WEAKEST)

    climb = _Climb(ladder, response_result, followed, ladder.run.temperature())
    result, found = climb.result, climb.outcome([each.inverse_r0 for each in climb.results])
    result = replace(result, inverse_r0=found.value, inverse_r0_error=result.inverse_r0_error + found.error)
    return climb.described(result, "inverse_r0")


def refined_flow(ladder: Ladder) -> FlowResult:
    def solve(run: Run) -> FlowResult:
        result = flow_result(run)
        # All meshes must see the same temperatures.
        if run.solver.window is None:
            temperatures = result.flows[0].temperatures
            run.solver = replace(
                run.solver, window=(temperatures[0], temperatures[-1]), omega_c=result.flows[0].omega_c
            )
        return result

    def followed(result: FlowResult) -> tuple[float, float]:
        return result.flows[0].values[0], max(abs(result.flows[0].values[0]), _WEAKEST)

    coldest = ladder.on(0, lambda run: (given_window(run) or run.model.scales(run.mesh).window)[0])
    climb = _Climb(ladder, solve, followed, coldest)
    flows, below_tc = [], climb.result.flows[1].values[0] > 1
    for place, flow in enumerate(climb.result.flows):
        on_meshes = np.array([each.flows[place].values for each in climb.results])
        limits, values = [climb.outcome(column.tolist()) for column in on_meshes.T], on_meshes[-1]
        # One weight for all points, so that the flow stays as straight as it is on each mesh.
        if limits[0].weight:
            values = values + limits[0].weight * (values - on_meshes[-3])
        errors = [
            error + found.error + abs(found.value - value)
            for error, found, value in zip(flow.errors, limits, values.tolist(), strict=True)
        ]
        flows.append(fitted(flow.quantity, flow.temperatures, values.tolist(), errors, flow.omega_c, below_tc))
    return climb.described(replace(climb.result, flows=tuple(flows), g_eff=flows[0].slope), "lambda_bar")

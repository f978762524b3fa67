"""The meshes of one run on the infinite lattice, and what a result says about them."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from ...errors import InputError
from ...lattice.infinite.pairs import HIGH_ROWS
from ...models.base import Channel, Conditions
from ...results.gap import Gap
from ...results.records import EigenResult, Result
from ...run.run import Run
from .limit import Limit, limit

progress = logging.getLogger("cooper_sparse")

Outcome = TypeVar("Outcome")
SomeResult = TypeVar("SomeResult", bound=Result)

DEFAULT_K_ACCURACY = 3e-3
FEWEST = 4
"""Fewer meshes can agree by accident."""
_FAR = 0.03
_FLOOR = 3e-5
"""The relative error in λ that the integration over the zone may have on all meshes alike."""


@dataclass
class Series:
    """One quantity on successive meshes."""

    shapes: list[tuple[int, ...]] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    unresolved: float = 0.0
    """The relative error in λ that the last mesh knows of, and that no change between meshes need show."""

    def add(self, shape: tuple[int, ...], value: float) -> None:
        self.shapes.append(shape)
        self.values.append(value)

    @property
    def limit(self) -> Limit:
        return limit([max(shape) for shape in self.shapes], self.values)


class Ladder:
    """``shapes`` rise to the user's mesh.k, if that is ``given``, or else to the largest that is tried unasked."""

    def __init__(self, run: Run, extrapolates: bool) -> None:
        self.run, self.given = run, run.mesh.k is not None
        self.shapes = run.model.meshes(run.mesh)
        self.accuracy = run.mesh.k_accuracy or DEFAULT_K_ACCURACY
        self._mesh, self._warnings = run.mesh, list(run.ledger.warnings)
        self._out_of_memory = False
        while len(self.shapes) > 1 and max(self.shapes[0]) < 8 and not self.on(0, _holds_all_channels):
            self.shapes = self.shapes[1:]
        if run.solver.tol is None:
            # Digits far beyond those of the mesh would only cost time. A flow's line magnifies their error.
            enough = min(self.accuracy, DEFAULT_K_ACCURACY) / (3000 if extrapolates else 300)
            run.solver = replace(run.solver, tol=max(run.solver.tolerance, enough))

    def on(self, index: int, work: Callable[[Run], Outcome], channels: Sequence[Channel] | None = None) -> Outcome:
        """``work`` on one mesh, in some of the channels. The warnings that it gives are those of its result alone."""
        run, all_channels = self.run, self.run.channels
        run.mesh, run.channels = replace(self._mesh, k=self.shapes[index]), list(channels or all_channels)
        try:
            return work(run)
        finally:
            run.mesh, run.channels, run.ledger.warnings[:] = self._mesh, all_channels, self._warnings

    def has(self, index: int, temperature: float) -> bool:
        """Whether the ladder goes this far. It ends early where a mesh would not fit in memory."""
        if index < len(self.shapes) and index >= FEWEST and not self.given:
            run = self.run
            sizes = self.on(index, lambda run: run.estimate(run.conditions(temperature, run.channels[0])))
            # A split doubles the rows.
            if run.ranks.max(2 * sizes.memory_per_rank > sizes.memory_available):
                self.shapes, self._out_of_memory = self.shapes[:index], True
        return index < len(self.shapes)

    def outcome(self, series: Series, scale: float) -> Limit:
        """The answer and its error. ``scale`` is the change in the quantity that goes with doubling λ."""
        found, last = series.limit, series.values[-1]
        if math.isinf(found.error):
            return Limit(last, 3 * (max(series.values) - min(series.values)) + scale, slow=True)
        # Far from convergence a plateau can mislead, as where the leading harmonic changes from mesh to mesh.
        caution = 1 + min(found.error / scale / _FAR, 1) / 2
        error = caution * found.error + (_FLOOR + series.unresolved) * scale
        found = replace(found, slow=found.slow or series.unresolved > self.accuracy)
        if self.given:
            return Limit(last, error + abs(found.value - last), slow=found.slow)
        return replace(found, error=error)

    def is_done(self, series: Series, scale: float) -> bool:
        error = self.outcome(series, scale).error / scale
        progress.info("the mesh %s leaves λ uncertain by %.1e", _text(series.shapes[-1]), error)
        return not self.given and len(series.values) >= FEWEST and error <= max(self.accuracy, 2 * _FLOOR)

    def described(self, result: SomeResult, name: str, series: Series, scale: float) -> SomeResult:
        """With the meshes, the values of ``name`` on them, and a warning if they fall short."""
        found, warnings = self.outcome(series, scale), list(result.warnings)
        error, shape = found.error / scale, _text(series.shapes[-1])
        if error > self.accuracy and (not self.given or self._mesh.k_accuracy or found.slow or error > 0.05):
            if self.given:
                remedy = "raise mesh.k, or leave it out"
            elif self._out_of_memory:
                remedy = "a finer one does not fit in memory"
            else:
                remedy = "that is the largest that is tried unasked; give mesh.k for a finer one"
            cause = "; it converges slowly, as near a van Hove point, nesting or a small pocket" if found.slow else ""
            warnings.append(
                f"λ has not converged to k_accuracy = {self.accuracy:g}: the k mesh {shape} leaves it uncertain by "
                f"{error:.1e}, which the stated error includes{cause} ({remedy})"
            )
        details = {f"{name}_on_meshes": series.values, "k_error": error}
        return self.listed(replace(result, details=result.details | details, warnings=tuple(warnings)), series.shapes)

    def with_surface(self, result: SomeResult, shape: tuple[int, ...]) -> SomeResult:
        """With each gap held once, and the leading one also on the Fermi surface. They are on the mesh ``shape``."""
        changes: dict[str, Any]
        if isinstance(result, EigenResult):
            gaps = tuple(map(_held_once, result.gaps))
            gap, changes = gaps[0], {"gaps": gaps}
        elif own := getattr(result, "gap", None):
            gap = _held_once(own)
            changes = {"gap": gap}
        else:
            return result
        temperature = float(gap.points.omega[0, 0]) / math.pi
        conditions = Conditions(
            temperature, replace(self._mesh, k=shape), self.channel_of(result.channel), ranks=self.run.ranks
        )
        return replace(
            result, arrays=result.arrays | self.run.model.on_fermi_surface(gap, conditions, result.arrays), **changes
        )

    def listed(self, result: SomeResult, shapes: Sequence[tuple[int, ...]]) -> SomeResult:
        return replace(result, details=result.details | {"meshes": [list(shape) for shape in shapes]})

    def channel_of(self, name: str) -> Channel:
        return next(channel for channel in self.run.channels if str(channel) == name)


def close_race(leader: str, others: Sequence[str]) -> tuple[str, ...]:
    """The warning for ``others`` that lie within the error of the ``leader``."""
    if not others:
        return ()
    return (f"the k mesh leaves open whether {leader} leads, or {' or '.join(others)}; see channels",)


def unresolved(details: dict[str, Any]) -> float:
    return details.get("van_hove_error", 0.0)


def _holds_all_channels(run: Run) -> bool:
    """On a tiny mesh a high harmonic vanishes everywhere."""
    try:
        for channel in run.channels:
            run.estimate(run.conditions(run.model.scales(run.mesh).start, channel))
    except InputError:
        return False
    return True


def _held_once(gap: Gap) -> Gap:
    """Without the rows on which a split repeats it."""
    if HIGH_ROWS not in gap.points.labels:
        return gap
    kept = ~gap.points.labels[HIGH_ROWS]
    labels = {name: label[kept] for name, label in gap.points.labels.items() if name != HIGH_ROWS}
    return replace(gap, values=gap.values[kept], points=replace(gap.points, xi=gap.points.xi[kept], labels=labels))


def _text(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape))

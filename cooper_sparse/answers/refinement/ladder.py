"""The ladder holds the meshes of one run on the infinite lattice, and the one loop over them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from ...caveats import Caveat
from ...errors import InputError, NormalStateError, SplitError
from ...lattice.infinite.meshes import DEFAULT_K_ACCURACY
from ...lattice.infinite.pairs import HIGH_ROWS
from ...models.base import Lattice
from ...results.gap import Gap
from ...run.run import Run, progress
from ...run.sample import Sample
from ..findings import Finding
from .limit import Limit, find_limit

Measured = TypeVar("Measured")
SomeFinding = TypeVar("SomeFinding", bound=Finding[Sample])

FEWEST = 4
"""Fewer meshes can agree by accident."""
_FLOOR = 3e-5
"""The integration over the zone may have this relative error in λ on all meshes alike."""
_LARGE = 0.05
"""A relative error of this size draws a warning even if the user chose the mesh."""
_LOOSEST = 0.03
"""The tolerance follows k_accuracy no further than this, since sectors and modes must still be told apart."""
_SOLVER_MARGIN, _FLOW_MARGIN = 300, 3000
"""A solve is this much more accurate than the mesh. More digits only cost time, but a flow's line magnifies them."""


@dataclass(frozen=True)
class Convergence:
    """One quantity has these values, by the place of their mesh in the ladder. Doubling λ changes it by ``scale``."""

    values: dict[int, float]
    scale: float
    unseen_error: float = 0.0


@dataclass(frozen=True)
class Ladder:
    """The ``shapes`` rise to the user's mesh.k if that is given, or else to the largest that is tried unasked."""

    run: Run
    lattice: Lattice
    shapes: list[tuple[int, ...]]

    @property
    def given(self) -> bool:
        return self.run.mesh.k is not None

    @property
    def accuracy(self) -> float:
        return self.run.mesh.k_accuracy or DEFAULT_K_ACCURACY

    def rung(self, index: int) -> Run:
        return replace(self.run, mesh=self.lattice.rung(self.run.mesh, self.shapes[index]))

    def reaches(self, index: int, temperature: float) -> bool:
        """Tell whether the ladder goes this far. It ends early where a mesh would not fit in memory."""
        if index >= len(self.shapes) or index < FEWEST or self.given:
            return index < len(self.shapes)
        run = self.rung(index)
        size = run.estimate(run.conditions(temperature))
        # A split doubles the rows.
        return not run.ranks.max(2 * size.memory_per_rank > size.memory_available)

    def climb(
        self, measure: Callable[[int], Measured], temperature: float, first: int = 0
    ) -> Iterator[dict[int, Measured]]:
        """Measure on one mesh after another, and after each yield all that is known, until the caller has enough.

        A coarse mesh can overshoot into an order that is not there. The climb then begins again above it.
        """
        known: dict[int, Measured] = {}
        index = first
        while self.reaches(index, temperature):
            try:
                known = known | {index: measure(index)}
            except (NormalStateError, SplitError):
                if index >= FEWEST - 1 or not self.reaches(index + 1, temperature):
                    raise
                known = {}
            else:
                yield known
            index += 1

    def side(self, index: int) -> int:
        return max(self.shapes[index])

    def limit(self, series: Convergence) -> Limit:
        """Return the answer with its error: the limit, or the value on the mesh that the user gave."""
        values = list(series.values.values())
        found, last = find_limit([self.side(index) for index in series.values], values, series.scale), values[-1]
        if math.isinf(found.error):
            return Limit(last, 3 * (max(values) - min(values)) + series.scale, slow=True)
        error = found.error + (_FLOOR + series.unseen_error) * series.scale
        slow = found.slow or series.unseen_error > self.accuracy
        if self.given:
            return Limit(last, error + abs(found.value - last), slow=slow)
        return replace(found, error=error, slow=slow)

    def is_done(self, series: Convergence) -> bool:
        error = self.limit(series).error / series.scale
        progress.info("the mesh %s leaves λ uncertain by %.1e", self._text(max(series.values)), error)
        return not self.given and len(series.values) >= FEWEST and error <= max(self.accuracy, 2 * _FLOOR)

    def report(self, finding: SomeFinding, name: str, series: Convergence) -> SomeFinding:
        """Note the meshes, the values of ``name`` on them, and a warning if they fall short."""
        found, last = self.limit(series), max(series.values)
        error = found.error / series.scale
        if error > self.accuracy and (not self.given or self.run.mesh.k_accuracy or found.slow or error > _LARGE):
            if self.given:
                remedy = "raise mesh.k, or leave it out"
            elif last < len(self.shapes) - 1:
                remedy = "a finer one does not fit in memory"
            else:
                remedy = "that is the largest that is tried unasked; give mesh.k for a finer one"
            cause = "; it converges slowly, as near a van Hove point, nesting or a small pocket" if found.slow else ""
            text = (
                f"λ has not converged to k_accuracy = {self.accuracy:g}: the k mesh {self._text(last)} leaves it "
                f"uncertain by {error:.1e}, which the stated error includes{cause} ({remedy})"
            )
            finding = finding.add_notes(Caveat("unconverged mesh", text))
        details: dict[str, Any] = {f"{name}_on_meshes": list(series.values.values()), "k_error": error}
        return self.list_meshes(finding.add_notes(**details), list(series.values))

    def list_meshes(self, finding: SomeFinding, indices: list[int]) -> SomeFinding:
        return finding.add_notes(meshes=[list(self.shapes[index]) for index in indices])

    def add_fermi_surface(self, finding: SomeFinding, gap: Gap, index: int) -> SomeFinding:
        """Add the arrays that show ``gap``, which belongs to the mesh ``index``, on the Fermi surface."""
        sample = finding.sample
        conditions = self.rung(index).conditions(float(gap.points.omega[0, 0]) / math.pi, sample.channel)
        return replace(finding, arrays=self.lattice.on_fermi_surface(gap, conditions, sample.arrays))

    def _text(self, index: int) -> str:
        return " × ".join(map(str, self.shapes[index]))


def build_ladder(run: Run, extrapolates: bool = False) -> Ladder:
    """Choose the meshes, and unless the user has, a tolerance that fits their accuracy."""
    if (lattice := run.model.lattice()) is None:
        raise InputError(f"the {run.model.kind} model has no infinite lattice")
    if run.solver.tol is None:
        accuracy = min(run.mesh.k_accuracy or DEFAULT_K_ACCURACY, _LOOSEST)
        run = run.with_solver(
            tol=max(run.solver.tolerance, accuracy / (_FLOW_MARGIN if extrapolates else _SOLVER_MARGIN))
        )
    ladder = Ladder(run, lattice, lattice.meshes(run.mesh))
    while len(ladder.shapes) > 1 and ladder.side(0) < 8 and not _holds_all_channels(ladder.rung(0)):
        ladder = replace(ladder, shapes=ladder.shapes[1:])
    return ladder


def _holds_all_channels(run: Run) -> bool:
    """On a tiny mesh a high harmonic vanishes everywhere. Any other fault shows again on the next mesh."""
    try:
        for channel in run.channels:
            run.estimate(run.conditions(run.scales.start, channel))
    except InputError:
        return False
    return True


def warn_of_close_race(leader: object, others: list[Any], table: str = "channels") -> tuple[str, ...]:
    """Return the warning for ``others`` that lie within the error of the ``leader``, if there are any."""
    names = " or ".join(map(str, others))
    return (f"the k mesh leaves open whether {leader} leads, or {names}; see {table}",) if others else ()


def drop_repeated_rows(gap: Gap) -> Gap:
    """Return the gap without the rows on which a split repeats it."""
    if HIGH_ROWS not in gap.points.labels:
        return gap
    kept = ~gap.points.labels[HIGH_ROWS]
    labels = {name: label[kept] for name, label in gap.points.labels.items() if name != HIGH_ROWS}
    return replace(gap, values=gap.values[kept], points=replace(gap.points, xi=gap.points.xi[kept], labels=labels))

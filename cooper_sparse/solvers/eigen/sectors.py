"""An equation that symmetry splits into sectors is solved one sector at a time.

The eigenvalues found so far set a floor, and a sector is left as soon as it is plain that it has none above that. Where
one mesh follows another, each sector starts from its last state, and those that cannot lead are left out.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from ...arrays import Array, Product
from ...kernel import Kernel, Sector
from ..options import Solver
from ..renormalization.blocks import EmptyRegionError
from ..solutions import Mode
from .cooper import LIKELY
from .modes import Findings, Request
from .standings import Score, Standing

_FIRST_DEPTH = 12
"""A sector may hold no wanted state at all. So none is searched deeper than this until all have set the floor."""
_TIE = 2
"""Eigenvalues within this many residuals of each other are tied. A result's stated error is at least as wide."""
_ROUNDING = 1e-14
"""A small sector is solved exactly, and rounding is then all that parts it from a degenerate one."""


@dataclass(frozen=True, eq=False)
class _Found:
    """The ``mode`` is on its own sector's points."""

    mode: Mode
    sector: Sector
    unfold: Product


def _is_ahead(first: Mode, second: Mode) -> bool:
    margin = (_TIE * max(first.residual, second.residual) + _ROUNDING) * max(1, abs(first.value))
    return first.value >= second.value - margin


class SectorSearch:
    """``search`` solves one sector's kernel. The eigenvalues of a kernel that ``is_split`` are not those of the gap
    equation, and so drop no irrep.
    """

    def __init__(
        self,
        kernel: Kernel,
        solver: Solver,
        request: Request,
        search: Callable[[Kernel, Request], Findings],
        is_split: bool,
    ) -> None:
        self.kernel, self.solver, self.request, self.search = kernel, solver, request, search
        self.modes: list[_Found] = []
        self.cooper_modes: list[_Found] = []
        self.cooper_count = (kernel.cooper_modes or request.harmonics) if request.find_cooper else 0
        self.accounts: list[Findings] = []
        """This is what each solve cost, without its modes."""
        self._tied: dict[Mode, float] = {}
        self._is_split, self._earlier = is_split, {standing.irrep: standing for standing in request.earlier or ()}
        self._standings: dict[Sector, list[Standing]] = {}

    def run(self) -> None:
        sectors = [sector for sector in self.kernel.sectors if self.solver.eigenpairs > 1 or not sector.repeats]
        sectors.sort(key=lambda sector: -best.value if (best := self._best_earlier(sector)) else math.inf)
        first, guess = self._holder_of_guess(sectors)
        unseen, empty = {}, []
        for sector in sorted(sectors, key=lambda sector: sector is not first):
            if self._drop(sector):
                continue
            try:
                unseen[sector] = self._solve(sector, guess if sector is first else None, _FIRST_DEPTH)
            except EmptyRegionError as error:
                empty.append(str(error))
        if len(empty) == len(sectors):
            raise EmptyRegionError(empty[0])
        for sector in sorted(unseen, key=lambda sector: -unseen[sector]):
            if unseen[sector] > _last_value(self.modes, self.solver.eigenpairs):
                self._solve(sector, None, self.request.deepest)

    def _holder_of_guess(self, sectors: list[Sector]) -> tuple[Sector | None, Array | None]:
        if self.request.guess is not None:
            for sector in sectors:
                if (guess := sector.built()[2](self.request.guess)) is not None:
                    return sector, guess
        return None, None

    def _best_earlier(self, sector: Sector) -> Standing | None:
        known = [self._earlier[irrep] for irrep in sector.irreps if irrep in self._earlier]
        return max(known, key=lambda standing: (standing.value, not standing.is_bound), default=None)

    def _drop(self, sector: Sector) -> bool:
        """Leave out a sector whose irreps all stay below the floor, by what the meshes so far have shown."""
        if self._is_split or not sector.irreps or not set(sector.irreps) <= set(self._earlier):
            return False
        earlier = [self._earlier[irrep] for irrep in sector.irreps]
        ceilings = [standing.ceiling(self.kernel.temperature) for standing in earlier]
        if max(ceilings) >= self._floor():
            return False
        self._standings[sector] = [
            replace(each, dropped_below=top) for each, top in zip(earlier, ceilings, strict=True)
        ]
        return True

    def _floor(self) -> float:
        """Return what a new eigenvalue must exceed, to count among the leading modes or the Cooper modes."""
        floor = _last_value(self.modes, self.solver.eigenpairs)
        if self.cooper_count:
            likely = [found for found in self.cooper_modes if found.mode.surface_weight >= LIKELY]
            floor = min(floor, _last_value(likely, self.cooper_count))
        return floor

    def _merge(self, old: list[_Found], new: list[_Found]) -> list[_Found]:
        """Return both by falling eigenvalue.

        Of two that their residuals cannot tell apart, the one found first stays ahead, so that rounding does not choose
        among degenerate partners. If it is the lower one it takes the larger residual, so that its error covers both.
        """
        merged = list(old)
        for found in new:
            ahead = sum(_is_ahead(other.mode, found.mode) for other in merged)
            for other in merged[:ahead]:
                if other.mode.value < found.mode.value:
                    self._tied[other.mode] = max(self._residual(other.mode), found.mode.residual)
            merged.insert(ahead, found)
        return merged

    def _residual(self, mode: Mode) -> float:
        return self._tied.get(mode, mode.residual)

    def _solve(self, sector: Sector, guess: Array | None, deepest: int) -> float:
        """Solve a sector, and return a bound on the wanted eigenvalues that the search stopped short of."""
        self.modes = [found for found in self.modes if found.sector is not sector]
        self.cooper_modes = [found for found in self.cooper_modes if found.sector is not sector]
        (kernel, unfold, _), earlier = sector.built(), self._best_earlier(sector)
        if guess is None and earlier and earlier.sketch and kernel.portable:
            guess = kernel.portable.restore(earlier.sketch)
            guess = guess if kernel.ranks.norm(guess) else None
        findings = self.search(kernel, replace(self.request, guess=guess, floor=self._floor(), deepest=deepest))
        self.accounts.append(replace(findings, modes=[], cooper_modes=[], runner_up=None))
        self._standings[sector] = self._rank(sector, kernel, findings)
        modes, cooper_modes = (
            [_Found(mode, sector, unfold) for mode in found] for found in (findings.modes, findings.cooper_modes)
        )
        self.modes = self._merge(self.modes, modes)[: self.solver.eigenpairs]
        self.cooper_modes = self._best(self._merge(self.cooper_modes, cooper_modes))
        return findings.unseen

    def _rank(self, sector: Sector, kernel: Kernel, findings: Findings) -> list[Standing]:
        """Return the standings of a sector's irreps. Its first state names one of them, and bounds the others."""
        if not sector.irreps:
            return []
        if findings.modes:
            value, vector, is_wanted = findings.modes[0].value, findings.modes[0].vector, True
        elif findings.runner_up:
            value, vector = findings.runner_up
            is_wanted = kernel.selection is None or kernel.selection.holds(vector)
        else:
            return [Standing(irrep, findings.unseen, True) for irrep in sector.irreps if findings.unseen > -math.inf]
        name = sector.irreps[0] if is_wanted else None
        if is_wanted and len(sector.irreps) > 1:
            name = kernel.name_state(vector) if kernel.name_state else None
        sketch: tuple[Array, ...] = ()
        if kernel.portable and self.request.earlier is not None:
            sketch = kernel.portable.sketch(vector, rough=not findings.modes)
        return [Standing(irrep, value, irrep != name, sketch=sketch) for irrep in sector.irreps]

    def _best(self, candidates: list[_Found]) -> list[_Found]:
        """Return the largest of the Cooper modes. If no sector has one, the likeliest stands in."""
        if likely := [found for found in candidates if found.mode.surface_weight >= LIKELY]:
            return likely[: self.cooper_count]
        return sorted(candidates, key=lambda found: -found.mode.surface_weight)[:1]

    def _final_standings(self) -> tuple[Standing, ...]:
        """Return one standing for each irrep, whose partners may lie in several sectors. The leader comes first."""
        chosen: dict[str, Standing] = {}
        for standing in (each for own in self._standings.values() for each in own):
            other = chosen.setdefault(standing.irrep, standing)
            if _telling(standing) > _telling(other):
                chosen[standing.irrep] = standing
        rows, standings = self.kernel.ranks.sum(len(self.kernel.weight)), []
        for irrep, standing in chosen.items():
            score = None
            if self.modes and not self._is_split and standing.dropped_below is None:
                score = Score(rows, self.kernel.temperature, standing.value, self.modes[0].mode.value)
            standings.append(standing.after(self._earlier.get(irrep), score))
        return tuple(sorted(standings, key=lambda standing: (-standing.value, standing.is_bound)))

    def findings(self) -> Findings:
        """Return the modes on the points of the whole kernel."""
        distinct = {found.mode: found.unfold for found in (*self.modes, *self.cooper_modes)}
        whole = {
            mode: replace(mode, vector=unfold(mode.vector), residual=self._residual(mode))
            for mode, unfold in distinct.items()
        }
        return replace(
            self.account(),
            modes=[whole[found.mode] for found in self.modes],
            cooper_modes=[whole[found.mode] for found in self.cooper_modes],
            standings=self._final_standings(),
        )

    def account(self) -> Findings:
        """Return what all the solves have cost, without any mode."""
        return Findings(
            modes=[],
            cooper_modes=[],
            unseen=max(account.unseen for account in self.accounts),
            products=sum(account.products for account in self.accounts),
            iterations=sum(account.iterations for account in self.accounts),
            method="; ".join(dict.fromkeys(account.method for account in self.accounts)),
            fallback=next((account.fallback for account in self.accounts if account.fallback), ""),
        )


def _last_value(found: list[_Found], count: int) -> float:
    """Return the lowest of the ``count`` leading eigenvalues, or −∞ while there are fewer."""
    return found[count - 1].mode.value if len(found) >= count else -math.inf


def _telling(standing: Standing) -> tuple[bool, bool, float]:
    """Order what is known of one irrep: this mesh before a coarser one, a value before a bound, and then by size.

    A sector holds only some of an irrep's partners, but all partners have the same eigenvalues, so any bound is one.
    """
    return (
        standing.dropped_below is None,
        not standing.is_bound,
        -standing.value if standing.is_bound else standing.value,
    )

"""An equation that symmetry splits into sectors, solved one sector at a time.

The eigenvalues found so far set a floor. A sector is left as soon as it is plain that it has none above that.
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

_FIRST_DEPTH = 12
"""A sector may hold no wanted state at all. So none is searched deeper than this until all have set the floor."""
_TIE = 2
"""Eigenvalues within this many residuals of each other are tied. A result's stated error is at least as wide."""
_ROUNDING = 1e-14
"""A small sector is solved exactly, and rounding is then all that parts it from a degenerate one."""


@dataclass(frozen=True, eq=False)
class _Found:
    mode: Mode
    """On its own sector's points."""
    sector: Sector
    unfold: Product


def _is_ahead(first: Mode, second: Mode) -> bool:
    margin = (_TIE * max(first.residual, second.residual) + _ROUNDING) * max(1, abs(first.value))
    return first.value >= second.value - margin


class SectorSearch:
    def __init__(
        self, kernel: Kernel, solver: Solver, request: Request, search: Callable[[Kernel, Request], Findings]
    ) -> None:
        """``search`` solves one sector's kernel."""
        self.kernel, self.solver, self.request, self.search = kernel, solver, request, search
        self.modes: list[_Found] = []
        self.cooper_modes: list[_Found] = []
        self.cooper_count = (kernel.cooper_modes or request.harmonics) if request.find_cooper else 0
        self.accounts: list[Findings] = []
        """What each solve cost, without its modes."""
        self._tied: dict[Mode, float] = {}

    def run(self) -> None:
        sectors = [sector for sector in self.kernel.sectors if self.solver.eigenpairs > 1 or not sector.repeats]
        first, guess = self._holder_of_guess(sectors)
        unseen, empty = {}, []
        for sector in sorted(sectors, key=lambda sector: sector is not first):
            try:
                unseen[sector] = self._solve(sector, guess if sector is first else None, _FIRST_DEPTH)
            except EmptyRegionError as error:
                empty.append(str(error))
        if len(empty) == len(sectors):
            raise EmptyRegionError(empty[0])
        for sector in sorted(unseen, key=lambda sector: -unseen[sector]):
            if unseen[sector] > self._floor(self.modes, self.solver.eigenpairs):
                self._solve(sector, None, self.request.deepest)

    def _holder_of_guess(self, sectors: list[Sector]) -> tuple[Sector | None, Array | None]:
        if self.request.guess is not None:
            for sector in sectors:
                if (guess := sector.built()[2](self.request.guess)) is not None:
                    return sector, guess
        return None, None

    def _floor(self, found: list[_Found], count: int) -> float:
        """Return what a new eigenvalue must exceed."""
        return found[count - 1].mode.value if len(found) >= count else -math.inf

    def _merged(self, old: list[_Found], new: list[_Found]) -> list[_Found]:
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
        """Returns a bound on the eigenvalues of the wanted states that the search stopped short of."""
        self.modes = [found for found in self.modes if found.sector is not sector]
        self.cooper_modes = [found for found in self.cooper_modes if found.sector is not sector]
        floor = self._floor(self.modes, self.solver.eigenpairs)
        if self.cooper_count:
            likely = [found for found in self.cooper_modes if found.mode.likeness >= LIKELY]
            floor = min(floor, self._floor(likely, self.cooper_count))
        kernel, unfold, _ = sector.built()
        findings = self.search(kernel, replace(self.request, guess=guess, floor=floor, deepest=deepest))
        self.accounts.append(replace(findings, modes=[], cooper_modes=[]))
        modes, cooper_modes = (
            [_Found(mode, sector, unfold) for mode in found] for found in (findings.modes, findings.cooper_modes)
        )
        self.modes = self._merged(self.modes, modes)[: self.solver.eigenpairs]
        self.cooper_modes = self._best(self._merged(self.cooper_modes, cooper_modes))
        return findings.unseen

    def _best(self, candidates: list[_Found]) -> list[_Found]:
        """The largest of the Cooper modes. If no sector has one, the likeliest stands in."""
        if likely := [found for found in candidates if found.mode.likeness >= LIKELY]:
            return likely[: self.cooper_count]
        return sorted(candidates, key=lambda found: -found.mode.likeness)[:1]

    def findings(self) -> Findings:
        """On the points of the whole kernel."""
        distinct = {found.mode: found.unfold for found in (*self.modes, *self.cooper_modes)}
        whole = {
            mode: replace(mode, vector=unfold(mode.vector), residual=self._residual(mode))
            for mode, unfold in distinct.items()
        }
        return replace(
            self.account(),
            modes=[whole[found.mode] for found in self.modes],
            cooper_modes=[whole[found.mode] for found in self.cooper_modes],
        )

    def account(self) -> Findings:
        return Findings(
            modes=[],
            cooper_modes=[],
            unseen=max(account.unseen for account in self.accounts),
            products=sum(account.products for account in self.accounts),
            iterations=sum(account.iterations for account in self.accounts),
            method="; ".join(dict.fromkeys(account.method for account in self.accounts)),
            fallback=next((account.fallback for account in self.accounts if account.fallback), ""),
        )

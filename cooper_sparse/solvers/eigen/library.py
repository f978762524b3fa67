"""On request, ARPACK, SLEPc or the paper's power method finds the spectrum of −B, with a nested solve for Δ⁽²⁾."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ..backends.backend import KRYLOV_DIMENSION, Pair, Search
from ..renormalization.iterations import power_method
from ..renormalization.nested import RenormalizedOperator, top_of_spectrum
from ..renormalization.pencil import pencil_pairs
from ..renormalization.ritz import phase_towards_real
from ..renormalization.starts import random_start, warm_start
from .multiplicity import add_repeated_pairs
from .plan import Plan
from .spectrum import BOTTOM, ROUGH, TOP, Eigenpair, End, Spectrum

_NESTED_DIMENSION = 6
"""The Cooper mode dominates B, so few steps find it, and each costs an inner solve."""
_WARM_DIMENSION = 8
"""This is enough from a good start, where one Cooper mode stands apart from the rest."""
_DAVIDSON_DIMENSION = 20


def basis_size(plan: Plan, count: int) -> int:
    """Count the vectors in the eigen-solver's basis for ``count`` eigenpairs, unless -eps_ncv says otherwise."""
    if plan.outer == "davidson":
        return _DAVIDSON_DIMENSION + 2 * (count - 1)
    return (_NESTED_DIMENSION if plan.nested else KRYLOV_DIMENSION) + 4 * (count - 1)


class LibrarySpectrum(Spectrum):
    """This hands each request to the eigen-solver that the ``plan`` names."""

    def __init__(self, operator: RenormalizedOperator, plan: Plan, guess: Array | None) -> None:
        self.operator, self.plan, self.guess = operator, plan, guess
        self.blocks, self.backend = operator.blocks, operator.backend
        self.size = self.backend.ranks.sum(self.blocks.low_root.size)
        self._found: dict[End, list[Pair]] = {TOP: [], BOTTOM: []}
        """These pairs of ``end`` · (−B) are known to the full tolerance."""
        self._names: list[str] = []

    def method(self) -> str:
        return ", ".join([*dict.fromkeys(self._names), *self.operator.inner_names()])

    def extremes(self, end: End, count: int, *, rough: bool = False, repeats: bool = False) -> Iterator[Eigenpair]:
        count = min(count, self.size)
        if len(pairs := self._found[end]) < count:
            search = self._search(end, count, rough)
            pairs = self._solve(search)
            if repeats:
                pairs = add_repeated_pairs(pairs, search, self.backend)
            if not rough:
                self._found[end] = pairs
        for place, (value, low) in enumerate(pairs[:count]):
            yield self._add_high_part(end * complex(value), low, place)

    def repulsion(self) -> float:
        root, dot = self.blocks.low_root, self.backend.ranks.dot
        return -dot(root, self.operator(root)) / (dot(root, root) or 1)

    def _search(self, end: End, count: int, rough: bool) -> Search:
        blocks, solver, known = self.blocks, self.operator.solver, self._found[end]
        tolerance, dimension = solver.tolerance, basis_size(self.plan, count)
        start = random_start(blocks.low_root, np.random.default_rng([solver.seed, self.backend.ranks.rank]))
        if rough and known:
            tolerance = max(tolerance, ROUGH * abs(known[-1][0]))
        if end == TOP and not known and self.guess is not None:
            start = warm_start(blocks.to_low(self.guess.ravel()), start, self.backend.ranks)
            if blocks.kernel.cooper_modes == 1 and count == 1 and self.plan.outer == "krylov":
                dimension = min(dimension, _WARM_DIMENSION)
        search = Search(
            operator=self.operator,
            start=start,
            symmetric=blocks.kernel.symmetric,
            tolerance=tolerance,
            count=count,
            dimension=dimension,
            auxiliary=rough,
        )
        return search if end == TOP else _upside_down(search)

    def _solve(self, search: Search) -> list[Pair]:
        backend, outer = self.backend, self.plan.outer
        if search.auxiliary:
            return backend.leading(search)
        if outer == "power" and search.count == 1:
            self._names.append("power method")
            lowest = -top_of_spectrum(replace(_upside_down(search), tolerance=max(1e-3, search.tolerance)), backend)
            return [power_method(search, min(lowest, 0), backend)]
        if outer == "davidson" and self.blocks.has_high_part and not self.plan.nested:
            pairs = pencil_pairs(self.operator, search)
        else:
            pairs = backend.leading(replace(search, davidson=outer == "davidson"))
        self._names.append(backend.eigen_name)
        return pairs

    def _add_high_part(self, value: complex, low: Array, place: int) -> Eigenpair:
        """Complete a pair by its Δ⁽²⁾, and undo the arbitrary phase that ARPACK gives a real eigenvector."""
        if np.iscomplexobj(low):
            low = low * phase_towards_real(self.backend.ranks.sum(low @ low))
        if not value.imag:
            value, low = value.real, low.real
        return Eigenpair(value, low, self.operator.high_part(low), place)


def _upside_down(search: Search) -> Search:
    return replace(search, operator=lambda vector: -search.operator(vector), auxiliary=True)

"""The default solver works on the paper's two equations (42) in a small space, with no nested solve.

Δ⁽¹⁾ and Δ⁽²⁾ each have a basis. In these, B = A₁₁ − A₁₂ (1 + A₂₂)⁻¹ A₂₁ is a small matrix, and its eigenvectors leave

    r₁ = λ̄ Δ⁽¹⁾ + A₁₁ Δ⁽¹⁾ + A₁₂ Δ⁽²⁾        r₂ = Δ⁽²⁾ + A₂₁ Δ⁽¹⁾ + A₂₂ Δ⁽²⁾.

Each step adds the larger residual to its basis, for one product. No product is thrown away, so further eigenvalues, the
other end of the spectrum and the stability of the high-energy part cost little more. Without a split this is Arnoldi's
method, with a test after every step.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...arrays import Array
from ...errors import SolverError
from ..backends.backend import report_step
from ..eigen.spectrum import TOP, Eigenpair, End, Spectrum
from ..options import Solver
from .basis import Basis, add_combination, combine
from .blocks import Blocks, unstable_high_part
from .nested import RenormalizedOperator
from .projected import ProjectedBlocks
from .ritz import RitzPairs, phase_towards_real, ritz_pairs
from .starts import faintest_share, random_start, warm_start
from .stopping import MARGIN, StoppingRules

_MOST_STEPS = 3000
_HIGH_WEIGHT = 3
"""The basis of Δ⁽²⁾ grows only if r₂ is this many times r₁, since the errors of Δ⁽¹⁾ fall more slowly and feed it."""
_GUARDS = 6
"""Where eigenvalues scatter over the complex plane, the first to converge need not be the rightmost. So this many
more are followed until it is plain that they trail."""
_SCATTER = 0.2
"""Eigenvalues scatter if an imaginary part exceeds this share of the wanted eigenvalue."""
_BASIS_NUMBERS = 2_000_000
"""Short vectors can have a long basis, of up to this many numbers."""
_LONGEST_BASIS = 120
"""Scattered eigenvalues need a long basis. Beyond this one, its algebra costs more than the steps that it saves."""


def capacities(unknowns: int, count: int) -> tuple[int, int]:
    """Return the sizes of the low and the high basis for ``count`` eigenpairs."""
    low = min(max(_BASIS_NUMBERS // max(unknowns, 1), 12), 40)
    return low + 2 * (count - 1), 2 * low // 3 + 3 * (count - 1) // 2


class Davidson(Spectrum):
    """This finds either end of the spectrum of −B, starting from the gap ``guess`` if there is one.

    A ``nested`` solve takes the place of the basis for Δ⁽²⁾.
    """

    def __init__(
        self, blocks: Blocks, solver: Solver, guess: Array | None, nested: RenormalizedOperator | None = None
    ) -> None:
        self.blocks, self.ranks, self.guess, self.nested = blocks, blocks.kernel.ranks, guess, nested
        points = blocks.kernel.weight.size
        self.size, self.unknowns = self.ranks.sum(blocks.low_root.size), self.ranks.sum(points)
        self.tolerance, self.generator = solver.tolerance, np.random.default_rng([solver.seed, self.ranks.rank])
        self.rules = StoppingRules(solver.tolerance, faintest_share(self.unknowns, is_warm=guess is not None))
        self.has_high_basis = blocks.has_high_part and nested is None
        self.stable = not self.has_high_basis
        self.guards = 0
        self.low = Basis(blocks.low_root, blocks.low, nested.field if nested else blocks.field, points)
        high_root = np.empty(0) if blocks.high_root is None else blocks.high_root
        self.high = Basis(high_root, slice(None), lambda high: blocks.field(None, high), points)
        # The error of a nested solve spoils the symmetry.
        self.projected = ProjectedBlocks(self.low, self.high, blocks.kernel.symmetric and nested is None, self.ranks)

    def method(self) -> str:
        return ", ".join(["Davidson", *(self.nested.inner_names() if self.nested else [])])

    def extremes(self, end: End, count: int, *, rough: bool = False, repeats: bool = False) -> Iterator[Eigenpair]:
        count = min(count, self.size)
        exact = 0 if rough else count
        self._prepare(count + repeats)
        ritz, conditions = self._solve(end, count, exact)
        while repeats and count < self.size and ritz.values[0].real >= self.floor:
            # One Krylov space holds one copy of an eigenvalue. Any other must grow from a new start.
            known = ritz.values[:count].real
            known = known[known >= self.floor]
            whole = known.size + int(ritz.values[known.size - 1].imag > 0)
            self.projected.shrink(self.low, ritz.real_columns()[:, :whole])
            self.rules.steps = 0
            ritz, latest = self._solve(end, min(whole + 1, self.size), exact)
            conditions = np.maximum(conditions, latest)
            marks = np.append(known + 100 * self.tolerance * np.maximum(np.abs(known), 1), self.floor)[:count]
            if np.all(ritz.values[: marks.size].real <= marks):
                break
        elimination = self.projected.eliminate_high_part()[1]
        for place in range(min(count, len(ritz.values))):
            value, vector = ritz.pair(place)
            low = combine(vector, self.low.vectors)
            high = self.nested.high_part(low) if self.nested else None
            if self.has_high_basis:
                high = combine(elimination @ vector, self.high.vectors)
            yield Eigenpair(end * value, low, high, place, float(conditions[place]) if exact else 1.0)

    def repulsion(self) -> float:
        """Estimate the mean of B in a constant gap with no product, since the strong modes are in the basis."""
        root = self.low.root
        constant = self.ranks.sum(self.low.vectors @ root) / (self.ranks.norm(root) or 1)
        return float(constant @ self.projected.eliminate_high_part()[0] @ constant)

    def _solve(self, end: End, count: int, exact: int) -> tuple[RitzPairs, Array]:
        """Converge, and go on for as long as the outcome calls for more care. Return the ``exact`` conditions too."""
        while True:
            ritz = self._converge(end, count, exact)
            if not self.stable:
                self._require_stability()
                continue
            if not self.guards and self._is_scattered(ritz, count):
                self.guards = _GUARDS
                self._prepare(count)
                continue
            conditions = np.ones(exact)
            for place in range(min(exact, len(ritz.values))):
                value, vector = ritz.pair(place)
                if end != TOP or value.real >= self.floor:
                    blur = self.rules.aim() / MARGIN * max(1, abs(value))
                    conditions[place] = self.projected.condition(end * value, vector, blur)
            if (worst := conditions.max(initial=1)) <= max(2 * self.rules.condition, 1 / MARGIN):
                return ritz, conditions
            self.rules.condition = worst

    def _converge(self, end: End, count: int, exact: int) -> RitzPairs:
        """Return all Ritz pairs of −``end`` · B once the first ``exact`` have converged, and ``count`` roughly."""
        open_place, floor = 0, self.floor if end == TOP else -math.inf
        for step in range(_MOST_STEPS + 20 * count):
            if not self.stable and self._high_pairs().values[0].real >= 1:
                self._require_stability()
            renormalized, elimination = self.projected.eliminate_high_part()
            ritz = self._diagonalise(-end * renormalized)
            values = ritz.values
            radius = max(abs(values[0]), abs(values[-1]))
            # Of the values below the floor, only the first matters: it shows that there are no more above.
            above = np.count_nonzero(values.real >= floor)
            wanted = min(count, above + 1)
            followed = min(wanted + self.guards, self.size)
            known = min(followed, len(values))
            # Begin with the pair that was last worked on. Those before it are tested again when the rest are done.
            for place in (*range(open_place, known), *range(min(open_place, known))):
                value, vector = ritz.pair(place)
                basis, direction, residual = self._residual(end * value, vector, elimination @ vector)
                if place >= wanted:
                    is_behind = self.rules.stays_behind(max(values[wanted - 1].real, floor) - value.real, residual)
                else:
                    is_behind = place == above and self.rules.stays_below_floor(floor - value.real, residual)
                rough = not exact or exact <= place < wanted
                if not (
                    is_behind or self.rules.has_converged(value, residual, radius, self.projected.largest, rough, step)
                ):
                    open_place = place
                    break
            else:
                if known == followed:
                    return ritz
                self._add_random(self.low)
                continue
            report_step(self.blocks.products, residual)
            if basis.count == basis.capacity:
                self._make_room(basis, ritz, elimination, known)
            if not self._extend(basis, direction) and not self._add_random(basis):
                break
        raise SolverError(f"Davidson's method stopped at a residual of {residual:.1e}")

    def _residual(self, value: complex, low: Array, high: Array) -> tuple[Basis, Array, float]:
        """Return the basis whose equation is further from solved, that equation's r₁ or r₂, and the norm of both."""
        field = combine(low, self.low.fields)
        if self.has_high_basis:
            field += combine(high, self.high.fields)
        basis = self.low
        if np.iscomplexobj(field) or self.has_high_basis or not isinstance(basis.where, slice):
            residual = combine(value * low, basis.vectors) + basis.restrict(field)
        else:
            # Nothing else needs the field, and a long vector is costly to allocate.
            residual = np.multiply(field, basis.root, out=field)
            add_combination(residual, value.real * low, basis.vectors)
        norm = self.ranks.norm(residual)
        if self.has_high_basis:
            field *= self.high.root
            field += combine(high, self.high.vectors)
            high_norm = self.ranks.norm(field)
            if high_norm > _HIGH_WEIGHT * norm:
                basis, residual = self.high, field
            norm = math.hypot(norm, high_norm)
        return basis, self._real_direction(residual), norm

    def _require_stability(self) -> None:
        """Refuse an eigenvalue above 1 of −A₂₂. The equations would have a solution, but its λ̄ would not tell of Tc."""
        high = self.high
        for step in range(_MOST_STEPS):
            ritz = self._high_pairs()
            value, vector = ritz.pair(0)
            direction = high.restrict(combine(vector, high.fields))
            direction += combine(value * vector, high.vectors)
            residual = self.ranks.norm(direction)
            if self.rules.knows_stability(value.real, residual, self.projected.largest, high.count + step):
                if value.real >= 1:
                    raise unstable_high_part(self.blocks.kernel, value.real)
                self.stable = True
                return
            if high.count == high.capacity:
                self.projected.shrink(high, ritz.columns_to_keep(1, high.capacity // 2))
            self._extend(high, self._real_direction(direction))
        raise SolverError("Davidson's method could not tell whether the high-energy part is stable")

    def _is_scattered(self, ritz: RitzPairs, count: int) -> bool:
        """Tell whether eigenvalues of B or A₂₂ lie so far off the real axis that the rightmost may be missed."""
        if self.projected.symmetric:
            return False
        if self.blocks.kernel.nearly_symmetric and not ritz.values[0].imag and not self.rules.is_slow():
            # The phases of several orbitals give complex eigenvalues too, but behind a real one that stands apart.
            return False
        height = np.abs(ritz.values.imag).max()
        if self.high.count:
            height = max(height, np.abs(self._high_pairs().values.imag).max())
        # Rounding scatters the crowd at zero, so an eigenvalue there is no measure.
        scale = max(abs(ritz.values[:count][-1]), self.floor, 0.01 * np.abs(ritz.values).max())
        return bool(height > _SCATTER * scale)

    def _prepare(self, count: int) -> None:
        """Make the bases long enough for ``count`` eigenpairs, and give each a first vector."""
        bases = (self.low, self.high) if self.has_high_basis else (self.low,)
        for basis, capacity in zip(bases, capacities(self.unknowns, count + self.guards), strict=False):
            basis.reserve(capacity)
            if basis.count:
                continue
            start = random_start(basis.root, self.generator)
            if self.guess is not None:
                start = warm_start(basis.restrict(self.guess.ravel()), start, self.ranks)
            if not self._extend(basis, start):
                self._add_random(basis)

    def _make_room(self, basis: Basis, ritz: RitzPairs, elimination: Array, wanted: int) -> None:
        """Lengthen a full basis where that is needed and cheap. Otherwise restart it from its most useful half."""
        if self._is_scattered(ritz, wanted):
            basis.reserve(min(2 * basis.capacity, _LONGEST_BASIS, _BASIS_NUMBERS // self.unknowns))
        if basis.count < basis.capacity:
            return
        count = wanted + (basis.capacity - wanted) // 2
        if basis is self.low:
            kept = ritz.columns_to_keep(wanted, count)
        else:
            modes = self._high_pairs()
            strongest = modes.real_columns()[:, np.argsort(-np.abs(modes.values))]
            kept = np.column_stack([elimination @ ritz.real_columns()[:, : wanted + 1], strongest])[:, : count + 1]
        self.projected.shrink(basis, kept)

    def _extend(self, basis: Basis, vector: Array) -> bool:
        self.rules.steps += 1
        return self.projected.extend(basis, vector)

    def _add_random(self, basis: Basis) -> bool:
        """Add a random vector, and return False if the basis is complete. A second try reaches points of no weight."""
        noise = self.generator.standard_normal(basis.root.size)
        return self._extend(basis, basis.root * noise) or self._extend(basis, noise)

    def _diagonalise(self, matrix: Array) -> RitzPairs:
        return ritz_pairs(matrix, self.projected.symmetric, blur=MARGIN**2 * self.tolerance)

    def _high_pairs(self) -> RitzPairs:
        return self._diagonalise(-self.projected.blocks[self.high, self.high])

    def _real_direction(self, vector: Array) -> Array:
        """The bases are real, so a complex residual gives them its longest real part."""
        if np.iscomplexobj(vector):
            return (vector * phase_towards_real(self.ranks.sum(vector @ vector))).real.copy()
        return vector

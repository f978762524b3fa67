"""The paper's method in a small space, with no nested solve.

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
from ..eigen.spectrum import ROUGH, TOP, Eigenpair, End, Spectrum
from ..options import Solver
from .blocks import TRACE, Blocks, random_start, unstable_high_part, warm_start
from .nested import Renormalized
from .projected import Basis, Subspace, add_combination, combined
from .ritz import kept_columns, real_columns, real_phase, ritz_pairs

_MARGIN = 0.1
"""The share of the tolerance to aim for: where Γ is not symmetric, an eigenvalue errs by more than its residual."""
_SURE_STEPS = 12
"""After this many steps the leading mode has shown itself, however little of it the start held."""
_FLOOR_STEPS, _FLOOR_SHARE = 8, 3e-4
"""A mode above the floor grows fastest of all. If by then it makes up less than this share, there is none."""
_HIGH_STEPS = 6
"""The high-energy part is not called stable on fewer steps."""
_PATIENCE = 100
"""Steps after which an eigenvalue that cannot be told from the crowd at zero is taken as it is."""
_MOST_STEPS = 3000


def capacities(unknowns: int, count: int) -> tuple[int, int]:
    """The sizes of the low and the high basis for ``count`` eigenpairs. Short vectors can have long bases."""
    low = min(max(2_000_000 // max(unknowns, 1), 12), 40)
    return low + 2 * (count - 1), 2 * low // 3 + 3 * (count - 1) // 2


class Davidson(Spectrum):
    def __init__(self, blocks: Blocks, solver: Solver, guess: Array | None, nested: Renormalized | None = None) -> None:
        """``guess`` is a nearby gap. A ``nested`` solve takes the place of the basis for Δ⁽²⁾."""
        self.blocks, self.ranks, self.guess, self.nested = blocks, blocks.kernel.ranks, guess, nested
        points = blocks.kernel.weight.size
        self.size, self.unknowns = self.ranks.sum(blocks.low_root.size), self.ranks.sum(points)
        self.tolerance, self.generator = solver.tolerance, np.random.default_rng([solver.seed, self.ranks.rank])
        self.has_high_basis = blocks.has_high_part and nested is None
        self.stable = not self.has_high_basis
        self.steps = 0
        self.faintest = 1e-3 / math.sqrt(self.unknowns) * (1 if guess is None else TRACE)
        """The start holds more than this of every mode, so none can hide behind a residual that is smaller."""
        self.low = Basis(blocks.low_root, blocks.low, nested.field if nested else blocks.field, points)
        high_root = np.empty(0) if blocks.high_root is None else blocks.high_root
        self.high = Basis(high_root, slice(None), lambda high: blocks.field(None, high), points)
        # The error of a nested solve spoils the symmetry.
        self.space = Subspace(self.low, self.high, blocks.kernel.symmetric and nested is None, self.ranks)

    def method(self) -> str:
        return ", ".join(["Davidson", *(self.nested.inner_names() if self.nested else [])])

    def extremes(self, end: End, count: int, *, rough: bool = False, repeats: bool = False) -> Iterator[Eigenpair]:
        count = min(count, self.size)
        exact = 0 if rough else count
        self._prepare(count + repeats)
        values, vectors = self._converge(end, count, exact)
        if not self.stable:
            self._require_stability()
            values, vectors = self._converge(end, count, exact)
        while repeats and count < self.size and values[0].real >= self.floor:
            # One Krylov space holds one copy of an eigenvalue. Any other must grow from a new start.
            known = values[:count].real
            known = known[known >= self.floor]
            whole = known.size + int(values[known.size - 1].imag > 0)
            self.space.shrink(self.low, real_columns(values, vectors)[:, :whole])
            self.steps = 0
            values, vectors = self._converge(end, min(whole + 1, self.size), exact)
            marks = np.append(known + 100 * self.tolerance * np.maximum(np.abs(known), 1), self.floor)[:count]
            if np.all(values[: marks.size].real <= marks):
                break
        elimination = self.space.renormalized()[1]
        for place in range(min(count, len(values))):
            value, vector = _pair(values, vectors, place)
            low = combined(vector, self.low.vectors)
            high = self.nested.high_part(low) if self.nested else None
            if self.has_high_basis:
                high = combined(elimination @ vector, self.high.vectors)
            yield Eigenpair(end * value, low, high, place)

    def repulsion(self) -> float:
        """With no product, since the strong modes are in the basis."""
        root = self.low.root
        constant = self.ranks.sum(self.low.vectors @ root) / (self.ranks.norm(root) or 1)
        return float(constant @ self.space.renormalized()[0] @ constant)

    def _prepare(self, count: int) -> None:
        bases = (self.low, self.high) if self.has_high_basis else (self.low,)
        for basis, capacity in zip(bases, capacities(self.unknowns, count), strict=False):
            basis.reserve(capacity)
            if basis.count:
                continue
            start = random_start(basis.root, self.generator)
            if self.guess is not None:
                start = warm_start(basis.scaled(self.guess.ravel()), start, self.ranks)
            if not self._extend(basis, start):
                self._add_random(basis)

    def _extend(self, basis: Basis, vector: Array) -> bool:
        self.steps += 1
        return self.space.extend(basis, vector)

    def _add_random(self, basis: Basis) -> bool:
        """False if the basis is complete. The second try reaches the points that have no weight."""
        noise = self.generator.standard_normal(basis.root.size)
        return self._extend(basis, basis.root * noise) or self._extend(basis, noise)

    def _ritz(self, matrix: Array) -> tuple[Array, Array]:
        return ritz_pairs(matrix, self.space.symmetric, _MARGIN * self.tolerance / 10)

    def _converge(self, end: End, count: int, exact: int) -> tuple[Array, Array]:
        """All Ritz pairs of −``end`` · B, once the first ``exact`` have converged, and the first ``count`` roughly."""
        open_place = 0
        for step in range(_MOST_STEPS + 20 * count):
            if not self.stable and self._high_pairs()[0][0].real >= 1:
                self._require_stability()
            renormalized, elimination = self.space.renormalized()
            values, vectors = self._ritz(-end * renormalized)
            radius = max(abs(values[0]), abs(values[-1]))
            # Of the values below the floor, only the first matters: it shows that there are no more above.
            above = np.count_nonzero(values.real >= self.floor) if end == TOP else len(values)
            wanted = min(count, above + 1)
            known = min(wanted, len(values))
            # Begin with the pair that was last worked on. Those before it are tested again when the rest are done.
            for place in (*range(open_place, known), *range(min(open_place, known))):
                value, vector = _pair(values, vectors, place)
                basis, direction, residual = self._residual(end * value, vector, elimination @ vector)
                if place == above and self._stays_below_floor(value, residual):
                    continue
                if not self._has_converged(value, residual, radius, place >= exact, step):
                    open_place = place
                    break
            else:
                if known == wanted:
                    return values, vectors
                self._add_random(self.low)
                continue
            report_step(self.blocks.products, residual)
            if basis.count == basis.capacity:
                self._restart(basis, values, vectors, elimination, known)
            if not self._extend(basis, direction) and not self._add_random(basis):
                break
        raise SolverError(f"Davidson's method stopped at a residual of {residual:.1e}")

    def _residual(self, value: complex, low: Array, high: Array) -> tuple[Basis, Array, float]:
        """The basis whose equation is further from solved, the residual of that equation, and the norm of both."""
        field = combined(low, self.low.fields)
        if self.has_high_basis:
            field += combined(high, self.high.fields)
        basis = self.low
        if np.iscomplexobj(field) or self.has_high_basis or not isinstance(basis.where, slice):
            residual = combined(value * low, basis.vectors) + basis.scaled(field)
        else:
            # Nothing else needs the field, and a long vector is costly to allocate.
            residual = np.multiply(field, basis.root, out=field)
            add_combination(residual, np.real(value) * low, basis.vectors)
        norm = self.ranks.norm(residual)
        if self.has_high_basis:
            field *= self.high.root
            field += combined(high, self.high.vectors)
            high_norm = self.ranks.norm(field)
            # The errors of Δ⁽¹⁾ fall more slowly, and feed those of Δ⁽²⁾.
            if high_norm > 3 * norm:
                basis, residual = self.high, field
            norm = math.hypot(norm, high_norm)
        return basis, self._real(residual), norm

    def _real(self, vector: Array) -> Array:
        if np.iscomplexobj(vector):
            return real_phase(vector, self.ranks.sum(vector @ vector)).real.copy()
        return vector

    def _stays_below_floor(self, value: complex, residual: float) -> bool:
        """The residual over the distance bounds what the vector holds of any mode above the floor."""
        return self.steps >= _FLOOR_STEPS and residual < _FLOOR_SHARE * (self.floor - value.real)

    def _has_converged(self, value: complex, residual: float, radius: float, rough: bool, steps: int) -> bool:
        goal = max(_MARGIN * self.tolerance * max(1, abs(value)), ROUGH * abs(value) if rough else 0)
        if self.steps < _SURE_STEPS:
            goal = min(goal, self.faintest * radius)
        if residual <= max(goal, 1e-14 * max(radius, self.space.largest)):
            return True
        # Where nothing attracts, the spectrum ends in a crowd of eigenvalues at zero, which no method resolves.
        size = (abs(value) + residual) / min(radius or 1, 1)
        if value.real <= residual and size <= 1e-4:
            return steps >= _PATIENCE
        return size <= 1e-3 and steps >= 5 * _PATIENCE

    def _restart(self, basis: Basis, values: Array, vectors: Array, elimination: Array, wanted: int) -> None:
        room = basis.capacity - wanted
        if basis is self.low:
            kept = kept_columns(values, vectors, wanted, wanted + room // 2)
        else:
            levels, modes = self._high_pairs()
            strongest = real_columns(levels, modes)[:, np.argsort(-np.abs(levels))]
            parts = elimination @ real_columns(values, vectors)[:, : wanted + 1]
            kept = np.column_stack([parts, strongest])[:, : wanted + room // 2 + 1]
        self.space.shrink(basis, kept)

    def _high_pairs(self) -> tuple[Array, Array]:
        return self._ritz(-self.space.blocks[self.high, self.high])

    def _require_stability(self) -> None:
        """Past an eigenvalue 1 of −A₂₂, the equations still have a solution, but its λ̄ no longer tells of Tc."""
        high = self.high
        for step in range(_MOST_STEPS):
            values, vectors = self._high_pairs()
            value, vector = _pair(values, vectors, 0)
            direction = high.scaled(combined(vector, high.fields))
            direction += combined(value * vector, high.vectors)
            residual, distance = self.ranks.norm(direction), abs(1 - value.real)
            settled = high.count + step >= _HIGH_STEPS and residual <= (0.1 if value.real < 1 else 1e-3) * distance
            if settled or residual <= max(1e-3 * self.faintest, 1e-14 * self.space.largest):
                if value.real >= 1:
                    raise unstable_high_part(self.blocks.kernel, value.real)
                self.stable = True
                return
            if high.count == high.capacity:
                self.space.shrink(high, kept_columns(values, vectors, 1, high.capacity // 2))
            self._extend(high, self._real(direction))
        raise SolverError("Davidson's method could not tell whether the high-energy part is stable")


def _pair(values: Array, vectors: Array, place: int) -> tuple[complex, Array]:
    """Real where the value is."""
    if values[place].imag:
        return complex(values[place]), vectors[:, place]
    return float(values[place].real), vectors[:, place].real

"""The condensate is the solution of the nonlinear equations.

Plain iteration stalls near Tc, and Newton's method has the root Δ = 0 beside the one wanted. So Δ = a u, with u = 1 at
one point, and the equations are divided by a. Those for u and a² have no trivial root, and are smooth through Tc,
where a² turns negative.
"""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy

from ...arrays import Array
from ...errors import SolverError
from ...kernel import Kernel, Points
from ...nonlinear import LEAST_SQUARE, Dressing, GapEquations
from ..dispatch import solve_eigenvalues
from ..options import Solver
from .newton import find_root

progress = logging.getLogger("cooper_sparse")

_NEAR = 1e-2
"""At this residual the first damped steps hand over to Newton's method."""
_QUICK_STEPS = 40
_DESCENT_GOALS = (1e-4, 1e-7, 1e-10)
"""A descent hands over at each of these residuals in turn. In a flat valley even the first may be far from the root."""
_DESCENT_STEPS = 400
"""With momentum, so many steps cross a valley whose slope is 1e-4 of that of its walls."""
_SAME = 0.02
"""A descent that comes this near to a known solution, relative to its largest gap, would end there."""
_FEW_BANDS = 8
"""Up to so many rows, a descent for the sign of each costs little."""
_MOST_ESCAPES = 64
"""Each escape may give its gap to only one more band or sublattice, and 4³ sublattices are the most that is likely."""


@dataclass(frozen=True, eq=False)
class _Trial:
    """This is a gap Δ = √``square`` × ``shape``, with the further unknowns of the equations."""

    shape: Array
    square: float
    unknowns: Array

    @property
    def gap_squares(self) -> Array:
        return self.square * self.shape**2

    @property
    def delta(self) -> Array:
        return math.sqrt(self.square) * self.shape


@dataclass(frozen=True, kw_only=True, eq=False)
class Condensate(_Trial):
    """This is a solution. Its ``shape`` is 1 where it is largest at ω = πT."""

    dressing: Dressing
    residual: float
    """This is max |right side / Z − Δ| / max |Δ|, recomputed; or that of Z and χ, if it is larger."""
    free_energy: float = 0.0
    sensitivity: float = 0.0
    """An error of the equations gives this many times that relative error of Δ. It diverges at Tc."""


class CondensateSolver:
    """This solves one set of equations, and keeps the accounts."""

    def __init__(self, equations: GapEquations, solver: Solver) -> None:
        self.equations, self.ranks, self.solver = equations, equations.ranks, replace(solver, eigenpairs=1)
        self.products = self.iterations = 0
        self.warnings: list[str] = []
        self._normal = _Trial(np.zeros((len(equations.rows), equations.omega.size)), 0.0, equations.normal_unknowns)
        self._normal_dressing = self._dress(self._normal)
        self._damping: float | None = None

    def find_stable(self, accuracy: float = 0.0) -> Condensate:
        """Find the physical state, which is the normal one where the linear eigenvalue is at most 1.

        The equations' normal state may be off by ``accuracy``.
        """
        dressing = self._normal_dressing
        eigenvalue, shape, residual = self._leading_mode(dressing)
        normal = Condensate(self._normal.shape, 0.0, self._normal.unknowns, dressing=dressing, residual=residual)
        if eigenvalue <= 1:
            return normal
        # Near Tc the equations hardly feel the amplitude, so they need more digits.
        distance = 1 - 1 / eigenvalue
        tolerance = max(self.solver.tolerance * distance, self.equations.rounding)
        start = _Trial(shape, self._estimate_square(shape, eigenvalue, self._normal, dressing), normal.unknowns)
        try:
            found = self._newton(self._approach(start), tolerance)
        except SolverError as error:
            progress.info("%s; going back to damped steps", error)
            found = None
        if found and found.square <= 0 and distance < 10 * max(self.solver.tolerance, accuracy):
            return normal  # This is Tc, as far as the eigenvalue can tell.
        if not found or found.square <= 0:
            found = self._descend(start, tolerance)
        if found.square <= 0:
            raise SolverError(f"no real gap was found at T = {self.equations.temperature:g}, though λ exceeds 1")
        if self.ranks.sum(len(shape)) > 1:
            found = self._find_lowest(found, tolerance)
        # Far below Tc it is ln Δ that competes with 1/λ.
        return replace(found, sensitivity=1 / min(2 * distance, self._softening(found)))

    def continue_through_tc(self) -> tuple[float, Condensate]:
        """Return the linear eigenvalue and the branch that starts at Tc, very near to Tc. Above Tc, a² is negative."""
        eigenvalue, shape, _ = self._leading_mode(self._normal_dressing)
        return eigenvalue, self._newton(replace(self._normal, shape=shape), self.equations.rounding)

    def linear_eigenvalue(self) -> float:
        """Return the leading eigenvalue of the equations at Δ = 0."""
        return self._leading_mode(self._normal_dressing)[0]

    def _dress(self, trial: _Trial) -> Dressing:
        self.products += 1
        return self.equations.dress(trial.shape, trial.square, trial.unknowns)

    def _image(self, trial: _Trial) -> tuple[Array, Dressing]:
        """Return the right side of the gap equation over a Z, and the dressing that gave it."""
        dressing = self._dress(trial)
        self.products += 1
        return -dressing.vertex(dressing.weight * trial.shape) / dressing.mass, dressing

    def _residual(self, trial: _Trial, image: Array, dressing: Dressing) -> float:
        change, size, further = (self._largest(each) for each in (image - trial.shape, trial.shape, dressing.change))
        return max(change / size, further)

    def _largest(self, values: Array) -> float:
        return self.ranks.max(float(np.abs(values).max(initial=0)))

    def _linear_kernel(self, dressing: Dressing) -> Kernel:
        """Return the gap equation for φ = ZΔ, with W and Z held. At Δ = 0 it is the one that gives Tc."""
        return Kernel(
            temperature=self.equations.temperature,
            points=Points(omega=self.equations.omega),
            vertex=dressing.vertex,
            weight=dressing.weight / dressing.mass,
            symmetric=False,
            cooper_modes=1 if self.ranks.sum(len(self.equations.rows)) == 1 else None,
            ranks=self.ranks,
        )

    def _leading_mode(self, dressing: Dressing) -> tuple[float, Array, float]:
        """Return the leading eigenvalue with W and Z held, its gap and its residual."""
        solution = solve_eigenvalues(self._linear_kernel(dressing), None, self.solver, find_cooper=False)
        self.products += solution.products
        self.warnings += solution.warnings
        mode = solution.modes[0]
        gap = mode.vector / dressing.mass
        return mode.value, gap / (self._peak(gap)[0] or 1.0), mode.residual

    def _peak(self, shape: Array) -> tuple[float, int, int]:
        """Return the largest value at ω = πT with its sign, and the rank and row that hold it."""
        own = (-1.0, 0.0, 0, 0)
        if len(shape):
            row = int(np.abs(shape[:, 0]).argmax())
            own = (abs(float(shape[row, 0])), float(shape[row, 0]), self.ranks.rank, row)
        return self.ranks.max(own)[1:]

    def _normalise(self, trial: _Trial) -> _Trial:
        peak = self._peak(trial.shape)[0] or 1.0
        return _Trial(trial.shape / peak, trial.square * peak**2, trial.unknowns)

    def _softening(self, found: Condensate) -> float:
        """Return −d ln λ / d ln a, by first-order perturbation."""
        dressing = found.dressing
        weight = dressing.weight * dressing.mass * found.shape**2
        share = found.gap_squares / (dressing.levels + found.gap_squares)
        return 2 * dressing.power * self.ranks.dot(weight, share) / self.ranks.sum(weight.sum())

    def _estimate_square(
        self, shape: Array, gain: float, held: _Trial, dressing: Dressing, tolerance: float = 1e-3, added: bool = False
    ) -> float:
        """Find the a² at which ``shape`` has the eigenvalue 1, by first-order perturbation, to ``tolerance`` in ln a.

        It has the eigenvalue ``gain`` in the ``dressing`` of the gap ``held``, which it replaces or is ``added`` to.
        """
        omega, present = self.equations.omega, np.maximum(held.gap_squares / dressing.levels, LEAST_SQUARE)
        weight = dressing.weight * dressing.mass * shape**2
        wanted = self.ranks.sum(float(weight.sum())) / gain
        weight, per_square = weight * (1 + present) ** dressing.power, shape**2 / dressing.levels
        background = 1 + present if added else 1

        def excess(logarithm: float) -> float:
            return (
                self.ranks.dot(weight, (background + math.exp(2 * logarithm) * per_square) ** -dressing.power) - wanted
            )

        low, high = math.log(1e-8 * omega[0, 0]), math.log(1e3 * omega[0, -1])
        if excess(low) <= 0 or excess(high) >= 0:
            return math.exp(2 * (low if excess(low) <= 0 else high))
        return math.exp(2 * scipy.optimize.brentq(excess, low, high, xtol=tolerance))

    def _step(self, trial: _Trial, damping: float) -> tuple[float, _Trial, Array]:
        """Return the residual, the trial after a damped plain step, and the weight that makes Γ nearly symmetric."""
        image, dressing = self._image(trial)
        shape, weight = trial.shape, dressing.weight * dressing.mass
        # The amplitude is estimated apart, so the step only turns the shape.
        gain = max(self.ranks.dot(weight * shape, image) / self.ranks.dot(weight * shape, shape), 0.5)
        residual = self._residual(trial, image, dressing)
        square = self._estimate_square(shape, gain, trial, dressing, min(residual / 10 + 1e-14, 1e-3))
        growth = np.clip(square / trial.square, 1e-2, 1e2) ** damping
        turned = shape + damping * (image / gain - shape)
        moved = _Trial(turned, trial.square * growth, trial.unknowns + damping * dressing.change)
        return residual, moved, weight

    def _approach(self, trial: _Trial) -> _Trial:
        """Take a few half steps, for as long as they help."""
        best = (math.inf, trial)
        for _ in range(_QUICK_STEPS):
            residual, moved, _ = self._step(trial, 0.5)
            if residual < best[0]:
                best = (residual, trial)
            if not _NEAR < residual < 2 * best[0]:
                break
            trial = self._normalise(moved)
        return best[1]

    def _safe_damping(self) -> float:
        """Return a damping that is enough for the strongest repulsion, which is that of the normal state."""
        if self._damping is None:
            kernel = self._linear_kernel(self._normal_dressing)
            negated = replace(kernel, vertex=lambda amplitude: -kernel.vertex(amplitude))
            repulsion = solve_eigenvalues(negated, None, replace(self.solver, tol=1e-3), find_cooper=False)
            self.products += repulsion.products
            self._damping = 1 / (2 + max(repulsion.modes[0].value, 0))
        return self._damping

    def _downhill(self, trial: _Trial) -> Iterator[tuple[float, _Trial]]:
        """Take damped steps with Nesterov's momentum, and yield each trial with its residual.

        Damped steps lower the free energy. But between two modes with nearly equal eigenvalues it has a flat valley,
        in which they crawl, and in which Newton's method finds no root. Momentum crosses that in the square root of
        their number. It starts anew whenever a step opposes it.
        """
        damping, previous, run = self._safe_damping(), trial.shape, 0
        while True:
            residual, moved, weight = self._step(trial, damping)
            yield residual, trial
            velocity = moved.shape - previous
            run = run + 1 if self.ranks.dot(weight * velocity, moved.shape - trial.shape) > 0 else 0
            ahead = moved.shape + run / (run + 3) * velocity
            peak = self._peak(ahead)[0] or 1.0
            trial, previous = _Trial(ahead / peak, moved.square * peak**2, moved.unknowns), moved.shape / peak

    def _descend(self, start: _Trial, tolerance: float, known: Condensate | None = None) -> Condensate:
        """Go downhill to a solution that is stable among the real gaps, which may be the ``known`` one."""
        path, near = self._downhill(start), True
        for goal in _DESCENT_GOALS:
            for _ in range(_DESCENT_STEPS):
                residual, trial = next(path)
                # A start near to the known solution must first have the chance to leave it.
                was_near, near = near, known is not None and self._is_same(trial, known)
                if known and near and not was_near:
                    return known
                if residual < goal:
                    break
            try:
                return self._newton(trial, tolerance)
            except SolverError as error:
                failure = error
        raise failure

    def _is_same(self, trial: _Trial, known: Condensate) -> bool:
        """Compare each row's gap with the known one, up to a common sign. A small gap of the wrong sign differs."""
        first, second = trial.delta[:, 0], known.delta[:, 0]
        first = math.copysign(1, self.ranks.dot(first, second)) * first
        floor = _SAME * math.sqrt(known.square)
        return self._largest((first - second) / (np.abs(second) + floor)) < _SAME

    def _newton(self, start: _Trial, tolerance: float) -> Condensate:
        """Polish a trial by Newton's method, in which a² takes the place of the entry of u that is held at 1."""
        _, owner, row = self._peak(start.shape)
        scale, size = max(start.square, self.equations.omega[0, 0] ** 2), start.shape.size

        def unpack(vector: Array) -> _Trial:
            shape, own = vector[:size].reshape(start.shape.shape).copy(), 0.0
            if self.ranks.rank == owner:
                own, shape[row, 0] = shape[row, 0], 1.0
            return _Trial(shape, scale * float(self.ranks.sum(own)), vector[size:])

        def defect(vector: Array) -> Array:
            image, dressing = self._image(trial := unpack(vector))
            return np.append(trial.shape - image, -dressing.change)

        values = start.shape.copy()
        if self.ranks.rank == owner:
            values[row, 0] = start.square / scale
        root = find_root(defect, np.append(values, start.unknowns), tolerance, self.solver, self.ranks)
        self.iterations += root.steps
        image, dressing = self._image(found := self._normalise(unpack(root.vector)))
        residual = self._residual(found, image, dressing)
        if not residual <= (max(self.solver.tolerance, 10 * self.equations.rounding) if root.failure else 0.1):
            raise SolverError(
                f"Newton's method stopped at a residual of {residual:.1e} at T = {self.equations.temperature:g} "
                f"({root.failure or 'it claimed success'}); try a larger tol"
            )
        if residual > 100 * max(self.solver.tolerance, tolerance):
            self.warnings.append(
                f"the recomputed residual is {residual:.0e}, far above tol = {self.solver.tolerance:g}"
            )
        energy = self.equations.free_energy(found.gap_squares, dressing)
        return Condensate(
            found.shape, found.square, found.unknowns, dressing=dressing, residual=residual, free_energy=energy
        )

    def _unstable_mode(self, found: Condensate) -> Array | None:
        """Return what an unstable solution gains by adding, or None for a stable one.

        With W and Z held, Δ itself has the eigenvalue 1. A mode with a larger one lowers the free energy.
        """
        eigenvalue, mode, _ = self._leading_mode(found.dressing)
        if eigenvalue <= 1 + 100 * max(found.residual, self.solver.tolerance):
            return None
        return math.sqrt(self._estimate_square(mode, eigenvalue, found, found.dressing, added=True)) * mode

    def _find_lowest(self, found: Condensate, tolerance: float) -> Condensate:
        """Escape from unstable solutions, in which a weakly coupled band has too small a gap, or the wrong sign."""
        for _ in range(_MOST_ESCAPES):
            if (mode := self._unstable_mode(found)) is None:
                return found
            if (lower := self._escape(found, mode, tolerance)) is None:
                break
            found = lower
        self.warnings.append(
            f"at T = {self.equations.temperature:.4g} the real gap is unstable: frustrated couplings favour complex "
            "phases between the bands (s + is), which are not solved for"
        )
        return found

    def _escape(self, found: Condensate, mode: Array, tolerance: float) -> Condensate | None:
        """Seek a solution of lower free energy, by adding the unstable ``mode`` with either sign.

        Added with the factor i, the mode turns the phases, perhaps as far as π. So the rows that it moves most are
        reversed too; of a few bands, each one is.
        """
        delta, lowest = found.delta, mode[:, :1]
        turned = [lowest * delta[:, :1] > 0, np.abs(lowest) > abs(self._peak(mode)[0]) / 2]
        if self.ranks.size == 1 and len(delta) <= _FEW_BANDS:
            # A set of rows and its complement give the same solution, and the empty set gives no other.
            choices = np.vstack([*(rows.T for rows in turned), np.eye(len(delta), dtype=bool)])
            turned = [rows[:, None] for rows in np.unique(choices ^ choices[:, :1], axis=0) if rows.any()]
        for start in (delta + mode, delta - mode, *(np.where(rows, -delta, delta) for rows in turned)):
            try:
                other = self._descend(self._normalise(_Trial(start, 1.0, found.unknowns)), tolerance, found)
            except SolverError as error:
                progress.info("no other solution from this start: %s", error)
                continue
            # The free energy is only as good as the residuals. Within them, a stable solution is the lower one.
            margin = 10 * max(found.residual, other.residual, self.equations.rounding) * abs(found.free_energy)
            if other is found or other.square <= 0 or other.free_energy > found.free_energy + margin:
                continue
            if other.free_energy < found.free_energy - margin or self._unstable_mode(other) is None:
                return other
        return None

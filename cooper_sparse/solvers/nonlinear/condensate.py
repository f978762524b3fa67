"""The solution of the nonlinear equations.

Plain iteration stalls near Tc, and Newton's method has the root Δ = 0 beside the one wanted. So Δ = a u, with u = 1 at
one point, and the equations are divided by a. Those for u and a² have no trivial root, and are smooth through Tc,
where a² turns negative.
"""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np
import scipy

from ...arrays import Array
from ...errors import SolverError
from ...nonlinear import GapEquations
from ..dispatch import solve_eigenvalues
from ..options import Solver
from .newton import find_root

progress = logging.getLogger("cooper_sparse")

_NEAR = 1e-2
"""The residual at which the first damped steps hand over to Newton's method."""
_QUICK_STEPS = 40
_PATIENT_STEPS = (400, 4000)
_MOST_ESCAPES = 8


@dataclass(frozen=True, kw_only=True, eq=False)
class Condensate:
    shape: Array
    """u, which is 1 where it is largest at ω = πT."""
    square: float
    """a²."""
    mass: Array
    residual: float
    """max |right side / Z − Δ| / max |Δ|, recomputed."""
    free_energy: float = 0.0
    sensitivity: float = 0.0
    """The relative error of Δ per error of the equations. It diverges at Tc."""

    @property
    def delta(self) -> Array:
        return math.sqrt(self.square) * self.shape


class CondensateSolver:
    """Solves one set of equations, and keeps the accounts."""

    def __init__(self, equations: GapEquations, solver: Solver) -> None:
        self.equations, self.ranks, self.solver = equations, equations.ranks, replace(solver, eigenpairs=1)
        self.products = self.iterations = 0
        self.warnings: list[str] = []
        self._nothing = np.zeros(equations.measure.shape)

    def stable(self) -> Condensate:
        """The physical state: the normal one where the linear eigenvalue is at most 1."""
        normal_mass = self.equations.normal_mass
        eigenvalue, shape, residual = self._leading(self._nothing, normal_mass)
        normal = Condensate(shape=self._nothing, square=0.0, mass=normal_mass, residual=residual)
        if eigenvalue <= 1:
            return normal
        # Near Tc the equations hardly feel the amplitude, so they need more digits.
        distance = 1 - 1 / eigenvalue
        tolerance = max(self.solver.tolerance * distance, 1e-13)
        square = self._amplitude(shape, eigenvalue, self._nothing, normal_mass)
        found = self._solution(shape, square, tolerance)
        if found.square <= 0:
            if distance < 10 * self.solver.tolerance:
                return normal  # This is Tc, as far as the eigenvalue can tell.
            if (found := self._patient(shape, square, tolerance)).square <= 0:
                raise SolverError(f"no real gap was found at T = {self.equations.temperature:g}, though λ exceeds 1")
        if self.ranks.sum(len(shape)) > 1:
            found = self._lowest(found, tolerance)
        # Far below Tc it is ln Δ that competes with 1/λ.
        stiffness = self._softening(found.shape, found.square, found.mass)
        return replace(found, sensitivity=1 / min(2 * distance, stiffness))

    def continue_through_tc(self) -> tuple[float, Condensate]:
        """Return the linear eigenvalue and the branch that starts at Tc, very near to Tc. Above Tc, a² is negative."""
        eigenvalue, shape, _ = self._leading(self._nothing, self.equations.normal_mass)
        return eigenvalue, self._newton(shape, 0.0, 1e-13)

    def continued(self) -> Condensate:
        return self.continue_through_tc()[1]

    def linear_eigenvalue(self) -> float:
        """Return the leading eigenvalue of the equations at Δ = 0."""
        return self._leading(self._nothing, self.equations.normal_mass)[0]

    def _leading(self, squares: Array, mass: Array) -> tuple[float, Array, float]:
        """The leading eigenvalue with E and Z held, its gap and its residual."""
        solution = solve_eigenvalues(self.equations.linear_kernel(squares, mass), None, self.solver, find_cooper=False)
        self.products += solution.products
        self.warnings += solution.warnings
        mode = solution.modes[0]
        return mode.value, self._normalised(mode.vector / mass)[0], mode.residual

    def _peak(self, shape: Array) -> tuple[float, int, int]:
        """The largest value at ω = πT with its sign, and the rank and row that hold it."""
        own = (-1.0, 0.0, 0, 0)
        if len(shape):
            row = int(np.abs(shape[:, 0]).argmax())
            own = (abs(float(shape[row, 0])), float(shape[row, 0]), self.ranks.rank, row)
        return self.ranks.max(own)[1:]

    def _normalised(self, shape: Array, square: float = 0.0) -> tuple[Array, float]:
        peak = self._peak(shape)[0] or 1.0
        return shape / peak, square * peak**2

    def _squares(self, shape: Array, square: float) -> Array:
        """x = (Δ/ω)². A trial step may make a² so negative that E would be imaginary."""
        return np.maximum(square * (shape / self.equations.omega) ** 2, -0.9)

    def _image(self, shape: Array, square: float) -> tuple[Array, Array]:
        """The right side over a Z; and Z."""
        self.products += 2
        equations, squares = self.equations, self._squares(shape, square)
        mass = equations.normal_mass + equations.mass_change(squares)
        return -equations.vertex(equations.measure * shape / np.sqrt(1 + squares)) / mass, mass

    def _distance(self, shape: Array, image: Array) -> float:
        change, size = (self.ranks.max(float(np.abs(values).max(initial=0))) for values in (image - shape, shape))
        return change / size

    def _softening(self, shape: Array, square: float, mass: Array) -> float:
        """−d ln λ / d ln a, by first-order perturbation."""
        squares = self._squares(shape, square)
        weight = self.equations.measure * mass * shape**2 / np.sqrt(1 + squares)
        return self.ranks.dot(weight, squares / (1 + squares)) / self.ranks.sum(weight.sum())

    def _amplitude(self, shape: Array, gain: float, held: Array, mass: Array, background: Array | float = 0.0) -> float:
        """The a² at which ``shape``, added to a ``background`` in x, has the eigenvalue 1, by first-order perturbation.

        It has the eigenvalue ``gain`` where x is ``held``.
        """
        omega, weight = self.equations.omega, self.equations.measure * mass * shape**2
        wanted = self.ranks.dot(weight, 1 / np.sqrt(1 + held)) / gain

        def excess(logarithm: float) -> float:
            squares = background + (math.exp(logarithm) * shape / omega) ** 2
            return self.ranks.dot(weight, 1 / np.sqrt(1 + squares)) - wanted

        low, high = math.log(1e-8 * omega[0, 0]), math.log(1e3 * omega[0, -1])
        if excess(low) <= 0 or excess(high) >= 0:
            return math.exp(2 * (low if excess(low) <= 0 else high))
        return math.exp(2 * scipy.optimize.brentq(excess, low, high, xtol=1e-3))

    def _step(self, shape: Array, square: float, damping: float) -> tuple[float, Array, float]:
        """The residual; then u after a damped plain step, and a new estimate of a²."""
        image, mass = self._image(shape, square)
        squares = self._squares(shape, square)
        weight = self.equations.measure * mass * shape / np.sqrt(1 + squares)
        gain = max(self.ranks.dot(weight, image) / self.ranks.dot(weight, shape), 0.5)
        growth = np.clip(self._amplitude(shape, gain, squares, mass) / square, 1e-2, 1e2) ** damping
        return self._distance(shape, image), *self._normalised(
            shape + damping * (image / gain - shape), square * growth
        )

    def _quick(self, shape: Array, square: float, tolerance: float) -> Condensate:
        """A few steps, for as long as they help, and then Newton's method."""
        best = (math.inf, shape, square)
        for _ in range(_QUICK_STEPS):
            residual, next_shape, next_square = self._step(shape, square, 0.5)
            if residual < best[0]:
                best = (residual, shape, square)
            if not _NEAR < residual < 2 * best[0]:
                break
            shape, square = next_shape, next_square
        return self._newton(*best[1:], tolerance)

    def _patient(self, shape: Array, square: float, tolerance: float) -> Condensate:
        """Steps that are damped enough for the strongest repulsion. They head for a stable solution, but slowly."""
        kernel = self.equations.linear_kernel(self._squares(shape, square), self.equations.normal_mass)
        negated = replace(kernel, vertex=lambda amplitude: -kernel.vertex(amplitude))
        repulsion = solve_eigenvalues(negated, None, replace(self.solver, tol=1e-3), find_cooper=False)
        self.products += repulsion.products
        damping = 1 / (2 + max(repulsion.modes[0].value, 0))
        for steps in _PATIENT_STEPS:
            for _ in range(steps):
                residual, shape, square = self._step(shape, square, damping)
                if residual < 1e-10:
                    break
            try:
                return self._newton(shape, square, tolerance)
            except SolverError as error:
                failure = error
        raise failure

    def _solution(self, shape: Array, square: float, tolerance: float, patient: bool = False) -> Condensate:
        if not patient:
            try:
                return self._quick(shape, square, tolerance)
            except SolverError as error:
                progress.info("%s; going back to damped steps", error)
        return self._patient(shape, square, tolerance)

    def _newton(self, shape: Array, square: float, tolerance: float) -> Condensate:
        """a² takes the place of the entry of u that is held at 1."""
        _, owner, row = self._peak(shape)
        scale = max(square, self.equations.omega[0, 0] ** 2)

        def unpacked(vector: Array) -> tuple[Array, float]:
            values, own = vector.reshape(shape.shape).copy(), 0.0
            if self.ranks.rank == owner:
                own, values[row, 0] = values[row, 0], 1.0
            return values, scale * float(self.ranks.sum(own))

        def defect(vector: Array) -> Array:
            values, trial = unpacked(vector)
            return (values - self._image(values, trial)[0]).ravel()

        start = shape.copy()
        if self.ranks.rank == owner:
            start[row, 0] = square / scale
        root = find_root(defect, start.ravel(), tolerance, self.solver, self.ranks)
        self.iterations += root.steps
        shape, square = self._normalised(*unpacked(root.vector))
        image, mass = self._image(shape, square)
        residual = self._distance(shape, image)
        if not residual <= (max(self.solver.tolerance, 1e-12) if root.failure else 0.1):
            raise SolverError(
                f"Newton's method stopped at a residual of {residual:.1e} at T = {self.equations.temperature:g} "
                f"({root.failure or 'it claimed success'}); try a larger tol"
            )
        if residual > 100 * max(self.solver.tolerance, tolerance):
            self.warnings.append(
                f"the recomputed residual is {residual:.0e}, far above tol = {self.solver.tolerance:g}"
            )
        energy = self.equations.free_energy(self._squares(shape, square), mass)
        return Condensate(shape=shape, square=square, mass=mass, residual=residual, free_energy=energy)

    def _push(self, found: Condensate) -> Array | None:
        """What an unstable solution gains by adding; None for a stable one.

        With E and Z held, Δ itself has the eigenvalue 1. A mode with a larger one lowers the free energy.
        """
        squares = self._squares(found.shape, found.square)
        eigenvalue, mode, _ = self._leading(squares, found.mass)
        if eigenvalue <= 1 + 100 * max(found.residual, self.solver.tolerance):
            return None
        return math.sqrt(self._amplitude(mode, eigenvalue, squares, found.mass, squares)) * mode

    def _lowest(self, found: Condensate, tolerance: float) -> Condensate:
        """Several rows have several solutions: a weakly coupled band may have too small a gap, or the wrong sign."""
        if (push := self._push(found)) is None:
            return found
        patient = False
        for _ in range(_MOST_ESCAPES):
            energy = found.free_energy
            for trial in self._trials(found.delta, push):
                if (other := self._from(trial, tolerance, patient)) is None:
                    continue
                if (further := self._push(other)) is None:
                    return other
                if other.free_energy < (1 + 1e-10) * found.free_energy:
                    found, push = other, further
            if found.free_energy == energy:
                if patient:
                    break
                patient = True
        self.warnings.append(
            f"at T = {self.equations.temperature:.4g} the real gap is unstable: frustrated couplings favour complex "
            "phases between the bands (s + is), which are not solved for"
        )
        return found

    def _trials(self, delta: Array, push: Array) -> list[Array]:
        """The mode is added with either sign. Added with the factor i it turns the phases, perhaps as far as π."""
        lowest = push[:, :1]
        turned = (lowest * delta[:, :1] > 0, np.abs(lowest) > abs(self._peak(push)[0]) / 2)
        return [delta + push, delta - push, *(np.where(rows, -delta, delta) for rows in turned)]

    def _from(self, delta: Array, tolerance: float, patient: bool) -> Condensate | None:
        """Another solution, if there is one near ``delta``."""
        try:
            found = self._solution(*self._normalised(delta, 1.0), tolerance, patient)
        except SolverError:
            return None
        return found if found.square > 0 else None

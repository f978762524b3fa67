"""The paper's iterations need nothing but products: the running average, a damped scheme, and the power method."""

import math

import numpy as np

from ...arrays import Array, Product
from ...errors import SolverError
from ..backends.backend import Backend, Pair, Search, report_step

MOST_STEPS = 200_000


def solve_damped(
    operator: Product, right: Array, spectrum: tuple[float, float], tolerance: float, backend: Backend
) -> Array:
    """Solve M x = b by x ← x + α (b − M x) + β (x − x_previous), where M has its eigenvalues in ``spectrum`` = (l, h).

    With α = 4 / (√h + √l)² and √β = (√h − √l) / (√h + √l), the error falls by √β per step.
    """
    low, high = np.sqrt(spectrum)
    weight, memory = 4 / (high + low) ** 2, ((high - low) / (high + low)) ** 2
    solution, step, residual = np.zeros_like(right), np.zeros_like(right), right
    scale = backend.ranks.norm(right)
    for _ in range(MOST_STEPS):
        error = backend.ranks.norm(residual)
        if error <= tolerance * scale:
            return solution
        if not error < 1e8 * scale:
            break
        step = memory * step + weight * residual
        solution += step
        residual = right - operator(solution)
        backend.iterations += 1
        report_step(backend.iterations, error / scale)
    raise SolverError(f"the damped iteration stopped at a residual of {error / scale:.1e}; use inner = gmres")


def solve_by_running_average(operator: Product, right: Array, tolerance: float, backend: Backend) -> Array:
    """Solve (1 + A) x = b by the paper's Eq. (48), x(i + 1) = b − A · mean of x(1), …, x(i).

    In a mode of A with eigenvalue a the mean's error falls as i^−(1 + a), and that of x(i + 1) is a times as large.
    """
    mean, scale, next_test = right.copy(), backend.ranks.norm(right), 1
    for step in range(1, MOST_STEPS):
        change = right - operator(mean)
        backend.iterations += 1
        if step == next_test:
            latest, next_test = mean + change, math.ceil(1.2 * step)
            error = backend.ranks.norm(right - operator(latest))
            if error <= tolerance * scale:
                return latest
            report_step(backend.iterations, error / scale)
            if not error < 1e100 * scale:
                break
        mean += change / (step + 1)
    raise SolverError(
        f"the running average stopped at a residual of {error / scale:.1e}; raise tol or use inner = gmres"
    )


def power_method(search: Search, lowest: float, backend: Backend) -> Pair:
    """Iterate the paper's Eq. (49), shifted by the ``lowest`` eigenvalue, which it would otherwise find."""
    ranks = backend.ranks
    vector = search.start / ranks.norm(search.start)
    for step in range(1, MOST_STEPS):
        image = search.operator(vector)
        value = ranks.dot(vector, image)
        if (residual := ranks.norm(image - value * vector)) <= search.tolerance:
            return value, vector
        report_step(step, residual)
        vector = image - lowest * vector
        vector /= ranks.norm(vector)
    raise SolverError(f"the power method stopped at a residual of {residual:.1e}; use outer = krylov")

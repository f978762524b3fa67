"""The precursory response solves (1 + A) R = source, and its 1/R₀ vanishes at Tc."""

import numpy as np

from ..arrays import Array
from ..errors import SolverError
from ..kernel import Kernel
from .backends.backend import Backend
from .options import Solver
from .renormalization.blocks import Blocks
from .renormalization.nested import shifted_solver
from .solutions import Mode, Solution


def fermi_surface_value(kernel: Kernel, response: Array) -> float:
    """Return R₀ by the kernel's own probe, or else as the response per unit of source at its lowest point."""
    if kernel.drive.probe:
        return kernel.drive.probe(response)
    source = np.broadcast_to(kernel.drive.source, response.shape).ravel()
    closeness = kernel.nearness().ravel() * np.abs(source)
    candidate = (-1.0, 0.0)
    if closeness.size:
        nearest = closeness.argmax()
        candidate = (closeness[nearest], float(response.flat[nearest] / (source[nearest] or 1)))
    return kernel.ranks.max(candidate)[1]


def find_response(blocks: Blocks, solver: Solver, backend: Backend) -> Solution:
    """Solve for R, recompute the residual, and return 1/R₀ as the value of the one mode."""
    kernel = blocks.kernel
    source = np.broadcast_to(kernel.drive.source, kernel.weight.shape).ravel()
    right = blocks.to_low(source)
    solve = shifted_solver(blocks.low_block, blocks.low_root, kernel.symmetric, solver, backend)
    scaled = backend.time_as("CooperInner", solve)(right)
    vector = source - blocks.field(scaled)
    residual = backend.ranks.norm(blocks.to_low(vector) - scaled) / max(map(backend.ranks.norm, (right, scaled)))
    vector = vector.reshape(kernel.weight.shape)
    if not (value := fermi_surface_value(kernel, vector)):
        raise SolverError("the response vanishes on the Fermi surface, so 1/R0 is not defined")
    mode = Mode(value=1 / value, vector=vector, residual=residual)
    details = {"solver": backend.linear_name}
    return Solution(modes=[mode], cooper=mode, products=blocks.products, iterations=backend.iterations, details=details)

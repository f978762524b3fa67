"""The equations on the Fermi surface become a kernel here, and any kernel of a folder gets its probe."""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...kernel import Drive, Kernel, Report
from ...nonlinear import FermiSurfaceEquations, GapSystem


def fermi_surface_kernel(system: GapSystem) -> Kernel:
    """Put all the sublattices side by side, so that the leading eigenvalue is the highest of theirs."""
    parts = [part for part in system.parts if isinstance(part, FermiSurfaceEquations)]

    def join(values: list[Array]) -> Array:
        whole = np.empty((sum(map(len, values)), system.points.omega.size))
        for part, value in zip(parts, values, strict=True):
            whole[part.rows] = value
        return whole

    mass = join([part.normal_mass for part in parts])
    return Kernel(
        temperature=parts[0].temperature,
        points=replace(system.points, labels=system.points.labels | {"z": mass}),
        vertex=lambda amplitude: join([part.vertex(amplitude[part.rows]) for part in parts]),
        weight=join([part.measure for part in parts]) / mass,
        symmetric=False,
        cooper_modes=None,
        ranks=system.ranks,
        report=Report(gap_factor=1 / mass, accuracy=system.accuracy, details=system.details, warnings=system.warnings),
    )


def probe_the_mean(kernel: Kernel, shares: Array) -> Kernel:
    """Let R₀ be the mean Σ pR / Σ p of the response at ω = πT."""
    total = kernel.ranks.sum(float(shares.sum()))
    return replace(kernel, drive=Drive(probe=lambda response: kernel.ranks.dot(shares, response[:, 0]) / total))

"""The gap equation for φ = ZΔ: over frequency alone with μ*, and over energy and frequency with the bare repulsion."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...arrays import Array, Product
from ...caveats import Caveat
from ...errors import InputError
from ...grids.frequency.matsubara import MatsubaraGrid
from ...kernel import Kernel, Points, Report
from ...split import Split, cell_weight
from .band import Band
from .electrons import Cells
from .normal_state import NormalState
from .phonons import Phonons

_FEW_FREQUENCIES = 8
"""With fewer below the cutoff, each one that crosses it moves Tc by percents."""


def doubts_about_count(count: float, temperature: float) -> tuple[str, ...]:
    """Warn where the cutoff leaves only a few frequencies."""
    if count >= _FEW_FREQUENCIES:
        return ()
    text = f"only {count:g} frequencies lie below the cutoff at T = {temperature:.4g} K; raise the cutoff"
    return (Caveat("few frequencies", text),)


def pseudopotential_kernel(
    grid: MatsubaraGrid, phonons: Phonons, repulsion: Array, bands: Sequence[Band], state: NormalState | None
) -> Kernel:
    """Build the kernel for μ*, with one row for each band. Without ``bands``, the density of states is flat."""
    if state:
        mass = state(grid.frequencies).imag / grid.frequencies
        weight = _weights(grid, state, [band.green for band in bands])
    else:
        mass = phonons.mass_renormalization(grid.indices, grid.temperature)
        weight = grid.cooper_weights() / mass
    if mass.min() <= 0:
        raise InputError(f"Z is not positive at T = {grid.temperature:g} K: α²F is too negative at low frequencies")
    retarded = grid.convolution(*phonons.poles)
    warnings = (*doubts_about_count(grid.count, grid.temperature), *(state.warnings if state else ()))
    return Kernel(
        temperature=grid.temperature,
        points=Points(omega=grid.frequencies[None], labels={"band": np.arange(len(mass))} if len(mass) > 1 else {}),
        vertex=lambda amplitude: repulsion @ amplitude.sum(axis=1)[:, None] - phonons.coupling @ retarded(amplitude),
        weight=weight,
        symmetric=grid.symmetric and _symmetric(phonons.coupling, repulsion),
        cooper_modes=len(mass),
        report=Report(
            gap_factor=1 / mass,
            accuracy=grid.accuracy + (state.accuracy if state else 0),
            details={"mu_star_at_cutoff": repulsion.squeeze().tolist()} | (state.details if state else {}),
            warnings=warnings,
        ),
    )


def coulomb_vertex(retarded: Product, phonons: Phonons, cells: Cells, within: Array) -> Product:
    """Return Γ over cells. The phonons see each band's sum over its cells, and W the sum over frequencies.

    The phonons act through the convolution ``retarded``, on the frequencies that are ``within`` the cutoff.
    """

    def vertex(amplitude: Array) -> Array:
        attraction = within * (phonons.coupling @ retarded(within * np.add.reduceat(amplitude, cells.firsts)))
        return np.subtract((cells.repulsion @ amplitude.sum(axis=1))[:, None], attraction[cells.owners], out=amplitude)

    return vertex


def coulomb_kernel(
    grid: MatsubaraGrid,
    phonons: Phonons,
    cells: Cells,
    bands: Sequence[Band],
    state: NormalState,
    split: Split | None,
    cutoff: float,
) -> Kernel:
    """Build the kernel for a bare repulsion, with one row for each cell in energy."""
    omega, owners, (left, right) = grid.frequencies, cells.owners, cells.ends
    mass = state(omega).imag / omega
    greens = [partial(band.cell_green, edges=edges) for band, edges in zip(bands, cells.edges, strict=True)]
    share = None
    if split:
        low, whole = (grid.weigh(partial(function, left, right)) for function in (split.low_weight, cell_weight))
        share = low / whole
    # The phonons are left out at the grid's last point.
    beyond = phonons.coupling.max() * phonons.omega_2 / omega[-1] * min(1, right.max() / omega[-1]) ** 2
    return Kernel(
        temperature=grid.temperature,
        points=Points(
            omega=omega[None],
            xi=cells.centres,
            labels={"band": owners} if len(bands) > 1 else {},
        ),
        vertex=coulomb_vertex(grid.convolution(*phonons.poles), phonons, cells, omega < cutoff),
        weight=_weights(grid, state, greens),
        share=share,
        symmetric=grid.symmetric and _symmetric(phonons.coupling, cells.repulsion),
        cooper_modes=len(bands),
        report=Report(
            gap_factor=1 / mass[owners],
            accuracy=grid.accuracy + state.accuracy + cells.accuracy + float(beyond),
            details=state.details,
            warnings=state.warnings,
        ),
    )


def _weights(grid: MatsubaraGrid, state: NormalState, greens: Sequence[Product]) -> Array:
    """Return T Σ ∫ n dε / [(ωZ)² + (ε + χ − δ)²] = −T Σ Im G(z) / Im z, with one G for each band."""

    def pair(omega: Array) -> Array:
        return np.vstack([-green(z).imag / z.imag for green, z in zip(greens, state(omega), strict=True)])

    return np.maximum(grid.weigh(pair), 0)


def _symmetric(*matrices: Array) -> bool:
    return all(np.abs(matrix - matrix.T).max() <= 1e-14 * np.abs(matrix).max() for matrix in matrices)

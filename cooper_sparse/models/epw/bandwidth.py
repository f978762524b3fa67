"""The kernel and the nonlinear system over the full bandwidth, and how well the k mesh serves them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...caveats import COARSE_MESH, Caveat
from ...kernel import Kernel, Report
from ...nonlinear import Dressing, GapSystem
from ...parallel import ALONE, Ranks
from ...split import Split
from ...units import KELVIN
from ..base import Scales
from .states import StateEquations

ENOUGH_STATES = 300
"""With fewer effective states, the Tc of tight-binding bands was off by 8% and more, and with more by 4%."""
_COLDEST = 0.01
"""The direct search ends at this share of its start, where πT is 1e-3 of the highest phonon: no mesh is that fine."""


def effective_states(weights: Array, ranks: Ranks) -> float:
    """Return (Σa)² / Σa², the number of states that share the ``weights`` a = w / Θ(πT)."""
    return ranks.sum(float(weights.sum())) ** 2 / ranks.dot(weights, weights)


def report_on_mesh(weights: Array, potential: float, ranks: Ranks, has_spinors: bool) -> Report:
    """Say what s is, and whether enough states lie within πT of the Fermi energy. Two spinors are one level."""
    count, wanted = effective_states(weights, ranks), ENOUGH_STATES * (2 if has_spinors else 1)
    doubt = Caveat(
        COARSE_MESH,
        f"the k mesh does not resolve πT: fewer than {wanted} states carry the pairing (see effective_states), "
        "so the result belongs to this mesh; use a finer one",
    )
    details = {"chemical_potential_shift_meV": potential / KELVIN["meV"], "effective_states": count}
    return Report(details=details, warnings=(doubt,) if count < wanted else ())


def scales_of_levels(scales: Scales, xi: Array, weights: Array) -> Scales:
    """Keep a search for Tc to the temperatures at which the mesh's levels ``xi`` still stand for a band."""
    for resolved in np.geomspace(_COLDEST * scales.start, min(scales.start, scales.hottest / 3), 30).tolist():
        if effective_states(weights / ((math.pi * resolved) ** 2 + xi**2), ALONE) >= ENOUGH_STATES:
            break
    # Further down, λ tells only of the nearest levels, and a flow could extrapolate nothing from it.
    coldest = _COLDEST * scales.start
    return replace(scales, coldest=coldest, window=(resolved, 2.5 * resolved), split="frequency")


def nonlinear_system(system: GapSystem, has_spinors: bool) -> GapSystem:
    """Split the one part of ``system`` into its sublattices, unless s or C joins them."""
    (whole,) = system.parts
    assert isinstance(whole, StateEquations)
    is_joined = whole.holds_electrons or whole.outer is not None

    def describe(dressings: Sequence[Dressing]) -> Report:
        weights = np.concatenate([each.weight[:, 0] / each.mass[:, 0] for each in dressings])
        return report_on_mesh(weights, dressings[0].potential, system.ranks, has_spinors)

    parts = (whole,) if is_joined else tuple(map(whole.restricted_to, whole.blocks))
    sign_sets = 0 if whole.outer else system.points.labels.get("sublattice", 0)
    return replace(system, parts=parts, sign_sets=sign_sets, describe=describe)


def linear_kernel(system: GapSystem, split: Split | None, has_spinors: bool) -> Kernel:
    """Return the equation for φ, with the Z, χ and s of the normal state."""
    (equations,) = system.parts
    assert isinstance(equations, StateEquations)
    mass, shift, potential, weight = equations.normal_state()
    report, labels = report_on_mesh(weight[:, 0], potential, system.ranks, has_spinors), system.points.labels
    kernel = Kernel(
        temperature=equations.temperature,
        points=replace(
            system.points,
            # χ may well exceed Ω_c, so a split must see how far the dressed level is from the Fermi energy.
            xi=equations.xi - potential + shift[:, :1],
            labels=labels | {"z": mass, "chi_meV": shift / KELVIN["meV"]},
        ),
        vertex=equations.vertex,
        weight=weight,
        symmetric=False,
        cooper_modes=None,
        ranks=system.ranks,
        report=Report(
            gap_factor=1 / mass,
            accuracy=system.accuracy,
            details=system.details | report.details,
            warnings=(*system.warnings, *report.warnings),
        ),
    )
    return _with_outer_row(kernel, equations, potential, split) if equations.outer else kernel


def _with_outer_row(kernel: Kernel, equations: StateEquations, potential: float, split: Split | None) -> Kernel:
    """Add the gap −C that all outer states share, as one more row on the last rank."""
    outer, count = equations.outer, len(equations.rows)
    assert outer
    added = int(kernel.ranks.rank == kernel.ranks.size - 1 and len(outer.xi) > 0)
    weight = outer.pair_weight(equations.grid, potential)

    def extend(array: Array, value: Array | float) -> Array:
        return np.concatenate([array, np.full((added, *array.shape[1:]), value, array.dtype)])

    def vertex(amplitude: Array) -> Array:
        repulsion = outer.repulsion(amplitude[:count]) + outer.mu * kernel.ranks.sum(float(amplitude[count:].sum()))
        return extend(equations.attraction(amplitude[:count]), 0) + repulsion

    share = None
    if split and len(outer.xi):
        inner = np.broadcast_to(split.share(kernel.points.xi, kernel.points.omega), kernel.weight.shape).astype(float)
        share = extend(inner, outer.pair_weight(equations.grid, potential, split.share) / weight)
    nearest = min(outer.xi - potential, key=abs, default=math.inf)
    values = {"band": -1, "sublattice": -1, "z": 1, "xi_meV": (nearest + potential) / KELVIN["meV"]}
    labels = {name: extend(label, values.get(name, 0)) for name, label in kernel.points.labels.items()}
    return replace(
        kernel,
        points=replace(kernel.points, xi=extend(kernel.points.xi, nearest), labels=labels),
        vertex=vertex,
        weight=extend(kernel.weight, weight),
        share=share,
        report=replace(kernel.report, gap_factor=1 / labels["z"]),
    )

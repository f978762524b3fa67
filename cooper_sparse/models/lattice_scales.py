"""These energies guide the search for Tc on a finite mesh, and on the infinite lattice."""

import math

from .base import Scales


def mesh_scales(hopping: float, side: int, hottest: float) -> Scales:
    """The mesh resolves the Fermi surface down to about 6 t / side. Far below that, λ tells only of single levels."""
    resolved = hopping * min(6 / side, 0.05)
    return Scales(
        retardation=hopping,
        hottest=hottest,
        coldest=hopping / (8 * max(side, 4)),
        start=2 * resolved,
        window=(resolved, 2.5 * resolved),
        stride=math.log(2),
    )


def infinite_scales(hopping: float, hottest: float) -> Scales:
    """Only rounding in the frequency grid ends the way down."""
    return Scales(
        retardation=hopping,
        hottest=hottest,
        coldest=1e-13 * hottest,
        start=0.02 * hopping,
        window=(1e-6 * hopping, 1e-5 * hopping),
        split="smooth",
        most_low_frequencies=130,
    )

"""No single mesh shows some orders: under nesting or at a van Hove point, χ₀ grows as ln n until n reaches v_F / T."""

import math

import numpy as np

from ...errors import NormalStateError
from ...run.sample import Sample
from .ladder import FEWEST, Ladder

_UNABATED, _STEADY = 0.8, 0.95
"""A gain per doubling of n that keeps the first share of an earlier one may go on; with the second it surely does."""
_FERMI_VELOCITY = 3
"""In units of the hopping, this bounds v_F, and so the side that resolves T."""
_STILL_TO_COME = 3
"""A factor that settles may yet rise by this many times its last change."""
_SHARPENING = 0.15
"""A doubling that takes a dressed factor this share of its way to 1 is notable. Smooth cases stay below 0.02."""
_ACCURACY = 1e-5
"""A frequency grid this coarse still shows the factor's gains from mesh to mesh, at two thirds of the cost."""


def check_stoner_limit(ladder: Ladder, temperature: float, samples: dict[int, Sample]) -> tuple[str, ...]:
    """Refine until the normal state is safe at ``temperature``, and else raise `NormalStateError` or return a warning.

    The ``samples`` of some meshes belong to this temperature, and give the Stoner factor there.
    """
    if not all(sample.bare_bubble for sample in samples.values()):
        return warn_of_sharpening(list(samples.values()))
    known = {index: sample.stoner_factor for index, sample in samples.items()}
    resolving = _FERMI_VELOCITY * ladder.rung(0).scales.retardation / temperature

    def measure(index: int) -> float:
        return known.get(index) or ladder.rung(index).on_mesh(accuracy=_ACCURACY).stoner_factor(temperature)

    for factors in ladder.climb(measure, temperature, min(known, default=0)):
        last, on_sides = max(factors), {ladder.side(index): factor for index, factor in factors.items()}
        is_safe = _bound_factor(on_sides, resolving) < 1
        if is_safe and len(factors) >= FEWEST and last + 1 not in known:
            break
    if is_safe:
        return ()
    found = f"the Stoner factor is {factors[last]:.4g} on {ladder.side(last)} momenta a side at T = {temperature:g}"
    # Growth over a few meshes can also be a sharp cusp's. Only the bands tell how far it goes on.
    scale = ladder.lattice.nesting_scale(ladder.rung(last).conditions(temperature))
    if not ladder.given and _continue_growth(on_sides, resolving * temperature / max(temperature, scale), _STEADY) >= 1:
        raise NormalStateError(
            f"{found}, and grows as ln n up to there, as under nesting or at a van Hove point: at that rate magnetic "
            "or charge order has set in on the infinite lattice; raise the temperature or lower the interaction"
        )
    return (f"{found}, and may reach 1 on a finer mesh: magnetic or charge order cannot be excluded",)


def warn_of_sharpening(samples: list[Sample]) -> tuple[str, ...]:
    """With a self-energy a factor near 1 is no sign of order. But one that the meshes have not settled is in doubt."""
    if len(samples) < 3 or (first := samples[-3].stoner_factor) is None or (last := samples[-1].stoner_factor) is None:
        return ()
    if last - first <= _SHARPENING * (1 - last):
        return ()
    return (
        f"the Stoner factor still rises with the mesh, from {first:.3g} to {last:.3g}, as under nesting or at a van "
        "Hove point, so λ converges slowly; lower k_accuracy, or raise mesh.k",
    )


def _bound_factor(factors: dict[int, float], resolving: float) -> float:
    """Return the most that the Stoner factor may come to, given its values by the side of the mesh."""
    values = list(factors.values())
    if len(values) < 3:
        return values[-1] + _STILL_TO_COME * float(np.ptp(values))
    grown = _continue_growth(factors, resolving, _UNABATED)
    return max(values[-1] + _STILL_TO_COME * abs(values[-1] - values[-3]), 2 * grown - values[-1])


def _continue_growth(factors: dict[int, float], resolving: float, share: float) -> float:
    """Return the factor at the side ``resolving`` if its last gain keeps a ``share`` of the one before, else the last.

    It is continued as a parabola in ln n, since nesting and a van Hove point give a logarithm each.
    """
    values, doublings = np.array(list(factors.values())[-5:]), np.log2(list(factors)[-5:])
    if len(values) < FEWEST or (np.diff(values) <= 0).any():
        return values[-1]
    gains, middles = (values[2:] - values[:-2]) / (doublings[2:] - doublings[:-2]), doublings[1:-1]
    if gains[-1] < share * gains[0]:
        return values[-1]
    ahead = max(math.log2(max(resolving, 1)) - doublings[-1], 0)
    curvature = max((gains[-1] - gains[0]) / (middles[-1] - middles[0]), 0)
    return values[-1] + ahead * (gains[-1] + curvature * (ahead + 1) / 2)

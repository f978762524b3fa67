"""FLEX on the infinite lattice: against the bare lattice, against a finite mesh, and the cost of going cold."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import cooper_sparse as cs
from cooper_sparse.lattice import frequencies

from .harness import Row, best_time, require_agreement

INFINITE = {"lattice": "infinite"}
TC = 0.005153
"""This is the Tc at U = 2.5, where an independent FLEX has λ = 1.0095 at T = 0.005, and dλ / d ln T is −0.315."""
SIDES = (64, 72, 80, 96, 108, 128, 160, 192)
"""These have small factors only, as suits the transforms."""


def run() -> Iterator[Row]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cs.AccuracyWarning)
        rows = [_deep(), _cold(), _finite()]
    yield from rows


def _time(verb: Callable[..., Any], keys: dict, *arguments: float, mesh: dict, repeats: int = 2) -> tuple[float, Any]:
    def work() -> Any:
        # A user's first run finds no grid ready.
        for cached in vars(frequencies).values():
            getattr(cached, "cache_clear", tuple)()
        return verb(cs.Hubbard(t_prime=-0.3, **keys), *arguments, mesh=mesh, channel={"irrep": "B1g"})

    return best_time(work, repeats)


def _flex(interaction: float) -> dict:
    return {"U": interaction, "filling": 0.85, "self_energy": "flex"}


def _deep() -> Row:
    ours, result = _time(cs.tc, _flex(1.5), mesh=INFINITE)
    require_agreement(result.log10_tc, -6.309, 0.003)
    bare = _time(cs.tc, {"U": 1.3, "mu": -1.0}, mesh=INFINITE)[0]
    return Row("FLEX Tc = 5e-7, infinite lattice", "the bare Tc = 8e-8", ours, bare, at_most=10)


def _cold() -> Row:
    cold, warm = (_time(cs.eig, _flex(1.5), each, mesh=INFINITE | {"k": (32, 32)})[0] for each in (1e-6, 1e-2))
    return Row("FLEX λ at T = 1e-6, infinite lattice on 32²", "the same at T = 1e-2", cold, warm, at_most=4)


def _finite() -> Row:
    ours, result = _time(cs.tc, _flex(2.5), mesh=INFINITE)
    require_agreement(result.tc, TC, 0.01)
    for side in SIDES:
        theirs, result = _time(cs.tc, _flex(2.5), mesh={"k": (side, side)}, repeats=1)
        if abs(result.tc / TC - 1) <= 0.01:
            break
    require_agreement(result.tc, TC, 0.01)
    return Row("FLEX Tc to 1%, infinite lattice", f"the finite mesh {side}²", ours, theirs, at_least=5)

"""An extrapolation presumes a Fermi liquid whose vertex no longer changes. The series itself shows if that holds."""

from typing import Any

import numpy as np

from ...caveats import Caveat
from ...results.gap import overlap
from ...results.lines import critical_value
from ..tc.tracks import Track
from .solves import SeriesSolves

PREMISE = "premise"
"""This is the kind of every warning that the premise fails."""
_MASS_DRIFT = 0.02
"""Z has settled if it changes by less than this share per unit of ln T, between the two coldest temperatures."""
_COUPLING_DRIFT = 0.1
"""The Cooper coupling has settled if it changes by less than this share over the series."""
_SAME_GAP = 0.7
"""Two gaps of the same symmetry overlap by more than this near the Fermi surface."""


def judge_premise(solves: SeriesSolves) -> tuple[dict[str, Any], tuple[str, ...]]:
    """Return the details that show the premise, and a warning for each way in which it fails."""
    best, *others = solves.renormalized.tracks
    logarithms, masses = -np.log(best.flow.temperatures), [sample.mass for sample in best.samples]
    # The Cooper coupling is dλ̄ / d ln(1/T).
    couplings = np.gradient(best.flow.values, logarithms)
    faults = [_mass_drift(masses, logarithms), _coupling_drift(best, couplings, logarithms), _symmetry_change(solves)]
    warnings = [Caveat(PREMISE, f"the premise of the extrapolation fails: {fault}") for fault in faults if fault]
    details = {
        "temperatures": list(best.flow.temperatures),
        "z": masses if None not in masses else None,
        "cooper_coupling": couplings.tolist(),
        "holds": not warnings,
    }
    faster = [track for track in others if track.channel != best.channel and _rises_faster(track, best)]
    for channel in dict.fromkeys(track.channel for track in faster):
        warnings.append(
            Caveat("faster", f"λ̄ rises faster in the channel {channel} than in {best.channel}; see channels")
        )
    return {"premise": details}, tuple(warnings)


def _mass_drift(masses: list[float | None], logarithms: np.ndarray) -> str | None:
    cold, warmer = masses[:2]
    if not cold or not warmer or abs(np.log(cold / warmer)) <= _MASS_DRIFT * (logarithms[0] - logarithms[1]):
        return None
    return (
        f"Z still drifts, from {warmer:.3g} to {cold:.3g}, so the system is not yet a Fermi liquid; add colder tables"
    )


def _coupling_drift(track: Track, couplings: np.ndarray, logarithms: np.ndarray) -> str | None:
    cold, warm = couplings[0], couplings[-1]
    errors, spans = np.array([sample.scatter for sample in track.samples]), -np.diff(logarithms)
    noise = np.hypot(np.hypot(*errors[:2]) / spans[0], np.hypot(*errors[-2:]) / spans[-1])
    if abs(cold - warm) <= _COUPLING_DRIFT * max(abs(cold), abs(warm)) + 2 * noise:
        return None
    return f"the Cooper coupling still drifts, from {warm:.3g} to {cold:.3g}, so Γ still changes; add colder tables"


def _symmetry_change(solves: SeriesSolves) -> str | None:
    """Tell whether the state that leads in λ̄ at the coldest temperature is another than at the warmest."""
    cold, warm = (
        max((solves.eigenvalues(end, each, solves.split) for each in solves.run.channels), key=lambda each: each.value)
        for end in (solves.temperatures[0], solves.temperatures[-1])
    )
    if min(cold.value, warm.value) <= 0:
        return None
    if cold.channel != warm.channel:
        return f"the leading channel changes from {warm.channel} to {cold.channel} on cooling"
    if cold.irrep != warm.irrep:
        return f"the leading symmetry changes from {warm.irrep} to {cold.irrep} on cooling"
    if cold.irrep is None and (shared := overlap(cold.gap, warm.gap)) is not None and shared < _SAME_GAP:
        return "the leading symmetry changes on cooling"
    return None


def _rises_faster(track: Track, best: Track) -> bool:
    is_below = track.flow.values[0] < critical_value(track.flow.quantity)
    return is_below and track.flow.log10_tc is not None and track.flow.slope > best.flow.slope

"""The error of a Tc that a flow extrapolates to. Everything is in x = ln(1/T), and every error is one of ln Tc.

The line is wrong for known reasons: terms in T and T² that die away below the window, a bend because Ω_c is not far
below the vertex's energies or because the vertex still changes, and the teeth of sharp cuts. Each is estimated.
"""

import math
from itertools import combinations

import numpy as np

from ...arrays import Array
from ...results.gap import Gap, extrapolated
from ...results.records import Flow
from .fit import LN_10, fitted
from .flows import Track
from .teeth import Teeth

_SAFETY = 2
"""An estimate of a systematic error is as likely too small as too large."""


def flow_error(track: Track, scan: list[Flow], all_teeth: list[Teeth], retardation: float) -> float:
    """A bound more than a standard deviation. ``scan`` holds the same mode's flows at other Ω_c."""
    flow = track.flow
    assert flow.log10_tc is not None
    # The true crossing is on a tooth, and each point is off the smooth curve unless it lies in the middle of one.
    from_teeth, scatter = 0.0, _scatter(track)
    for teeth, height in zip(all_teeth, _heights(track, [teeth.cut for teeth in all_teeth]), strict=True):
        offsets = height * np.array([teeth.offset(math.log(temperature)) for temperature in flow.temperatures])
        from_teeth += abs(offsets @ _line_weights(flow)) + height * teeth.width(min(flow.log10_tc * LN_10, 700)) / 2
        scatter += abs(flow.slope) * np.abs(offsets)
    # These are different views of the same error.
    systematic = max(
        _bend(flow, scatter, _leeway(flow, retardation)), _omega_c_error(track, scan), _drift(track, retardation)
    )
    return noise_error(flow) + _SAFETY * float(systematic + from_teeth)


def noise_error(flow: Flow) -> float:
    """From the points' own errors."""
    return float(np.linalg.norm(_line_weights(flow) * flow.errors) / abs(flow.slope))


def _scatter(track: Track) -> Array:
    """The part of the points' errors that varies at random. A grid's error is smooth, and hides no bend."""
    return np.array([sample.noise or 2 * sample.residual + 1e-13 for sample in track.samples])


def _heights(track: Track, cuts: list[float]) -> list[float]:
    """Of each cut's jumps, in units of the flow's mean rise over a tooth: the change of Δ² there over Δ² at ω = 0."""
    gaps = track.gaps[:1]
    if cuts and (critical := extrapolated(track.gaps, track.distances, cuts)):
        gaps.append(critical[0])
    return [max(_step_in_square(gap, cut) for gap in gaps) for cut in cuts]


def _step_in_square(gap: Gap, cut: float) -> float:
    squares, frequencies = gap.values**2, np.abs(gap.omega)
    last = gap.ranks.max(float(frequencies[frequencies < cut].max(initial=0)))
    first = gap.ranks.min(float(frequencies[frequencies >= cut].min(initial=np.inf)))
    below, above = (gap.ranks.max(float(squares[frequencies == each].max(initial=0))) for each in (last, first))
    return abs(below - above)


def _terms(flow: Flow) -> tuple[Array, list[Array]]:
    """The line's two terms and the possible corrections: each at the flow's points, and then at the line's Tc."""
    assert flow.log10_tc is not None
    x = np.append(-np.log(flow.temperatures), -flow.log10_tc * LN_10)
    x -= x[:-1].mean()
    temperature = np.exp(np.minimum(x[:-1].min() - x, 50))
    corrections = [temperature, temperature**2, x**2]
    if flow.quantity == "lambda_bar" and min(flow.values) > 0:
        # For a vertex that no longer changes, x = λ̄ / g + a + b / λ̄ + …
        corrections.append(min(flow.values) / np.append(flow.values, 1))
    return np.stack([np.ones_like(x), x], axis=1), corrections


def _line_weights(flow: Flow) -> Array:
    """The line's value at its Tc is the sum of the flow's values with these weights."""
    line, _ = _terms(flow)
    return line[-1] @ np.linalg.pinv(line[:-1])


def _leeway(flow: Flow, retardation: float) -> float:
    """How much worse than the best a fit may be, and still count.

    With few points a wrong correction fits well by chance, and in a warm window none of them is quite right.
    """
    if len(flow.values) < 5:
        return math.inf
    return 2 if len(flow.values) > 5 and max(flow.temperatures) < 0.035 * retardation else 10


def _bend(flow: Flow, errors: Array, leeway: float) -> float:
    """How far Tc moves when corrections are fitted too: the most among those fits that describe the points well."""
    values, (line, corrections), weights = np.array(flow.values), _terms(flow), _line_weights(flow)
    choices: list[tuple[Array, ...]] = [(correction,) for correction in corrections]
    if len(values) > 5:
        choices += combinations(corrections, 2)
    fits = []
    for chosen in choices:
        terms = np.column_stack([line, *chosen])
        inverse = np.linalg.pinv(terms[:-1])
        freedom = len(values) - terms.shape[1]
        misfit = np.linalg.norm(values - terms[:-1] @ (inverse @ values)) / math.sqrt(freedom) if freedom > 0 else 0
        change = terms[-1] @ inverse - weights
        shift = max(abs(change @ values) - 2 * np.linalg.norm(change * errors), 0)
        fits.append((float(misfit), float(shift / abs(flow.slope))))
    best = min(misfit for misfit, _ in fits)
    return max(shift for misfit, shift in fits if misfit / leeway <= best)


def _drift(track: Track, retardation: float) -> float:
    """A vertex that is made of the band's own susceptibility still sharpens on cooling, by about πT / retardation.

    That can leave a flow straight within the window by chance, and bend it below.
    """
    coldest = track.samples[0]
    if coldest.stoner_factor is None:
        return 0.0
    assert track.flow.log10_tc is not None
    distance = abs(math.log(coldest.temperature) - track.flow.log10_tc * LN_10)
    return distance * math.pi * coldest.temperature / retardation


def _omega_c_error(track: Track, scan: list[Flow]) -> float:
    """|a| + |b|, where the error is a / r² + b r² at r times the flow's Ω_c."""
    flow, scatter = track.flow, _scatter(track).tolist()
    rows, shifts = [], []
    for other in scan:
        # Lines through the same two temperatures share the errors that do not come from Ω_c.
        shared = [flow.temperatures.index(temperature) for temperature in other.temperatures]
        values, errors = ([column[index] for index in shared] for column in (flow.values, scatter))
        chord = fitted(flow.quantity, other.temperatures, values, errors)
        if other.log10_tc is None or chord.log10_tc is None:
            return math.inf
        assert other.omega_c and flow.omega_c
        shift, ratio = (other.log10_tc - chord.log10_tc) * LN_10, other.omega_c / flow.omega_c
        # The scan's own noise is no evidence of a systematic error.
        shifts.append(math.copysign(max(abs(shift) - 3 * noise_error(chord), 0), shift))
        rows.append([ratio**-2 - 1, ratio**2 - 1])
    if len(rows) < 2:
        return max(map(abs, shifts), default=0.0)
    return float(np.abs(np.linalg.solve(rows, shifts)).sum())

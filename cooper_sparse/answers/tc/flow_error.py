"""A Tc that a flow extrapolates to has this error. Everything is in x = ln(1/T), and every error is one of ln Tc.

The line is wrong for known reasons: terms in T and T² that die away below the window, a bend because Ω_c is not far
below the vertex's energies or because the vertex still changes, and the steps of sharp cuts. Each is estimated.
"""

import math
from itertools import combinations

import numpy as np

from ...arrays import Array
from ...results.gap import Gap, extrapolate_gap
from ...results.lines import LN_10, fit_line
from ...results.records import Flow
from .cutoff_steps import CutoffSteps
from .tracks import Track

_SAFETY = 2
"""An estimate of a systematic error is as likely too small as too large."""
_COLD_WINDOW = 0.035
"""In a window below this share of the retardation, one or two corrections describe the flow."""
_LEEWAY_WHEN_COLD, _LEEWAY_WHEN_WARM = 2, 10
"""A fit counts if it is at most this many times worse than the best. benchmarks/calibration.py has set both."""


def flow_error(track: Track, scan: list[Flow], staircases: list[CutoffSteps], retardation: float) -> float:
    """Return a bound more than a standard deviation. ``scan`` holds the same mode's flows at other Ω_c."""
    flow = track.flow
    assert flow.log10_tc is not None
    # The true crossing is on a step, and each point is off the smooth curve unless it lies in the middle of one.
    from_steps, scatter = 0.0, _scatter(track)
    for steps, height in zip(staircases, _heights(track, [steps.cut for steps in staircases]), strict=True):
        offsets = height * np.array([steps.offset(math.log(temperature)) for temperature in flow.temperatures])
        from_steps += abs(offsets @ _line_weights(flow)) + height * steps.width(min(flow.log10_tc * LN_10, 700)) / 2
        scatter += abs(flow.slope) * np.abs(offsets)
    # These are different views of the same error.
    systematic = max(
        _bend(flow, scatter, _leeway(flow, retardation)), _omega_c_error(track, scan), _drift(track, retardation)
    )
    return noise_error(flow) + _SAFETY * float(systematic + from_steps)


def series_error(track: Track, scan: list[Flow]) -> float:
    """Return the error of a flow through given tables, which may be few, noisy and cut off at a box."""
    flow, weights = track.flow, _line_weights(track.flow)
    scatter = np.array([sample.scatter for sample in track.samples])
    names = {name for sample in track.samples for name in sample.shifts}
    shifts = [[sample.shifts.get(name, 0.0) for sample in track.samples] for name in names]
    from_input = sum(max(abs(weights @ shift), np.abs(shift).mean()) for shift in shifts) / abs(flow.slope)
    noise = np.linalg.norm(weights * scatter) / abs(flow.slope)
    # The bend is the worst of several fits, and so needs no further margin.
    bend = _bend(flow, scatter, _leeway(flow, retardation=0)) if len(weights) > 2 else 0.0
    return float(from_input + noise + max(bend, _SAFETY * _omega_c_error(track, scan)))


def noise_error(flow: Flow) -> float:
    """Return the part that comes from the points' own errors."""
    return float(np.linalg.norm(_line_weights(flow) * flow.errors) / abs(flow.slope))


def _scatter(track: Track) -> Array:
    """Return the part of the points' errors that varies at random. A grid's error is smooth, and hides no bend."""
    return np.array([sample.noise or 2 * sample.residual + 1e-13 for sample in track.samples])


def _heights(track: Track, cuts: list[float]) -> list[float]:
    """Return each cut's jump over the flow's mean rise per step: it is the change of Δ² there, over Δ² at ω = 0."""
    gaps = track.gaps[:1]
    if cuts and (critical := extrapolate_gap(track.gaps, track.distances, cuts)):
        gaps.append(critical[0])
    return [max(_step_in_square(gap, cut) for gap in gaps) for cut in cuts]


def _step_in_square(gap: Gap, cut: float) -> float:
    squares, frequencies = gap.values**2, np.abs(gap.omega)
    last = gap.ranks.max(float(frequencies[frequencies < cut].max(initial=0)))
    first = gap.ranks.min(float(frequencies[frequencies >= cut].min(initial=np.inf)))
    below, above = (gap.ranks.max(float(squares[frequencies == each].max(initial=0))) for each in (last, first))
    return abs(below - above)


def _terms(flow: Flow) -> tuple[Array, list[Array]]:
    """Return the line's two terms and the possible corrections, each at the flow's points and then at its Tc."""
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
    """Return how much worse than the best a fit may be, and still count.

    With few points a wrong correction fits well by chance, and in a warm window none of them is quite right.
    """
    if len(flow.values) < 5:
        return math.inf
    is_cold = len(flow.values) > 5 and max(flow.temperatures) < _COLD_WINDOW * retardation
    return _LEEWAY_WHEN_COLD if is_cold else _LEEWAY_WHEN_WARM


def _bend(flow: Flow, errors: Array, leeway: float) -> float:
    """Return the most that Tc moves when corrections are fitted too, among the fits that describe the points well."""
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
    """Return |a| + |b|, where the error is a / r² + b r² at r times the flow's Ω_c."""
    flow, scatter = track.flow, _scatter(track).tolist()
    rows, shifts = [], []
    for other in scan:
        # Lines through the same two temperatures share the errors that do not come from Ω_c.
        shared = [flow.temperatures.index(temperature) for temperature in other.temperatures]
        values, errors = ([column[index] for index in shared] for column in (flow.values, scatter))
        chord = fit_line(flow.quantity, other.temperatures, values, errors)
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

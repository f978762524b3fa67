"""A line is drawn through each flow. It tells where the flow turns critical."""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from .records import Flow

LN_10 = math.log(10)


def critical_value(quantity: str) -> float:
    return 0.0 if quantity == "inverse_r0" else 1.0


def fit_line(
    quantity: str,
    temperatures: Sequence[float],
    values: Sequence[float],
    errors: Sequence[float],
    omega_c: float | None = None,
    below_tc: bool = False,
) -> Flow:
    """Fit a line in ln(1/T). Whether the coldest point is ``below_tc`` cannot be read from 1/R₀ alone."""
    logarithms = -np.log(temperatures)
    slope, middle = np.polyfit(logarithms - logarithms.mean(), values, 1) if len(values) > 1 else (0.0, values[0])
    distance = critical_value(quantity) - middle
    approaching = slope > 0 if quantity != "inverse_r0" else below_tc or slope * distance > 0
    # A slope within the solver's own error is the zero of a channel that does not interact.
    significant = abs(slope) * np.ptp(logarithms) > min(max(errors), 1e-7)
    return Flow(
        quantity=quantity,
        omega_c=omega_c,
        temperatures=tuple(map(float, temperatures)),
        values=tuple(map(float, values)),
        errors=tuple(map(float, errors)),
        slope=float(slope),
        intercept=float(middle - slope * logarithms.mean()),
        log10_tc=float(-(logarithms.mean() + distance / slope) / LN_10) if approaching and significant else None,
    )


def slope_error(flow: Flow) -> float:
    """Return the standard error of the slope, from the points' own errors."""
    offsets = np.log(flow.temperatures) - np.log(flow.temperatures).mean()
    return float(np.linalg.norm(offsets * flow.errors) / (offsets @ offsets))


def deviations_from_line(flow: Flow) -> Array:
    """Return value − intercept − slope · ln(1/T) at each point."""
    return np.array(flow.values) - flow.intercept + flow.slope * np.log(flow.temperatures)


def is_straight(flow: Flow) -> bool:
    """Tell whether every point lies within a tenth of the flow's range from the line, or within four errors."""
    return bool(np.abs(deviations_from_line(flow)).max() <= 0.1 * np.ptp(flow.values) + 4 * max(flow.errors))

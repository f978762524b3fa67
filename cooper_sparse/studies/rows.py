"""Each solve makes one row of a study's table."""

import math
import re
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..io.export import scalars
from ..parallel import Ranks
from ..parameters import known_name
from ..results.lines import deviations_from_line, slope_error
from ..results.records import FlowResult, Result, TcResult

Row = dict[str, Any]

_SCATTER = 3
"""A bend of the flow tilts the line by more than it shows in the residuals, since the fit absorbs most of it."""
_SCAN = 2
"""The scan covers only a part of the way to Ω_c → 0, so its spread counts twice."""


def row_of(result: Result, ranks: Ranks) -> Row:
    row = scalars(result)
    if isinstance(result, TcResult | FlowResult) and result.g_eff is not None:
        row["g_eff_error"] = _slope_error(result)
    if "cooper_eigenvalue" in row:
        # The infinite lattice refines each of the two eigenvalues, and states an error for each.
        row.setdefault("cooper_eigenvalue_error", row["eigenvalue_error"])
    if "delta_error" in row:
        gaps = [name for name in row if name.startswith("delta") and name != "delta_error"]
        row |= {f"{name}_error": row["delta_error"] for name in gaps}
    row |= {"backend": result.problem["solver"]["backend"], "ranks": ranks.size, "memory": ranks.max(_peak_memory())}
    return row | {"warnings": " | ".join(result.warnings), "failure": ""}


def value_and_error(row: Row, quantity: str) -> tuple[float | None, float]:
    """Return the quantity and its error. The value is None if the point failed, or has no such number."""
    if row["failure"]:
        return None, math.inf
    numbers = [name for name, value in row.items() if isinstance(value, int | float | None)]
    value = row[quantity] if quantity in numbers else row[known_name(quantity, numbers, "quantity")]
    return value, row.get(f"{quantity}_error") or 0.0


def _slope_error(result: TcResult | FlowResult) -> float:
    """Return the error of g_eff, from the points' errors, their scatter, and the scan of Ω_c.

    Under that scan, 1/g_eff should shift by ln Ω_c only.
    """
    main, *scan = (flow for flow in result.flows if flow.quantity == "lambda_bar")
    fit = slope_error(replace(main, errors=tuple(main.errors + _SCATTER * np.abs(deviations_from_line(main)))))
    shifted = (flow.slope / (1 - flow.slope * math.log((flow.omega_c or 1) / (main.omega_c or 1))) for flow in scan)
    return float(fit + _SCAN * max((abs(slope - main.slope) for slope in shifted), default=0))


def forget_peak_memory() -> None:
    """Reset the high-water mark, as Linux allows. Elsewhere a row has the peak of the process so far."""
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def _peak_memory() -> int:
    with suppress(OSError, IndexError):
        return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])
    with suppress(ImportError):
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return 0

"""Results are exported for other programs as CSV and JSON."""

import csv
import io
import json
import re
from collections.abc import Sequence
from dataclasses import asdict, fields
from typing import Any

import msgspec

from ..results.gap_records import GapCurveResult, GapResult
from ..results.records import FlowResult, Record, Result, StudyResult, TcResult

FORMAT_VERSION = 1

_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_NOT_LEFT_ALONE = re.compile(rf"(?i)\s*[-+=@'#]|[\t\r\n]|(true|false)$|(?=.*\d)([\W\de]|[ap]m|({_MONTHS})[a-z]*+)++$")
"""A spreadsheet would run such text as a formula, or turn it into a number or a date."""


def scalars(result: Record) -> dict[str, Any]:
    """Return the result's single numbers and words: the answer, and then those among its details and channels."""
    data, accounts = result.to_dict(), {entry.name for entry in fields(Result)}
    names = sorted(data, key=lambda name: name in accounts)
    row = {name: data[name] for name in names if not isinstance(data[name], dict | list | tuple)}
    if isinstance(result, GapResult):
        row = _by_band(delta=result.delta, z=result.z, gap_edge=result.gap_edge) | row
    elif isinstance(result, GapCurveResult):
        row = _by_band(gap_ratio=result.gap_ratio) | row
    nested = data.get("details", {}) | {
        f"{key}[{name}]": value for name, values in data.get("channels", {}).items() for key, value in values.items()
    }
    return row | {key: value for key, value in nested.items() if isinstance(value, int | float) and key not in row}


def _by_band(**lists: Sequence[float | None] | None) -> dict[str, float | None]:
    """Return a column for each band, as in "delta[1]"; with one band, plain "delta"."""
    return {
        f"{name}[{band}]" if len(values) > 1 else name: value
        for name, values in lists.items()
        if values
        for band, value in enumerate(values)
    }


def curve_rows(result: GapCurveResult) -> list[dict[str, Any]]:
    """Return one row for each temperature, without the columns that the model lacks."""
    columns = {
        "delta_mean": result.delta_mean,
        "delta_min": result.delta_min,
        "delta_max": result.delta_max,
        "delta_error": result.delta_errors,
        "free_energy_difference": result.free_energy_differences,
    }
    return [
        {"temperature": temperature}
        | _by_band(delta=result.deltas[index] if result.deltas else None)
        | {name: values[index] for name, values in columns.items() if values}
        for index, temperature in enumerate(result.temperatures or ())
    ]


def conclusion_rows(result: StudyResult) -> list[dict[str, Any]]:
    """Return each conclusion as one row, its value named after the quantity or the critical key."""
    (name,) = result.varied("critical") or [result.quantity]
    return [
        each.point
        | {name: each.value, f"{name}_error": each.error}
        | ({"order": each.order} if result.varied("ladder") else {})
        | {"converged": each.converged, "remark": each.remark}
        for each in result.conclusions
    ]


def _rows(result: Record) -> list[dict[str, Any]]:
    if isinstance(result, StudyResult):
        by_point = {json.dumps(list(each.point.values())): each for each in result.conclusions}
        rows = []
        for row in result.rows:
            if found := by_point.get(json.dumps([row[key] for key in result.varied("sweep")])):
                row = row | {f"conclusion_{key}": value for key, value in asdict(found).items() if key != "point"}
            rows.append(row)
        return rows
    summary = scalars(result) | {"warnings": " | ".join(result.warnings)}
    if isinstance(result, GapCurveResult) and result.temperatures:
        return [point | summary | point for point in curve_rows(result)]
    if not isinstance(result, TcResult | FlowResult) or not result.flows:
        return [summary]
    rows = []
    for flow in result.flows:
        for temperature, value, error in zip(flow.temperatures, flow.values, flow.errors, strict=True):
            point = {"quantity": flow.quantity, "omega_c": flow.omega_c, "temperature": temperature}
            rows.append(point | {"value": value, "error": error} | summary | point)
    return rows


def _cell(value: Any) -> Any:
    if isinstance(value, list | tuple | dict):
        value = json.dumps(value, ensure_ascii=False)
    return "'" + value if isinstance(value, str) and _NOT_LEFT_ALONE.match(value) else value


def csv_text(result: Record) -> str:
    """Return CSV in which only text is quoted. The byte-order mark makes spreadsheets read UTF-8."""
    rows = [row | {"format_version": FORMAT_VERSION} for row in _rows(result)]
    names, text = list({name: None for row in rows for name in row}), io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(map(_cell, names))
    writer.writerows([_cell(row.get(name)) for name in names] for row in rows)
    return "\ufeff" + text.getvalue()


def json_text(result: Record) -> str:
    """Return what --json prints. JSON has no infinity, so an unbounded error is null."""
    return (
        msgspec.json.format(msgspec.json.encode({"format_version": FORMAT_VERSION} | result.to_dict())).decode() + "\n"
    )

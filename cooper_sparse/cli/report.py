"""Results are put into text for people here."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from ..io.export import conclusion_rows, curve_rows
from ..memory import format_bytes
from ..results.gap_records import GapCurveResult, GapResult
from ..results.records import ANSWERS, EigenResult, Estimate, FlowResult, Record, ResponseResult, StudyResult, TcResult


def _word(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key} {_word(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(f"[{_word(item)}]" if isinstance(item, list | tuple) else _word(item) for item in value)
    return f"{value:.6g}" if isinstance(value, float) else "none" if value is None else str(value)


def align_columns(facts: Mapping[str, Any]) -> str:
    width = max(map(len, facts))
    lines = (
        f"  {key:<{width}}  {_word(value)}".replace("\n", "\n" + " " * (width + 4)) for key, value in facts.items()
    )
    return "\n".join(lines)


def table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    cells = [header, *([f"{value:.9g}" if isinstance(value, float) else _word(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def estimate_text(estimate: Estimate) -> str:
    verdict = "fits" if estimate.memory_per_rank <= estimate.memory_available else "does not fit"
    memory = f"{format_bytes(estimate.memory_per_rank)} of {format_bytes(estimate.memory_available)}: it {verdict}"
    facts = {key: getattr(estimate, key) for key in ("temperature", "grid", "unknowns", "ranks")}
    return align_columns(facts | {"memory per rank": memory})


def _tc_line(result: TcResult, unit: str) -> str:
    if result.tc is None or result.tc_error is None or result.log10_tc_error is None:
        return "No superconducting instability"
    if result.tc == 0 or result.log10_tc_error > 0.2:
        return f"log10 Tc = {result.log10_tc:.6g} ± {result.log10_tc_error:.2g}{unit and ', Tc in' + unit}"
    # Measured temperatures have five digits at best; the rest is in the JSON.
    digits = min(5 if unit else 6, 2 - math.floor(math.log10(max(result.log10_tc_error, 1e-16) * math.log(10))))
    return f"Tc = {result.tc:.{digits}g}{unit}  (numerical error {result.tc_error:.2g}{unit})"


def _gap_text(result: GapResult) -> tuple[str, dict[str, Any]]:
    where = f"at T = {result.temperature:g} K"
    if not result.delta_max:
        return f"No gap {where}: the normal state is stable", {"z": result.z}
    if result.delta:
        gaps = _word(result.delta)
    else:
        gaps = f"{result.delta_min:.6g} to {result.delta_max:.6g}, mean {result.delta_mean:.6g}"
    energy = result.free_energy_difference
    facts = {"z": result.z, "gap_edge (meV)": result.gap_edge, "free_energy_difference (meV^2)": energy}
    return f"Delta(i pi T) = {gaps} meV {where}  (numerical error {result.delta_error:.2g} meV)", facts


def _curve_text(result: GapCurveResult) -> tuple[str, dict[str, Any]]:
    if result.tc is None:
        return "No superconducting instability", {"remark": result.remark}
    rows = curve_rows(result)
    names = [name for name in rows[0] if name != "delta_error"]
    if result.deltas:
        names = [name for name in names if name not in ("delta_mean", "delta_min", "delta_max")]
    lines = table(names, [[_word(row[name]) for name in names] for row in rows])
    headline = f"Tc = {result.tc:.5g} K  (numerical error {result.tc_error:.2g} K)\n{lines}"
    units = "K, meV and meV^2" if result.free_energy_differences else "K and meV"
    return headline, {"units": units, "specific_heat_jump": result.specific_heat_jump, "gap_ratio": result.gap_ratio}


def _study_text(result: StudyResult) -> str:
    keys, quantity = result.varied(), result.quantity
    underflow = quantity == "tc" and any(row.get("tc") == 0 for row in result.rows)
    verb = result.problem["study"]["verb"]
    answers = [name + ending for name in (quantity, ANSWERS[verb]) for ending in ("", "_error")]
    if verb == "gap":
        answers += ["tc", "delta_min", "delta_mean", "specific_heat_jump"]
    answers += ["log10_tc", "channel"] if underflow else ["channel"]
    names = dict.fromkeys([*keys, *answers, "unknowns", "products", "iterations", "seconds", "memory", "failure"])
    shown = [name for name in names if name == quantity or any(row.get(name) not in (None, "") for row in result.rows)]
    blocks = [table(shown, [[_study_cell(row, name) for name in shown] for row in result.rows])]
    if conclusions := conclusion_rows(result):
        blocks.append(table(list(conclusions[0]), [[_study_cell(row, name) for name in row] for row in conclusions]))
    if result.unit == "K":
        blocks.append("Temperatures are in K, and gaps in meV." if verb == "gap" else "Temperatures are in K.")
    return "\n\n".join(blocks)


def _study_cell(row: Mapping[str, Any], name: str) -> Any:
    value = row.get(name)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if value is None:
        return "-" if row.get("failure") or name == "order" else None
    if isinstance(value, list) and len(_word(value)) > 60:
        return f"{_word(value)[:57]}..."
    if name == "memory":
        return format_bytes(value)
    return f"{value:.3g}" if name in ("seconds", "order") or name.endswith("_error") else value


def _detail_facts(details: Mapping[str, Any]) -> dict[str, Any]:
    facts: dict[str, Any] = {}
    by_column = {name.removesuffix("_by_column"): one for name, one in details.items() if name.endswith("_by_column")}
    for name, value in details.items():
        if name.endswith("_by_column") and len(by_column) > 1:
            rows = [[column, *(_word(one.get(column)) for one in by_column.values())] for column in value]
            facts["by column"] = table(["column", *by_column], rows)
        elif name == "meshes":
            facts[name] = ", ".join("×".join(map(str, mesh)) for mesh in value)
        elif isinstance(value, Mapping) and len(_word(value)) > 80:
            # A table such as the parity weights is too long for one line.
            facts[name] = "\n".join(f"{key}: {_word(item)}" for key, item in value.items())
        else:
            facts["coupling lambda" if name == "lambda" else name] = value
    return facts


def result_text(result: Record) -> str:
    if isinstance(result, StudyResult):
        return _study_text(result)
    unit, facts = " K" if result.unit == "K" else "", dict[str, Any]()
    if isinstance(result, TcResult):
        headline = _tc_line(result, unit)
        facts = {"method": result.method, "remark": result.remark, "g_eff": result.g_eff, "omega_c": result.omega_c}
        if result.method != "direct":
            facts["window"] = (result.flows[0].temperatures[0], result.flows[0].temperatures[-1])
        facts |= {"gap_error": result.gap_error, "searched": result.searched}
    elif isinstance(result, EigenResult):
        name = "lambda" if result.omega_c is None else "lambda_bar"
        # An electron-phonon model has a coupling that is called lambda too.
        name = f"eigenvalue {name}" if "lambda" in result.details or result.coupling is not None else name
        headline = f"{name} = {result.eigenvalue:.10g} ± {result.eigenvalue_error:.2g}"
        headline += f" at T = {result.temperature:g}{unit}"
        facts = {"cooper_eigenvalue": result.cooper_eigenvalue, "omega_c": result.omega_c}
        facts["eigenvalues"] = result.eigenvalues if len(result.eigenvalues) > 1 else None
        facts["imaginary_parts"] = result.imaginary_parts if any(result.imaginary_parts) else None
    elif isinstance(result, ResponseResult):
        headline = (
            f"1/R0 = {result.inverse_r0:.10g} ± {result.inverse_r0_error:.2g} at T = {result.temperature:g}{unit}"
        )
    elif isinstance(result, GapResult):
        headline, facts = _gap_text(result)
    elif isinstance(result, GapCurveResult):
        headline, facts = _curve_text(result)
    else:
        assert isinstance(result, FlowResult)
        flows = result.flows
        rows: list[Any] = [*zip(flows[0].temperatures, *(flow.values for flow in flows), strict=True)]
        rows += [["slope", *(flow.slope for flow in flows)], ["log10 Tc", *(flow.log10_tc for flow in flows)]]
        headline = table([f"T{unit}", *(flow.quantity for flow in flows)], rows)
        facts = {"g_eff": result.g_eff, "omega_c": flows[0].omega_c}
    facts |= {"channel": result.channel} | {f"  {name}": values for name, values in result.channels.items()}
    facts["coupling"] = result.coupling
    details = dict(result.details)
    if note := details.pop("headline", ""):
        first, newline, rest = headline.partition("\n")
        headline = f"{note}\n{headline}" if isinstance(result, FlowResult) else f"{first}; {note}{newline}{rest}"
    facts |= _detail_facts(details)
    facts |= {"grid": f"{result.grid}; {result.unknowns} unknowns"}
    facts["residual"] = f"{getattr(result, 'residual', 0):.1e}"
    facts["work"] = f"{result.products} products in {result.seconds:.3g} s ({result.problem['solver']['backend']})"
    return f"{headline}\n{align_columns({key: value for key, value in facts.items() if value not in (None, '')})}"

"""α²F(ω) is found among the columns of a program's file or a user's table, with its unit."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..units import KELVIN, unit_name
from .abinit_netcdf import is_netcdf, read_abinit_spectra
from .arrays import Given, table_of_columns
from .columns import Columns, parse_user_table
from .headings import DENSITY, INTEGRAL, SPECTRUM, TOTAL, plain
from .labels import UNIT, doubt_about_unit
from .spectrum_formats import UNITS, Format, Statements, collect_statements, detect_format, require_whole, split_records
from .table import Table
from .text import read_text

LARGEST_SPECTRUM = 50_000_000

Value = TypeVar("Value")

_TRANSPORT = re.compile(r"(?i)(?:2|²)\W?f[\W_]{0,2}tr(?![a-z])|transport")
_PART = re.compile(r"mode|branch|partial|proj|atom|acoustic|optic|\b(?:err|error|std|stderr|uncertainty)\b")
_ELEMENT = re.compile(r"[2²]\W?[Ff](?:\(\w+\))?[\W_]+(?:[A-Z][a-z]|[HBCNOFPSKVYIWU])\d*\W*$")
_FACTOR = re.compile(
    r"\W*(?:F|(?i:[fgdn]|rho|ρ|(?:a|α|alpha)\^?[2²])\s*\((?i:w|ω|omega|nu|ν|e|f)\)|(?i:[fgdn]_?ph))(?:[\W_].*)?"
    rf"|.*(?i:(?:1|states?|modes)\s*/\s*{UNIT}).*"
)
"""This heads one factor of α²F: the phonons' density F(ω), anything else per energy, or α²(ω)."""
_RESCALED = re.compile(r"(?i)f(?:\(\w+\))?\s*[/*×]\s*(?:w|ω|omega)|^(?:\d|w|ω|omega)\s*[*×]")
_PHONON_DENSITY = re.compile(r"(?i)ph_?dos|phonon[\W_]+(?:dos|densit)")


@dataclass(frozen=True, kw_only=True, eq=False)
class Spectrum:
    """This is α²F as it was read. Columns are numbered from 1, as they stand in the file."""

    format: Format
    unit: str
    omega: Array
    """The frequencies are in kelvin, and rise."""
    frequency_column: int
    columns: dict[int, Array]
    """These are the chosen column, and every other that is a whole α²F."""
    column: int
    labels: dict[int, str] = field(default_factory=dict)
    """Their smearings or headings tell the columns apart."""
    stated_couplings: dict[int, float] = field(default_factory=dict)
    """This is the file's own λ of each column."""
    summed_coupling: float | None = None
    """This is EPW's λ as a sum over the modes."""
    warnings: tuple[str, ...] = ()


def means_all(column: int | str | None) -> bool:
    return isinstance(column, str) and column.strip().lower() == "all"


def read_spectrum(
    source: str | Given, format: Format | None = None, unit: str | None = None, column: int | str | None = None
) -> Spectrum:
    """Read α²F. ``format``, ``unit`` and ``column``, a number or a heading, take the place of what is detected."""
    path = str(source)
    if isinstance(source, Given):
        if format not in (None, "table") or not unit:
            raise InputError('arrays for spectrum need the unit of their frequencies, such as "meV", and no format')
        spectrum = _from_table(table_of_columns(source, "a2F"), "table", unit, column)
    elif is_netcdf(path):
        spectrum = _from_netcdf(path, column)
    else:
        table = parse_user_table(path, read_text(path, LARGEST_SPECTRUM), SPECTRUM, column)
        spectrum = _from_table(table, format, unit, column)
    if unit and (unit := unit_name(unit)) != spectrum.unit:
        doubt = f"{path} is in {spectrum.unit} by its own account, but is read in {unit}"
        omega = spectrum.omega * (KELVIN[unit] / KELVIN[spectrum.unit])
        return replace(spectrum, unit=unit, omega=omega, warnings=(*spectrum.warnings, doubt))
    return spectrum


def _from_table(table: Table, given: Format | None, unit: str | None, column: int | str | None) -> Spectrum:
    path = table.path
    if len(table.counts) < 3:
        raise InputError(f"{path} holds {len(table.counts)} rows of nothing but numbers; a spectrum needs at least 3")
    warnings = []
    if _is_phonon_density(table):
        if not given:
            raise InputError(f"{path} holds a phonon density of states, not α²F; if that is wrong, give format")
        warnings.append(f"{path} seems to hold a phonon density of states, not α²F")
    format = given or detect_format(table)
    rows, places = split_records(table, format)
    if rows.shape[1] == 1:
        raise InputError(f"{path} has no column 2: a spectrum needs one column of frequencies and one of α²F")
    if format.startswith("abinit") and (restarts := np.flatnonzero(rows[1:, 0] == rows[0, 0])).size:
        rows = rows[: restarts[0] + 1]
        if format == "abinit-anaddb":
            warnings.append(f"{path} holds one block for each spin; only the first is used")
    if not given:
        require_whole(table, format, len(rows))

    columns = Columns.of(table, rows)
    axis = columns.axis()
    order = table.rising(columns[axis], places, axis, repeats=len(rows) // 2)
    own_unit = UNITS.get(format) or columns.unit(axis) or (unit and unit_name(unit))
    if not own_unit:
        raise InputError(f'{path} does not state its unit; give unit (such as "meV") or format in [model]')
    if not unit and format == "table" and (doubt := doubt_about_unit(_label_of(columns, axis), own_unit)):
        warnings.append(f"{path}: {doubt}")

    others = sorted(columns.beside(axis), key=lambda number: number < axis)
    if format == "table" or (format == "qe-alpha2f" and columns.headings):
        whole, doubts = _spectra_by_heading(columns, others, column, refuse=not given)
        stated = Statements(len(whole))
        warnings += doubts
    else:
        stated = collect_statements(table, format, [columns[number][order][-1] for number in others])
        whole = others[: stated.count]
    chosen = whole[0] if column is None or means_all(column) else columns.number(column, "column")
    if chosen == axis:
        raise InputError(f"{columns.title(axis)} of {path} holds the frequencies; set column to that of α²F")
    if chosen not in whole and (format != "table" or columns.matching(SPECTRUM, whole) or _is_factor(columns, chosen)):
        warnings.append(f"{columns.title(chosen)} of {path} is not a whole α²F in the format {format}")
    if _is_transport(columns, chosen):
        warnings.append(f"{path} seems to hold the transport spectrum α²F_tr, which sets the resistivity and not Tc")

    factor = 0.5 if format == "abinit-eph" else 1.0
    headings = [columns.headings[number] for number in whole] if format == "table" and columns.headings else []
    return Spectrum(
        format=format,
        unit=own_unit,
        omega=columns[axis][order] * KELVIN[own_unit],
        frequency_column=axis,
        columns={number: factor * columns[number][order] for number in (whole if chosen in whole else [chosen])},
        column=chosen,
        labels=_one_each(whole, stated.smearings or headings),
        stated_couplings=_one_each(whole, stated.couplings),
        summed_coupling=stated.summed if chosen in whole else None,
        warnings=tuple(warnings),
    )


def _label_of(columns: Columns, axis: int) -> str:
    """Return the heading of the axis, and the lines of the header that speak of frequencies or units."""
    lines = re.findall(r"(?im)^.*(?:freq|units?\b).*$", columns.table.header)
    return "\n".join([columns.headings.get(axis, columns.table.header), *lines])


def _one_each(numbers: list[int], values: list[Value]) -> dict[int, Value]:
    return dict(zip(numbers, values, strict=True)) if len(values) == len(numbers) else {}


def _spectra_by_heading(
    columns: Columns, others: list[int], column: int | str | None, refuse: bool
) -> tuple[list[int], list[str]]:
    """Return those of ``others`` that are each a whole α²F, and any doubt about that."""
    path = columns.table.path
    columns.require_numbers(SPECTRUM.search)
    direct = [number for number in others if not _is_derived(columns.headings.get(number, ""))]
    if named := columns.matching(SPECTRUM, direct):
        named = [number for number in named if not _TRANSPORT.search(columns.headings[number])] or named
        parts = columns.matching(_PART, named)
        parts += [number for number in named if _ELEMENT.search(columns.headings[number])]
        whole = _totals(columns, named, direct) or [number for number in named if number not in parts]
        if whole or column is not None:
            return whole or named, []
        return named[:1], [f"{path} holds only parts of α²F, and {columns.title(named[0])} is taken; set column"]

    unknown = [number for number in direct if not _is_factor(columns, number)]
    if not unknown:
        doubt = f"{path} holds no α²F: {columns.title(others[0])} is derived from it, or is a phonon density of states"
        if refuse:
            raise InputError(f'{doubt}; if that is wrong, set format = "table"')
        return others[:1], [doubt]
    if total := columns.matching(TOTAL, unknown):
        return total, []
    if means_all(column):
        return unknown, []
    unknown = columns.sum_among(unknown) or unknown
    if column is None and len(others) > 1:
        count = len(columns.values) + len(columns.table.skipped)
        return unknown[:1], [
            f"{path} has {count} columns, and column {unknown[0]} is taken for α²F; set column to choose"
        ]
    return unknown[:1], []


def _totals(columns: Columns, named: list[int], direct: list[int]) -> list[int]:
    """Find the whole α²F among its parts, wherever it stands: by its heading, or as the sum of the others."""
    if total := columns.matching(TOTAL, named):
        return total
    # A column "total" beside a2F_La and a2F_H is theirs only if it is their sum.
    for unnamed in ([], *([number] for number in direct if number not in named)):
        if total := columns.sum_among(named + unnamed):
            return total
    # A bare "a2F" is the whole, though the parts beside it may overlap or be incomplete.
    bare = [number for number in named if not SPECTRUM.sub("", columns.words(number)).strip()]
    return bare if bare and bare[0] != named[0] else []


def _is_factor(columns: Columns, number: int) -> bool:
    return bool(DENSITY.search(columns.words(number)) or _FACTOR.fullmatch(columns.headings.get(number, "")))


def _is_derived(heading: str) -> bool:
    """Tell whether a heading is one such as "lambda(w)", "a2F/w" or "2*a2F"."""
    return bool(INTEGRAL.search(plain(heading)) or _RESCALED.search(heading))


def _is_phonon_density(table: Table) -> bool:
    """Recognise a phonon density. Old versions of EPW write one without a header, so the file's name counts too."""
    text = "\n".join([Path(table.path).name, table.remarks, *table.names])
    if re.search(r"(?i)phdos\[states", table.header) and not SPECTRUM.search(table.header.lower()):
        return True
    return bool(_PHONON_DENSITY.search(text)) and not (SPECTRUM.search(plain(text)) or "el-ph" in text.lower())


def _is_transport(columns: Columns, chosen: int) -> bool:
    """Recognise α²F_tr by its heading, or else by the file's name, in which alone EPW's two spectra differ."""
    if any(_TRANSPORT.search(name) for name in columns.headings.values()):
        return bool(_TRANSPORT.search(columns.headings.get(chosen, "")))
    return bool(_TRANSPORT.search(f"{Path(columns.table.path).name}\n{columns.table.header}"))


def _from_netcdf(path: str, column: int | str | None) -> Spectrum:
    """Read Abinit's netCDF file. Its q meshes count as columns 2 and 3, the interpolated one first."""
    spectra = read_abinit_spectra(path, LARGEST_SPECTRUM)
    labels = dict(enumerate(spectra, 2))
    chosen = "2" if column is None or means_all(column) else str(column).strip()
    if chosen not in map(str, labels):
        raise InputError(
            f"{path} has no column {column}: " + ", ".join(f"{n} is the {name}" for n, name in labels.items())
        )
    omega = spectra[labels[int(chosen)]][0]
    by_number = {number: spectra[name] for number, name in labels.items()}
    return Spectrum(
        format="abinit-eph",
        unit="Ha",
        omega=omega * KELVIN["Ha"],
        frequency_column=1,
        columns={number: np.interp(omega, mesh, values, 0, 0) for number, (mesh, values, _) in by_number.items()},
        column=int(chosen),
        labels=labels,
        stated_couplings={number: stated for number, (_, _, stated) in by_number.items() if stated is not None},
    )

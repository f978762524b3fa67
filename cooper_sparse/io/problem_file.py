"""Problem files in TOML. A spectrum, a folder of EPW's or a file of tables stands for the problem that names it."""

import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..models import KINDS, model_class
from ..models.series import matching_files
from ..parameters import known_name
from ..problem import TABLES, Problem, split_key
from ..readers.abinit_netcdf import is_netcdf
from ..readers.dca import is_dca
from ..readers.json_table import is_json
from ..readers.spectrum import LARGEST_SPECTRUM
from ..readers.tabulated import is_tabulated, open_hdf5
from ..readers.text import read_text

Tables = dict[str, dict[str, Any]]

_TOML_LINE = re.compile(r"(?mi)^[ \t]*+(?:\[[ \t]*+(?:model|mesh|channel|solver|study)|kind[ \t]*+=)")
_NUMBERS_LINE = re.compile(r"""(?m)^(?![ \t]*+#)(?!.*=)(?:.*?[ \t,;"'])?[-+.]*+\d""")
_LOOSE_NUMBER = re.compile(
    r"(?mi)^([ \t]*+[\w.-]++[ \t]*+=[ \t]*+)([-+]?(?:\d++[.,]?\d*+|[.,]\d++)(?:[ed][-+]?\d++)?)(?=[ \t]*+(?:#|$))"
)
_HDF5 = b"\x89HDF\r\n\x1a\n"
_MOST_LEVELS = 32
"""A dotted key may have this many. The time and memory of the TOML parser grow as their square."""
_DEEP_KEY = re.compile(rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{_MOST_LEVELS}}}""")
_TYPOGRAPHY = str.maketrans("“”„‘’", '"""\'\'')


def load_problem(path: str | os.PathLike[str], changes: Mapping[str, Any] | None = None) -> Problem:
    """Read a problem file. ``changes`` such as {"model.g": 0.3} take the place of its keys."""
    return build_problem(read_tables(path), Path(path).parent, changes or {})


def read_tables(path: str | os.PathLike[str]) -> Tables:
    tables: Tables = {}
    for name, table in _parse(path).items():
        if not isinstance(table, dict):
            raise InputError(f"{path}: the key '{name}' stands outside any table; put it under [model] or [solver]")
        if (title := known_name(name, TABLES, f"table in {path}")) in tables:
            raise InputError(f"{path} gives [{title}] twice")
        tables[title] = table
    return tables


def is_table_file(path: str | os.PathLike[str]) -> bool:
    """Return whether a file holds the G and Γ of one temperature, so that several such files make a series."""
    return _table_kind(path) is not None


def read_series(paths: Sequence[str | os.PathLike[str]]) -> Tables:
    """Return the problem that several files of tables stand for."""
    kinds = {_table_kind(path): path for path in paths}
    if len(kinds) > 1:
        raise InputError(f"{' and '.join(map(str, kinds.values()))} are in different formats, and make no series")
    return {"model": {"kind": next(iter(kinds)), "file": [str(Path(path).absolute()) for path in paths]}}


def _table_kind(path: str | os.PathLike[str]) -> str | None:
    """Return the kind of model that reads an HDF5 file, or None for any other file."""
    # A pipe must stay unread, and the tests of Path raise on a name that is too long.
    if not os.path.isfile(path) or not os.access(path, os.R_OK):  # noqa: PTH113
        return None
    with Path(path).open("rb") as stream:
        if stream.read(len(_HDF5)) != _HDF5:
            return None
    with open_hdf5(os.fspath(path)) as file:
        return "tabulated" if is_tabulated(file) else "dca" if is_dca(file) else None


def build_problem(tables: Tables, folder: Path, changes: Mapping[str, Any]) -> Problem:
    """Paths in ``tables`` are relative to ``folder``; those in ``changes`` to the working directory, if they exist."""
    in_entries = {
        path: value for path, value in changes.items() if path.count(".") > 1 and split_key(path)[0] == "model"
    }
    if in_entries:
        others = {path: value for path, value in changes.items() if path not in in_entries}
        return build_problem(tables, folder, others).updated(in_entries)
    tables = {title: dict(table) for title, table in tables.items()}
    for path, value in changes.items():
        title, key = split_key(path)
        _take(table := tables.setdefault(title, {}), key)
        table[key] = value
    inputs = _input_keys(tables)
    for path, value in changes.items():
        title, key = split_key(path)
        name = f"{title}.{_standard(key)}" if key in tables[title] else ""
        if name in ("solver.output", "solver.checkpoint") and isinstance(value, str | os.PathLike):
            tables[title][key] = str(Path(value).absolute())
        elif name in inputs:
            tables[title][key] = _from_working_directory(value)
    solver = tables.get("solver", {})
    if (temperature := _take(solver, "T")) is not None:
        solver.setdefault("temperature", temperature)
    if isinstance(options := solver.get("petsc_options"), list):
        solver["petsc_options"] = " ".join(map(str, options))
    _take(solver, "json")
    if (mesh_file := _take(tables.get("mesh", {}), "file")) is not None:
        shared = read_tables(folder / str(mesh_file))
        if extra := shared.keys() - {"mesh", "study"}:
            raise InputError(f"the mesh file {mesh_file} may hold [mesh] and [study], not [{extra.pop()}]")
        for title, table in shared.items():
            for key in tables.setdefault(title, {}):
                _take(table, key)
            tables[title] = table | tables[title]
    return Problem.from_tables(tables, folder)


def _from_working_directory(value: Any) -> Any:
    """Make a name, a pattern or each of a list absolute, if the working directory has such a file."""
    if isinstance(value, list):
        return list(map(_from_working_directory, value))
    is_here = isinstance(value, str | os.PathLike) and matching_files(os.fspath(value))
    return str(Path(value).absolute()) if is_here else value


def _input_keys(tables: Tables) -> set[str]:
    """Return the keys that may name a file to read, as in "model.spectrum"."""
    kind = _take(dict(tables.get("model", {})), "kind")
    keys = [] if kind is None else model_class(known_name(kind, KINDS, "kind of model")).file_keys()
    return {"mesh.file", *(f"model.{_standard(key)}" for key in keys)}


def parse_value(text: str) -> Any:
    """Read the right-hand side of ``--set key=value``: a TOML value, or else a string."""
    try:
        return tomllib.loads(_repair(f"value = {text}"))["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text.strip()


def _standard(key: str) -> str:
    return key.lower().replace("-", "_")


def _take(table: dict[str, Any], key: str) -> Any:
    """Remove ``key`` in whatever spelling it has, and return its value."""
    spellings = [name for name in table if _standard(name) == _standard(key)]
    return next(iter([table.pop(name) for name in spellings]), None)


def _parse(path: str | os.PathLike[str]) -> dict[str, Any]:
    if Path(path).is_dir() and (Path(path).suffix == ".ephmat" or (Path(path) / "egnv").exists()):
        return {"model": {"kind": "epw", "folder": str(Path(path).absolute())}}
    if kind := _table_kind(path):
        return {"model": {"kind": kind, "file": Path(path).name}}
    spectrum = {"model": {"kind": "eliashberg", "spectrum": Path(path).name}}
    if is_netcdf(path):
        return spectrum
    text = read_text(path, LARGEST_SPECTRUM)
    if not text.strip():
        raise InputError(f"{path} is empty")
    if is_json(text) or (not _TOML_LINE.search(text) and _NUMBERS_LINE.search(text)):
        return spectrum
    if deep := _DEEP_KEY.search(text.translate(_TYPOGRAPHY)):
        line = text.count("\n", 0, deep.start()) + 1
        raise InputError(f"{path}, line {line}: a key has more than {_MOST_LEVELS} dotted levels")
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError):
        try:
            return tomllib.loads(_repair(text.translate(_TYPOGRAPHY)))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(f"{path} is not valid TOML: {error}") from None


def _repair(text: str) -> str:
    """A lone number with a decimal comma, a Fortran exponent or a bare point has one meaning, which TOML lacks."""

    def standard(match: re.Match[str]) -> str:
        if re.fullmatch(r"[-+]?([1-9]\d{0,2},\d{3}|\d+)", match[2]):
            return match[0]
        return match[1] + repr(float(match[2].lower().replace(",", ".").replace("d", "e")))

    return _LOOSE_NUMBER.sub(standard, text)

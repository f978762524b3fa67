"""PETSc's options are read and written as text here, without starting PETSc."""

import shlex
from collections.abc import Iterable
from pathlib import Path

from ...errors import InputError
from ...readers.text import read_text

Options = dict[str, str | None]

SLEPC_PREFIXES = ("eps_", "st_", "rg_", "bv_", "ds_", "bound_")
_HARMLESS = ("eps_monitor", "eps_view", "eps_converged_reason", "eps_error", "eps_ncv", "eps_mpd", "eps_nev")
_DEEPEST_FILE = 10
_LARGEST_FILE = 10**6


def is_option(word: str) -> bool:
    """Tell whether ``word`` names a PETSc option, as -eps_tol does and the value -1e-3 does not."""
    return len(word) > 2 and word[0] == "-" and word[1].isalpha()


def parse_options(text: str, folder: Path | None = None) -> Options:
    """Turn "-eps_monitor -eps_type gd" into {"eps_monitor": None, "eps_type": "gd"}, and read each -options_file.

    As in PETSc, letter case does not matter, and a later option replaces an earlier one. A file is sought in
    ``folder`` if the working directory lacks it.
    """
    options, prefixes = Options(), list[str]()
    for name, value in _entries(text, "petsc_options", folder, depth=0):
        if name == "prefix_push":
            prefixes.append(value or "")
        elif name == "prefix_pop":
            prefixes = prefixes[:-1]
        else:
            options["".join(prefixes).lower() + name] = value
    return options


def options_text(options: Options) -> str:
    """Write options as the text that `parse_options` reads."""
    return shlex.join(word for name, value in options.items() for word in (f"-{name}", value) if word is not None)


def _entries(text: str, source: str, folder: Path | None, depth: int) -> list[tuple[str, str | None]]:
    try:
        words = shlex.split(text, comments=depth > 0)
    except ValueError as error:
        raise InputError(f"{source}: {error}") from None
    entries: list[tuple[str, str | None]] = []
    for word in words:
        if is_option(word):
            entries.append((word[1:].lower(), None))
        elif entries and entries[-1][1] is None:
            entries[-1] = (entries[-1][0], word)
        else:
            raise InputError(f"{source}: '{word[:40]}' follows no option; options start with one hyphen")
    expanded = []
    for name, value in entries:
        if name in ("options_file_yaml", "options_string_yaml"):
            raise InputError(f"-{name} is not supported; use -options_file, with one option on each line")
        expanded += _file_entries(value, folder, depth) if name == "options_file" else [(name, value)]
    return expanded


def _file_entries(name: str | None, folder: Path | None, depth: int) -> list[tuple[str, str | None]]:
    if not name:
        raise InputError("-options_file needs the name of a file")
    if depth == _DEEPEST_FILE:
        raise InputError(f"the options file {name} includes itself")
    path = Path(name).expanduser()
    if folder and not path.exists() and (folder / path).exists():
        path = folder / path
    text = read_text(path, _LARGEST_FILE)
    return _entries(text, f"the options file {name}", path.parent, depth + 1)


def steering_options(names: Iterable[str]) -> list[str]:
    """Pick the options that could lead SLEPc to another eigenvalue: all but the few that are known not to."""
    return [f"-{name}" for name in names if name.startswith(SLEPC_PREFIXES) and not name.startswith(_HARMLESS)]

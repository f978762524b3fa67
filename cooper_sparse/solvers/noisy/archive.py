"""Version 1 of the checkpoint held Monte Carlo chains alone, and is migrated when it is first opened.

It is a NumPy archive with a JSON ``header``, and each ensemble's arrays as ``<index>.<name>``.
"""

import json
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...files import begins_with, replacing
from ...locks import claim
from ...parallel import ALONE
from ...store import open_store
from .campaign import CHAINS_SCOPE
from .ensemble import State


def migrate_archive(path: Path, identity: dict[str, Any], require_ours: Callable[[dict[str, Any], bool], None]) -> None:
    """If ``path`` is an archive of the problem with this ``identity``, put a store of its chains in its place."""
    if not begins_with(path, b"PK\3\4"):
        return
    with claim(path):
        saved, states = _read_archive(path)
        # The header only names arrays and functions, as in "<sampler>". Each ensemble's fingerprint stands for them.
        require_ours({key: identity.get(key) if str(value)[:1] == "<" else value for key, value in saved.items()}, True)
        with replacing(path) as temporary, open_store(temporary, identity, require_ours, ALONE) as store:
            for label, state in states.items():
                store.within(CHAINS_SCOPE).keep(label, **state)
            if store.warnings:
                raise OSError("there is no room for a copy in the current format")


def _read_archive(path: Path) -> tuple[dict[str, Any], dict[str, State]]:
    """Return the keys of the archive's problem, and the states of its ensembles by their labels."""
    try:
        with path.open("rb") as file, np.load(file) as archive:
            arrays = dict(archive)
        header = json.loads(arrays.pop("header").item())
        if (header["format"], header["format_version"]) == ("cooper-sparse checkpoint", 1):
            states: dict[str, State] = {label: {} for label in header["ensembles"]}
            for key, array in arrays.items():
                index, name = key.split(".")
                states[header["ensembles"][int(index)]][name] = array
            return header["problem"], states
    except (OSError, EOFError, ValueError, LookupError, TypeError, AttributeError, zipfile.BadZipFile):
        pass
    raise InputError(f"{path} is not a checkpoint, or is damaged; name another file")

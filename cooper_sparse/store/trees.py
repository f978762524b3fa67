"""Nested data become JSON and a list of arrays. Unlike a pickle, a file cannot make this run code."""

import dataclasses
import sys
from dataclasses import dataclass
from functools import singledispatch
from typing import Any

import numpy as np

from ..arrays import Array
from ..caveats import Caveat
from ..parallel import ALONE, Ranks

_PACKAGE = __name__.partition(".")[0]


@dataclass(frozen=True, eq=False)
class Rows:
    """This is one rank's block of an array whose first axis is divided among ``ranks``, in their order."""

    values: Array
    ranks: Ranks = ALONE


@singledispatch
def for_storage(value: Any) -> Any:
    """Return the form in which a dataclass is stored. One that holds divided arrays marks them as `Rows` here."""
    return value


def flatten(value: Any, arrays: list[Array | Rows]) -> Any:
    """Return plain data for JSON. Arrays are appended to ``arrays``, once each, and named by their place there."""
    if isinstance(value, Caveat):
        return {"caveat": [value.kind, str(value)]}
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, np.ndarray | Rows):
        is_same = [getattr(known, "values", known) is getattr(value, "values", value) for known in arrays]
        places = [place for place, known in enumerate(arrays) if is_same[place] and type(known) is type(value)]
        arrays += [] if places else [value]
        return {"array": places[0] if places else len(arrays) - 1}
    if isinstance(value, complex):
        return {"complex": [value.real, value.imag]}
    if isinstance(value, list):
        return [flatten(item, arrays) for item in value]
    if isinstance(value, tuple):
        return {"tuple": flatten(list(value), arrays)}
    if isinstance(value, dict):
        return {"dict": [flatten([key, item], arrays) for key, item in value.items()]}
    if isinstance(value, Ranks):
        return {"ranks": None}
    if dataclasses.is_dataclass(value) and _is_ours(type(value)):
        value, kind = for_storage(value), type(value)
        names = [entry.name for entry in dataclasses.fields(value) if entry.init]
        parts = {name: flatten(getattr(value, name), arrays) for name in names}
        return {"dataclass": [kind.__module__, kind.__name__, parts]}
    raise TypeError(f"a checkpoint cannot hold a {type(value).__name__}")


def rebuild(tree: Any, arrays: list[Array], ranks: Ranks) -> Any:
    """Undo `flatten`, with ``ranks`` in the place of any `Ranks`.

    Raises `TypeError` if a class has changed too much since the tree was made.
    """
    if isinstance(tree, list):
        return [rebuild(item, arrays, ranks) for item in tree]
    match tree:
        case {"array": index}:
            return arrays[index]
        case {"caveat": parts}:
            return Caveat(*parts)
        case {"complex": parts}:
            return complex(*parts)
        case {"tuple": items}:
            return tuple(rebuild(items, arrays, ranks))
        case {"dict": pairs}:
            return dict(rebuild(pairs, arrays, ranks))
        case {"ranks": _}:
            return ranks
        case {"dataclass": [module, name, fields]}:
            return _class_named(module, name)(**{key: rebuild(item, arrays, ranks) for key, item in fields.items()})
    return tree


def _class_named(module: str, name: str) -> type:
    """Return our dataclass of this name. One that has left its module since is found, if no other has its name."""
    is_there = hasattr(sys.modules.get(module), name)
    modules = [module] if is_there else [other for other in sys.modules if other.startswith(_PACKAGE)]
    found = {getattr(sys.modules[other], "__dict__", {}).get(name) for other in modules}
    kinds = [kind for kind in found if isinstance(kind, type) and dataclasses.is_dataclass(kind) and _is_ours(kind)]
    if len(kinds) != 1:
        raise TypeError(f"there is no class {module}.{name}")
    return kinds[0]


def _is_ours(kind: type) -> bool:
    return kind.__module__.partition(".")[0] == _PACKAGE

"""Tables of parameters check themselves, whether they come from a problem file or from Python."""

import dataclasses
import difflib
import math
import operator
import os
import typing
from collections.abc import Iterable, Mapping
from functools import cache, cached_property, reduce
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import msgspec
import numpy as np

from .errors import InputError

Positive = Annotated[float, msgspec.Meta(gt=0)]
NonNegative = Annotated[float, msgspec.Meta(ge=0)]
Count = Annotated[int, msgspec.Meta(ge=1)]
Energy = float | str
"""An energy is a number, or a number and its unit in one string."""
File = Annotated[Any, "path"]
"""A file is named by a string or a Path. In a problem file it is relative to that file."""


class Unstated(str):
    """This is a default word, where it matters that the user has not chosen it."""

    __slots__ = ()


@dataclasses.dataclass(frozen=True, kw_only=True)
class Parameters:
    """Every table checks each of its fields against its annotation. A field of type ``Any`` is left alone.

    A field of the type ``tuple[SomeParameters, ...]`` takes a list of tables.
    """

    def __post_init__(self) -> None:
        for name, annotation in self._annotations().items():
            if annotation is not Any:
                object.__setattr__(self, name, _check_value(name, getattr(self, name), annotation))
        self.check()

    def check(self) -> None:
        """Raise `InputError` for values that are each valid, but not together."""

    def __getstate__(self) -> dict[str, Any]:
        """Leave the caches out of a pickle. They may be large, and may hold communicators and local functions."""
        return {name: value for name, value in vars(self).items() if not _is_cache(self, name)}

    @cached_property
    def _read_as(self) -> list[Any]:
        """Hold the identity with which `read_anew` last found the table, as long as its caches last."""
        return []

    @classmethod
    @cache
    def _annotations(cls) -> dict[str, Any]:
        hints = typing.get_type_hints(cls, include_extras=True)
        return {field.name: hints[field.name] for field in dataclasses.fields(cls)}

    @classmethod
    def file_keys(cls) -> list[str]:
        """Return the keys that may name a file."""
        return [name for name, annotation in cls._annotations().items() if _is_path(annotation)]

    @classmethod
    def from_table(cls, table: Mapping[str, Any], title: str, folder: Path | None = None) -> Self:
        """Build from the keys of a problem file's table ``title``, with paths relative to ``folder``."""
        annotations = cls._annotations()
        values = {}
        for key, value in table.items():
            name = known_name(key, annotations, f"key in [{title}]")
            if name in values:
                raise InputError(f"[{title}] gives '{name}' twice")
            if folder and isinstance(value, str) and _is_path(annotations[name]):
                value = folder / Path(value).expanduser()
            values[name] = value
        for field in dataclasses.fields(cls):
            if field.name not in values and field.default is field.default_factory is dataclasses.MISSING:
                raise InputError(f"[{title}] lacks the key '{field.name}'")
        return cls(**values)

    @classmethod
    def known_key(cls, key: str, title: str) -> str:
        """Return the spelling of a key. In a list of tables, "bonds.V" is that of all entries, "bonds.2.V" of one."""
        first, *rest = key.split(".")
        name = known_name(first, cls._annotations(), f"key in [{title}]")
        if not rest:
            return name
        if not (kind := _entry_class(cls._annotations()[name])):
            raise InputError(f"{title}.{name} holds no keys of its own, so there is no {title}.{key}")
        number = [rest.pop(0)] if rest[0].isdecimal() and len(rest) > 1 else []
        return ".".join([name, *number, kind.known_key(".".join(rest), name)])

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """Return a copy with new values, for keys as `known_key` spells them."""
        values = {key: value for key, value in changes.items() if "." not in key}
        for key in [key for key in changes if "." in key]:
            name, *number, inner = key.split(".")
            entries = list(_check_value(name, values.get(name, getattr(self, name)), self._annotations()[name]) or ())
            for index in [int(number[0]) - 1] if number else range(max(len(entries), 1)):
                if not 0 <= index < len(entries):
                    raise InputError(f"cannot set {key}: {name} has {len(entries)} entries, which count from 1")
                entries[index] = entries[index].changed({inner: changes[key]})
            values[name] = entries
        return dataclasses.replace(self, **values)

    def to_table(self) -> dict[str, Any]:
        """Return the values that are set, as plain data. An array or a function is named, not copied."""
        values = {name: getattr(self, name) for name in self._annotations()}
        return {name: _plain(value) for name, value in values.items() if value is not None}


def read_anew(value: Any, identity: Any) -> None:
    """Drop what the tables in ``value`` have cached, unless they are known to have read it under this ``identity``.

    An input file or an array may have changed since a model read it. Work must not be stored under the new digest then.
    """
    if isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            read_anew(item, identity)
    elif isinstance(value, Parameters) and value._read_as != [identity]:
        for name in [name for name in vars(value) if _is_cache(value, name)]:
            del vars(value)[name]
        read_anew([getattr(value, name) for name in value._annotations()], identity)
        value.check()
        value._read_as.append(identity)


def _is_cache(table: Parameters, name: str) -> bool:
    return isinstance(getattr(type(table), name, None), cached_property)


def known_name(word: str, names: Iterable[str], what: str) -> str:
    """Return the one of ``names`` that ``word`` spells, up to case and hyphens. An error suggests the nearest."""
    spellings = {name.lower().replace("-", "_"): name for name in names}
    plain = str(word).strip().lower().replace("-", "_")
    if plain in spellings:
        return spellings[plain]
    nearest = difflib.get_close_matches(plain, spellings, n=1)
    hint = f"did you mean '{spellings[nearest[0]]}'?" if nearest else f"use one of {', '.join(spellings.values())}"
    raise InputError(f"unknown {what}: '{word}'; {hint}")


def _is_path(annotation: Any) -> bool:
    return annotation == File or File in typing.get_args(annotation)


def _words(annotation: Any) -> list[str]:
    if typing.get_origin(annotation) is Literal:
        return [word for word in typing.get_args(annotation) if isinstance(word, str)]
    return [word for part in typing.get_args(annotation) for word in _words(part)]


def _entry_class(annotation: Any) -> type[Parameters] | None:
    """Return SomeParameters, for ``tuple[SomeParameters, ...]`` with or without ``| None``."""
    for option in (annotation, *typing.get_args(annotation)):
        if typing.get_origin(option) is tuple:
            entry = typing.get_args(option)[0]
            if typing.get_origin(entry) is None and isinstance(entry, type) and issubclass(entry, Parameters):
                return entry
    return None


def _entries(name: str, value: Any, kind: type[Parameters]) -> tuple[Parameters, ...]:
    """Return a list of tables as ``kind``. One table counts as a list of one."""
    tables = [value] if isinstance(value, Mapping | kind) else value
    if not isinstance(tables, list | tuple) or not all(isinstance(table, Mapping | kind) for table in tables):
        example = f"[{{{dataclasses.fields(kind)[0].name} = ...}}]"
        raise InputError(f"{name} must be a list of tables, as in {name} = {example}, not {value!r}")
    entries = []
    for number, table in enumerate(tables, 1):
        try:
            entries.append(table if isinstance(table, kind) else kind.from_table(table, name))
        except InputError as error:
            raise InputError(f"entry {number} of {name}: {error}") from None
    return tuple(entries)


def _check_value(name: str, value: Any, annotation: Any) -> Any:
    if isinstance(value, Unstated):
        return value
    if value is not None and (kind := _entry_class(annotation)):
        return _entries(name, value, kind)
    if value is None and type(None) in typing.get_args(annotation):
        return None
    if _is_path(annotation):
        if value is None or isinstance(value, str | os.PathLike):
            return value and os.fspath(value)
        others = [part for part in typing.get_args(annotation) if part not in (File, type(None))]
        if annotation == File or not others:
            raise InputError(f"{name} must be the name of a file, not {value!r}")
        annotation = reduce(operator.or_, others)
    value = _finite_builtins(name, value)
    if isinstance(value, str) and (words := _words(annotation)):
        value = known_name(value, words, name)
    try:
        return msgspec.convert(value, annotation, strict=False)
    except msgspec.ValidationError as error:
        expected = str(error).replace("`", "").replace(" | null", "")
        raise InputError(f"{name} = {value!r} is not valid: {expected[0].lower()}{expected[1:]}") from None


def _finite_builtins(name: str, value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [_finite_builtins(name, item) for item in value]
    spelt = value.strip().lower().lstrip("+-") if isinstance(value, str) else None
    if spelt in ("nan", "inf", "infinity") or (isinstance(value, float) and not math.isfinite(value)):
        raise InputError(f"{name} must be a finite number, not {value}")
    return value


def _plain(value: Any) -> Any:
    if isinstance(value, Parameters):
        return value.to_table()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, str):
        return str(value)
    if isinstance(value, int | float | None):
        return value
    if isinstance(value, np.ndarray):
        return f"<array {value.shape}>"
    return f"<{getattr(value, '__name__', type(value).__name__)}>"

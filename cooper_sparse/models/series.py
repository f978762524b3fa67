"""A series is made of models that each hold at one temperature, as the output of another code does."""

import glob
import math
import os
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, Self

from ..errors import InputError
from ..kernel import Kernel
from .base import Channel, Conditions, Footprint, Lattice, Mesh, Model, Scales

SAME_TEMPERATURE = 1e-6
"""Temperatures within this share of each other are the same, as they are after single precision."""


class Member(NamedTuple):
    temperature: float
    model: Model
    name: str
    """Messages call it by this."""


@dataclass(frozen=True, kw_only=True, eq=False)
class ByTemperature(Model):
    """This model hands each question to its member of that temperature."""

    @property
    @abstractmethod
    def _members(self) -> list[Member]: ...

    @property
    def _is_series(self) -> bool:
        """If not, there is one member, which itself says at which temperatures it holds."""
        return True

    @abstractmethod
    def _contradiction(self, first: Any, second: Any) -> str | None:
        """Return why two members cannot be the same system, if they cannot."""

    def _contradicts(self, other: Model) -> str | None:
        """Return why this and the ``other`` model cannot be the same system at two temperatures, if they cannot."""
        if type(other) is not type(self):
            return None
        return self._contradiction(self._members[0].model, other._members[0].model)

    def check(self) -> None:
        for first, second in combinations(self._members, 2):
            if math.isclose(first.temperature, second.temperature, rel_tol=SAME_TEMPERATURE):
                raise InputError(f"{first.name} and {second.name} are at the same temperature, {first.temperature:g}")
            if reason := self._contradiction(first.model, second.model):
                raise InputError(f"{first.name} and {second.name} contradict each other: {reason}")

    @property
    def _models(self) -> list[Model]:
        """These are the members' models, from the coldest on."""
        return [member.model for member in sorted(self._members, key=lambda member: member.temperature)]

    @property
    def _temperatures(self) -> tuple[float, ...]:
        return tuple(sorted(float(member.temperature) for member in self._members))

    def _at(self, conditions: Conditions) -> Model:
        if not self._is_series:
            return self._members[0].model
        for member in self._members:
            if math.isclose(member.temperature, conditions.temperature, rel_tol=SAME_TEMPERATURE):
                return member.model
        listed = ", ".join(f"{temperature:.9g}" for temperature in self._temperatures)
        raise InputError(f"the series has the temperatures {listed}, and not {conditions.temperature:.9g}")

    def kernel(self, conditions: Conditions) -> Kernel:
        return self._at(conditions).kernel(conditions)

    def footprint(self, conditions: Conditions) -> Footprint:
        return self._at(conditions).footprint(conditions)

    def scales(self, mesh: Mesh) -> Scales:
        scales, temperatures = [model.scales(mesh) for model in self._models], self._temperatures
        if not self._is_series:
            return scales[0]
        return replace(
            scales[0],
            retardation=min(each.retardation for each in scales),
            window=(temperatures[0], temperatures[-1]),
            temperatures=temperatures,
            split="smooth",
        )

    def channels(self, channel: Channel) -> list[Channel]:
        return _common([model.channels(channel) for model in self._models])

    def channels_on(self, mesh: Mesh, channel: Channel) -> list[Channel]:
        return _common([model.channels_on(mesh, channel) for model in self._models])

    def accuracy(self, mesh: Mesh) -> float:
        return max(model.accuracy(mesh) for model in self._models)

    @property
    def noisy(self) -> bool:
        return self._models[0].noisy

    def describe(self) -> dict[str, Any]:
        found = [model.describe() for model in self._models]
        warnings = list(dict.fromkeys(text for each in found for text in each.get("warnings", ())))
        return found[0] | ({"warnings": warnings} if warnings else {})

    def lattice(self) -> Lattice | None:
        return self if all(model.lattice() for model in self._models) else None

    @property
    def _lattices(self) -> list[Lattice]:
        return [lattice for model in self._models if (lattice := model.lattice())]

    def _nearest_lattice(self, conditions: Conditions) -> tuple[Lattice, Conditions]:
        """A result's own temperature, such as Tc, need not be one of the series."""
        if not self._is_series:
            return self._lattices[0], conditions
        pairs = zip(self._temperatures, self._lattices, strict=True)
        temperature, lattice = min(pairs, key=lambda pair: abs(pair[0] - conditions.temperature))
        return lattice, replace(conditions, temperature=temperature)

    def meshes(self, mesh: Mesh) -> list[tuple[int, ...]]:
        """All temperatures climb the same ladder, which is the one that ends on the finest mesh."""
        return max((lattice.meshes(mesh) for lattice in self._lattices), key=lambda shapes: math.prod(shapes[-1]))

    def rung(self, mesh: Mesh, shape: tuple[int, ...]) -> Mesh:
        return self._lattices[0].rung(mesh, shape)

    def on_fermi_surface(self, gap: Any, conditions: Conditions, arrays: dict[str, Any]) -> dict[str, Any]:
        lattice, conditions = self._nearest_lattice(conditions)
        return lattice.on_fermi_surface(gap, conditions, arrays)

    def stoner_factor(self, conditions: Conditions) -> float:
        lattice, conditions = self._nearest_lattice(conditions)
        return lattice.stoner_factor(conditions)

    def nesting_scale(self, conditions: Conditions) -> float:
        lattice, conditions = self._nearest_lattice(conditions)
        return lattice.nesting_scale(conditions)


def _common(choices: list[list[Channel]]) -> list[Channel]:
    if not (found := [channel for channel in choices[0] if all(channel in others for others in choices)]):
        raise InputError("the members of the series have no channel in common")
    return found


@dataclass(frozen=True, eq=False)
class Series(ByTemperature):
    """These are models that each hold at one temperature, as in ``Series({0.02: warm, 0.01: cold})``.

    `flow` and `tc` use exactly these temperatures, and `eig` and `response` any one of them.
    """

    kind = "series"
    models: Any = field()
    """This maps each temperature to its model."""

    @cached_property
    def _members(self) -> list[Member]:
        if not isinstance(self.models, Mapping) or not self.models:
            raise InputError(
                "a Series takes a dictionary from temperatures to models, such as {0.02: warm, 0.01: cold}"
            )
        members = []
        for key, model in self.models.items():
            if not isinstance(model, Model):
                raise InputError(f"the entry {key!r} of the Series must be a model, not {type(model).__name__}")
            if not isinstance(key, Real | str):
                raise InputError(f"the keys of a Series are temperatures, not {key!r}")
            temperature = model.energy(key if isinstance(key, str) else float(key), "a temperature of the Series")
            # Tables without a temperature of their own hold functions, which serve any.
            own = model._temperatures if isinstance(model, ByTemperature) else ()
            if any(own) and not any(math.isclose(each, temperature, rel_tol=SAME_TEMPERATURE) for each in own):
                raise InputError(f"the entry {key!r} of the Series was computed at temperature = {own[0]:.9g}")
            members.append(Member(temperature, model, f"the entry {key!r}"))
        return members

    def _contradiction(self, first: Model, second: Model) -> str | None:
        if first.result_unit != second.result_unit:
            return "their temperatures have different units"
        if first.noisy != second.noisy:
            return "only one is a sampler"
        return first._contradicts(second) if isinstance(first, ByTemperature) else None

    def _shared(self, name: str) -> tuple[str, ...]:
        first, *others = (getattr(model, name) for model in self._models)
        return tuple(key for key in first if all(key in other for other in others))

    @property
    def result_unit(self) -> str:  # type: ignore[override]
        return self._models[0].result_unit

    @property
    def mesh_keys(self) -> tuple[str, ...]:  # type: ignore[override]
        return self._shared("mesh_keys")

    @property
    def channel_keys(self) -> tuple[str, ...]:  # type: ignore[override]
        return self._shared("channel_keys")

    def to_table(self) -> dict[str, Any]:
        tables = {
            f"{each.temperature:.9g}": {"kind": each.model.kind} | each.model.to_table() for each in self._members
        }
        return {"models": tables}

    def input_files(self) -> list[Path]:
        return [path for model in self._models for path in getattr(model, "input_files", list)()]


@dataclass(frozen=True, kw_only=True, eq=False)
class FileSeries(ByTemperature):
    """This model's key ``file`` names one file, or a series of them by a list or a pattern."""

    @classmethod
    def file_keys(cls) -> list[str]:
        return ["file", *super().file_keys()]

    @classmethod
    def from_table(cls, table: Mapping[str, Any], title: str, folder: Path | None = None) -> Self:
        def resolve(value: Any) -> Any:
            if isinstance(value, list):
                return list(map(resolve, value))
            return folder / Path(value).expanduser() if folder and isinstance(value, str) else value

        table = {key: resolve(value) if key.strip().lower() == "file" else value for key, value in table.items()}
        return super().from_table(table, title, folder)

    @property
    def _file(self) -> Any:
        return vars(self)["file"]

    def check(self) -> None:
        names = self._file if (is_list := isinstance(self._file, list | tuple)) else [self._file]
        if self._file is not None:
            if not names or not all(isinstance(name, str | os.PathLike) for name in names):
                raise InputError(f"file must be the name of a file, a pattern, or a list of names, not {self._file!r}")
            object.__setattr__(self, "file", tuple(map(os.fspath, names)) if is_list else os.fspath(self._file))
        super().check()

    @cached_property
    def _paths(self) -> list[str]:
        names = self._file if isinstance(self._file, tuple) else filter(None, [self._file])
        return [path for name in names for path in matching_files(name) or [name]]

    @property
    def _is_series(self) -> bool:
        return bool(self._paths) and self._paths != [self._file]

    def input_files(self) -> list[Path]:
        """Return the files of a series. One file alone counts as the value of its key."""
        return list(map(Path, self._paths)) if self._is_series else []


def matching_files(pattern: str) -> list[str]:
    """Return the files that a ``pattern`` stands for. A file or a folder that has this very name is no pattern."""
    if "\0" in pattern:
        return []
    # The tests of Path raise on a name that is too long.
    known = next((each for each in (Path(pattern), *Path(pattern).parents) if os.path.exists(each)), Path())  # noqa: PTH110
    if known == Path(pattern):
        return [pattern]
    return sorted(glob.glob(str(glob.escape(str(known)) / Path(pattern).relative_to(known))))  # noqa: PTH207

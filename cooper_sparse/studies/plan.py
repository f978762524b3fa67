"""The table ``[study]`` says which keys vary, and what to look at."""

import itertools
import math
import os
import reprlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Annotated, Any, Literal

import msgspec
import numpy as np

from ..errors import InputError
from ..parameters import Count, Energy, Parameters, Positive, known_name
from ..problem import Problem, split_key
from ..results.records import ANSWERS, STUDY_PARTS
from ..units import number_and_unit

Point = dict[str, Any]
"""A point holds values for keys such as "model.g". A key without a dot is an argument of the study's function."""

_MOST_POINTS = 1_000_000
_CRITICAL_LEVELS = {"g_eff": 0.0, "eigenvalue": 1.0, "cooper_eigenvalue": 1.0, "inverse_r0": 0.0}
_OF_A_CURVE = ("specific_heat_jump", "gap_ratio")
_OF_A_GAP = ("delta", "delta_mean", "delta_min", "delta_max", "z", "gap_edge", "free_energy_difference")
_IMPLIED_VERBS = {"tc": "tc", "log10_tc": "tc", "g_eff": "tc", "inverse_r0": "response", "eigenvalue": "eig"}
_IMPLIED_VERBS |= dict.fromkeys(_OF_A_CURVE + _OF_A_GAP, "gap")


@dataclass(frozen=True, kw_only=True)
class Range(Parameters):
    """A range has ``count`` values from ``start`` to ``stop``, both included."""

    start: Energy
    stop: Energy
    count: Annotated[int, msgspec.Meta(ge=2, le=_MOST_POINTS)]
    spacing: Literal["linear", "log"] = "linear"

    def values(self, key: str) -> list[Energy]:
        (start, stop), unit = numbers_and_unit([self.start, self.stop], key)
        if self.spacing == "log" and np.sign(start) * np.sign(stop) <= 0:
            raise InputError(f"a logarithmic range of {key} cannot reach or cross zero")
        numbers = (np.geomspace if self.spacing == "log" else np.linspace)(start, stop, self.count)
        if self.spacing == "linear":
            numbers[np.abs(numbers) < 1e-14 * abs(stop - start)] = 0
        # Rounded, so that a table shows 0.3 and a whole number is whole.
        return [with_unit(float(f"{number:.13g}"), unit) for number in numbers]


@dataclass(frozen=True, kw_only=True)
class Plan(Parameters):
    verb: Literal["tc", "eig", "response", "flow", "gap"] | None = None
    quantity: str = ""
    sweep: dict[str, list[Any]] = field(default_factory=dict)
    ladder: dict[str, list[Any]] = field(default_factory=dict)
    critical: dict[str, list[Any]] = field(default_factory=dict)
    tolerance: Positive = 1e-4
    """A ladder's limit, or the critical value, is wanted to this relative error."""
    level: float | None = None
    workers: Count | None = None

    def check(self) -> None:
        keys = [*self.sweep, *self.ladder, *self.critical]
        if not keys:
            raise InputError("a study needs [study.sweep], [study.ladder] or [study.critical]; see docs/studies.md")
        if twice := [key for key in keys if keys.count(key) > 1]:
            raise InputError(f"the study varies {twice[0]} twice")
        if self.ladder and self.critical:
            raise InputError("a study has a ladder or a critical search, not both; sweep the mesh instead")
        if self.level is not None and not self.critical:
            raise InputError("study.level belongs to [study.critical]")
        if (count := math.prod(map(len, self.sweep.values()))) > _MOST_POINTS:
            raise InputError(f"the sweep has {count} points; the limit is {_MOST_POINTS}")
        if len(lengths := {len(values) for values in self.ladder.values()}) > 1 or min(lengths, default=3) < 3:
            raise InputError("the keys of a ladder need equally many values, and at least three")
        if self.critical and [len(values) for values in self.critical.values()] != [2]:
            raise InputError("[study.critical] takes one key with two bounds, as in model.g = [0.1, 0.5]")

    @property
    def seeks_threshold(self) -> bool:
        """Return whether the study seeks the value at which superconductivity sets in, as T → 0."""
        return bool(self.critical) and (self.quantity, self.level) == ("g_eff", 0)

    def points(self) -> list[Point]:
        """Return the points of the sweep. The last key runs fastest."""
        return [dict(zip(self.sweep, values, strict=True)) for values in itertools.product(*self.sweep.values())]

    def steps(self) -> list[Point]:
        """Return the rungs of the ladder or the bounds of the search, to be joined to each point."""
        lists = self.ladder or self.critical
        return [dict(zip(lists, values, strict=True)) for values in zip(*lists.values(), strict=True)] or [{}]

    def solves(self) -> Iterator[Point]:
        """Yield each point of the sweep, joined to each of the `steps`."""
        return (point | step for point in self.points() for step in self.steps())


STUDY_KEYS = tuple(entry.name for entry in fields(Plan))


def read_plan(study: Mapping[str, Any], spell: Callable[[str], str]) -> Plan:
    """Return the plan in the table ``study``. ``spell`` gives the standard spelling of a key that varies."""
    table: dict[str, Any] = {}
    for words, value in _leaves(study, ()):
        if (part := known_name(words[0], STUDY_KEYS, "key in [study]")) not in STUDY_PARTS:
            table[".".join([part, *words[1:]])] = value
        elif len(words) == 1:
            raise InputError(f"study.{part} must be a table, as in [study.{part}] with model.g = [0.2, 0.3]")
        else:
            key = spell(".".join(words[1:]))
            table.setdefault(part, {})[key] = _values(key, value)
    return Plan.from_table(table, "study")


def complete_plan(plan: Plan, problem: Problem) -> tuple[Plan, dict[str, Any]]:
    """Return the plan with its defaults filled in, and the keys of [solver] that its quantity needs."""
    needs: dict[str, Any] = {}
    varied = {*plan.sweep, *plan.ladder, *plan.critical}
    has_temperature = problem.solver.temperature is not None or "solver.temperature" in varied
    quantity = plan.quantity.strip()
    name = quantity.partition("[")[0]
    verb = plan.verb or ("gap" if problem.solver.curve else _IMPLIED_VERBS.get(name))
    verb = verb or ("eig" if has_temperature else "tc")
    if verb == "gap" and name in _OF_A_CURVE:
        needs["solver.curve"] = True
    if verb == "gap" and (needs or problem.solver.curve):
        quantity = quantity or "tc"
    elif verb in ("eig", "response", "gap") and not has_temperature and not _has_own_temperature(problem):
        raise InputError(f"a study of {verb} needs a temperature: give -T, or temperature in [solver]")
    quantity = quantity or ("g_eff" if plan.critical and verb == "tc" else ANSWERS[verb])
    level = _CRITICAL_LEVELS.get(quantity) if plan.critical and plan.level is None else plan.level
    if plan.critical and level is None:
        raise InputError(f"give study.level: the value that {quantity} is to reach")
    if verb == "tc" and quantity == "g_eff":
        if problem.solver.method not in ("auto", "implicit"):
            raise InputError(f"g_eff comes from the method implicit, not {problem.solver.method}")
        needs["solver.method"] = "implicit"
    return replace(plan, verb=verb, quantity=quantity, level=level), needs  # type: ignore[arg-type]


def _has_own_temperature(problem: Problem) -> bool:
    """Return whether the model exists at one temperature only, as a table does."""
    return len(problem.model.scales(problem.mesh).temperatures) == 1


def label(point: Point) -> str:
    """Return the point in words. A long list of numbers, such as a spectrum, is cut short."""
    return ", ".join(
        f"{key} = {reprlib.repr(value) if isinstance(value, list) else value}" for key, value in point.items()
    )


def locate_files(problem: Problem, point: Point) -> Point:
    """Return ``point`` with the names of files taken relative to the problem file."""
    found = dict(point)
    for key, value in point.items():
        if problem.folder and key.startswith("model.") and isinstance(value, str):
            path = problem.folder / value
            if is_file(path) or (key == "model.folder" and os.path.isdir(path)):  # noqa: PTH112
                found[key] = str(path)
    return found


def is_file(name: Any) -> bool:
    return isinstance(name, str | os.PathLike) and os.path.isfile(name)  # noqa: PTH113  Path raises on long names.


def numbers_and_unit(values: list[Any], key: str) -> tuple[list[float], str]:
    if not all(isinstance(value, int | float | str) for value in values):
        raise InputError(f"the values of {key} must be single numbers here, not {values}")
    numbers, units = zip(*(number_and_unit(value, key) for value in values), strict=True)
    if len({unit.lower() for unit in units if unit}) > 1 or any(
        n and not u and any(units) for n, u in zip(numbers, units, strict=True)
    ):
        raise InputError(f"give all values of {key} in one unit")
    return [float(number) for number in numbers], max(units)


def with_unit(number: float, unit: str) -> Energy:
    return f"{number!r} {unit}" if unit else number


def _leaves(table: Mapping[str, Any], path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Yield each value with the words of its key, which TOML may have nested or left whole. A `Range` is a value."""
    for key, value in table.items():
        words = (*path, *str(key).split("."))
        if isinstance(value, Mapping) and not _is_range(value, words):
            yield from _leaves(value, words)
        else:
            yield words, value


def _is_range(table: Mapping[str, Any], words: tuple[str, ...]) -> bool:
    if len(words) < 3:
        return "start" in table
    return not table or any(str(key).lower() in ("start", "stop", "count") for key in table)


def spell_key(problem: Problem, path: str) -> str:
    """Return the standard spelling of a key of ``problem`` that a study may vary."""
    title, key = split_key(path)
    if title == "study" or (title, key.lower()) in (("model", "kind"), ("solver", "output"), ("solver", "checkpoint")):
        raise InputError(f"a study cannot vary {path}")
    if (title, key) == ("solver", "T"):
        return "solver.temperature"
    return f"{title}.{getattr(problem, title).known_key(key, title)}"


def _values(key: str, given: Any) -> list[Any]:
    if isinstance(given, Mapping):
        return Range.from_table(given, f"the range of {key}").values(key)
    values = _plain(key, given)
    if not isinstance(values, list) or not values:
        raise InputError(f"{key} needs a list of values, or a range as in {{start = 1, stop = 2, count = 5}}")
    return values


def _plain(key: str, value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(key, item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if not isinstance(value, int | float | str | None) or (isinstance(value, float) and not math.isfinite(value)):
        raise InputError(f"the values of {key} must be finite numbers, words or lists of them, not {value!r}")
    return value

"""A study ranges over a family of problems: one with some keys changed, or those that a function returns."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial, update_wrapper
from pathlib import Path
from typing import Any

from ..api import build_problem
from ..callbacks import call_users_function
from ..errors import InputError
from ..io.journal import digest
from ..models.base import Model
from ..problem import Problem
from .plan import Plan, Point, complete_plan, locate_files, read_plan, spell_key

_ACCOUNTS = ("seconds", "warnings", "failure")
"""A study reads these columns of its own rows, so no argument can have their names."""


@dataclass(frozen=True)
class Maker:
    """This is a user's function that returns a model or a problem, with the ``options`` that `study` adds to each."""

    function: Callable[..., Model | Problem]
    options: Mapping[str, Any]
    _latest: dict[str, Problem] = field(default_factory=dict, init=False, repr=False)
    """Points with the same arguments share their model, and so its caches."""

    def __reduce__(self) -> tuple[type, tuple]:
        return Maker, (self.function, self.options)

    def make(self, point: Point) -> Problem:
        """Return the problem for the keys of ``point`` that have no dot."""
        arguments = {key: value for key, value in point.items() if "." not in key}
        if (name := digest(arguments)) not in self._latest:
            self._latest.clear()
            made = call_users_function(
                update_wrapper(partial(self.function, **arguments), self.function), "the study's function"
            )
            if not isinstance(made, Model | Problem):
                raise InputError(f"the study's function must return a model or a Problem, not {type(made).__name__}")
            self._latest[name] = build_problem(made, self.options)[0]
        return self._latest[name]


@dataclass(frozen=True)
class Family:
    base: Problem
    """This is the problem that is varied, or the first that the ``maker`` returned."""
    maker: Maker | None = None
    changes: Mapping[str, Any] = field(default_factory=dict)
    """These keys are set at every point."""

    def __getstate__(self) -> dict[str, Any]:
        """Leave out a model that the maker returned, since it may hold lambdas. A worker makes its own."""
        return vars(self) | {"base": None} if self.maker else vars(self)

    def problem_at(self, point: Point) -> Problem:
        """Return the problem at ``point``. Each has a checkpoint of its own."""
        problem = self.maker.make(point) if self.maker else self.base
        changes = {**self.changes, **locate_files(problem, {key: point[key] for key in point if "." in key})}
        if checkpoint := problem.solver.checkpoint:
            changes["solver.checkpoint"] = Path(checkpoint).with_stem(f"{Path(checkpoint).stem}-{digest(point)}")
        return problem.updated(changes)


def plan_study(problem: Problem) -> tuple[Plan, Family]:
    """Return the study that the problem's table [study] describes, and the problems that it ranges over."""
    plan, needs = complete_plan(read_plan(problem.study, partial(spell_key, problem)), problem)
    return plan, Family(replace(problem, study={}).updated(needs))


def plan_study_of(maker: Maker, table: Mapping[str, Any]) -> tuple[Plan, Family]:
    """Return the study that ``table`` describes, over the problems that a user's function returns."""
    draft = read_plan(table, str)
    arguments = [key for key in next(draft.solves()) if "." not in key]
    try:
        inspect.signature(maker.function).bind_partial(**dict.fromkeys(arguments))
    except TypeError as error:
        raise InputError(f"the study's function {error}; a key of the problem names its table, as in model.g") from None
    base = first_valid(maker.make, draft)
    plan, needs = complete_plan(read_plan(table, lambda key: spell_key(base, key) if "." in key else key), base)
    if taken := {*arguments} & {*_ACCOUNTS, plan.quantity, f"{plan.quantity}_error"}:
        raise InputError(f"the argument '{taken.pop()}' has the name of a column that the study needs; rename it")
    return plan, Family(base.updated(needs), maker, needs)


def first_valid(build: Callable[[Point], Problem], plan: Plan) -> Problem:
    """Return the first problem of the plan that can be built. If there is none, raise the fault of the first."""
    fault = None
    for point in plan.solves():
        try:
            return build(point)
        except InputError as error:
            fault = fault or error
    assert fault
    raise fault

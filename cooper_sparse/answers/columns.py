"""One question, put to every column of a file that holds several spectra."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, Protocol, runtime_checkable

from ..errors import InputError, SolverError
from ..models.base import Model
from ..problem import Problem
from ..results.records import ANSWERS, Result


@runtime_checkable
class HasColumns(Protocol):
    def column_models(self) -> dict[int, Callable[[], Model]]:
        """If all columns are asked for: what makes the model of each. The first is the model's own."""


def with_every_column(verb: str, problem: Problem, result: Result, solve: Callable[[Problem], Result]) -> Result:
    """``result``, which is that of the first column, with the main number of every column in its details."""
    if not isinstance(problem.model, HasColumns) or not (makers := problem.model.column_models()):
        return result
    first, *others = makers
    # A checkpoint belongs to one problem.
    plain = replace(problem, solver=replace(problem.solver, checkpoint=None))
    names = [name for name in (ANSWERS[verb], f"{ANSWERS[verb]}_error") if hasattr(result, name)]
    tables: dict[str, dict[str, Any]] = {name: {f"{first}": getattr(result, name)} for name in names}
    doubts, seconds, products = {}, result.seconds, result.products
    for column in others:
        try:
            other = solve(replace(plain, model=makers[column]()))
        except (InputError, SolverError) as error:
            numbers, doubts[column] = dict.fromkeys(names), [f"no answer: {error}"]
        else:
            numbers = {name: getattr(other, name) for name in names}
            doubts[column] = [text for text in other.warnings if text not in result.warnings]
            seconds, products = seconds + other.seconds, products + other.products
        for name, number in numbers.items():
            tables[name][f"{column}"] = number
    details = {f"{name}_by_column": table for name, table in tables.items()} | result.details
    warnings = (*result.warnings, *_once_each(doubts))
    return replace(result, details=details, warnings=warnings, seconds=seconds, products=products)


def _once_each(doubts: dict[int, list[str]]) -> Iterator[str]:
    """Warnings that differ only in their numbers are given for the first column that has them."""
    kinds: dict[str, list[tuple[int, str]]] = {}
    for column, texts in doubts.items():
        for text in texts:
            kinds.setdefault(re.sub(r"[-+.\d]+", "", text), []).append((column, text))
    for (column, text), *rest in kinds.values():
        likewise = f" (likewise {', '.join(str(number) for number, _ in rest)})" if rest else ""
        yield f"column {column}{likewise}: {text}"

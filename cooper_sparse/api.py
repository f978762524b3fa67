"""These are the Python functions behind the command's verbs.

Each takes a model or a whole `Problem`. ``mesh`` and ``channel`` are a `Mesh` and a `Channel`, or dictionaries of their
keys. Further keywords are the keys of ``[solver]``. ``comm`` is an mpi4py communicator; by default, the whole job.
"""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, Literal, cast, overload

from .answers.by_verb import answer
from .answers.operators import Operators, open_operators
from .errors import AccuracyWarning, InputError
from .files import UnsavedError
from .io.saving import AnyRecord, check_destination, save_output
from .models.base import Channel, Mesh, Model
from .parallel import Ranks, on_first_rank, world
from .parameters import Energy
from .problem import Problem
from .results.gap_records import GapCurveResult, GapResult
from .results.records import EigenResult, FlowResult, ResponseResult, Result, TcResult
from .run.run import begin_run


def tc(model: Model | Problem, **options: Any) -> TcResult:
    """Find the critical temperature and the critical gap function."""
    return cast(TcResult, _ask("tc", model, options))


def eig(model: Model | Problem, temperature: Energy | None = None, **options: Any) -> EigenResult:
    """Find the leading eigenvalue λ of the gap equation; with ``omega_c``, the renormalised λ̄."""
    return cast(EigenResult, _ask("eig", model, options | {"temperature": temperature}))


def response(model: Model | Problem, temperature: Energy | None = None, **options: Any) -> ResponseResult:
    """Solve (1 + A) R = 1 for the precursory response R, and return it with 1/R₀."""
    return cast(ResponseResult, _ask("response", model, options | {"temperature": temperature}))


def flow(model: Model | Problem, **options: Any) -> FlowResult:
    """Follow λ̄, λ and 1/R₀ over a ``window`` of temperatures."""
    return cast(FlowResult, _ask("flow", model, options))


@overload
def gap(model: Model | Problem, *, curve: Literal[True], **options: Any) -> GapCurveResult: ...
@overload
def gap(model: Model | Problem, temperature: Energy | None = None, **options: Any) -> GapResult: ...
def gap(model: Model | Problem, temperature: Energy | None = None, **options: Any) -> Result:
    """Solve the nonlinear equations for Δ, Z and the free energy below Tc; with ``curve=True``, from Tc/10 to Tc."""
    if temperature is not None:
        if options.get("curve"):
            raise InputError("give either a temperature or curve=True, which chooses its own temperatures")
        options["curve"] = False
    return _ask("gap", model, options | {"temperature": temperature})


@contextmanager
def operators(model: Model | Problem, temperature: Energy | None = None, **options: Any) -> Iterator[Operators]:
    """Hand out A, its four blocks and B in a ``with`` statement, at whose end PETSc's objects are freed."""
    run = begin_run(*build_problem(model, options | {"temperature": temperature}))
    with run.session(), open_operators(run) as matrices:
        yield matrices


def build_problem(model: Model | Problem, options: Mapping[str, Any]) -> tuple[Problem, Ranks]:
    """Return the problem with ``options`` put in, and the ranks that solve it."""
    options = {key: value for key, value in options.items() if value is not None}
    comm = options.pop("comm", None)
    problem, changes = model if isinstance(model, Problem) else Problem(model), dict[str, Any]()
    for key, value in options.items():
        if isinstance(value, Mesh if key == "mesh" else Channel) and key in ("mesh", "channel"):
            problem = replace(problem, **{key: value})  # type: ignore[arg-type]
        elif key in ("mesh", "channel") and isinstance(value, Mapping):
            changes |= {f"{key}.{name}": entry for name, entry in value.items()}
        else:
            changes[f"solver.{key}"] = value
    return problem.updated(changes), world() if comm is None else Ranks(comm)


def answer_and_save(verb: str, problem: Problem, ranks: Ranks) -> Result:
    """Answer, and write the file that the problem asks for."""
    if not (output := problem.solver.output):
        return answer(verb, problem, ranks)
    on_first_rank(lambda: check_destination(problem), ranks)
    return save_output(answer(verb, problem, ranks), output, ranks)


def solve_and_warn(
    solve: Callable[[Problem, Ranks], AnyRecord], problem: Problem, ranks: Ranks, depth: int
) -> AnyRecord:
    """Solve, and issue the result's warnings and any failed write as Python's, which point ``depth`` calls up."""
    try:
        result = solve(problem, ranks)
    except UnsavedError as error:
        result = replace(error.result, warnings=(*error.result.warnings, f"{error}; use save_result"))
    for text in result.warnings if ranks.rank == 0 else ():
        warnings.warn(text, AccuracyWarning, stacklevel=depth + 2)
    return result


def _ask(verb: str, model: Model | Problem, options: Mapping[str, Any]) -> Result:
    return solve_and_warn(partial(answer_and_save, verb), *build_problem(model, options), depth=2)

"""The command line holds our flags, and PETSc's words beside them."""

import argparse
import re
import shlex
from collections.abc import Iterable, Sequence
from typing import Any, NoReturn

from ..errors import InputError
from ..io.problem_file import parse_value
from ..solvers.backends.petsc_session import is_option
from ..versions import __version__

_VERBS = {
    "tc": "the critical temperature and gap",
    "eig": "the leading eigenvalue at one temperature; with --omega-c, the renormalised one",
    "response": "the precursory response at one temperature",
    "flow": "the eigenvalues and the response against temperature",
    "gap": "the gap below Tc, at one temperature or, with --curve, from Tc/10 to Tc",
    "study": "the sweep, the convergence ladder or the search for a critical value in [study]",
}
_SOLVER_FLAGS: dict[str, tuple[Any, str]] = {
    "temperature": ("T", "for eig, response and gap; with a unit (0.1eV) for real materials"),
    "method": ("direct|implicit|precursory", "how to find Tc (default: one that reaches the answer)"),
    "window": (("T_LOW", "T_HIGH"), "the temperatures of a flow"),
    "points": ("N", "how many temperatures in the window (default 6)"),
    "omega_c": ("X", "the energy that separates low from high"),
    "split": ("disc|frequency|smooth", "the shape of the low-energy region (default disc)"),
    "eigenpairs": ("N", "how many leading eigenpairs (default 1)"),
    "inner": ("gmres|cg|damped|averaged", "solve for the high-energy part in a nested loop, with this solver"),
    "outer": ("krylov|power|davidson", "the eigen-solver (default davidson)"),
    "backend": ("scipy|petsc", "default scipy; petsc with PETSc options or several ranks"),
    "tol": ("X", "the residual to reach (default 1e-9); for Monte Carlo, the relative standard error"),
    "seed": ("N", "for start vectors and Monte Carlo (default 0)"),
    "chains": ("N", "independent Monte Carlo chains"),
    "time_budget": ("SECONDS", "stop Monte Carlo after this long"),
    "checkpoint": ("FILE", "keep each finished step here; the same command resumes from it"),
    "output": ("RESULT.h5", "save the result; as a table, if the name ends in .csv or .json"),
}
_FILES_HELP = "a problem file; or spectra or EPW folders, with a row for each; or HDF5 tables, as a series in T"
_PROBLEM_NAME = re.compile(r"(?i)\.(toml|ephmat/?)$")


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        # So that "-T -1e-3" reaches the message about negative temperatures.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see '{self.prog} --help'")


def _parser(plot_kinds: Iterable[str]) -> _Parser:
    parser = _Parser(prog="cooper-sparse", description="Superconducting Tc from the linearised gap equation.")
    parser.add_argument("--version", action="version", version=__version__)
    verbs = parser.add_subparsers(dest="verb", required=True, metavar="VERB")
    epilog = "Words with one hyphen go to PETSc: -eps_type, -eps_monitor, -inner_ksp_type, -inner_ksp_rtol, -log_view."
    for name, summary in _VERBS.items():
        verb = verbs.add_parser(name, help=summary, description=summary, epilog=epilog)
        verb.add_argument("files", nargs="+", metavar="PROBLEM.toml", help=_FILES_HELP)
        for key, (metavar, text) in _SOLVER_FLAGS.items():
            flags = ["-T", "--temperature"] if key == "temperature" else ["--" + key.replace("_", "-")]
            verb.add_argument(*flags, metavar=metavar, nargs=2 if key == "window" else None, help=text)
        if name in ("gap", "study"):
            verb.add_argument("--curve", action="store_true", help="follow the gap from Tc/10 to Tc")
        verb.add_argument("--workers", metavar="N", help="processes that share the points of a study (default 1)")
        verb.add_argument("--set", action="append", default=[], metavar="TABLE.KEY=VALUE", help="change any key")
        verb.add_argument("--dry-run", action="store_true", help="print the grid sizes and the memory, and stop")
        verb.add_argument("--plot", metavar="FIGURE.png", help="draw the result; also .pdf or .svg")
    plot = verbs.add_parser("plot", help="figures of a saved result")
    plot.add_argument("file", metavar="RESULT.h5")
    plot.add_argument("--output", "--plot", dest="plot", metavar="FIGURE.png", help="default: RESULT.png")
    plot.add_argument("--kind", help=f"{', '.join(plot_kinds)} (default: all that the result allows)")
    export = verbs.add_parser("export", help="a saved result as CSV or JSON")
    export.add_argument("file", metavar="RESULT.h5")
    export.add_argument("--output", metavar="TABLE.csv", help="also .json; default: RESULT.csv")
    verbs.add_parser("info", help="versions, back ends and ranks")
    for verb in verbs.choices.values():
        verb.add_argument("--json", action="store_true", help="print one JSON object")
    return parser


def _plot_kinds() -> Iterable[str]:
    """Return the kinds of figure. They are imported late, since the other verbs start faster without."""
    from ..plots import KINDS

    return KINDS


def parse(words: Sequence[str]) -> argparse.Namespace:
    """Return the flags, with ``changes`` to the problem's keys and the string ``petsc_options``."""
    ours, theirs, awaits_value = list[str](), list[str](), False
    for word in words:
        if is_option(word) and not re.match(r"-T[-=.\d]", word):
            theirs.append(word)
            awaits_value = True
            continue
        is_value = awaits_value and not re.match(r"-[-a-zA-Z]", word) and not _PROBLEM_NAME.search(word)
        (theirs if is_value else ours).append(word)
        awaits_value = False
    arguments = _parser(_plot_kinds() if "plot" in ours else ()).parse_args(ours)
    if theirs and arguments.verb in ("plot", "export"):
        raise InputError(f"{arguments.verb} takes no PETSc options, such as {theirs[0]}")
    arguments.petsc_options = shlex.join(theirs)
    arguments.changes = {}
    for setting in getattr(arguments, "set", []):
        key, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"--set takes TABLE.KEY=VALUE, not '{setting}'")
        arguments.changes[key.strip()] = parse_value(value)
    for key in _SOLVER_FLAGS if arguments.verb in _VERBS else ():
        if (value := getattr(arguments, key)) is not None:
            parsed = [parse_value(word) for word in value] if key == "window" else parse_value(value)
            arguments.changes[f"solver.{key}"] = value if key in ("output", "checkpoint") else parsed
    if getattr(arguments, "workers", None) is not None:
        arguments.changes["study.workers"] = parse_value(arguments.workers)
    if getattr(arguments, "curve", False):
        if arguments.temperature is not None:
            raise InputError("give either -T or --curve, which chooses its own temperatures")
        arguments.changes["solver.curve"] = True
    elif arguments.verb == "gap" and arguments.temperature is not None:
        arguments.changes["solver.curve"] = None
    return arguments

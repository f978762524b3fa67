"""This lists what a release offers its users, as facts by subject. Only public names are used, so a release is asked by

PYTHONPATH=<the release's source>:tests python -P -m support.promises > tests/data/promises-<its version>.json

before anything that a later release adds is listed here.
"""

import dataclasses
import inspect
import json
import re
import tempfile
import typing
from contextlib import chdir, redirect_stdout, suppress
from functools import partial
from io import StringIO
from pathlib import Path

import cooper_sparse as cs
from cooper_sparse import closed_forms
from cooper_sparse.cli import main
from support import EXAMPLES, python
from support.noisy_models import twins

TESTS = Path(__file__).resolve().parents[1]
SOURCE = Path(cs.__file__).resolve().parent.parent
_UNLISTED = ("problem", "warnings", "fingerprint")
"""What is inside these is not listed: the keys of `keys`, sentences, and a study's private means of resuming."""


def names():
    """List the exported names, the members of each class, and the arguments of everything that can be called."""
    exported = {name: getattr(cs, name) for name in cs.__all__}
    exported |= {f"closed_forms.{name}": getattr(closed_forms, name) for name in closed_forms.__all__}
    yield "names", list(exported)
    for name, value in (exported | _handed_out()).items():
        if dataclasses.is_dataclass(value):
            yield from _members(name, value)
        elif inspect.isclass(value):
            yield f"bases of {name}", [base.__name__ for base in value.__mro__ if base.__module__ == "builtins"]
        if inspect.isfunction(value) or (name in exported and dataclasses.is_dataclass(value)):
            yield f"arguments of {name}", _arguments(value)


def _handed_out():
    """Return the classes that are not exported, but that a user meets in what the functions return."""
    model = cs.GappedBoson(g=0.3, omega=0.1, cutoff=1)
    result = cs.tc(model, method="implicit")
    study = cs.study(model, ladder={"mesh.accuracy": [1e-3, 1e-4, 1e-5]}, temperature=0.01)
    with cs.operators(model, 0.01) as operators:
        instances = {
            "operators()": operators,
            "Problem.solver": cs.Problem(model).solver,
            "TcResult.flows[]": result.flows[0],
            "Gap.points": result.gap.points,
            "StudyResult.conclusion": study.conclusion,
        }
    return {name: type(instance) for name, instance in instances.items()}


def _members(name, kind):
    members = {*dir(kind), *(field.name for field in dataclasses.fields(kind))}
    public = sorted(member for member in members if not member.startswith("_"))
    yield f"members of {name}", public
    for member in public:
        if inspect.isroutine(method := getattr(kind, member, None)):
            yield f"arguments of {name}.{member}", _arguments(method)


def _arguments(function):
    """List facts such as "model", "1=model" for its place, "needs model", and "temperature=None" for a default."""
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    facts = []
    for place, parameter in enumerate(parameters, start=1):
        if parameter.kind is parameter.VAR_KEYWORD:
            facts.append("**")
            continue
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            facts.append(f"{place}={parameter.name}")
        if parameter.default is parameter.empty:
            facts += [parameter.name, f"needs {parameter.name}"]
        elif isinstance(parameter.default, str | int | float | tuple | None):
            facts.append(f"{parameter.name}={parameter.default!r}")
        else:
            facts.append(parameter.name)
    return facts


def keys():
    """List the keys of problem files, with their defaults, and the words and the types that they take."""
    solver = cs.Problem(cs.GappedBoson(g=0.3, omega=0.1, cutoff=1)).solver
    tables = {"mesh": cs.Mesh, "channel": cs.Channel, "solver": type(solver)}
    tables |= {value.kind: value for name in cs.__all__ if hasattr(value := getattr(cs, name), "kind")}
    for title, table in tables.items():
        yield from _keys_of(table, title)


def _keys_of(table, title):
    annotations = typing.get_type_hints(table)
    for field in dataclasses.fields(table):
        default = [] if field.default is dataclasses.MISSING else [f"default={field.default!r}"]
        yield f"key {field.name} of {title}", [*_values(annotations[field.name]), *default]
        for inner in _inner_tables(annotations[field.name]):
            yield from _keys_of(inner, f"{title}.{field.name}")


def _inner_tables(annotation):
    if dataclasses.is_dataclass(annotation):
        return [annotation]
    return [table for part in typing.get_args(annotation) for table in _inner_tables(part)]


def _values(annotation):
    origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Literal:
        return [repr(word) for word in parts]
    if origin in (tuple, list):
        return [f"a list of {value}" for part in parts if part is not ... for value in _values(part)]
    if origin:
        return [value for part in parts for value in _values(part)]
    if dataclasses.is_dataclass(annotation):
        return ["a table"]
    return [] if annotation is type(None) else [annotation.__name__]


def flags():
    """List the flags as --help does, each with the number of values that it takes, and then the kinds of plot."""
    for verb in ["", *re.findall(r"(?m)^    (\w+)", _printed("--help"))]:
        text = _printed(*verb.split(), "--help")
        usage = " ".join(text.split("\n\n")[0].split())
        counts = {flag: len(values.split()) for flag, values in re.findall(r"\[(-[\w-]+)([^]]*)]", usage)}
        entries = [re.findall(r"(?:^|, )(-[\w-]+)", entry) for entry in re.findall(r"(?m)^  (-.*?)(?:  |$)", text)]
        facts = [f"{flag}={counts[spellings[0]]}" for spellings in entries for flag in spellings]
        yield f"flags of {verb or 'the command'}", facts
    kinds = re.search(r"(?s)\n  --kind KIND(.*?)\(default", _printed("plot", "--help"))[1]
    yield "kinds of plot", [kind for kind in re.findall(r"\w+", kinds) if kind != "or"]


def _printed(*words):
    with redirect_stdout(StringIO()) as output, suppress(SystemExit):
        status = main([str(word) for word in words])
        assert status == 0, words
    return output.getvalue()


_STEP = {"g": 0.5, "f": 0.5, "omega": 0.1, "cutoff": 1}
_EINSTEIN = {"kind": "eliashberg", "coupling": 1, "omega": "20 meV"}
_HUBBARD = {"kind": "hubbard", "U": 2, "filling": 0.8}
_LATTICE = {"temperature": 0.3, "window": [0.2, 0.4], "omega_c": 2}
_ON_A_MESH = {"k": [6, 6], "accuracy": 1e-5}
PROBLEMS = {
    "rietschel-sham": {"model": {"kind": "rietschel-sham", **_STEP, "f": 0.9}, "solver": {"T": 0.01}},
    "gapped-boson": {"model": {"kind": "gapped-boson", "g": 0.3, "omega": 0.1, "cutoff": 3}, "solver": {"T": 0.01}},
    "static-shell": {"model": {"kind": "static-shell", **_STEP}, "mesh": {"accuracy": 1e-3}, "solver": {"T": 0.01}},
    "einstein": {"model": _EINSTEIN | {"mu_star": 0.1}, "solver": {"T": 10}},
    "spectrum": {
        "model": {"kind": "eliashberg", "spectrum": str(EXAMPLES / "aluminium/a2F.dos5"), "mu_star": 0.1},
        "solver": {"T": 10},
    },
    "two-bands": {
        "model": _EINSTEIN | {"coupling": [[1, 0.2], [0.2, 0.5]], "mu_star": [[0.1, 0], [0, 0.1]]},
        "solver": {"T": 10},
    },
    "coulomb": {
        "model": _EINSTEIN | {"dos": str(EXAMPLES / "box.dos"), "coulomb": 0.4},
        "mesh": {"accuracy": 1e-4},
        "solver": {"T": 10},
    },
    "electron-gas": {
        "model": {"kind": "electron-gas", "dimension": 3, "rs": 2, "self_energy": "g0w0", "k_max": 3}
        | {"g": 1, "omega_d": 0.1, "mu_star_at": 0.1},
        "mesh": {"accuracy": 1e-2},
        "channel": {"l": 0},
        "solver": {"T": 0.01, "points": 4},
    },
    "hubbard": {"model": _HUBBARD, "mesh": _ON_A_MESH, "solver": _LATTICE},
    "diagrams": {
        "model": _HUBBARD | {"vertex": "diagrams", "order": 3},
        "mesh": {"k": [4, 4], "accuracy": 1e-3},
        "channel": {"irrep": "B1g"},
        "solver": {"temperature": 0.5, "tol": 0.2, "chains": 4},
    },
    "wannier": {
        "model": {"kind": "wannier", "hamiltonian": str(EXAMPLES / "bilayer_hr.dat"), "filling": 1.8, "U": "0.5 eV"},
        "mesh": {"k": [4, 4, 1], "accuracy": 1e-5},
        "solver": {"temperature": "0.15 eV", "window": ["0.1 eV", "0.2 eV"], "omega_c": "1 eV", "points": 4},
    },
    "tabulated": {
        "model": {"kind": "tabulated", "file": str(TESTS / "data/tabulated-1.h5"), "filling": 0.85},
        "mesh": {"accuracy": 1e-5},
        "solver": _LATTICE,
    },
    "epw": {
        "model": {"kind": "epw", "folder": str(EXAMPLES / "synthetic-epw/synthetic.ephmat"), "mu_star": 0.13}
        | {"cutoff": "0.5 eV", "pole_accuracy": 1e-3},
        "mesh": {"accuracy": 1e-3},
        "solver": {"T": 20, "points": 4, "tol": 1e-5},
    },
    "every column": {
        "model": {"kind": "eliashberg", "spectrum": "smearings.dat", "unit": "meV", "column": "all", "mu_star": 0.1},
        "solver": {"T": 10},
    },
    "infinite": {
        "model": _HUBBARD | {"U": -2},
        "mesh": {"lattice": "infinite", "k_accuracy": 0.05, "accuracy": 1e-4},
        "channel": {"irrep": "A1g"},
        "solver": {"T": 0.2},
    },
    "flex": {"model": _HUBBARD | {"self_energy": "flex"}, "mesh": _ON_A_MESH, "solver": _LATTICE},
    "sites": {
        "model": {"kind": "wannier", "hamiltonian": str(EXAMPLES / "bilayer_hr.dat"), "filling": 1.8, "U": "0.5 eV"}
        | {"sites": [{"orbitals": [1]}, {"orbitals": [2]}]}
        | {"bonds": [{"R": [0, 0, 0], "orbitals": [1, 2], "V": "0.1 eV"}]},
        "mesh": {"k": [4, 4, 1], "accuracy": 1e-4},
        "channel": {"spin": "singlet"},
        "solver": {"temperature": "0.15 eV"},
    },
}
_LINEAR = ["tc", "eig", "response", "flow", "eig --dry-run"]
_BELOW_TC = ["gap", "gap --curve"]
_COMMANDS = {
    # A flow of sampled diagrams takes too long. The noisy operator has the keys that its statistics add.
    "diagrams": ["eig"],
    "einstein": [*_LINEAR, *_BELOW_TC, "gap --dry-run"],
    "two-bands": [*_LINEAR, *_BELOW_TC],
    "epw": [*_LINEAR, "gap"],
    "every column": ["tc", "eig"],
    "infinite": ["tc", "eig", "eig --dry-run"],
    "flex": ["eig"],
    "sites": ["eig"],
}
"""The other problems get the `_LINEAR` ones."""
_STUDIES = {
    "sweep": {"sweep": {"model.g": {"start": 0.2, "stop": 0.3, "count": 2, "spacing": "log"}}, "verb": "tc"},
    "ladder": {"ladder": {"mesh.accuracy": [1e-3, 1e-5, 1e-7]}, "tolerance": 1e-3},
    "critical": {"critical": {"model.g": [0.1, 0.5]}, "quantity": "eigenvalue", "level": 0.3},
}


def answers(name):
    """List the JSON keys of the verbs on one of the `PROBLEMS`."""
    peak = [(omega, omega**2 * (30 - omega) ** 2 / 5e4) for omega in range(1, 30)]
    Path("smearings.dat").write_text("".join(f"{omega} {a2f} {1.05 * a2f}\n" for omega, a2f in peak))
    for command in _COMMANDS.get(name, _LINEAR):
        verb, *options = command.split()
        yield f"JSON of {command} on {name}", _leaves(_answer(verb, PROBLEMS[name], *options))


def operator_answers():
    """Only Python can pose these."""
    for name, model in zip(("a sampler", "an operator"), twins(attraction=0.1, noise=0.002), strict=True):
        for verb in (cs.tc, cs.eig, cs.response, cs.flow):
            result = verb(model, temperature=0.01, window=(1e-3, 1e-2), omega_c=0.2, points=4, tol=0.05)
            yield f"JSON of {verb.__name__} on {name}", _leaves(result.to_dict())


def studies():
    """Between them they use every key of [study]."""
    for name, study in _STUDIES.items():
        yield f"JSON of a {name}", _leaves(_answer("study", PROBLEMS["gapped-boson"] | {"study": study}))


def other_verbs():
    for verb in ("plot", "export"):
        yield f"JSON of {verb}", _leaves(json.loads(_printed(verb, TESTS / "data/result-1.h5", "--json")))
    # In a process of its own, since it starts MPI.
    yield "JSON of info", _leaves(json.loads(python("-m", "cooper_sparse", "info", "--json", cwd=SOURCE).stdout))


def _answer(verb, tables, *options):
    lines = [f"[{title}]\n" + "\n".join(_assignments(table)) for title, table in tables.items()]
    Path("problem.toml").write_text("\n".join(lines))
    return json.loads(_printed(verb, "problem.toml", *options, "--json"))


def _assignments(table):
    return [f'"{key}" = {_as_toml(value)}' for key, value in table.items()]


def _as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(_assignments(value)) + "}"
    return "[" + ", ".join(map(_as_toml, value)) + "]" if isinstance(value, list) else json.dumps(value)


def _leaves(value, path=""):
    """List facts such as "details.stoner_q[]=number". A null or an empty table has no type."""
    if path in _UNLISTED or value in (None, {}, [], ()):
        return [path]
    if isinstance(value, dict):
        return [leaf for key, entry in value.items() for leaf in _leaves(entry, f"{path}.{key}".removeprefix("."))]
    if isinstance(value, list | tuple):
        return list(dict.fromkeys(leaf for entry in value for leaf in _leaves(entry, f"{path}[]")))
    return [path + {str: "=text", bool: "=truth"}.get(type(value), "=number")]


PARTS = {part.__name__: part for part in (names, keys, flags, operator_answers, studies, other_verbs)}
PARTS |= {name: partial(answers, name) for name in PROBLEMS}
"""Each writes into the working directory."""


def _listing(part):
    return ",\n".join(f"    {json.dumps(subject)}: {json.dumps(facts)}" for subject, facts in part())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        print("{", ",\n".join(f'  "{name}": {{\n{_listing(part)}\n  }}' for name, part in PARTS.items()), "}", sep="\n")

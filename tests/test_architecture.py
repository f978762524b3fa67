"""Imports run one way."""

import ast
import graphlib
from importlib.util import resolve_name

from support import ROOT

import cooper_sparse

LAYERS = [
    {"arrays", "caveats", "errors", "versions"},
    {"callbacks", "files", "locks", "memory", "parallel", "parameters", "units"},
    {"grids", "store"},
    {"kernel", "nonlinear", "split"},
    {"diagmc", "lattice", "readers"},
    {"models", "solvers"},
    {"closed_forms", "problem"},
    {"results"},
    {"checkpoint"},
    {"run"},
    {"answers"},
    {"io"},
    {"api"},
    {"plots", "studies"},
    {"cli"},
    {"__init__", "__main__"},
]


LOADED_BY_NAME = {
    "cooper_sparse.__init__": list(cooper_sparse._ON_DEMAND.values()),
    "cooper_sparse.models.__init__": [f".{kind.replace('-', '_')}" for kind in cooper_sparse.models.KINDS],
}
"""What the only two modules that compute the name of an import can load."""


def imported_names(module, node):
    """The dotted names that one node imports, be it a statement or a call of importlib."""
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    if isinstance(node, ast.ImportFrom):
        base = "." * node.level + (node.module or "")
        return [f"{base}.{alias.name}" if node.module else base + alias.name for alias in node.names]
    if isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("import_module", "__import__")):
        name = node.args[0]
        choices = [name.body, name.orelse] if isinstance(name, ast.IfExp) else [name]
        if all(isinstance(choice, ast.Constant) for choice in choices):
            return [choice.value for choice in choices]
        assert module in LOADED_BY_NAME, f"{module} hides an import behind {ast.unparse(name)}"
        return LOADED_BY_NAME[module]
    return []


def imports():
    """Each module's imports from the package, wherever in it they stand; also those for annotations only."""
    modules = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in ROOT.glob("cooper_sparse/**/*.py")
    }
    graph = {module: set() for module in modules}
    for module, path in modules.items():
        for node in ast.walk(ast.parse(path.read_text())):
            for name in imported_names(module, node):
                whole = resolve_name(name, module.rpartition(".")[0])
                candidates = [part + end for part in (whole, whole.rpartition(".")[0]) for end in ("", ".__init__")]
                graph[module].update([candidate for candidate in candidates if candidate in modules][:1])
    return graph


def test_a_cycle_through_importlib_would_show():
    (call,) = ast.parse("importlib.import_module('.hubbard', __package__)").body
    assert imported_names("cooper_sparse.models.hubbard_diagrams", call.value) == [".hubbard"]
    assert "cooper_sparse.models.hubbard" in imports()["cooper_sparse.models.__init__"]


def test_imports_run_downward_without_cycles():
    level = {part: index for index, layer in enumerate(LAYERS) for part in layer}
    graph = imports()
    for module, targets in graph.items():
        for target in targets:
            own, other = module.split(".")[1], target.split(".")[1]
            assert level[other] <= level[own], f"{module} imports {target}"
            assert {own, other} != {"models", "solvers"}, "physics and solvers know nothing of each other"
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


def test_the_public_names():
    """These are a promise. A name may be added here, and never taken away."""
    models = "RietschelSham GappedBoson StaticShell Eliashberg ElectronGas Hubbard Wannier Tabulated Operator EPW"
    models += " DCA Series"
    functions = "tc gap eig response flow operators study plot load_problem load_result save_result"
    types = (
        "Problem Mesh Channel TcResult EigenResult ResponseResult FlowResult StudyResult Gap GapResult GapCurveResult"
    )
    names = f"{models} {functions} {types} InputError SolverError AccuracyWarning __version__".split()
    assert sorted(cooper_sparse.__all__) == sorted(names)
    assert all(callable(getattr(cooper_sparse, name)) for name in names[:-1])

"""Superconducting Tc and the critical gap from the linearised gap equation, by implicit renormalization."""

from . import models
from .answers.gap import Gap
from .answers.results import EigenResult, FlowResult, ResponseResult, TcResult
from .api import eig, flow, operators, response, tc
from .errors import AccuracyWarning, InputError, SolverError
from .io.problem_file import load_problem
from .models.base import Channel, Mesh
from .problem import Problem
from .versions import __version__

__all__ = [
    "AccuracyWarning",
    "Channel",
    "EigenResult",
    "FlowResult",
    "Gap",
    "InputError",
    "Mesh",
    "Problem",
    "ResponseResult",
    "SolverError",
    "TcResult",
    "__version__",
    "eig",
    "flow",
    "load_problem",
    "operators",
    "response",
    "tc",
]


def __getattr__(name: str) -> type:
    for kind, class_name in models.KINDS.items():
        if class_name == name:
            return models.model_class(kind)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

"""Superconducting Tc and the critical gap from the linearised gap equation, by implicit renormalization."""

import importlib
from typing import TYPE_CHECKING, Any

from . import models
from .answers.gap import Gap
from .answers.results import EigenResult, FlowResult, ResponseResult, StudyResult, TcResult
from .api import eig, flow, operators, response, tc
from .errors import AccuracyWarning, InputError, SolverError
from .io.problem_file import load_problem
from .io.saving import load_result, save_result
from .models.base import Channel, Mesh
from .problem import Problem
from .versions import __version__

if TYPE_CHECKING:
    from .plots import plot
    from .studies import study

_ON_DEMAND = {"plot": ".plots", "study": ".studies"}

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
    "StudyResult",
    "TcResult",
    "__version__",
    "eig",
    "flow",
    "load_problem",
    "load_result",
    "operators",
    "plot",
    "response",
    "save_result",
    "study",
    "tc",
]


def __getattr__(name: str) -> Any:
    if name in _ON_DEMAND:
        return getattr(importlib.import_module(_ON_DEMAND[name], __name__), name)
    for kind, class_name in models.KINDS.items():
        if class_name == name:
            return models.model_class(kind)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

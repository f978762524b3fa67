"""Superconducting Tc and the critical gap from the linearised gap equation, by implicit renormalization."""

import importlib
from typing import TYPE_CHECKING, Any

from . import models
from .api import eig, flow, gap, operators, response, tc
from .errors import AccuracyWarning, InputError, SolverError
from .io.problem_file import load_problem
from .io.saving import load_result, save_result
from .models.base import Channel, Mesh
from .problem import Problem
from .results.gap import Gap
from .results.gap_records import GapCurveResult, GapResult
from .results.records import EigenResult, FlowResult, ResponseResult, StudyResult, TcResult
from .versions import __version__

if TYPE_CHECKING:
    from .models.dca import DCA
    from .models.electron_gas import ElectronGas
    from .models.eliashberg import Eliashberg
    from .models.epw import EPW
    from .models.gapped_boson import GappedBoson
    from .models.hubbard import Hubbard
    from .models.operator import Operator
    from .models.rietschel_sham import RietschelSham
    from .models.series import Series
    from .models.static_shell import StaticShell
    from .models.tabulated import Tabulated
    from .models.wannier import Wannier
    from .plots import plot
    from .studies import study

_ON_DEMAND = {"plot": ".plots", "study": ".studies", "Series": ".models.series"}

__all__ = [
    "DCA",
    "EPW",
    "AccuracyWarning",
    "Channel",
    "EigenResult",
    "ElectronGas",
    "Eliashberg",
    "FlowResult",
    "Gap",
    "GapCurveResult",
    "GapResult",
    "GappedBoson",
    "Hubbard",
    "InputError",
    "Mesh",
    "Operator",
    "Problem",
    "ResponseResult",
    "RietschelSham",
    "Series",
    "SolverError",
    "StaticShell",
    "StudyResult",
    "Tabulated",
    "TcResult",
    "Wannier",
    "__version__",
    "eig",
    "flow",
    "gap",
    "load_problem",
    "load_result",
    "operators",
    "plot",
    "response",
    "save_result",
    "study",
    "tc",
]


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> Any:
    """Models, studies and plots load on first use, so that a small run starts at once."""
    if name in _ON_DEMAND:
        return getattr(importlib.import_module(_ON_DEMAND[name], __name__), name)
    for kind, class_name in models.KINDS.items():
        if class_name == name:
            return models.model_class(kind)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

"""These versions go into every result."""

import platform
import sys

import numpy as np
import scipy

__version__ = "1.2.0"


def versions() -> dict[str, str]:
    """Return the versions of this package and of the numerical libraries in use."""
    found = {"cooper-sparse": __version__, "python": platform.python_version()}
    found |= {"numpy": np.__version__, "scipy": scipy.__version__}
    for module, name in (("petsc4py.PETSc", "petsc"), ("slepc4py.SLEPc", "slepc")):
        if module in sys.modules:
            found[name] = ".".join(map(str, sys.modules[module].Sys.getVersion()))
    return found

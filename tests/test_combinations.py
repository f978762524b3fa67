"""Every choice of grid, split, solver, back end and method gives the same answer, or says what to use instead.

The methods see a solver only through λ̄ and 1/R₀. So those are tried with every split and solver, and Tc with every
method and split, rather than with the whole product at the cost of hours. The problems are tiny and warm.
"""

import itertools
import re
from functools import cache

import numpy as np
import pytest
from pytest import approx
from support.small_problems import PROBLEMS

import cooper_sparse as cs

SPLITS = ("disc", "frequency", "smooth")


@cache
def reference(name, verb, **options):
    problem, temperature = PROBLEMS[name]
    return cs.tc(problem) if verb is cs.tc else verb(problem, temperature, **options)


def attempt(verb, *arguments, **options):
    """The result; or None after a refusal, which must be of a choice that cannot work and name one that can."""
    try:
        return verb(*arguments, **options)
    except cs.InputError as error:
        message = str(error)
    assert re.search(r"; use [^\n]*$", message), message
    assert message.startswith(("cg needs", "the running average converges")), message
    return None


@pytest.mark.parametrize("grid", ["uniform", "compact"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_every_combination(name, grid, backend):
    problem, temperature = PROBLEMS[name]
    shared = {"mesh": {"frequency": grid}, "backend": backend}
    omega_c = 6 * np.pi * temperature
    # The running average is asked for 1e-2 only. The gas's coarse grid states 0.074, which counts for both solves.
    widest = 0.2 if name == "electron-gas" else 0.06
    for inner in (None, "gmres", "cg", "damped", "averaged"):
        options = shared | {"inner": inner, "tol": 1e-2 if inner == "averaged" else 1e-4}
        outers = {None: ["davidson"], "gmres": ["krylov", "power", "davidson"]}.get(inner, ["krylov", "power"])
        # The grids and back ends take turns, so that each problem meets each pair of split and outer solver.
        pairs = list(itertools.product(SPLITS, outers))
        turn = 2 * (grid == "compact" and inner != "cg") + (backend == "petsc")
        for split, outer in pairs if inner is None else pairs[turn :: 2 if inner == "cg" else 4]:
            true = reference(name, cs.eig, omega_c=omega_c, split=split)
            if result := attempt(cs.eig, problem, temperature, omega_c=omega_c, split=split, outer=outer, **options):
                error = result.eigenvalue_error + true.eigenvalue_error
                assert result.eigenvalue == approx(true.eigenvalue, abs=error), (inner, outer, split)
                assert error < widest * max(1, abs(true.eigenvalue), abs(true.cooper_eigenvalue))
        if result := attempt(cs.response, problem, temperature, **options):
            true = reference(name, cs.response)
            error = result.inverse_r0_error + true.inverse_r0_error
            assert result.inverse_r0 == approx(true.inverse_r0, abs=error), inner
            assert error < 3 * widest * max(1, abs(true.inverse_r0))

    true, window = reference(name, cs.tc), {"window": (temperature, 1.6 * temperature), "points": 4}
    flows = [window | {"method": "precursory"}, *(window | {"split": split} for split in SPLITS)]
    for options in ({"method": "direct"}, *flows):
        result = cs.tc(problem, tol=1e-6, **shared, **options)
        assert result.log10_tc == approx(true.log10_tc, abs=result.log10_tc_error + true.log10_tc_error), options
        assert result.log10_tc_error < (widest if options.get("method") == "direct" else 0.5), options

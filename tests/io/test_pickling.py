"""Every model and every result pickles, without its caches."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from support import python
from support.small_problems import PROBLEMS

import cooper_sparse as cs


def vertex(q, nu):
    return 0.3 - 3 / (1 + nu**2 / 4) + 0 * q


def dispersion(k):
    return -2 * np.cos(k)


@pytest.mark.filterwarnings("ignore::cooper_sparse.AccuracyWarning")
@pytest.mark.parametrize("name", PROBLEMS)
def test_a_model_that_was_solved_pickles_as_small_as_before(name):
    problem, temperature = PROBLEMS[name]
    if name == "tabulated":  # No lambda pickles.
        problem = replace(problem, model=cs.Tabulated(vertex=vertex, dispersion=dispersion))
    size, result = len(pickle.dumps(problem)), cs.eig(problem, temperature)
    assert len(pickle.dumps(problem)) == size < 5000
    again, copy = pickle.loads(pickle.dumps((problem, result)))
    assert cs.eig(again, temperature).eigenvalue == approx(result.eigenvalue, rel=1e-9)
    assert copy.to_dict() == result.to_dict() and np.array_equal(copy.gap.values, result.gap.values)


def test_a_result_that_was_spread_over_ranks_pickles_with_each_ranks_rows(tmp_path):
    script = """
import numpy as np, pickle, cooper_sparse as cs
from mpi4py import MPI
model, options = cs.Hubbard(U=2, mu=-1), {"mesh": {"k": [8, 8]}, "channel": {"irrep": "B1g"}}
parts = MPI.COMM_WORLD.allgather(cs.eig(model, 0.8, **options))
whole = cs.eig(pickle.loads(pickle.dumps(model)), 0.8, comm=MPI.COMM_SELF, **options)
print(np.allclose(np.concatenate([part.gap.values for part in parts]), whole.gap.values, atol=1e-6))
"""
    run = python("-c", script, ranks=2, cwd=tmp_path, timeout=120)
    assert run.stdout.count("True") == 2 and "only this rank's rows" in run.stderr, run.stderr

"""A dry run names the largest solve of the real run. `benchmarks/dry_run.py` compares it with the true peak."""

import tracemalloc
from dataclasses import replace

import pytest
from support.dense_paper import PAPER

import cooper_sparse as cs
from cooper_sparse.answers.by_verb import answer, preload
from cooper_sparse.answers.forecast import forecast
from cooper_sparse.parallel import ALONE
from cooper_sparse.run.sizing import INTERPRETER_BYTES

UNIFORM = cs.Problem(replace(PAPER, g=0.33), cs.Mesh(frequency="uniform"))


@pytest.mark.parametrize(
    ("verb", "changes"),
    [
        ("tc", {}),
        ("tc", {"solver.method": "implicit", "solver.window": [1e-4, 1e-3]}),
        ("flow", {"solver.window": [1e-4, 1e-3]}),
    ],
)
def test_the_arrays_of_a_run_fit_in_its_forecast(verb, changes):
    problem = UNIFORM.updated(changes)
    promise = forecast(verb, problem, ALONE)
    preload(verb)
    answer(verb, problem, ALONE)  # Its imports are not arrays.
    tracemalloc.start()
    try:
        result = answer(verb, problem, ALONE)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.unknowns <= promise.unknowns < 1.1 * result.unknowns
    assert peak < promise.memory_per_rank - INTERPRETER_BYTES


def test_a_search_that_cannot_be_rehearsed_gets_its_worst_case(monkeypatch):
    monkeypatch.setenv("COOPER_SPARSE_MEMORY", "64GB")
    lattice = cs.Problem(cs.Hubbard(U=2, mu=-1), cs.Mesh(k=(2048, 2048)), cs.Channel(irrep="B1g"))
    worst = forecast("tc", lattice, ALONE)
    coldest = lattice.updated({"solver.temperature": lattice.model.scales(lattice.mesh).coldest})
    assert "allows itself" in worst.remark
    assert worst.memory_per_rank >= forecast("eig", coldest, ALONE).memory_per_rank
    unbounded = forecast("tc", UNIFORM, ALONE, seconds=0)
    assert unbounded.memory_per_rank == 64e9 and "all the memory" in unbounded.remark

import json

import pytest
from support import EXAMPLES, python, refusal

SOLVES = """
import json, cooper_sparse as cs
from cooper_sparse.parallel import world

model, d_wave, ranks = cs.Hubbard(t_prime=-0.15, U=2.5, filling=0.8), {"irrep": "B1g"}, world()
uniform = {"k": [7, 7], "frequency_count": 12}
results = [
    cs.eig(model, 0.3, mesh={"k": [6, 6]}),  # A2g has one row, which leaves ranks with none.
    cs.eig(model, 0.3, mesh={"k": [11, 11]}, channel=d_wave, omega_c=1.2),
    cs.eig(model, 0.3, mesh=uniform, channel={"irrep": "Eu"}, omega_c=2, split="smooth", inner="cg"),
    cs.eig(model, 0.3, mesh=uniform, channel=d_wave, omega_c=2, split="frequency", inner="damped", outer="power"),
]
numbers = [result.eigenvalue for result in results] + [entry["eigenvalue"] for entry in results[0].channels.values()]
numbers += [ranks.norm(results[1].gap.values), results[0].details["mu"], *results[0].details["stoner_q"]]
numbers += [cs.response(model, 0.3, mesh={"k": [5, 5]}, channel={"irrep": irrep}).inverse_r0 for irrep in ("A2g", "Eu")]
numbers += [cs.tc(model, mesh={"k": [8, 8]}, channel=d_wave, tol=1e-8).tc]
numbers += [cs.tc(model, mesh={"k": [8, 8]}, channel=d_wave, method="precursory", window=(0.3, 0.6), points=4).log10_tc]
rows = ranks.gather(len(results[1].gap.values))
if ranks.rank == 0:
    print(json.dumps([numbers, rows]))
"""

FAILURE = """
import sys
from cooper_sparse import InputError, cli
from cooper_sparse.grids.momentum.transform import Transform

def failing(self, values, buffers, transform=Transform.to_position_lines):
    if (self.action.phases < 0).any() and self.ranks.rank == 1:
        raise InputError("this rank alone")
    return transform(self, values, buffers)

Transform.to_position_lines = failing
sys.exit(cli.main(sys.argv[1:]))
"""


def solves(ranks):
    run = python(*["-m", "mpi4py"] * (ranks > 1), "-c", SOLVES, ranks=ranks)
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)


@pytest.fixture(scope="module")
def alone():
    return solves(1)[0]


@pytest.mark.parametrize(("ranks", "rows"), [(2, [7, 8]), (3, [5, 5, 5])])
def test_results_do_not_depend_on_the_ranks(ranks, rows, alone):
    assert solves(ranks) == [pytest.approx(alone, rel=1e-6, abs=1e-9), rows]


def test_an_error_on_one_rank_ends_the_job_with_its_message():
    run = python(
        "-c", FAILURE, "eig", EXAMPLES / "hubbard-finite.toml", "-T", 0.1, "--set", "mesh.k=[8,8]", ranks=2, timeout=60
    )
    assert run.returncode == 2
    assert "error on rank 1: this rank alone" in run.stderr


def test_all_ranks_refuse_the_stoner_instability_once():
    words = ["eig", EXAMPLES / "hubbard-finite.toml", "-T", 0.1, "--set", "model.U=5", "--set", "mesh.k=[8,8]"]
    assert "Stoner" in refusal(*words, ranks=2)


SHARES = """
import json, tracemalloc, numpy as np, cooper_sparse as cs
from mpi4py import MPI
from cooper_sparse.grids.momentum.lines import Lines
from cooper_sparse.models.base import Conditions
from cooper_sparse.parallel import Ranks

counted = []
def counting(self, read, buffer, to_positions, transformed=Lines.transform_lines):
    counted.append(self.count * self.length * buffer.shape[1])
    return transformed(self, read, buffer, to_positions)
Lines.transform_lines = counting

def shares(ranks):
    model = cs.Hubbard(t_prime=-0.3, U=1, mu=-1)
    conditions = Conditions(2.0, cs.Mesh(k=(256, 256), accuracy=1e-2), cs.Channel(irrep="B1g"), ranks=ranks)
    kernel = model.kernel(conditions)
    tracemalloc.start()
    image = kernel.vertex(kernel.weight.copy())
    counted.clear()
    kernel.vertex(kernel.weight.copy())
    memory = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    found = {"work": sum(counted), "rows": len(image), "memory": memory}
    return {name: int(ranks.max(value)) for name, value in found.items()} | {"slices": model._basis(conditions).slices}

world, found = MPI.COMM_WORLD, []
for size in (8, 16):
    comm = world.Split(0 if world.rank < size else MPI.UNDEFINED)
    found.append(shares(Ranks(comm)) if comm else None)
if world.rank == 0:
    print(json.dumps(found))
"""


def test_work_and_memory_keep_falling_beyond_one_rank_per_time_slice():
    run = python("-m", "mpi4py", "-c", SHARES, ranks=16)
    assert run.returncode == 0, run.stderr
    eight, sixteen = json.loads(run.stdout)
    assert eight["slices"] <= 8
    for name in ("work", "rows"):
        assert sixteen[name] <= 0.51 * eight[name]
    assert sixteen["memory"] <= 0.75 * eight["memory"]


DETOUR = """
import cooper_sparse as cs
from mpi4py import MPI

model, options = cs.Hubbard(U=3, filling=0.8, self_energy="flex"), {"channel": {"irrep": "B1g"}}
first = cs.eig(model, 0.3, mesh={"k": [8, 8]}, **options).eigenvalue
for side in range(4, 9) if MPI.COMM_WORLD.rank else ():
    cs.eig(model, 0.5, mesh={"k": [side, side]}, comm=MPI.COMM_SELF, **options)
assert abs(cs.eig(model, 0.3, mesh={"k": [8, 8]}, **options).eigenvalue - first) < 1e-7
"""


def test_one_rank_may_use_a_model_alone_in_between():
    run = python("-m", "mpi4py", "-c", DETOUR, ranks=2, timeout=120)
    assert run.returncode == 0, run.stderr

"""Users' own matrices: complex, PETSc's, or spread over ranks. And ours, in users' hands."""

import json

import numpy as np
import pytest
from pytest import approx
from support import python
from support.dense_paper import PAPER

import cooper_sparse as cs
from cooper_sparse.models.base import Conditions
from cooper_sparse.solvers.backends import linear_map, petsc_shell

SPREAD = """
import json, warnings, numpy as np, cooper_sparse as cs
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse.linalg import LinearOperator

world, every = MPI.COMM_WORLD, np.arange(41)
full = 0.1 - 0.6 / (1 + (every[:, None] - every) ** 2)
found = {}

def arrays(mine):
    return {"weight": 1 / (2 * mine + 1), "omega": 0.1 * np.pi * (2 * mine + 1)}

def answers(model, **options):
    plain, renormalised = cs.eig(model, 0.1, **options), cs.eig(model, 0.1, omega_c=2, **options)
    nested = cs.eig(model, 0.1, omega_c=2, petsc_options="-inner_pc_type jacobi", **options)
    numbers = [plain.eigenvalue, renormalised.eigenvalue, nested.eigenvalue]
    return [*numbers, cs.response(model, 0.1, **options).inverse_r0, plain.unknowns, plain.gap.values.size]

def refusal(work):
    try:
        work()
    except cs.InputError as error:
        return str(error)

def local_rows(mine, comm, matrix=full):
    product = lambda part: matrix[mine] @ np.concatenate(comm.allgather(part))
    return LinearOperator((mine.size,) * 2, product, dtype=matrix.dtype)

class Shell:
    def mult(self, _, vector, result):
        result.array_w[:] = full[mine] @ np.concatenate(world.allgather(vector.array_r))

mine = np.split(every, [30, 30])[world.rank]  # The second rank has no row.
sizes = ((mine.size, 41),) * 2
assembled = PETSc.Mat().createAIJ(sizes, nnz=(41, 41))
assembled.setValues(mine.astype(PETSc.IntType), every.astype(PETSc.IntType), full[mine])
found["unassembled"] = refusal(lambda: cs.eig(cs.Operator(vertex=assembled, **arrays(mine)), 0.1))
assembled.assemble()
shell = PETSc.Mat().createPython(sizes, Shell())
shell.setUp()
found["assembled"] = answers(cs.Operator(vertex=assembled, symmetric=True, **arrays(mine)))
found["shell"] = answers(cs.Operator(vertex=lambda temperature: shell, **arrays(mine)))
found["whole weight"] = refusal(lambda: cs.eig(cs.Operator(vertex=shell, **arrays(every)), 0.1))
bad = arrays(mine) | {"weight": (1 - world.rank) / (2 * mine + 1)}
found["bad on one rank"] = refusal(lambda: cs.eig(cs.Operator(vertex=shell, **bad), 0.1))
found["own comm"] = answers(cs.Operator(vertex=local_rows(mine, world), comm=world, **arrays(mine)))
phases = np.exp(1j * every)
turned = local_rows(mine, world, phases[:, None] * full * phases.conj())
found["complex"] = cs.eig(cs.Operator(vertex=turned, comm=world, **arrays(mine)), 0.1, eigenpairs=2).eigenvalues
mine = np.array_split(every, 3)[world.rank]
found["comm of the call"] = answers(cs.Operator(vertex=local_rows(mine, world), **arrays(mine)), comm=world)
whole = LinearOperator((41, 41), lambda vector: (1 + world.rank) * full @ vector)
found["own problems"] = cs.eig(cs.Operator(vertex=whole, **arrays(every)), 0.1).eigenvalue / (1 + world.rank)

def lattice(model, temperature=0.3, **options):
    return refusal(lambda: cs.eig(model, temperature, mesh={"k": [8, 8]}, channel={"irrep": "B1g"}, **options))

def tabulated(strength):
    band = lambda x, y: -2 * (np.cos(x) + np.cos(y))
    vertex = lambda x, y, nu: strength * np.cos(x) * np.cos(y) / (1 + nu**2)
    return cs.Tabulated(vertex=vertex, dispersion=band, symmetry="square")

differs = world.rank == 2
found["lattices"] = [
    lattice(cs.Hubbard(U=1.0 + differs, mu=-1.0)),
    lattice(cs.Hubbard(U=1.0, mu=-1.0), 0.3 + differs),
    lattice(tabulated(1.0 + differs)),
    lattice(tabulated(1.0)),
    lattice(cs.Hubbard(U=1.0 + differs, mu=-1.0), comm=MPI.COMM_SELF),
]
found = world.gather(found)
if world.rank == 0:
    print(json.dumps(found))
"""


@pytest.fixture(scope="module")
def spread():
    run = python("-m", "mpi4py", "-c", SPREAD, ranks=3, timeout=200)
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)


def test_matrices_spread_over_ranks(spread):
    every = np.arange(41)
    matrix = (0.1 - 0.6 / (1 + (every[:, None] - every) ** 2)) / (2 * every + 1)
    low = 0.1 * np.pi * (2 * every + 1) < 2
    plain = np.sort(np.linalg.eigvals(-matrix).real)[::-1]
    renormalised = np.linalg.eigvals(-np.linalg.solve(np.eye(41) + matrix * ~low, matrix * low)).real.max()
    expected = [plain[0], renormalised, renormalised, 1 / np.linalg.solve(np.eye(41) + matrix, np.ones(41))[0], 41]
    for rank, found in enumerate(spread):
        for name in ("assembled", "shell", "own comm"):
            assert found[name] == approx([*expected, (30, 0, 11)[rank]], rel=1e-8), name
        assert found["comm of the call"] == approx([*expected, (14, 14, 13)[rank]], rel=1e-8)
        assert found["complex"] == approx(plain[:2])
        assert found["own problems"] == approx(plain[0])


def test_every_rank_refuses_what_one_does(spread):
    for found in spread:
        assert "not assembled" in found["unassembled"]
        assert "30 local rows" in found["whole weight"]
        assert "on rank 2, weight must be non-negative" in found["bad on one rank"]


def test_ranks_that_share_a_lattice_must_agree(spread):
    for found in spread:
        for message, key in zip(found["lattices"], ("model.U", "temperature", "model.vertex"), strict=False):
            assert f"{key} differs" in message
            assert "comm=MPI.COMM_SELF" in message
        assert found["lattices"][3:] == [None, None]


def test_a_complex_gap_and_its_tc(backend):
    """Two bands coupled by i g: the gap is (1, −i) up to a phase, with the BCS eigenvalue of g."""

    def omega(temperature):
        return np.pi * temperature * np.arange(1, 40, 2)

    def weight(temperature):
        return np.tile(2 * np.pi * temperature / omega(temperature) / (1 + omega(temperature) ** 2), (2, 1))

    vertex = np.kron([[0, -0.5j], [0.5j, 0]], np.ones((20, 20)))
    model = cs.Operator(vertex=vertex, weight=weight, omega=omega, symmetric=True)
    result = cs.eig(model, 0.2, backend=backend)
    assert result.eigenvalue == approx(0.5 * weight(0.2)[0].sum())
    parts = result.gap.points.labels["complex_part"]
    gap = result.gap.values[parts == "Re"] + 1j * result.gap.values[parts == "Im"]
    assert gap[1] / gap[0] == approx(np.full(20, -1j))
    dense = np.linalg.solve(np.eye(40) + vertex * weight(0.2).ravel(), np.ones(40))
    assert cs.response(model, 0.2, backend=backend).inverse_r0 == approx(1 / dense[0].real)
    assert 0.5 * weight(cs.tc(model, backend=backend).tc)[0].sum() == approx(1)
    with pytest.raises(cs.InputError, match="declared symmetric"):
        cs.eig(cs.Operator(vertex=1j * np.ones((40, 40)), weight=weight, omega=omega, symmetric=True), 0.2)


@pytest.mark.parametrize(
    ("xi", "count"),
    [
        ([0], 1),
        ([0, 0, 0], 3),
        (np.linspace(-1, 1, 20), 1),
        (np.linspace(0, 1, 20), 1),
        (np.r_[np.linspace(-1, 1, 20), np.linspace(-2, 1, 9)], 2),
        (np.repeat(np.linspace(-1, 1, 21), 2), 2),
        (np.add.outer(*2 * [np.cos(np.linspace(0, 6, 16))]).ravel() + 0.3, None),
    ],
)
def test_bands_are_counted(xi, count):
    omega, size = np.pi * np.array([-3, -1, 1, 3]), 4 * len(xi)
    model = cs.Operator(vertex=np.eye(size), weight=np.ones((len(xi), 4)), omega=omega, xi=np.c_[xi])
    assert model.kernel(Conditions(1.0)).cooper_modes == count


def columns(matrix, transposed=False):
    vector, image = matrix.createVecs()[:: -1 if transposed else 1]
    found = []
    for unit in np.eye(vector.size):
        vector.array[:] = unit
        (matrix.multTranspose if transposed else matrix.mult)(vector, image)
        found.append(image.array.copy())
    return np.array(found).T


@pytest.mark.parametrize("symmetric", [True, False])
def test_our_matrices_behave_as_users_expect(symmetric):
    generator, low = np.random.default_rng(0), np.arange(9) < 3
    vertex, weight = 0.1 * generator.normal(size=(9, 9)), generator.random(9)
    vertex = vertex + vertex.T if symmetric else vertex
    model = cs.Operator(vertex=vertex, weight=weight, omega=np.pi * np.arange(1, 18, 2), symmetric=symmetric)
    full = vertex * weight
    expected = {"A": full, "A12": full[:3, 3:], "B": np.linalg.solve(np.eye(9) + full * ~low, full)[:3, :3]}
    with cs.operators(model, 1, omega_c=18) as matrices:
        for name, dense in expected.items():
            assert getattr(matrices, name).T @ np.eye(len(dense)) == approx(dense.T, abs=1e-9)
    with cs.operators(model, 1, omega_c=18, backend="petsc") as matrices:
        for name, dense in expected.items():
            assert columns(getattr(matrices, name), transposed=True) == approx(dense.T, abs=1e-9)
        changed, dense = -matrices.B, -expected["B"]
        assert columns(changed) == approx(dense, abs=1e-9)
        changed.shift(0.5)
        changed.scale(3)
        left, right = changed.createVecs()
        left.array[:], right.array[:] = [1, 2, 3], [4, 5, 7]
        changed.diagonalScale(left, right)
        changed.diagonalScale(None, right)
        dense = np.outer([1, 2, 3], [16, 25, 49]) * 3 * (dense + 0.5 * np.eye(3))
        assert columns(changed.copy()) == approx(dense)
        assert columns(changed, transposed=True) == approx(dense.T)
        assert changed.getDiagonal().array == approx(dense.diagonal())
        assert columns(2 * matrices.B) == approx(2 * expected["B"], abs=1e-9)
        assert columns(matrices.B) == approx(expected["B"], abs=1e-9)


def test_what_would_take_too_long_or_overflow_is_refused(monkeypatch):
    monkeypatch.setattr(linear_map, "_MOST_COLUMNS", 10)
    with cs.operators(PAPER, 1e-5) as matrices, pytest.raises(cs.InputError, match=r"transpose.*uniform grid"):
        matrices.A.T @ matrices.weight
    too_long = linear_map.LinearMap(abs, 2**63, 1, cs.parallel.ALONE)
    with pytest.raises(cs.InputError, match="64-bit-indices"):
        petsc_shell.shell_matrix(too_long)

"""Every solver on both back ends, against dense solves and matrices whose eigenvalues are known by construction."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from pytest import approx
from support.dense_paper import PAPER, SHELL, STEP, dense, dense_inverse_r0, dense_modes

import cooper_sparse as cs
from cooper_sparse.solvers.backends.scipy_backend import ScipyBackend

STRONG = cs.GappedBoson(g=20.0, omega=0.2, omega_1=0.196, cutoff=3.0)
with_backend = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


@pytest.mark.parametrize("split", ["disc", "frequency", "smooth"])
@pytest.mark.parametrize("outer", ["krylov", "power"])
@pytest.mark.parametrize("inner", ["gmres", "cg", "damped", "averaged"])
def test_renormalised_eigenpair(backend, inner, outer, split):
    values, vectors = dense_modes(PAPER, 4e-3, 0.1, split)
    result = cs.eig(PAPER, 4e-3, omega_c=0.1, split=split, inner=inner, outer=outer, backend=backend)
    tolerance = 2e-4 if inner == "averaged" else 2e-9
    assert result.residual < tolerance
    assert result.eigenvalue_error < 3 * tolerance
    assert result.eigenvalue == result.cooper_eigenvalue == approx(values[0], abs=result.eigenvalue_error + 1e-14)
    assert result.gap.values[0] == approx(vectors[:, 0] / vectors[0, 0], abs=30 * tolerance)


@pytest.mark.parametrize("split", [None, "disc", "smooth"])
@pytest.mark.parametrize(("model", "temperature"), [(PAPER, 2e-3), (STRONG, 2e-3), (STEP, 1e-3)])
def test_slepcs_davidson_needs_no_nested_solves(model, temperature, split):
    options = {"omega_c": 0.15, "split": split} if split else {}
    result = cs.eig(model, temperature, outer="davidson", petsc_options="-eps_ncv 20", **options)
    assert result.eigenvalue == approx(dense_modes(model, temperature, **options)[0][0], abs=1e-8)
    assert result.products <= 3 * cs.eig(model, temperature, outer="krylov").products


@pytest.mark.parametrize("temperature", [0.1, 0.01])
@pytest.mark.parametrize("low_points", [None, 1, 2, 5])
@pytest.mark.parametrize("options", ["", "-eps_type gd"], ids=["ours", "slepc"])
def test_davidson_on_a_handful_of_points(temperature, low_points, options):
    omega_c = low_points and 2 * np.pi * temperature * low_points
    result = cs.eig(PAPER, temperature, outer="davidson", omega_c=omega_c, eigenpairs=2, petsc_options=options)
    assert result.eigenvalues == approx(dense_modes(PAPER, temperature, omega_c)[0][:2], abs=1e-8)


@pytest.mark.parametrize("inner", ["gmres", "cg", "damped"])
def test_strong_repulsion(backend, inner):
    result = cs.eig(STRONG, 2e-3, omega_c=0.15, inner=inner, backend=backend)
    assert result.eigenvalue == approx(dense_modes(STRONG, 2e-3, 0.15)[0][0], rel=1e-8)


@pytest.mark.parametrize("inner", ["damped", "averaged"])
def test_arpack_never_runs_inside_itself(inner, monkeypatch):
    """That crashes SciPy before 1.17."""
    running, eigenpairs = [], ScipyBackend.eigenpairs

    def watched(backend, search):
        assert not running
        running.append(search)
        pairs = eigenpairs(backend, search)
        running.pop()
        return pairs

    monkeypatch.setattr(ScipyBackend, "eigenpairs", watched)
    result = cs.eig(PAPER, 4e-3, omega_c=0.1, inner=inner)
    assert result.details["solver"] == f"ARPACK, nested {inner}"
    assert result.eigenvalue == approx(dense_modes(PAPER, 4e-3, 0.1)[0][0], abs=2e-4)


def test_damped_converges_geometrically():
    steps = [cs.response(STRONG, 2e-2, inner="damped", tol=tol).iterations for tol in (1e-6, 1e-12)]
    # Under a power law, twice the digits would square the count.
    assert steps[0] < steps[1] < 2 * steps[0]


@pytest.mark.parametrize("omega_c", [None, 0.2])
def test_several_eigenpairs(backend, omega_c):
    values, vectors = dense_modes(PAPER, 2e-3, omega_c)
    result = cs.eig(PAPER, 2e-3, omega_c=omega_c, eigenpairs=3, backend=backend)
    assert result.eigenvalues == approx(values[:3], abs=1e-9)
    for gap, vector in zip(result.gaps, vectors.T, strict=False):
        assert gap.values[0] == approx(vector / vector[0], rel=1e-4, abs=1e-4)


@with_backend
@given(
    st.floats(-0.5, 3), st.floats(0.02, 2), st.floats(0, 1.2), st.floats(-2.7, -0.7), st.integers(1, 9), st.booleans()
)
def test_random_problems_against_dense_solves(backend, g, omega, ratio, log_temperature, low_points, step):
    temperature = 10**log_temperature
    boson = cs.GappedBoson(g=g, omega=omega, omega_1=ratio * omega, cutoff=1)
    model = cs.RietschelSham(g=g, f=ratio, omega=omega, cutoff=1) if step else boson
    assert cs.eig(model, temperature, backend=backend).eigenvalue == approx(
        dense_modes(model, temperature)[0][0], abs=1e-8
    )
    inverse = dense_inverse_r0(model, temperature)
    assert cs.response(model, temperature, backend=backend).inverse_r0 == approx(inverse, rel=1e-6, abs=1e-8)

    omega_c, high = 2 * np.pi * temperature * low_points, dense(model, temperature)[1][low_points:, low_points:]
    margin = 1 + np.linalg.eigvals(high).real.min(initial=0)
    assume(abs(margin) > 1e-3)
    if margin < 0:
        with pytest.raises(cs.InputError, match="high-energy part is itself unstable"):
            cs.eig(model, temperature, omega_c=omega_c, backend=backend)
    else:
        result = cs.eig(model, temperature, omega_c=omega_c, backend=backend)
        assert result.eigenvalue == approx(dense_modes(model, temperature, omega_c)[0][0], rel=1e-6, abs=1e-8)


@pytest.mark.parametrize("split", ["disc", "smooth"])
@pytest.mark.parametrize(("temperature", "omega_c"), [(1e-3, 0.05), (1e-2, 0.13), (1e-2, 0.2)])
@pytest.mark.parametrize("outer", ["davidson", "krylov"])
def test_a_repulsive_cooper_mode_is_found_below_the_zero_modes(backend, split, temperature, omega_c, outer):
    model = cs.GappedBoson(g=0.3, omega=0.1, omega_1=0.09, cutoff=3)
    values, _ = dense_modes(model, temperature, omega_c, split)
    result = cs.eig(model, temperature, omega_c=omega_c, split=split, backend=backend, outer=outer)
    assert (result.eigenvalue, result.cooper_eigenvalue) == approx((values[0], values[-1]), abs=1e-8)
    assert result.cooper_eigenvalue < 0 < result.eigenvalue


def test_shell_against_its_two_by_two_form(backend):
    from scipy.integrate import quad

    temperature, omega_c = 1e-4, 0.005
    inner, outer = (
        quad(lambda xi: np.tanh(xi / (2 * temperature)) / xi, *limits, epsabs=1e-12, limit=200)[0]
        for limits in ((0, SHELL.omega), (SHELL.omega, SHELL.cutoff))
    )
    omega = np.pi * temperature * np.arange(1, omega_c / (np.pi * temperature), 2)
    disc = 4 * temperature * np.sum(np.arccos(omega / omega_c) / omega)
    vertex = SHELL.g * np.array([[1 - SHELL.f, 1], [1, 1]])
    plain = np.linalg.eigvals(-vertex * [inner, outer]).max()
    renormalised = -disc * np.linalg.solve(np.eye(2) + vertex * [inner - disc, outer], vertex)[0, 0]
    for grid in ("uniform", "compact"):
        options = {"mesh": {"frequency": grid}, "backend": backend}
        assert cs.eig(SHELL, temperature, **options).eigenvalue == approx(plain, rel=1e-8)
        assert cs.eig(SHELL, temperature, omega_c=omega_c, **options).eigenvalue == approx(renormalised, rel=1e-8)


def test_edges(backend):
    free = cs.eig(replace(PAPER, g=0), 1e-3, omega_c=0.05, backend=backend)
    assert (free.eigenvalue, free.cooper_eigenvalue) == approx((0, 0), abs=1e-14)
    huge = replace(PAPER, g=1e6)
    assert cs.eig(huge, 1e-2, backend=backend).eigenvalue == approx(dense_modes(huge, 1e-2)[0][0], rel=1e-9)
    one = cs.eig(PAPER, 0.9, backend=backend)
    assert (one.unknowns, one.eigenvalue) == (1, approx(-dense(PAPER, 0.9)[1].item()))
    everything_low = cs.eig(STEP, 1e-3, omega_c=5, backend=backend)
    assert everything_low.eigenvalue == approx(dense_modes(STEP, 1e-3)[0][0])


def matrix_model(matrix, **options):
    size = len(matrix)
    return cs.Operator(vertex=-matrix, weight=np.ones(size), omega=np.pi * np.arange(1, 2 * size, 2), **options)


@pytest.mark.parametrize("outer", ["davidson", "krylov"])
def test_degenerate_eigenvalues(backend, outer):
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(80, 80)))[0]
    matrix = rotation * [0.7, 0.7, 0.7, 0.4, *np.linspace(-9, 0.1, 76)] @ rotation.T
    result = cs.eig(
        matrix_model((matrix + matrix.T) / 2, symmetric=True), 1, eigenpairs=4, backend=backend, outer=outer
    )
    assert result.eigenvalues == approx([0.7, 0.7, 0.7, 0.4])


@pytest.mark.parametrize("outer", ["davidson", "krylov"])
def test_complex_eigenvalues_are_flagged(backend, outer):
    matrix = np.diag(np.linspace(0.2, -3, 40))
    matrix[:2, :2] = [[0.5, 0.3], [-0.3, 0.5]]
    with pytest.warns(cs.AccuracyWarning, match="complex"):
        result = cs.eig(matrix_model(matrix), 1, backend=backend, outer=outer)
    assert (result.eigenvalue, abs(result.imaginary_parts[0])) == approx((0.5, 0.3))
    assert result.residual < 1e-8


def test_a_solve_that_fails_says_so(backend):
    # Restarted GMRES makes no progress on a spectrum that surrounds the origin.
    rotation = np.roll(np.diag(np.random.default_rng(0).choice([-1.0, 1.0], 200)), 1, axis=0)
    with pytest.raises(cs.SolverError, match="gmres"):
        cs.response(matrix_model(np.eye(200) - rotation), 1, backend=backend)


@pytest.mark.parametrize("inner", [None, "gmres"])
def test_an_error_in_a_product_arrives_as_itself(backend, inner):
    from scipy.sparse.linalg import LinearOperator

    calls = []

    def fragile(vector):
        calls.append(1)
        return vector * np.arange(40) if len(calls) < 16 else 1 / 0

    model = replace(matrix_model(np.eye(40)), vertex=LinearOperator((40, 40), fragile, dtype=float))
    with pytest.raises(cs.InputError, match="ZeroDivisionError"):
        cs.eig(model, 1, omega_c=30, backend=backend, inner=inner)
    assert cs.eig(PAPER, 1e-2, backend=backend).eigenvalue == approx(dense_modes(PAPER, 1e-2)[0][0])


@pytest.mark.parametrize("split", ["disc", "smooth"])
def test_operators_are_the_papers_matrices(backend, split):
    def matrix(operator):
        if backend == "scipy":
            return operator @ np.eye(operator.shape[1])
        vector, image = operator.createVecs()
        columns = []
        for unit in np.eye(vector.size):
            vector.array[:] = unit
            operator.mult(vector, image)
            columns.append(image.array.copy())
        return np.array(columns).T

    omega, full = dense(PAPER, 1e-2)
    share = 0.04 / (0.04 + omega**2) if split == "smooth" else 1.0 * (omega < 0.2)
    parts = {"1": (share > 0, share), "2": (share < 1, 1 - share)}
    blocks = {i + j: (full * parts[j][1])[np.ix_(parts[i][0], parts[j][0])] for i in parts for j in parts}
    with cs.operators(PAPER, 1e-2, omega_c=0.2, split=split, backend=backend) as operators:
        assert matrix(operators.A) == approx(full)
        for name, block in blocks.items():
            assert matrix(getattr(operators, f"A{name}")) == approx(block)
        schur = blocks["12"] @ np.linalg.solve(np.eye(len(blocks["22"])) + blocks["22"], blocks["21"])
        assert matrix(operators.B) == approx(blocks["11"] - schur, abs=1e-9)

"""The default eigen-solver, against dense solves."""

import logging
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from support.dense_paper import PAPER, dense_modes

import cooper_sparse as cs
from cooper_sparse.kernel import Kernel, Points, Selection
from cooper_sparse.models.base import Conditions
from cooper_sparse.solvers.backends import scipy_backend
from cooper_sparse.solvers.dispatch import solve_eigenvalues
from cooper_sparse.solvers.options import Solver
from cooper_sparse.solvers.renormalization import davidson
from cooper_sparse.solvers.storage import vectors_held
from cooper_sparse.split import Split

EIGEN_SOLVERS = {"davidson": {}, "arpack": {"outer": "krylov"}, "slepc": {"outer": "krylov", "backend": "petsc"}}


def frequencies(count):
    return np.pi * np.arange(1, 2 * count, 2)


def dense_values(matrix, share):
    """Of −(1 + A q)⁻¹ A p on the low points, by falling real part."""
    operator = -np.linalg.solve(np.eye(len(matrix)) + matrix * (1 - share), matrix * share)
    values = np.linalg.eigvals(operator[np.ix_(share > 0, share > 0)])
    return values[np.argsort(-values.real)]


def random_vertex(generator, size, kind):
    levels = generator.normal(size=size) / np.arange(1, size + 1) ** generator.uniform(0.5, 3)
    levels[0] = abs(levels[0]) * generator.choice([1, 30])
    if "degenerate" in kind:
        levels = np.repeat(levels, 3)[:size]
    entries = generator.normal(size=(size, size))
    if "complex" in kind:
        entries = entries + 1j * generator.normal(size=(size, size))
    vectors, skew = np.linalg.qr(entries)[0], np.eye(size) + generator.normal(size=(size, size)) / (2 * size**0.5)
    if "symmetric" in kind:
        return vectors * levels @ vectors.conj().T
    vertex = skew @ (vectors * levels @ vectors.conj().T)
    return vertex @ np.linalg.inv(skew) if "degenerate" in kind else vertex @ skew


@pytest.mark.parametrize("short_bases", [False, True])
@pytest.mark.parametrize(
    "kind", ["symmetric", "general", "complex symmetric", "complex", "degenerate symmetric", "degenerate"]
)
def test_random_matrices(kind, short_bases, monkeypatch):
    if short_bases:
        capacities = davidson.capacities
        monkeypatch.setattr(davidson, "capacities", lambda _, count: capacities(10**9, count))
    generator = np.random.default_rng([len(kind), short_bases])
    for size in (1, 2, 5, 20, 60, 60):
        for split in (None, "disc", "smooth"):
            vertex, omega = random_vertex(generator, size, kind), frequencies(size)
            omega_c, count = 2 * np.pi * generator.integers(1, size + 1), generator.choice([1, 2, 4])
            share = {None: 1 + 0 * omega, "disc": 1.0 * (omega < omega_c), "smooth": 1 / (1 + (omega / omega_c) ** 2)}
            model = cs.Operator(vertex=vertex, weight=np.ones(size), omega=omega, symmetric="symmetric" in kind)
            options = {"omega_c": split and omega_c, "split": split, "eigenpairs": count}
            if np.linalg.eigvals(vertex * (1 - share[split])).real.min() < -1:
                with pytest.raises(cs.InputError, match="itself unstable"):
                    cs.eig(model, 1, **options)
                continue
            result, values = cs.eig(model, 1, **options), dense_values(vertex, share[split])[:count]
            assert result.details["solver"] == "Davidson"
            assert result.eigenvalues == approx(values.real, rel=1e-8, abs=1e-8)
            if "complex" in kind:
                assert result.imaginary_parts == approx(values.imag, abs=1e-8)
            assert np.abs(result.imaginary_parts) == approx(np.abs(values.imag), abs=1e-8)


@pytest.mark.parametrize("split", ["disc", "smooth"])
@pytest.mark.parametrize(
    "model", [PAPER, cs.GappedBoson(g=20.0, omega=0.2, omega_1=0.196, cutoff=3.0), replace(PAPER, omega_1=0.09)]
)
def test_lambda_bar_costs_at_most_three_times_lambda(model, split, backend):
    result = cs.eig(model, 2e-3, omega_c=0.15, split=split, backend=backend)
    values, vectors = dense_modes(model, 2e-3, 0.15, split)
    assert result.eigenvalue == approx(values[0], abs=1e-9)
    assert result.gap.values[0] == approx(vectors[:, 0] / vectors[0, 0], abs=1e-6)
    assert result.products <= 3 * cs.eig(model, 2e-3, backend=backend).products


@pytest.mark.parametrize("tol", [1e-2, 1e-9])
def test_an_unstable_high_part_is_noticed_though_nothing_couples_to_it(tol):
    size = 400
    hidden = np.cos(np.arange(size)) * (np.arange(size) >= 10)
    hidden[10:] -= hidden[10:].mean()
    vertex = np.full((size, size), -0.3 / size) - 1.2 * np.outer(hidden, hidden) / (hidden @ hidden)
    model = cs.Operator(vertex=vertex, weight=np.ones(size), omega=frequencies(size), symmetric=True)
    with pytest.raises(cs.InputError, match=r"itself unstable.*1\.2\)"):
        cs.eig(model, 1, omega_c=20 * np.pi, tol=tol)
    # The start is nearly the constant gap, which is an eigenvector too, but not the leading one.
    assert cs.eig(model, 1, tol=tol).eigenvalue == approx(1.2, abs=tol)


def test_a_guess_does_not_hide_the_mode_that_has_overtaken_it():
    levels = np.r_[0.5, 0.52, np.geomspace(0.1, 1e-9, 198)]
    kernel = diagonal_kernel(levels)
    solution = solve_eigenvalues(kernel, None, Solver(tol=1e-4), np.eye(200)[:1], find_cooper=False)
    assert solution.modes[0].value == approx(0.52, abs=1e-4)


def diagonal_kernel(levels, **fields):
    points, weight = Points(omega=frequencies(levels.size)[None]), np.ones((1, levels.size))
    return Kernel(temperature=1, points=points, vertex=lambda f: -levels * f, weight=weight, symmetric=True, **fields)


@pytest.mark.parametrize("options", EIGEN_SOLVERS.values(), ids=EIGEN_SOLVERS)
@pytest.mark.parametrize("split", [None, Split("smooth", 3000.0)])
def test_selected_states(split, options):
    levels = 0.9 / np.arange(1, 101)
    wanted = np.isin(np.arange(100), [11, 14, 30])
    share = split.share(0, frequencies(100)) if split else np.ones(100)
    expected = (levels * share / (1 - levels * (1 - share)))[wanted]
    kernel = diagonal_kernel(
        levels, selection=Selection("wanted", lambda mode: wanted[np.abs(mode).argmax()]), cooper_modes=None
    )
    solution = solve_eigenvalues(kernel, split, Solver(eigenpairs=2, **options))
    assert [mode.value for mode in solution.modes] == approx(expected[:2], abs=1e-9)
    assert wanted[np.abs(solution.cooper.vector).argmax()]


def test_a_selection_that_nothing_passes():
    kernel = diagonal_kernel(
        1 / np.arange(1, 101), selection=Selection("even", lambda mode: np.abs(mode).argmax() > 80)
    )
    with pytest.raises(cs.InputError, match=r"none of the 64 leading states .* is even"):
        solve_eigenvalues(kernel, None, Solver())


@pytest.mark.parametrize("signs", [(1, 1, 1), (1, 1, -1), (1, -1, -1), (-1, -1, -1)])
@pytest.mark.parametrize("options", [{}, {"inner": "gmres"}])
def test_the_cooper_mode_of_every_band(signs, options):
    """The bands mix, and are not declared. Each eigenvalue g of the coupling makes a one-band problem."""
    temperature, omega_c, strengths = 2e-3, 0.05, np.array([0.12, 0.05, 0.02]) * signs
    omega = temperature * frequencies(150)
    shape = sum(1 / (1 + ((omega[:, None] + sign * omega) / 0.4) ** 2) for sign in (1, -1))
    weight = np.pi * temperature / omega
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    model = cs.Operator(
        vertex=-np.kron(rotation * strengths @ rotation.T, shape), weight=np.tile(weight, (3, 1)), omega=omega
    )
    solution = solve_eigenvalues(model.kernel(Conditions(temperature)), Split("disc", omega_c), Solver(**options))
    expected = [max(dense_values(-g * shape * weight, 1.0 * (omega < omega_c)).real, key=abs) for g in strengths]
    assert [mode.value for mode in solution.cooper_modes] == approx(sorted(expected, reverse=True), abs=1e-9)
    assert solution.cooper is solution.cooper_modes[0]


def test_several_harmonics_of_a_fermi_circle():
    temperature, couplings = 0.01, {0: -0.3, 1: 0.05, 2: 0.12, 3: 0.02}
    omega, angles = temperature * frequencies(20), 2 * np.pi * np.arange(16) / 16
    harmonics = {order: np.cos(order * angles) / np.linalg.norm(np.cos(order * angles)) for order in couplings}
    angular = sum(-g * np.outer(harmonics[order], harmonics[order]) for order, g in couplings.items())
    weight = 2 * np.pi * temperature / omega
    model = cs.Operator(vertex=np.kron(angular, np.ones((20, 20))), weight=np.tile(weight, (16, 1)), omega=omega)
    solution = solve_eigenvalues(model.kernel(Conditions(temperature)), None, Solver(), harmonics=3)
    assert [mode.value for mode in solution.cooper_modes] == approx(np.array([0.12, 0.05, 0.02]) * weight.sum())


@pytest.mark.parametrize("options", EIGEN_SOLVERS.values(), ids=EIGEN_SOLVERS)
def test_nothing_attracts(options):
    """The spectrum ends in a crowd of eigenvalues just below zero."""
    levels = -0.3 / np.arange(1, 1501) ** 1.5
    solution = solve_eigenvalues(diagonal_kernel(levels), None, Solver(**options))
    leading = solution.modes[0]
    assert abs(leading.value - levels.max()) <= 2 * leading.residual < 1e-4
    assert solution.cooper.value == approx(-0.3)
    assert "near zero" in solution.warnings[0]
    assert ("krylov failed" in solution.fallback) == bool(options)


@pytest.mark.parametrize(
    ("options", "owner", "limit", "second"),
    [({}, davidson, "_MOST_STEPS", "ARPACK"), ({"outer": "krylov"}, scipy_backend, "_MOST_RESTARTS", "Davidson")],
)
def test_a_fallback_is_logged_and_stated(options, owner, limit, second, monkeypatch, caplog):
    monkeypatch.setattr(owner, limit, 1)
    levels = np.linspace(0.7, -1, 200)
    model = cs.Operator(vertex=-np.diag(levels), weight=np.ones(200), omega=frequencies(200))
    with caplog.at_level(logging.INFO, "cooper_sparse"), pytest.warns(cs.AccuracyWarning, match="failed.*took over"):
        result = cs.eig(model, 1, **options)
    assert (result.eigenvalue, result.details["solver"]) == (approx(0.7), second)
    assert "took over" in caplog.text


@pytest.mark.parametrize(
    "options", [{}, {"inner": "gmres"}, {"inner": "damped"}, pytest.param({"petsc_options": "-eps_ncv 4"}, id="slepc")]
)
def test_progress_within_a_solve(options, caplog):
    with caplog.at_level(logging.INFO, "cooper_sparse"):
        cs.eig(PAPER, 1e-3, omega_c=0.05, **options)
    residuals = [record.residual for record in caplog.records if getattr(record, "residual", None)]
    assert len(residuals) > 4
    assert min(residuals) < 1e-5 * max(residuals)


@pytest.mark.parametrize("split", [None, Split("disc", 3e4), Split("smooth", 3e4)])
@pytest.mark.parametrize("options", [{}, {"eigenpairs": 3}, {"outer": "krylov"}])
def test_the_count_of_vectors_is_a_bound(split, options):
    size, solver = 170_000, Solver(tol=1e-6, **options)
    kernel = diagonal_kernel(0.5 / np.arange(1, size + 1) ** 2)
    solve_eigenvalues(diagonal_kernel(np.linspace(0.5, 0, 30)), split, solver)
    tracemalloc.start()
    solve_eigenvalues(kernel, split, solver, find_cooper=False)
    peak = tracemalloc.get_traced_memory()[1] / (8 * size)
    tracemalloc.stop()
    assert peak <= vectors_held(solver, split, size)
    if solver.outer is None:
        assert vectors_held(solver, split, size) <= 1.5 * peak

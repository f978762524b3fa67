"""The leading eigenvalue and its error on kernels that are far from symmetric, against dense solves."""

import numpy as np
import pytest
from pytest import approx

import cooper_sparse as cs
from cooper_sparse.caveats import kind_of
from cooper_sparse.models.base import Conditions
from cooper_sparse.solvers.dispatch import solve_eigenvalues
from cooper_sparse.solvers.options import Solver
from cooper_sparse.split import Split

SPLITS = [None, Split("frequency", 20 * np.pi), Split("smooth", 20 * np.pi)]


def frequencies(count):
    return np.pi * np.arange(1, 2 * count, 2)


def solve(matrix, split=None, **options):
    """Solve for the kernel with −A = ``matrix``."""
    model = cs.Operator(vertex=-matrix, weight=np.ones(len(matrix)), omega=frequencies(len(matrix)))
    return solve_eigenvalues(model.kernel(Conditions(1.0)), split, Solver(**options), find_cooper=False)


def dense_leading(matrix, split):
    share = split.share(0, frequencies(len(matrix))) * 1.0 if split else np.ones(len(matrix))
    operator = np.linalg.solve(np.eye(len(matrix)) - matrix * (1 - share), matrix * share)
    return np.linalg.eigvals(operator[np.ix_(share > 0, share > 0)]).real.max()


def error_of(mode):
    """This is how a result states it."""
    return mode.condition * (2 * mode.residual + 1e-14) * max(1, abs(mode.value))


def random_matrix(kind, generator, size):
    entries = generator.standard_normal((size, size)) / np.sqrt(size)
    if kind == "disc":
        return 0.7 * entries
    if kind == "decaying":
        decay = 1 / np.arange(1, size + 1) ** generator.uniform(0.1, 1)
        matrix = decay[:, None] * entries * decay
        return 0.7 * matrix / np.abs(np.linalg.eigvals(matrix)).max()
    rotation, levels = np.linalg.qr(generator.standard_normal((size, size)))[0], generator.uniform(-0.4, 0.4, size)
    if kind == "triangular":
        return rotation @ (np.diag(levels) + 0.5 * np.triu(entries, 1)) @ rotation.T
    scale = np.geomspace(1, 10 ** generator.uniform(-4, 4), size)
    return scale[:, None] * (rotation * levels @ rotation.T) / scale


@pytest.mark.parametrize("tol", [1e-4, 1e-9])
@pytest.mark.parametrize("kind", ["disc", "decaying", "triangular", "rescaled"])
def test_the_leading_eigenvalue_lies_within_its_error(kind, tol):
    generator = np.random.default_rng([7, len(kind), tol > 1e-6])
    for split in 3 * SPLITS:
        matrix = random_matrix(kind, generator, generator.choice([30, 60]))
        mode = solve(matrix, split, tol=tol).modes[0]
        assert abs(mode.value - dense_leading(matrix, split)) <= error_of(mode) <= 3 * tol


def test_a_slow_search_does_not_stop_at_the_second_pair():
    """By a dense solve the pairs 0.113 ± 0.097i and 0.100 ± 0.010i lead, and the second converges first."""
    generator = np.random.default_rng(4)
    size = generator.choice([30, 80, 200])
    generator.standard_normal((size, size))
    matrix = random_matrix("disc", generator, size)
    root = np.sqrt(2 * np.pi / frequencies(size))
    model = cs.Operator(vertex=-matrix / root[:, None] / root, weight=root**2, omega=frequencies(size))
    with pytest.warns(cs.AccuracyWarning, match="complex"):
        found = cs.eig(model, 1, omega_c=20 * np.pi, split="frequency")
    assert found.eigenvalue == approx(dense_leading(matrix, SPLITS[1]), abs=1e-9)


def test_a_fast_search_does_not_stop_at_a_complex_pair_that_a_real_value_just_beats():
    generator = np.random.default_rng([301, 5])
    matrix = random_matrix("decaying", generator, generator.choice([30, 80, 200]))
    assert solve(matrix, SPLITS[1]).modes[0].value == approx(dense_leading(matrix, SPLITS[1]), abs=1e-9)


@pytest.mark.parametrize("options", [{}, {"outer": "krylov"}, {"outer": "krylov", "backend": "petsc"}], ids=str)
@pytest.mark.parametrize("coupling", [0, 0.3, 30])
def test_the_condition_of_two_coupled_levels(coupling, options):
    """The eigenvalue a of [[a, t], [0, b]] has the condition √(1 + t² / (a − b)²), which may be doubled."""
    matrix = np.diag(np.r_[0.8, 0.7, np.linspace(-0.3, 0.3, 48)])
    matrix[0, 1] = coupling
    solution = solve(matrix, **options)
    mode = solution.modes[0]
    assert 0.999 <= mode.condition / np.hypot(1, coupling / 0.1) <= 2.001
    assert abs(mode.value - 0.8) <= error_of(mode) < 1e-6
    assert not solution.warnings


def test_a_repeated_eigenvalue_is_not_ill_conditioned():
    block = np.diag(np.r_[0.8, np.linspace(-0.3, 0.3, 19)])
    block[0, 1] = 0.11
    modes = solve(np.kron(np.eye(2), block), eigenpairs=2).modes
    assert [mode.value for mode in modes] == approx([0.8, 0.8], abs=1e-9)
    assert max(mode.condition for mode in modes) < 1.1


def test_a_kernel_that_rounding_alone_spoils_draws_a_warning():
    """Hopping with a drift is similar to hopping without, whose levels are 2t cos(πj / (n + 1))."""
    size, drift = 30, 5
    solution = solve(0.1 * (drift * np.eye(size, k=1) + np.eye(size, k=-1) / drift))
    assert "far from normal" in map(kind_of, solution.warnings)
    assert solution.modes[0].condition > 1e9
    assert abs(solution.modes[0].value - 0.2 * np.cos(np.pi / (size + 1))) <= error_of(solution.modes[0])

"""A kernel that falls into symmetry sectors, against the dense matrix of the whole."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from pytest import approx

import cooper_sparse as cs
from cooper_sparse.kernel import Drive, Kernel, Points, Sector, Selection
from cooper_sparse.solvers.dispatch import solve_eigenvalues, solve_response
from cooper_sparse.solvers.options import Solver
from cooper_sparse.split import Split

OMEGA = 0.01 * np.pi * np.arange(1, 80, 2)
WEIGHT = 0.02 * np.pi / OMEGA


def block(coupling, width):
    """One Cooper mode, and a tail of lesser ones."""
    return -coupling * sum(1 / (1 + ((OMEGA[:, None] + sign * OMEGA) / width) ** 2) for sign in (1, -1)) / 2


def whole_kernel(blocks, select=None, xi=None, repeats=()):
    """Each row is a sector. ``select`` is given the row and its values."""
    xi = np.zeros(len(blocks)) if xi is None else np.array(xi, dtype=float)

    def kernel(rows, vertex, select, **fields):
        points, weight = Points(omega=OMEGA[None], xi=xi[rows, None]), np.tile(WEIGHT, (len(rows), 1))
        shared = {"symmetric": True, "cooper_modes": None, "drive": Drive(form_factor=np.ones_like)}
        shared["selection"] = select and Selection("wanted", select)
        return Kernel(temperature=0.01, points=points, weight=weight, vertex=vertex, **shared, **fields)

    def sector(row):
        def unfold(values):
            return np.eye(len(blocks))[:, [row]] * values

        def fold(values):
            return values[[row]] if values[row].any() else None

        chosen = select and (lambda values: select(row, values[0]))
        part = kernel([row], lambda amplitude: amplitude @ blocks[row], select=chosen)
        return Sector(built=lambda: (part, unfold, fold), repeats=row in repeats)

    return kernel(range(len(blocks)), None, select=select, sectors=tuple(map(sector, range(len(blocks)))))


def dense_values(blocks, share=1.0):
    matrix = scipy.linalg.block_diag(*(each * WEIGHT for each in blocks))
    share = np.broadcast_to(share, (len(blocks), OMEGA.size)).ravel()
    operator = -np.linalg.solve(np.eye(len(matrix)) + matrix * (1 - share), matrix * share)
    return np.sort(np.linalg.eigvals(operator).real)[::-1]


BLOCKS = [block(-0.4, 1), block(0.05, 0.3), block(0.1, 1), block(0.1, 1), block(0.099, 1), block(0.002, 2)]


@pytest.mark.parametrize("options", [{}, {"outer": "krylov"}])
@pytest.mark.parametrize("count", [1, 5])
@pytest.mark.parametrize("split", [None, Split("disc", 0.5), Split("smooth", 0.5)])
def test_the_leading_modes_of_all_sectors(split, count, options):
    values = dense_values(BLOCKS, split.share(0, OMEGA) * 1.0 if split else 1.0)
    solver = Solver(eigenpairs=count, **options)
    solution = solve_eigenvalues(whole_kernel(BLOCKS, repeats=[3]), split, solver, harmonics=2)
    assert [mode.value for mode in solution.modes] == approx(values[:count], abs=1e-9)
    assert [mode.value for mode in solution.cooper_modes] == approx(values[[0, 2 if count == 1 else 1]], abs=1e-9)
    assert solution.cooper is solution.modes[0]
    assert solution.cooper.vector.any(axis=1).tolist() == [False, False, True, False, False, False]


def test_a_guess_saves_products_and_cannot_mislead():
    kernel = whole_kernel(BLOCKS, repeats=[3])
    cold = solve_eigenvalues(kernel, None, Solver())
    assert solve_eigenvalues(kernel, None, Solver(), cold.cooper.vector).products < cold.products
    misled = solve_eigenvalues(kernel, None, Solver(), np.roll(cold.cooper.vector, 2, axis=0))
    assert misled.cooper.value == approx(dense_values(BLOCKS)[0])


def test_only_repulsion():
    blocks = [block(-0.4, 1), block(-0.1, 1), block(-0.2, 1)]
    solution = solve_eigenvalues(whole_kernel(blocks), None, Solver())
    assert solution.modes[0].value == approx(0, abs=1e-6)
    assert solution.cooper.value == approx(dense_values(blocks[1:2])[-1])


def test_a_wanted_state_deep_in_one_sector():
    def nodes(values):
        return np.count_nonzero(np.diff(np.sign(values)))

    blocks = [block(0.3, 1), block(0.1, 0.1), block(0.2, 1)]
    kernel = whole_kernel(blocks, select=lambda row, values: row == 1 and nodes(values) >= 15)
    assert solve_eigenvalues(kernel, None, Solver()).modes[0].value == approx(dense_values(blocks[1:2])[15])
    with pytest.raises(cs.InputError, match=r"none of .* is wanted"):
        solve_eigenvalues(whole_kernel(blocks, select=lambda *_: False), None, Solver())


def test_a_sector_may_lie_wholly_at_high_energy():
    blocks, split = [block(0.02, 1), block(0.1, 1)], Split("disc", 0.5)
    solution = solve_eigenvalues(whole_kernel(blocks, xi=[1, 0]), split, Solver())
    assert solution.cooper.value == approx(dense_values(blocks[1:], 1.0 * (OMEGA < 0.5))[0])
    with pytest.raises(cs.InputError, match="region is empty"):
        solve_eigenvalues(whole_kernel(blocks, xi=[1, 1]), split, Solver())


def test_the_response_is_that_of_the_leading_sector():
    solution = solve_response(whole_kernel(BLOCKS), Solver())
    expected = np.linalg.solve(np.eye(OMEGA.size) + BLOCKS[2] * WEIGHT, np.ones(OMEGA.size))
    assert solution.cooper.value == approx(1 / expected[0])
    assert solution.cooper.vector[2] == approx(expected)
    assert solution.cooper.vector.shape == (len(BLOCKS), OMEGA.size)


@pytest.mark.parametrize("couplings", [(3e-5, 4e-5), (0.1, 0.100004)])
def test_close_sectors_are_told_apart_at_a_loose_tolerance(couplings):
    """The two eigenvalues differ by less than ten times the tolerance."""
    blocks = [block(coupling, 1) for coupling in couplings]
    (mode,) = solve_eigenvalues(whole_kernel(blocks), None, Solver(tol=1e-5)).modes
    assert mode.value == approx(dense_values(blocks)[0], abs=1e-7)
    assert mode.vector.any(axis=1).tolist() == [False, True]


def on_mesh(couplings, extra_rows, earlier):
    """Solve the sectors A, B and C. Further weak rows make the kernel count as that of another mesh."""
    blocks = [block(coupling, 1) for coupling in (*couplings, *[1e-3] * extra_rows)]
    kernel = whole_kernel(blocks)
    sectors = tuple(replace(sector, irreps=(name,)) for sector, name in zip(kernel.sectors, "ABC", strict=False))
    solution = solve_eigenvalues(replace(kernel, sectors=sectors), None, Solver(), earlier=earlier)
    return solution, {standing.irrep: standing for standing in solution.standings}, blocks


def test_only_sectors_that_can_lead_are_carried_on_and_the_others_return_if_the_leader_falls():
    earlier = ()
    for mesh in range(3):
        solution, standings, blocks = on_mesh((0.02, 0.1, 0.09), mesh, earlier)
        earlier = solution.standings
        for name, own in zip("ABC", blocks, strict=False):
            assert standings[name].value == approx(dense_values([own])[0], abs=1e-4)
        assert [name for name in standings if standings[name].dropped_below] == ["A"] * (mesh == 2)
    solution, standings, blocks = on_mesh((0.02, 0.01, 0.009), 3, earlier)
    assert solution.modes[0].value == approx(dense_values(blocks[:1])[0])

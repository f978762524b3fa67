"""The sampled Hubbard vertex, against U + U²χ₀ as a dense matrix."""

from dataclasses import replace

import numpy as np
import pytest
import scipy
from pytest import approx
from support import EXAMPLES, answer, python, refusal

import cooper_sparse as cs

MODEL = cs.Hubbard(t_prime=-0.15, U=2.0, mu=-0.8, vertex="diagrams", order=2)
T = 0.3


def dense(irrep, side, temperature=T, odd=False, order=2, u=MODEL.U, count=40):
    """A on the positive frequencies and one momentum of each orbit, and the radii √(ξ² + ω²).

    A last point holds the higher frequencies, which only U reaches.
    """
    x, y = np.divmod(np.arange(side**2), side)
    cos_x, cos_y = np.cos(2 * np.pi * x / side), np.cos(2 * np.pi * y / side)
    xi = -2 * (cos_x + cos_y) - 4 * MODEL.t_prime * cos_x * cos_y - MODEL.mu
    difference = (x[:, None] - x) % side * side + (y[:, None] - y) % side
    # Lindhard's function. The small shift takes its limit where two levels coincide.
    fermi, levels = (lambda energy: 1 / (1 + np.exp(energy / temperature))), xi[difference] + 1e-7
    transfer = 2j * np.pi * temperature * np.arange(2 * count)
    bubble = ((fermi(levels) - fermi(xi[:, None]))[..., None] / (transfer + (xi[:, None] - levels)[..., None])).real
    sign = -1 if (irrep == "Eu") != odd else 1
    vertex = sign * (order - 1) * u**2 * bubble.mean(axis=0) + u * (sign > 0)

    flip_x, flip_y, swap = (np.eye(side**2)[i] for i in (-x % side * side + y, x * side + -y % side, y * side + x))
    one = np.eye(side**2)
    projector = (one + (-1 if irrep in ("Eu", "B2g") else 1) * flip_x) @ (one + (-1 if irrep == "B2g" else 1) * flip_y)
    projector = projector @ (one + {"Eu": 0, "B1g": -1}.get(irrep, 1) * swap)
    columns = np.unique(abs(projector).argmax(axis=0)[projector.any(axis=0)])
    basis = projector[:, columns] / np.linalg.norm(projector[:, columns], axis=0)
    vertex, n = np.einsum("ka,klv,lb->abv", basis, vertex[difference], basis, optimize=True), np.arange(count)
    vertex = vertex[..., abs(n[:, None] - n)] + (-1 if odd else 1) * vertex[..., n[:, None] + n + 1]
    vertex = vertex.transpose(0, 2, 1, 3).reshape(len(columns) * count, -1) / 2

    omega, total = np.pi * temperature * (2 * n + 1), np.repeat(basis.sum(axis=0), count)
    radius = np.hypot(xi[columns, None], omega).ravel()
    tail = np.sum(np.tanh(xi / 2 / temperature) / (2 * xi)) - 2 * temperature * np.sum(
        1 / np.add.outer(xi**2, omega**2)
    )
    local = u * (irrep == "A1g" and not odd)
    vertex = np.block([[vertex, local * total[:, None]], [local * total, local]])
    return vertex * np.append(2 * temperature / radius**2, tail) / side**2, np.append(radius, np.inf)


def dense_eigenvalues(irrep, side, omega_c=None, **options):
    matrix, radius = dense(irrep, side, **options)
    low = radius <= (omega_c or np.inf)
    values = scipy.linalg.eigvals(-np.linalg.solve(np.eye(len(low)) + matrix * ~low, matrix * low)[np.ix_(low, low)])
    return np.sort(values.real)


def sampled(irrep, side, model=MODEL, odd=False, **options):
    channel = {"irrep": irrep, "frequency_parity": "odd" if odd else "even"}
    return cs.eig(model, T, mesh={"k": [side, side]}, channel=channel, **{"chains": 6, "tol": 0.02} | options)


@pytest.mark.parametrize(
    ("irrep", "side", "odd", "omega_c"),
    [
        ("B1g", 4, False, None),
        ("B1g", 5, False, 2.0),
        ("B2g", 6, False, None),
        ("Eu", 3, False, None),
        ("Eu", 4, True, None),
        ("A1g", 3, True, None),
    ],
)
def test_second_order(irrep, side, odd, omega_c):
    result, exact = sampled(irrep, side, odd=odd, omega_c=omega_c), dense_eigenvalues(irrep, side, omega_c, odd=odd)
    assert result.eigenvalue == approx(exact[-1], abs=4 * result.eigenvalue_error)
    assert result.eigenvalue_error < 0.02 * result.eigenvalue


def test_attraction_with_a_strong_high_energy_part():
    result = sampled("A1g", 4, replace(MODEL, U=-3), omega_c=2)
    assert result.eigenvalue == approx(dense_eigenvalues("A1g", 4, 2, u=-3)[-1], abs=4 * result.eigenvalue_error)
    assert result.eigenvalue_error < 1e-3 * result.eigenvalue


def test_first_order_sees_the_whole_frequency_sum():
    result = sampled("A1g", 4, replace(MODEL, order=1))
    assert result.cooper_eigenvalue == approx(dense_eigenvalues("A1g", 4, order=1)[0], rel=1e-4)
    assert sampled("B1g", 4, replace(MODEL, order=1)).eigenvalue == 0


def test_orders_add_up_and_scale_with_u():
    """Reversing U reverses the odd orders."""
    repulsive, attractive = (sampled("B1g", 4, replace(MODEL, U=u, order=3)) for u in (0.02, -0.02))
    assert sum(repulsive.details["orders"]) == approx(repulsive.eigenvalue, rel=1e-6)
    third, error = repulsive.details["orders"][2], repulsive.details["order_errors"][2]
    assert attractive.details["orders"][2] == approx(-third, abs=5 * error)
    assert abs(third) > 5 * error
    assert repulsive.details["orders"][1] == approx(dense_eigenvalues("B1g", 4)[-1] / 100**2, rel=0.005)


def test_the_command_on_two_ranks():
    """The expected value is that of the same diagrams, summed deterministically."""
    words = ("eig", EXAMPLES / "hubbard-diagrams.toml", "-T", 0.1, "--set=model.order=2", "--set=model.U=4")
    alone, shared = (answer(*words, "--seed", 1, "--chains", 6, ranks=ranks) for ranks in (1, 2))
    assert alone["eigenvalue"] == shared["eigenvalue"] == approx(0.2489630919, abs=4 * alone["eigenvalue_error"])
    assert alone["eigenvalue_error"] < 0.05 * alone["eigenvalue"]
    assert any("diverges" in warning for warning in alone["warnings"])
    assert "Krylov" in refusal(*words, "--inner", "gmres")


def test_the_compact_grid_is_refused():
    with pytest.raises(cs.InputError, match="uniform grid"):
        cs.eig(MODEL, T, mesh={"frequency": "compact"})


def test_the_example(tmp_path):
    run = python(EXAMPLES / "d_wave_by_order.py", cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    _, _, values, errors = np.loadtxt(run.stdout.splitlines()[1:]).T.reshape(4, 3, 3)
    assert values[0, 0] == approx(dense_eigenvalues("B1g", 8, 1.9, temperature=1.9 / (2 * np.pi))[-1], rel=3e-3)
    assert (np.diff(values, axis=0) > errors[1:]).all()
    assert (tmp_path / "d_wave_by_order.png").stat().st_size

"""A user's own vertex as functions, arrays, a file or an operator, against dense solves and closed forms."""

import h5py
import numpy as np
import pytest
import scipy
from pytest import approx
from support import EXAMPLES, answer, python
from support.dense_paper import PAPER, dense, dense_modes

import cooper_sparse as cs

T = 0.25


def dispersion(*k):
    return -sum(np.cos(component) for component in k) + 0.3


def vertex(*arguments):
    *q, nu = arguments
    return 0.4 + 3 * (-0.3 - sum(np.cos(component) for component in q)) / (1 + nu**2) / len(q)


def momenta(shape):
    return np.meshgrid(*(2 * np.pi * np.arange(side) / side for side in shape), indexing="ij")


def tables(shape, count=200):
    steps = np.arange(count).reshape(-1, *[1] * len(shape))
    green = 1 / (1j * np.pi * T * (2 * steps + 1) - dispersion(*momenta(shape)))
    return vertex(*momenta(shape), 2 * np.pi * T * steps), green


def dense_eigenvalue(shape, sign, omega_c=None, count=60):
    """Solve for a gap that is even in frequency, with the parity ``sign`` in momentum.

    One last point completes the sum for the constant.
    """
    k, omega = [axis.ravel() for axis in momenta(shape)], np.pi * T * (2 * np.arange(count) + 1)
    xi, size = dispersion(*k)[:, None], len(k[0])
    weight = 2 * T / (xi**2 + omega**2)
    weight = np.hstack([weight, np.tanh(xi / (2 * T)) / (2 * xi) - weight.sum(axis=1, keepdims=True)]).ravel() / size
    matrix = np.full((size, count + 1, size, count + 1), 0.4 * (sign > 0))
    for flip, turn in np.ndindex(2, 2):
        q = [(axis[:, None] - (-1) ** flip * axis)[:, None, :, None] for axis in k]
        nu = (omega[:, None] - (-1) ** turn * omega)[:, None]
        matrix[:, :-1, :, :-1] += sign**flip * (vertex(*q, nu) - 0.4) / 4
    matrix = matrix.reshape(weight.size, -1) * weight
    share = (np.hypot(xi, np.append(omega, np.inf)) <= (omega_c or np.inf)).ravel()
    return np.linalg.eigvals(-np.linalg.solve(np.eye(weight.size) + matrix * ~share, matrix * share)).real.max()


@pytest.mark.parametrize("spin", ["singlet", "triplet"])
@pytest.mark.parametrize(("shape", "omega_c"), [((7,), None), ((8,), 2.6), ((4, 3), None), ((3, 2, 2), 1.5)])
def test_functions_and_arrays_against_a_dense_solve(shape, omega_c, spin):
    expected, (array, green) = dense_eigenvalue(shape, 1 if spin == "singlet" else -1, omega_c), tables(shape)
    models = [
        cs.Tabulated(vertex=vertex, dispersion=dispersion),
        cs.Tabulated(vertex=array, dispersion=dispersion(*momenta(shape)), temperature=T),
        cs.Tabulated(vertex={spin: array}, green=green, temperature=T),
    ]
    for model in models:
        for grid in ("compact", "uniform"):
            result = cs.eig(model, T, mesh={"k": shape, "frequency": grid}, channel={"spin": spin}, omega_c=omega_c)
            assert result.eigenvalue == approx(expected, abs=1e-6 + result.eigenvalue_error)
            assert result.eigenvalue_error < 1e-3


def test_irreps_make_up_the_spin_channels():
    plain, square = (
        cs.eig(cs.Tabulated(vertex=vertex, dispersion=dispersion, symmetry=symmetry), T, mesh={"k": (6, 6)})
        for symmetry in ("inversion", "square")
    )
    for spin, values in plain.channels.items():
        irreps = [found["eigenvalue"] for name, found in square.channels.items() if spin in name]
        assert max(irreps) == approx(values["eigenvalue"], abs=1e-7)


def test_a_constant_attraction_gives_the_bcs_temperature():
    xi = dispersion(*momenta((40,)))
    exact = scipy.optimize.brentq(lambda t: 0.8 * np.mean(np.tanh(xi / (2 * t)) / (2 * xi)) - 1, 1e-3, 1)
    assert cs.tc(cs.Tabulated(vertex=-0.8, dispersion=xi)).tc == approx(exact, rel=1e-7)


@pytest.mark.parametrize("method", ["direct", "implicit", "precursory"])
def test_a_table_of_one_temperature_gives_tc(method):
    true = cs.tc(cs.Tabulated(vertex=vertex, dispersion=dispersion), mesh={"k": (48,)})
    result = cs.tc(cs.Tabulated(vertex=tables((48,))[0], dispersion=dispersion, temperature=T), method=method)
    assert abs(result.tc - true.tc) < result.tc_error < 0.3 * true.tc


@pytest.fixture
def stored(tmp_path):
    with h5py.File(tmp_path / "kernel.h5", "w") as file:
        file.attrs.update(format="cooper-sparse tabulated", format_version=1, temperature=T)
        file["vertex"], file["green"] = tables((4, 3))
    (tmp_path / "problem.toml").write_text(
        '[model]\nkind = "tabulated"\nfile = "kernel.h5"\n[channel]\nspin = "singlet"'
    )
    return tmp_path


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_a_file(stored, ranks):
    result = answer("eig", stored / "problem.toml", "-T", T, ranks=ranks)
    assert result["eigenvalue"] == approx(dense_eigenvalue((4, 3), 1), abs=2e-6)


def test_a_damaged_file(stored):
    problem = cs.load_problem(stored / "problem.toml")
    with pytest.raises(cs.InputError, match="at least two temperatures"):
        cs.tc(problem)
    with h5py.File(stored / "kernel.h5", "a") as file:
        file["vertex"][150, 1, 1] = np.nan
    with pytest.raises(cs.InputError, match=r"kernel.h5: vertex.*NaN"):
        cs.eig(cs.load_problem(stored / "problem.toml"), T)
    (stored / "kernel.h5").write_bytes((stored / "kernel.h5").read_bytes()[:900])
    with pytest.raises(cs.InputError, match=r"cannot read .*kernel.h5"):
        cs.load_problem(stored / "problem.toml")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"vertex": lambda x, y, nu: np.sin(x) + 0 * nu}, "vertex must be even in momentum"),
        ({"vertex": lambda x, y, nu: 1 / (1 + (nu - 1) ** 2)}, "vertex must be even in frequency"),
        ({"vertex": lambda x, y, nu: 1 / (x**2 + y**2 + nu**2)}, r"vertex\(0, 0, 0\) is NaN"),
        ({"vertex": lambda x, nu: 1}, "vertex .* raised TypeError"),
        ({"vertex": np.ones((20, 4, 4))}, "temperature must say"),
        ({"vertex": np.ones((1, 4, 4)), "dispersion": np.arange(4)}, "is on the mesh"),
        ({"dispersion": lambda x, y: np.cos(x) + 2 * np.cos(y), "symmetry": "square"}, "dispersion must be symmetric"),
    ],
)
def test_the_culprit_is_named(keys, cause):
    with pytest.raises(cs.InputError, match=cause):
        cs.eig(cs.Tabulated(**{"vertex": vertex, "dispersion": dispersion} | keys), T, mesh={"k": (4, 4)})


def paper_operator(temperature):
    omega, matrix = dense(PAPER, temperature)
    return scipy.sparse.linalg.aslinearoperator(matrix * omega), 1 / omega, omega


def test_a_linear_operator(backend):
    parts = {name: lambda t, i=i: paper_operator(t)[i] for i, name in enumerate(("vertex", "weight", "omega"))}
    fixed = cs.Operator(symmetric=True, **{name: part(0.004) for name, part in parts.items()})
    result = cs.eig(fixed, 0.004, omega_c=0.1, backend=backend)
    assert result.eigenvalue == approx(dense_modes(PAPER, 0.004, 0.1)[0][0])
    with pytest.raises(cs.InputError, match=r"omega belongs to T = 0\.004"):
        cs.tc(fixed)
    result = cs.tc(cs.Operator(energy_scale=0.1, **parts), window=(8e-4, 2e-3), omega_c=0.05, backend=backend)
    # This is the paper's Tc for its parameters.
    assert abs(result.tc - 2.41336e-7) < result.tc_error < 0.5 * result.tc
    assert result.tc == approx(cs.tc(PAPER, window=(8e-4, 2e-3), omega_c=0.05).tc, rel=1e-5, abs=0)


def test_a_false_claim_of_symmetry():
    model = cs.Operator(
        vertex=np.triu(np.ones((3, 3))), weight=np.ones(3), omega=np.pi * np.arange(1, 6, 2), symmetric=True
    )
    with pytest.raises(cs.InputError, match="declared symmetric"):
        cs.eig(model, 1)


def test_the_example():
    """Its Tc is put back into a plain FFT code."""
    _, _, tc, *_, irrep, spin = python(EXAMPLES / "own_vertex.py").stdout.split()
    assert (irrep, spin) == ("B1g", "singlet")
    tc, (x, y), count = float(tc), momenta((64, 64)), 64
    band = -2 * (np.cos(x) + np.cos(y)) + 1.2 * np.cos(x) * np.cos(y)
    mu = scipy.optimize.brentq(lambda mu: 2 * scipy.special.expit((mu - band) / tc).mean() - 0.85, -4, 4)
    steps = np.fft.fftfreq(2 * count, 0.5 / count)[:, None, None]
    weight = tc / band.size / ((np.pi * tc * (2 * steps + 1)) ** 2 + (band - mu) ** 2)
    spectrum = np.fft.rfftn(12 / (2.3 + np.cos(x) + np.cos(y) + (2 * np.pi * tc * steps) ** 2))
    gap = np.broadcast_to(np.cos(x) - np.cos(y), weight.shape)
    for _ in range(15):
        gap = -np.fft.irfftn(spectrum * np.fft.rfftn(weight * gap / np.linalg.norm(gap)))
        gap = (gap - gap.swapaxes(1, 2)) / 2
    assert np.linalg.norm(gap) == approx(1, abs=5e-4)

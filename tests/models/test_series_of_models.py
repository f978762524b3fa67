"""Series of models and of files: which member answers, what they refuse, and the example's Tc."""

import pickle

import h5py
import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq
from support import EXAMPLES, answer, python

import cooper_sparse as cs

SINGLET = {"spin": "singlet"}


def energies(side):
    return 0.2 - np.cos(2 * np.pi * np.arange(side) / side)


def bcs(temperature, side):
    return 0.6 * np.mean(np.tanh(energies(side) / (2 * temperature)) / (2 * energies(side)))


def write(path, temperature, side=256, **changes):
    datasets = {"vertex": -0.6, "dispersion": energies(side), "self_energy": np.zeros((9, 1))} | changes
    with h5py.File(path, "w") as file:
        file.attrs.update(format="cooper-sparse tabulated", format_version=2, temperature=temperature)
        file.update({name: value for name, value in datasets.items() if value is not None})
    return path


@pytest.fixture
def folder(tmp_path):
    """Its name would be a pattern too."""
    (folder := tmp_path / "runs [1]").mkdir()
    for temperature, side in ((0.08, 128), (0.04, 256), (0.02, 512)):
        write(folder / f"run_T{temperature}.h5", temperature, side)
    return folder


@pytest.mark.parametrize("file", ['"run_T*.h5"', '["run_T0.04.h5", "run_T0.08.h5", "run_T0.02.h5"]'])
def test_each_temperature_is_solved_on_its_own_mesh(folder, file):
    (path := folder / "problem.toml").write_text(f'[model]\nkind = "tabulated"\nfile = {file}')
    problem = pickle.loads(pickle.dumps(cs.load_problem(path)))
    plain = cs.flow(problem, channel=SINGLET).flows[1]
    assert plain.temperatures == (0.02, 0.04, 0.08)
    assert plain.values == approx([bcs(0.02, 512), bcs(0.04, 256), bcs(0.08, 128)], rel=1e-6)
    with pytest.raises(cs.InputError, match=r"has the temperatures 0\.02, 0\.04, 0\.08, and not 0\.03"):
        cs.eig(problem, 0.03)


def test_the_command_takes_several_files(folder):
    result = answer("tc", *folder.glob("*.h5"), "--set", "channel.spin=singlet")
    exact = brentq(lambda temperature: bcs(temperature, 4096) - 1, 1e-3, 1)
    assert abs(result["tc"] - exact) < result["tc_error"] < 0.3 * exact


def test_the_plot_shows_each_quantity_once(folder):
    result = cs.tc(cs.Tabulated(file=folder / "*.h5"), channel=SINGLET)
    labels = cs.plot(result).axes[0].get_legend_handles_labels()[1]
    counts = [sum(name in label for label in labels) for name in ("1/R_0", r"$\bar\lambda$", r"$\lambda$", "T_c")]
    assert counts == [1, 1, 1, 1]


@pytest.mark.parametrize(
    ("temperature", "changes", "cause"),
    [
        (0.04, {}, r"run_T0\.04\.h5 and .*run_x\.h5 are at the same temperature"),
        (0.01, {"dispersion": 1.01 * energies(100)}, "contradict each other: their dispersions differ"),
        (0.01, {"self_energy": None}, "only one has a self_energy"),
        (0.01, {"dispersion": np.eye(4), "self_energy": np.zeros((9, 1, 1))}, "1 and 2 axes of momentum"),
    ],
)
def test_contradictions_are_refused(folder, temperature, changes, cause):
    other = write(folder / "run_x.h5", temperature, **changes)
    with pytest.raises(cs.InputError, match=cause):
        cs.Tabulated(file=folder / "run_*.h5")
    if temperature != 0.04:
        with pytest.raises(cs.InputError, match=cause):
            cs.Series({0.04: cs.Tabulated(file=folder / "run_T0.04.h5"), temperature: cs.Tabulated(file=other)})


def test_the_culprit_is_named(folder):
    model = cs.Tabulated(file=folder / "run_T0.04.h5")
    for models, cause in (
        ([model], "takes a dictionary"),
        ({0.04: "run.h5"}, "must be a model"),
        ({-1: model}, "must be positive"),
        ({0.05: model}, r"was computed at temperature = 0\.04"),
    ):
        with pytest.raises(cs.InputError, match=cause):
            cs.Series(models)
    for file, cause in ((folder / "none_*.h5", "no such file"), ([], "file must be"), ([1], "file must be")):
        with pytest.raises(cs.InputError, match=cause):
            cs.Tabulated(file=file)


def test_the_example_recovers_the_tc_of_a_dense_solve(tmp_path):
    """The chain's momenta are integrated in closed form, and the sum over ω is an integral above 40 frequencies."""

    def excess(logarithm):
        temperature, (nodes, weights) = 10**logarithm, np.polynomial.legendre.leggauss(300)
        span = np.log(1e5 / temperature / 40)
        tail = 40 * np.exp(span * (nodes + 1) / 2)
        omega, counts = 2 * np.pi * temperature * np.append(np.arange(40) + 0.5, tail), tail * weights * span / 2
        width = omega + 1.9 / (2 * np.pi) * 0.1 * (np.arctan(omega / 0.1) - np.arctan(omega / 2))
        weight = temperature * np.append(np.ones(40), counts) / (width * np.hypot(width, 2))
        vertex = sum(2 - 1.9 / (1 + ((omega[:, None] + sign * omega) / 0.1) ** 2) for sign in (1, -1))
        return np.linalg.eigvalsh(-np.sqrt(weight)[:, None] * vertex * np.sqrt(weight))[-1] - 1

    exact = brentq(excess, -8, -4, xtol=1e-4)
    output = python(EXAMPLES / "series_of_tables.py", cwd=tmp_path).stdout
    series, line, cooled = (row.split(":")[1].split() for row in output.splitlines())
    assert float(cooled[0]) == approx(exact, abs=0.003)
    assert abs(float(series[0]) - exact) < float(series[2]) < 0.15 < float(line[0]) - exact

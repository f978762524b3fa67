"""What is drawn is what was computed."""

import math
import re

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread
from support import EXAMPLES, ROOT, command, python, refusal
from support.small_results import CASES, VERSION_1

import cooper_sparse as cs

STEP = cs.RietschelSham(g=0.5, f=0.5, omega=0.01, cutoff=1.0)


def drawn(result, kind):
    axes = Figure().subplots()
    assert cs.plot(result, kind, axes) is axes.figure
    return axes


def line(axes, label):
    return next(line for line in axes.lines if label in line.get_label())


@pytest.mark.parametrize("case", CASES)
def test_every_result_can_be_drawn(tmp_path, case):
    cs.plot(CASES[case]()).savefig(tmp_path / "figure.png", dpi=30)
    assert imread(tmp_path / "figure.png").std() > 0.05


def test_the_line_of_a_flow_reaches_one_at_tc():
    result = cs.load_result(VERSION_1)
    axes = drawn(result, "flow")
    fit = next(line for line in axes.lines if line.get_linestyle() == "--")
    assert np.interp(math.log10(result.tc), *fit.get_data()) == pytest.approx(1)
    assert line(axes, "T_c").get_xdata() == pytest.approx([math.log10(result.tc)])
    cuts, logarithms = drawn(result, "omega_c").lines[-1].get_data()
    assert logarithms[list(cuts).index(result.omega_c)] == pytest.approx(result.log10_tc)


def test_a_tc_that_underflows_is_drawn():
    result = cs.tc(cs.RietschelSham(g=-0.001, f=0, omega=1, cutoff=1))
    assert result.tc == 0
    assert re.search(r"10\^\{-43[45]", line(drawn(result, "flow"), "T_c").get_label())


def test_the_gap_changes_sign_at_the_edge_of_the_shell():
    mesh = drawn(cs.eig(cs.StaticShell(g=0.5, f=0.5, omega=0.1, cutoff=1), 0.01), "energy").collections[0]
    edges, values = mesh.get_coordinates()[0, :, 0], mesh.get_array()[0]
    assert edges[np.argmax(values < 0)] == pytest.approx(0.1, rel=0.2)


def test_a_sweep_has_a_curve_for_each_other_value():
    result = cs.study(STEP, sweep={"model.f": [0.3, 0.6], "model.g": [0.4, 0.2, 0.3]}, temperature=1e-3)
    curves = [container.lines[0].get_data() for container in drawn(result, "sweep").containers]
    for (couplings, values), row in zip(curves, result.column("eigenvalue").reshape(2, 3), strict=True):
        assert (list(couplings), list(values)) == ([0.2, 0.3, 0.4], sorted(row))


def test_ladders_and_searches_show_their_conclusions():
    ladder = cs.study(cs.load_problem(EXAMPLES / "study-ladder.toml"))
    assert drawn(ladder, "ladder").lines[-1].get_ydata()[0] == ladder.conclusion.value
    distances = drawn(ladder, "convergence").lines[0].get_ydata()
    assert distances[-1] == pytest.approx(abs(ladder.rows[0]["tc"] / ladder.conclusion.value - 1))
    search = cs.study(STEP, critical={"model.g": [0.1, 10]}, temperature=1e-3)
    assert line(drawn(search, "critical"), "critical").get_xydata().tolist() == [[search.conclusion.value, 1]]


def test_the_command_draws_a_saved_result(tmp_path):
    assert command("plot", VERSION_1, cwd=tmp_path).stdout == "wrote result-1.png\n"
    assert imread(tmp_path / "result-1.png").std() > 0.05
    assert "use flow or omega_c or frequency" in refusal("plot", VERSION_1, "--kind", "zone", cwd=tmp_path)
    assert "must end in" in refusal("tc", EXAMPLES / "gapped-boson.toml", "--plot", "a.doc", cwd=tmp_path)


def test_the_paper_is_reproduced(tmp_path):
    run = python(EXAMPLES / "paper.py", cwd=tmp_path)
    assert (run.returncode, run.stderr) == (0, "")
    lines = run.stdout.splitlines()
    temperatures = [float(word) for line in lines[1:3] for word in line.split()[1:]]
    assert temperatures == pytest.approx([2.41e-7, 1.8e-7, 3.3e-7, 2e-18, 2.8e-18, 4.4e-18], rel=0.025, abs=0)
    slopes = [[float(word) for word in re.findall(r"-?0\.\d+", line)] for line in lines[3:5]]
    assert [found for found, _ in slopes] == pytest.approx([formula for _, formula in slopes], rel=0.02)
    assert slopes[0][0] > 0 > slopes[1][0]
    ratios = dict(line.split() for line in lines[6:])
    assert [float(ratios[cut]) for cut in ("0.1", "3", "10")] == pytest.approx([0.9997, 1.041, 1.333], abs=1e-3)
    for figure in tmp_path.iterdir():
        assert imread(figure).shape == imread(ROOT / "docs" / "figures" / figure.name).shape
    assert len(list(tmp_path.iterdir())) == 6

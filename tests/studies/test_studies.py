"""Sweeps, ladders and critical values, against closed forms and single solves."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import EXAMPLES, ROOT, answer, command, python, refusal
from support.dense_paper import PAPER_TC
from support.small_problems import PROBLEMS

import cooper_sparse as cs
from cooper_sparse import closed_forms
from cooper_sparse.parallel import ALONE
from cooper_sparse.studies.ladder import limit
from cooper_sparse.studies.rows import row_of

STEP = cs.RietschelSham(g=0.5, f=0.5, omega=0.01, cutoff=1.0)
BOSON = cs.GappedBoson(g=0.3, omega=0.1, cutoff=math.pi)


def exact(temperature=1e-3, **changes):
    return closed_forms.rietschel_sham_eigenvalue(replace(STEP, **changes), temperature)


def test_a_product_has_one_row_for_each_point_in_order(backend):
    sweep = {"model.g": np.array([0.3, 0.6]), "model": {"f": {"start": 0.2, "stop": 0.6, "count": 3}}}
    result = cs.study(STEP, sweep=sweep, temperature=1e-3, backend=backend)
    points = [(g, f) for g in (0.3, 0.6) for f in (0.2, 0.4, 0.6)]
    assert [(row["model.g"], row["model.f"]) for row in result.rows] == points
    assert result.column("eigenvalue") == pytest.approx([exact(g=g, f=f) for g, f in points], rel=1e-8)
    assert all(row["products"] > 0 and row["memory"] > 1e7 and row["backend"] == backend for row in result.rows)


def test_a_failed_point_is_recorded_and_the_rest_go_on():
    with pytest.warns(cs.AccuracyWarning, match="2 of 4 points failed"):
        result = cs.study(STEP, sweep={"solver.temperature": [1e-3, 10.0, -1.0, 1e-4]})
    assert ["cutoff" in result.rows[1]["failure"], "positive" in result.rows[2]["failure"]] == [True, True]
    assert result.column("eigenvalue") == pytest.approx([exact(), np.nan, np.nan, exact(1e-4)], nan_ok=True)
    with pytest.raises(cs.SolverError, match="every point failed"):
        cs.study(STEP, sweep={"solver.temperature": [10.0, 20.0]})


def test_neighbours_save_work():
    couplings = [0.16, 0.161, 0.162, 0.163]
    warm = cs.study(BOSON, sweep={"model.g": couplings})
    cold = [cs.tc(replace(BOSON, g=g)) for g in couplings]
    assert warm.column("tc") == pytest.approx([result.tc for result in cold], rel=1e-6, abs=0)
    assert warm.column("products")[1:].sum() < sum(result.products for result in cold[1:])


def test_solver_settings_are_compared_from_cold_starts():
    options = ["-inner_ksp_type gmres", "-inner_ksp_type bcgs"]
    result = cs.study(BOSON, sweep={"solver.petsc_options": options}, temperature=1e-3, omega_c=0.03)
    alone = [cs.eig(BOSON, 1e-3, omega_c=0.03, petsc_options=text) for text in options]
    assert result.column("products").tolist() == [each.products for each in alone]
    assert result.column("iterations").tolist() == [each.iterations for each in alone]


@given(st.floats(0.5, 6), st.floats(-3, 3).filter(lambda size: abs(size) > 0.01), st.floats(-1, 1))
def test_the_limit_of_a_power_law_lies_within_its_error(order, size, correction):
    rungs = [(h, 1 + size * h**order * (1 + correction * h), 0.0) for h in (1 / 8, 1 / 12, 1 / 20, 1 / 32, 1 / 64)]
    found = limit(rungs)
    assert abs(found.value - 1) <= found.error
    assert found.order == pytest.approx(order, abs=0.15)
    assert abs(found.value - 1) < abs(rungs[-1][1] - 1)


@pytest.mark.parametrize("values", [[1, 2, 3], [1, 2, 4], [1, 2, 0]])
def test_values_that_do_not_settle_have_no_error_bar(values):
    assert limit([(2.0**-index, value, 0.0) for index, value in enumerate(values)]).error == math.inf


@pytest.mark.parametrize("chance", [[1.3, 0.94, 0.938], [1.3, 0.94, 0.94], [1.3, 0.94, 0.9401], [0.5, 0.94, 0.941]])
def test_two_rungs_that_agree_by_chance_do_not_narrow_the_error(chance):
    """The limit is taken to be 1, which the rung before still hints at."""
    found = limit([(2.0**-index, value, 1e-9) for index, value in enumerate(chance)])
    assert abs(found.value - 1) <= found.error < 0.5


@pytest.mark.filterwarnings("ignore::cooper_sparse.AccuracyWarning")
def test_a_ladder_climbs_past_coarse_meshes_that_agree():
    """The meshes of 24² and 32² agree to 0.2%, and are 6% off. Those of 256² and 384² both give 0.12030562."""
    model, rungs = cs.Hubbard(U=1.5, t_prime=-0.3, mu=-0.53), [[n, n] for n in (16, 24, 32, 48, 64, 96, 128)]
    options = {"tolerance": 1e-2, "temperature": 0.043, "channel": {"irrep": "B1g"}}
    found = cs.study(model, ladder={"mesh.k": rungs}, **options).conclusion
    assert found.converged and abs(found.value - 0.12030562) <= found.error < 1.2e-3
    short = cs.study(model, ladder={"mesh.k": rungs[:3]}, **options).conclusion
    assert not short.converged and "one more rung" in short.remark


def test_a_row_keeps_the_error_of_the_cooper_eigenvalue():
    """The infinite lattice states one of its own among the details. Elsewhere eigenvalue_error holds for both."""
    result = cs.eig(STEP, 1e-3)
    assert row_of(result, ALONE)["cooper_eigenvalue_error"] == result.eigenvalue_error
    refined = replace(result, details={"cooper_eigenvalue_error": 0.125})
    assert row_of(refined, ALONE)["cooper_eigenvalue_error"] == 0.125


def test_a_ladder_says_that_a_logarithm_does_not_converge():
    model = replace(STEP, f=0.0, g=-0.2, omega=1.0)
    cutoffs = [2 * math.pi * 1e-3 * count for count in (4, 8, 16, 32, 64)]
    found = cs.study(model, ladder={"model.cutoff": cutoffs}, temperature=1e-3)
    assert not found.conclusion.converged
    assert "did not converge" in found.warnings[-1]


def test_a_ladder_extrapolates_a_sum_that_converges_as_a_power():
    """λ = Σ 1/(2n + 1)² over N frequencies tends to π²/8 as 1/N."""

    class Series(cs.RietschelSham):
        def vertex(self, grid):
            profile = 0.5 / np.sqrt(grid.indices)
            return lambda amplitude: -(amplitude @ profile)[:, None] * profile

    cutoffs = [2 * math.pi * count for count in (8, 16, 32, 64, 128, 256, 512)]
    result = cs.study(Series(g=1, f=0, omega=1, cutoff=1), ladder={"model.cutoff": cutoffs}, temperature=1.0)
    found = result.conclusion
    assert found.converged and found.order == pytest.approx(1, abs=0.01)
    assert abs(found.value - math.pi**2 / 8) <= found.error <= 1e-4 * found.value
    assert len(result.rows) < len(cutoffs)
    assert abs(result.rows[-1]["eigenvalue"] - math.pi**2 / 8) > 10 * found.error


def test_a_phase_boundary_is_a_search_at_each_point_of_a_sweep():
    """λ is proportional to g, so it reaches 1 at g / λ."""
    sweep, critical = {"model.f": [0.4, 0.8]}, {"model.g": [0.1, 10]}
    result = cs.study(STEP, sweep=sweep, critical=critical, temperature=1e-3, tolerance=1e-7)
    for found, f in zip(result.conclusions, (0.4, 0.8), strict=True):
        assert found.converged and found.point == {"model.f": f}
        assert abs(found.value - 0.5 / exact(f=f)) <= found.error < 1e-6


def test_a_search_says_when_there_is_no_root():
    outside = cs.study(STEP, critical={"model.g": [0.1, 0.2]}, temperature=1e-3).conclusion
    assert (outside.value, outside.converged) == (None, False)
    assert "do not enclose 1" in outside.remark
    # One more frequency passes the cut at 5πT.
    cuts, level = [0.015, 0.016], (exact(omega=0.015) + exact(omega=0.016)) / 2
    step = cs.study(STEP, critical={"model.omega": cuts}, temperature=1e-3, level=level).conclusion
    assert step.value == pytest.approx(5 * math.pi * 1e-3, rel=1e-4)
    assert not step.converged and "jumps" in step.remark


def test_values_may_carry_units():
    """Tc of an Einstein mode is proportional to its frequency."""
    model = cs.Eliashberg(coupling=1.0, omega="10 meV", mu_star=0.1)
    swept = cs.study(model, sweep={"model.omega": {"start": "10 meV", "stop": "40 meV", "count": 3, "spacing": "log"}})
    assert swept.column("tc") == pytest.approx(cs.tc(model).tc * np.array([1, 2, 4]), rel=1e-6)
    found = cs.study(model, critical={"model.omega": ["5 meV", "50 meV"]}, quantity="tc", level=20).conclusion
    assert found.value == pytest.approx(10 * 20 / swept.rows[0]["tc"], rel=1e-4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "needs .study.sweep."),
        ({"sweep": {"model.gg": [1]}}, "did you mean 'g'"),
        ({"sweep": {"g": [1]}}, "must name its table"),
        ({"sweep": {"model.g": 1}}, "needs a list"),
        ({"sweep": {"model.g": []}}, "needs a list"),
        ({"sweep": {"model.g": [math.nan]}}, "finite"),
        ({"sweep": {"mesh.k": [[4, 4]]}}, "no use for mesh.k"),
        ({"sweep": {"model.g": {"start": 0, "stop": 1, "count": 3, "spacing": "log"}}}, "zero"),
        ({"sweep": {"model.g": [1]}, "verb": "eig"}, "needs a temperature"),
        ({"sweep": {"model.g": [1]}, "temperature": 1e-3, "quantity": "eigenvalu"}, "did you mean 'eigenvalue'"),
        ({"sweep": {"model.g": [1]}, "critical": {"model.g": [0, 1]}}, "twice"),
        ({"ladder": {"model.cutoff": [1, 2]}}, "at least three"),
        ({"ladder": {"model.cutoff": [1, 4, 2]}}, "all rise or all fall"),
        ({"critical": {"model.g": [0, 1, 2]}}, "two bounds"),
        ({"critical": {"model.g": [0, 1]}, "quantity": "tc"}, "give study.level"),
    ],
)
def test_a_bad_study_is_refused(options, cause):
    with pytest.raises(cs.InputError, match=cause):
        cs.study(STEP, **options)


def test_memory_stays_flat_over_a_thousand_points(backend):
    script = f"""
import cooper_sparse as cs
model = cs.RietschelSham(g=0.5, f=0.5, omega=0.1, cutoff=1.0)
sweep = {{"model.g": {{"start": 0.3, "stop": 0.6, "count": 1000}}}}
memory = cs.study(model, sweep=sweep, temperature=2e-3, omega_c=0.01, backend="{backend}").column("memory")
print(memory[-100:].min() - memory[100:200].min())
"""
    run = python("-c", script)
    assert float(run.stdout) < 4e6, run.stderr


def test_small_points_are_spread_and_a_large_one_is_shared(tmp_path):
    problem = tmp_path / "problem.toml"
    problem.write_text(
        '[model]\nkind = "hubbard"\nU = 2\nmu = -1\n[channel]\nirrep = "B1g"\n[mesh]\nk = [12, 12]\n[solver]\nT = 0.3\n'
    )
    sweeps = ["--set", "study.sweep.model.U=[1, 2, 99]", "--set", 'study.sweep.solver.backend=["scipy", "petsc"]']
    spread = answer("study", problem, *sweeps, ranks=2, cwd=tmp_path)["rows"]
    (shared,) = answer("study", problem, "--set", "study.sweep.model.U=[2]", ranks=2, cwd=tmp_path)["rows"]
    assert [row["ranks"] for row in (*spread, shared)] == [1, 1, 1, 1, None, None, 2]
    assert "Stoner" in spread[-1]["failure"]
    single = cs.eig(cs.load_problem(problem)).eigenvalue
    assert [row["eigenvalue"] for row in (*spread[2:4], shared)] == pytest.approx([single] * 3, rel=1e-7)
    assert list(tmp_path.iterdir()) == [problem]


def test_the_command_refuses_a_problem_without_a_study(tmp_path):
    assert "[study.sweep]" in refusal("study", EXAMPLES / "gapped-boson.toml", cwd=tmp_path)


def test_example_sweep():
    result = cs.study(cs.load_problem(EXAMPLES / "study-sweep.toml", {"study.sweep.model.omega": [0.1]}))
    assert result.rows[3]["tc"] == pytest.approx(cs.tc(BOSON, mesh={"frequency": "uniform"}).tc, rel=1e-5)


def test_example_threshold():
    found = cs.study(cs.load_problem(EXAMPLES / "study-threshold.toml")).conclusion
    assert found.converged
    assert abs(found.value - 1 / math.log(100)) <= found.error < 2e-5


def test_example_ladder(tmp_path):
    """It names meshes/accuracy-ladder.toml, and is the problem of the paper."""
    run = command("study", EXAMPLES / "study-ladder.toml", cwd=tmp_path)
    value, error, _, converged, *_ = run.stdout.splitlines()[-1].split()
    assert float(value) == pytest.approx(PAPER_TC, abs=float(error) + 5e-13) and float(error) < 1e-4 * PAPER_TC
    assert converged == "yes"


def test_example_solvers():
    result = cs.study(cs.load_problem(EXAMPLES / "study-solvers.toml"))
    assert result.column("eigenvalue") == pytest.approx([result.rows[2]["eigenvalue"]] * 6, rel=1e-8)
    assert result.rows[0]["products"] < result.rows[-1]["products"]


def test_the_square_ladder_reaches_a_finer_mesh(tmp_path):
    (problem := tmp_path / "problem.toml").write_text(
        f'[model]\nkind = "hubbard"\nU = 1.8\nmu = -1\nt_prime = -0.3\n[channel]\nirrep = "B1g"\n'
        f'[mesh]\nfile = "{ROOT / "meshes" / "square-ladder.toml"}"\n'
    )
    found = cs.study(cs.load_problem(problem), temperature=0.15).conclusion
    assert found.converged
    assert abs(found.value - cs.eig(cs.load_problem(problem), 0.15, mesh={"k": [150, 150]}).eigenvalue) <= found.error


@pytest.mark.parametrize("name", PROBLEMS)
def test_every_model_can_be_swept_saved_and_drawn(name, tmp_path):
    problem, temperature = PROBLEMS[name]
    temperatures = [temperature, 1.3 * temperature]
    swept = cs.study(problem, sweep={"solver.temperature": temperatures}, output=tmp_path / "sweep.h5")
    single = cs.eig(problem, temperatures[1], output=tmp_path / "single.h5")
    assert swept.rows[1]["eigenvalue"] == pytest.approx(single.eigenvalue, abs=2 * single.eigenvalue_error)
    assert cs.load_result(tmp_path / "sweep.h5").rows == swept.rows
    loaded = cs.load_result(tmp_path / "single.h5")
    assert (loaded.gap.values == single.gap.values).all()
    for result in (swept, loaded):
        assert all(axes.has_data() for axes in cs.plot(result).axes[:1])

import re

import pytest
from pytest import approx
from references import PAPER
from support import EXAMPLES, answer, command, python, refusal

import cooper_sparse as cs

FILE = EXAMPLES / "gapped-boson.toml"
FLAGS = ("-T", "1e-3", "--omega-c", "0.05")
LAMBDA_BAR = 0.2980543644


def solve(options):
    return cs.eig(PAPER, 1e-3, omega_c=0.05, backend="petsc", petsc_options=options)


@pytest.mark.parametrize(
    "options", ["-eps_type gd", "-eps_type arnoldi -eps_ncv 8", "-inner_ksp_type bcgs", "-inner_ksp_rtol 1e-7"]
)
def test_an_option_changes_its_own_run_only(options):
    before, changed, after = solve(""), solve(options), solve("")
    assert before.products == after.products != changed.products
    assert changed.eigenvalue == approx(LAMBDA_BAR, rel=1e-6)
    assert not changed.warnings


def test_a_loose_inner_tolerance_shows_in_the_residual():
    with pytest.warns(cs.AccuracyWarning, match="residual"):
        result = solve("-inner_ksp_rtol 1e-3")
    assert 1e-8 < abs(result.eigenvalue - LAMBDA_BAR) < result.eigenvalue_error


def test_a_misspelt_option_is_reported():
    with pytest.warns(cs.AccuracyWarning, match="did not use -eps_tpye"):
        solve("-eps_tpye gd")


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ("-inner_ksp_max_it 1", cs.SolverError, "DIVERGED"),
        ("-eps_max_it 1 -eps_ncv 2", cs.SolverError, "DIVERGED"),
        ("-eps_type nonsense", cs.InputError, "nonsense"),
        ("-inner_ksp_type nonsense", cs.InputError, "nonsense"),
        ("-eps_largest_magnitude", cs.InputError, "largest real part"),
        ("gd", cs.InputError, "follows no option"),
    ],
)
def test_options_cannot_cause_a_silent_failure(options, error, cause):
    with pytest.raises(error, match=cause) as raised:
        solve(options)
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize("route", ["command line", "problem file", "environment"])
def test_every_route_reaches_both_levels(route, tmp_path):
    options = "-eps_type arnoldi -eps_view -eps_monitor -inner_ksp_type bcgs -inner_ksp_view -log_view"
    file = tmp_path / "problem.toml"
    file.write_text(FILE.read_text() + f'[solver]\npetsc_options = "{options}"\n' * (route == "problem file"))
    words = options.split() * (route == "command line")
    run = command("eig", file, *FLAGS, *words, "--json", env={"PETSC_OPTIONS": options * (route == "environment")})
    assert run.stdout.count("\n") == 1
    assert '"backend":"petsc"' in run.stdout
    for sign in ("type: arnoldi", "type: bcgs", "EPS nconv="):
        assert sign in run.stderr
    for event in ("CooperVertex", "CooperInner", "CooperEigen"):
        assert len(re.findall(rf"(?m)^{event} +[1-9]", run.stderr)) == 1
    assert "warning" not in run.stderr


def test_a_small_model_under_mpi():
    assert answer("eig", FILE, *FLAGS, ranks=3)["eigenvalue"] == approx(LAMBDA_BAR)
    assert "temperature" in refusal("eig", FILE, "-T", "-1", ranks=2)


def test_a_foreign_launcher_is_noticed():
    assert "mpiexec of" in refusal("tc", FILE, env={"SLURM_STEP_NUM_TASKS": "4"})


def test_without_petsc():
    script = "import sys; sys.modules['petsc4py'] = None; from cooper_sparse.cli import main; sys.exit(main())"
    assert "2.41336e-07" in python("-c", script, "tc", FILE).stdout
    run = python("-c", script, "tc", FILE, "--backend", "petsc")
    assert (run.returncode, "make test" in run.stderr) == (2, True)

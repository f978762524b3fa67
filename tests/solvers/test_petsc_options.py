"""PETSc's options reach the solvers that they address, for one run only, and cannot cause a silent failure."""

import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pytest import approx
from support import EXAMPLES, answer, command, python, refusal
from support.dense_paper import PAPER, dense_modes

import cooper_sparse as cs
from cooper_sparse.parallel import ALONE
from cooper_sparse.solvers.backends.petsc_backend import PetscBackend

FILE = EXAMPLES / "gapped-boson.toml"
FLAGS = ("-T", "1e-3", "--omega-c", "0.05")
LAMBDA_BAR = dense_modes(PAPER, 1e-3, 0.05, "disc")[0][0]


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
        ("-eps_smallest_real", cs.InputError, "-eps_smallest_real would seek another"),
        ("-eps_target 0.01", cs.InputError, "-eps_target would"),
        ("-eps_interval 0.001,0.1", cs.InputError, "-eps_interval"),
        ("-rg_type interval -rg_interval_endpoints 0.001,0.1", cs.InputError, "-rg_type"),
        ("-bound_rg_type interval -bound_rg_interval_endpoints -1,0", cs.InputError, "-bound_rg_type"),
        ("-inner_pc_type ilu", cs.InputError, "refused to work with -inner_pc_type"),
        ("-inner_ksp_type preonly", cs.SolverError, "with -inner_ksp_type preonly"),
        ("-st_type sinvert", cs.InputError, "-st_type"),
        ("-options_file no-such-file", cs.InputError, "cannot read no-such-file"),
        ("-options_file", cs.InputError, "needs the name"),
        ("gd", cs.InputError, "follows no option"),
    ],
)
def test_options_cannot_cause_a_silent_failure(options, error, cause):
    with pytest.raises(error, match=cause) as raised:
        solve(options)
    assert "\n" not in str(raised.value)


def test_an_eigenvalue_that_slepc_was_steered_to_is_refused(monkeypatch):
    """Options that this release has never heard of are caught by their outcome."""
    monkeypatch.setattr(PetscBackend, "_require_largest_real", lambda *_: None)
    leading = dense_modes(PAPER, 2e-3)[0][0]
    with pytest.raises(cs.InputError, match=f"-rg_type.*largest real part, which is {leading:.6g}"):
        cs.eig(PAPER, 2e-3, petsc_options="-rg_type interval -rg_interval_endpoints 0.001,0.1")


@pytest.mark.parametrize(
    ("options", "ran"),
    [
        ("", "Davidson"),
        ("-inner_pc_type jacobi", "SLEPc krylovschur, nested gmres"),
        ("-inner_pc_type jacobi -inner_ksp_type cg", "SLEPc krylovschur, nested cg"),
        ("-inner_ksp_type fgmres", "SLEPc krylovschur, nested fgmres"),
        ("-eps_mpd 3", "SLEPc krylovschur, nested gmres"),
        ("-eps_mpd 4 -eps_nev 2", "SLEPc krylovschur, nested gmres"),
        ("-EPS_TYPE arnoldi", "SLEPc arnoldi, nested gmres"),
        ("-prefix_push inner_ -ksp_type bcgs -prefix_pop", "SLEPc krylovschur, nested bcgs"),
    ],
)
def test_the_result_says_what_ran(options, ran):
    result = solve(options)
    assert (result.eigenvalue, result.details["solver"], result.warnings) == (approx(LAMBDA_BAR), ran, ())


def test_the_preconditioner_saves_products():
    assert solve("-inner_ksp_type gmres").products < 0.95 * solve("-inner_pc_type none").products


def test_an_options_file(tmp_path, monkeypatch):
    (tmp_path / "inner.txt").write_text("-inner_ksp_type bcgs\n")
    (file := tmp_path / "options.txt").write_text("# A comment\n-eps_type gd # another\n-options_file inner.txt\n")
    assert solve(f"-options_file {file}").details["solver"] == "SLEPc gd, nested bcgs"
    assert solve(f"-options_file {file} -eps_type arnoldi").details["solver"] == "SLEPc arnoldi, nested bcgs"
    assert (solve("").details["solver"], solve("").petsc_options) == ("Davidson", {})
    (tmp_path / "problem.toml").write_text(FILE.read_text() + '[solver]\npetsc_options = "-options_file inner.txt"\n')
    assert "bcgs" in cs.eig(cs.load_problem(tmp_path / "problem.toml"), 1e-3, omega_c=0.05).details["solver"]
    monkeypatch.setenv("PETSC_OPTIONS", f"-options_file {file}")
    assert solve("").details["solver"] == "SLEPc gd, nested bcgs"
    file.write_text(f"-options_file {file}")
    with pytest.raises(cs.InputError, match="includes itself"):
        solve("")


def test_options_left():
    run = command("eig", FILE, *FLAGS, "-eps_ncv", "8", "-eps_tpye", "gd", "-options_left")
    assert run.returncode == 0
    assert re.findall(r"Option left: name:(\S+)", run.stdout) == ["-eps_tpye"]
    assert "no unused options" not in run.stdout


def test_an_error_of_petsc_inside_davidson_leads_to_the_fallback():
    with pytest.warns(cs.AccuracyWarning, match="davidson failed.*krylov took over"):
        result = cs.eig(PAPER, 1e-3, omega_c=0.05, outer="davidson", petsc_options="-eps_gd_minv 100")
    assert result.eigenvalue == approx(LAMBDA_BAR)


def test_out_of_memory_is_not_bad_input():
    backend = PetscBackend(ALONE)
    with pytest.raises(MemoryError), backend._reporting():
        raise backend.petsc.Error(55)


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
    # The paper's 2.41e-7, to the digits of docs/paper.md.
    assert "2.41336e-07" in python("-c", script, "tc", FILE).stdout
    run = python("-c", script, "tc", FILE, "--backend", "petsc")
    assert (run.returncode, "make test" in run.stderr) == (2, True)


@pytest.mark.parametrize("outer", ["krylov", "davidson"])
@pytest.mark.parametrize("method", ["gd", "jd"])
@pytest.mark.parametrize(("points", "count"), [(2, 1), (3, 1), (5, 1), (3, 2), (4, 2), (7, 2)])
def test_slepcs_davidson_on_a_small_low_block(points, count, method, outer):
    temperature = 0.01
    omega_c = 2 * np.pi * temperature * points
    options = {"outer": outer, "eigenpairs": count, "petsc_options": f"-eps_type {method} -inner_ksp_rtol 1e-11"}
    result = cs.eig(PAPER, temperature, omega_c=omega_c, **options)
    assert result.eigenvalues == approx(dense_modes(PAPER, temperature, omega_c, "disc")[0][:count], abs=1e-8)
    assert not result.warnings


def test_each_thread_keeps_its_own_options():
    methods = 3 * ["bcgs", "gmres", "fgmres", ""]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda method: solve(method and f"-inner_ksp_type {method}"), methods))
    for method, result in zip(methods, results, strict=True):
        assert result.petsc_options == ({"inner_ksp_type": method} if method else {})
        assert result.details["solver"] == (f"SLEPc krylovschur, nested {method}" if method else "Davidson")
        assert result.eigenvalue == approx(LAMBDA_BAR)

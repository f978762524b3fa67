"""The command answers and refuses as documented.

The numbers for the gapped boson come from an independent dense calculation on the Matsubara frequencies.
"""

import signal
import subprocess
import sys

import pytest
from pytest import approx
from support import ENVIRONMENT, EXAMPLES, answer, command, python, refusal
from support.dense_paper import PAPER, PAPER_TC

import cooper_sparse as cs
from cooper_sparse.cli import main

FILE = EXAMPLES / "gapped-boson.toml"


def test_the_json_keys():
    result = answer("tc", FILE)
    assert result["tc"] / PAPER_TC == approx(1, abs=1e-6)
    assert {"tc_error", "unit", "method", "seconds"} <= result.keys()
    result = answer("eig", FILE, "-T1e-3")
    assert result["eigenvalue"] == result["cooper_eigenvalue"] == approx(0.4707486813)
    assert {"residual", "products", "unknowns"} <= result.keys()
    assert answer("response", FILE, "-T=1e-3")["inverse_r0"] == approx(1.154240834)
    assert answer("tc", FILE, "--set", "model.omega_1=0.09")["tc"] is None
    result = answer("info", ranks=2)
    assert (result["backends"], result["petsc_scalar_type"], result["ranks"]) == (["scipy", "petsc"], "float64", 2)


@pytest.mark.parametrize(
    ("words", "text"),
    [
        ("tc", "Tc = 2.41336e-07"),
        ("tc --set model.g=0.02", "log10 Tc = -"),
        ("tc --set model.g=0", "No superconducting instability"),
        ("eig -T 1e-3 --omega-c 0.05", "lambda_bar = 0.2980543644"),
        ("response -T 1e-3", "1/R0 = 1.154240834"),
        ("flow", "log10 Tc -6.617"),
        ("eig -T 1e-12 --dry-run --set mesh.frequency=uniform", "does not fit"),
    ],
)
def test_text(words, text, capsys):
    verb, *flags = words.split()
    assert main([verb, str(FILE), *flags]) == 0
    assert text in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("eig", "temperature is needed"),
        ("eig -T -1e-3", "temperature must be positive"),
        ("eig -T nan", "temperature must be a finite number"),
        ("eig -T 5", "no Matsubara frequency"),
        ("eig -T 1e-300", "150 decades"),
        ("eig -T 1meV", "takes no unit"),
        ("eig -T 1e-3 --omega-c 1e-3", "low-energy region is empty"),
        ("eig -T 1e-9 --omega-c 1e-7", "high-energy part is itself unstable"),
        ("eig -T 1e-3 --split disc", "needs omega_c"),
        ("eig -T 1e-3 --inner gmers", "did you mean 'gmres'"),
        ("eig -T 1e-3 --backend scipy -eps_monitor", "need the backend petsc"),
        ("eig -T 1e-5 --omega-c 0.01 --inner cg --set mesh.frequency=compact", "use inner = gmres"),
        ("eig -T 1e-12 --set mesh.frequency=uniform", "of memory"),
        ("tc --set model.g=0.1 --set mesh.frequency=uniform", "of memory"),
        ("tc --set model.omgea=1", "'omgea'; did you mean 'omega'"),
        ("tc --set model.g=nan", "g must be a finite number"),
        ("tc --set model.g=true", "g = True is not valid"),
        ("tc --set model.omega=-1", "omega = -1 is not valid"),
        ("tc --set model.kind=gaped-boson", "did you mean 'gapped-boson'"),
        ("tc --set mesh.k=[4,4]", "no use for mesh.k"),
        ("tc --set g=1", "model.g"),
        ("tc --frobnicate", "--frobnicate"),
    ],
)
def test_bad_input_gets_one_line(words, cause, capsys):
    verb, *flags = words.split()
    assert main([verb, str(FILE), *flags]) == 2
    output = capsys.readouterr()
    assert (output.out, output.err.count("\n")) == ("", 1)
    assert cause in output.err


def test_a_failed_solve_exits_with_1():
    assert "DIVERGED" in refusal("response", FILE, "-T", "1e-3", "-inner_ksp_max_it", "1", status=1)


def test_flags_beat_the_file_and_paths_are_relative_to_it(tmp_path):
    (tmp_path / "meshes").mkdir()
    (tmp_path / "meshes/coarse.toml").write_text('[mesh]\nfrequency = "compact"\naccuracy = 1e-3')
    tables = '[mesh]\nfile = "meshes/coarse.toml"\naccuracy = 1e-7\n[solver]\nT = 1e-3\nomega-c = 0.01\njson = true'
    (tmp_path / "problem.toml").write_text(FILE.read_text() + tables)
    problem = cs.load_problem(tmp_path / "problem.toml")
    assert (problem.model, problem.mesh) == (PAPER, cs.Mesh(frequency="compact", accuracy=1e-7))
    assert '"eigenvalue":0.298054' in command("eig", tmp_path / "problem.toml", "--omega-c", "0.05").stdout


@pytest.mark.parametrize("backend", ["scipy", "petsc"])
def test_progress_and_ctrl_c(backend):
    words = ["flow", FILE, "--window", "2e-6", "1e-5", "--points", "500", "--set", "mesh.frequency=uniform"]
    arguments = [sys.executable, "-m", "cooper_sparse", *words, "--backend", backend]
    with subprocess.Popen(
        arguments, env=ENVIRONMENT, stderr=subprocess.PIPE, text=True, preexec_fn=hear_ctrl_c
    ) as process:
        assert any("lambda" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        assert (process.stderr.read(), process.wait()) == ("error: interrupted\n", 130)


def hear_ctrl_c():
    """A shell starts background jobs with the signal ignored."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def test_a_small_run_imports_nothing_heavy():
    script = "import sys; from cooper_sparse.cli import main; main(sys.argv[1:]); print(*sys.modules)"
    modules = python("-c", script, "tc", FILE).stdout.split()
    assert "numpy" in modules
    assert not {"h5py", "matplotlib", "rich", "petsc4py", "mpi4py"} & set(modules)


def test_the_examples_of_the_other_two_models():
    """Both numbers are the paper's closed forms, evaluated independently."""
    assert cs.tc(cs.load_problem(EXAMPLES / "rietschel-sham.toml")).tc / 4.468052747e-07 == approx(1, abs=1e-3)
    shell = cs.load_problem(EXAMPLES / "static-shell.toml")
    assert shell.mesh == cs.load_problem(FILE, {"mesh.file": "../meshes/uniform.toml"}).mesh
    assert cs.eig(shell).eigenvalue == approx(0.3822061447, rel=1e-8)

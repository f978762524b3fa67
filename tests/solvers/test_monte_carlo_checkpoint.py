"""A Monte Carlo run gives the same digits whether it is cut short, killed or divided among ranks."""

import shutil
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import pytest
from pytest import approx
from support import ENVIRONMENT, ROOT, python
from support.noisy_models import twins

import cooper_sparse as cs

NOISY, EXACT = twins(attraction=0.15, noise=0.02)
OPTIONS = {"temperature": 0.01, "omega_c": 0.2, "chains": 5, "seed": 3}


def script(body):
    imports = "import dataclasses, time, cooper_sparse as cs; from support import noisy_models"
    return f"{imports}\nmodel = noisy_models.twins(attraction=0.15, noise=0.02)[0]\n{body}"


def counting(model, calls):
    def sampler(*arguments):
        calls.append(1)
        return model.sampler(*arguments)

    return replace(model, sampler=sampler)


def holds_chains(path):
    return path.exists() and b"fingerprint" in path.read_bytes() and not path.with_name(f"{path.name}-journal").exists()


def test_a_killed_run_resumes(tmp_path):
    path, options = tmp_path / "chains.npz", OPTIONS | {"tol": 1e-3}
    body = f"""
def sampler(*arguments):
    time.sleep(1e-3)
    return model.sampler(*arguments)
cs.eig(dataclasses.replace(model, sampler=sampler), checkpoint={str(path)!r}, **{options})
"""
    with subprocess.Popen([sys.executable, "-c", script(body)], env=ENVIRONMENT, cwd=ROOT / "tests") as process:
        while process.poll() is None and not holds_chains(path):
            time.sleep(0.05)
        process.kill()
    assert process.returncode == -9
    resumed_calls, whole_calls = [], []
    resumed = cs.eig(counting(NOISY, resumed_calls), checkpoint=path, **options)
    whole = cs.eig(counting(NOISY, whole_calls), **options)
    assert (resumed.eigenvalue, resumed.eigenvalue_error) == (whole.eigenvalue, whole.eigenvalue_error)
    assert 0 < len(resumed_calls) < len(whole_calls)


def test_one_file_serves_a_whole_tc(tmp_path):
    options, calls = {"window": (0.003, 0.02), "points": 4, "chains": 4, "tol": 0.05}, []
    path = tmp_path / "chains"
    hurried = cs.tc(NOISY, time_budget=1e-3, checkpoint=path, **options)
    assert any("before the chains had settled" in warning for warning in hurried.warnings)
    resumed = cs.tc(NOISY, checkpoint=path, **options)
    assert resumed.flows == cs.tc(NOISY, **options).flows
    again = cs.tc(counting(NOISY, calls), checkpoint=path, **options)
    assert again.flows == resumed.flows
    # One sample for each solve, to recognise its kernel.
    assert len(calls) == sum(len(flow.values) for flow in again.flows)


def test_ranks_share_the_chains_and_the_file(tmp_path):
    path = tmp_path / "chains.npz"
    body = f"print(cs.eig(model, tol=0.05, checkpoint={str(path)!r}, **{OPTIONS}).eigenvalue)"
    run = python("-c", script(body), ranks=3, cwd=ROOT / "tests")
    assert run.returncode == 0, run.stderr
    assert run.stdout.count(repr(cs.eig(NOISY, tol=0.05, **OPTIONS).eigenvalue)) == 3
    finer = cs.eig(NOISY, tol=2e-3, checkpoint=path, **OPTIONS)
    assert finer.eigenvalue == cs.eig(NOISY, tol=2e-3, **OPTIONS).eigenvalue


def test_an_archive_of_version_1_is_migrated_with_all_its_chains(tmp_path):
    archive = ROOT / "tests/data/checkpoint-1.npz"
    path = Path(shutil.copy(archive, tmp_path))
    with pytest.raises(cs.InputError, match="seed is 3 there, and 4 here"):
        cs.eig(NOISY, tol=0.05, checkpoint=path, **OPTIONS | {"seed": 4})
    assert path.read_bytes() == archive.read_bytes()
    for _ in ("migrated", "opened as a store"):
        result = cs.eig(counting(NOISY, calls := []), tol=0.05, checkpoint=path, **OPTIONS)
        assert len(calls) == 1 and path.read_bytes().startswith(b"SQLite") and list(tmp_path.iterdir()) == [path]
        exact = cs.eig(EXACT, 0.01, omega_c=0.2).eigenvalue
        assert result.eigenvalue == approx(exact, abs=4 * result.eigenvalue_error) and result.eigenvalue_error < 0.01
    finer = cs.eig(NOISY, tol=2e-3, checkpoint=path, **OPTIONS)
    assert finer.eigenvalue == approx(cs.eig(NOISY, tol=2e-3, **OPTIONS).eigenvalue, rel=1e-12)


@pytest.mark.parametrize(
    ("model", "changes", "cause"),
    [
        (NOISY, {"seed": 4}, "solver.seed is 3 there, and 4 here"),
        (NOISY, {"chains": 6}, "solver.chains is 5 there, and 6 here"),
        (replace(NOISY, energy_scale=2), {}, "model.energy_scale is not set there, and 2.0 here"),
        (twins(attraction=0.16, noise=0.02)[0], {}, "other samples"),
        (replace(NOISY, sampler=lambda *arguments: -NOISY.sampler(*arguments)), {}, "other samples"),
    ],
)
def test_another_problem_is_refused(tmp_path, model, changes, cause):
    path = tmp_path / "chains.npz"
    cs.eig(NOISY, tol=0.05, checkpoint=path, **OPTIONS)
    before = path.read_bytes()
    with pytest.raises(cs.InputError, match=f"another problem.*{cause}"):
        cs.eig(model, checkpoint=path, **OPTIONS | changes)
    assert path.read_bytes() == before


def test_other_files_are_refused_and_left_alone(tmp_path):
    path, good = tmp_path / "chains.npz", (ROOT / "tests/data/checkpoint-1.npz").read_bytes()
    for content in (b"[model]\n", good[: len(good) // 2], good[:3000] + b"damage" + good[3006:]):
        path.write_bytes(content)
        with pytest.raises(cs.InputError, match="not a checkpoint, or is damaged"):
            cs.eig(NOISY, checkpoint=path, **OPTIONS)
        assert path.read_bytes() == content
    with pytest.raises(cs.InputError, match="cannot write"):
        cs.eig(NOISY, checkpoint=tmp_path / "missing" / "chains.npz", **OPTIONS)

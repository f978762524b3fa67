"""A Monte Carlo run gives the same digits whether it is cut short, killed or divided among ranks."""

import json
import shutil
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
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


def steps(path):
    with np.load(path) as archive:
        return int(archive["0.steps"])


def test_a_killed_run_resumes(tmp_path):
    path, options = tmp_path / "chains.npz", OPTIONS | {"tol": 1e-3}
    body = f"""
def sampler(*arguments):
    time.sleep(1e-3)
    return model.sampler(*arguments)
cs.eig(dataclasses.replace(model, sampler=sampler), checkpoint={str(path)!r}, **{options})
"""
    with subprocess.Popen([sys.executable, "-c", script(body)], env=ENVIRONMENT, cwd=ROOT / "tests") as process:
        while process.poll() is None and not (path.exists() and steps(path)):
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


def test_version_1_is_still_read(tmp_path):
    path, calls = shutil.copy(ROOT / "tests/data/checkpoint-1.npz", tmp_path), []
    result = cs.eig(counting(NOISY, calls), tol=0.05, checkpoint=path, **OPTIONS)
    assert len(calls) == 1
    assert result.eigenvalue == approx(cs.eig(EXACT, 0.01, omega_c=0.2).eigenvalue, abs=4 * result.eigenvalue_error)


@pytest.mark.parametrize(
    ("model", "changes", "cause"),
    [
        (NOISY, {"seed": 4}, "solver.seed is 3, not 4"),
        (NOISY, {"chains": 6}, "solver.chains is 5, not 6"),
        (replace(NOISY, energy_scale=2), {}, "model.energy_scale is 1.0, not 2"),
        (twins(attraction=0.16, noise=0.02)[0], {}, "other samples"),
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
    for content in (b"", b"[model]\n", good[: len(good) // 2], good[:3000] + b"damage" + good[3006:]):
        path.write_bytes(content)
        with pytest.raises(cs.InputError, match="not a checkpoint, or is damaged"):
            cs.eig(NOISY, checkpoint=path, **OPTIONS)
        assert path.read_bytes() == content
    np.savez(path, header=json.dumps({"format": "cooper-sparse checkpoint", "format_version": 2}))
    with pytest.raises(cs.InputError, match="format version 2"):
        cs.eig(NOISY, checkpoint=path, **OPTIONS)
    with pytest.raises(cs.InputError, match="cannot write"):
        cs.eig(NOISY, checkpoint=tmp_path / "missing" / "chains.npz", **OPTIONS)

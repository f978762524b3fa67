"""On a file system without locks, input is read and two runs still keep out of each other's checkpoint."""

import errno
import fcntl
import os
import subprocess
import sys
from pathlib import Path

import h5py
import pytest
from pytest import approx

import cooper_sparse as cs
from cooper_sparse import closed_forms
from cooper_sparse.files import open_hdf5
from cooper_sparse.locks import claim

STEP = cs.RietschelSham(g=0.5, f=0.5, omega=0.01, cutoff=1.0)
EXACT = closed_forms.rietschel_sham_eigenvalue(STEP, 1e-3)


@pytest.fixture(autouse=True)
def no_locks(monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", flock)


def test_a_second_run_is_refused_until_the_first_has_ended(tmp_path):
    with claim(tmp_path / "run"), pytest.raises(cs.InputError, match="another run is using"):
        cs.eig(STEP, 1e-3, checkpoint=tmp_path / "run")
    assert cs.eig(STEP, 1e-3, checkpoint=tmp_path / "run").eigenvalue == approx(EXACT, rel=1e-8)
    cs.study(STEP, sweep={"model.g": [0.5]}, temperature=1e-3, output=tmp_path / "study.h5")
    assert {path.name for path in tmp_path.iterdir()} == {"run", "study.h5"}


def test_the_lock_of_a_killed_run_gives_way(tmp_path):
    """On its own machine it does so at once, and on another when it has not been touched for two minutes."""
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as dead, claim(tmp_path / "run"):
        mark = (lock := tmp_path / "run.lock").read_text().replace(str(os.getpid()), str(dead.pid), 1)
    lock.write_text(mark)
    assert cs.eig(STEP, 1e-3, checkpoint=tmp_path / "run").eigenvalue == approx(EXACT, rel=1e-8)
    lock.write_text(f"{mark}-elsewhere")
    with pytest.raises(cs.InputError, match=r"If it was killed, remove .*run\.lock"):
        cs.eig(STEP, 1e-3, checkpoint=tmp_path / "run")
    os.utime(lock, (0, lock.stat().st_mtime - 121))
    assert cs.eig(STEP, 1e-3, checkpoint=tmp_path / "run").eigenvalue == approx(EXACT, rel=1e-8)


def test_a_run_that_has_lost_its_lock_writes_no_more(tmp_path, monkeypatch):
    kernel, contents = cs.RietschelSham.kernel, []

    def taken_over(*arguments):
        (tmp_path / "run.lock").write_text("another run")
        contents.append((tmp_path / "run").read_bytes())
        return kernel(*arguments)

    monkeypatch.setattr(cs.RietschelSham, "kernel", taken_over)
    with pytest.warns(cs.AccuracyWarning, match="another run has taken it over"):
        assert cs.eig(STEP, 1e-3, checkpoint=tmp_path / "run").eigenvalue == approx(EXACT, rel=1e-8)
    assert [(tmp_path / "run").read_bytes()] == contents and (tmp_path / "run.lock").exists()


def test_hdf5_input_is_read_where_the_library_cannot_lock_it(tmp_path, monkeypatch):
    with h5py.File(tmp_path / "input.h5", "w") as file:
        file["numbers"] = [1, 2]
    plain = h5py.File

    def locking(source, mode):
        if isinstance(source, str | Path):
            raise OSError(errno.ENOLCK, "unable to lock file")
        return plain(source, mode)

    monkeypatch.setattr(h5py, "File", locking)
    with open_hdf5(tmp_path / "input.h5") as file:
        assert file["numbers"][()].tolist() == [1, 2]

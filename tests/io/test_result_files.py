"""Results go to a file and come back the same, or the failure is said."""

import csv
import json
import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest
from support import EXAMPLES, answer, command, python, refusal
from support.dense_paper import PAPER_TC
from support.small_results import BOSON, CASES, VERSION_1

import cooper_sparse as cs
from cooper_sparse.io.hdf5 import gaps_of


def assert_same_gaps(first, second, tolerance=0.0):
    for one, other in zip(gaps_of(first), gaps_of(second), strict=True):
        for name in ("values", "omega", "xi"):
            np.testing.assert_allclose(getattr(one, name), getattr(other, name), rtol=0, atol=tolerance)
        for name in ("labels", "images", "characters"):
            np.testing.assert_equal(getattr(one.points, name), getattr(other.points, name))


@pytest.mark.parametrize("case", CASES)
def test_a_result_comes_back_as_it_was(tmp_path, case):
    result = CASES[case](output=tmp_path / "résultat.h5")
    loaded = cs.load_result(tmp_path / "résultat.h5")
    assert type(loaded) is type(result)
    assert json.dumps(loaded.to_dict(), sort_keys=True) == json.dumps(result.to_dict(), sort_keys=True)
    assert_same_gaps(loaded, result)


def test_a_file_of_version_1_stays_readable():
    result = cs.load_result(VERSION_1)
    fresh = cs.tc(cs.Problem.from_tables(result.problem))
    assert result.tc == pytest.approx(fresh.tc, rel=1e-6)
    assert result.flows[0].values == pytest.approx(fresh.flows[0].values, rel=1e-6)
    assert_same_gaps(result, fresh, 1e-4)
    with h5py.File(VERSION_1) as file:
        assert (file.attrs["format_version"], file.attrs["tc"]) == (1, result.tc)


def test_a_spread_gap_is_written_whole(tmp_path):
    (problem := tmp_path / "problem.toml").write_text(
        '[model]\nkind = "hubbard"\nU = 2\nmu = -1\n[channel]\nirrep = "B1g"\n[mesh]\nk = [10, 10]\n'
    )
    answer("eig", problem, "-T", 0.3, "--output", "spread.h5", "--plot", "spread.pdf", ranks=3, cwd=tmp_path)
    spread, whole = cs.load_result(tmp_path / "spread.h5"), cs.eig(cs.load_problem(problem), 0.3)
    assert_same_gaps(spread, whole, 1e-6)
    assert (tmp_path / "spread.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(("name", "cause"), [("no/a.h5", "No such file"), ("a.txt", "must end in"), (".", "must end")])
def test_a_bad_output_is_refused_before_the_work(tmp_path, name, cause):
    def never(temperature):
        raise AssertionError

    with pytest.raises(cs.InputError, match=cause):
        cs.eig(cs.Operator(vertex=never, weight=never, omega=never), 1.0, output=tmp_path / name)


def test_a_full_disk_keeps_the_old_file_and_the_new_answer(tmp_path):
    shutil.copy(VERSION_1, output := tmp_path / "result.h5")
    script = f"""
import resource, signal, sys
import cooper_sparse as cs
from cooper_sparse.cli import main
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))
print(cs.tc(cs.load_problem({str(EXAMPLES / "gapped-boson.toml")!r}), output="result.h5").tc)
sys.exit(main(["tc", {str(EXAMPLES / "gapped-boson.toml")!r}, "--output", "result.h5"]))
"""
    run = python("-B", "-c", script, cwd=tmp_path)
    assert run.returncode == 1 and run.stderr.count("cannot write") == 2
    assert float(run.stdout.split()[0]) == pytest.approx(PAPER_TC, rel=1e-5) and f"Tc = {PAPER_TC:.6g}" in run.stdout
    assert list(tmp_path.iterdir()) == [output] and output.read_bytes() == VERSION_1.read_bytes()


def test_damaged_and_foreign_files_are_refused(tmp_path):
    whole, file = VERSION_1.read_bytes(), tmp_path / "result.h5"
    with h5py.File(VERSION_1) as opened:
        start = opened["gaps/0/values"].id.get_chunk_info(0).byte_offset
    for data in (b"", b"[model]", whole[: len(whole) // 2], whole[:start] + b"12345678" + whole[start + 8 :]):
        file.write_bytes(data)
        with pytest.raises(cs.InputError, match="damaged"):
            cs.load_result(file)
    file.write_bytes(whole)
    for key, value, cause in (("format_version", 2, "upgrade"), ("format", "other", "not a result")):
        with h5py.File(file, "a") as opened:
            opened.attrs[key] = value
        with pytest.raises(cs.InputError, match=cause):
            cs.load_result(file)
    assert "No such file" in refusal("plot", tmp_path / "missing.h5")


def test_text_stays_text_in_a_table(tmp_path):
    risky = ["=1+1", " @SUM(A1)", "-eps_type gd", "+x", "1-2", "007", "1e5", "3/4", "Mar-1", "TRUE", "50%", "'a"]
    plain = ["B1g", "20 meV", 'a "quoted", two-line\nλ']
    result = cs.study(BOSON, sweep={"model.g": [-0.25]}, temperature=0.01)
    rows = tuple(result.rows[0] | {"warnings": text} for text in risky + plain)
    cs.save_result(replace(result, rows=rows), tmp_path / "table.csv")
    with (tmp_path / "table.csv").open(encoding="utf-8-sig", newline="") as file:
        table = list(csv.DictReader(file, quoting=csv.QUOTE_NONNUMERIC))
    assert [row["warnings"] for row in table] == ["'" + text for text in risky] + plain
    assert (table[0]["model.g"], table[0]["eigenvalue"]) == (-0.25, result.rows[0]["eigenvalue"])


def test_the_command_exports_a_saved_result(tmp_path):
    result = cs.load_result(VERSION_1)
    command("export", VERSION_1, cwd=tmp_path)
    command("export", VERSION_1, "--output", "result.json", cwd=tmp_path)
    table = list(csv.DictReader((tmp_path / "result-1.csv").read_text("utf-8-sig").splitlines()))
    assert [float(row["value"]) for row in table] == [value for flow in result.flows for value in flow.values]
    data = json.loads((tmp_path / "result.json").read_text())
    assert (data["format_version"], data["tc"]) == (1, result.tc)


def test_a_plain_run_loads_nothing_heavy():
    script = "import sys; from cooper_sparse.cli import main; main(sys.argv[1:]); print(*sys.modules)"
    loaded = set(python("-c", script, "tc", EXAMPLES / "gapped-boson.toml").stdout.splitlines()[-1].split())
    assert "scipy" in loaded
    assert not loaded & {"h5py", "matplotlib", "rich", "cooper_sparse.studies", "cooper_sparse.plots"}

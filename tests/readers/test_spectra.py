"""One spectrum, written in the layout of each program."""

import json
import tracemalloc

import h5py
import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st
from support import answer, command, refusal

import cooper_sparse as cs

RY, THZ = 13605.693122994, 4.135667696
OMEGA = np.arange(1.0, 41)
VALUES = 0.8 * np.exp(-((OMEGA - 20) ** 2) / 30)
CUMULATIVE = scipy.integrate.cumulative_trapezoid(2 * VALUES / OMEGA, OMEGA, initial=0)
COUPLING = CUMULATIVE[-1]
OMEGA_2 = np.sqrt(scipy.integrate.trapezoid(2 * VALUES * OMEGA, OMEGA) / COUPLING)


def rows(*columns, style="{:18.9E}", breaks=()):
    return "".join(
        "".join("\n" * (place in breaks) + style.format(number) for place, number in enumerate(row)) + "\n"
        for row in zip(*columns, strict=True)
    )


def epw_trailer(*factors):
    couplings, smearings = ("".join(f"{scale * factor:12.7f}" for factor in factors) for scale in (COUPLING, 0.1))
    return (
        f" Integrated el-ph coupling\n  #{couplings}\n Phonon smearing (meV)\n  #{smearings}\nFermi window (eV) 0.4\n"
    )


EPW_HEADER = " w[meV] a2f and integrated 2*a2f/w for   10 smearing values\n"
MATDYN = "\n # Eliashberg function a2F (per both spin)\n #  frequencies in Rydberg\n\n{}" + (
    f"  lambda =  {COUPLING:.12f}   Delta =  7.3E-005\n"
)
EPH_HEADER = "# ABINIT package: a2F(w) file\n# number of frequencies: 40 between omega_min: 0.3E-04 Ha\n"
HARTREES = OMEGA / 2 / RY
LAYOUTS = {
    "old.a2f": ("epw", rows(OMEGA, VALUES, 1.5 * VALUES, style="{:12.7f}") + epw_trailer(1, 1.5)),
    "one.a2f": ("epw", EPW_HEADER + rows(OMEGA, VALUES, CUMULATIVE, style="{:12.7f}") + epw_trailer(1)),
    "two.a2f": ("epw", EPW_HEADER + rows(OMEGA, VALUES, 1.5 * VALUES, CUMULATIVE, CUMULATIVE) + epw_trailer(1, 1.5)),
    "many.a2f": (
        "epw",
        EPW_HEADER
        + rows(OMEGA, VALUES, *[1.5 * VALUES] * 11, *[CUMULATIVE] * 12, breaks=(21,))
        + epw_trailer(1, *[1.5] * 11),
    ),
    "even.a2f": ("epw", rows(OMEGA, VALUES, *[1.5 * VALUES] * 30, breaks=(16,)) + epw_trailer(1, *[1.5] * 30)),
    "a2f_iso": (
        "epw-proj",
        rows(OMEGA, VALUES, *[VALUES / 3] * 3) + f"lambda_int = {COUPLING:.7f}   lambda_sum = {COUPLING:.7f}\n",
    ),
    "a2f_proj": ("epw-proj", "w[meV] a2f a2f_modeproj\n" + rows(OMEGA, VALUES, *[VALUES / 3] * 3)),
    "a2F.dos1": ("qe-matdyn", MATDYN.format(rows(OMEGA / RY, VALUES, *[VALUES / 3] * 3))),
    "a2F.dos2": ("qe-matdyn", MATDYN.format(rows(OMEGA / RY, VALUES, *[VALUES / 9] * 9, breaks=(2, 8)))),
    "alpha2F.dat": ("qe-lambda", "# E(THz)  0.005  0.010\n" + rows(OMEGA / THZ, VALUES, 1.5 * VALUES)),
    "wrapped.dat": (
        "qe-lambda",
        f"# E(THz){' 0.005' * 10}\n 0.055 0.060\n" + rows(OMEGA / THZ, VALUES, *[1.5 * VALUES] * 11, breaks=(11,)),
    ),
    "a2F.dat": ("qe-alpha2f", " # Frequency[Ry], a2F, DOS[Ry]\n" + rows(OMEGA / RY, VALUES, OMEGA, OMEGA)),
    "2016.dat": ("qe-alpha2f", "   40\n" + rows(OMEGA / RY, VALUES, OMEGA, OMEGA)),
    "ALPHA2F.OUT": ("elk", rows([-1e-5, 0], [0, 0]) + rows(HARTREES, VALUES)),
    "x_A2F": ("abinit-anaddb", "#\n# ABINIT package : a2f file\n" + rows(HARTREES, VALUES)),
    "x_A2F_QGRID": (
        "abinit-anaddb",
        "# Eliashberg function evaluated using only the irred q-points\n" + rows(HARTREES, VALUES, 1.5 * VALUES),
    ),
    "x_A2FW": ("abinit-eph", EPH_HEADER + rows(HARTREES, 2 * VALUES, CUMULATIVE)),
    "x_PH_A2FW": (
        "abinit-eph",
        EPH_HEADER
        + "".join(f"# Phonon mode {n}\n{rows(HARTREES, 2 * VALUES / n, CUMULATIVE / n)}\n\n" for n in (1, 2)),
    ),
    "labelled.csv": ("table", "Smearing 0.05 eV\nFrequency (cm-1),a2F\n" + rows(8.065543937 * OMEGA, VALUES)),
}


def understood(folder, name, text, **keys):
    (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return cs.Eliashberg(spectrum=folder / name, mu_star=0.1, **{"mu_star_at": "omega_2"} | keys).describe()


def moments(facts):
    return pytest.approx((facts["lambda"], facts["omega_2_meV"]), rel=1e-6)


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_is_recognised(tmp_path, name):
    format, text = LAYOUTS[name]
    facts = understood(tmp_path, name, text)
    assert (facts["format"], facts["column"], moments(facts)) == (format, 2, (COUPLING, OMEGA_2))
    several = name in ("old.a2f", "many.a2f", "even.a2f", "two.a2f", "alpha2F.dat", "wrapped.dat", "x_A2F_QGRID")
    assert ["set column" in text for text in facts["warnings"]] == [True] * several
    if several:
        assert max(facts["lambda_by_column"].values()) == pytest.approx(1.5 * COUPLING)
        chosen = understood(tmp_path, name, text, column=3)
        assert (chosen["lambda"], chosen["warnings"]) == (pytest.approx(1.5 * COUPLING), [])


@given(
    name=st.sampled_from(list(LAYOUTS)),
    style=st.sampled_from([(" ", "."), ("\t", "."), (",", "."), (";", "."), (";", ","), ("\t", ",")]),
    case=st.sampled_from([str, str.upper, str.lower]),
    title=st.sampled_from(["", "Données, run 2\n\n"]),
    end=st.sampled_from(["\n", "\r\n", "\r\n\r\n"]),
    encoding=st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
)
def test_layouts_survive_a_spreadsheet(tmp_path_factory, name, style, case, title, end, encoding):
    lines = (style[0].join(line.replace(".", style[1]).split()) for line in LAYOUTS[name][1].splitlines())
    text = title + case(end.join(lines))
    facts = understood(tmp_path_factory.mktemp("saved"), name, text.encode(encoding))
    assert (facts["format"], moments(facts)) == (LAYOUTS[name][0], (COUPLING, OMEGA_2))


TWICE_PI = 2 * np.pi * OMEGA / THZ
PARTS = (0.3 * VALUES, 0.7 * VALUES)
OTHER_AXIS, OTHER_VALUES = list(OMEGA / 2), list(VALUES[::-1])
RECORDS = [
    {"a2F": [0.1] * 100, "a2F_raw_x": list(OMEGA), "a2F_raw_y": list(VALUES), "unit": "meV"},
    {"energy_eV": [1, 2, 3], "dos": [1, 1, 1], "frequency_meV": list(OMEGA), "a2F": list(VALUES)},
    {"phdos": {"w_meV": OTHER_AXIS, "values": OTHER_VALUES}, "a2F": {"w_meV": list(OMEGA), "values": list(VALUES)}},
    {"dos_x": OTHER_AXIS, "dos_y": OTHER_VALUES, "a2f_frequency_meV": list(OMEGA), "a2f_values": list(VALUES)},
]


@pytest.mark.parametrize(
    "text",
    [
        *(f"# omega ({unit})  a2F\n" + rows(TWICE_PI, VALUES) for unit in ("2pi THz", "2π·THz", "rad/ps", "2*pi*THz")),
        "# omega/2pi (THz)  a2F\n" + rows(OMEGA / THZ, VALUES),
        "# omega(meV) a2F_La a2F_H a2F\n" + rows(OMEGA, *PARTS, VALUES),
        "# omega(meV) a2F_1 a2F_2 a2F_3\n" + rows(OMEGA, PARTS[0], VALUES, PARTS[1]),
        "# omega(meV) a2F_La a2F_H all\n" + rows(OMEGA, *PARTS, VALUES),
        "# omega(meV) a2F_hydrogen a2F\n" + rows(OMEGA, PARTS[0], VALUES),
        "omega(meV),La,H,total\n" + rows(OMEGA, *PARTS, VALUES),
        "# omega(meV) F(w) a2F(w)\n" + rows(OMEGA, PARTS[0], VALUES),
        *map(json.dumps, RECORDS),
    ],
    ids=lambda text: text[:30],
)
def test_the_whole_spectrum_is_found_in_its_own_unit(tmp_path, text):
    facts = understood(tmp_path, "table", text)
    assert (moments(facts), facts["warnings"]) == ((COUPLING, OMEGA_2), [])


@pytest.mark.parametrize("heading", ["F(w)", "F", "g(ω)", "D(omega)", "F_ph", "N (states/meV)", "alpha2(w)"])
def test_one_factor_of_the_spectrum_is_refused(tmp_path, heading):
    with pytest.raises(cs.InputError, match="phonon density"):
        understood(tmp_path, "table", f"# omega(meV)  {heading}\n" + rows(OMEGA, VALUES))


@pytest.mark.parametrize(
    ("header", "doubt"),
    [
        ("# angular frequencies\n# omega (THz)  a2F  lambda", "angular"),
        ("# 2*pi*f (THz)  a2F  lambda", "angular"),
        ("# omega (10 meV)  a2F  lambda", "multiples"),
        ("# omega (meV)  a2F_La  a2F_H", "only parts"),
    ],
)
def test_a_heading_that_leaves_a_doubt(tmp_path, header, doubt):
    assert doubt in understood(tmp_path, "table", f"{header}\n" + rows(OMEGA, VALUES, VALUES))["warnings"][0]


def test_a_descending_table(tmp_path):
    assert moments(understood(tmp_path, "a", rows(OMEGA[::-1], VALUES[::-1]), unit="MEV")) == (COUPLING, OMEGA_2)


@pytest.mark.parametrize("name", ["one.a2f", "many.a2f", "a2F.dos1", "a2F.dos2", "wrapped.dat", "2016.dat", "x_A2FW"])
def test_a_file_that_lacks_its_last_lines_is_refused(tmp_path, name):
    lines = LAYOUTS[name][1].splitlines(keepends=True)[:-7]
    with pytest.raises(cs.InputError, match=f"{name}, line {len(lines)}: the file seems to be cut short"):
        understood(tmp_path, name, "".join(lines))


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        (rows(OMEGA, VALUES), {}, "does not state its unit"),
        ("# smearing 0.05 eV, energy (eV) = 3\n" + rows(OMEGA, VALUES), {}, "does not state its unit"),
        (LAYOUTS["ALPHA2F.OUT"][1], {}, "does not state its unit"),
        ("40\n" + rows(OMEGA, VALUES, OMEGA, OMEGA), {}, "does not state its unit"),
        (rows(OMEGA, VALUES), {"unit": "mev", "column": 3}, "no column 3"),
        (rows(OMEGA), {"unit": "meV"}, "no column 2"),
        (rows(OMEGA, 0 * VALUES), {"unit": "meV"}, "is no α²F"),
        (2 * rows(OMEGA, VALUES), {"unit": "meV"}, "line 41: the first column must rise"),
        (rows(OMEGA / 50, VALUES, style="{:.4f} ").replace(".", ",").replace(" ", ","), {"unit": "meV"}, "must rise"),
        ("nothing\n", {}, "0 rows"),
        (" w[meV] phdos[states/meV] for 2 smearing values\n" + rows(OMEGA, VALUES, VALUES), {}, "phonon density"),
        ("w[meV] phdos[states/meV] phdos_modeproj\n" + rows(OMEGA, VALUES, VALUES), {"column": 2}, "phonon density"),
        ("# Frequency[cm^-1] DOS PDOS\n" + rows(OMEGA, VALUES, VALUES), {}, "phonon density"),
        (rows(OMEGA, VALUES), {"unit": "meV", "column": 1}, "holds the frequencies"),
        ("w (meV), a2F\n" + rows(OMEGA, VALUES), {"column": "a2g"}, "did you mean 'a2F'"),
        (rows(OMEGA, VALUES), {"unit": "meV", "lowest_frequency": "1 eV"}, "above lowest_frequency"),
    ],
)
def test_refusals(tmp_path, text, keys, cause):
    with pytest.raises(cs.InputError, match=cause):
        understood(tmp_path, "spectrum", text, **keys)


@pytest.mark.parametrize(
    ("text", "keys", "doubt"),
    [
        (rows(OMEGA, VALUES) + epw_trailer(1.1), {}, "the file states λ"),
        (LAYOUTS["one.a2f"][1], {"column": 3}, "not a whole α²F"),
        (LAYOUTS["one.a2f"][1], {"unit": "THz"}, "by its own account"),
        (rows(OMEGA, VALUES, VALUES), {"unit": "meV"}, "column 2 is taken"),
        (rows(OMEGA[:22], VALUES[:22]), {"unit": "meV"}, "may be cut short"),
        (rows(OMEGA - 15, VALUES), {"unit": "meV"}, "weight at ω ≤ 0"),
        (rows(OMEGA, VALUES + 0.05), {"unit": "meV"}, "does not vanish"),
        (rows(OMEGA, VALUES), {"format": "elk"}, "check the unit"),
        (LAYOUTS["one.a2f"][1] + f"Summed el-ph coupling {1.1 * COUPLING}\n", {}, "Summed el-ph coupling"),
        ("w (meV), a2F_tr\n" + rows(OMEGA, VALUES), {}, "transport"),
        (LAYOUTS["one.a2f"][1], {"mu_star_at": "cutoff"}, "set cutoff"),
    ],
)
def test_doubts(tmp_path, text, keys, doubt):
    assert any(doubt in warning for warning in understood(tmp_path, "spectrum", text, **keys)["warnings"])


def test_a_file_beyond_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(10**9)
    with pytest.raises(cs.InputError, match="limit of 50 MB"):
        cs.Eliashberg(spectrum=tmp_path / "huge")


def test_the_command_takes_a_spectrum_for_a_problem(tmp_path):
    (path := tmp_path / "one.a2f").write_text(LAYOUTS["one.a2f"][1])
    expected = cs.tc(cs.Eliashberg(spectrum=path, mu_star=0.1)).tc
    assert answer("tc", path, "--set", "model.mu_star=0.1")["tc"] == pytest.approx(expected)
    text = command("tc", "one.a2f", "--set", "model.mu_star=0.1", cwd=tmp_path).stdout
    assert all(word in text for word in (f"{expected:.5g} K", "epw", "omega_log", "mu_star_at", "allen_dynes"))


def test_broken_toml_is_not_taken_for_a_spectrum(tmp_path):
    (path := tmp_path / "broken.toml").write_text('[model\nkind = "eliashberg"\ncoupling = [\n1, 2\n')
    assert "not valid TOML" in refusal("tc", path)


def test_a_changed_file_is_read_again(tmp_path):
    (path := tmp_path / "a2f").write_text(rows(OMEGA, VALUES))
    problem = cs.load_problem(path, {"model.unit": "meV"})
    path.write_text(rows(OMEGA, 2 * VALUES))
    assert problem.updated({"model.mu_star": 0.1}).model.describe()["lambda"] == pytest.approx(2 * COUPLING)


def test_the_name_alone_marks_two_files_of_old_epw(tmp_path):
    assert "transport" in understood(tmp_path, "pb.a2f_tr.01", LAYOUTS["old.a2f"][1], column=2)["warnings"][0]
    with pytest.raises(cs.InputError, match="phonon density of states"):
        understood(tmp_path, "pb.phdos", rows(OMEGA, VALUES), unit="meV")


def test_the_default_frequency_of_mu_star_is_pointed_out_to_users_of_epw(tmp_path):
    (path := tmp_path / "one.a2f").write_text(LAYOUTS["one.a2f"][1])
    problem = cs.load_problem(path).updated({"model.mu_star": 0.1})
    assert ["mu_star_at" in text for text in problem.model.describe()["warnings"]] == [True]
    assert problem.to_tables()["model"]["mu_star_at"] == "omega_2"
    assert problem.updated({"model.mu_star_at": "omega_2"}).model.describe()["warnings"] == []


def test_mu_star_at_the_end_of_the_spectrum(tmp_path):
    """exp(−14² / 30) = 1.5e-3, and exp(−15² / 30) = 5.5e-4."""
    facts = understood(tmp_path, "a", rows(OMEGA, VALUES), unit="meV", mu_star_at="omega_max")
    assert facts["mu_star_at_meV"] == pytest.approx(34)
    named, given = (
        cs.eig(cs.Eliashberg(spectrum=tmp_path / "a", unit="meV", mu_star=0.1, mu_star_at=at), 5).eigenvalue
        for at in ("omega_max", "34 meV")
    )
    assert named == pytest.approx(given)


def test_a_spurious_peak_is_pointed_out_and_can_be_cut(tmp_path):
    text = rows(OMEGA, VALUES + 0.2 * (OMEGA == 2))
    (warning,) = understood(tmp_path, "a", text, unit="meV")["warnings"]
    assert "lowest_frequency" in warning
    facts = understood(tmp_path, "a", text, unit="meV", lowest_frequency="3 meV")
    assert facts["lambda"] == pytest.approx(COUPLING - CUMULATIVE[2])
    assert (facts["lambda_uncut"], facts["warnings"]) == (pytest.approx(COUPLING + 0.2), [])


def test_a_debye_spectrum_has_no_spurious_peak(tmp_path):
    omega = np.linspace(0.1, 40, 400)
    assert understood(tmp_path, "a", rows(omega, (omega / 30) ** 2 * (omega < 30)), unit="meV")["warnings"] == []


def test_tc_of_every_column(tmp_path):
    (path := tmp_path / "three.a2f").write_text(rows(OMEGA, VALUES, 1.5 * VALUES, 0 * VALUES) + epw_trailer(1, 1.5, 0))
    keys = {"spectrum": path, "mu_star": 0.1, "mu_star_at": "omega_2"}
    first, second = (cs.tc(cs.Eliashberg(column=column, **keys)).tc for column in (2, 3))
    expected = {"2": pytest.approx(first), "3": pytest.approx(second), "4": None}
    result = cs.tc(cs.Eliashberg(column="all", **keys), output=tmp_path / "all.h5")
    assert (result.tc, result.details["tc_by_column"]) == (pytest.approx(first), expected)
    assert result.details["label_by_column"] == {"2": "0.1 meV", "3": "0.15 meV", "4": "0 meV"}
    assert [text[:19] for text in result.warnings] == ["column 4: no answer"]
    assert cs.load_result(tmp_path / "all.h5").details["tc_by_column"] == expected
    text = command("tc", path, "--set", "model.mu_star=0.1", "--set", "model.column=all").stdout
    assert all(f"{number:.6g}" in text for number in (first, second))


@pytest.mark.parametrize("spins", [1, 2])
@pytest.mark.parametrize("classic", [False, True])
def test_the_netcdf_file_of_abinit(tmp_path, classic, spins):
    shares, path, arrays = np.array([[1], [0.2], [0.3], [0.5]]) / spins, tmp_path / "out_A2F.nc", {}
    for mesh, factor in (("qintp", 1), ("qcoarse", 1.5)):
        arrays[f"a2f_mesh_{mesh}"] = HARTREES
        arrays[f"a2f_values_{mesh}"] = np.array([2 * factor * shares * VALUES] * spins)
        arrays[f"a2f_lambdaw_{mesh}"] = np.array([factor * shares * CUMULATIVE] * spins)
    if classic:
        with scipy.io.netcdf_file(path, "w") as file:
            for name, size in {"spin": spins, "mode": 4, "omega": len(OMEGA)}.items():
                file.createDimension(name, size)
            for name, array in arrays.items():
                file.createVariable(name, "d", ("spin", "mode", "omega")[-array.ndim :])[:] = array
    else:
        with h5py.File(path, "w") as file:
            file.update(arrays)
    for column, factor in ((2, 1), (3, 1.5)):
        facts = cs.load_problem(path, {"model.column": column, "model.mu_star": 0.1}).model.describe()
        assert (moments(facts), facts["warnings"]) == ((factor * COUPLING, OMEGA_2), [])
    with pytest.raises(cs.InputError, match="damaged or cut short"):
        understood(tmp_path, "cut.nc", path.read_bytes()[:-900])


def test_a_single_column_is_not_called_toml(tmp_path):
    (path := tmp_path / "one.csv").write_text("a2F\n0.1\n0.2\n0.1\n")
    with pytest.raises(cs.InputError, match="one column of frequencies and one of α²F"):
        cs.load_problem(path)


def test_a_long_spectrum_takes_a_few_times_its_size(tmp_path):
    omega = np.linspace(1, 40, 100_000)
    np.savetxt(path := tmp_path / "long", np.c_[omega, 0.8 * np.exp(-((omega - 20) ** 2) / 30)], fmt="%.8e")
    (tmp_path / "short").write_text(rows(OMEGA, VALUES))
    expected = cs.eig(cs.Eliashberg(spectrum=tmp_path / "short", unit="meV", mu_star=0.1), 5).eigenvalue
    tracemalloc.start()
    try:
        found = cs.eig(cs.Eliashberg(spectrum=path, unit="meV", mu_star=0.1), 5).eigenvalue
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert found == pytest.approx(expected, rel=1e-5)
    assert peak < 10 * path.stat().st_size

"""One table of each kind, written in random layouts and read back."""

import csv
import io
import json

import numpy as np
import pytest
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from cooper_sparse import InputError
from cooper_sparse.readers.density import read_density
from cooper_sparse.readers.interaction import read_interaction
from cooper_sparse.readers.spectrum import read_spectrum

EV = 11604.518121550082
IN_EV = {"meV": 1e-3, "eV": 1.0, "Ry": 13.605693122994, "Ha": 27.211386245988, "THz": 4.135667696e-3}
STEPS = np.arange(1.0, 25)
GRIDS = [STEPS, 0.75 * STEPS, np.geomspace(0.5, 25, 24)]
NOTES = [["Nb"], ["mp-75"], ["2H-NbSe2"], ["2024-03-01"], ["True", "False"], ["", "", "near the peak, 4 K"]]
UNIT_FORMS = st.sampled_from(["{} ({})", "{}[{}]", "{}_{}", "{} in {}", "{} / {}"])


@st.composite
def layouts(draw, columns):
    """The bytes of a file that holds ``columns``, a dictionary from headings to numbers."""
    count = len(next(iter(columns.values())))
    table = {name: np.asarray(values).tolist() for name, values in columns.items()}
    form = draw(st.sampled_from([",", ";", "\t", " ", "arrays", "records"]))
    if notes := draw(st.none() | st.sampled_from(NOTES[:-1] if form == " " else NOTES)):
        table["sample"] = (notes * count)[:count]
    table = {name: table[name] for name in draw(st.permutations(list(table)))}
    if draw(st.booleans()):
        table = {name: values[::-1] for name, values in table.items()}
    if (index := draw(st.sampled_from([None, "", "index", "Unnamed: 0"]))) is not None:
        table = {"index" if form == " " and index else index: list(range(count))} | table
    if form == "arrays":
        return json.dumps({"material": "Nb", "table": table}, indent=1).encode()
    rows = list(zip(*table.values(), strict=True))
    if form == "records":
        return json.dumps([dict(zip(table, row, strict=True)) for row in rows]).encode()

    point = "," if form in ";\t" and draw(st.booleans()) else "."
    style = draw(st.sampled_from(["{!r}", "{:.12e}", "{:.13E}"]))
    rows = [[style.format(x).replace(".", point) if isinstance(x, float) else str(x) for x in row] for row in rows]
    text = io.StringIO(newline="")
    text.write(draw(st.sampled_from(["", "Results for niobium, run 2\n\n", "# saved on 3 May\n"])))
    if form == " ":
        gap = draw(st.sampled_from([" ", "    "]))
        text.write(draw(st.sampled_from(["", "# "])) + "".join(gap.join(row) + "\n" for row in [list(table), *rows]))
    else:
        quoting, end = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])), draw(st.sampled_from(["\n", "\r\n"]))
        csv.writer(text, delimiter=form, quoting=quoting, lineterminator=end).writerows([list(table), *rows])
    return text.getvalue().encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"])))


def written(factory, content):
    (path := factory.mktemp("layout") / "table").write_bytes(content)
    return str(path)


def some(data, extras):
    return {name: extras[name] for name in data.draw(st.lists(st.sampled_from(list(extras)), unique=True))}


@settings(max_examples=200)
@given(st.data(), st.sampled_from(GRIDS), st.sampled_from(["meV", "THz", "Ry"]), UNIT_FORMS)
def test_a_spectrum(tmp_path_factory, data, omega, unit, form):
    values = np.exp(-((omega - 10) ** 2) / 20)
    axis = form.format(data.draw(st.sampled_from(["omega", "Frequency", "ω", "w", "Energy", r"$\omega$"])), unit)
    name = data.draw(st.sampled_from(["a2F", "alpha2F", "α²F(ω)", "a2F(w)", r"$\alpha^2F$", "a2f_total"]))
    extras = {
        "lambda": np.cumsum(values / omega),
        "phonon DOS": values**2,
        "a2F_tr": values / 2,
        "a2F_mode1": values / 3,
    }
    columns = {axis: omega * (1e-3 / IN_EV[unit]), name: values} | some(data, extras)
    spectrum = read_spectrum(written(tmp_path_factory, data.draw(layouts(columns))))
    assert (spectrum.omega, spectrum.columns[spectrum.column]) == (approx(1e-3 * EV * omega), approx(values))
    assert (len(spectrum.columns), spectrum.warnings) == (1, ())


@settings(max_examples=200)
@given(st.data(), st.sampled_from(GRIDS), st.sampled_from(["eV", "Ry", "Ha"]), UNIT_FORMS)
def test_a_density_of_states(tmp_path_factory, data, energies, unit, form):
    energies, total = energies - 5, IN_EV[unit] * (1.5 + np.sin(energies))
    name = data.draw(st.sampled_from(["E", "Energy", "E-EF", "E - E_F"]))
    spin_down = 0.4 * total * data.draw(st.sampled_from([1, -1]))
    totals = [{"DOS": total}, {"total": total}, {"TDOS": total}, {"dos_up": 0.6 * total, "dos_down": spin_down}]
    extras = {"s": 0.1 * total, "d": 0.8 * total, "IDOS": scipy.integrate.cumulative_trapezoid(total, initial=0)}
    columns = (
        {form.format(name, unit): energies / IN_EV[unit]} | data.draw(st.sampled_from(totals)) | some(data, extras)
    )
    density = read_density(written(tmp_path_factory, data.draw(layouts(columns))), None, 1)
    assert (density.energies, density.values[0]) == (approx(EV * energies), approx(total / IN_EV[unit] / EV))
    assert (density.fermi_energy, density.warnings) == (0 if "-" in name else None, ())


@settings(max_examples=100)
@given(st.data(), st.sampled_from(["eV", "Ry"]), st.sampled_from(["eV", "meV", "Ha"]), UNIT_FORMS)
def test_an_interaction(tmp_path_factory, data, energy_unit, unit, form):
    energies = np.array([-3, -0.5, 0.25, 2, 7])
    first, second = np.meshgrid(energies, energies, indexing="ij")
    values = 1 / (1 + (first - second) ** 2) + 0.01 * first
    names = data.draw(st.sampled_from([("e", "e'"), ("E1", "E2"), ("ε", "ε′"), ("energy_1", "energy_2")]))
    columns = {
        form.format(names[0], energy_unit): first.ravel() / IN_EV[energy_unit],
        form.format(names[1], energy_unit): second.ravel() / IN_EV[energy_unit],
        form.format("W", unit): values.ravel() / IN_EV[unit],
    }
    table = read_interaction(written(tmp_path_factory, data.draw(layouts(columns))), None)
    assert (table.energies, table.values, table.warnings) == (approx(EV * energies), approx(EV * values), ())


OMEGA = 0.75 * STEPS
VALUES = np.exp(-((OMEGA - 10) ** 2) / 20)


def lines(template, omega=OMEGA):
    return "".join(template.format(i=i, w=w, a=a) + "\n" for i, (w, a) in enumerate(zip(omega, VALUES, strict=True)))


@pytest.mark.parametrize(
    ("text", "unit", "columns"),
    [
        (lines("{i},{w},{a}"), "meV", (2, 3)),
        (",x,y\n" + lines("{i},{w},{a}"), "meV", (2, 3)),
        (lines("Nb {w} {a} taken in the cold"), "meV", (2, 3)),
        ('"omega_meV" "a2F"\n' + lines('"{i}" {w} {a}'), None, (2, 3)),
        ("a2F\tFrequency\n\tmeV\n" + lines("{a}\t{w}"), None, (2, 1)),
        ("# column 1: a2F\n# column 2: frequency (meV)\n" + lines("{a} {w}"), None, (2, 1)),
        (",omega (meV),,a2F,note\n" + lines(",{w},,{a},"), None, (1, 2)),
        ("a2F,omega (meV),\n" + lines("{a},{w},{i}"), None, (2, 1)),
        ("a2F*omega,omega (meV),a2F\n" + lines("{w},{w},{a}"), None, (2, 3)),
        ("# Nb frequencies\n" + lines("{w} {a}"), "meV", (1, 2)),
        ("# a2F against frequency\n# omega (meV) a2F\n" + lines("{w} {a}"), None, (1, 2)),
        (json.dumps({"unit": "meV", "a2F": VALUES.tolist(), "omega": OMEGA.tolist()}), None, (2, 1)),
        (json.dumps({"columns": ["w_meV", "a2F"], "data": np.c_[OMEGA, VALUES].tolist()}), None, (1, 2)),
        (json.dumps({"w_meV": dict(enumerate(OMEGA)), "a2F": dict(enumerate(VALUES))}), None, (1, 2)),
    ],
)
def test_rarer_layouts(tmp_path_factory, text, unit, columns):
    spectrum = read_spectrum(written(tmp_path_factory, text.encode()), unit=unit)
    assert (spectrum.omega, spectrum.columns[spectrum.column]) == (approx(1e-3 * EV * OMEGA), approx(VALUES))
    assert ((spectrum.frequency_column, spectrum.column), spectrum.warnings) == (columns, ())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (lines("{i},{w},{a}", GRIDS[2]), "may be a row index or the axis"),
        ("omega,a2F,lambda\n" + lines("{w},none,{a}"), r"column 2 \('a2F'\) .* holds no numbers"),
        ("omega,a2F,lambda\n" + lines("{w},NaN,{a}"), "line 2: 'NaN' stands in place"),
        ("omega,a2F,name\n" + lines("{w},{a},Nb") + "30,,Nb\n", "line 26: expected 2 numbers"),
        ("omega,a2F,name\n" + lines("{w},{a},Nb") + "30,O.5,Nb\n", "line 26: 'O.5'"),
        ("omega,a2F,name\n,0.5,Nb\n" + lines("{w},{a},Nb"), "line 2: expected 2 numbers"),
        ("omega,a2F,name\nabout 0.1,5e-07,Nb\n" + lines("{w},{a},Nb"), "line 2: expected 2 numbers"),
        (",omega,a2F\n" + lines("{i},{w},{a}").replace("\n5,4.5", "\n5,45"), "line 8: column 2 must rise"),
        ('{"omega": [1, 2, 3], "a2F": [0, null, 0]}', "entry 2 of 'a2F' is null"),
        ('{"omega": [1, 2, 3], "a2F": [0, 1]}', "no other array holds as many"),
        ('{"omega": [1, 2, 3], "a2F": [0, 1', "not valid JSON"),
    ],
)
def test_what_is_ambiguous_or_damaged_is_refused(tmp_path_factory, text, cause):
    with pytest.raises(InputError, match=cause):
        read_spectrum(written(tmp_path_factory, text.encode()), unit="meV")

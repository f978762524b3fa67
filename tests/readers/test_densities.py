"""One density of states and one W, written in the layout of each program."""

import numpy as np
import pytest
import scipy
from pytest import approx

import cooper_sparse as cs

HARTREE, FERMI = 27.211386245988, 5.7
ENERGIES = np.linspace(-8, 10, 37)
TOTAL = np.sqrt((ENERGIES + 8) * (10 - ENERGIES) / 80) * (1 + 0.5 * np.sin(ENERGIES))
UP, DOWN = 0.6 * TOTAL, 0.4 * TOTAL
COUNT = scipy.integrate.cumulative_trapezoid(TOTAL, ENERGIES, initial=0)
ABSOLUTE = ENERGIES + FERMI


def rows(*columns):
    return "".join("".join(f"{number:20.11E}" for number in row) + "\n" for row in zip(*columns, strict=True))


VASP_LINE = f"   15.70000000  -2.30000000   37   {FERMI:.8f}   1.00000000\n"
VASP = f"   1   1   1   0\n  0.18E+02  0.29E-09  0.29E-09  0.29E-09  0.5E-15\n  1.0E-004\n  CAR\n 2H-NbSe2\n{VASP_LINE}"
ABINIT = (
    f"#\n# ABINIT package : DOS file\n# nsppol = {{}}, nkpt = 120\n# Fermi energy : {FERMI / HARTREE:.12f}\n"
    "# at 37 energies (in Hartree) covering the interval\n"
)
ABINIT_BLOCK = "# energy(Ha)     DOS  integrated DOS\n"
EDOS = (
    "# Electron density of states: Energy in eV, DOS in states/eV per unit cell.\n"
    f"# The zero of energies corresponds to the Fermi level.\n# Fermi level: {FERMI} [eV]\n"
    "# Energy   DOS_TOT   IDOS_TOT   DOS[spin=UP]   IDOS[spin=UP] ...\n"
)
STATED = f"# EFermi = {FERMI} eV\n"
LAYOUTS = {
    "dos.x": f"#  E (eV)   dos(E)     Int dos(E) EFermi = {FERMI} eV\n" + rows(ABSOLUTE, TOTAL, COUNT),
    "spin.dos.x": f"# E (eV) dosup(E) dosdw(E) Int dos(E) EFermi = {FERMI} eV\n" + rows(ABSOLUTE, UP, DOWN, COUNT),
    "pdos_tot": STATED + "# E (eV)  dosup(E)  dosdw(E) pdosup(E) pdosdw(E)\n" + rows(ABSOLUTE, UP, DOWN, UP, UP),
    "epw.dos": f"# EFermi[eV] {FERMI} dos_EFermi[eV^-1] 1.0\n#   E [eV]   dos[state/eV]   Int dos[#]\n"
    + rows(ABSOLUTE, TOTAL, COUNT),
    "DOSCAR": VASP + rows(ABSOLUTE, TOTAL, COUNT) + VASP_LINE + rows(ABSOLUTE, UP, UP, UP),
    "spin.DOSCAR": VASP + rows(ABSOLUTE, UP, DOWN, 0.6 * COUNT, 0.4 * COUNT),
    "DOSCAR.lobster": VASP
    + rows(ENERGIES, TOTAL, COUNT)
    + VASP_LINE[:-1]
    + "; Z= 41; 5s 4d_xy\n"
    + rows(ENERGIES, UP, UP),
    "shifted.DOSCAR": VASP + rows(ENERGIES, UP, DOWN, 0.6 * COUNT, 0.4 * COUNT),
    "for_lobster.DOSCAR": VASP.replace("2H-NbSe2", "static run for LOBSTER") + rows(ABSOLUTE, TOTAL, COUNT),
    "TDOS.OUT": rows(ENERGIES / HARTREE, TOTAL * HARTREE),
    "spin_TDOS.OUT": rows(ENERGIES / HARTREE, UP * HARTREE) + "\n" + rows(ENERGIES / HARTREE, -DOWN * HARTREE),
    "o_DOS": ABINIT.format(1) + ABINIT_BLOCK + rows(ABSOLUTE / HARTREE, TOTAL * HARTREE, COUNT),
    "spin_DOS": ABINIT.format(2)
    + "".join(
        f"#   Spin-{name} DOS\n{ABINIT_BLOCK}" + rows(ABSOLUTE / HARTREE, part * HARTREE, COUNT)
        for name, part in (("up", UP), ("dn", DOWN))
    ),
    "o_EDOS": EDOS + rows(ENERGIES, TOTAL, COUNT, UP, COUNT),
    "shifted": STATED + "# E-EF (eV)  DOS (states/eV/spin)\n" + rows(ENERGIES, TOTAL / 2),
    "in words": STATED + "# relative to the Fermi level\nEnergy (eV),up,down\n" + rows(ENERGIES, UP, -DOWN),
}
UNKNOWN_SPINS = {
    "total": STATED + "# Energy (eV) s p d total\n" + rows(ABSOLUTE, UP / 2, UP / 2, DOWN / 2, TOTAL),
    "atoms": STATED + "Energy (eV),Nb_total,DOS\n" + rows(ABSOLUTE, UP, TOTAL),
    "two axes": STATED + "E (eV),E-EF (eV),DOS\n" + rows(ABSOLUTE, ENERGIES, TOTAL),
    "denied": STATED + "# not shifted to the Fermi level\n# E (eV) DOS\n" + rows(ABSOLUTE, TOTAL),
    "unnamed sum": STATED + "# E (eV)\n" + rows(ABSOLUTE, UP, DOWN, TOTAL),
    "unnamed integral": STATED + "# E (eV)\n" + rows(ABSOLUTE, TOTAL, COUNT),
    "per Hartree": "# N(EF) = 1, DOS at Fermi level 1\n"
    + STATED
    + "# E (eV)  DOS (1/Ha)\n"
    + rows(ABSOLUTE, TOTAL * HARTREE),
}
FIRST, SECOND = (grid.ravel() for grid in np.meshgrid([-8, -1, 0, 2, 10.0], [-8, -1, 0, 2, 10.0]))
W = 0.5 / (1 + (FIRST - SECOND) ** 2 / 50)
PLAIN_W = "# E-EF and W in eV\n" + rows(FIRST, SECOND, W)


def model(folder, text, name="dos", interaction=None, **keys):
    (folder / name).write_text(text)
    if interaction:
        (folder / "w").write_text(interaction)
        keys["coulomb"] = folder / "w"
    return cs.Eliashberg(**{"coupling": 1, "omega": "20 meV", "dos": folder / name} | keys)


def assert_is_the_band(found):
    (band,) = found._electrons.bands
    assert (band.energies / 11604.518121550082, band.shape) == (approx(ENERGIES, abs=1e-9), approx(TOTAL, abs=1e-9))


@pytest.mark.parametrize("name", LAYOUTS | UNKNOWN_SPINS)
def test_each_layout_gives_the_total_of_both_spins(tmp_path, name):
    """N(0) = 1 / eV, and W(0, 0) = 0.5 eV."""
    found = model(tmp_path, (LAYOUTS | UNKNOWN_SPINS)[name], name, PLAIN_W)
    assert_is_the_band(found)
    facts = found.describe()
    assert facts["mu"] == approx(0.25)
    assert ["both spins" in text for text in facts["warnings"]] == ([True] if name in UNKNOWN_SPINS else [])


@pytest.mark.parametrize("name", ["DOSCAR", "spin.DOSCAR", "spin_TDOS.OUT", "o_DOS", "spin_DOS"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, name):
    lines = LAYOUTS[name].splitlines(keepends=True)
    for count in {"DOSCAR": [30], "spin_DOS": [44, 60]}.get(name, [-3]):
        with pytest.raises(cs.InputError, match="cut short"):
            model(tmp_path, "".join(lines[:count]), name)


def test_columns_can_be_chosen(tmp_path):
    text = STATED + "# E (eV) Nb Se other\n" + rows(ABSOLUTE, UP, DOWN, COUNT)
    assert "set dos_column" in model(tmp_path, text, mu_star=0.1).describe()["warnings"][0]
    for choice in ([2, 3], ["nb", "Se"]):
        assert_is_the_band(found := model(tmp_path, text, mu_star=0.1, dos_column=choice))
        assert (found.describe()["dos_column"], found.describe()["warnings"]) == ([2, 3], [])
    bands = model(tmp_path, text, coupling=np.eye(2), dos_column=[3, 2])._electrons.bands
    assert bands[0].at_fermi_energy / bands[1].at_fermi_energy == approx(0.4 / 0.6)
    for choice, cause in ((1, "its energies"), (5, "no column 5"), ("othr", "did you mean 'other'")):
        with pytest.raises(cs.InputError, match=cause):
            model(tmp_path, text, dos_column=choice)


def test_orbitals_without_a_total_are_added(tmp_path):
    found = model(tmp_path, STATED + "# E (eV) s d\n" + rows(ABSOLUTE, UP, DOWN), mu_star=0.1)
    assert_is_the_band(found)
    assert "are added" in found.describe()["warnings"][0]


def test_two_spins_are_not_taken_for_two_bands(tmp_path):
    with pytest.raises(cs.InputError, match="one for each band"):
        model(tmp_path, LAYOUTS["spin.dos.x"], coupling=np.eye(2))


@pytest.mark.parametrize(
    ("given", "used", "doubt"), [(FERMI, 0, "not subtracted again"), (0.5, 0.5, "moves it by 0.5")]
)
def test_a_fermi_energy_for_an_axis_that_is_shifted(tmp_path, given, used, doubt):
    facts = model(tmp_path, LAYOUTS["shifted"], fermi_energy=f"{given} eV", mu_star=0.1).describe()
    assert (facts["fermi_energy_eV"], [doubt in text for text in facts["warnings"]]) == (approx(used), [True])


@pytest.mark.parametrize(
    ("reach", "keys", "doubted"),
    [
        (3, {"coulomb": 0.3}, True),
        (3, {"mu_star": 0.1}, False),
        (0.5, {"mu_star": 0.1}, True),
        (20, {"coulomb": 0.3}, False),
    ],
)
def test_a_window_is_not_silently_taken_for_the_whole_band(tmp_path, reach, keys, doubted):
    inside = np.abs(ENERGIES) <= reach
    warnings = model(tmp_path, "# E-EF (eV)\n" + rows(ENERGIES[inside], TOTAL[inside]), **keys).describe()["warnings"]
    assert ["whole band" in text for text in warnings] == ([True] if doubted else [])


@pytest.mark.parametrize(
    ("header", "unit", "doubts"),
    [
        ("# e (eV)  e' (eV)  W (Ha)", None, 0),
        ("# energies in eV, W in Hartree", None, 0),
        ("# e (eV)  e' (eV)  W (Ha)", "eV", 1),
        ("# e  e'  W (Ha)", "eV", 1),
        ("# no units", ["eV", "Ha"], 0),
    ],
)
def test_energies_and_w_in_different_units(tmp_path, header, unit, doubts):
    text = f"{header}\n# EFermi = 1\n" + rows(FIRST + 1, SECOND + 1, W / HARTREE)
    facts = model(tmp_path, LAYOUTS["dos.x"], interaction=text, coulomb_unit=unit).describe()
    assert (facts["mu"], facts["coulomb_fermi_energy_eV"]) == (approx(0.25), approx(1))
    assert (facts["coulomb_energy_unit"], facts["coulomb_unit"], len(facts["warnings"])) == ("eV", "Ha", doubts)

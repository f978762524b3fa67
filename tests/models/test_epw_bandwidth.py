"""The full-bandwidth equations against plain sums over the numbers that were written, and against their limits."""

import numpy as np
import pytest
from pytest import approx
from support import answer
from support.dense_bandwidth import PlainStates, level_folder, write_outer_bands
from support.dense_gap import MEV, RYDBERG, Dense, dense_tc, random_folder

import cooper_sparse as cs

MU, WINDOW = 0.1, (-0.6, 0.7)
"""The window, in Ry, leaves out some of the outer bands."""


def model(folder, **keys):
    return cs.EPW(folder=folder.path, **{"mu_star": MU, "cutoff": "250 meV", "bandwidth": "full"} | keys)


def plain(folder, temperature, **keys):
    return PlainStates(folder, temperature, MU, int(250 * MEV / (2 * np.pi * temperature) + 0.5), **keys)


def with_outer_bands(folder, path, every=(1, 1, 1), hold=False):
    """Return the model, and its plain sums as a function of T."""
    outer = write_outer_bands(path, folder, WINDOW, every)
    keys = {"outer_bands": path, "outer_window": [f"{end} Ry" for end in WINDOW], "hold_electrons": hold}
    whole = model(folder, cutoff="none", mu_star=0.3, **keys)
    return whole, lambda temperature: PlainStates(folder, temperature, 0.3, 300, hold, tail=True, outer=outer)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return random_folder(tmp_path_factory.mktemp("epw") / "metal.ephmat", strength=2)


@pytest.fixture(scope="module")
def split(tmp_path_factory):
    path = tmp_path_factory.mktemp("epw") / "split.ephmat"
    return random_folder(path, k_mesh=(4, 4, 2), q_mesh=(2, 2, 2), seed=1, strength=2)


@pytest.mark.parametrize(("hold", "temperature"), [(False, 60), (True, 60), (True, 5)])
def test_the_eigenvalue_and_the_normal_state(folder, hold, temperature):
    result, sums = cs.eig(model(folder, hold_electrons=hold), temperature), plain(folder, temperature, hold=hold)
    assert abs(result.eigenvalue - sums.eigenvalue()) < result.eigenvalue_error < 1e-5 * result.eigenvalue
    labels = result.gap.points.labels
    assert (labels["z"][:, 0], labels["chi_meV"][:, 0]) == (approx(sums.z[:, 0]), approx(sums.chi_meV[:, 0], abs=1e-4))
    assert result.details["chemical_potential_shift_meV"] == approx(sums.shift_meV, abs=1e-4)
    assert result.details["effective_states"] == approx(sums.effective_states, rel=1e-5)
    assert any("resolve" in warning for warning in result.warnings)


@pytest.mark.parametrize("grid", ["uniform", "compact"])
def test_no_cutoff(folder, grid):
    result = cs.eig(model(folder, cutoff="none", hold_electrons=True), 100, mesh={"frequency": grid})
    error = abs(result.eigenvalue - PlainStates(folder, 100, MU, 600, hold=True, tail=True).eigenvalue())
    assert error < result.eigenvalue_error < 5e-5


@pytest.mark.parametrize(("every", "hold"), [((1, 1, 1), True), ((2, 1, 1), False)])
def test_outer_bands(folder, tmp_path, every, hold):
    whole, sums = with_outer_bands(folder, tmp_path / "bands.dat", every, hold)
    result = cs.eig(whole, 100)
    assert abs(result.eigenvalue - sums(100).eigenvalue()) < result.eigenvalue_error < 1e-5
    assert result.details["outer_band_offset"] == 2 and result.gap.points.labels["band"][-1] == -1
    assert any("is coarser than the folder" in warning for warning in result.warnings) == (every != (1, 1, 1))
    assert cs.gap(whole, 50).gap.values[:, 0] == approx(sums(50).solve(10).delta_meV[:, 0], abs=2e-4)


@pytest.mark.parametrize("hold", [False, True])
def test_the_gap_of_every_state_and_frequency(folder, backend, hold):
    result, sums = (
        cs.gap(model(folder, hold_electrons=hold), 20, backend=backend),
        plain(folder, 20, hold=hold).solve(10),
    )
    assert np.abs(result.gap.values - sums.delta_meV).max() < result.delta_error < 1e-5 * result.delta_max
    assert result.gap.points.labels["z"] == approx(sums.z, rel=1e-5)
    assert result.details["chemical_potential_shift_meV"] == approx(sums.shift_meV, abs=1e-4)
    assert result.delta_mean == approx(np.average(sums.delta_meV[:, 0], weights=folder.parts()[0]), rel=1e-5)


@pytest.mark.parametrize("hold", [False, True])
def test_every_sublattice_gets_its_gap_whether_or_not_the_shift_joins_them(split, hold):
    result, delta = cs.gap(model(split, hold_electrons=hold), 20), plain(split, 20, hold=hold).solve(10).delta_meV
    assert result.gap.values == approx(delta, abs=1e-4)
    assert np.unique(result.gap.points.labels["sublattice"][delta[:, 0] > 0.1]).size > 1
    assert not any("unstable" in warning for warning in result.warnings)


def test_every_split_and_the_gap_see_the_same_tc(folder, tmp_path, backend):
    whole, sums = with_outer_bands(folder, tmp_path / "bands.dat", hold=True)
    tc = cs.tc(whole, backend=backend).tc
    assert sums(tc).eigenvalue() == approx(1, abs=2e-6)
    for kind in ("disc", "frequency", "smooth"):
        assert cs.eig(whole, tc, omega_c="0.3 eV", split=kind, backend=backend).eigenvalue == approx(1, abs=1e-6)
    near, nearer, above = (cs.gap(whole, tc * x, backend=backend).delta_max for x in (1 - 4e-4, 1 - 1e-4, 1 + 1e-5))
    assert (nearer, above) == (approx(near / 2, rel=2e-3), 0) and near > 0.1


def test_a_flow_leads_to_tc(folder):
    tc = dense_tc(lambda temperature: plain(folder, temperature), 30, 200)
    flow = cs.tc(model(folder), window=(1.05 * tc, 1.4 * tc), split="smooth", points=4)
    assert abs(flow.tc - tc) < flow.tc_error < 0.1 * tc


def test_spinors_are_the_same_metal(tmp_path):
    single, spinors = (random_folder(tmp_path / f"{spins}", spins=spins) for spins in (1, 2))
    found = cs.eig(model(spinors, hold_electrons=True), 60).eigenvalue
    assert found == approx(plain(single, 60, hold=True).eigenvalue(), rel=2e-6)


def test_ranks_share_the_states_and_a_checkpoint(folder, tmp_path):
    whole, sums = with_outer_bands(folder, tmp_path / "bands.dat", hold=True)
    keys = "\n".join(f"{key} = {value!r}".replace("True", "true") for key, value in whole.to_table().items())
    (tmp_path / "metal.toml").write_text(f'[model]\nkind = "epw"\n{keys}\n')
    found = answer("eig", "metal.toml", "-T", 100, ranks=2, cwd=tmp_path)
    assert found["eigenvalue"] == approx(sums(100).eigenvalue(), rel=3e-6)
    words = ["gap", "metal.toml", "-T", 60, "--checkpoint", "kept"]
    spread = answer(*words, ranks=2, cwd=tmp_path)
    assert spread["delta_max"] == approx(sums(60).solve(10).delta_meV[:, 0].max(), rel=1e-5)
    assert answer(*words, cwd=tmp_path)["delta_max"] == spread["delta_max"]


def test_a_wide_flat_band_tends_to_the_fermi_surface(tmp_path):
    """The difference falls as the inverse width, so two widths extrapolate to the Tc of a flat density of states."""

    def tc(half_width):
        count = round(2 * half_width / 0.0125)
        levels = half_width * ((2 * np.arange(count) + 1) / count - 1)
        path = level_folder(tmp_path / f"{count}", levels, 1 / (2 * half_width), 1.5, 0.02)
        return cs.tc(cs.EPW(folder=path, mu_star=MU, cutoff="100 meV", bandwidth="full")).tc

    def flat(temperature):
        coupling = lambda nu: np.array([[1.5 / (1 + (nu / (20 * MEV)) ** 2)]])  # noqa: E731
        return Dense(coupling, np.array([[MU]]), temperature, 100 * MEV, whole_z=False)

    narrow, wide, exact = tc(1), tc(2), dense_tc(flat, 10, 60)
    assert 0 < wide / exact - 1 < narrow / exact - 1 < 0.01
    assert 2 * wide - narrow == approx(exact, rel=3e-5)


def test_a_constant_coupling_gives_the_tc_and_the_gap_of_a_density_of_states(tmp_path):
    """N(ε) = N_F (1 + 2ε) on −0.1 to 0.2 eV. Each level stands for an equal number of its states."""
    count, total = 200, 0.3 + 0.2**2 - 0.1**2
    levels = np.sqrt(0.16 + total * (np.arange(count) + 0.5) / count) - 0.5
    path = level_folder(tmp_path / "a.ephmat", levels, 1 / total, 1.5, 0.02)
    states = cs.EPW(folder=path, mu_star=0, cutoff="none", bandwidth="full", hold_electrons=True)
    table = {"dos": ([-0.1, 0.2], [0.8, 1.4]), "dos_unit": "eV", "fermi_energy": 0}
    band = cs.Eliashberg(coupling=1.5, omega="20 meV", mu_star=0, cutoff="100 eV", **table)
    assert cs.tc(states).tc == approx(cs.tc(band).tc, rel=1e-5)
    on_states, on_band = cs.gap(states, 15), cs.gap(band, 15)
    assert (on_states.delta_min, on_states.delta_max) == approx(2 * on_band.delta, rel=1e-5)
    shift = "chemical_potential_shift_meV"
    assert on_states.details[shift] == approx(on_band.details[shift], rel=1e-4)


def test_a_fine_mesh_has_no_warning(tmp_path):
    path = level_folder(tmp_path / "a.ephmat", np.linspace(-0.1, 0.1, 600), 5.0, 1.0, 0.02)
    result = cs.eig(cs.EPW(folder=path, mu_star=MU, cutoff="100 meV", bandwidth="full"), 60)
    assert result.details["effective_states"] > 300 and not any("resolve" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"bandwidth": "fermi-surface", "cutoff": "none"}, 'cutoff = "none" needs bandwidth'),
        ({"bandwidth": "fermi-surface", "hold_electrons": True}, "hold_electrons needs bandwidth"),
        ({"z_sum": "all"}, "z_sum"),
        ({"outer_bands": "bands.dat"}, 'needs cutoff = "none"'),
        ({"outer_window": ["-1 eV", "1 eV"]}, "needs the key outer_bands"),
        ({"outer_bands": "bands.dat", "cutoff": "none", "outer_window": ["1 eV", "-1 eV"]}, "must rise"),
        ({"outer_bands": "absent.dat", "cutoff": "none"}, "cannot read absent.dat"),
    ],
)
def test_keys_that_do_not_go_together(folder, keys, cause):
    with pytest.raises(cs.InputError, match=cause):
        model(folder, **keys)


def replaced(line, text):
    return lambda lines: [*lines[: line - 1], text, *lines[line:]]


def moved_by(electronvolts):
    def move(lines):
        for index in [*range(65, len(lines), 4), *range(66, len(lines), 4)]:
            lines[index] = " ".join(f"{float(x) + electronvolts * 1000 * MEV / RYDBERG}" for x in lines[index].split())
        return lines

    return move


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda lines: lines[:-1], "cut short"),
        (lambda lines: lines[:62], "cut short"),
        (lambda lines: lines[:30], "nscf2supercond"),
        (lambda lines: [*lines, "1.0"], "numbers to spare"),
        (replaced(3, "-0.4 0.8 0"), "not on the mesh"),
        (replaced(58, "T   2"), "spin-polarised"),
        (replaced(60, "T T"), "spinors"),
        (replaced(61, "3 3 2"), "line 61: the mesh .* does not divide"),
        (replaced(62, "1 1 1"), "line 62: the mesh is shifted"),
        (replaced(63, "7"), "expected three lines"),
        (replaced(64, "1 0.3"), "weights are not those"),
        (replaced(66, "0.1 0.2 NaN 0.3"), "line 66"),
        (replaced(67, "0.1 0.2"), "line 68: point 2 should begin"),
        (moved_by(40), "another material"),
    ],
)
def test_a_damaged_or_foreign_file_of_outer_bands(folder, tmp_path, damage, cause):
    write_outer_bands(path := tmp_path / "bands.dat", folder)
    path.write_text("\n".join(damage(path.read_text().splitlines())) + "\n")
    with pytest.raises(cs.InputError, match=cause):
        model(folder, cutoff="none", outer_bands=path)


def test_bands_that_are_somewhat_off_get_a_warning(folder, tmp_path):
    write_outer_bands(path := tmp_path / "bands.dat", folder)
    path.write_text("\n".join(moved_by(0.6)(path.read_text().splitlines())) + "\n")
    assert "0.6 eV from the folder" in model(folder, cutoff="none", outer_bands=path).describe()["warnings"][-1]

"""Sites, bonds, spinors, frequency parity, FLEX and point groups, against a calculation on all spin-orbitals."""

import json
from dataclasses import replace

import numpy as np
import pytest
import scipy
from pytest import approx
from support import materials, python
from support.dense_wannier import written
from support.spin_orbitals import ExactCell
from support.wannier_cases import CASES, FOUR, LAYER, SPINORS, SQUARE, Case, atoms, coupled, shell

import cooper_sparse as cs
from cooper_sparse.units import KELVIN

EV = KELVIN["eV"]


def on_wedge(case, result, values):
    """The reference's values at the momenta of the result's arrays."""
    places = np.rint(result.arrays["wedge_k"] * case.shape).astype(int)
    return values[np.ravel_multi_index(places.T, case.shape, mode="wrap")]


def even_weight(result):
    return sum(weight for name, weight in result.details["parity_weights"].items() if "even frequency" in name)


@pytest.mark.parametrize("name", CASES)
def test_against_all_spin_orbitals(tmp_path, name):
    case = CASES[name]
    result, state, reference = case.solved(tmp_path), case.leading, case.reference
    assert result.eigenvalue == approx(state.value.real, abs=2e-7)
    assert even_weight(result) == approx(state.even_weight, abs=1e-4)
    assert result.details["mu_eV"] == approx(reference.mu, abs=1e-6)
    factors = [result.details.get(key, 0) for key in ("stoner_factor", "charge_stoner_factor")]
    assert max(factors) == approx(reference.stoner_factors().max(), abs=1e-6)
    if not case.spin:
        assert result.details["spin_weights"]["singlet"] == approx(state.singlet_weight, abs=1e-4)


@pytest.mark.parametrize("name", ["t2g", "honeycomb", "sites", "FLEX", "Rashba"])
def test_the_spin_susceptibility(tmp_path, name):
    result = CASES[name].solved(tmp_path)
    expected = on_wedge(CASES[name], result, CASES[name].reference.spin_susceptibility())
    assert result.arrays["spin_susceptibility"] * EV == approx(expected, rel=1e-6)


@pytest.mark.parametrize("ranks", [3])
def test_on_several_ranks(tmp_path, ranks):
    names = ["bonds", "t2g, coupled", "kagome", "t2g, tetragonal mesh", "FLEX, spinors", "FLEX, honeycomb"]
    run = python("-m", "support.wannier_cases", tmp_path, *names, ranks=ranks)
    assert run.returncode == 0, run.stderr
    assert json.loads(run.stdout) == approx({name: CASES[name].leading.value.real for name in names}, abs=2e-7)


@pytest.mark.parametrize(
    ("name", "parity"), [("t2g, triplet", "even"), ("honeycomb, triplet", "even"), ("kagome", "odd"), ("Rashba", "odd")]
)
def test_a_parity_is_selected_among_the_states_of_the_whole_kernel(tmp_path, name, parity):
    case = CASES[name]
    states = case.reference.states(case.spin, count=14)
    wanted = next(state for state in states if (state.even_weight > 0.5) == (parity == "even"))
    assert wanted is not states[0]
    result = case.solved(tmp_path, {"frequency_parity": parity})
    assert result.eigenvalue == approx(wanted.value.real, abs=2e-7)
    assert even_weight(result) == approx(wanted.even_weight, abs=1e-4)


def test_an_odd_winner_is_announced_unless_a_parity_was_named(tmp_path):
    case = CASES["t2g, triplet"]
    assert case.leading.even_weight < 0.5
    assert any("frequency_parity" in text for text in case.solved(tmp_path).warnings)
    assert not any("frequency_parity" in text for text in case.solved(tmp_path, {"frequency_parity": "any"}).warnings)


def test_the_spin_of_spinors_is_selected_by_its_share(tmp_path):
    case = CASES["Rashba"]
    wanted = next(state for state in case.reference.states(count=6) if state.singlet_weight < 0.5)
    assert case.solved(tmp_path, {"spin": "triplet"}).eigenvalue == approx(wanted.value.real, abs=2e-7)


def test_spin_orbit_doubles_a_file_without_spin(tmp_path):
    case = CASES["t2g, coupled"]
    entry = {"orbitals": [3, 1, 2], "shapes": ["xy", "yz", "xz"], "strength": "0.2 eV"}
    model = replace(case, hoppings=LAYER, spin="singlet").model(tmp_path, spin_orbit=[entry])
    assert case.solved(tmp_path, model=model).eigenvalue == approx(case.leading.value.real, abs=2e-7)


@pytest.mark.parametrize(("flex", "options"), [(None, {}), (None, {"omega_c": "2 eV"}), ("none", {})])
def test_a_supercell_equals_the_simple_cell_on_the_unfolded_mesh(tmp_path, flex, options):
    simple = Case(SQUARE, (8, 8, 1), 0.85, atoms(1, 2), T=0.2, flex=flex)
    double = Case(materials.doubled_along_x(SQUARE), (4, 8, 1), 1.7, atoms(2, 2), T=0.2, flex=flex)
    expected = simple.solved(tmp_path, **options).eigenvalue
    assert double.solved(tmp_path, **options).eigenvalue == approx(expected, abs=2e-7)


@pytest.mark.parametrize("name", ["t2g, oblong mesh", "bonds", "FLEX"])
def test_uncoupled_spinors_give_the_larger_of_singlet_and_triplet(tmp_path, name):
    case = CASES[name]
    larger = max(replace(case, spin=spin).solved(tmp_path).eigenvalue for spin in ("singlet", "triplet"))
    spinors = replace(case, hoppings=materials.with_spin(case.hoppings), spin=None)
    assert spinors.solved(tmp_path).eigenvalue == approx(larger, abs=2e-7)


@pytest.mark.parametrize("name", ["spinors with bonds", "t2g, coupled"])
def test_neither_the_order_of_spinors_nor_their_axis_matters(tmp_path, name):
    case = CASES[name]
    model = case.model(
        tmp_path, hamiltonian=written(tmp_path, materials.blocked(case.hoppings), "blocked"), spin_order="blocked"
    )
    turn = scipy.linalg.expm(1j * np.tensordot([0.3, -0.7, 0.4], materials.PAULI, 1))
    turn = np.kron(np.eye(len(case.hoppings[materials.HOME]) // 2), turn)
    turned = replace(case, hoppings={cell: turn @ h @ turn.conj().T for cell, h in case.hoppings.items()})
    for result in (case.solved(tmp_path, model=model), turned.solved(tmp_path)):
        assert result.eigenvalue == approx(case.leading.value.real, abs=2e-7)
        assert result.details["spin_weights"]["singlet"] == approx(case.leading.singlet_weight, abs=1e-4)


def test_flex_on_one_cell_is_exact_to_second_order(tmp_path):
    """G is the package's own. The pair susceptibility is the reference's, whose kernel has the package's λ."""
    levels, field = SPINORS[materials.HOME], np.subtract.outer(np.arange(4) ** 2, np.arange(4) ** 2)
    errors = []
    for scale in (0.03, 0.015):
        sites = [{"orbitals": [1, 2]} | {key: scale * value for key, value in FOUR.items()}]
        case, exact = (
            Case({materials.HOME: levels}, (1, 1, 1), 1.3, sites, None, flex="full"),
            ExactCell(levels, 1.3, 0.15, sites),
        )
        result = case.solved(tmp_path)
        assert result.eigenvalue == approx(case.leading.value.real, rel=1e-5)
        column = np.abs(result.arrays["self_energy_frequencies"] / EV - np.pi * 0.15).argmin()
        sigma = result.arrays["self_energy"][0, :, :, column] / EV
        green = np.linalg.inv((1j * np.pi * 0.15 + result.details["mu_eV"]) * np.eye(4) - levels - sigma)
        in_pairs = case.reference.pair_susceptibility(field) - exact.pair_susceptibility(field)
        errors.append([np.abs(green - exact.green(np.pi * 0.15)).max(), in_pairs])
    # What is left is of third order, so halving the interaction divides it by 2³.
    assert np.divide(*errors) == approx([8, 8], rel=0.05)


def character(case, operation, orbitals, spins):
    """The overlap of the reference's gap with its image under an operation on (k_x, k_y), yz, xz, xy and the spin."""
    gap, points = case.leading.gap, np.rint(case.reference.k * case.shape).astype(int)
    points[:, :2] = points[:, :2] @ np.transpose(operation)
    turn = np.kron(orbitals, np.eye(2) if case.spin else spins)
    image = gap[np.ravel_multi_index(points.T, case.shape, mode="wrap")]
    return np.vdot(image, turn @ gap @ turn.T).real / np.vdot(gap, gap).real


@pytest.mark.parametrize(
    "case",
    [
        CASES["t2g"],
        CASES["t2g, triplet"],
        replace(CASES["t2g, coupled"], sites=shell(0.6, 0.0)),
        replace(CASES["t2g"], filling=2.0),
    ],
)
def test_the_irrep_is_that_of_the_references_gap(tmp_path, case):
    quarter = character(
        case, [[0, -1], [1, 0]], [[0, 1, 0], [-1, 0, 0], [0, 0, -1]], np.diag(np.exp([-0.25j * np.pi, 0.25j * np.pi]))
    )
    about_x = character(case, [[1, 0], [0, -1]], np.diag([1, -1, -1]), -1j * materials.PAULI[0])
    inversion = character(case, [[-1, 0], [0, -1]], np.eye(3), np.eye(2))
    names = {(1, 1): "A1", (1, -1): "A2", (-1, 1): "B1", (-1, -1): "B2"}
    name = names.get((round(quarter, 4), round(about_x, 4)), "E") + ("g" if inversion > 0 else "u")
    symmetry = case.solved(tmp_path).details["symmetry"]
    assert (symmetry["group"], symmetry["irrep"]) == ("D4h", name)


@pytest.mark.parametrize(
    ("name", "group"),
    [
        ("honeycomb", "D6h"),
        ("honeycomb, unequal atoms", "D3h"),
        ("Rashba", "C4v"),
    ],
)
def test_the_group_and_the_degeneracy(tmp_path, name, group):
    case = CASES[name]
    values = np.array([state.value for state in case.reference.states(case.spin, count=3)])
    symmetry = case.solved(tmp_path).details["symmetry"]
    assert (symmetry["group"], symmetry["degeneracy"]) == (group, np.isclose(values, values[0]).sum())


@pytest.mark.parametrize(("name", "group"), [("honeycomb, oblong mesh", "D6h"), ("t2g, oblong mesh", "D4h")])
def test_a_mesh_that_parts_a_degenerate_level_says_so(tmp_path, name, group):
    result = CASES[name].solved(tmp_path)
    assert (result.details["symmetry"]["group"], result.details["symmetry"]["degeneracy"]) == (group, 2)
    assert any("parts degenerate states" in text for text in result.warnings)


def bond(cell, orbitals):
    return {"R": cell, "orbitals": orbitals, "V": "0.1 eV"}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"sites": [{"orbitals": [1, 2]}, {"orbitals": [2]}]}, "orbital 2 twice"),
        ({"sites": [{"orbitals": [4]}]}, "orbital 4"),
        ({"sites": [{"orbitals": [1]}], "U": None}, "has no U"),
        ({"sites": [{"orbitals": [1], "U": 2}]}, "needs a unit"),
        ({"bonds": [bond([1, 0, 0], [1, 2]), bond([-1, 0, 0], [2, 1])]}, "twice"),
        ({"bonds": [bond([0, 0, 0], [1, 2])]}, "within one site"),
        ({"bonds": [bond([1, 0, 0], [1, 2])], "self_energy": "flex"}, "bonds"),
        ({"vertex_temperature": "0.1 eV", "self_energy": "flex"}, "vertex_temperature"),
        ({"hartree_fock": "full"}, "flex"),
        ({"spin_order": "blocked"}, "odd number"),
        ({"spin_orbit": [{"orbitals": [1, 2, 3], "shapes": ["yz", "xz"], "strength": "1 eV"}]}, "2 shapes"),
    ],
)
def test_refusals(tmp_path, keys, cause):
    with pytest.raises(cs.InputError, match=cause):
        cs.Wannier(**{"hamiltonian": written(tmp_path, LAYER), "filling": 4, "U": "0.5 eV"} | keys)


@pytest.mark.parametrize(
    ("hoppings", "wrong", "right", "word"),
    [
        (materials.honeycomb(), {}, {"sites": [{"orbitals": [1]}, {"orbitals": [2]}]}, "sites"),
        (materials.rashba(), {}, {"spin_order": "interleaved"}, "spin_order"),
        (CASES["t2g, coupled"].hoppings, {"spin_order": "blocked"}, {"spin_order": "interleaved"}, "other order"),
    ],
)
def test_keys_that_do_not_suit_the_file_draw_a_warning(tmp_path, hoppings, wrong, right, word):
    for keys in (wrong, right):
        model = cs.Wannier(hamiltonian=written(tmp_path, hoppings), filling=0.9, U="0.1 eV", **keys)
        warnings = cs.eig(model, "0.5 eV", mesh={"k": [2, 2, 1]}).warnings
        assert any(word in text for text in warnings) == (keys is wrong)


def test_keys_within_entries_can_be_set_and_swept(tmp_path):
    case = CASES["a bond that breaks the square"]
    entries = ", ".join(f'{{R = {cell}, orbitals = [1, 1], V = "1 eV"}}' for cell in ([1, 0, 0], [0, 1, 0]))
    (path := tmp_path / "problem.toml").write_text(
        f'[model]\nkind = "wannier"\nhamiltonian = "{written(tmp_path, SQUARE).name}"\nfilling = 0.85\n'
        f'sites = [{{orbitals = [1], U = "1 eV"}}]\nbonds = [{entries}]\n[mesh]\nk = [6, 6, 1]\n'
        '[channel]\nspin = "singlet"\n[study.sweep]\nmodel.bonds.2.v = ["0 eV", "0.25 eV"]'
    )
    problem = cs.load_problem(path, {"model.sites.U": "2 eV", "model.bonds.V": "0.25 eV"})
    expected = [case.leading.value.real, CASES["bonds, square"].leading.value.real]
    assert cs.study(problem, temperature="0.3 eV").column("eigenvalue") == approx(expected, abs=2e-7)
    for key, cause in {"bonds.3.V": "has 2 entries", "spin_orbit.strength": "has 0", "U.V": "no keys"}.items():
        with pytest.raises(cs.InputError, match=cause):
            problem.updated({f"model.{key}": "1 eV"})


def test_no_false_degeneracy_is_claimed(tmp_path):
    """A field parts the two chiral states, and the threefold axes of coupled t2g orbitals join three."""
    rashba, cubic = CASES["Rashba"], CASES["t2g, cubic"]
    for case in (
        replace(rashba, hoppings=rashba.hoppings | {materials.HOME: 0.2 * materials.PAULI[2]}, T=0.3),
        replace(cubic, hoppings=coupled(cubic.hoppings, 0.2), spin=None, shape=(2, 2, 2), sites=shell(0.3, 0.05)),
    ):
        result = case.solved(tmp_path, {"frequency_parity": "any"}, eigenpairs=7)
        assert result.eigenvalue == approx(case.leading.value.real, abs=2e-7)
        # One Krylov space of the reference can miss a partner. The sectors cannot, and give each state as Δ and iΔ.
        assert result.details["symmetry"]["degeneracy"] in (
            None,
            np.isclose(result.eigenvalues, result.eigenvalue).sum() / 2,
        )
    assert result.details["symmetry"]["degeneracy"] == 3

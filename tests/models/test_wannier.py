import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from support import EXAMPLES, answer
from support.dense_wannier import dense_solution, hr_text, random_hoppings, square_hoppings, written
from support.materials import with_spin
from support.spin_orbitals import Reference
from support.wannier_cases import atoms

import cooper_sparse as cs
from cooper_sparse.readers.wannier90 import read_hoppings

KEYS = {"filling": 1.3, "U": "0.6 eV", "J": "0.1 eV"}
HOPPINGS = random_hoppings(2, 3)
TEXT = hr_text(HOPPINGS)


@pytest.mark.parametrize("spin", ["singlet", "triplet"])
@pytest.mark.parametrize("complex_", [False, True])
def test_against_a_dense_solve(tmp_path, complex_, spin):
    hoppings = random_hoppings(2, 1, complex_)
    value, _, stoner = dense_solution(hoppings, (3, 2, 1), 1.3, 0.6, 0.1, 0.15, spin, count=32)
    model = cs.Wannier(hamiltonian=written(tmp_path, hoppings), **KEYS)
    result = cs.eig(model, "0.15 eV", mesh={"k": [3, 2, 1]}, channel={"spin": spin})
    # The dense solve's own 64 frequencies limit the comparison.
    assert result.eigenvalue == approx(value.real, abs=2e-6)
    assert result.details["stoner_factor"] == approx(stoner, rel=1e-7)
    assert sum(result.details["parity_weights"].values()) == approx(1)


@pytest.mark.parametrize("split", [None, "disc", "frequency", "smooth"])
def test_one_orbital_is_the_hubbard_model(tmp_path, split):
    model = cs.Wannier(hamiltonian=written(tmp_path, square_hoppings(1, -0.15)), filling=0.8, U="2 eV")
    ours = cs.eig(model, "0.2 eV", mesh={"k": [8, 8, 1]}, omega_c=split and "1.5 eV", split=split)
    hubbard = cs.Hubbard(t_prime=-0.15, U=2, filling=0.8)
    theirs = cs.eig(hubbard, 0.2, mesh={"k": [8, 8]}, omega_c=split and 1.5, split=split)
    assert (ours.channel, theirs.channel) == ("singlet", "B1g")
    assert ours.eigenvalue == approx(theirs.eigenvalue, abs=1e-7)


@pytest.mark.parametrize("options", [{}, {"omega_c": "0.6 eV"}])
def test_a_rotation_of_the_orbitals_changes_nothing_without_hund_coupling(tmp_path, options):
    hoppings, rotation = random_hoppings(3, 2), np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    rotated = {cell: rotation @ matrix @ rotation.T for cell, matrix in hoppings.items()}
    first, second = (
        cs.eig(cs.Wannier(hamiltonian=path, filling=2.4, U="0.4 eV"), "0.1 eV", mesh={"k": [3, 3, 2]}, **options)
        for path in (written(tmp_path, hoppings), written(tmp_path, rotated, "rotated"))
    )
    for spin, values in first.channels.items():
        assert values["eigenvalue"] == approx(second.channels[spin]["eigenvalue"], abs=1e-8)


def test_the_example_on_several_ranks():
    flags = ("-T", "0.05eV", "--omega-c", "0.4eV", "--set", "mesh.k=[7,5,1]")
    one, two, three = (answer("eig", EXAMPLES / "bilayer.toml", *flags, ranks=ranks) for ranks in (1, 2, 3))
    assert [two["eigenvalue"], three["eigenvalue"]] == approx([one["eigenvalue"]] * 2, abs=1e-8)


def test_the_example_against_a_dense_solve():
    problem = cs.load_problem(EXAMPLES / "bilayer.toml", {"mesh.k": [3, 3, 1]})
    read = read_hoppings(problem.model.hamiltonian)
    hoppings = dict(zip(map(tuple, read.cells), read.matrices, strict=True))
    (state,) = Reference(with_spin(hoppings), (3, 3, 1), 1.8, 0.2, atoms(2, 0.8)).states("singlet")
    assert cs.eig(problem, "0.2 eV").eigenvalue == approx(state.value.real, abs=2e-7)


def test_a_frozen_vertex_is_that_of_the_hubbard_model(tmp_path):
    path = written(tmp_path, square_hoppings(1, -0.15))
    ours = cs.eig(
        cs.Wannier(hamiltonian=path, filling=0.8, U="2 eV", vertex_temperature="0.3 eV"), "0.2 eV", mesh={"k": [8, 8]}
    )
    theirs = cs.eig(cs.Hubbard(t_prime=-0.15, U=2, filling=0.8, vertex_temperature=0.3), 0.2, mesh={"k": [8, 8]})
    assert abs(ours.eigenvalue - theirs.eigenvalue) < ours.eigenvalue_error + theirs.eigenvalue_error < 2e-3


def test_refusals(tmp_path):
    gapped = {cell: matrix + (cell == (0, 0, 0)) * np.diag([-3, 3]) for cell, matrix in HOPPINGS.items()}
    with pytest.raises(cs.InputError, match="no Fermi surface"):
        cs.Wannier(hamiltonian=written(tmp_path, gapped), filling=2, U="1 eV")
    path = written(tmp_path, HOPPINGS)
    for keys, mesh, cause in [
        ({"U": "9 eV"}, [4, 4, 2], "Stoner"),
        ({"U": 1.0}, [4, 4, 2], "needs a unit"),
        ({"filling": 5}, [4, 4, 2], "exceeds"),
        ({}, [900, 900, 900], "of memory"),
        ({}, [9000, 9000, 9000], "beyond the limit"),
    ]:
        with pytest.raises(cs.InputError, match=cause):
            cs.eig(cs.Wannier(hamiltonian=path, **KEYS | keys), "0.1 eV", mesh={"k": mesh})


def bloch(path, k):
    read = read_hoppings(path)
    return np.tensordot(np.exp(2j * np.pi * read.cells @ k), read.matrices, 1)


@given(
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["\n", "\r\n", "\n\n"]),
    st.sampled_from([(" ", "."), ("\t", "."), (",", "."), (";", ","), ("\t", ",")]),
    st.integers(0, 99),
)
def test_files_as_people_save_them(tmp_path_factory, encoding, newline, marks, seed):
    hoppings, k = random_hoppings(2, seed, complex_=True), np.array([0.1, 0.27, -0.4])
    title, *lines = hr_text(hoppings, lambda cell: 1 + sum(map(abs, cell))).splitlines()
    lines = [marks[0].join(line.replace(".", marks[1]).split()) for line in lines]
    (path := tmp_path_factory.mktemp("saved") / "seed_hr.dat").write_bytes(
        newline.join([title, *lines, ""]).encode(encoding)
    )
    expected = sum(np.exp(2j * np.pi * k @ cell) * matrix for cell, matrix in hoppings.items())
    assert bloch(path, k) == approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("".join(TEXT.splitlines(keepends=True)[:-3]), "cut short"),
        (TEXT[:-25], "line 40"),
        (TEXT.replace(TEXT.splitlines()[9].split()[5], "NaN", 1), r"line \d+"),
        (TEXT.replace(TEXT.splitlines()[9].split()[5], "********", 1), r"line \d+"),
        (TEXT.replace(TEXT.splitlines()[9].split()[5], "3.000000000000", 1), "not Hermitian"),
    ],
    ids=["rows", "row", "nan", "asterisks", "changed"],
)
def test_a_damaged_file_is_named(tmp_path, text, cause):
    (path := tmp_path / "seed_hr.dat").write_text(text)
    with pytest.raises(cs.InputError, match=f"seed_hr.dat.*{cause}"):
        read_hoppings(path)


def test_wigner_seitz_shifts(tmp_path):
    """Half of each hop to a neighbour along x moves three cells back."""
    hoppings, lines = {(1, 0, 0): [[-1.0]], (0, 0, 0): [[0.0]], (-1, 0, 0): [[-1.0]]}, ["## written on 3Feb2021"]
    for x, *_ in hoppings:
        lines += [f"{x} 0 0 1 1", "2" if x else "1", "0 0 0", *[f"{-3 * x} 0 0"] * bool(x)]
    (tmp_path / "seed_wsvec.dat").write_text("\n".join(lines) + "\n")
    for path, k in itertools.product([written(tmp_path, hoppings)], (0.1, 0.3)):
        assert bloch(path, [k, 0, 0]).item() == approx(-np.cos(2 * np.pi * k) - np.cos(4 * np.pi * k))

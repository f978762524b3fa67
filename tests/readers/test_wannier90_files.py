"""Wannier90's files, written here from known matrices."""

import itertools

import numpy as np
import pytest
from pytest import approx

import cooper_sparse as cs
from cooper_sparse.readers.wannier90 import read_hoppings

LATTICE = np.array([[3.8, 0, 0], [-1.9, 3.3, 0], [0, 0.2, 12]])
CENTRES = np.array([[0.1, 0, 0], [1.9, -0.3, 0.4]])
CELLS = list(itertools.product((-1, 0, 1), (-1, 0, 1), (0,)))
PAIRS = [(0, 0), (1, 0), (0, 1), (1, 1)]
MATRICES = np.zeros((9, 2, 2), complex)
MATRICES[[0, 1, 1, 3, 4, 4], [0, 0, 1, 1, 0, 0], [0, 1, 1, 0, 0, 1]] = [1e-5, 0.3 + 0.1j, -0.5, 0.2j, 0.7, -0.4]
MATRICES += MATRICES[::-1].conj().swapaxes(1, 2)
UNEQUAL, EQUAL = [4, 2, 4, 2, 1, 2, 4, 2, 4], [1] * 9
K = np.array([0.1, 0.27, -0.4])
EXPECTED = np.tensordot(np.exp(2j * np.pi * np.array(CELLS) @ K), MATRICES, 1)


def line(*numbers):
    return "".join(f"{x:5d}" if isinstance(x, int) else f"{x:16.8E}" for x in numbers) + "\n"


def hr_text(degeneracies, zeros, order=range(9), matrices=MATRICES):
    text = "written on 3Feb2021\n2\n9\n" + line(*(degeneracies[place] for place in order))
    for place, (m, n) in itertools.product(order, PAIRS):
        if (value := matrices[place, m, n] * degeneracies[place]) or zeros:
            text += line(*CELLS[place], m + 1, n + 1, value.real, value.imag)
    return text


def tb_text(centres=CENTRES):
    text = "written on 3Feb2021\n" + "".join(line(*row) for row in LATTICE) + "2\n9\n" + line(*UNEQUAL)
    for cell, matrix in zip(CELLS, MATRICES * np.array(UNEQUAL)[:, None, None], strict=True):
        text += "\n" + line(*cell) + "".join(line(m + 1, n + 1, matrix[m, n].real, matrix[m, n].imag) for m, n in PAIRS)
    for cell in CELLS:
        text += "\n" + line(*cell)
        for m, n in PAIRS:
            x, y, z = centres[m] if m == n and not any(cell) else (0.01, 0.02, 0.03)
            text += line(m + 1, n + 1, x, 0.0, y, 0.0, z, 0.0)
    return text


def read(folder, name, text):
    (folder / name).write_text(text)
    return read_hoppings(folder / name)


def bloch(hoppings):
    return np.tensordot(np.exp(2j * np.pi * hoppings.cells @ K), hoppings.matrices, 1)


@pytest.mark.parametrize("name", ["seed_tb.dat", "renamed"])
def test_a_tb_file_holds_lattice_and_centres(tmp_path, name):
    hoppings = read(tmp_path, name, tb_text())
    assert (bloch(hoppings), hoppings.lattice, hoppings.centres) == (approx(EXPECTED), approx(LATTICE), approx(CENTRES))


def test_a_tb_file_that_is_cut_short_is_refused(tmp_path):
    lines = tb_text().splitlines(keepends=True)
    without_positions = (61, 62)
    for count in set(range(len(lines))) - set(without_positions):
        with pytest.raises(cs.InputError, match=r"cut short|is no Wannier90"):
            read(tmp_path, "seed_tb.dat", "".join(lines[:count]))
    hoppings = read(tmp_path, "seed_tb.dat", "".join(lines[:61]))
    assert (bloch(hoppings), hoppings.centres) == (approx(EXPECTED), None)


@pytest.mark.parametrize(("unit", "length"), [("", 1), ("Ang", 1), ("BOHR ! of the run", 0.529177211)])
def test_lattice_and_centres_from_the_files_beside(tmp_path, unit, length):
    alone = read(tmp_path, "seed_hr.dat", hr_text(UNEQUAL, zeros=True))
    assert (alone.lattice, alone.centres) == (None, None)
    cell = "".join(line(*row) for row in LATTICE / length).replace("E", "d")
    (tmp_path / "seed.win").write_text(f"num_wann = 2\nBegin Unit_Cell_Cart\n{unit}\n{cell}End Unit_Cell_Cart\n")
    rows = "".join("X" + line(*row) for row in CENTRES)
    (tmp_path / "seed_centres.xyz").write_text(f"3\n Wannier centres\n{rows}Xe 0.0 0.0 0.0\n")
    for hoppings in (read_hoppings(tmp_path / "seed_hr.dat"), read(tmp_path, "seed_tb.dat", tb_text(0 * CENTRES))):
        assert (hoppings.lattice, hoppings.centres) == (approx(LATTICE), approx(CENTRES))


def test_files_beside_that_do_not_fit_are_passed_over(tmp_path):
    (tmp_path / "seed.win").write_text("begin unit_cell_cart\na 0 0\n0 a 0\n0 0 c\nend unit_cell_cart\n")
    (tmp_path / "seed_centres.xyz").write_text("1\n\nX 0 0 0\n")
    hoppings = read(tmp_path, "seed_hr.dat", hr_text(UNEQUAL, zeros=True))
    assert (bloch(hoppings), hoppings.lattice, hoppings.centres) == (approx(EXPECTED), None, None)


def test_zeros_may_be_left_out(tmp_path):
    assert bloch(read(tmp_path, "seed_hr.dat", hr_text(EQUAL, zeros=False))) == approx(EXPECTED)
    with pytest.raises(cs.InputError, match="only 7 of its 9 lattice vectors"):
        read(tmp_path, "seed_hr.dat", hr_text(UNEQUAL, zeros=False))
    every_cell = MATRICES + np.diag([0, 0.1])
    expected = EXPECTED + np.diag([0, 0.1]) * np.exp(2j * np.pi * np.array(CELLS) @ K).sum()
    assert bloch(read(tmp_path, "seed_hr.dat", hr_text(UNEQUAL, False, matrices=every_cell))) == approx(expected)


def test_a_lost_row_is_not_taken_for_a_zero(tmp_path):
    text = hr_text(EQUAL, zeros=True).replace(line(0, 0, 0, 1, 1, 1.4, 0.0), "")
    with pytest.raises(cs.InputError, match="rows seem to be lost"):
        read(tmp_path, "seed_hr.dat", text)


@pytest.mark.parametrize("zeros", [False, True])
@pytest.mark.parametrize("order", [range(9), [4, 0, 8, 1, 7, 2, 6, 3, 5], [0, 8, 1, 7, 2, 6, 3, 5, 4]])
def test_an_hr_file_that_is_cut_after_any_row_is_refused(tmp_path, zeros, order):
    lines = hr_text(EQUAL, zeros, order, MATRICES + np.diag([0, 0.1])).splitlines(keepends=True)
    assert len(read(tmp_path, "seed_hr.dat", "".join(lines)).cells) == 9
    for count in range(4, len(lines)):
        with pytest.raises(cs.InputError, match="cut short"):
            read(tmp_path, "seed_hr.dat", "".join(lines[:count]))


@pytest.mark.parametrize(("name", "text"), [("seed_tb.dat", tb_text()), ("seed_hr.dat", hr_text(EQUAL, zeros=False))])
def test_wigner_seitz_shifts_apply(tmp_path, name, text):
    """Half of each hop along x moves three cells back."""
    entries, expected = "## written on 3Feb2021\n", 0
    for cell, matrix in zip(CELLS, MATRICES, strict=True):
        for m, n in PAIRS:
            entries += line(*cell, m + 1, n + 1) + "2\n0 0 0\n" + line(-3 * cell[0], 0, 0)
        expected += matrix * np.exp(2j * np.pi * K @ cell) * (1 + np.exp(-6j * np.pi * K[0] * cell[0])) / 2
    (tmp_path / "seed_wsvec.dat").write_text(entries)
    assert bloch(read(tmp_path, name, text)) == approx(expected)

"""A result shows in a notebook as its main number, its error and the count of its warnings."""

from dataclasses import replace

import pytest
from support.dense_paper import PAPER
from support.small_results import CASES

import cooper_sparse as cs


@pytest.mark.parametrize("case", CASES)
def test_every_result_fits_on_a_line_or_two(case):
    result = CASES[case]()
    assert repr(result).startswith(f"<{type(result).__name__}: ")
    assert len(repr(result)) < 160


def test_the_headline_of_a_tc():
    result = replace(cs.tc(PAPER), tc_error=1.5e-13, warnings=("one", "two"))
    assert repr(result) == "<TcResult: tc = 2.41336e-07 ± 1.5e-13; 2 warnings>"


def test_the_headline_of_a_gap_has_its_unit():
    result = cs.gap(cs.Eliashberg(coupling=1.0, omega="20 meV", mu_star=0.1), 5)
    assert f"delta_max = {result.delta_max:.6g} ± " in repr(result)
    assert repr(result).endswith(" meV at T = 5; no warnings>")

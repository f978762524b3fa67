"""Transforms of a wedge that is spread over ranks, against those of the whole zone."""

import pytest
from support import python


@pytest.mark.parametrize("ranks", [1, 2, 4])
def test_spread_transforms_match_whole_ones(ranks):
    run = python(*["-m", "mpi4py"] * (ranks > 1), "-m", "support.zone_checks", ranks=ranks)
    assert run.returncode == 0, run.stderr

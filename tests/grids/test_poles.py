"""Compressed spectra against the sum over all their rows."""

import numpy as np
import pytest

from cooper_sparse.grids.frequency.matsubara import lorentzian_sum
from cooper_sparse.grids.frequency.poles import compress_poles


@pytest.mark.parametrize("accuracy", [1e-4, 1e-7, 1e-10])
@pytest.mark.parametrize(
    ("poles", "shape", "most"),
    [
        (np.linspace(0.1, 300, 3000), lambda x: x * np.sin(x / 40) ** 2, 25),
        (np.linspace(0.1, 300, 3000), lambda x: np.sin(x / 40 - 1) / x, 45),
        (np.linspace(0.1, 300, 20000), lambda x: np.exp(-((x - 20) ** 2) / 100) - 1e-3 * (x < 5), 45),
        (np.geomspace(1e-5, 1e3, 1000), lambda x: 1 / (1 + x), 70),
    ],
)
def test_few_poles_give_the_same_vertex(poles, shape, most, accuracy):
    strengths, transfers = shape(poles), np.append(0, np.geomspace(1e-9, 1e9, 1500))
    fewer, weights = compress_poles(poles, strengths, accuracy)
    error = lorentzian_sum(transfers, fewer, weights) - lorentzian_sum(transfers, poles, strengths)
    assert np.abs(error / lorentzian_sum(transfers, poles, np.abs(strengths))).max() <= accuracy
    assert len(fewer) <= most

"""The widths and the gaps of a file's bands hold on any mesh."""

import numpy as np
import scipy

from ...arrays import Array
from ...lattice.bands import SURVEY_SIDE, TightBinding, mesh_momenta

_SHAPE = (SURVEY_SIDE,) * 3


def width_at(bands: TightBinding, share: float) -> float:
    """Return the width of the widest band at the Fermi energy, where this ``share`` of all states is filled."""
    low, high = bands.survey.min(axis=0), bands.survey.max(axis=0)
    mu = np.quantile(bands.survey, share, method="nearest")
    return float((high - low)[(low <= mu) & (mu <= high)].max()) or bands.width


def gap_above(bands: TightBinding, filled: int) -> float:
    """Return the indirect gap above the lowest ``filled`` bands, which is not positive in a metal."""
    if (overlap := bands.survey[:, filled].min() - bands.survey[:, filled - 1].max()) <= 0:
        return overlap
    return _lowest(bands, filled, 1) + _lowest(bands, filled - 1, -1)


def _lowest(bands: TightBinding, band: int, sign: int) -> float:
    """Return the minimum of ±ε, sought between the mesh's points too, where a small pocket may hide."""

    def energy(k: Array) -> float:
        return sign * bands.diagonalise(k[None])[0][0, band]

    starts = mesh_momenta(_SHAPE)[np.argsort(sign * bands.survey[:, band])[:4]]
    simplices = starts[:, None] + np.eye(4, 3, -1) / (2 * SURVEY_SIDE)
    searches = (
        scipy.optimize.minimize(energy, simplex[0], method="Nelder-Mead", options={"initial_simplex": simplex})
        for simplex in simplices
    )
    return min(float(search.fun) for search in searches)

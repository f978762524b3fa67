"""A lattice has one frequency grid for the gap, and others on which χ₀ and Σ are computed."""

import math
from functools import lru_cache

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..grids.frequency.basis import FrequencyBasis, Parity
from ..grids.frequency.fourier import FourierBasis
from ..grids.frequency.lehmann import BosonicLehmann, FermionicLehmann, LehmannBasis
from ..grids.frequency.matsubara import count_below
from ..grids.frequency.positive import PositiveHalf
from ..split import Split

REACH = 3
"""The grids reach this many bandwidths. Each scattering adds the vertex's energies, with a quickly falling weight."""
_MOST_EXPLICIT = 1000
"""The compact grid keeps every frequency below a sharp split, and its fits grow as the cube of their number."""
_TRUNCATED = 1e-3
"""A uniform grid whose own error exceeds this draws a warning."""

_lehmann_basis, _bosonic_basis = lru_cache(maxsize=16)(LehmannBasis), lru_cache(maxsize=16)(BosonicLehmann)
"""These bases are built at T = 1, and scaled."""


def gap_basis(
    temperature: float,
    split: Split | None,
    bandwidth: float,
    accuracy: float,
    parity: Parity,
    kind: str = "auto",
    count: int | None = None,
    rounded: bool = False,
) -> FrequencyBasis:
    """Return the gap's positive frequencies. ``bandwidth`` bounds |ξ| and the energies on which the vertex varies.

    A ``rounded`` reach saves time, but gives other frequencies than stored gaps of finite meshes have.
    """
    omega_c = split.omega_c if split else 0.0
    explicit = int(count_below(omega_c * (1 + 1e-12), temperature)) if split and split.sharp else 0
    if not 1e-13 < temperature / max(bandwidth, omega_c) < 1e13:
        raise InputError(f"temperature {temperature:g} is more than 13 decades from the model's energies")
    basis: FrequencyBasis
    if kind == "uniform" or count or (kind == "auto" and explicit > _MOST_EXPLICIT):
        count = count or max(int(count_below(max(12 * bandwidth, 4 * omega_c), temperature)), 32)
        if count < explicit:
            raise InputError(f"omega_c = {omega_c:g} lies beyond the {count} frequencies; raise mesh.frequency_count")
        basis = FourierBasis(temperature, count, parity, bandwidth)
    elif explicit > _MOST_EXPLICIT:
        raise InputError(
            f"{explicit} frequencies below omega_c are too many for the compact grid; use the smooth split"
        )
    else:
        reach = REACH * max(bandwidth, omega_c) / temperature
        reach = _rounded_up(reach, accuracy) if rounded else reach
        basis = _lehmann_basis(1.0, reach, accuracy, parity, explicit).scaled(temperature)
    return basis if parity else PositiveHalf(basis)


def bubble_basis(temperature: float, bandwidth: float, accuracy: float, even: bool = False) -> BosonicLehmann:
    """Return the times and transfers on which to compute χ₀ and the vertex, whichever grid the gap is on."""
    reach = _rounded_up(REACH * bandwidth / temperature, accuracy)
    return _bosonic_basis(1.0, reach, accuracy, even).scaled(temperature)


@lru_cache(maxsize=4)
def self_energy_basis(temperature: float, bandwidth: float, accuracy: float) -> FermionicLehmann:
    """Return the frequencies and times on which to compute G and Σ. The meshes of a refinement share them."""
    return FermionicLehmann(temperature, REACH * bandwidth, accuracy)


def matsubara_neighbours(frequencies: Array, temperature: float, fermionic: bool) -> tuple[Array, Array]:
    """Return Matsubara frequencies, and the matrix that interpolates linearly from them to ``frequencies``.

    For fermions all are positive, and below the first its value is kept.
    """
    offset = fermionic / 2
    places = frequencies / (2 * math.pi * temperature) - offset
    places = places.clip(0) if fermionic else places
    places = np.where(np.isclose(places, np.rint(places), rtol=1e-12, atol=1e-12), np.rint(places), places)
    indices, rows = np.unique([np.floor(places), np.ceil(places)], return_inverse=True)
    shares, columns, above = np.zeros((len(indices), len(places))), np.arange(len(places)), places % 1
    np.add.at(shares, (rows.reshape(2, -1), columns), [1 - above, above])
    return 2 * math.pi * temperature * (indices + offset), shares


def _rounded_up(reach: float, accuracy: float) -> float:
    """Return a reach in units of T that neighbouring temperatures share, unless rounding limits the grid."""
    return 1.5 ** math.ceil(math.log(max(reach, 50), 1.5)) if 1e-13 * reach < accuracy else reach


def is_uniform(basis: FrequencyBasis) -> bool:
    return isinstance(basis.whole if isinstance(basis, PositiveHalf) else basis, FourierBasis)


def truncation_warnings(basis: FrequencyBasis) -> tuple[str, ...]:
    if basis.accuracy < _TRUNCATED or not is_uniform(basis):
        return ()
    count = basis.size - 1
    return (f"{count} frequencies end too close to the band; raise mesh.frequency_count or use the compact grid",)


def odd_profile(omega: Array, bandwidth: float) -> Array:
    """Return ω W / (ω² + W²), a source for odd-frequency pairing that a Lehmann basis can hold."""
    return omega * bandwidth / (omega**2 + bandwidth**2)

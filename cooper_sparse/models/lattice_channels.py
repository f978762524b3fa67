"""A channel selects among the gaps of a lattice, by spin, by parity in frequency and by irrep."""

from collections.abc import Callable
from typing import Any

from ..errors import InputError
from ..lattice.crystal import Crystal
from ..lattice.description import LowestGap
from ..lattice.naming import describe_symmetry, irrep_shares
from .base import Channel, Conditions


def pauli_sign(channel: Channel) -> int:
    """Return the sign in Δ_ab(k) = ±Δ_ba(−k)."""
    return -1 if spin_of(channel) == "triplet" else 1


def spin_of(channel: Channel) -> str:
    """Return a channel's spin. One that names only its irrep is even in frequency."""
    return channel.spin or ("triplet" if channel.irrep and channel.irrep.endswith("u") else "singlet")


def one_band_channels(channel: Channel, irreps: list[Any]) -> list[Channel]:
    """Return each of ``irreps``, or else each spin, that the user's ``channel`` and the Pauli principle allow."""
    found = []
    parities: dict[str | None, list[Any]] = {"odd": ["odd"], "any": [None, "odd"]}
    for parity in parities.get(channel.frequency_parity, [None]):
        even, odd = ("triplet", "singlet") if parity else ("singlet", "triplet")
        choices: Any = [(irrep, odd if irrep.endswith("u") else even) for irrep in irreps]
        for irrep, spin in choices or [(None, "singlet"), (None, "triplet")]:
            if channel.spin in (None, spin):
                found.append(Channel(irrep=irrep, spin=spin, frequency_parity=parity))
    if not found:
        other = "even" if channel.frequency_parity == "odd" else "odd"
        raise InputError(
            f"the Pauli principle allows a {channel.irrep} {channel.spin} only with frequency_parity = '{other}'"
        )
    return found


def select_states(channel: Channel, crystal: Crystal) -> tuple[Callable[[LowestGap], bool] | None, str]:
    """Return the test for the states of a channel with orbitals, and their name. The larger share of a state counts.

    The parity in frequency is no quantum number there, nor is a spinor's spin, nor an irrep of a group that holds only
    nearly.
    """
    parity = channel.frequency_parity if channel.frequency_parity != "any" else None
    spin = channel.spin if crystal.sites.spinors else None
    words = [word for word in (channel.irrep, spin and f"mostly {spin}", parity and f"{parity} in frequency") if word]

    def wanted(gap: LowestGap) -> bool:
        if parity and (gap.even_weight > 0.5) != (parity == "even"):
            return False
        if spin and gap.spin_weights[spin] <= 0.5:
            return False
        return not channel.irrep or irrep_shares(gap, crystal).get(channel.irrep, 0) > 0.5

    return wanted if words else None, " and ".join(words)


def describe_gap(gap: LowestGap, crystal: Crystal, conditions: Conditions) -> dict[str, Any]:
    """Return what a result says of a gap: its name, its shares of each parity, and whether it is an ordinary one."""
    zone, channel = gap.sector.zone, conditions.channel
    is_pure = crystal.scalar and crystal.symmetry is crystal.apparent_symmetry and crystal.keeps_symmetry(zone)
    details = describe_symmetry(gap, crystal, channel.irrep if is_pure else None, conditions.mesh.basis)
    if zone.sites.spinors:
        details["spin_weights"] = gap.spin_weights
    if not zone.scalar:
        details["parity_weights"] = gap.parity_weights
    if gap.even_weight > 0.5:
        return details
    if channel.frequency_parity:
        return details | {"headline": "odd in frequency"}
    warning = "the leading state is odd in frequency; for an ordinary gap, set channel.frequency_parity = 'even'"
    return details | {"headline": "odd in frequency", "warnings": (warning,), "hides_even_state": True}

"""These warnings say where a file does not seem to be what the model's keys take it for."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...arrays import Array
from ...caveats import Caveat
from ...lattice.crystal import Crystal
from ...lattice.interaction import Interaction
from ...readers.wannier90 import Hoppings
from . import diagnosis
from .entries import Site, SpinOrbit

_SAME_ATOM_WITHIN = 0.1
"""Two centres lie on images of one atom if they are a lattice vector apart to within this share of one."""


def about_sites(
    file: Hoppings, spin_order: str | None, sites: Sequence[Site] | None, interaction: Interaction
) -> Iterator[str]:
    """Warn where U′ and J act between orbitals that do not lie on one atom in one cell."""
    matrices, centres = _spatial(file, spin_order)
    if not sites and diagnosis.several_atoms(file.cells, matrices, centres):
        yield (
            "the orbitals seem to lie on several atoms, but U and J act between all of them; "
            "list each atom's orbitals in sites"
        )
    for site in sites or ():
        members = np.subtract(site.orbitals, 1)
        if not np.triu(interaction.couplings[:, members[:, None], members], 1).any():
            continue
        # Programs that convert to a _tb.dat fill its positions with zeros.
        if centres is None or not centres.any():
            pair, one_atom = diagnosis.pair_in_two_cells(file.cells, matrices[:, members[:, None], members]), True
        else:
            pair = diagnosis.widest_pair(centres[members])
            one_atom = bool(pair and _is_lattice_vector(np.subtract(*centres[members[list(pair)]]), file.lattice))
        if pair is None:
            continue
        names = " and ".join(str(site.orbitals[place]) for place in pair)
        if one_atom:
            yield Caveat(
                "site in two cells",
                f"the orbitals {names} of the site {list(site.orbitals)} lie in different cells, so U and J act "
                "between two atoms; shift one of them by a lattice vector in the file",
            )
        else:
            yield Caveat(
                "site on two atoms",
                f"the site {list(site.orbitals)} spans two atoms, since the centres of the orbitals {names} lie far "
                "apart, but U and J act between them; give each atom its own site",
            )


def about_phases(
    file: Hoppings, spin_order: str | None, sites: Sequence[Site], interaction: Interaction, shells: Sequence[SpinOrbit]
) -> Iterator[str]:
    """Warn where J′ = J or L·σ is applied to orbitals that are real only up to a phase."""
    presumed = np.zeros(interaction.couplings.shape[1:], bool)
    entries: list[Site | SpinOrbit] = [*(site for site in sites if site.J_prime is None), *shells]
    for entry in entries:
        block = np.ix_(*[np.subtract(entry.orbitals, 1)] * 2)
        presumed[block] |= isinstance(entry, SpinOrbit) or interaction.couplings[2][block] != 0
    if len(pairs := np.argwhere(presumed & diagnosis.turned_pairs(_spatial(file, spin_order)[0]))):
        yield Caveat(
            "orbital phases",
            f"a phase on each orbital would make H real, and the orbitals {pairs[0, 0] + 1} and {pairs[0, 1] + 1} "
            "differ in it; the pair hopping J′ = J and spin_orbit presume real orbitals, so take the phases out",
        )


def about_spinors(file: Hoppings, spin_order: str | None) -> Iterator[str]:
    """Warn of spinors that were not declared, or were declared in the other order."""
    if not spin_order and diagnosis.looks_like_spinors(file.cells, file.matrices):
        yield "the levels pair up, so the file may hold spinors, whose spin is then counted twice; set spin_order"
    if spin_order and diagnosis.other_order_fits_better(file.cells, file.matrices, spin_order):
        yield f"time reversal holds far better in the other order of spinors than in spin_order = '{spin_order}'"


def about_spin_axes(crystal: Crystal) -> Iterator[str]:
    """Warn where the name of a gap of spinors rests on a mere guess at how the lattice lies against the spins' axes."""
    fit = crystal.superlattices
    is_skew = fit is not None and (fit.reach.cell != np.eye(3)).any()
    if is_skew and crystal.sites.spinors and not crystal.bands.real and crystal.vectors is None:
        yield (
            "the file does not say how the spins' axes lie in the lattice, so the group and the irrep may be misnamed, "
            "though λ holds; put a .win with the lattice vectors beside it"
        )


def _spatial(file: Hoppings, spin_order: str | None) -> tuple[Array, Array | None]:
    """Return the hoppings and the centres of the spatial orbitals."""
    if not spin_order:
        return file.matrices, file.centres
    up = slice(None, None, 2) if spin_order == "interleaved" else slice(file.matrices.shape[1] // 2)
    centres = None if file.centres is None else file.centres[up]
    return diagnosis.without_spin(diagnosis.interleave(file.matrices, spin_order)), centres


def _is_lattice_vector(distance: Array, lattice: Array | None) -> bool:
    if lattice is None:
        return False
    steps = np.linalg.lstsq(lattice.T, distance, rcond=None)[0]
    return bool(np.abs(steps - np.rint(steps)).max() < _SAME_ATOM_WITHIN)

"""The gap equation of a run of DCA++, or of a series of runs."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array
from ...caveats import Caveat
from ...errors import InputError
from ...grids.frequency.basis import FrequencyBasis
from ...kernel import Report
from ...lattice.bands import Bands, TightBinding, mesh_momenta
from ...lattice.crystal import Crystal
from ...lattice.interaction import Sites
from ...lattice.propagators import Propagator
from ...lattice.zone import Zone
from ...parameters import File
from ...readers.dca import DcaRun, read_run
from ...readers.wannier90 import read_hoppings
from ..base import Channel, Conditions, Mesh, Scales
from ..lattice_channels import one_band_channels
from ..lattice_model import Vertex
from ..series import FileSeries, Member
from ..tabulated.checks import mesh_indices
from ..tabulated.dispersion import Dispersion
from ..tabulated.supplied import SuppliedModel, require_temperature
from ..tabulated.symmetry import symmetry_on_mesh
from .cluster import Cluster
from .propagator import CoarseGrained, Patches
from .vertex import ClusterVertex

_UNCONVERGED, _OTHER_BANDS = 0.02, 0.1
"""The mean of G may miss G_c by these shares before a warning and a refusal. A real run missed it by 0.1%."""
_SURVEY_SIDE = 24
_SAME = 1e-6


@dataclass(frozen=True, kw_only=True, eq=False)
class DCA(FileSeries):
    """λ Δ = −Γ W Δ / (β N_c) from the output of DCA++, with Γ = β N_c [G4⁻¹ − 1 / |G_c|²].

    W is the mean of |G|² over the momenta that are nearest to each K of the cluster.
    """

    kind = "dca"
    mesh_keys = ("frequency_count",)
    channel_keys = ("irrep", "spin", "frequency_parity")
    file: Any
    """The HDF5 file, with G4 of pairs at rest. A list or a pattern of files is a series."""
    dispersion: Any = None
    """This is ε as a function (kx, …) or an array, for another model than the square or triangular Hubbard one."""
    hamiltonian: File = None
    """A file of hoppings in Wannier90's format can take the place of ``dispersion``."""

    def check(self) -> None:
        if not self.file:
            raise InputError("file must name the output of DCA++")
        if self.dispersion is not None and self.hamiltonian:
            raise InputError("give either dispersion or hamiltonian, not both")
        super().check()

    @cached_property
    def _members(self) -> list[Member]:
        runs = map(read_run, self._paths)
        return [Member(1 / run.beta, _OneRun(run=run, bands=self._bands(run)), run.path) for run in runs]

    def _bands(self, run: DcaRun) -> Bands:
        """Return ε for momenta in the file's basis."""
        dimension, value = len(run.vectors), self.dispersion
        if self.hamiltonian:
            hoppings = read_hoppings(self.hamiltonian)
            if hoppings.matrices.shape[-1] > 1 or hoppings.matrices[hoppings.cells[:, dimension:].any(axis=1)].any():
                raise InputError(f"{self.hamiltonian} must hold one band in {dimension} dimensions, as {run.path} does")
            value = TightBinding(hoppings.cells[:, :dimension], hoppings.matrices)
        elif value is None:
            value = _hubbard_bands(run)
        elif not callable(value):
            if (value := np.asarray(value)).ndim != dimension:
                raise InputError(f"dispersion has shape {value.shape}, but {run.path} has {dimension} dimensions")
            return Dispersion(value, "dispersion", (), value.shape).anywhere(dimension)
        return Dispersion(value, "dispersion", ()).anywhere(dimension)

    def _contradiction(self, first: Any, second: Any) -> str | None:
        one, other = first.run, second.run
        if one.vectors.shape != other.vectors.shape or not np.allclose(one.vectors, other.vectors):
            return "their lattices differ"
        pairs = {name: (one.hubbard.get(name), other.hubbard.get(name)) for name in one.hubbard}
        for name, (own, others) in (pairs | {"density": (one.density, other.density)}).items():
            if own is not None and others is not None and not math.isclose(own, others, abs_tol=_SAME):
                return f"{name} is {own:g} in one and {others:g} in the other"
        return None

    def describe(self) -> dict[str, Any]:
        sizes = sorted({len(model.run.momenta) for model in self._models if isinstance(model, _OneRun)})
        if len(sizes) == 1:
            return {"cluster_sites": sizes[0]}
        return {"warnings": [f"the series mixes clusters of {sizes} sites, though each size has a Tc of its own"]}


def _hubbard_bands(run: DcaRun) -> TightBinding:
    """Build ε as DCA++ does: with t and t′ on the square lattice, and with t alone on the triangular one."""
    vectors, hopping = run.vectors, run.hubbard.get("t")
    if hopping is not None and vectors.shape == (2, 2):
        cells = np.indices((3, 3)).reshape(2, -1).T - 1
        squares = np.sum((cells @ vectors) ** 2, axis=1)
        nearest, diagonal = (np.isclose(squares, length, atol=1e-5) for length in (1, 2))
        if nearest.sum() == 6 or nearest.sum() == diagonal.sum() == 4:
            return TightBinding(cells, -(hopping * nearest + run.hubbard.get("t-prime", 0) * diagonal)[:, None, None])
    raise InputError(
        f"{run.path} is not from the Hubbard model on a square or triangular lattice, and does not hold its bands; "
        "give dispersion or hamiltonian"
    )


class _RebasedBands(Bands):
    """These are the same bands for momenta of the cluster's mesh."""

    def __init__(self, bands: Bands, cluster: Cluster) -> None:
        self._bands, self._cluster = bands, cluster
        self.orbitals, self.dimension, self.real = 1, bands.dimension, True

    def hamiltonian(self, k: Array) -> Array:
        return self._bands.hamiltonian(self._cluster.in_file_basis(k))


@dataclass(frozen=True, kw_only=True, eq=False)
class _OneRun(SuppliedModel):
    """This solves one ``run`` on its cluster. The ``bands`` take momenta in the file's basis."""

    kind = "dca"
    run: Any
    bands: Any

    @cached_property
    def _cluster(self) -> Cluster:
        return Cluster(self.run.vectors, self.run.cluster, self.run.momenta)

    @cached_property
    def _lattice(self) -> Crystal:
        """This has the operations that keep the bands, the lattice and the cluster, in the basis of the mesh."""
        cluster, dimension = self._cluster, self.bands.dimension
        survey = (_SURVEY_SIDE,) * dimension
        symmetry = symmetry_on_mesh(self.bands.hamiltonian(mesh_momenta(survey)).reshape(survey), list, _SAME)
        basis, vectors = np.eye(3), np.eye(3)
        basis[:dimension, :dimension], vectors[:dimension, :dimension] = cluster.basis, cluster.vectors
        rotations, metric = np.rint(np.linalg.inv(basis.T) @ symmetry.rotations @ basis.T), vectors @ vectors.T
        keeps_lengths = np.isclose(rotations.swapaxes(1, 2) @ metric @ rotations, metric, atol=1e-4).all(axis=(1, 2))
        symmetry = replace(symmetry, rotations=rotations.astype(int), vectors=vectors).where(keeps_lengths)
        symmetry = symmetry.on_mesh(cluster.shape)
        bands = _RebasedBands(self.bands, cluster)
        return Crystal(bands, Sites.single(1), symmetry, symmetry, scalar=True, vectors=vectors)

    @cached_property
    def _images(self) -> Array:
        shape = self._cluster.shape
        rotations = self._lattice.symmetry.rotations[:, : len(shape), : len(shape)]
        return np.unique([mesh_indices(mesh_momenta(shape) @ rotation, shape) for rotation in rotations], axis=0)

    @cached_property
    def _vertex(self) -> ClusterVertex:
        return ClusterVertex(self.run, self._cluster, self._images)

    @cached_property
    def _patches(self) -> Patches:
        run = self.run
        self_energy = run.self_energy[: run.count, self._cluster.order].T[self._images].mean(axis=0)
        if (self_energy[:, 0].imag >= math.pi / run.beta).any():
            raise InputError(f"{run.path}: Self_Energy has an imaginary part above πT at ω = πT, and so is not causal")
        return Patches(self._cluster, self.bands, run.mu, self_energy, 1 / run.beta)

    @cached_property
    def _mismatch(self) -> float:
        """The mean of G over the patches misses G_c by this share at ω = πT. Self-consistency makes them equal."""
        own, stored = self._patches.green(0), self._vertex.green[:, 0]
        if (mismatch := float(np.linalg.norm(own - stored) / np.linalg.norm(own))) > _OTHER_BANDS:
            raise InputError(
                f"{self.run.path}: the mean of G over the patches misses G_c by {mismatch:.0%}, so the run had other "
                "bands, or is far from converged; give its dispersion or hamiltonian"
            )
        return mismatch

    def channels(self, channel: Channel) -> list[Channel]:
        if channel.irrep:
            self._lattice.require_irrep(channel.irrep)
        return one_band_channels(channel, [channel.irrep] if channel.irrep else [])

    def _shape(self, mesh: Mesh) -> tuple[int, ...]:
        return self._cluster.shape

    def _crystal(self, conditions: Conditions) -> Crystal:
        return self._lattice

    def _box(self, conditions: Conditions) -> ClusterVertex:
        return self._vertex

    def _energy_range(self, conditions: Conditions) -> float:
        return self._patches.width

    def _basis(self, conditions: Conditions) -> FrequencyBasis:
        require_temperature(conditions.temperature, 1 / self.run.beta, self.run.path)
        return self._box_basis(conditions, self._vertex)

    def _parts(self, conditions: Conditions, zone: Zone, basis: FrequencyBasis) -> tuple[Propagator, Vertex]:
        return CoarseGrained(self._patches, zone), self._box_vertex(conditions, self._vertex, basis)

    def _doubts(self, conditions: Conditions, zone: Zone, basis: FrequencyBasis) -> Report:
        text = (
            f"the mean of G over the patches misses G_c by {self._mismatch:.0%}: the run has not converged, or had "
            "other bands"
        )
        warnings = (Caveat("unconverged cluster", text),) if self._mismatch > _UNCONVERGED else ()
        return Report(accuracy=self._mismatch, details={"green_mismatch": self._mismatch}, warnings=warnings)

    def _set_up_numbers(self, conditions: Conditions, zone: Zone, basis: FrequencyBasis) -> tuple[float, float]:
        return self._vertex.row_numbers * zone.ranks.size / 3, self._vertex.row_numbers * zone.ranks.size

    def scales(self, mesh: Mesh) -> Scales:
        temperature, width = 1 / self.run.beta, self._patches.width
        return Scales(
            retardation=width,
            hottest=2 * width,
            coldest=temperature,
            start=temperature,
            window=(temperature, temperature),
            split="smooth",
            temperatures=(temperature,),
        )

"""The lattice models of another code's output share a box of frequencies, and errors found by solving again."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial

from ...errors import InputError
from ...grids.frequency.basis import FrequencyBasis
from ...kernel import Kernel, Report, Variant
from ...lattice.zone import Zone
from ..base import Channel, Conditions, Mesh
from ..lattice_channels import pauli_sign
from ..lattice_model import LatticeModel, Vertex
from ..series import SAME_TEMPERATURE
from .box import Box, BoxBasis, BoxProduct, Projection
from .fourier import Target

BOX, CONTINUATION, MESH = "box", "continuation", "mesh"

_OUTER_SHARE = 0.2
"""This share of a box's frequencies is dropped to see its error."""
_TAIL_MARGIN = 1.25
"""What lies beyond a box falls as 1/size only once the box is wider than the band, and before that more slowly."""
_SMALL_SIDE = 8
"""On a larger mesh every irrep has some momenta."""


@dataclass(frozen=True)
class _Varied(Conditions):
    variant: str = ""


def variant_of(conditions: Conditions) -> str:
    """Return the name of the `Variant` that is being built, which is empty for the equation itself."""
    return conditions.variant if isinstance(conditions, _Varied) else ""


def require_temperature(wanted: float, own: float, name: str) -> None:
    if not math.isnan(wanted) and not math.isclose(wanted, own, rel_tol=SAME_TEMPERATURE):
        raise InputError(f"{name} holds only at temperature = {own:.9g}, not at {wanted:.9g}")


@dataclass(frozen=True, kw_only=True, eq=False)
class SuppliedModel(LatticeModel):
    """This is a lattice model whose G and Γ come from elsewhere."""

    default_accuracy = 1e-8

    @abstractmethod
    def _box(self, conditions: Conditions) -> Box | None:
        """Return the channel's vertex, if it has two frequencies."""

    def channels_on(self, mesh: Mesh, channel: Channel) -> list[Channel]:
        """Leave out the channels that vanish on the whole mesh, as odd gaps do on 2 × 2 momenta."""
        channels = self.channels(channel)
        if mesh.infinite or len(channels) == 1 or max(self._shape(mesh)) > _SMALL_SIDE:
            return channels
        return [each for each in channels if self._has_momenta(Conditions(math.nan, mesh, each))] or channels

    def _has_momenta(self, conditions: Conditions) -> bool:
        channel = conditions.channel
        sign = pauli_sign(channel) * (-1 if channel.frequency_parity == "odd" else 1)
        return self._crystal(conditions).sector(self._zone(conditions), channel.irrep, sign).momentum_count > 0

    def _target(self, conditions: Conditions) -> Target:
        return Target(self._zone(conditions).shape, conditions.mesh.infinite, variant_of(conditions) == MESH)

    def _box_basis(self, conditions: Conditions, box: Box) -> BoxBasis:
        mesh = conditions.mesh
        if mesh.frequency == "compact":
            raise InputError("a vertex of two frequencies is summed over its own box, and not on the compact grid")
        if (count := mesh.frequency_count or box.count) > box.count:
            raise InputError(f"mesh.frequency_count = {count} lies beyond the vertex's box of {box.count}")
        count = _inner(count) if variant_of(conditions) == BOX else count
        return BoxBasis(conditions.temperature, count, self._parity(conditions))

    def _projection(self, conditions: Conditions, basis: FrequencyBasis) -> Projection:
        sign = pauli_sign(conditions.channel)
        return Projection(sign, basis.parity, self._target(conditions), basis.size, conditions.ranks)

    def _box_vertex(self, conditions: Conditions, box: Box, basis: FrequencyBasis) -> Vertex:
        return Vertex(slices=partial(BoxProduct, box, self._projection(conditions, basis)))

    def _variant(self, conditions: Conditions, name: str, factor: float, advice: str) -> Variant:
        return Variant(name, partial(self.kernel, _Varied(**vars(conditions), variant=name)), factor, advice)

    def _doubts(self, conditions: Conditions, zone: Zone, basis: FrequencyBasis) -> Report:
        """Return what the input leaves in doubt, apart from a box."""
        return Report()

    def _box_doubts(self, conditions: Conditions, box: Box, kernel: Kernel) -> Report:
        basis = self._basis(conditions)
        product = BoxProduct(box, self._projection(conditions, basis))
        asymmetry, warnings = box.asymmetry(product.projection, square=bool(conditions.channel.irrep))
        variants = []
        if kept := _inner(basis.size):
            # If the error is c / size, it is this many times the change.
            factor = _TAIL_MARGIN * kept / (basis.size - kept)
            variants.append(self._variant(conditions, BOX, factor, "give the vertex on more frequencies"))
        else:
            warnings.append("a box of one frequency cannot show its own error, which the stated one leaves out")
        return Report(
            error_of=partial(product.noise_error, self._sector(conditions), kernel, conditions.split),
            variants=tuple(variants),
            details={"vertex_asymmetry": asymmetry},
            warnings=tuple(warnings),
        )

    def kernel(self, conditions: Conditions) -> Kernel:
        kernel = super().kernel(conditions)
        if variant_of(conditions):
            return kernel
        report, doubts = kernel.report, [self._doubts(conditions, self._zone(conditions), self._basis(conditions))]
        if box := self._box(conditions):
            doubts.append(self._box_doubts(conditions, box, kernel))
        for doubt in doubts:
            report = replace(
                report,
                accuracy=max(report.accuracy, doubt.accuracy),
                error_of=doubt.error_of or report.error_of,
                variants=report.variants + doubt.variants,
                details=report.details | doubt.details,
                warnings=report.warnings + doubt.warnings,
            )
        return replace(kernel, report=report)


def _inner(count: int) -> int:
    """Return how many of a box's ``count`` frequencies are left without its outer part."""
    return count - max(1, round(_OUTER_SHARE * count))

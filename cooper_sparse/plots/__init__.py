"""Figures of results. They are drawn without pyplot, and so need no display."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..files import PathLike, check_writable, replacing
from ..parameters import known_name
from ..results.records import Record
from . import fermi_gap, flows, gap_curve, gaps, normal_state, spectrum, studies, surface, zone

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["plot"]


def _has_zone(result: Record) -> bool:
    """Tell whether the gap fills the zone. The states of a Fermi surface have momenta too, but do not."""
    return not surface.has_states(result) and zone.has_zone(result)


KINDS: dict[str, tuple[Callable[[Any], bool], Callable[[Any, "Axes"], None]]] = {
    "flow": (flows.has_flow, flows.draw_flow),
    "omega_c": (flows.has_scan, flows.draw_scan),
    "temperature": (gap_curve.has_curve, gap_curve.draw_curve),
    "free_energy": (gap_curve.has_free_energy, gap_curve.draw_free_energy),
    "frequency": (gaps.has_gap, gaps.draw_frequency),
    "energy": (gaps.has_energies, gaps.draw_energy),
    "distribution": (surface.has_states, surface.draw_distribution),
    "coupling": (surface.has_states, surface.draw_coupling),
    "spectrum": (spectrum.has_spectrum, spectrum.draw_spectrum),
    "zone": (_has_zone, zone.draw_zone),
    "surface_gap": (fermi_gap.has_surface_gap, fermi_gap.draw_surface_gap),
    "surface_weight": (fermi_gap.has_surface_weight, fermi_gap.draw_surface_weight),
    "angle": (fermi_gap.has_surface_gap, fermi_gap.draw_angle),
    "bands": (normal_state.has_bands, normal_state.draw_bands),
    "fermi_surface": (normal_state.has_fermi_surface, normal_state.draw_fermi_surface),
    "susceptibility": (normal_state.has_susceptibility, normal_state.draw_susceptibility),
    "sweep": (studies.has_sweep, studies.draw_sweep),
    "ladder": (studies.has_ladder, studies.draw_ladder),
    "convergence": (studies.has_limit, studies.draw_convergence),
    "critical": (studies.has_search, studies.draw_search),
}
"""Each kind of plot has one function that tells whether a result has what it takes, and one that draws it."""

_FORMATS = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")


def plot(result: Record, kind: str | None = None, axes: "Axes | None" = None) -> "Figure":
    """Draw one ``kind`` of plot, or else all that the result allows; on the user's ``axes``, the first of them.

    The kinds are listed in docs/plots.md, and by ``cooper-sparse plot --help``. Returns the figure.
    If the gap is spread over several ranks, all of them must call this.
    """
    from matplotlib.figure import Figure

    if not isinstance(result, Record):
        raise InputError(f"plot takes a result, not {result!r}; read a file with load_result")
    result = gaps.gather_leading_gap(result)
    possible = [name for name, (applies, _) in KINDS.items() if applies(result)]
    if not possible:
        raise InputError("this result holds nothing to plot")
    if kind and (kind := known_name(kind, KINDS, "kind of plot")) not in possible:
        raise InputError(f"this result has no plot of the kind {kind}; use {' or '.join(possible)}")
    kinds = [kind] if kind else possible if axes is None else possible[:1]
    panels = [axes]
    if axes is None:
        columns = 2 if len(kinds) == 4 else min(len(kinds), 3)
        rows = math.ceil(len(kinds) / columns)
        figure = Figure(figsize=(4.6 * columns, 3.5 * rows), dpi=150, layout="constrained")
        panels = [figure.add_subplot(rows, columns, index + 1) for index in range(len(kinds))]
    for name, panel in zip(kinds, panels, strict=True):
        assert panel
        KINDS[name][1](result, panel)
        panel.tick_params(which="both", direction="in", top=True, right=True)
    assert panel
    return panel.figure.figure


def check_figure(path: PathLike) -> None:
    if Path(path).suffix.lower() not in _FORMATS:
        raise InputError(f"the name of the figure {path} must end in one of {', '.join(_FORMATS)}")
    check_writable(path)


def save_figure(figure: "Figure", path: PathLike) -> None:
    with replacing(path) as temporary:
        figure.savefig(temporary, format=Path(path).suffix[1:].lower(), dpi=200)

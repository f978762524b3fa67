"""Programs that were written for a release keep working. support/promises.py wrote each list by asking that release."""

import json
import math
import re
from dataclasses import dataclass

import numpy as np
import pytest
from support import ROOT, promises

import cooper_sparse as cs
from cooper_sparse.models import KINDS
from cooper_sparse.models.frequency_model import FrequencyModel

RELEASES = {name: json.loads((ROOT / f"tests/data/promises-{name}.json").read_text()) for name in ("1.0", "1.1")}
"""These are the commits b80f956 and cb9453e."""
OF_EVERY_MODEL = ["flat_band_mu_star", "has_rival", "meshes", "nesting_scale", "on_fermi_surface"]
INTERNAL = {name: list(OF_EVERY_MODEL) for name in KINDS.values()}
INTERNAL["Hubbard"] += ["band", "sector_kernel"]
"""These members were in no manual, and served only to pass the package's own objects between its modules."""
EXCUSED = {
    line
    for name, members in INTERNAL.items()
    for member in members
    for line in (f"members of {name}: {member}", f"arguments of {name}.{member}: all")
}


def broken(promised, offered):
    """Yield the facts that no longer hold, and the arguments that are newly required."""
    for subject, facts in promised.items():
        if subject not in offered:
            yield f"{subject}: all"
            continue
        # "details.mu=number" also shows that there are "details.mu" and "details".
        keys = [fact.partition("=")[0] for fact in offered[subject]]
        today = {*offered[subject], *(key[: end.start()] for key in keys for end in re.finditer(r"[.[]|$", key))}
        for fact in facts:
            if fact not in today and not fact.startswith("needs "):
                yield f"{subject}: {fact}"
        for fact in offered[subject]:
            if fact not in facts and fact.startswith("needs "):
                yield f"{subject}: {fact}"


@pytest.mark.parametrize("part", dict.fromkeys(part for release in RELEASES.values() for part in release))
def test_all_of_every_release_is_still_offered(part, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    offered = dict(promises.PARTS[part]())
    lost = [
        f"release {name}, {line}"
        for name, release in RELEASES.items()
        for line in broken(release.get(part, {}), offered)
        if line not in EXCUSED
    ]
    assert not lost, "\n".join(lost)


@pytest.mark.parametrize(
    ("before", "after", "lost"),
    [
        (["tc=number", "remark"], ["tc=number", "remark=text", "new=number"], []),
        (["U", "needs U", "details"], ["U=None", "details.mu=number"], []),
        (["tc", "tc_error=number"], ["tc_error=text"], ["tc", "tc_error=number"]),
        (["t=1", "1=model"], ["t=1.5", "2=model"], ["t=1", "1=model"]),
        (["U=None"], ["U=None", "J", "needs J"], ["needs J"]),
    ],
)
def test_a_break_is_told_from_an_addition(before, after, lost):
    assert list(broken({"it": before}, {"it": after})) == [f"it: {fact}" for fact in lost]


def test_the_model_in_the_manual_of_release_1_0():
    @dataclass(frozen=True, kw_only=True)
    class Attraction(FrequencyModel):
        kind = "attraction"

        def vertex(self, grid):
            return grid.convolution(np.array([self.omega]), np.array([-self.g]))

    # An Einstein mode at weak coupling has BCS's Tc over √e.
    expected = 2 * math.exp(np.euler_gamma) / math.pi * math.exp(-1 / 0.02 - 1 / 2)
    assert cs.tc(Attraction(g=0.02, omega=1, cutoff=100)).tc / expected == pytest.approx(1, abs=0.02)

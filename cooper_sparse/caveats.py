"""A warning has a kind, so that no code needs to read its text."""

COARSE_MESH = "coarse mesh"
"""This is the kind of the warning that a finite mesh does not resolve the Fermi surface."""
EXTRAPOLATED_TC = "extrapolated Tc"
"""This is the kind of the warnings about the Tc or the gap that a flow leads to. They leave its slope alone."""


class Caveat(str):
    """This is the text of a warning. Those that differ only in their numbers have the same ``kind``."""

    kind: str

    def __new__(cls, kind: str, text: str) -> "Caveat":
        caveat = super().__new__(cls, text)
        caveat.kind = kind
        return caveat

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.kind, str(self)


def kind_of(warning: str) -> str:
    """Return the kind of a warning. A plain sentence, which has no numbers to vary, is a kind of its own."""
    return warning.kind if isinstance(warning, Caveat) else warning

"""What the text around a table states: units and numbers."""

import re

from ..units import unit_name

UNIT = r"(?<![a-z])(mev|ev|thz|ry(?:d|dbergs?)?|ha(?:rtrees?)?|cm\^?-1|1/cm|cm⁻¹)(?![a-z])"
NUMBER = r"[-+]?(?:\d++(?:[.,]\d*+)?|\.\d++)(?:[ed][-+]?\d++)?"

_AXIS = re.compile(
    r"(?im)(?:^[\W_]*+(?:\d\W++)?|\b(?:phonon|columns?)\W++)(?:e|w|ω|omega|freq|frequency|frequencies|energy|energies)"
    rf"(?:\s?-\s?e_?f)?[ \t]*+(?:in\b|[(\[/_])?[ \t]*+{UNIT}(?![)\]]?[ \t]*+[=:])"
)


def axis_unit(header: str) -> str | None:
    """The unit in a label of the first column, such as "# E (eV)". Other units in a header may belong to anything."""
    units = {unit_name(word) for word in _AXIS.findall(header)}
    return units.pop() if len(units) == 1 else None


def numbers_after(label: str, text: str) -> list[float]:
    """The numbers that follow the first match of the pattern ``label``, up to the next word."""
    gap = r"""[\s,;:=#"']"""
    match = re.search(rf"(?i)(?:{label})((?:{gap}*+{NUMBER})+)", text)
    words = re.findall(f"(?i){NUMBER}", match[1]) if match else []
    return [float(word.lower().replace(",", ".").replace("d", "e")) for word in words]

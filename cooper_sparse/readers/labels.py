"""The text around a table may state units, numbers and the Fermi energy."""

import re

from ..units import ANGULAR_TERAHERTZ, KELVIN, unit_name

UNIT = rf"(?<![a-z])({ANGULAR_TERAHERTZ}|mev|ev|thz|ry(?:d|dbergs?)?|ha(?:rtrees?)?|cm\^?-1|1/cm|cm⁻¹)(?![a-z])"
NUMBER = r"[-+]?(?:\d++(?:[.,]\d*+)?|\.\d++)(?:[ed][-+]?\d++)?"

_FERMI = r"(?:e[_ ]?fermi|e_?f|fermi(?:[\W_]+(?:energy|level))?)"
# Neither the axis "E − EF" nor the density of states "at the Fermi level" is followed by the Fermi energy.
FERMI_STATEMENT = re.compile(
    rf"""(?i)(?<![a-z_])(?<!e-)(?<!e - )(?<!at )(?<!at the ){_FERMI}(?:[ _,;\t]*+(?:in )?[(\[]?{UNIT}[)\]]?)?"""
    rf"""(?:[ \t,;:="]++is)?[ \t,;:="]++({NUMBER})[ \t,;"(\[]*+(?:{UNIT}[)\]]?)?"""
)
_SHIFTED = re.compile(
    rf"(?i)(?<![a-z])(?:e|energy|energies|ε|eps|epsilon|omega|w)[\d'′]?[ ,;\t]*+(?:-|–|_?minus_?)[ ,;\t]*+"
    rf"(?:{_FERMI}|ε_?f|mu|μ)(?![a-z])"
    rf"|(?:relative\W+to|respect\W+to|w\.?r\.?t|(?:measured|counted)\W+from|shifted\W+(?:by|to)|referenced\W+to)"
    rf"\W+(?:the\W+)?{_FERMI}(?![a-z])"
    r"|already\W+(?:subtracted|shifted)"
    rf"|zero\W+of\W+(?:the\W+)?energ\w+\W+(?:\w+\W+){{1,4}}?{_FERMI}(?![a-z])"
    rf"|(?<![a-z]){_FERMI}\W+(?:(?:is|was|has\W+been)\W+)?(?:subtracted|(?:set\W+to|shifted\W+to|at)\W+(?:zero|0(?![.,]?0*[1-9])))"
)
_DENIAL = re.compile(r"(?i)(?:\b(?:not|never)\W+(?:\w+\W+)?|\bun)$")
_AXIS = re.compile(
    r"(?im)(?:^[\W_]*+(?:\d\W++)?|\b(?:phonon|columns?)\W++|:[ \t]*+)"
    r"(?:e|w|ω|omega|freq|frequency|frequencies|energy|energies)"
    rf"(?:\s?-\s?{_FERMI})?[ \t,;]*+(?:in\b|[(\[/_])?[ \t,;]*+{UNIT}(?![)\]]?[ \t]*+[=:])"
)
_ANGULAR = re.compile(r"(?i)angular|\brad(?:ians?)?\b|(?<![/\d])(?<!/\()(?<!/ )2[ *×·]{0,3}\\?(?:pi|π)")
_SCALED_UNIT = re.compile(rf"(?i)(?:[(\[]|units of)\s*(?:[x×*]\s*)?(?!1\s*[/ ])\d[-+\d.e^{{}}$]*[\s*×]*{UNIT}")


def doubt_about_unit(label: str, unit: str) -> str | None:
    """Return what in the ``label`` of an axis suggests that its numbers are not in plain ``unit``, if anything does."""
    if unit == "THz" and _ANGULAR.search(label):
        return 'its frequencies may be angular, but are read in THz; set unit to "THz" or to "rad/ps"'
    if unit != "rad/ps" and (match := _SCALED_UNIT.search(label)):
        return f"its axis may be in multiples of {match[0].lstrip('([')}, but is read in {unit}; set unit to confirm"
    return None


def axis_unit(header: str) -> str | None:
    """Return the unit in a label of the axis, such as "# E (eV)". Other units in a header may belong to anything."""
    units = {unit_name(word) for word in _AXIS.findall(header)}
    return units.pop() if len(units) == 1 else None


def numbers_after(label: str, text: str) -> list[float]:
    """Return the numbers that follow the first match of the pattern ``label``, up to the next word."""
    gap = r"""[\s,;:=#"']"""
    match = re.search(rf"(?i)(?:{label})((?:{gap}*+{NUMBER})+)", text)
    words = re.findall(f"(?i){NUMBER}", match[1]) if match else []
    return [float(word.lower().replace(",", ".").replace("d", "e")) for word in words]


def stated_fermi_energy(header: str, unit: str) -> float | None:
    """Return the header's Fermi energy in kelvin. It is in the table's ``unit``, unless it has its own beside it."""
    if not (match := FERMI_STATEMENT.search(header)):
        return None
    return numbers_after("^", match[2])[0] * KELVIN[unit_name(match[1] or match[3] or unit)]


def counts_from_fermi_energy(header: str) -> bool:
    """Tell whether the header says that the Fermi energy is already subtracted, as in "E-EF (eV)"."""
    text = re.sub(r"\\rm ?|mathrm|[${}\\]", "", header)
    return any(not _DENIAL.search(text[: match.start()][-20:]) for match in _SHIFTED.finditer(text))

"""Energies with units. Models of real materials work in kelvin."""

import math
import re

from .errors import InputError

_ELECTRONVOLT = 1.602176634e-19 / 1.380649e-23
_RYDBERG = 13.605693122994 * _ELECTRONVOLT

KELVIN = {
    "eV": _ELECTRONVOLT,
    "meV": 1e-3 * _ELECTRONVOLT,
    "K": 1.0,
    "mK": 1e-3,
    "Ry": _RYDBERG,
    "Ha": 2 * _RYDBERG,
    "THz": 4.135667696e-3 * _ELECTRONVOLT,
    "rad/ps": 4.135667696e-3 * _ELECTRONVOLT / (2 * math.pi),
    "cm-1": 1.239841984332e-4 * _ELECTRONVOLT,
}
_OTHER_NAMES = {"cm-1": "cm^-1 1/cm cm⁻¹", "Ry": "ryd rydberg rydbergs", "Ha": "hartree hartrees", "K": "kelvin"}
ANGULAR_TERAHERTZ = (
    r"(?<![/\d])2[ *×x·_]*+(?:pi|π)[ *×x·_]*+thz|thz ?[*×x·] ?2[ *×·]?(?:pi|π)"
    r"|rad ?/ ?ps|rad[ *·]?(?:thz|ps\^?-1)|(?:t|10\^12 ?|1e12 ?)rad ?/ ?s"
)
"""These are the ways to write rad/ps. In "omega/2pi THz" the 2π divides the quantity, and is no part of the unit."""
_SPELLINGS = {word: name for name in KELVIN for word in [name.lower(), *_OTHER_NAMES.get(name, "").split()]}
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[ed][-+]?\d+)?)\s*(.*?)\s*", re.IGNORECASE)


def unit_name(text: str, name: str = "unit") -> str:
    """Return the standard spelling of a unit written in any letter case."""
    if re.fullmatch(ANGULAR_TERAHERTZ, text.strip().lower()):
        return "rad/ps"
    try:
        return _SPELLINGS[text.strip().lower()]
    except KeyError:
        raise InputError(f"{name}: unknown unit '{text}'; use one of {', '.join(KELVIN)}") from None


def number_and_unit(value: float | str, name: str) -> tuple[float, str]:
    """Take "20 meV" apart. The unit of a bare number is the empty string."""
    number, unit = value, ""
    if isinstance(value, str):
        match = _QUANTITY.fullmatch(value.replace("−", "-"))
        if not match:
            raise InputError(f"{name} must be a finite number, not '{value}'")
        if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", match[1]):
            raise InputError(f"{name}: the comma in '{value}' may mark decimals or thousands; use a point, or none")
        number, unit = match[1].lower().replace(",", ".").replace("d", "e"), match[2]
    if not math.isfinite(float(number)):
        raise InputError(f"{name} must be a finite number, not {value}")
    return float(number), unit


def kelvin(value: float | str, name: str) -> float:
    """Convert an energy such as "20 meV" to kelvin. A unit is never guessed, but zero needs none."""
    number, unit = number_and_unit(value, name)
    if not unit and number != 0:
        raise InputError(f'{name} = {value} needs a unit, as in "{value} meV" ({", ".join(KELVIN)})')
    return number * KELVIN[unit_name(unit or "K", name)]


def positive_kelvin(value: float | str, name: str) -> float:
    if not 1e-100 < (energy := kelvin(value, name)) < 1e100:
        raise InputError(f"{name} must be a positive energy, not {value}")
    return energy

"""A line of headings is parted into those of the columns, and each is given its meaning."""

import csv
import re
from collections.abc import Iterator

from ..units import unit_name
from .labels import FERMI_STATEMENT, UNIT

# The patterns in capitals apply to `plain` headings.
AXIS = re.compile(
    r"(?:(?:phonon|ph|electron) ?)?(?:e|en|ene|eps|epsilon|ε|energy|energies|w|ω|omegas?|nu|ν"
    r"|[hħ](?:bar)? ?(?:w|ω|omega)|freqs?|frequency|frequencies|wave ?numbers?)"
    r"(?: (?:minus )?(?:e ?f|e ?fermi|fermi|mu|μ|ph|original|grid|mesh))?"
)
ENERGY_OF_PAIR = re.compile(
    r"^(?:e|en|eps|epsilon|ε|xi|ξ|energy|energies) ?(?:[12ijk]|k?p|prime)?(?: (?:e ?f|e ?fermi|mu))?$"
)
SPECTRUM = re.compile(r"(?:a|α|alpha) ?(?:2|²|squared?) ?f|eliashberg|spectral")
DENSITY = re.compile(r"dos|densit(?:y|ies)")
INTEGRAL = re.compile(r"\b(?:int|integr[a-z]*|cum[a-z]*|idos|intdos|nos|lambda|λ)\b")
TOTAL = re.compile(r"tot|\b(?:tdos|sum)")
INDEX = re.compile(r"|i|j|n|no|nr|id|idx|index|row|point|unnamed \d+|level \d+")

_COMMENT_MARK = re.compile(r"(?i)^\s*+[#!%]++ *+(?:(?:columns?|fields)\s*+[:=]\s*+)?")
_NUMBERED = re.compile(r"(?im)\bcol(?:umn|\.)?\s*+(\d{1,3})\s*+[:=)-]\s*+(.+?)[\s,;]*(?=\bcol(?:umn|\.)?\s*\d|$)")
_WORD = re.compile(r'"[^"]*+"|(?:[^\s,;"(\[]|\([^()]*+\)|\[[^\[\]]*+\])++')
_PROSE = re.compile(r"(?i)\b(?:vs|versus|against|for|and|from|the|as|with|function of)\b")
_ADDITION = re.compile(rf"(?i)[(\[/].*|in|of|per|[-–]|[-–]e_?f\S*|{UNIT}|(?:1|states)/\S+")
_AWAITS_MORE = re.compile(r"(?i)(?:.* )?(?:in|of|per|[-–/]|\d+[:.)]|int\.?|integr\S*|cumulative|phonon|partial|spin)")
_QUALIFIED = re.compile(
    r"(?i)(?:total|tot|up|down) (?:dos|a2f|density).*|(?:dos|a2f)\S* (?:total|tot|up|down|dn|dw)\b.*"
)


def plain(heading: str) -> str:
    """Reduce a heading to lower-case words without units, arguments and marks: "$\\omega$ (meV)" is "omega"."""
    text = re.sub(r"^\s*\d+\s*[:.)]", "", _without_markup(heading))
    text = re.sub(r"[(\[]\s*(?:e|w|ω|omega|k|kelvin|a\.?u\.?|arb[^)\]]*)\s*[)\]]", " ", text)
    text = re.sub(rf"(?:\bin\b|(?:1|states?|electrons)\s*/)?\s*{UNIT}(?:\^?-1)?(?:\s*/\s*[a-z.]+)*", " ", text)
    return " ".join(re.findall(r"[^\W_]+|[↑↓]", text))


def unit_of(heading: str) -> str | None:
    """Return the energy unit that a heading names."""
    text = _without_markup(heading)
    match = re.search(UNIT, text) or re.search(r"[(\[/_]\s*(k|kelvin)\s*[)\]]?$", text)
    return unit_name(match[1]) if match else None


def is_axis(heading: str) -> bool:
    """Tell whether a heading is that of energies or frequencies. A unit alone is."""
    words = plain(heading)
    return bool(AXIS.fullmatch(words)) if words else unit_of(heading) is not None and "/" not in heading


def _without_markup(heading: str) -> str:
    return re.sub(r"mathrm|[${}\\]", "", heading.lower()).replace("**", "^")


def cells(line: str, delimiter: str) -> list[str]:
    """Return the fields of a line, without their quotes. The ``delimiter`` " " stands for any run of blanks."""
    if '"' not in line:
        return line.split() if delimiter == " " else [cell.strip() for cell in line.split(delimiter)]
    if delimiter == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*+"|\S++', line)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return [line]


def readings(header: str) -> Iterator[list[str]]:
    """Yield each way to read headings from a header: the lines nearest to the table and the surest parting first."""
    if len(numbered := dict(_NUMBERED.findall(header))) > 1:
        yield [numbered.get(str(number), "?") for number in range(1, max(map(int, numbered)) + 1)]
    below = ""
    for note in reversed(header.split("\n")[-40:]):
        line = FERMI_STATEMENT.sub("", _COMMENT_MARK.sub("", note)).rstrip(" \t,;.")
        for delimiter in ";\t,":
            if delimiter in line:
                names = _with_units(cells(line, delimiter), cells(below, delimiter))
                if not any(name.startswith(("(", "[")) for name in names):
                    yield names
                    yield [name for name in names if name]
                    if note.rstrip(" ").endswith(delimiter):
                        yield [*names, ""]
        if not _PROSE.search(line):
            yield _with_units(re.split(r"\s{2,}(?![\s(\[])", line.strip()), below.split())
            words = _join_words([word.strip('"') for word in _WORD.findall(line)])
            yield _with_units(words, below.split())
            yield _with_qualifiers(words)
        below = line


def _with_units(names: list[str], below: list[str]) -> list[str]:
    """Add the units to the headings, since some programs put them on a line of their own."""
    if len(below) > len(names) or not any(unit_of(cell) and not plain(cell) for cell in below):
        return names
    return [f"{name} {cell}".strip() for name, cell in zip(names, below + [""] * len(names), strict=False)]


def _join_words(words: list[str]) -> list[str]:
    """Join words that cannot stand alone to their neighbours, as in "E - EF (eV)" and "Int dos(E)"."""
    names: list[str] = []
    for word in words:
        if names and (_ADDITION.fullmatch(word) or _AWAITS_MORE.fullmatch(names[-1])):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names


def _with_qualifiers(words: list[str]) -> list[str]:
    """Make one heading of words such as "total DOS" and "DOS up"."""
    names: list[str] = []
    for word in words:
        if names and " " not in names[-1] and _QUALIFIED.fullmatch(f"{names[-1]} {word}"):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names

"""This is the one place where a user's text file is opened and decoded."""

import codecs
import os
import stat
from pathlib import Path

from ..errors import InputError
from ..memory import format_bytes

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_LOOKALIKES = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": None, "\x1a": None})
_LOOKALIKES |= {0xFEE0 + ord(narrow): narrow for narrow in "0123456789.+-"}  # As East Asian keyboards type them.


def read_text(path: str | os.PathLike[str], limit: int) -> str:
    """Read a text with "\\n" as line end, whatever it was saved as. A file over ``limit`` bytes is refused."""
    try:
        status = Path(path).stat()
        too_large = stat.S_ISREG(status.st_mode) and status.st_size > limit
        with Path(path).open("rb") as file:
            data = b"" if too_large else file.read(status.st_size or limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if too_large or len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {format_bytes(limit)} for this kind of file")
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        # A legacy code page. Numbers and keys are ASCII in all of them, so only titles and comments can differ.
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text if text.isascii() and "\x1a" not in text else text.translate(_LOOKALIKES)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 >= even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 >= odd.count(0) else "utf-8"

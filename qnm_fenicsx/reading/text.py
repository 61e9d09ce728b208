"""The one way of reading a text file, and of saying where in it a fault lies."""

import codecs
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path

from qnm_fenicsx.errors import InputError

MAX_FILE_MB = 64
MAX_FILE_VARIABLE = "QNM_FENICSX_MAX_FILE_MB"

# UTF-32's marks begin with UTF-16's, so they come first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_LOOKALIKES = str.maketrans(
    {"\xa0": " ", "\u2009": " ", "\u202f": " ", "\u2212": "-", "\ufeff": "", "\u200b": ""}
) | {0xFEE0 + code: chr(code) for code in range(0x21, 0x7F)}  # and the full-width forms of ASCII


def read_text(path: Path) -> str:
    """The text of a file in any common encoding, with plain line ends, spaces and minus signs."""
    limit = _size_limit()
    data = bytearray()
    try:
        with path.open("rb") as file:
            while len(data) <= limit and (block := file.read(1 << 20)):
                data += block
    except FileNotFoundError:
        raise InputError(f"there is no such file{suggest_file(path)}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}") from None
    if len(data) > limit:
        raise InputError(
            f"is larger than the limit of {limit / 1e6:g} MB. If it is the right file, set the "
            f"environment variable {MAX_FILE_VARIABLE} higher"
        )
    text = _decode(bytes(data)).rstrip("\x1a")
    if re.search(r"[\x00-\x08]", text):
        raise InputError("is not a text file. Save or export it as plain text, in UTF-8")
    return re.sub(r"\r\r?\n|\r", "\n", text).translate(_LOOKALIKES)


def _size_limit() -> float:
    setting = os.environ.get(MAX_FILE_VARIABLE, str(MAX_FILE_MB))
    if not re.fullmatch(r"\d+(\.\d+)?", setting):
        raise InputError(f"{MAX_FILE_VARIABLE} must be a number of megabytes, not {setting!r}")
    return float(setting) * 1e6


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and (start := data[:200]).count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"is damaged: it is not {encoding.upper()} text throughout") from None
    # A wrong guess of the code page changes no digit: at worst a unit or a name is then unknown.
    return data.decode("cp1252", errors="replace")


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place`, such as a file or a key, before the message of an `InputError`."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"{place}: "):
            raise
        raise InputError(f"{place}: {error}") from None


def shown(value: object) -> str:
    """A value as a message quotes it."""
    text = repr(value)
    return text if len(text) <= 70 else f"{text[:67]}..."


def nearest(word: str, choices: Iterable[str]) -> str | None:
    folded = {choice.casefold(): choice for choice in choices}
    close = get_close_matches(word.casefold()[:100], folded, n=1, cutoff=0.55)
    return folded[close[0]] if close else None


def unknown(what: str, word: object, choices: Iterable[str]) -> InputError:
    """The error for a `word` that is none of `choices`."""
    choices = list(choices)
    close = nearest(str(word), choices)
    guess = f" Did you mean '{close}'?" if close else ""
    return InputError(f"unknown {what} {shown(word)}.{guess} The choices are {', '.join(choices)}")


def choose(what: str, word: object, choices: Iterable[str]) -> str:
    """The choice that `word` spells, in any letter case that leaves no doubt."""
    choices = list(choices)
    if isinstance(word, str):
        if word in choices:
            return word
        alike = [choice for choice in choices if choice.casefold() == word.strip().casefold()]
        if len(alike) == 1:
            return alike[0]
    raise unknown(what, word, choices)


def suggest_file(path: Path) -> str:
    try:
        close = nearest(path.name, (other.name for other in path.parent.iterdir()))
    except (OSError, ValueError):
        return ""
    return f". Did you mean '{close}'?" if close and close != path.name else ""

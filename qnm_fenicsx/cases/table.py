"""What the tables of a case file share: the types of their values, and their error messages."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self, get_type_hints

from qnm_fenicsx.errors import InputError
from qnm_fenicsx.materials.sheets import hole
from qnm_fenicsx.reading import quantities as q
from qnm_fenicsx.reading.text import choose, located, shown, suggest_file

# Stands for the default of the Python object, which `Table.given` leaves to it.
DEFAULT: Any = None
Reader = Callable[[Any], Any]
# Other words for a key, each with one reading.
SPELLINGS = {
    **dict.fromkeys(("polarisation", "pol"), "polarization"),
    **dict.fromkeys(("n", "refractive_index"), "index"),
    **dict.fromkeys(("eps", "permittivity"), "epsilon"),
    **dict.fromkeys(("angle_of_incidence", "incidence_angle"), "angle"),
    **dict.fromkeys(("fermi_energy", "chemical_potential"), "fermi_level"),
    **dict.fromkeys(("scattering_time", "tau"), "relaxation_time"),
    **dict.fromkeys(("periods", "pitch"), "period"),
    "centre": "center",
    "semi_axes": "radii",
    "permeability": "mu",
    "conductivity": "sigma",
    "substrate": "below",
    "superstrate": "above",
}


@dataclass(frozen=True)
class InContext:
    """A reader that also takes a `context`: what is known of the rest of the file."""

    read: Callable[..., Any]


class Table:
    """A table whose keys are the arguments of a Python object, and default as they do.

    Each key is annotated with its reader. Validation libraries would add only their import time.
    """

    readers: ClassVar[dict[str, Reader | InContext]] = {}

    def __init_subclass__(cls) -> None:
        hints = get_type_hints(cls, include_extras=True)
        cls.readers = {key: hint.__metadata__[0] for key, hint in hints.items() if key != "readers"}

    @classmethod
    def read(cls, place: str, raw: object, **context: Any) -> Self:
        with located(place):
            entries = with_known_keys(raw, cls.readers)
        table = cls()
        for key, reader in cls.readers.items():
            if key in entries:
                read = (
                    partial(reader.read, context=context)
                    if isinstance(reader, InContext)
                    else reader
                )
                with located(f"{place}.{key}"):
                    setattr(table, key, read(entries[key]))
            elif not hasattr(cls, key):
                raise InputError(f"{place}: the key '{key}' is missing")
        return table

    def given(self, *but: str) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in but}


def as_table(raw: object) -> dict[str, Any]:
    if not isinstance(raw, dict):
        raise InputError(f"must be a table of keys and values, not {shown(raw)}")
    return raw


def as_list(raw: object) -> list[Any]:
    if not isinstance(raw, list):
        raise InputError(f"must be a list in square brackets, not {shown(raw)}")
    return raw


def _key(spelling: str, keys: Any) -> str:
    key = re.sub(r"[-\s]", "_", spelling.strip())
    return key if key in keys or (usual := SPELLINGS.get(key.lower())) not in keys else str(usual)


def with_known_keys(raw: object, keys: Any) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for spelling, value in as_table(raw).items():
        key = choose("key", _key(spelling, keys), keys)
        if key in entries:
            raise InputError(f"the key '{key}' is given twice")
        entries[key] = value
    return entries


def spelling_in(table: dict[str, Any], key: str) -> str | None:
    """How a table spells a key, if it has it."""

    def usual(spelling: str) -> str:
        plain = re.sub(r"[-\s]", "_", spelling.strip()).lower()
        return SPELLINGS.get(plain, plain)

    return key if key in table else next((n for n in table if usual(n) == usual(key)), None)


def entry(raw: object, key: str) -> Any:
    """The value of the one key that decides which others a table takes, or None."""
    return next(
        (value for name, value in as_table(raw).items() if name.strip().lower() == key), None
    )


def each(read: Reader, raw: object, depth: int = 3) -> Any:
    """Read a value, or all in nested lists. The Python object checks their shape."""
    if isinstance(raw, list) and depth:
        return [each(read, item, depth - 1) for item in raw]
    return read(raw)


def real(kind: q.Kind) -> Reader:
    return lambda raw: q.quantity(raw, kind)


def reals(kind: q.Kind) -> Reader:
    return lambda raw: [q.quantity(item, kind) for item in as_list(raw)]


def number(kind: q.Kind) -> Reader:
    return lambda raw: q.complex_quantity(raw, kind)


def tensor(kind: q.Kind) -> Reader:
    return lambda raw: each(partial(q.complex_quantity, kind=kind), raw, 2)


def one_of(*choices: str) -> Reader:
    return lambda raw: choose("value", raw, choices)


def _whole(raw: object) -> int:
    value = q.quantity(raw)
    if not value.is_integer():
        raise InputError(f"must be a whole number, not {shown(raw)}")
    return int(value)


def _flag(raw: object) -> bool:
    return raw if isinstance(raw, bool) else choose("value", raw, ("true", "false")) == "true"


def _text(raw: object) -> str:
    if not isinstance(raw, str):
        raise InputError(f"must be text in quotes, not {shown(raw)}")
    return raw.strip()


def band(raw: object) -> tuple[float, float]:
    """From one frequency, or from two in either order."""
    ends = raw if isinstance(raw, list) else [raw]
    if len(ends) not in (1, 2):
        raise InputError(f'must be two ends, as ["7 THz", "8 THz"], not {shown(raw)}')
    frequencies = [q.quantity(end, q.FREQUENCY) for end in ends]
    if min(frequencies) <= 0:
        raise InputError(
            f"{shown(raw)} reaches 0 Hz, where the static modes lie. Give positive frequencies"
        )
    return min(frequencies), max(frequencies)


def _file(raw: object, context: dict[str, Any]) -> Path:
    name = re.sub(r"\\+", "/", _text(raw))
    try:
        path = context["folder"] / Path(name).expanduser()
        if path.is_file():
            return path
    except (OSError, RuntimeError):
        raise InputError(f"{shown(name)} cannot be opened") from None
    raise InputError(
        f"there is no file {str(path)!r} (paths start from the case file's folder)"
        f"{suggest_file(path)}"
    )


def material(raw: object, context: dict[str, Any]) -> Any:
    materials = {"hole": hole} | context["materials"]
    return materials[choose("material", raw, materials)]


Unread = Annotated[Any, lambda raw: raw]  # its unit depends on other keys
Real = Annotated[float, real(q.NUMBER)]
Whole = Annotated[int, _whole]
Flag = Annotated[bool, _flag]
Text = Annotated[str, _text]
Length = Annotated[float, real(q.LENGTH)]
Lengths = Annotated[Any, reals(q.LENGTH)]
Angle = Annotated[float, real(q.ANGLE)]
Band = Annotated[Any, band]
File = Annotated[Any, InContext(_file)]
MaterialName = Annotated[Any, InContext(material)]

"""The one way of reading numbers, and quantities with units, from text."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Context
from typing import Any

from qnm_fenicsx import units
from qnm_fenicsx.errors import InputError
from qnm_fenicsx.reading.text import nearest, shown

# Beyond any physical value, yet small enough that products of a few do not overflow.
LARGEST = 1e40

_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-")
_DECIMAL = Context(prec=40, traps=[])
_UNSIGNED = r"(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eEdD][+-]?[0-9]+)?"
_REAL = re.compile(rf"[+-]?{_UNSIGNED}")
_COMPLEX = re.compile(
    rf"\(?(?:(?P<real>[+-]?{_UNSIGNED})\s*(?=[+-]))?"
    rf"(?P<sign>[+-]?)\s*(?:(?P<before>{_UNSIGNED})\s*\*?\s*[ij]|[ij]\s*\*?\s*(?P<after>{_UNSIGNED}))"
    r"\)?(?![a-z])",
    re.IGNORECASE,
)
_TIMES_TEN = re.compile(r"(?<=[0-9])\s*[x×*·]\s*10(?:\^|\*\*|(?=[⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻]))([+-]?[0-9]+|\S+)")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")


@dataclass(frozen=True)
class Unit:
    """A number in this unit is factor · (number · 10^power)^±1 in SI."""

    power: int = 0
    factor: float = 1.0
    reciprocal: bool = False

    def to_si(self, digits: str) -> float:
        # Decimal scaling gives "5 um" and "5000 nm" the same bits, and so the same mesh.
        value = float(_DECIMAL.create_decimal(digits).scaleb(self.power, _DECIMAL))
        if not self.reciprocal:
            return self.factor * value
        if value <= 0:
            raise InputError(f"a wavelength must be positive, not {digits}")
        return self.factor / value

    def all_to_si(self, values: Any) -> Any:
        """Of an array of positive numbers."""
        scaled = values * 10.0**self.power
        return self.factor / scaled if self.reciprocal else self.factor * scaled


@dataclass(frozen=True)
class Kind:
    """A kind of quantity. Unless it `needs_unit`, a bare number is taken to be in SI."""

    name: str
    example: str
    units: Mapping[str, Unit]
    needs_unit: bool = True

    def unit(self, spelling: str) -> Unit:
        if (unit := self.find_unit(spelling)) is not None:
            return unit
        if not self.units:
            raise InputError(f"{self.name} takes no unit, but has {shown(spelling)}")
        close = nearest(_plain(spelling), self.units)
        guess = f" Did you mean '{close}'?" if close else ""
        raise InputError(
            f"{shown(spelling)} is not a unit of {self.name}.{guess} "
            f"The choices are {', '.join(self.units)}"
        )

    def find_unit(self, spelling: str) -> Unit | None:
        plain = _plain(spelling)
        plain = _SYNONYMS.get(plain.lower(), plain)
        if plain in self.units:
            return self.units[plain]
        for name, unit in self.units.items():
            # Only its case tells milli from mega.
            if name.lower() == plain.lower() and not (name[0] in "mM" and unit.power):
                return unit
        return None


def _plain(unit: str) -> str:
    unit = re.sub("[µμΜ]", "u", unit.translate(_SUPERSCRIPTS)).replace("\u212b", "Å")
    unit = re.sub(r"/\(Vs\)$|/V/s$|V-1s-1$", "/Vs", re.sub(r"[\s^*·{}]", "", unit))
    return re.sub(r"^(\w+)-(?:1|(2))$", r"1/\1\2", re.sub(r"^/", "1/", unit))


_POWERS = {"f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "c": -2, " ": 0}
_POWERS |= {"k": 3, "M": 6, "G": 9, "T": 12, "P": 15}
_SYNONYMS = {
    **dict.fromkeys(("micron", "microns", "micrometer", "micrometers", "micrometre"), "um"),
    **dict.fromkeys(("nanometer", "nanometers", "nanometre"), "nm"),
    **dict.fromkeys(("°", "º", "degree", "degrees"), "deg"),
    **dict.fromkeys(("angstrom", "angstroms"), "Å"),
}


def _prefixed(base: str, prefixes: str, factor: float = 1.0, power: int = 0) -> dict[str, Unit]:
    return {prefix.strip() + base: Unit(_POWERS[prefix] + power, factor) for prefix in prefixes}


_LENGTHS = _prefixed("m", "pnumc ") | {"Å": Unit(-10)}
_RATES = (
    _prefixed("Hz", " kMGTP")
    | _prefixed("rad/s", " GT", units.rad_per_s)
    | _prefixed("eV", "m ", units.from_energy(units.eV))
    | {"1/cm": Unit(2, units.SPEED_OF_LIGHT)}
)
_WAVELENGTHS = {name: Unit(u.power, units.SPEED_OF_LIGHT, True) for name, u in _LENGTHS.items()}

NUMBER = Kind("a pure number", "1.5", {}, needs_unit=False)
LENGTH = Kind("length", "5 um", _LENGTHS)
FREQUENCY = Kind("frequency", "7.5 THz", _RATES | _WAVELENGTHS)
# A width in wavelength means nothing without its centre, so a rate takes no lengths.
RATE = Kind("rate", "0.5 THz", _RATES)
ENERGY = Kind("energy", "0.3 eV", _prefixed("eV", "m ", units.eV) | {"J": Unit()})
TIME = Kind("time", "40 ps", _prefixed("s", "fpnu "))
ANGLE = Kind("angle", "20 deg", {"deg": Unit(0, units.deg), "rad": Unit()})
TEMPERATURE = Kind("temperature", "300 K", {"K": Unit()})
WAVE_VECTOR = Kind(
    "wave vector",
    "10 1/um",
    {f"{top}/{name}": Unit(-u.power) for top in ("1", "rad") for name, u in _LENGTHS.items()},
)
FIELD = Kind(
    "electric field",
    "1 kV/cm",
    _prefixed("V/m", " kMG")
    | _prefixed("V/cm", " kM", power=2)
    | {"V/um": Unit(6), "V/nm": Unit(9)},
)
INTENSITY = Kind(
    "intensity",
    "1 kW/cm^2",
    _prefixed("W/m2", " kMGT")
    | _prefixed("W/cm2", "m kMGT", power=4)
    | _prefixed("W/um2", "m ", power=12),
)
POWER = Kind("power through a 3D cell", "1 mW", _prefixed("W", "num kM"))
POWER_PER_LENGTH = Kind(
    "power through a 2D cell",
    "100 W/m",
    _prefixed("W/m", "m kM") | {"W/cm": Unit(2)} | _prefixed("W/um", "m ", power=6),
)
MEMORY = Kind(
    "memory",
    "16 GB",
    {"MB": Unit(6), "GB": Unit(9), "TB": Unit(12), "MiB": Unit(0, 2**20), "GiB": Unit(0, 2**30)},
)
SHEET_DENSITY = Kind(
    "carrier density", "1e13 1/cm^2", {"1/cm2": Unit(4), "1/m2": Unit(), "1/nm2": Unit(18)}
)
MOBILITY = Kind("mobility", "2000 cm^2/(V s)", {"cm2/Vs": Unit(-4), "m2/Vs": Unit()})
CONDUCTIVITY = Kind("sheet conductivity", "6e-5 S", _prefixed("S", "num "), needs_unit=False)
SHEET_WEIGHT = Kind("sheet pole weight", "3.5e10 S/s", {"S/s": Unit()}, needs_unit=False)
CHI2 = Kind("chi2", "100 pm/V", _prefixed("m/V", "pn "), needs_unit=False)
CHI3 = Kind("chi3", "2e-19 m^2/V^2", {"m2/V2": Unit()}, needs_unit=False)
SIGMA2 = Kind("sigma2", "1e-15j S m/V", {"Sm/V": Unit()}, needs_unit=False)
SIGMA3 = Kind("sigma3", "1.2e-18j S m^2/V^2", {"Sm2/V2": Unit()}, needs_unit=False)


def is_number(text: str) -> bool:
    return _REAL.fullmatch(text) is not None


def may_group_thousands(text: str) -> bool:
    """Whether a number such as 1,550 has two readings."""
    return _MAYBE_THOUSANDS.fullmatch(text) is not None


def plain_digits(text: str) -> str:
    """A number with a decimal comma or Fortran's exponent, as Python spells it."""
    return text.replace(",", ".").lower().replace("d", "e")


def _digits(text: str) -> str:
    if may_group_thousands(text):
        readings = text.replace(",", ""), text.replace(",", ".")
        raise InputError(f"{text} has two readings: write {' or '.join(readings)}")
    return plain_digits(text)


def complex_quantity(value: object, kind: Kind = NUMBER) -> complex:
    """The SI value of a number, or of a string such as "5um", "1.2e-18i" or "(1-2j) mS"."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f'must be a value such as "{kind.example}", not {shown(value)}')
    text = _with_exponent(value)
    if match := _COMPLEX.match(text):
        parts = [match["real"] or "0", match["sign"] + (match["before"] or match["after"])]
    elif match := _REAL.match(text):
        parts = [match[0]]
    else:
        raise InputError(f'must be a finite value such as "{kind.example}", not {shown(value)}')
    parts = [_digits(part) for part in parts]
    if spelling := text[match.end() :].strip():
        if re.match(r"[.,'_+-]|[0-9](?!\s*/)", spelling):
            raise InputError(f'cannot read {shown(value)}: write it as in "{kind.example}"')
        unit = kind.unit(spelling)
    elif kind.needs_unit and any(map(float, parts)):
        example = _with_unit(text, parts, kind)
        raise InputError(f'{text} has no unit. Write it in quotes with one, as in "{example}"')
    else:
        unit = Unit()
    number = complex(*map(unit.to_si, parts))
    if max(abs(number.real), abs(number.imag)) > LARGEST:
        raise InputError(f"must be finite, and below {LARGEST:g} in SI units, not {shown(value)}")
    return number


def _with_unit(text: str, parts: list[str], kind: Kind) -> str:
    """What a bare number most likely means: a value in the usual unit, or else one in SI."""
    value, (usual, spelling) = float(parts[0]), kind.example.split(maxsplit=1)
    own = kind.unit(spelling).to_si(usual)
    if len(parts) > 1 or not 0 < abs(value) < LARGEST:
        return f"{text} {spelling}"
    if abs(math.log(abs(value) / own)) + math.log(100) >= abs(math.log(abs(value) / float(usual))):
        return f"{text} {spelling}"
    # Of the units that differ from the usual one by a prefix, the one that needs no exponent.
    alike = {
        name: value / unit.to_si("1")
        for name, unit in kind.units.items()
        if unit.factor == kind.unit(spelling).factor and not unit.reciprocal and unit.power % 3 == 0
    }
    name = min(alike, key=lambda name: abs(math.log10(abs(alike[name])) - 1.45), default=None)
    return f"{alike[name]:.10g} {name}" if name else f"{text} {spelling}"


def quantity(value: object, kind: Kind = NUMBER) -> float:
    """As `complex_quantity`, for one that must be real."""
    number = complex_quantity(value, kind)
    if number.imag:
        raise InputError(f"must be real, not {shown(value)}")
    return number.real


def spelt_unit(value: object) -> str:
    """What follows the real number with which a value begins."""
    return _REAL.sub("", _with_exponent(value), count=1).strip()


def _with_exponent(value: object) -> str:
    text = _TIMES_TEN.sub(lambda m: "e" + m[1].translate(_SUPERSCRIPTS), str(value).strip())
    return re.sub("^–", "-", text)


def lifetime(value: object) -> float:
    """A time that may be infinite."""
    is_infinite = re.fullmatch(r"\s*\+?inf(inity)?(\s+\w?s)?\s*", str(value), re.IGNORECASE)
    return math.inf if is_infinite else quantity(value, TIME)

"""What the columns of a material table mean, from their headings."""

import re
from dataclasses import dataclass

from qnm_fenicsx.reading import quantities as q

_AXES = {
    "wl": "wl",
    "wavelength": "(vacuum|freespace)?(wavelengths?|lambda|lam|λ|wvl|wlen)(0|vac|vacuum)?",
    "frequency": "frequenc(y|ies)|freq|f|nu|ν",
    "angular frequency": "angularfrequency|omega|ω",
    "energy": "(photon)?energy|e|hv|hν|ephoton|eph|ħω",
    "wavenumber": "wavenumbers?",
}
_EPSILON, _SIGMA = "(eps|epsilon|ε|ϵ|permittivity)", "(sigma|σ|(sheet)?conductivity)"
_INDEX, _IM = "(n|(refractive)?index)", "(im|imag|imaginary|imaginarypart)"
_VALUES = {
    "n": f"{_INDEX}n?|(re|real)(partof)?{_INDEX}|{_INDEX}(re|real|realpart|')",
    "k": f"k|κ|kappa|extinction(coefficient|coeff)?k?|{_IM}(partof)?{_INDEX}|{_INDEX}({_IM}|'')",
    "n2": "n2",
    "eps1": f"e1|(re|real){_EPSILON}|{_EPSILON}(1|'|re|real)",
    "eps2": f"e2|(im|imag){_EPSILON}|{_EPSILON}(2|''|i|im|imag)",
    "sigma1": f"(re|real){_SIGMA}|{_SIGMA}(1|'|re|real)",
    "sigma2": f"(im|imag){_SIGMA}|{_SIGMA}(2|''|i|im|imag)",
}
PULSE_VALUES = {
    "intensity": "(spectral|normali[sz]ed)?(intensity|power|counts|signal)(density)?|spectrum|psd",
    "phase": "(spectral)?phase",
}
_NO_LABEL = (
    r"^[x×e]\s*[-+]?\d|\dE-?\d|-\d$|\b(per|inv|log|ln|ppm|percent|db|err|error|std|sd|sigma|"
    r"unc|uncertainty|min|max|delta|eff|g|group|re|real|im|imag|imaginary)(\b|_|\d)"
)
_AXIS_UNITS = {
    "wl": "m|Å",
    "wavelength": "m|Å",
    "frequency": "Hz|1/cm|eV",
    "angular frequency": "rad/s|1/cm|eV",
    "energy": "eV|1/cm",
    "wavenumber": "1/cm",
}
HEADINGS = (
    'a wavelength, frequency or energy with its unit, such as "wavelength (nm)", and then '
    '"n" and "k", "eps1" and "eps2", or "sigma1 (S)" and "sigma2 (S)"'
)


@dataclass(frozen=True)
class Heading:
    """`role` is a key of the tables above, or empty for a column of unknown meaning."""

    text: str
    role: str = ""
    unit: str = ""

    @property
    def is_axis(self) -> bool:
        return self.role in _AXES


def axis_units(role: str) -> q.Kind:
    """The units that suit this kind of first column."""
    suits = re.compile(f"[a-zA-Z]?({_AXIS_UNITS[role]})")
    units = {name: unit for name, unit in q.FREQUENCY.units.items() if suits.fullmatch(name)}
    return q.Kind(role.replace("wl", "wavelength"), "", units)


def read_heading(text: str) -> Heading:
    text = text.strip()
    if role := _role(text):
        return Heading(text, role)
    labelled = None
    # The unit follows in brackets, or after a comma, a slash, a space or an underscore.
    for gap in re.finditer(r"\s*[(\[,/]\s*|\s+in\s+|[\s_]+", text[:100]):
        role, unit = _role(text[: gap.start()]), text[gap.end() :].rstrip(")] ")
        if role and unit in ("-", "1", ""):
            return Heading(text, role)
        is_plain = gap[0].strip() in ("", "_", "in")
        kind = q.FREQUENCY if role in _AXES else q.CONDUCTIVITY
        if role in ("n", "k", "eps1", "eps2") and _is_label(unit):
            labelled = labelled or Heading(text, role)
        elif role and (kind.find_unit(unit) or not is_plain):
            return Heading(text, role, unit)
    if labelled:
        return labelled
    unit = text.strip("()[] ")
    for role in ("wavelength", "energy", "frequency", "angular frequency"):
        if len(unit) > 1 and axis_units(role).find_unit(unit):
            return Heading(text, role, unit)
    return Heading(text)


def _is_label(text: str) -> bool:
    """Whether this names a sample, as in "k (Au)". A scale, a unit or another quantity does not."""
    is_quantity = re.search(_NO_LABEL, text, re.IGNORECASE) or q.FREQUENCY.find_unit(text)
    return bool(re.fullmatch(r"[^\W\d_][\w\s.+-]*", text)) and not is_quantity


def _role(name: str) -> str:
    name = name.lower().translate(
        str.maketrans({"′": "'", "″": "''", '"': "''", "₀": "0", "₁": "1", "₂": "2"})
    )
    name = re.sub(r"[\s_(),.{}\\-]", "", name)
    return next(
        (
            role
            for role, form in (_AXES | _VALUES | PULSE_VALUES).items()
            if re.fullmatch(form, name)
        ),
        "",
    )

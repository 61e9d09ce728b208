"""The YAML files of the refractiveindex.info database. Their wavelengths are in µm."""

import re
from typing import Any

import yaml

from qnm_fenicsx.errors import InputError
from qnm_fenicsx.materials.formulas import COEFFICIENT_COUNTS
from qnm_fenicsx.materials.readers.curves import Curve, formula_curve, table_curves
from qnm_fenicsx.materials.readers.table import read_blocks
from qnm_fenicsx.reading import quantities as q
from qnm_fenicsx.reading.text import choose, located, shown

_TABLES = {
    "tabulated nk": ("n", "k"),
    "tabulated n": ("n",),
    "tabulated k": ("k",),
    "tabulated n2": ("n2",),
}
_FORMULAS = {f"formula {number}": number for number in sorted(COEFFICIENT_COUNTS)}


def yaml_curves(text: str) -> list[Curve]:
    try:
        # Bare nodes: nothing is built from tags, and each value knows its line.
        root = yaml.compose(text, Loader=yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        reason = getattr(error, "problem", None) or str(error).partition("\n")[0]
        if mark := getattr(error, "problem_mark", None):
            reason += f" at line {mark.line + 1}"
        raise InputError(f"is not valid YAML: {reason}") from None
    entries = _fields(root).get("data")
    if not isinstance(entries, yaml.SequenceNode) or not entries.value:
        raise InputError("has no DATA list, so it is no material file of refractiveindex.info")
    curves = []
    for entry in entries.value:
        fields = _fields(entry)
        with located(f"the DATA entry at line {entry.start_mark.line + 1}"):
            kind = choose("type", " ".join(_words(fields, "type")), [*_TABLES, *_FORMULAS])
            if kind in _FORMULAS:
                curves.append(_formula(_FORMULAS[kind], fields))
                continue
            node = _scalar(fields, "data")
        padding = "\n" * (node.start_mark.line + (node.style == "|"))
        curves += table_curves(read_blocks(padding + node.value, ["wl (um)", *_TABLES[kind]]))
    return curves


def _fields(node: Any) -> dict[str, Any]:
    fields = {}
    for key, value in node.value if isinstance(node, yaml.MappingNode) else ():
        name = key.value.lower() if isinstance(key, yaml.ScalarNode) else ""
        if name in fields and name in ("data", "type", "coefficients", "wavelength_range"):
            raise InputError(f"line {key.start_mark.line + 1}: {key.value} is given twice")
        fields[name] = value
    return fields


def _scalar(fields: dict[str, Any], key: str) -> Any:
    if not isinstance(fields.get(key), yaml.ScalarNode):
        raise InputError(f"'{key}' is missing, or is not plain text")
    return fields[key]


def _words(fields: dict[str, Any], key: str) -> list[str]:
    return re.split(r",?\s+", _scalar(fields, key).value.strip())


def _numbers(fields: dict[str, Any], key: str) -> list[float]:
    words = _words(fields, key)
    with located(key):
        return [q.quantity(word) for word in words]


def _formula(number: int, fields: dict[str, Any]) -> Curve:
    coefficients = _numbers(fields, "coefficients")
    if len(coefficients) not in COEFFICIENT_COUNTS[number]:
        counts = ", ".join(map(str, COEFFICIENT_COUNTS[number]))
        raise InputError(f"formula {number} takes {counts} coefficients, not {len(coefficients)}")
    ends = _numbers(fields, "range" if "range" in fields else "wavelength_range")
    if len(ends) != 2 or not 1e-30 < min(ends) < max(ends):
        raise InputError(f"wavelength_range must be two positive wavelengths, not {shown(ends)}")
    return formula_curve(number, coefficients, ends)

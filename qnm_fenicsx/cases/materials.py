"""The [materials] tables of a case file."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from qnm_fenicsx.cases.table import (
    DEFAULT,
    Angle,
    Band,
    File,
    Flag,
    InContext,
    Length,
    Lengths,
    Reader,
    Real,
    Table,
    Text,
    Unread,
    Whole,
    as_list,
    as_table,
    each,
    entry,
    number,
    one_of,
    real,
    reals,
    tensor,
    with_known_keys,
)
from qnm_fenicsx.errors import InputError
from qnm_fenicsx.materials.base import Material
from qnm_fenicsx.materials.coefficients import INTRABAND
from qnm_fenicsx.materials.dispersion import Pole, SheetPole
from qnm_fenicsx.materials.kubo import graphene, kubo_graphene
from qnm_fenicsx.materials.measured import Measured, monolayer, uniaxial
from qnm_fenicsx.materials.media import Medium, pec, vacuum
from qnm_fenicsx.materials.readers.files import read_material
from qnm_fenicsx.materials.sheets import Sheet
from qnm_fenicsx.materials.tensors import tmd_monolayer, zincblende
from qnm_fenicsx.reading import quantities as q
from qnm_fenicsx.reading.text import choose, located, shown

BUILT_IN = {"vacuum": vacuum, "pec": pec}
_FIT_KEYS = ("fit_band", "tolerance", "max_poles")


class _Line(Table):
    resonance: Annotated[float, real(q.FREQUENCY)] = DEFAULT
    damping: Annotated[float, real(q.RATE)] = DEFAULT


class PoleTable(_Line):
    plasma: Annotated[float, real(q.FREQUENCY)]
    weight: Annotated[Any, tensor(q.NUMBER)] = DEFAULT


class SheetPoleTable(_Line):
    weight: Annotated[Any, tensor(q.SHEET_WEIGHT)]


class ZincblendeTable(Table):
    form: Text
    chi_xyz: Annotated[Any, number(q.CHI2)]
    axes: Annotated[Any, tensor(q.NUMBER)] = DEFAULT


class MonolayerTable(Table):
    form: Text
    strength: Unread
    normal: Annotated[str, one_of("y", "z")]
    angle: Angle = DEFAULT


def _poles(table: type[Table], make: Callable[..., Any]) -> Reader:
    def read(raw: object) -> list[Any]:
        poles = []
        for count, item in enumerate(as_list(raw), start=1):
            with located(place := f"pole {count}"):
                poles.append(make(**table.read(place, item).given()))
        return poles

    return read


def _second_order(kind: q.Kind) -> Reader:
    def read(raw: object) -> Any:
        if not isinstance(raw, dict):
            return each(partial(q.complex_quantity, kind=kind), raw)
        forms = ("zincblende", "tmd_monolayer") if kind is q.CHI2 else ("tmd_monolayer",)
        form = choose("form", entry(raw, "form"), forms)
        if form == "zincblende":
            return zincblende(**ZincblendeTable.read(form, raw).given("form"))
        table = MonolayerTable.read(form, raw)
        with located("strength"):
            strength = q.complex_quantity(table.strength, kind)
        return tmd_monolayer(strength, **table.given("form", "strength"))

    return read


def _over_frequency(read: Reader) -> Reader:
    """One value, or a table whose keys are frequencies."""

    def read_all(raw: object) -> Any:
        if not isinstance(raw, dict) or not any(re.match(r"\s*[\d.]", key) for key in raw):
            return read(raw)
        table = {}
        for key, value in raw.items():
            with located(shown(key)):
                if (frequency := q.quantity(key, q.FREQUENCY)) in table:
                    raise InputError("this frequency is given twice")
                table[frequency] = read(value)
        return table

    return read_all


def _sigma3(raw: object) -> Any:
    if isinstance(raw, str) and raw.strip().isalpha() and not q.is_number(raw):
        return choose("law", raw, [INTRABAND])
    return _over_frequency(number(q.SIGMA3))(raw)


class _Bulk(Table):
    model: Text = DEFAULT
    chi3: Annotated[Any, _over_frequency(number(q.CHI3))] = DEFAULT
    chi2: Annotated[Any, _over_frequency(_second_order(q.CHI2))] = DEFAULT
    self_kerr: Annotated[Any, number(q.CHI3)] = DEFAULT
    cross_kerr: Annotated[Any, number(q.CHI3)] = DEFAULT


class _Flat(Table):
    model: Text = DEFAULT
    sigma3: Annotated[Any, _sigma3] = DEFAULT
    sigma2: Annotated[Any, _over_frequency(_second_order(q.SIGMA2))] = DEFAULT
    self_kerr: Annotated[Any, number(q.SIGMA3)] = DEFAULT
    cross_kerr: Annotated[Any, number(q.SIGMA3)] = DEFAULT


class _Law(Table):
    valid_band: Band = DEFAULT
    allow_gain: Flag = DEFAULT


class _Carriers(Table):
    fermi_level: Annotated[float, real(q.ENERGY)] = DEFAULT
    relaxation_time: Annotated[float, q.lifetime] = DEFAULT
    carrier_density: Annotated[float, real(q.SHEET_DENSITY)] = DEFAULT
    mobility: Annotated[float, real(q.MOBILITY)] = DEFAULT


class MediumTable(_Bulk, _Law):
    index: Annotated[Any, number(q.NUMBER)] = DEFAULT
    epsilon: Annotated[Any, tensor(q.NUMBER)] = DEFAULT
    mu: Annotated[Any, tensor(q.NUMBER)] = DEFAULT
    poles: Annotated[Any, _poles(PoleTable, Pole)] = DEFAULT


class SellmeierTable(_Bulk, _Law):
    strengths: Annotated[Any, reals(q.NUMBER)]
    wavelengths: Lengths
    epsilon: Real = DEFAULT


class SheetTable(_Flat, _Law):
    sigma: Annotated[Any, tensor(q.CONDUCTIVITY)] = DEFAULT
    poles: Annotated[Any, _poles(SheetPoleTable, SheetPole)] = DEFAULT


class GrapheneTable(_Flat, _Law, _Carriers):
    temperature: Annotated[float, real(q.TEMPERATURE)] = DEFAULT


class _Data(Table):
    """Any of the first three keys asks for one fit of Lorentz lines, in place of the data."""

    fit_band: Band = DEFAULT
    tolerance: Real = DEFAULT
    max_poles: Whole = DEFAULT
    allow_gain: Flag = DEFAULT


class _FromFile(_Data):
    file: File
    columns: Annotated[Any, as_list] = DEFAULT
    unit: Text = DEFAULT
    convention: Text = DEFAULT


class MediumDataTable(_Bulk, _FromFile):
    pass


class SheetDataTable(_Flat, _FromFile):
    pass


class KuboTable(_Flat, _Data, _Carriers):
    temperature: Annotated[float, real(q.TEMPERATURE)]


class NamedTable(_Bulk, _Data):
    name: Text
    page: Text = DEFAULT
    normal: Annotated[str, one_of("x", "y", "z")] = DEFAULT
    angle: Angle = DEFAULT
    valid_band: Band = DEFAULT


def _part(raw: object, context: dict[str, Any]) -> Any:
    """A material that another is made from: its name, or its table."""
    return context["resolve"](raw)


def _axis(raw: object) -> Any:
    return reals(q.NUMBER)(raw) if isinstance(raw, list) else choose("axis", raw, "xyz")


class FilmTable(_Flat):
    medium: Annotated[Any, InContext(_part)]
    thickness: Length


class UniaxialTable(_Bulk):
    ordinary: Annotated[Any, InContext(_part)]
    extraordinary: Annotated[Any, InContext(_part)]
    axis: Annotated[Any, _axis]


def _from_file(is_sheet: bool, file: Path, **options: Any) -> Material:
    reading = {key: options.pop(key, None) for key in ("columns", "unit", "convention")}
    bare = read_material(file, **reading, allow_gain=options.get("allow_gain", False))
    if bare.is_sheet != is_sheet:
        raise InputError(
            f'{file} holds a sheet conductivity: set model = "sheet"'
            if bare.is_sheet
            else f"{file} holds a bulk material: remove the key model, or make a monolayer of it"
        )
    return replace(bare, **options)


def _named(entry_name: str, **options: Any) -> Material:
    # The database takes a twentieth of a small run to load.
    from qnm_fenicsx.materials.readers.database import material

    return material(entry_name, **options)


_Models = dict[str, tuple[type[Table], Callable[..., Material]]]
_MODELS: _Models = {
    "medium": (MediumTable, Medium),
    "sellmeier": (SellmeierTable, Medium.sellmeier),
    "sheet": (SheetTable, Sheet),
    "graphene": (GrapheneTable, graphene),
    "kubo": (KuboTable, kubo_graphene),
    "monolayer": (FilmTable, monolayer),
    "uniaxial": (UniaxialTable, uniaxial),
}
# The models that a key brings with it.
_SOURCES: dict[str, _Models] = {
    "file": {
        "medium": (MediumDataTable, partial(_from_file, False)),
        "sheet": (SheetDataTable, partial(_from_file, True)),
    },
    "name": {"medium": (NamedTable, _named)},
}


def read_materials(
    raw: object, folder: Path, bands: Sequence[tuple[float, float]]
) -> dict[str, Any]:
    """The built-in materials and the file's, by name."""
    with located("materials"):
        tables = as_table(raw)
    materials: dict[str, Any] = dict(BUILT_IN)

    def resolve(within: tuple[str, ...], raw: object) -> Any:
        if isinstance(raw, dict):
            return _material("its table", "", raw, folder, bands, partial(resolve, within))
        name = choose("material", raw, [*BUILT_IN, *tables])
        if name in within:
            raise InputError(f"{name} is made from itself")
        if name not in materials:
            parts = partial(resolve, (*within, name))
            materials[name] = _material(
                f"materials.{name}", name, tables[name], folder, bands, parts
            )
        return materials[name]

    for name in tables:
        if name.lower() in BUILT_IN:
            raise InputError(
                f"materials.{name}: {name} is built in: give this material another name"
            )
        resolve((), name)
    return materials


def _material(
    place: str,
    name: str,
    table: object,
    folder: Path,
    bands: Sequence[tuple[float, float]],
    resolve: Reader,
) -> Material:
    with located(place):
        models = next((m for key, m in _SOURCES.items() if entry(table, key) is not None), _MODELS)
        schema, make = models[_model(table, models)]
    arguments = schema.read(place, table, folder=folder, resolve=resolve).given("model")
    fit = {key: arguments.pop(key) for key in _FIT_KEYS if key in arguments}
    if "name" in arguments:
        arguments["entry_name"] = arguments.pop("name")
    with located(place):
        material = make(**arguments, name=name)
        if not isinstance(material, Measured):
            if fit:
                raise InputError(f"is made of poles already, so it takes no {next(iter(fit))}")
            return material
        span = min(low for low, _ in bands), max(high for _, high in bands)
        if fit:
            return material.fit(fit.pop("fit_band", span), **fit)
        for ends in bands:
            material.data(ends)
        return replace(material, case_band=span)


def _model(table: object, models: _Models) -> str:
    if (word := entry(table, "model")) is not None:
        return choose("model", word, models)
    known = [key for schema, _ in models.values() for key in schema.readers]
    for key in with_known_keys(table, dict.fromkeys([*known, *_SOURCES])):
        owners = [model for model, (schema, _) in models.items() if key in schema.readers]
        if owners and "medium" not in owners:
            choices = " or ".join(f'"{owner}"' for owner in owners)
            raise InputError(f"the key '{key}' needs model = {choices}")
    return "medium"

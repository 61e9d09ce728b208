"""The [materials] tables of a case file."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from qnm_fenicsx.errors import InputError
from qnm_fenicsx.io import quantities as q
from qnm_fenicsx.io.case_table import (
    DEFAULT,
    Angle,
    Band,
    File,
    Flag,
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
from qnm_fenicsx.io.text import choose, located
from qnm_fenicsx.materials.base import Material
from qnm_fenicsx.materials.media import Medium, Pole, pec, vacuum
from qnm_fenicsx.materials.sheets import Graphene, Sheet, SheetPole
from qnm_fenicsx.materials.tensors import tmd_monolayer, zincblende

BUILT_IN = {"vacuum": vacuum, "pec": pec}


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


class _Bulk(Table):
    model: Text = DEFAULT
    chi3: Annotated[Any, number(q.CHI3)] = DEFAULT
    chi2: Annotated[Any, _second_order(q.CHI2)] = DEFAULT
    self_kerr: Annotated[Any, number(q.CHI3)] = DEFAULT
    cross_kerr: Annotated[Any, number(q.CHI3)] = DEFAULT


class _Flat(Table):
    model: Text = DEFAULT
    sigma3: Annotated[Any, number(q.SIGMA3)] = DEFAULT
    sigma2: Annotated[Any, _second_order(q.SIGMA2)] = DEFAULT
    self_kerr: Annotated[Any, number(q.SIGMA3)] = DEFAULT
    cross_kerr: Annotated[Any, number(q.SIGMA3)] = DEFAULT


class _Law(Table):
    valid_band: Band = DEFAULT
    allow_gain: Flag = DEFAULT


class _Carriers(Table):
    fermi_level: Annotated[float, real(q.ENERGY)]
    relaxation_time: Annotated[float, q.lifetime]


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


class _Fitted(Table):
    fit_band: Band = DEFAULT
    tolerance: Real = DEFAULT
    max_poles: Whole = DEFAULT


class _FromFile(_Fitted):
    file: File
    columns: Annotated[Any, as_list] = DEFAULT
    unit: Text = DEFAULT
    convention: Text = DEFAULT


class MediumDataTable(_Bulk, _FromFile):
    pass


class SheetDataTable(_Flat, _FromFile):
    pass


class KuboTable(_Flat, _Fitted, _Carriers):
    temperature: Annotated[float, real(q.TEMPERATURE)]


def _from_file(
    is_sheet: bool, file: Path, fit_band: tuple[float, float], **options: Any
) -> Material:
    from qnm_fenicsx.io.data_files import read_material

    reading = {key: options.pop(key, None) for key in ("columns", "unit", "convention")}
    data = read_material(file, **reading)
    if data.is_sheet != is_sheet:
        raise InputError(
            f'{file} holds a sheet conductivity: set model = "sheet"'
            if data.is_sheet
            else f"{file} holds a bulk material: remove the key model"
        )
    return data.fit(fit_band, **options)


def _kubo(fit_band: tuple[float, float], **options: Any) -> Material:
    from qnm_fenicsx.materials.kubo import kubo_graphene

    carriers = {key: options.pop(key) for key in (*_Carriers.readers, "temperature")}
    return kubo_graphene(**carriers).fit(fit_band, **options)


_MODELS: dict[str, tuple[type[Table], Callable[..., Material]]] = {
    "medium": (MediumTable, Medium),
    "sellmeier": (SellmeierTable, Medium.sellmeier),
    "sheet": (SheetTable, Sheet),
    "graphene": (GrapheneTable, Graphene),
    "kubo": (KuboTable, _kubo),
}
_FILE_MODELS: dict[str, tuple[type[Table], Callable[..., Material]]] = {
    "medium": (MediumDataTable, partial(_from_file, False)),
    "sheet": (SheetDataTable, partial(_from_file, True)),
}


def read_materials(raw: object, folder: Path, span: tuple[float, float]) -> dict[str, Any]:
    """The built-in materials and the file's, by name. `span` holds all of the case's bands."""
    with located("materials"):
        tables = as_table(raw)
    materials: dict[str, Any] = dict(BUILT_IN)
    for name, table in tables.items():
        place = f"materials.{name}"
        with located(place):
            if name.lower() in BUILT_IN:
                raise InputError(f"{name} is built in: give this material another name")
            models = _MODELS if entry(table, "file") is None else _FILE_MODELS
            schema, make = models[_model(table, models)]
        arguments = schema.read(place, table, folder=folder).given("model")
        if issubclass(schema, _Fitted):
            arguments.setdefault("fit_band", span)
        with located(place):
            materials[name] = make(**arguments, name=name)
    return materials


def _model(table: object, models: dict[str, tuple[type[Table], Any]]) -> str:
    if (word := entry(table, "model")) is not None:
        return choose("model", word, models)
    known = [key for schema, _ in models.values() for key in schema.readers]
    for key in with_known_keys(table, dict.fromkeys([*known, "file"])):
        owners = [model for model, (schema, _) in models.items() if key in schema.readers]
        if owners and "medium" not in owners:
            choices = " or ".join(f'"{owner}"' for owner in owners)
            raise InputError(f"the key '{key}' needs model = {choices}")
    return "medium"

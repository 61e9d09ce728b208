"""The [stack], [crystal], [[shapes]] and [geometry] tables of a case file."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from qnm_fenicsx.cases.table import (
    DEFAULT,
    Angle,
    File,
    InContext,
    Length,
    Lengths,
    MaterialName,
    Table,
    Text,
    as_list,
    as_table,
    each,
    entry,
    material,
    reals,
    with_known_keys,
)
from qnm_fenicsx.errors import InputError
from qnm_fenicsx.geometry import ovals, shapes, turned
from qnm_fenicsx.geometry.placement import Shape
from qnm_fenicsx.geometry.structure import Crystal, GmshGeometry, Layer, Stack, Structure
from qnm_fenicsx.materials.sheets import Sheet
from qnm_fenicsx.reading import quantities as q
from qnm_fenicsx.reading.text import choose, located, shown

_length = partial(q.quantity, kind=q.LENGTH)


def _vertices(raw: object) -> list[list[float]]:
    vertices = as_list(raw)
    if not all(isinstance(vertex, list) and len(vertex) == 2 for vertex in vertices):
        raise InputError(f'must be a list of pairs, as [["0 um", "1 um"], ...], not {shown(raw)}')
    return each(_length, vertices, 2)


class _Shape(Table):
    type: Text
    material: MaterialName
    center: Lengths = DEFAULT
    coating: MaterialName = DEFAULT
    rotation: Angle = DEFAULT
    rotation_axis: Annotated[Any, reals(q.NUMBER)] = DEFAULT


class StripTable(_Shape):
    width: Length


class RoundTable(_Shape):
    radius: Length


class BoxTable(_Shape):
    size: Lengths
    corner_radius: Length = DEFAULT


class OvalTable(_Shape):
    radii: Lengths


class EllipticCylinderTable(OvalTable):
    height: Length


class PolygonTable(_Shape):
    vertices: Annotated[Any, _vertices]
    corner_radius: Length = DEFAULT


class PrismTable(PolygonTable):
    height: Length


class CylinderTable(RoundTable):
    height: Length


class ConeTable(CylinderTable):
    top_radius: Length = DEFAULT


class RingTable(_Shape):
    inner_radius: Length
    outer_radius: Length
    height: Length = DEFAULT
    corner_radius: Length = DEFAULT


SHAPES: dict[str, tuple[type[Table], Callable[..., Shape]]] = {
    "strip": (StripTable, shapes.Strip),
    "circle": (RoundTable, ovals.Circle),
    "rectangle": (BoxTable, shapes.Rectangle),
    "polygon": (PolygonTable, shapes.Polygon),
    "disk": (RoundTable, ovals.Disk),
    "sphere": (RoundTable, ovals.Sphere),
    "box": (BoxTable, shapes.Box),
    "cylinder": (CylinderTable, shapes.Cylinder),
    "cone": (ConeTable, shapes.Cone),
    "prism": (PrismTable, shapes.Prism),
    "ellipse": (OvalTable, ovals.Ellipse),
    "ellipsoid": (OvalTable, ovals.Ellipsoid),
    "elliptic_cylinder": (EllipticCylinderTable, ovals.EllipticCylinder),
    "ring": (RingTable, turned.Ring),
    "revolved": (PolygonTable, turned.Revolved),
}


class LayerTable(Table):
    material: MaterialName
    thickness: Length = DEFAULT


def _layers(raw: object, context: dict[str, Any]) -> list[Layer | Sheet]:
    layers: list[Layer | Sheet] = []
    for count, item in enumerate(as_list(raw), start=1):
        place = f"layer {count}"
        spelt_out = {"material": item} if isinstance(item, str) else item
        table = LayerTable.read(place, spelt_out, **context)
        is_sheet = isinstance(table.material, Sheet)
        with located(place):
            if is_sheet != (table.thickness is None):
                raise InputError(
                    "a sheet takes no thickness" if is_sheet else "the key 'thickness' is missing"
                )
            layers.append(table.material if is_sheet else Layer(table.material, table.thickness))
    return layers


class StackTable(Table):
    above: MaterialName = DEFAULT
    layers: Annotated[Any, InContext(_layers)] = DEFAULT
    below: MaterialName = DEFAULT
    period: Annotated[Any, lambda raw: each(_length, raw, 1)] = DEFAULT
    lattice: Annotated[Any, _vertices] = DEFAULT


class CrystalTable(Table):
    period: Lengths = DEFAULT
    lattice: Annotated[Any, lambda raw: each(_length, as_list(raw), 2)] = DEFAULT
    background: MaterialName = DEFAULT


def _unit_length(raw: object) -> float:
    unit = q.LENGTH.find_unit(raw) if isinstance(raw, str) else None
    return unit.to_si("1") if unit else _length(raw)


def _groups(raw: object, context: dict[str, Any]) -> dict[str, Any]:
    groups = {}
    for group, name in as_table(raw).items():
        with located(group):
            groups[group] = material(name, context)
    return groups


class GeometryTable(Table):
    file: File
    unit: Annotated[float, _unit_length]
    groups: Annotated[Any, InContext(_groups)]


def read_structure(tables: dict[str, Any], materials: dict[str, Any], folder: Path) -> Structure:
    for first, second in (("stack", "crystal"), ("shapes", "geometry")):
        if first in tables and second in tables:
            raise InputError(f"give either {first} or {second}, not both")
    key, schema, make = (
        ("crystal", CrystalTable, Crystal) if "crystal" in tables else ("stack", StackTable, Stack)
    )
    arguments = schema.read(key, tables.get(key, {}), materials=materials).given()
    with located(key):
        surroundings = make(**arguments)
    if "geometry" in tables:
        own = GeometryTable.read("geometry", tables["geometry"], materials=materials, folder=folder)
        with located("geometry"):
            return Structure(surroundings, GmshGeometry(own.file, own.groups, unit=own.unit))
    listed = tables.get("shapes", [])
    if not isinstance(listed, list):
        raise InputError("shapes: begin each shape with [[shapes]], in double brackets")
    drawn = [_shape(f"shapes[{n}]", raw, materials) for n, raw in enumerate(listed, start=1)]
    with located("shapes"):
        return Structure(surroundings, drawn)


def _shape(place: str, raw: object, materials: dict[str, Any]) -> Shape:
    with located(place):
        if (word := entry(raw, "type")) is None:
            keys = dict.fromkeys(key for table, _ in SHAPES.values() for key in table.readers)
            with_known_keys(raw, keys)
            raise InputError(f"the key 'type' is missing. The choices are {', '.join(SHAPES)}")
        schema, make = SHAPES[choose("type", word, SHAPES)]
    arguments = schema.read(place, raw, materials=materials).given("type")
    with located(place):
        return make(**arguments)

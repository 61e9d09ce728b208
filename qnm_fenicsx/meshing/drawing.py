"""Drawing a structure's shapes and layers as a gmsh model."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import gmsh
import numpy as np

from qnm_fenicsx.errors import NEGLIGIBLE
from qnm_fenicsx.geometry.lattice import Lattice
from qnm_fenicsx.geometry.placement import Shape
from qnm_fenicsx.geometry.structure import Structure
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.meshing.domain import length_unit
from qnm_fenicsx.meshing.gmsh_model import Labelled
from qnm_fenicsx.meshing.isolation import start_afresh

Entity = tuple[int, int]


class _RoundedKernel:
    """OpenCASCADE with rounded inputs, so that 5 µm and 5000 nm give the very same mesh."""

    def __getattr__(self, name: str) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            rounded = (round(float(a), 11) if isinstance(a, float) else a for a in arguments)
            return getattr(gmsh.model.occ, name)(*rounded)

        return call


def draw(structure: Structure, box: Array) -> Labelled:
    """Fill `box`, shaped (2, dimension) and in metres, with the structure. Run it `isolated`."""
    start_afresh()
    sizes = [np.ptp(shape.bounds, axis=0).max() for shape in structure.drawn]
    unit = length_unit(min(sizes, default=np.ptp(box, axis=0).min()))
    occ, stack, dimension = _RoundedKernel(), structure.stack, box.shape[1]
    bottom, top = box[:, -1]
    tiny = NEGLIGIBLE * (top - bottom)
    inside = [height for height in stack.heights[::-1] if bottom + tiny < height < top - tiny]
    spans = list(pairwise([bottom, *([] if structure.is_crystal else inside), top]))
    # Each item is (entities, material, coating); a later item covers an earlier one.
    items: list[tuple[list[Entity], Any, Any]] = [
        ([_slab(occ, box, span, unit)], stack.media[stack.level_of(np.mean(span))], None)
        for span in spans
    ]
    for interface, sheet in stack.sheets:
        items.append(([_slab(occ, box, (stack.heights[interface],) * 2, unit)], sheet, None))
    for shape in structure.drawn:
        copies = [shape.draw(occ, unit, shift) for shift in _shifts(shape, structure.lattice)]
        items.append((copies, shape.filling, shape.coating))
    drawn = [entity for entities, _, _ in items for entity in entities]
    drawn += _seams(occ, box, structure.lattice.shear, unit)
    fragments = occ.fragment(drawn, [])[1] if len(drawn) > 1 else [drawn]
    occ.synchronize()
    children = dict(zip(drawn, fragments, strict=True))
    pieces = [{tag for entity in item[0] for _, tag in children[entity]} for item in items]
    in_box = set().union(*pieces[: len(spans)])

    labelled = Labelled(dimension, unit)
    number = structure.materials.index
    for (entities, material, coating), tags in zip(items, pieces, strict=True):
        if entities[0][0] < dimension:
            labelled.sheets |= dict.fromkeys(tags, number(material))
            continue
        labelled.bodies |= dict.fromkeys(tags & in_box, number(material))
        surface = _faces(dimension, tags, combined=True)
        for covered in _faces(dimension, tags, combined=False) - surface:
            labelled.sheets.pop(covered, None)
        if coating is not None:
            labelled.sheets |= dict.fromkeys(surface, number(coating))
    kept = _faces(dimension, in_box, combined=False)
    for body in in_box:
        kept |= {
            tag for d, tag in gmsh.model.mesh.getEmbedded(dimension, body) if d == dimension - 1
        }
    labelled.sheets = {tag: sheet for tag, sheet in labelled.sheets.items() if tag in kept}
    _remove_all_but({dimension: in_box, dimension - 1: kept})
    # Points without a size of their own would otherwise get a tenth of the model's.
    gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
    return labelled


def _faces(dimension: int, bodies: set[int], combined: bool) -> set[int]:
    entities = [(dimension, tag) for tag in bodies]
    return {tag for _, tag in gmsh.model.getBoundary(entities, combined, oriented=False)}


def _remove_all_but(kept: dict[int, set[int]]) -> None:
    for dimension, tags in kept.items():
        outside = [entity for entity in gmsh.model.getEntities(dimension) if entity[1] not in tags]
        if outside:
            gmsh.model.removeEntities(outside, recursive=dimension == min(kept))


def _slab(occ: Any, box: Array, span: tuple[float, float], unit: float) -> Entity:
    """The part of the box between two heights; a sheet if they are equal."""
    low, high = box[0] / unit, box[1] / unit
    low[-1], high[-1] = np.divide(span, unit)
    size = high - low
    if len(low) == 3:
        return (3, occ.addBox(*low, *size)) if size[2] else (2, occ.addRectangle(*low, *size[:2]))
    if size[1]:
        return 2, occ.addRectangle(*low, 0, *size)
    return 1, occ.addLine(occ.addPoint(*low, 0), occ.addPoint(*high, 0))


def _shifts(shape: Shape, lattice: Lattice) -> list[Array]:
    """Of the periodic copies that reach into the cell or touch it."""
    half = np.pad(lattice.periods, (0, shape.dimension - len(lattice.periods))) * (0.5 + NEGLIGIBLE)
    shifts = lattice.within(-half - shape.bounds[1], half - shape.bounds[0])
    return [np.pad(shift, (0, 3 - len(shift))) for shift in shifts]


def _seams(occ: Any, box: Array, shear: float, unit: float) -> list[Entity]:
    """Where the corners of the next rows of a skew lattice's cells meet this one's faces."""
    half, seams = box[1, :2] / unit, []
    for side in (-1, 1) if shear else ():
        place = side * np.array([shear / unit - np.sign(shear) * half[0], half[1]])
        heights = box[:, 2] / unit if box.shape[1] == 3 else [0.0]
        ends = [occ.addPoint(*place, height) for height in heights]
        seams.append((1, occ.addLine(*ends)) if len(ends) == 2 else (0, ends[0]))
    return seams

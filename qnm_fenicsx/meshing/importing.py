"""Opening the user's own gmsh model, and giving its physical groups their materials."""

from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from os import PathLike
from pathlib import Path

import gmsh

from qnm_fenicsx.errors import InputError
from qnm_fenicsx.geometry.structure import GmshGeometry, Structure
from qnm_fenicsx.materials.media import Medium
from qnm_fenicsx.materials.sheets import Sheet
from qnm_fenicsx.meshing.gmsh_model import Labelled, box_of, gmsh_session


@contextmanager
def opened(structure: Structure, geometry: GmshGeometry) -> Iterator[Labelled]:
    is_file = isinstance(geometry.source, str | PathLike)
    if is_file and not Path(geometry.source).is_file():
        raise InputError(f"the mesh file {geometry.source} does not exist")
    if not is_file and not gmsh.isInitialized():
        raise InputError("gmsh holds no model: keep it initialised until the structure is meshed")
    with gmsh_session(new_model=is_file):
        if is_file:
            try:
                gmsh.merge(str(geometry.source))
            except Exception as error:
                raise InputError(f"gmsh cannot read {geometry.source}: {error}") from error
        yield _label(structure, geometry, str(geometry.source) if is_file else "the gmsh model")


def _label(structure: Structure, geometry: GmshGeometry, source: str) -> Labelled:
    dimension = gmsh.model.getDimension()
    if dimension < 2 or structure.dimension not in (0, dimension):
        wanted = f"{structure.dimension}D" if structure.dimension else "2D or 3D"
        raise InputError(f"{source} is {max(dimension, 0)}D, but the structure must be {wanted}")
    box = box_of(-1, -1)
    if dimension == 2 and box[1, 2] - box[0, 2] > 1e-4 * (box[1, 0] - box[0, 0]):
        raise InputError(f"{source} has no volumes, so it must lie in the xy plane")
    groups: list[tuple[str, int, int]] = [
        (gmsh.model.getPhysicalName(*group) or str(group[1]), group[0], group[1])
        for group in gmsh.model.getPhysicalGroups()
        if group[0] >= dimension - 1
    ]
    if not groups:
        raise InputError(f"{source} has no physical groups: name one for each material")
    names = [name for name, _, _ in groups]
    for name in geometry.materials:
        if name not in names:
            nearest = get_close_matches(name, names, n=1, cutoff=0)[0]
            raise InputError(
                f"{source} has no physical group '{name}'; did you mean '{nearest}'? It has "
                + ", ".join(names)
            )
    labelled = Labelled(dimension, geometry.unit)
    owners: dict[tuple[int, int], str] = {}
    for name, group_dimension, tag in groups:
        is_body, material = group_dimension == dimension, geometry.materials.get(name)
        if material is None:
            continue
        if isinstance(material, Sheet if is_body else Medium):
            wanted = "bulk material" if is_body else "sheet material or pec"
            raise InputError(f"the group '{name}' is {group_dimension}D and needs a {wanted}")
        for entity in gmsh.model.getEntitiesForPhysicalGroup(group_dimension, tag):
            if (other := owners.setdefault((group_dimension, entity), name)) != name:
                raise InputError(f"cells of {source} lie in two groups, '{other}' and '{name}'")
            labels = labelled.bodies if is_body else labelled.sheets
            labels[int(entity)] = structure.materials.index(material)
            if not is_body:
                labelled.names[int(entity)] = f"'{name}'"
    for _, entity in gmsh.model.getEntities(dimension):
        if entity not in labelled.bodies:
            tags = gmsh.model.getPhysicalGroupsForEntity(dimension, entity)
            own = [name for name, d, tag in groups if d == dimension and tag in tags]
            what = f"the group '{own[0]}'" if own else f"entity {entity}, which is in no group,"
            raise InputError(f"{what} of {source} has no material")
    return labelled


def is_meshed(dimension: int) -> bool:
    return len(gmsh.model.mesh.getElementTypes(dimension)) > 0

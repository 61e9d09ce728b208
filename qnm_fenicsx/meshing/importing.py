"""Opening the user's own gmsh model, and giving its physical groups their materials."""

from dataclasses import replace
from difflib import get_close_matches
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory

import gmsh
import numpy as np

from qnm_fenicsx.errors import InputError
from qnm_fenicsx.geometry.structure import GmshGeometry, Structure, summary_of
from qnm_fenicsx.materials.media import Medium
from qnm_fenicsx.materials.sheets import Sheet
from qnm_fenicsx.meshing.domain import length_unit
from qnm_fenicsx.meshing.gmsh_model import Labelled, box_of
from qnm_fenicsx.meshing.isolation import GENERAL, SIMPLICES, set_options, start_afresh

SAFE_SIZES = (0.05, 1e5)  # of a drawing, in its own unit


def opened(structure: Structure, geometry: GmshGeometry) -> Labelled:
    """As gmsh's current model. Run it `isolated`."""
    if not isinstance(geometry.source, str | PathLike):
        _select(geometry)
        return _label(structure, geometry, "the gmsh model")
    if not (path := Path(geometry.source)).is_file():
        raise InputError(f"the mesh file {path} does not exist")
    start_afresh()
    try:
        gmsh.open(str(path))
    except Exception as error:
        raise InputError(f"gmsh cannot read {path}: {error}") from error
    set_options(GENERAL | SIMPLICES)
    # A script's own `Mesh 2;` knows nothing of the waves.
    if not any("Discrete" in gmsh.model.getType(*entity) for entity in gmsh.model.getEntities()):
        gmsh.model.mesh.clear()
        geometry = replace(geometry, unit=geometry.unit / _rescale())
    return _label(structure, geometry, str(path))


def _rescale() -> float:
    """Bring a very small or large drawing to a size that suits gmsh's absolute tolerances."""
    if not (points := [gmsh.model.getValue(*entity, []) for entity in gmsh.model.getEntities(0)]):
        return 1.0
    if not (extent := np.ptp(points, axis=0).max()) or SAFE_SIZES[0] < extent < SAFE_SIZES[1]:
        return 1.0
    factor = 1 / length_unit(extent)
    # Sizes that the drawing gives at its points would not follow.
    set_options({"Mesh.MeshSizeFromPoints": 0})
    for key in ("Mesh.MeshSizeMin", "Mesh.MeshSizeMax"):
        set_options({key: factor * gmsh.option.getNumber(key)})
    if gmsh.model.occ.getEntities():
        _reopen_scaled(factor)
    else:
        gmsh.model.geo.dilate(gmsh.model.getEntities(0), 0, 0, 0, factor, factor, factor)
        gmsh.model.geo.synchronize()
    return factor


def _reopen_scaled(factor: float) -> None:
    """OpenCASCADE keeps its faces exact only if it scales them as it reads a .brep file.

    That has no groups, but a .xao file has, and numbers the entities alike.
    """
    model = gmsh.model
    with TemporaryDirectory() as folder:
        with_groups, plain = (str(Path(folder, f"drawing.{kind}")) for kind in ("xao", "brep"))
        old = [(*group, model.getPhysicalName(*group)) for group in model.getPhysicalGroups()]
        for dimension, tag, name in old:
            model.removePhysicalName(name)
            model.setPhysicalName(dimension, tag, f"{tag} {name}")
        gmsh.write(with_groups)
        gmsh.open(with_groups)
        groups = [
            (group[0], model.getEntitiesForPhysicalGroup(*group), model.getPhysicalName(*group))
            for group in model.getPhysicalGroups()
        ]
        gmsh.write(plain)
        gmsh.clear()
        set_options({"Geometry.OCCScaling": factor})
        gmsh.open(plain)
    for dimension, entities, label in groups:
        tag, _, name = label.partition(" ")
        model.addPhysicalGroup(dimension, entities, int(tag), name)


def _select(geometry: GmshGeometry) -> None:
    if not gmsh.isInitialized():
        raise InputError("gmsh holds no model: keep it initialised until the structure is meshed")
    set_options(GENERAL | SIMPLICES)
    name, parts = geometry.drawing or ("", [])
    if parts and summary_of(gmsh.model) != geometry.drawing:
        if name in gmsh.model.list():
            gmsh.model.setCurrent(name)
        if summary_of(gmsh.model) != geometry.drawing:
            raise InputError(
                f"the gmsh model '{name}' was changed or removed after its GmshGeometry was made. "
                "Make a new GmshGeometry, or give each drawing a model of its own"
            )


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
    materials = {str(key): material for key, material in geometry.materials.items()}
    for name in materials:
        if name not in names + [str(tag) for _, _, tag in groups]:
            nearest = get_close_matches(name, names, n=1, cutoff=0)[0]
            raise InputError(
                f"{source} has no physical group '{name}'; did you mean '{nearest}'? It has "
                + ", ".join(names)
            )
    labelled = Labelled(dimension, geometry.unit)
    owners: dict[tuple[int, int], str] = {}
    for name, group_dimension, tag in groups:
        is_body = group_dimension == dimension
        material = materials.get(name, materials.get(str(tag)))
        # Groups of two dimensions may have one number, and the material tells which is meant.
        if (
            material is not None
            and sum(other == tag for _, _, other in groups) > 1
            and (name == str(tag) or name not in materials)
        ):
            material = None if isinstance(material, Sheet) == is_body else material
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

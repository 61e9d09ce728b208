"""From a structure to its mesh: the box, gmsh, gluing, the exterior, and grading."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import gmsh
import numpy as np

from qnm_fenicsx.errors import InputError, SolveError
from qnm_fenicsx.geometry.structure import GmshGeometry, Structure
from qnm_fenicsx.materials.media import Medium, pec
from qnm_fenicsx.meshing import imported, importing, size_fields
from qnm_fenicsx.meshing.corners import resolve_singularities
from qnm_fenicsx.meshing.domain import clearance, inner_box, length_unit, margin_of
from qnm_fenicsx.meshing.drawing import draw
from qnm_fenicsx.meshing.exterior import Exterior
from qnm_fenicsx.meshing.extrusion import Slice, extrude, thin_corners
from qnm_fenicsx.meshing.gluing import TooFewCellsError, check_edges, glue
from qnm_fenicsx.meshing.gmsh_model import Labelled, tie_periodic_faces
from qnm_fenicsx.meshing.isolation import CrashError, isolated
from qnm_fenicsx.meshing.resolution import RIM_DEGREE, Resolution
from qnm_fenicsx.meshing.simplices import BARE, MAGNETIC_WALL, Simplices
from qnm_fenicsx.meshing.sizing import Sizes
from qnm_fenicsx.meshing.unfolding import mirror_facets, unfold
from qnm_fenicsx.meshing.untangling import folded_cells, untangled

SHRINKS = (1.0, 0.8, 0.6, 0.4)  # of the curved cells, tried in turn until none folds over
# The change in a body's size for which folded cells are straightened: over the mesh's accuracy, and
# once smaller cells have not helped.
HARMLESS, LAST_RESORT = 3.0, 1e-3

RIM_LOSS = 5  # below RIM_DEGREE, the error at a sheet's rim over that of a plane wave


class _TangledError(SolveError):
    pass


def dimension_of(structure: Structure) -> int:
    if isinstance(structure.shapes, GmshGeometry) and not structure.dimension:
        geometry = structure.shapes
        return isolated(lambda: importing.opened(structure, geometry).dimension)
    return structure.dimension


def build_mesh(
    resolution: Resolution, mirror_axes: tuple[int, ...], admit: Callable[[float], None]
) -> tuple[Simplices, float, float]:
    """The mesh, its unit in metres, and the relative error of any faceted curves in it.

    It is unfolded from a part across `mirror_axes`.

    `admit` sees rough counts of the part's cells as soon as they are known, and may raise.
    """
    structure = resolution.structure
    mirrors = {**resolution.options.mirrors, **{"xyz"[axis]: "pmc" for axis in mirror_axes}}
    resolution = replace(resolution, options=replace(resolution.options, mirrors=mirrors))
    for shrink in SHRINKS:
        try:
            mesh, unit, faceting = _best_box(resolution, admit, shrink)
            periods, glued = np.divide(structure.periods, unit), list[int]()
            for axis, period in enumerate(periods):
                if axis in mirror_axes:
                    check_edges(unfold(mesh, axis, periods), axis, period)
                elif "xyz"[axis] not in mirrors:
                    mesh = glue(mesh, axis, structure.lattice / unit, glued)
                    glued.append(axis)
            break
        except (TooFewCellsError, _TangledError):
            if shrink == SHRINKS[-1]:
                raise
    mesh = _extend(mesh, resolution, unit, admit)
    for name, wall in mirrors.items():
        axis = "xyz".index(name)
        facets = mirror_facets(mesh, axis, periods)
        if (mesh.facet_tags[facets] >= 0).any():
            raise InputError(f"a sheet lies in the mirror plane across {name}")
        mesh = mesh.with_tags(facets, MAGNETIC_WALL if wall == "pmc" else BARE)
    mesh = resolve_singularities(mesh, resolution, periods).renumbered()
    for axis in mirror_axes:
        mesh = unfold(mesh, axis, periods)
    return mesh, unit, faceting


def reached_accuracy(mesh: Simplices, resolution: Resolution, unit: float) -> float:
    """The error in frequency to expect. An imported mesh may be coarser than was asked for."""
    structure = resolution.structure
    accuracy = max(
        float(resolution.phase_error(np.array(resolution.phase_per_cell))),
        resolution.accuracy / resolution.options.refinement**2,
    )
    if resolution.has_rims and resolution.degree < RIM_DEGREE:
        accuracy *= RIM_LOSS
    if isinstance(structure.shapes, GmshGeometry):
        accuracy = max(accuracy, imported.phase_error(mesh, resolution, unit))
    return min(accuracy, 1.0)


def _best_box(
    resolution: Resolution, admit: Callable[[float], None], shrink: float
) -> tuple[Simplices, float, float]:
    """Delaunay's method leaves a few tall cells on a sheet, which would hold most of the error.

    Netgen's optimiser mends them, but crashes on some sheets that float inside a body.
    """
    if resolution.has_rims:
        with suppress(CrashError):
            return isolated(partial(_mesh_box, resolution, admit, shrink, "Netgen"))
    return isolated(partial(_mesh_box, resolution, admit, shrink))


def _mesh_box(
    resolution: Resolution, admit: Callable[[float], None], shrink: float, optimiser: str = ""
) -> tuple[Simplices, float, float]:
    """The mesh, its unit, and the error of its faceting. Run it `isolated`."""
    structure, faceting = resolution.structure, 0.0
    if isinstance(structure.shapes, GmshGeometry):
        labelled = importing.opened(structure, structure.shapes)
        if not (is_given := importing.is_meshed(labelled.dimension)):
            _generate(labelled, resolution, admit, shrink)
        mesh = labelled.read_mesh()
        imported.check_imported(mesh, resolution, labelled.unit)
        faceting = imported.faceting_error(mesh) if is_given else 0.0
        unit = length_unit(np.ptp(mesh.bounds, axis=0).min() * labelled.unit)
        mesh = replace(mesh, nodes=mesh.nodes * (labelled.unit / unit))
    else:
        box = inner_box(resolution)
        labelled = draw(structure, box)
        _generate(labelled, resolution, admit, shrink, optimiser)
        mesh, unit = labelled.read_mesh(), labelled.unit
    if (folded := folded_cells(mesh)).any():
        straightened, change = untangled(mesh)
        if change < max(HARMLESS * resolution.accuracy, LAST_RESORT * (shrink == SHRINKS[-1])):
            return straightened, unit, max(faceting, change)
        where = ", ".join(f"{x:.4g}" for x in mesh.corners[folded][0].mean(axis=0) * unit)
        raise _TangledError(
            f"a curved cell near ({where}) m folds over. Widen the gap there, let the shapes "
            "overlap, or raise the mesh's refinement"
        )
    return mesh, unit, faceting


def _generate(
    labelled: Labelled,
    resolution: Resolution,
    admit: Callable[[float], None],
    shrink: float,
    optimiser: str = "",
) -> None:
    structure, dimension = resolution.structure, labelled.dimension
    sizes = Sizes(labelled, resolution, shrink)
    admit(sizes.cell_count())
    tie_periodic_faces(dimension, structure.lattice / labelled.unit)
    media = [medium for medium in structure.stack.media if isinstance(medium, Medium)]
    beyond = [
        0.0,
        *map(resolution.travelling_wavenumber, media),
        *map(resolution.surface_wavenumber, media, media[1:]),
        *resolution.film_wavenumbers(),
    ]
    size_fields.install(sizes, max(beyond))
    gmsh.model.mesh.generate(dimension)
    if optimiser:
        gmsh.model.mesh.optimize(optimiser)
    if any(np.isfinite(feature.radius) for feature in sizes.features):
        # A curve of even order q holds a body's volume to h^(q + 2).
        gmsh.model.mesh.setOrder(4 if dimension == 2 and resolution.degree > 2 else 2)


def _extend(
    mesh: Simplices, resolution: Resolution, unit: float, admit: Callable[[float], None]
) -> Simplices:
    """Remove the perfect conductors, and add the layers that lie beyond the box."""
    structure, height = resolution.structure, mesh.dimension - 1
    bounds, materials = mesh.bounds, structure.materials
    walls = [number for number, material in enumerate(materials) if material is pec]
    mesh = mesh[~np.isin(mesh.material, walls)]
    if not len(mesh):
        raise InputError("the structure is pec all through, and holds no field")
    exterior = Exterior(resolution, margin_of(resolution))
    for axis in [height, *range(height)]:
        for face, sign in zip(bounds[:, axis], (-1, 1), strict=True):
            is_mirror = sign < 0 and "xyz"[axis] in resolution.options.mirrors
            if axis < len(structure.periods) or is_mirror:
                continue
            facets = mesh.facets_on(axis, face) & ~np.isin(mesh.facet_tags, walls)
            if not facets.any():
                continue
            if axis == height:
                # The mesh holds nothing finer than its facets there.
                finest = np.ptp(mesh.facet_corners[facets], axis=1).max(axis=1).min() * unit
                gap = max(clearance(resolution, face * unit), finest)
                slices = exterior.vertical(face * unit, sign, gap)
            else:
                slices = exterior.lateral()
            admit(len(mesh) + int(facets.sum()) * mesh.dimension * len(slices))
            scaled = [Slice(s.thickness / unit, s.absorbs, s.material) for s in slices]
            mesh = extrude(mesh, facets, axis, sign, scaled)
    mesh = thin_corners(mesh)
    for interface, sheet in structure.stack.sheets:
        facets = mesh.facets_on(height, structure.stack.heights[interface] / unit)
        if not isinstance(structure.shapes, GmshGeometry):
            centres = mesh.corners.mean(axis=1)[:, :height]
            is_beside = (centres < bounds[0, :height]) | (centres > bounds[1, :height])
            facets &= is_beside.any(axis=1, keepdims=True)
        elif not facets.any():
            raise InputError(f"the mesh has no faces where the stack's sheet, {sheet.label}, lies")
        mesh = mesh.with_tags(facets & (mesh.facet_tags == BARE), materials.index(sheet))
    return mesh

"""The picture of a structure alone, from a rough mesh that knows nothing of any light."""

from functools import partial
from typing import Any

import numpy as np

from qnm_fenicsx.environment import require_mpi, require_stack
from qnm_fenicsx.geometry.light import Dipole
from qnm_fenicsx.geometry.structure import GmshGeometry, Structure
from qnm_fenicsx.materials.tensors import Array

ROOM = 0.3  # round the shapes and the layers, as a share of their extent
SEGMENTS = {2: 80, 3: 20}  # in a whole circle
DEEPEST = 3  # extents of the shapes, beyond which a thick layer is cut off


def plot_structure(structure: Structure, light: Any) -> Any:
    require_stack()
    from qnm_fenicsx.meshing.isolation import isolated
    from qnm_fenicsx.plotting.structure import plot_cells

    if require_mpi().rank:
        return None
    cells, unit = isolated(partial(_rough_mesh, structure, light))
    return plot_cells(structure, cells, unit, light, with_edges=False)


def _rough_mesh(structure: Structure, light: Any) -> tuple[Any, float]:
    import gmsh

    from qnm_fenicsx.meshing import drawing, importing, isolation

    if isinstance(structure.shapes, GmshGeometry):
        labelled = importing.opened(structure, structure.shapes)
    else:
        labelled = drawing.draw(structure, _box(structure, light))
    if not importing.is_meshed(labelled.dimension):
        isolation.set_options({"Mesh.MeshSizeFromCurvature": SEGMENTS[labelled.dimension]})
        gmsh.model.mesh.generate(labelled.dimension)
    return labelled.read_mesh(), labelled.unit


def _box(structure: Structure, light: Any) -> Array:
    sources = [np.array([light.position], dtype=float)] if isinstance(light, Dipole) else []
    dimension = structure.dimension or (sources[0].shape[1] if sources else 2)
    points = np.vstack(
        [*(shape.bounds for shape in structure.drawn), *sources] or [np.zeros(dimension)]
    )
    box = np.array([points.min(axis=0), points.max(axis=0)])
    extent = max([*np.ptp(box, axis=0), *structure.periods]) or np.inf
    if not structure.is_crystal:
        depth = max(structure.stack.heights[-1], box[0, -1] - DEEPEST * extent)
        box[:, -1] = min(box[0, -1], depth), max(box[1, -1], 0)
    # A lone interface has no length of its own.
    box += ROOM * np.array([[-1], [1]]) * (max([*np.ptp(box, axis=0), *structure.periods]) or 1e-6)
    box[:, : len(structure.periods)] = np.outer([-0.5, 0.5], structure.periods)
    return box

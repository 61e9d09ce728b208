"""Making a mesh periodic, by giving opposite faces the same vertices."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from qnm_fenicsx.errors import InputError
from qnm_fenicsx.geometry.lattice import Lattice
from qnm_fenicsx.meshing.simplices import BARE, Simplices, keys_of


class TooFewCellsError(InputError):
    """Gluing would merge different edges."""


def glue(mesh: Simplices, axis: int, lattice: Lattice, done: list[int]) -> Simplices:
    """`done` lists the axes along which the mesh is glued already."""
    name, period = "xyz"[axis], lattice.periods[axis]
    low, high = mesh.bounds[:, axis]
    tolerance = 1e-6 * period
    if abs(high - low - period) > tolerance:
        raise InputError(f"the mesh spans {(high - low) / period:.7g} periods along {name}, not 1")
    points = np.zeros((mesh.vertices.max() + 1, mesh.dimension))
    points[mesh.vertices] = mesh.corners
    masters, slaves = (
        np.unique(mesh.vertices[np.abs(mesh.corners[..., axis] - end) < tolerance])
        for end in (low, high)
    )
    differ = InputError(
        f"the periodic faces at the lowest and the highest {name} are meshed differently "
        f"({len(masters)} and {len(slaves)} vertices). Tie them with Periodic Curve or Periodic "
        "Surface in gmsh"
    )
    if len(masters) != len(slaves):
        raise differ
    merged = np.arange(len(points))
    # Vertices that an earlier axis merged have one of two positions: compare modulo those.
    steps = np.pad(lattice.steps, ((0, 0), (0, mesh.dimension - len(lattice.steps))))
    for slave in slaves:
        offsets = points[masters] - points[slave]
        for other in (axis, *reversed(done)):
            offsets -= np.outer(np.rint(offsets[:, other] / steps[other, other]), steps[other])
        offsets = np.abs(offsets)
        nearest = offsets.max(axis=1).argmin()
        if offsets[nearest].max() > tolerance:
            raise differ
        merged[slave] = masters[nearest]
    glued = replace(mesh, vertices=merged[mesh.vertices])
    check_edges(glued, axis, period)
    if (glued.outer_facets & (glued.facets_on(axis, low) | glued.facets_on(axis, high))).any():
        raise differ
    keys = glued.facet_keys
    for tag in np.unique(mesh.facet_tags[mesh.facet_tags != BARE]):
        glued = glued.with_tags(np.isin(keys, keys[mesh.facet_tags == tag]), tag)
    return glued


def check_edges(mesh: Simplices, axis: int, period: float) -> None:
    ends = np.array(list(combinations(range(mesh.dimension + 1), 2)))
    pairs = mesh.vertices[:, ends].reshape(-1, 2)
    steps = np.diff(mesh.corners[..., axis][:, ends]).ravel() * np.sign(np.diff(pairs)).ravel()
    _, first, where = np.unique(keys_of(pairs), return_index=True, return_inverse=True)
    if (np.diff(pairs) == 0).any() or np.abs(steps - steps[first][where]).max() > period / 2:
        raise TooFewCellsError(
            f"the mesh needs three or more cells across the period along {'xyz'[axis]}"
        )

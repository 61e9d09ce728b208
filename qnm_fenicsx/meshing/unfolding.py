"""A mesh's mirror planes, and the whole mesh from its half."""

from dataclasses import replace

import numpy as np

from qnm_fenicsx.geometry.mirrors import mirror_planes
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.meshing.simplices import BARE, Simplices


def mirror_facets(mesh: Simplices, axis: int, periods: Array) -> Array:
    """`periods` are in the mesh's unit."""
    return np.any([mesh.facets_on(axis, plane) for plane in mirror_planes(axis, periods)], axis=0)


def unfold(half: Simplices, axis: int, periods: Array) -> Simplices:
    """The half, followed by its image. Each image cell keeps the order of its vertices."""
    facets = mirror_facets(half, axis, periods)
    on_plane = facets.sum(axis=1, keepdims=True) - facets > 0
    is_shared = np.isin(half.vertices, half.vertices[on_plane])
    half = half.with_tags(facets, BARE)
    image = replace(
        half,
        vertices=np.where(is_shared, half.vertices, half.vertices + half.vertices.max() + 1),
        nodes=half.nodes * np.where(np.arange(half.dimension) == axis, -1, 1),
    )
    return Simplices.join([half, image]).renumbered()

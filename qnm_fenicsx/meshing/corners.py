"""How far to refine towards each singular point or curve."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from qnm_fenicsx.geometry.mirrors import mirror_planes
from qnm_fenicsx.materials.media import Medium, pec
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.meshing.grading import grade, line, quarter_points
from qnm_fenicsx.meshing.resolution import Resolution
from qnm_fenicsx.meshing.simplices import Simplices, facet_vertices
from qnm_fenicsx.meshing.singularities import WALL, Ridge, find_ridges

# The constant of the error law in `_relative_size`, measured on strips and disks.
# In 3D the cells at an edge are quarter-point ones, which need four levels fewer.
CONSTANT = {2: 2.0, 3: 0.01}
CUSP = 2e-3  # of the extent: the shortest cell at a cusp


def resolve_singularities(mesh: Simplices, resolution: Resolution, periods: Array) -> Simplices:
    mirrors = [
        (axis, plane)
        for axis in map("xyz".index, resolution.options.mirrors)
        for plane in mirror_planes(axis, periods)
    ]
    mesh = _line_plasmonic_faces(mesh, resolution)
    ridges = find_ridges(mesh, mirrors)
    if not ridges:
        return mesh
    scale = _smallest_extent(mesh, [axis for axis, _ in mirrors])
    sizes = scale * np.array([_relative_size(ridge, resolution) for ridge in ridges])
    vertices = np.array([ridge.vertices for ridge in ridges])
    mesh = grade(mesh, vertices, sizes)
    if mesh.dimension == 3:
        mesh = quarter_points(mesh, vertices)
    metal = vertices[[_has_metal(ridge, resolution) for ridge in ridges]]
    return replace(mesh, at_metal_corner=np.isin(mesh.vertices, metal).any(axis=1))


def are_opposite(first: Array, second: Array, most_loss: float) -> Array:
    """Whether −ε₁/ε₂ lies between about 1/3 and 3, with a phase of under `most_loss`."""
    ratio = -first / second
    return (np.abs(np.log(np.abs(ratio))) < np.log(3.5)) & (np.abs(np.angle(ratio)) < most_loss)


def _line_plasmonic_faces(mesh: Simplices, resolution: Resolution) -> Simplices:
    """Put a layer of flat cells on both sides of each face near its surface-plasmon frequency.

    The finest surface waves belong at ε₁ = −ε₂. Unless both sides resolve their decay, they stray
    as far as ε₁ = −3 ε₂, where they crowd the band and spoil the true modes.
    """
    materials, keys = resolution.structure.materials, mesh.facet_keys
    inner = ~mesh.stretched.any(axis=1)
    epsilons = {
        number: medium.permittivity(resolution.frequencies)
        for number, medium in enumerate(materials)
        if isinstance(medium, Medium) and resolution.has_plasmons
    }
    facets = np.zeros(keys.shape, dtype=bool)
    for first, second in combinations(epsilons, 2):
        if are_opposite(epsilons[first], epsilons[second], 0.5).any():
            sides = [keys[inner & (mesh.material == number)] for number in (first, second)]
            facets |= np.isin(keys, np.intersect1d(*sides))
    if not facets.any():
        return mesh
    ends = list(combinations(range(mesh.dimension), 2))
    edges = mesh.vertices[:, facet_vertices(mesh.dimension)][facets][:, ends].reshape(-1, 2)
    return line(mesh, edges)


def _smallest_extent(mesh: Simplices, mirrored: list[int]) -> float:
    """Of any material's part of the mesh, with its mirror images."""
    inner = mesh[~mesh.stretched.any(axis=1)]
    parts = [inner.corners[inner.material == number] for number in np.unique(inner.material)]
    sheets = np.unique(inner.facet_tags[inner.facet_tags >= 0])
    parts += [inner.facet_corners[inner.facet_tags == number] for number in sheets]
    flip = np.where(np.isin(np.arange(mesh.dimension), mirrored), -1, 1)
    parts = [np.concatenate([points, points * flip]) for points in parts]
    # In 3D that is the second largest side of its box: a long ribbon's edge sees its width.
    return float(min(np.sort(np.ptp(points, axis=(0, 1)))[1] for points in parts))


def _has_metal(ridge: Ridge, resolution: Resolution) -> bool:
    around = [resolution.structure.materials[number] for number in ridge.materials - {WALL}]
    return any(isinstance(m, Medium) and resolution.is_metal(m).any() for m in around)


def _relative_size(ridge: Ridge, resolution: Resolution) -> float:
    """Where the potential goes as r^λ, cells of size h leave an error of constant · (h / p²)^2λ."""
    if resolution.has_plasmons:
        is_sharp = WALL in ridge.materials or _has_metal(ridge, resolution)
        exponent = 0.5 if ridge.ends_sheet else 0.55 if is_sharp else 0.7
    else:
        exponent = 0.5 if pec in resolution.structure.materials else 1.0
    error = resolution.accuracy / resolution.options.refinement**2
    size = resolution.degree**2 * (error / CONSTANT[resolution.dimension]) ** (0.5 / exponent)
    # Towards a cusp, cells would get thin as the square of their length.
    return float(max(size, CUSP) if ridge.is_cusp else size)

"""How far to refine towards each singular point or curve."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from qnm_fenicsx.bands import in_terahertz
from qnm_fenicsx.geometry.mirrors import named_planes
from qnm_fenicsx.materials.media import Medium, pec
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.meshing.discretisation import Discretisation
from qnm_fenicsx.meshing.grading import grade, line
from qnm_fenicsx.meshing.parabolic import parabolic
from qnm_fenicsx.meshing.resolution import Resolution, are_opposite
from qnm_fenicsx.meshing.simplices import Simplices, facet_vertices
from qnm_fenicsx.meshing.singularities import WALL, Ridge, find_ridges, find_tips
from qnm_fenicsx.meshing.wedges import exponents

# The constant of the error law in `_relative_size`, measured on strips and disks.
# In 3D the cells at an edge are quarter-point ones, which need four levels fewer.
CONSTANT = {2: 2.0, 3: 0.01}
# At a sheet's square corner the potential goes as r^λ, and cells of size h leave an error of
# constant · (h / p²)^(2λ + 1). This is three times the constant measured, as four corners add up
# with the other errors.
TIP_EXPONENT, TIP_CONSTANT = 0.2966, 1.5
REACH = 0.5  # of the extent: farther from a sheet's edge, the field no longer goes as its root
TIP_ERROR = 1e-4
SMALLEST = 1e-7  # of the extent: in smaller cells, rounding shows
# A wave that runs into a corner returns from the smallest cell h with the share h^(2 Re λ). Below
# these Re λ, that passes a few per cent.
LEAST_EXPONENT = {2: 0.1, 3: 0.3}
CONDUCTOR = -1e9j  # a permittivity that stands for pec
MOST_FREQUENCIES, MOST_NAMED = 64, 4  # at which corners are tested, and places in a message
CUSP = 2e-3  # of the extent: the shortest cell at a cusp


def resolve_singularities(mesh: Simplices, resolution: Resolution, periods: Array) -> Simplices:
    mirrors = named_planes(resolution.options.mirrors, periods)
    mesh = _line_plasmonic_faces(mesh, resolution)
    ridges = find_ridges(mesh, mirrors)
    if not ridges:
        return mesh
    scale = _smallest_extent(mesh, [axis for axis, _ in mirrors])
    tips = np.zeros(0, dtype=int)
    edges = [r.vertices for r in ridges if r.is_rim or (_is_sharp(r, resolution) and not r.is_cusp)]
    if mesh.dimension == 3 and edges:
        tips = find_tips(mesh, np.array(edges), mirrors)
        size = scale * _relative_tip_size(resolution)
        mesh = grade(mesh, tips[:, None], np.full(len(tips), size))
        ridges = find_ridges(mesh, mirrors)
    wedges = _exponents(ridges, resolution, resolution.frequencies)
    sizes = scale * np.array([_relative_size(r, resolution, wedges.get(r.sectors)) for r in ridges])
    vertices = np.array([ridge.vertices for ridge in ridges])
    mesh = grade(mesh, vertices, sizes)
    if mesh.dimension == 3:
        # At a cusp, quarter points would push the curved face through the one that it touches.
        sharp = vertices[[ridge.is_rim or not ridge.is_cusp for ridge in ridges]]
        mesh = parabolic(mesh, sharp, _rims(ridges), tips, REACH * scale)
    metal = vertices[[_has_metal(ridge, resolution) for ridge in ridges]]
    return replace(mesh, at_metal_corner=np.isin(mesh.vertices, metal).any(axis=1))


def _rims(ridges: list[Ridge]) -> Array:
    return np.array([ridge.vertices for ridge in ridges if ridge.is_rim], dtype=int).reshape(-1, 2)


def _relative_tip_size(resolution: Resolution) -> float:
    error = resolution.accuracy / resolution.options.refinement**2
    return float(resolution.degree**2 * (error / TIP_CONSTANT) ** (1 / (2 * TIP_EXPONENT + 1)))


def _exponents(ridges: list[Ridge], resolution: Resolution, frequencies: Array) -> dict[Any, Array]:
    """By the sectors of each kind of corner that has a metal, and only isotropic materials."""
    materials: list[Any] = resolution.structure.materials
    kinds = {r.sectors: r for r in ridges if r.sectors and resolution.has_plasmons}
    return {
        sectors: exponents(
            [angle for angle, _ in sectors],
            [
                np.full(len(frequencies), CONDUCTOR)
                if number == WALL
                else materials[number].permittivity(frequencies)
                for _, number in sectors
            ],
        )
        for sectors, ridge in kinds.items()
        if _has_metal(ridge, resolution)
        and all(materials[number].is_isotropic for number in ridge.materials - {WALL})
    }


def ill_posed_corners(
    grid: Discretisation, resolution: Resolution, frequencies: Array
) -> Iterator[str]:
    """Between opposite permittivities, waves run into a corner for ever, unless loss stops them."""
    cells, periods = grid.cells, np.divide(resolution.structure.periods, grid.unit)
    if not cells.at_metal_corner.any():
        return
    ridges = find_ridges(cells, named_planes(resolution.options.mirrors, periods))
    frequencies = np.quantile(frequencies, np.linspace(0, 1, MOST_FREQUENCIES), method="nearest")
    frequencies, places, failing = np.unique(frequencies), [], []
    for sectors, powers in _exponents(ridges, resolution, frequencies).items():
        is_wave = np.abs(powers.imag) > powers.real
        if (fails := is_wave & (powers.real < LEAST_EXPONENT[cells.dimension])).any():
            places += [grid.place(r.position) for r in ridges if r.sectors == sectors]
            failing += [*frequencies[fails]]
    if places := list(dict.fromkeys(places)):
        others = f" and {len(places) - MOST_NAMED} more places" * (len(places) > MOST_NAMED)
        yield (
            f"the sharp corner at {', '.join(places[:MOST_NAMED])}{others} is ill posed from "
            f"{in_terahertz((min(failing), max(failing)))}: between opposite permittivities, waves "
            "run into it with too little loss to die, so the mesh sets the result, which may be "
            "off by tens of per cent. Round the corner"
        )


def _line_plasmonic_faces(mesh: Simplices, resolution: Resolution) -> Simplices:
    """Put a layer of flat cells on both sides of each face near its surface-plasmon frequency.

    The finest surface waves belong at ε₁ = −ε₂. Unless both sides resolve their decay, they stray
    as far as ε₁ = −3 ε₂, where they crowd the band and spoil the true modes.
    """
    materials, keys = resolution.structure.materials, mesh.facet_keys
    inner = ~mesh.in_pml
    epsilons = {
        number: medium.permittivity(resolution.frequencies)
        for number, medium in enumerate(materials)
        if isinstance(medium, Medium) and resolution.has_plasmons
    }
    facets = np.zeros(keys.shape, dtype=bool)
    for first, second in combinations(epsilons, 2):
        if are_opposite(epsilons[first], epsilons[second]).any():
            sides = [keys[inner & (mesh.material == number)] for number in (first, second)]
            facets |= np.isin(keys, np.intersect1d(*sides))
    if not facets.any():
        return mesh
    ends = list(combinations(range(mesh.dimension), 2))
    edges = mesh.vertices[:, facet_vertices(mesh.dimension)][facets][:, ends].reshape(-1, 2)
    return line(mesh, edges)


def _smallest_extent(mesh: Simplices, mirrored: list[int]) -> float:
    """Of any material's part of the mesh, with its mirror images."""
    inner = mesh.without_pmls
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


def _is_sharp(ridge: Ridge, resolution: Resolution) -> bool:
    """Whether it is a conductor's edge, at which the field is more singular than at a clear one."""
    return WALL in ridge.materials or _has_metal(ridge, resolution)


def _relative_size(ridge: Ridge, resolution: Resolution, wedge: Array | None) -> float:
    """Where the potential goes as r^λ, cells of size h leave an error of constant · (h / p²)^2λ."""
    if ridge.is_rim:
        return np.inf  # parabolic cells hold its field, and layers would only spoil their shapes
    if resolution.has_plasmons:
        exponent = 0.5 if ridge.ends_sheet else 0.55 if _is_sharp(ridge, resolution) else 0.7
    else:
        exponent = 0.5 if pec in resolution.structure.materials else 1.0
    error = resolution.accuracy / resolution.options.refinement**2
    size = resolution.degree**2 * (error / CONSTANT[resolution.dimension]) ** (0.5 / exponent)
    if wedge is not None and resolution.dimension == 2:
        # A stronger singularity, as at a metal's tip, is followed as far as the powers need.
        least = max(wedge.real.min(), LEAST_EXPONENT[2])
        needed = (max(error, TIP_ERROR) / CONSTANT[2]) ** (0.5 / least)
        size = min(size, max(resolution.degree**2 * needed, SMALLEST))
    # Towards a cusp, cells would get thin as the square of their length.
    return float(max(size, CUSP) if ridge.is_cusp else size)

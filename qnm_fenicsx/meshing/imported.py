"""Whether the mesh of an imported geometry fits its stack, and how accurate it is."""

from typing import Any

import numpy as np

from qnm_fenicsx.errors import NEGLIGIBLE, InputError
from qnm_fenicsx.materials.media import Medium, pec
from qnm_fenicsx.materials.sheets import Sheet
from qnm_fenicsx.meshing.resolution import Resolution
from qnm_fenicsx.meshing.simplices import BARE, Simplices
from qnm_fenicsx.meshing.singularities import bends

ON_FACE = 1e-4  # of a cell's height, by which it may pass an interface
# A surface is taken for a faceted curve if this share of its joints bend, each by under 50°.
MOSTLY, FACET_BENDS = 0.4, np.radians([0.05, 50])


def faceting_error(mesh: Simplices) -> float:
    """The relative error in size of curved bodies that straight-sided cells stand for."""
    angles = bends(mesh) if mesh.order == 1 else np.zeros(0)
    angles = angles[angles < FACET_BENDS[1]]
    if np.sum(angles > FACET_BENDS[0]) < MOSTLY * len(angles) or not len(angles):
        return 0.0
    # A chord of the angle θ lies within its arc by θ² / 12 of the radius, on average.
    return float(np.mean(angles**2) / 12 * (mesh.dimension - 1) ** 2)


def _check_interfaces(mesh: Simplices, resolution: Resolution, unit: float) -> None:
    stack, heights = resolution.structure.stack, mesh.corners[..., -1]
    slack = ON_FACE * np.ptp(heights, axis=1)
    for i, level in enumerate(stack.heights / unit):
        is_real = stack.media[i] is not stack.media[i + 1]
        if is_real and np.any((heights.min(1) + slack < level) & (level < heights.max(1) - slack)):
            raise InputError(
                f"the stack's interface at {'xyz'[mesh.dimension - 1]} = {level + 0.0:g} runs "
                "through the geometry's cells. Cut the geometry along it with BooleanFragments, "
                "also inside bodies, or move the geometry so that its surface lies there"
            )


def check_imported(mesh: Simplices, resolution: Resolution, unit: float) -> None:
    structure, stack = resolution.structure, resolution.structure.stack
    loose = mesh.outer_facets & (mesh.facet_tags == BARE)
    numbers = np.array([structure.materials.index(medium) for medium in stack.media])
    expected = numbers[stack.level_of(mesh.corners[..., -1].mean(axis=1) * unit)]
    for axis, ends in enumerate(mesh.bounds.T):
        for end in ends:
            facets = mesh.facets_on(axis, end) & loose
            loose &= ~facets
            is_mirror = "xyz"[axis] in resolution.options.mirrors and abs(
                end
            ) < NEGLIGIBLE * np.ptp(ends)
            strange = facets.any(axis=1) & (mesh.material != expected)
            if (
                len(structure.periods) <= axis < mesh.dimension - 1
                and not is_mirror
                and strange.any()
            ):
                raise InputError(
                    f"at the mesh's face {'xyz'[axis]} = {end:g} the materials differ from the "
                    "stack's, which continues there"
                )
    if loose.any():
        where = ", ".join(f"{x:.4g}" for x in mesh.facet_corners[loose][0].mean(axis=0))
        raise InputError(
            f"the mesh has an open face at ({where}). It must fill a box, with touching parts "
            "joined by BooleanFragments; put any other wall in a group of pec"
        )
    if len(np.unique(np.sort(mesh.vertices), axis=0)) < len(mesh):
        raise InputError("the mesh holds a cell twice, as when it lies in two physical groups")
    _check_interfaces(mesh, resolution, unit)


def phase_error(mesh: Simplices, resolution: Resolution, unit: float) -> float:
    """Of the waves in its larger cells."""
    structure, accuracy = resolution.structure, 0.0
    inner = mesh.without_pmls
    for number, material in enumerate(structure.materials):
        if isinstance(material, Medium):
            corners = inner.corners[inner.material == number]
            wavenumber = resolution.travelling_wavenumber(material)
        elif isinstance(material, Sheet):
            corners = inner.facet_corners[inner.facet_tags == number]
            around = np.unique(inner.material[(inner.facet_tags == number).any(axis=1)])
            sides: list[Any] = [structure.materials[n] for n in around]
            wavenumber = resolution.plasmon_wavenumbers(material, (sides * 2)[:2]).max()
        if material is not pec and len(corners):
            size = np.quantile(np.ptp(corners, axis=1).mean(axis=1), 0.9) * unit
            accuracy = max(accuracy, float(resolution.phase_error(wavenumber * size)))
    return min(accuracy, 1.0)

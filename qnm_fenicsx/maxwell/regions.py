"""Which material lies where: the regions of a mesh, and its conducting walls."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qnm_fenicsx.fem.space import Space
from qnm_fenicsx.geometry.structure import Structure
from qnm_fenicsx.materials.media import pec
from qnm_fenicsx.materials.sheets import Sheet
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.meshing.simplices import BARE


@dataclass(frozen=True, eq=False)
class Region:
    """The cells, or the facets, that have one material where the stack has one."""

    name: str
    material: Any
    background: Any  # what the stack alone has there; None for no sheet
    level: int  # the stack's medium in which the cells lie
    where: Array  # of this rank's cells, or of their facets

    @property
    def is_sheet(self) -> bool:
        return self.where.ndim == 2

    @property
    def is_shape(self) -> bool:
        return self.material is not self.background


def find_regions(structure: Structure, space: Space) -> list[Region]:
    """The same list on every rank. A hole in a stack's sheet has a sheet of σ = 0."""
    whole, stack = space.grid.cells, structure.stack
    materials: list[Any] = structure.materials
    levels = stack.level_of(whole.corners[..., -1].mean(axis=1) * space.grid.unit)
    if structure.is_crystal:
        levels = np.zeros_like(levels)
    own, regions = space.partition.numbers, []
    for number, level in np.unique(np.column_stack([whole.material, levels]), axis=0):
        where = (whole.material == number) & (levels == level)
        name = f"{materials[number].name or f'medium {number}'} in level {level}"
        regions.append(Region(name, materials[number], stack.media[level], level, where[own]))
    beneath = np.full_like(whole.facet_tags, BARE)
    for interface, continuous in stack.sheets:
        facets = whole.facets_on(whole.dimension - 1, stack.heights[interface] / space.grid.unit)
        beneath[facets] = materials.index(continuous)
    keys = whole.facet_keys
    first = np.zeros(keys.shape, dtype=bool)
    # Each facet counts once, with its upper cell.
    order = np.argsort(np.repeat(levels, keys.shape[1]), kind="stable")
    first.flat[order[np.unique(keys.ravel()[order], return_index=True)[1]]] = True
    labels = np.stack([whole.facet_tags, beneath, np.broadcast_to(levels[:, None], keys.shape)], 2)
    for label in np.unique(labels[first & (labels[..., :2] >= 0).any(axis=2)], axis=0):
        sheet, background = (materials[n] if n >= 0 else None for n in label[:2])
        if sheet is not pec:
            where = first & (labels == label).all(axis=2)
            name = f"{(sheet and sheet.name) or f'sheet {label[0]}'} in level {label[2]}"
            name += " of the stack" * (background is not None)
            regions.append(Region(name, sheet or Sheet(), background, label[2], where[own]))
    return regions


def find_walls(structure: Structure, space: Space) -> Array:
    """This rank's facets on which the tangential field vanishes."""
    tags = space.cells.facet_tags
    conductors = [number for number, material in enumerate(structure.materials) if material is pec]
    return (space.partition.outer_facets & (tags == BARE)) | np.isin(tags, conductors)

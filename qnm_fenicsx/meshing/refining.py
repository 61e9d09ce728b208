"""Splitting chosen cells of a finished mesh."""

from dataclasses import replace

import numpy as np

from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.meshing.discretisation import Discretisation
from qnm_fenicsx.meshing.grading import halve
from qnm_fenicsx.meshing.unfolding import unfold


def refined(grid: Discretisation, marked: Array, periods: Array) -> Discretisation:
    """With the marked cells halved along each edge. Mirror images are split alike."""
    part = grid.part(0, periods).cells
    cells = halve(part, np.any(marked.reshape(-1, len(part)), axis=0)).renumbered()
    for axis in grid.mirror_axes:
        cells = unfold(cells, axis, periods)
    return replace(grid, cells=cells)

"""What a picture of a field shows: its plane, its window and the outlines in it."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from qnm_fenicsx.errors import InputError, real
from qnm_fenicsx.geometry.mirrors import named_planes
from qnm_fenicsx.geometry.revolution import in_space
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.problem import Problem
from qnm_fenicsx.meshing.simplices import (
    BARE,
    barycentric,
    facet_vertices,
    keys_of,
    reference_vertices,
)
from qnm_fenicsx.modal.pieces import (
    copies_in,
    cut,
    lattice,
    meshed_box,
    prisms,
    touches,
    wedge_ends,
)

# In widths of the shapes: the room round them, and the height of the cut over flat ones.
ROOM, LIFT = 0.3, 0.02
MOST_PERIODS = 20


@dataclass(frozen=True)
class View:
    """A box in the mesh's unit, which in 3D is flat along `normal`."""

    box: Array
    normal: int | None

    @property
    def axes(self) -> list[int]:
        return [axis for axis in range(self.box.shape[1]) if axis != self.normal]

    @property
    def window(self) -> Array:
        return self.box[:, self.axes]

    def flattened(self, simplices: Array) -> Array:
        """The parts of simplices that lie in the view, with two coordinates and any data."""
        simplices = simplices[touches(simplices[..., : self.box.shape[1]], self.box)]
        if self.normal is None:
            return simplices
        parts = cut(simplices, self.normal, self.box[0, self.normal])
        return np.delete(parts, self.normal, axis=2)


def choose_view(problem: Problem, plane: Any, window: Any) -> View:
    meshed, structure = meshed_box(problem), problem.structure
    shapes, box = meshed, meshed.copy()
    if structure.drawn:
        corners = np.vstack([shape.bounds for shape in structure.drawn]) / problem.unit
        shapes = np.array([corners.min(axis=0), corners.max(axis=0)])
    width = np.ptp(shapes, axis=0).max()
    near = np.clip(shapes + ROOM * width * np.array([[-1], [1]]), *meshed)
    periodic = len(structure.periods)
    box[:, periodic:] = near[:, periodic:]
    normal = None
    if problem.dimension == 2 and plane is not None:
        raise InputError("plane chooses a cut through a 3D field, but this one is 2D")
    if problem.dimension == 3:
        if plane is not None:
            normal, coordinate = _parsed_plane(plane, problem.unit)
        elif structure.drawn and all(shape.is_flat for shape in structure.drawn):
            normal, coordinate = 2, min(shapes[1, 2] + LIFT * width, near[:, 2] @ (0.25, 0.75))
        else:
            first = structure.drawn[0].bounds / problem.unit if structure.drawn else meshed
            normal, coordinate = 1, first[:, 1].mean()
        # A plane that lies on facets shows the cells above them, whatever the rounding.
        box[:, normal] = coordinate + 1e-7 * width
    view = View(box, normal)
    if window is not None:
        box[:, view.axes] = _parsed_window(window).T / problem.unit
    if (np.ptp(box, axis=0) > MOST_PERIODS * np.ptp(meshed, axis=0)).any():
        raise InputError(f"window is over {MOST_PERIODS} times the meshed space: give it in metres")
    return view


def _parsed_plane(plane: Any, unit: float) -> tuple[int, float]:
    if not (isinstance(plane, tuple | list) and len(plane) == 2 and plane[0] in ("x", "y", "z")):
        raise InputError(f'plane must be an axis and a place in metres, as ("z", 0), not {plane!r}')
    return "xyz".index(plane[0]), real("plane", plane[1]) / unit


def _parsed_window(window: Any) -> Array:
    try:
        ends = np.asarray(window, dtype=float)
    except (TypeError, ValueError):
        ends = np.zeros(0)
    if ends.shape != (2, 2) or not np.isfinite(ends).all() or (np.diff(ends) <= 0).any():
        raise InputError(f"window must be ((left, right), (bottom, top)) in metres, not {window!r}")
    return ends


def outlines(problem: Problem, view: View) -> tuple[Array, Array]:
    """The segments of the interfaces and of the sheets, each shaped (segments, 2, 2)."""
    cells = problem.grid.cells
    keys = np.unique(cells.facet_keys, return_inverse=True)[1]
    either_side = np.zeros(keys.max() + 1, dtype=int)
    either_side[keys] = cells.material[:, None]
    is_sheet = cells.facet_tags >= 0
    is_wall = cells.outer_facets & (cells.facet_tags == BARE) & ~_on_mirrors(problem)
    is_interface = (either_side[keys] != cells.material[:, None]) | is_wall
    copies = copies_in(problem, view.box)
    interfaces, sheets = (
        np.concatenate([view.flattened(copy.place(facets)) for copy in copies])
        for facets in (_facets(problem, is_interface), _facets(problem, is_sheet))
    )
    if view.normal == 2:
        rims, reach = _rims(problem), 5 * LIFT * np.ptp(view.window, axis=0).max()
        for copy in copies:
            placed = copy.place(rims)
            is_near = (np.abs(placed[..., 2] - view.box[0, 2]) < reach).all(axis=1)
            sheets = np.concatenate([sheets, placed[is_near, :, :2]])
    return interfaces, sheets


def _on_mirrors(problem: Problem) -> Array:
    """The facets that bound the mesh only because of its symmetry."""
    cells = problem.grid.cells
    found = np.zeros(cells.facet_tags.shape, dtype=bool)
    for axis, coordinate in named_planes(problem.grid.mirrors, problem.periods):
        found |= cells.facets_on(axis, coordinate)
    return found


def _facets(problem: Problem, marked: Array) -> Array:
    """The marked facets outside the PMLs, divided so that curved ones look it."""
    cells, dimension = problem.grid.cells, problem.grid.cells.dimension
    marked = marked & ~cells.stretched.any(axis=1, keepdims=True)
    points, simplices = lattice(dimension - 1, 1 if cells.order == 1 else 4)
    parts = [np.zeros((0, dimension, dimension))]
    for rows, vertices in zip(marked.T, facet_vertices(dimension), strict=True):
        if rows.any():
            reference = barycentric(points) @ reference_vertices(dimension)[vertices]
            positions = cells[rows].positions(reference)
            parts.append(positions[:, simplices].reshape(-1, dimension, dimension))
    return (
        np.concatenate(parts)
        if problem.grid.axis is None
        else _swept(problem, np.concatenate(parts))
    )


def _swept(problem: Problem, simplices: Array) -> Array:
    """Those of a half-plane, turned about the axis."""
    count = simplices.shape[1]
    ends = wedge_ends(problem)[:, None, :, None]
    points = in_space(problem.grid.foot, simplices[:, None], ends).reshape(-1, 2 * count, 3)
    return points[:, prisms(np.arange(count)[None], count)].reshape(-1, count + 1, 3)


def _rims(problem: Problem) -> Array:
    """The edges at which 3D sheets end, which a cut parallel to them does not meet."""
    cells = problem.grid.cells
    rows, sides = np.nonzero(cells.facet_tags >= 0)
    once = np.unique(cells.facet_keys[rows, sides], return_index=True)[1]
    if problem.grid.axis is not None:
        corners = rows[once, None], facet_vertices(2)[sides[once]]
        _, first, counts = np.unique(cells.vertices[corners], return_index=True, return_counts=True)
        return _swept(problem, cells.corners[corners].reshape(-1, 1, 2)[first[counts == 1]])
    ends = facet_vertices(3)[sides[once]][:, list(combinations(range(3), 2))].reshape(-1, 2)
    rows = np.repeat(rows[once], 3)
    keys = keys_of(cells.vertices[rows[:, None], ends])
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    steps = np.linspace(0, 1, 5)[:, None]
    segments = [np.zeros((0, 2, 3))]
    for edge in first[counts == 1]:
        start, end = reference_vertices(3)[ends[edge]]
        line = cells[rows[edge : edge + 1]].positions(start + steps * (end - start))[0]
        length = np.ptp(line, axis=0).max()
        planes = named_planes(problem.grid.mirrors, problem.periods)
        if not any(np.abs(line[:, axis] - place).max() < 1e-4 * length for axis, place in planes):
            segments.append(np.stack([line[:-1], line[1:]], axis=1))
    return np.concatenate(segments)

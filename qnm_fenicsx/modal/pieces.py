"""A field as small straight simplices, in the mesh's unit, for pictures and for export."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import permutations, product

import numpy as np

from qnm_fenicsx.errors import NEGLIGIBLE
from qnm_fenicsx.fem.locating import OFF_AXIS
from qnm_fenicsx.fem.revolution import RevolvedSampler, RevolvedSpace
from qnm_fenicsx.fem.sampling import Patch, Sampler
from qnm_fenicsx.geometry.mirrors import mirror_images
from qnm_fenicsx.geometry.revolution import in_space
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.problem import Problem
from qnm_fenicsx.meshing.simplices import reference_vertices
from qnm_fenicsx.modal.field import MeshField

STEP_BACK = 0.1  # of the way to a cell's centre
# By the number of vertices, and of those under a plane: the edges on which each part's corners lie.
_CUTS = {
    (3, 1): [[(0, 1), (0, 2)]],
    (3, 2): [[(0, 2), (1, 2)]],
    (4, 1): [[(0, 1), (0, 2), (0, 3)]],
    (4, 2): [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    (4, 3): [[(0, 3), (1, 3), (2, 3)]],
}
LEAST_WEDGES = 64  # round an axis, for a circle to look round
SQUEEZED = 1e-6  # the least over the greatest Jacobian, of a cell whose map is singular


@cache
def lattice(dimension: int, divisions: int) -> tuple[Array, Array]:
    """Points of the reference simplex, and the divisions ** dimension simplices that they span."""
    axes = np.eye(dimension, dtype=int)
    paths = np.array(
        [
            np.cumsum([corner, *axes[list(order)]], axis=0)
            for corner in product(range(divisions), repeat=dimension)
            for order in permutations(range(dimension))
        ]
    )
    # Kuhn's triangulation of a cube also fills the simplex x ≥ y ≥ z, which shears onto ours.
    sheared = -np.diff(paths, axis=2, append=0)
    inside = sheared[(sheared >= 0).all(axis=(1, 2))]
    points, numbers = np.unique(inside.reshape(-1, dimension), axis=0, return_inverse=True)
    return points / divisions, numbers.reshape(-1, dimension + 1)


@dataclass(frozen=True)
class Copy:
    """The meshed part, mirrored and moved by whole periods."""

    flips: Array
    signs: Array  # of (E, H)
    shift: Array

    def place(self, points: Array) -> Array:
        return points * self.flips + self.shift


def mirror_copies(problem: Problem) -> list[Copy]:
    dimension = problem.dimension
    return [
        Copy(flips[:dimension], signs, np.zeros(dimension))
        for flips, signs in mirror_images(problem.grid.mirrors)
    ]


def meshed_box(problem: Problem) -> Array:
    """The lowest and highest corner of the unfolded mesh, without its PMLs."""
    cells = problem.grid.cells
    bounds = cells.without_pmls.bounds
    if problem.grid.axis is not None:
        rim = np.column_stack([bounds[[1, 1], 0], bounds[:, 1]])
        bounds = in_space(problem.grid.foot, rim, np.pi / 2 * np.arange(4)[:, None]).reshape(-1, 3)
    corners = np.vstack([copy.place(bounds) for copy in mirror_copies(problem)])
    return np.array([corners.min(axis=0), corners.max(axis=0)])


def copies_in(problem: Problem, box: Array) -> list[Copy]:
    """The mirror images and the periods that reach into a box."""
    meshed = meshed_box(problem)
    slack = NEGLIGIBLE * np.ptp(meshed, axis=0)
    # A flat box on a face between two cells belongs to the higher one.
    high = np.maximum(box[1] - meshed[0] - slack, box[0] - meshed[0] + slack)
    return [
        Copy(copy.flips, copy.signs, shift)
        for shift in problem.lattice.within(box[0] - meshed[1] + slack, high)
        for copy in mirror_copies(problem)
    ]


def touches(points: Array, box: Array) -> Array:
    """Which sets of points, shaped (sets, points, dimension), have bounds that meet a box."""
    return ((points.max(axis=1) >= box[0]) & (points.min(axis=1) <= box[1])).all(axis=1)


def sample(
    field: MeshField, divisions: int, box: Array | None = None
) -> tuple[Array, Iterator[tuple[Array, Array, Array]]]:
    """The simplices within one cell, and for each copy, this rank's cells in `box`. Collective.

    Those come with their points and (E, H), shaped (cells, points, ...). PMLs are left out.
    """
    reference, simplices = lattice(field.problem.grid.cells.dimension, divisions)
    if field.problem.grid.axis is None:
        return simplices, _mirrored(field, reference, box)
    return prisms(simplices, len(reference)), iter(list(_wedges(field, reference, box)))


def prisms(simplices: Array, count: int) -> Array:
    """The simplices that join those on `count` points to the same ones on the next `count`."""
    near = np.sort(simplices, axis=1)
    return np.vstack(
        [np.hstack([near[:, : i + 1], near[:, i:] + count]) for i in range(near.shape[1])]
    )


def wedge_ends(problem: Problem) -> Array:
    """The two azimuths of each wedge of a body of revolution."""
    count = 4 * max(LEAST_WEDGES // 4, 2 * max(map(abs, getattr(problem, "orders", (0,)))))
    return 2 * np.pi * (np.arange(count)[:, None] + (0, 1)) / count


def _wedges(
    field: MeshField, reference: Array, box: Array | None
) -> Iterator[tuple[Array, Array, Array]]:
    space, count = field.problem.space, len(reference)
    assert isinstance(space, RevolvedSpace)
    inner = np.flatnonzero(~space.cells.in_pml)
    meridian, inward = (
        space.cells.positions(reference)[inner],
        reference + OFF_AXIS * (1 / 3 - reference),
    )
    for ends in wedge_ends(field.problem):
        points = in_space(space.grid.foot, meridian[:, None], ends[:, None]).reshape(
            len(inner), 2 * count, 3
        )
        rows = np.arange(len(inner)) if box is None else np.flatnonzero(touches(points, box))
        if space.comm.allreduce(len(rows)):
            section = Sampler(space.section, [Patch(inner[rows], inward, np.ones(count))], True)
            six = field.sampled(RevolvedSampler(space, section, ends[:, None]))
            yield inner[rows], points[rows], np.hstack(list(six.reshape(2, len(rows), count, 6)))


def _mirrored(
    field: MeshField, reference: Array, box: Array | None
) -> Iterator[tuple[Array, Array, Array]]:
    problem, count = field.problem, len(reference)
    cells, dimension = problem.space.cells, problem.dimension
    copies = mirror_copies(problem) if box is None else copies_in(problem, box)
    positions = cells.positions(reference)
    wanted = np.tile(~cells.in_pml, (len(copies), 1))
    if box is not None:
        wanted &= [touches(copy.place(positions), box) for copy in copies]
    own = np.flatnonzero(wanted.any(axis=0))
    # A cell that is squeezed towards an edge holds an infinite field there, so step back from it.
    volumes = np.abs(np.linalg.det(cells.jacobians(reference_vertices(dimension))[own]))
    is_singular = volumes.min(axis=1) < SQUEEZED * volumes.max(axis=1)
    inward = reference + STEP_BACK * (1 / (dimension + 1) - reference)
    patches = [
        Patch(own[~is_singular], reference, np.ones(count)),
        Patch(own[is_singular], inward, np.ones(count)),
    ]
    own = np.concatenate([patch.cells for patch in patches])
    sampler = Sampler(problem.space, patches, with_curl=True)
    envelopes = field.sampled(sampler).reshape(len(own), count, 6)
    carrier = field.carrier[0, :dimension]

    def placed(copy: Copy, rows: Array) -> tuple[Array, Array, Array]:
        points = copy.place(positions[own[rows]])
        phase = np.exp(-1j * points @ carrier)[..., None]
        return own[rows], points, envelopes[rows] * copy.signs * phase

    return map(placed, copies, wanted[:, own])


def cut(simplices: Array, axis: int, coordinate: float) -> Array:
    """Where simplices cross a plane. Their shape is (simplices, vertices, coordinates and data)."""
    _, vertices, columns = simplices.shape
    order = np.argsort(simplices[..., axis], axis=1)
    ordered = np.take_along_axis(simplices, order[..., None], axis=1)
    under = (ordered[..., axis] <= coordinate).sum(axis=1)
    parts = [np.zeros((0, vertices - 1, columns))]
    for count in range(1, vertices):
        crossing = ordered[under == count]
        for edges in _CUTS[vertices, count]:
            low, high = (crossing[:, list(ends)] for ends in zip(*edges, strict=True))
            share = (coordinate - low[..., axis]) / (high - low)[..., axis]
            parts.append(low + share[..., None] * (high - low))
    return np.concatenate(parts)

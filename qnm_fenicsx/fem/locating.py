"""Sampling at given points, each by the one rank that holds it."""

import numpy as np
from mpi4py import MPI

from qnm_fenicsx.errors import NEGLIGIBLE, VANISHING, InputError
from qnm_fenicsx.fem.revolution import RevolvedSampler, RevolvedSpace
from qnm_fenicsx.fem.sampling import Patch, Sampler
from qnm_fenicsx.fem.space import Space
from qnm_fenicsx.geometry.lattice import Lattice
from qnm_fenicsx.geometry.revolution import in_section
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.meshing.discretisation import Discretisation
from qnm_fenicsx.meshing.simplices import Simplices, barycentric, node_element

CANDIDATES = 8  # cells, nearest by their straight forms, in which a curved one is tried
ON_FACE = 1e-6  # a point this far outside a cell, in its own coordinates, is taken to be in it
NEWTON_STEPS = 30  # the map of a quarter-point cell is singular, and converges only linearly
# Of a cell's width. Nearer to the axis, a quotient by ρ would magnify the elements' error, so a
# field is interpolated across it.
OFF_AXIS = 1e-3
PAIRS_AT_ONCE = 500_000  # of points and cells, to bound the memory


def into_cell(grid: Discretisation, lattice: Lattice, points: Array) -> Array:
    """The points, in the mesh's unit, moved by lattice vectors into the cell."""
    if not len(lattice.steps):
        return points.copy()
    is_mirrored = np.isin(list("xyz"), list(grid.mirrors))[: points.shape[1]]
    centre = np.where(is_mirrored, 0, grid.cells.bounds.mean(axis=0))
    # A point on the mesh's near face must not be taken to the far one by rounding.
    return points - lattice.nearest(points - centre + VANISHING * lattice.periods.max(initial=0))


def sampler_at(
    space: Space, points: Array, with_curl: bool, strict: bool = True
) -> tuple[Sampler, Array]:
    """A sampler of the points (in the mesh's unit) that lie on this rank, and their numbers."""
    if isinstance(space, RevolvedSpace):
        return _sampler_round_axis(space, points, with_curl, strict)
    comm = space.comm
    usable = np.flatnonzero(~space.cells.in_pml)
    cells = np.zeros(len(points), dtype=int)
    reference, depth = np.zeros_like(points), np.full(len(points), -np.inf)
    if len(usable):
        inner = space.cells[usable]
        for chunk in np.array_split(
            np.arange(len(points)), 1 + len(points) * len(inner) // PAIRS_AT_ONCE
        ):
            cells[chunk], reference[chunk], depth[chunk] = _locate(inner, points[chunk])
        cells = usable[cells]
    # On a facet, the cell with the lowest number serves, whatever the ranks.
    numbers = space.partition.numbers[cells] if len(usable) else cells
    claims = np.where(depth > -ON_FACE, numbers, np.iinfo(np.int64).max).astype(np.int64)
    winners = claims.copy()
    comm.Allreduce(MPI.IN_PLACE, winners, op=MPI.MIN)
    if (lost := winners == np.iinfo(np.int64).max).any() and strict:
        where = ", ".join(f"{x:g}" for x in points[lost][0] * space.grid.unit)
        where = f"{'(ρ, z) = ' * (space.grid.axis is not None)}({where})"
        raise InputError(
            f"the point {where} m lies in a perfect conductor or beyond the meshed space, which "
            "MeshOptions(margin=...) widens"
        )
    own = np.flatnonzero((claims == winners) & ~lost)
    own = own[np.argsort(cells[own], kind="stable")]
    groups = np.split(own, np.flatnonzero(np.diff(cells[own])) + 1)
    patches = [Patch(cells[g[:1]], reference[g], np.ones(len(g))) for g in groups]
    sampler = Sampler(space, patches, with_curl)
    sampler.weights[:] = 1
    return sampler, own


def _sampler_round_axis(
    space: RevolvedSpace, points: Array, with_curl: bool, strict: bool
) -> tuple[Sampler, Array]:
    x, y = space.grid.foot
    meridian, cells = in_section((x, y), points), space.grid.cells
    radii = meridian[:, 0].copy()
    if len(lining := cells[cells.facets_on(0, 0.0).any(axis=1)].corners):
        nearest = np.abs(meridian[:, 1:] - lining[..., 1].mean(axis=1)).argmin(axis=1)
        meridian[:, 0] = np.maximum(radii, OFF_AXIS * lining[nearest, :, 0].max(axis=1))
    section, own = sampler_at(space.section, meridian, with_curl, strict)
    azimuths = np.arctan2(points[own, 1] - y, points[own, 0] - x)
    return RevolvedSampler(space, section, azimuths[None], (radii / meridian[:, 0])[own]), own


def _locate(mesh: Simplices, points: Array) -> tuple[Array, Array, Array]:
    """Each point's best cell, its reference coordinates, and its least barycentric one."""
    inverses = np.linalg.inv(mesh.corners[:, 1:] - mesh.corners[:, :1])
    straight = (points - mesh.corners[:, :1]) @ inverses
    nearest = np.argsort(-barycentric(straight).min(axis=2), axis=0)[:CANDIDATES]
    reference = straight[nearest, np.arange(len(points))].reshape(-1, mesh.dimension)
    misses = np.zeros(len(reference))
    if mesh.order > 1:
        element, cells = node_element(mesh.dimension, mesh.order), nearest.ravel()
        nodes = mesh.nodes[cells] - np.tile(points, (len(nearest), 1))[:, None]
        reference = 0.9 * np.clip(reference, 0, 1) + 0.1 / (mesh.dimension + 1)
        for _ in range(NEWTON_STEPS):
            table = element.tabulate(1, reference)[..., 0]
            value, *slopes = np.einsum("dpn,pni->dpi", table, nodes)
            step = np.linalg.pinv(np.stack(slopes, axis=2)) @ value[:, :, None]
            reference = np.clip(reference - step[..., 0], -0.2, 1.2)
        misses = np.abs(value[:, None] @ inverses[cells]).max(axis=(1, 2))
    depths = (barycentric(reference).min(axis=1) - misses).reshape(nearest.shape)
    best = (
        np.where(depths > -NEGLIGIBLE, 1 + 1 / (2 + nearest), depths).argmax(axis=0),
        np.arange(len(points)),
    )
    return nearest[best], reference.reshape(*nearest.shape, -1)[best], depths[best]

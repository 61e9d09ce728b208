"""Finding, in any mesh, the ends of sheets and the corners of bodies."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.meshing.simplices import BARE, Simplices, keys_of, reference_vertices

# A smaller bend is taken for the faceting of a smooth surface.
SMOOTH = np.cos(np.radians(15))
# By dimension. In 3D, a quadratic cell over half a rounded edge misses its tangent by two degrees.
PARALLEL = {2: np.cos(np.radians(1)), 3: np.cos(np.radians(4))}
ON_PLANE = 1e-6  # of a cell's size
INSET = 1e-3  # into a facet, for its normal: on the ridge itself, a quarter-point cell has none
SLID = 0.375  # of an edge: half-way between its middle and its quarter point
CREASE_PASSES = 2  # each takes one edge off either end of a crease, which has up to four
WALL = -1


@dataclass(frozen=True)
class Ridge:
    """A vertex (2D) or an edge (3D) at which the field is singular."""

    vertices: Array
    materials: frozenset[int]  # of the cells around it, with WALL for a perfect conductor
    ends_sheet: bool
    is_cusp: bool  # two faces leave it together, as where a wire touches a plane
    position: Array
    # Round it, each angle with its material. Empty if a sheet ends or bends there.
    sectors: tuple[tuple[float, int], ...]

    @property
    def is_rim(self) -> bool:
        """Whether it is a sheet's edge in 3D."""
        return self.ends_sheet and len(self.vertices) == 2


@dataclass(frozen=True)
class _Face:
    """An interface facet, seen from one of its ridges."""

    inside: int  # the material of the facet's cell
    outside: int
    tag: int
    ridge: Array
    middle: Array
    normal: Array  # at the ridge, pointing into the facet's cell
    outward: Array  # from the ridge into the facet

    @property
    def sides(self) -> frozenset[int]:
        return frozenset((self.inside, self.outside))


def find_ridges(mesh: Simplices, mirrors: list[tuple[int, float]]) -> list[Ridge]:
    """`mirrors` holds the axis and the coordinate of each symmetry plane."""
    mirrored = np.zeros_like(mesh.facet_tags, dtype=bool)
    for axis, plane in mirrors:
        mirrored |= mesh.facets_on(axis, plane)
    absorbing = mesh.in_pml
    # Interfaces run on into the PMLs, and must not seem to end there.
    ignored = np.unique(mesh.vertices[absorbing])
    ridges = []
    for faces in _faces_by_ridge(mesh, ~mirrored & ~absorbing[:, None]).values():
        if not np.isin(faces[0].ridge, ignored).all() and _is_singular(faces, mirrors):
            tags = [face.tag for face in faces if face.tag != BARE]
            ends_sheet = any(tags.count(tag) == 1 for tag in tags)
            is_cusp = any(
                abs(a.normal @ b.normal) > PARALLEL[mesh.dimension] and a.outward @ b.outward > 0
                for a, b in combinations(faces, 2)
            )
            materials = frozenset().union(*(face.sides for face in faces))
            sectors = () if tags or is_cusp else _sectors(faces, mirrors)
            first = faces[0]
            ridges.append(Ridge(first.ridge, materials, ends_sheet, is_cusp, first.middle, sectors))
    for _ in range(CREASE_PASSES * (mesh.dimension == 3 and mesh.order > 1)):
        ridges = _without_loose_ends(ridges, np.append(ignored, _on_bounds(mesh)))
    return ridges


def _on_bounds(mesh: Simplices) -> Array:
    is_on = np.isclose(mesh.corners[..., None, :], mesh.bounds).any(axis=(2, 3))
    return mesh.vertices[is_on]


def _without_loose_ends(ridges: list[Ridge], held: Array) -> list[Ridge]:
    """A body's edge goes on at both ends. The crease of a straightened cell does not."""
    counts = Counter(np.concatenate([held, *(ridge.vertices for ridge in ridges)]).tolist())
    return [r for r in ridges if len(r.sectors) != 2 or min(counts[v] for v in r.vertices) > 1]


def find_tips(mesh: Simplices, edges: Array, mirrors: list[tuple[int, float]]) -> Array:
    """In 3D, the vertices at which the ridges `edges` turn sharply, branch or end."""
    vertices, nodes = mesh.edge_nodes(edges)
    points = nodes[:, [0, 2]]
    tangents = 4 * nodes[:, [1]] - 3 * points - points[:, ::-1]
    lengths = np.linalg.norm(tangents, axis=2, keepdims=True)
    tangents = tangents / lengths
    for axis, plane in mirrors:
        is_on = np.abs(points[..., axis] - plane) < ON_PLANE * lengths[..., 0]
        # Its image leaves the same vertex.
        tangents[is_on] *= 2 * (np.arange(3) != axis)
    sums = np.zeros((mesh.vertices.max() + 1, 3))
    np.add.at(sums, vertices, tangents)
    is_tip = np.sum(sums**2, axis=1) > 2 * (1 - SMOOTH)
    is_tip |= np.bincount(vertices.ravel(), minlength=len(sums)) > 2
    return np.setdiff1d(np.flatnonzero(is_tip), mesh.vertices[mesh.in_pml])


def bends(mesh: Simplices) -> Array:
    """The angles at which neighbouring facets of one interface meet, away from the outer faces."""
    joints = _faces_by_ridge(mesh, ~mesh.outer_facets | (mesh.facet_tags >= 0)).values()
    cosines = [-_unit(f[0].outward) @ _unit(f[1].outward) for f in joints if len(f) == 2]
    return np.arccos(np.clip(cosines, -1, 1))


def _unit(vector: Array) -> Array:
    return vector / np.linalg.norm(vector)


def _lies_in(face: _Face, axis: int, plane: float) -> bool:
    """Whether its ridge does."""
    return bool(abs(face.middle[axis] - plane) < ON_PLANE * np.linalg.norm(face.outward))


def _sectors(faces: list[_Face], mirrors: list[tuple[int, float]]) -> tuple[tuple[float, int], ...]:
    # A curved face leaves along its tangent, not along its chord.
    rays = [(f.outward - (f.outward @ f.normal) * f.normal, f.normal, f) for f in faces]
    for axis, plane in mirrors:
        if _lies_in(faces[0], axis, plane):
            flip = np.where(np.arange(len(faces[0].middle)) == axis, -1, 1)
            rays += [(ray * flip, normal * flip, face) for ray, normal, face in rays]
    plane_of = _unit(rays[0][0]) + 1j * rays[0][1]
    starts = sorted(
        (
            np.angle(ray @ plane_of) % (2 * np.pi - ON_PLANE),
            face.inside if (normal @ plane_of / (ray @ plane_of)).imag > 0 else face.outside,
        )
        for ray, normal, face in rays
    )
    angles = np.diff([angle for angle, _ in starts], append=starts[0][0] + 2 * np.pi)
    # Rounded, so that the like corners of a mesh are found to be alike.
    return tuple((round(a, 2), number) for a, (_, number) in zip(angles, starts, strict=True))


def _is_singular(faces: list[_Face], mirrors: list[tuple[int, float]]) -> bool:
    first = faces[0]
    for axis, plane in mirrors:
        if _lies_in(first, axis, plane):
            return any(abs(face.normal[axis]) > np.sqrt((1 - SMOOTH) / 2) for face in faces)
    if len(faces) != 2 or (first.sides, first.tag) != (faces[1].sides, faces[1].tag):
        return True
    if WALL in first.sides and first.normal @ faces[1].outward > 0:
        return False  # the inside corner of a cavity
    return bool(abs(first.normal @ faces[1].normal) < SMOOTH)


def _has_quarter_points(cells: Simplices, ends: Array, tip: int) -> Array:
    """Whether the edges from both `ends` to the `tip` have their middles slid towards those."""
    corners = reference_vertices(3)
    middles, starts = cells.positions((corners[ends] + corners[tip]) / 2), cells.corners[:, ends]
    near, whole = (np.linalg.norm(p - starts, axis=2) for p in (middles, cells.corners[:, [tip]]))
    return (near < SLID * whole).all(axis=1)


def _faces_by_ridge(mesh: Simplices, eligible: Array) -> dict[int, list[_Face]]:
    dimension = mesh.dimension
    keys = mesh.facet_keys.ravel()
    order = np.argsort(keys, kind="stable")
    twins = np.flatnonzero(keys[order][1:] == keys[order][:-1])
    own = np.repeat(mesh.material, dimension + 1)
    other = np.full_like(own, WALL)
    other[order[twins]] = own[order[twins + 1]]
    chosen = eligible.ravel() & ((own != other) | (mesh.facet_tags.ravel() >= 0))
    chosen[order[twins + 1]] = False
    corners = reference_vertices(dimension)
    slopes = np.vstack([-np.ones(dimension), np.eye(dimension)])  # of the barycentric coordinates
    found = defaultdict(list)
    for facet, tip in np.argwhere(~np.eye(dimension + 1, dtype=bool)):
        rows = np.flatnonzero(chosen.reshape(-1, dimension + 1)[:, facet])
        part, local = mesh[rows], np.delete(np.arange(dimension + 1), [facet, tip])
        point = corners[local].mean(axis=0, keepdims=True)
        point += INSET * (dimension == 3) * (corners[tip] - point)
        jacobians = part.jacobians(point)[:, 0]
        if dimension == 3:
            # Next to a curved ridge, a quarter-point face leans over; at its tip it stands true.
            is_quarter = _has_quarter_points(part, local, tip)
            jacobians[is_quarter] = part[is_quarter].jacobians(corners[[tip]])[:, 0]
        normals = slopes[facet] @ np.linalg.pinv(jacobians)
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        middles = part.corners[:, local].mean(axis=1)
        outwards, ridges = part.corners[:, tip] - middles, part.vertices[:, local]
        if dimension == 3:
            along = part.corners[:, local[0]] - middles
            outwards -= along * (np.sum(along * outwards, 1) / np.sum(along**2, 1))[:, None]
        for i, (key, place) in enumerate(
            zip(keys_of(ridges), rows * (dimension + 1) + facet, strict=True)
        ):
            sides = int(own[place]), int(other[place])
            tag = int(part.facet_tags[i, facet])
            found[key].append(_Face(*sides, tag, ridges[i], middles[i], normals[i], outwards[i]))
    return found

"""Meshes graded geometrically towards a sheet's edge, sized for the accuracy of each case."""

from itertools import pairwise

import ngsolve as ng
from netgen import occ

# Lengths are in µm.
WIDTH = 5.0
PERIOD = 10.0
GLASS_THICKNESS = 12.2
SIZE_ON_STRIP = 0.08
SIZE_FAR = 3.5
GRADING = 0.3
EDGE_LEVELS = 5
EDGE_FACTOR = 0.17

# Where the absorbing layers start, and how thick they are.
STRIP_BOX = (6.0, 4.0)
STRIP_PML = 10.0
CELL_TOP = 4.0
CELL_PML = 18.0
PATCH_TOP = 1.0
PATCH_PML = 3.0


def strip_mesh(is_half: bool = False) -> ng.Mesh:
    """At normal incidence, the mirror plane x = 0 is a conducting wall."""
    x, y = STRIP_BOX
    columns = [*([0.0] if is_half else [-x - STRIP_PML, -x]), x, x + STRIP_PML]
    shape = _grid(columns, [-y - STRIP_PML, -y, 0, y, y + STRIP_PML])
    for side in _sides(shape, columns[0]) + _sides(shape, columns[-1]):
        side.name = "wall"
    return _mesh(shape)


def metasurface_mesh() -> ng.Mesh:
    shape = _grid([-PERIOD / 2, PERIOD / 2], [-GLASS_THICKNESS, 0, CELL_TOP, CELL_TOP + CELL_PML])
    left, right = _sides(shape, -PERIOD / 2), _sides(shape, PERIOD / 2)
    shift = occ.gp_Trsf.Translation((PERIOD, 0, 0))
    for first, second in zip(left, right, strict=True):
        first.Identify(second, "period", occ.IdentificationType.PERIODIC, shift)
    return _mesh(shape)


def disk_mesh() -> ng.Mesh:
    """A disk of radius 1 in a conducting ball, whose images shift the dipole by under 0.1 %."""
    ball = occ.Sphere((0, 0, 0), 12)
    ball.faces.name = "wall"
    disk = occ.WorkPlane().Circle(0, 0, 1).Face()
    disk.name, disk.maxh, disk.edges.hpref = "sheet", 0.5, 1
    geometry = occ.OCCGeometry(occ.Glue([ball, disk]))
    mesh = ng.Mesh(geometry.GenerateMesh(maxh=10, grading=0.8, curvaturesafety=1))
    mesh.RefineHP(3, 0.2)
    mesh.Curve(3)
    return mesh


def patch_mesh(levels: int, factor: float) -> ng.Mesh:
    """A quarter of the cell, 2 µm wide, of a patch 1 µm wide. Its x faces are conducting walls."""
    bodies = []
    for sign in (-1, 1):
        for ends in pairwise((0, PATCH_TOP, PATCH_TOP + PATCH_PML)):
            low, high = sorted(sign * end for end in ends)
            bodies.append(occ.Box((0, 0, low), (1, 1, high)).mat("glass" if sign < 0 else "vacuum"))
    shape = occ.Glue([*bodies, occ.WorkPlane().Rectangle(0.5, 0.5).Face()])
    for face in shape.faces:
        x, y, z = face.center
        if min(x, 1 - x, PATCH_TOP + PATCH_PML - abs(z)) < 1e-6:
            face.name = "wall"
        elif abs(x - 0.25) + abs(y - 0.25) + abs(z) < 1e-6:
            face.name, face.maxh = "sheet", 0.5
            for edge in face.edges:
                edge.hpref = float(max(edge.center.x, edge.center.y) > 0.49)
            for vertex in face.vertices:
                vertex.hpref = float(min(vertex.p.x, vertex.p.y) > 0.49)
    mesh = ng.Mesh(occ.OCCGeometry(shape).GenerateMesh(maxh=2.0, grading=0.5))
    mesh.RefineHP(levels, factor)
    return mesh


def _grid(columns: list[float], rows: list[float]) -> occ.TopoDS_Shape:
    """Rectangles between the given lines, glass below y = 0, with the strip between them."""
    faces = []
    for left, right in pairwise(columns):
        for bottom, top in pairwise(rows):
            face = occ.WorkPlane().MoveTo(left, bottom).Rectangle(right - left, top - bottom).Face()
            face.name = "glass" if top <= 0 else "vacuum"
            faces.append(face)
    start = max(-WIDTH / 2, columns[0])
    strip = occ.Segment((start, 0, 0), (WIDTH / 2, 0, 0))
    shape = occ.Glue([*faces, strip])
    for edge in shape.edges:
        if min(abs(edge.center.y - rows[0]), abs(edge.center.y - rows[-1])) < 1e-6:
            edge.name = "wall"
        elif abs(edge.center.x - (start + WIDTH / 2) / 2) + abs(edge.center.y) < 1e-6:
            edge.name, edge.maxh = "sheet", SIZE_ON_STRIP
            for vertex in edge.vertices:
                vertex.hpref = float(abs(vertex.p.x) > 1e-6)
    return shape


def _sides(shape: occ.TopoDS_Shape, x: float) -> list[occ.Edge]:
    """The upright edges at `x`, from the bottom up."""
    edges = [edge for edge in shape.edges if abs(edge.center.x - x) < 1e-6]
    return sorted(edges, key=lambda edge: edge.center.y)


def _mesh(shape: occ.TopoDS_Shape) -> ng.Mesh:
    mesh = ng.Mesh(occ.OCCGeometry(shape, dim=2).GenerateMesh(maxh=SIZE_FAR, grading=GRADING))
    mesh.RefineHP(EDGE_LEVELS, EDGE_FACTOR)
    return mesh

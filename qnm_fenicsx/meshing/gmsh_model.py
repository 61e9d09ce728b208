"""A gmsh model whose entities have materials, and reading its mesh."""

from dataclasses import dataclass, field
from typing import Any

import gmsh
import numpy as np

from qnm_fenicsx.errors import InputError
from qnm_fenicsx.geometry.lattice import Lattice
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.meshing.simplices import BARE, Simplices, keys_of, node_element

# Shares of the period: the thickness of a flat face's box, which gmsh pads, and two faces' misfit.
FLAT, MATCHING = 1e-4, 1e-3


@dataclass
class Labelled:
    """The materials of the current model's entities, as numbers in `Structure.materials`."""

    dimension: int
    unit: float
    bodies: dict[int, int] = field(default_factory=dict)
    sheets: dict[int, int] = field(default_factory=dict)
    names: dict[int, str] = field(default_factory=dict)  # of the sheets, for messages

    def sides(self, face: int) -> list[int]:
        above = gmsh.model.getAdjacencies(self.dimension - 1, face)[0]
        return [self.bodies[tag] for tag in above if tag in self.bodies]

    def read_mesh(self) -> Simplices:
        dimension = self.dimension
        tags, coordinates, _ = gmsh.model.mesh.getNodes()
        points = np.zeros((int(tags.max()) + 1, dimension))
        points[tags] = coordinates.reshape(-1, 3)[:, :dimension]
        blocks = [(_elements(dimension, tag), number) for tag, number in self.bodies.items()]
        if len({cells.shape[1] for cells, _ in blocks if len(cells)}) != 1:
            raise InputError("the mesh must have cells, and all of one order")
        cells = np.vstack([cells for cells, _ in blocks if len(cells)])
        mesh = Simplices(
            vertices=cells[:, : dimension + 1],
            nodes=points[cells],
            material=np.concatenate([np.full(len(cells), number) for cells, number in blocks]),
            facet_tags=np.full((len(cells), dimension + 1), BARE),
            stretched=np.zeros((len(cells), dimension), dtype=bool),
            at_metal_corner=np.zeros(len(cells), dtype=bool),
        )
        keys = mesh.facet_keys
        for tag, number in self.sheets.items():
            own = keys_of(_elements(dimension - 1, tag)[:, :dimension])
            if not len(own) or not np.isin(own, keys).all():
                raise InputError(
                    f"the sheet {self.names.get(tag, tag)} is not embedded: its elements are not "
                    "faces of the cells. Join it to them with BooleanFragments in gmsh"
                )
            mesh = mesh.with_tags(np.isin(keys, own), number)
        return mesh.renumbered()


def _elements(dimension: int, tag: int) -> Array:
    """The node tags of an entity's elements, in Basix's order if they are cells."""
    kinds, _, nodes = gmsh.model.mesh.getElements(dimension, tag)
    if not len(kinds):
        return np.zeros((0, dimension + 1), dtype=np.int64)
    name, _, order, count, local, corners = gmsh.model.mesh.getElementProperties(kinds[0])
    element: Any = node_element(dimension, order) if dimension > 1 else None
    if len(kinds) > 1 or corners != dimension + 1 or (element and element.dim != count):
        raise InputError(f"the mesh must be of complete triangles or tetrahedra, but has {name}")
    rows = nodes[0].astype(np.int64).reshape(-1, count)
    if element is None:
        return rows
    distances = np.abs(element.points[:, None] - local.reshape(count, dimension)).sum(axis=2)
    return rows[:, distances.argmin(axis=1)]


def box_of(dimension: int, tag: int) -> Array:
    return np.reshape(gmsh.model.getBoundingBox(dimension, tag), (2, 3))


def tie_periodic_faces(dimension: int, lattice: Lattice) -> None:
    """Have opposite faces meshed alike. One with no partner is left for the gluing to report."""
    faces = {tag: box_of(dimension - 1, tag) for _, tag in gmsh.model.getEntities(dimension - 1)}
    steps = np.pad(lattice.steps, ((0, 0), (0, 3 - len(lattice.steps))))
    # A skew lattice's next row has two cells that touch this one.
    second = [(1, steps[1] - np.sign(lattice.shear) * steps[0])] if lattice.shear else []
    for axis, step in [*enumerate(steps), *second]:
        transform, period = np.eye(4), step[axis]
        transform[:3, 3] = step
        flat = {tag: box for tag, box in faces.items() if np.ptp(box[:, axis]) < FLAT * period}
        for tag, box in flat.items():
            misfit = {other: np.abs(box - step - start).max() for other, start in flat.items()}
            master = min(misfit, key=misfit.__getitem__)
            if misfit[master] < MATCHING * period:
                gmsh.model.mesh.setPeriodic(dimension - 1, [tag], [master], transform.ravel())

"""A gmsh model whose entities have materials, and reading its mesh."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import gmsh
import numpy as np

from qnm_fenicsx.errors import InputError, QnmError, SolveError
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.meshing.simplices import BARE, Simplices, keys_of, node_element

OPTIONS = {
    "General.Terminal": 0,
    "General.NumThreads": 1,
    "General.AbortOnError": 2,
    "Mesh.MeshSizeExtendFromBoundary": 0,
    "Mesh.MeshSizeFromCurvature": 0,
    "Mesh.MeshSizeFromPoints": 1,
    "Mesh.MeshSizeFactor": 1,
    "Mesh.MeshSizeMin": 0,
    "Mesh.MeshSizeMax": 1e22,
    "Mesh.Smoothing": 5,
    "Mesh.ElementOrder": 1,
    "Mesh.RecombineAll": 0,
    "Mesh.LcIntegrationPrecision": 1e-3,  # the default spends most of the time on the curves
}
# Shares of the period: the thickness of a flat face's box, which gmsh pads, and two faces' misfit.
FLAT, MATCHING = 1e-4, 1e-3


@contextmanager
def gmsh_session(new_model: bool = True) -> Iterator[None]:
    """A quiet gmsh that leaves a session of the user's as it was."""
    ours = not gmsh.isInitialized()
    if ours:
        on_broken_pipe = signal.getsignal(signal.SIGPIPE)
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        # gmsh resets it, after which a closed pipe would kill the process without a word.
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGPIPE, on_broken_pipe)
    saved = {key: gmsh.option.getNumber(key) for key in OPTIONS}
    previous = gmsh.model.getCurrent()
    for key, value in OPTIONS.items():
        if new_model or key.startswith("General"):
            gmsh.option.setNumber(key, value)
    if new_model:
        gmsh.model.add("qnm_fenicsx")
    try:
        yield
    except QnmError:
        raise
    except Exception as error:
        if type(error) is not Exception:  # gmsh raises nothing more specific
            raise
        raise SolveError(f"gmsh could not mesh the structure: {error}") from error
    finally:
        if ours:
            gmsh.finalize()
        else:
            if new_model:
                gmsh.model.remove()
                gmsh.model.setCurrent(previous)
            for key, value in saved.items():
                gmsh.option.setNumber(key, value)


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


def tie_periodic_faces(dimension: int, periods: list[float]) -> None:
    """Have opposite faces meshed alike. One with no partner is left for the gluing to report."""
    faces = {tag: box_of(dimension - 1, tag) for _, tag in gmsh.model.getEntities(dimension - 1)}
    for axis, period in enumerate(periods):
        transform = np.eye(4)
        transform[axis, 3] = period
        flat = {tag: box for tag, box in faces.items() if np.ptp(box[:, axis]) < FLAT * period}
        for tag, box in flat.items():
            misfit = {
                other: np.abs(box - transform[:3, 3] - start).max() for other, start in flat.items()
            }
            master = min(misfit, key=misfit.__getitem__)
            if misfit[master] < MATCHING * period:
                gmsh.model.mesh.setPeriodic(dimension - 1, [tag], [master], transform.ravel())

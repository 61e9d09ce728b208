"""Spreading a mesh over the ranks as a DOLFINx mesh."""

from dataclasses import dataclass
from typing import Any

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.meshing.simplices import Simplices, cell_type


@dataclass(frozen=True)
class Partition:
    """This rank's share of a mesh, with its cells in DOLFINx's order."""

    mesh: Any
    cells: Simplices
    numbers: Array  # of the cells in the whole mesh
    outer_facets: Array


def distribute(
    comm: MPI.Comm, whole: Simplices, like: Partition | None = None, own: Array | None = None
) -> Partition:
    """The topology comes from the shared vertices, the geometry from each cell's own nodes.

    With the topology of `like`, the unknowns are numbered as they are there. Otherwise this
    rank gets the cells `own`, or else those that a partitioner gives it.
    """
    dimension = whole.dimension
    glued, numbers = (like.mesh, like.numbers) if like else _from_vertices(comm, whole, own)
    cells, element = whole[numbers], _coordinates(dimension, whole.order)
    count, per_cell = cells.nodes.shape[:2]
    geometry = dolfinx.mesh.create_geometry(
        dolfinx.common.IndexMap(comm, count * per_cell),
        np.arange(count * per_cell, dtype=np.int32).reshape(count, per_cell),
        dolfinx.fem.coordinate_element(element.basix_element),
        cells.nodes.reshape(-1, dimension),
        (numbers[:, None] * per_cell + np.arange(per_cell)).ravel(),
    )
    joined = type(glued._cpp_object)(comm, glued.topology._cpp_object, geometry._cpp_object)
    mesh = dolfinx.mesh.Mesh(joined, ufl.Mesh(element))
    return Partition(mesh, cells, numbers, whole.outer_facets[numbers])


def _from_vertices(comm: MPI.Comm, whole: Simplices, own: Array | None) -> tuple[Any, Array]:
    points = np.zeros((whole.vertices.max() + 1, whole.dimension))
    points[whole.vertices] = whole.corners
    on_root = slice(None if comm.rank == 0 else 0)

    def stay(*_: Any) -> Any:
        return dolfinx.graph.adjacencylist(
            np.full((len(given), 1), comm.rank, np.int32)
        )._cpp_object

    given = np.arange(len(whole))[on_root] if own is None else own
    domain = ufl.Mesh(_coordinates(whole.dimension, 1))
    partitioner = None if own is None or comm.size == 1 else stay
    mesh = dolfinx.mesh.create_mesh(
        comm, whole.vertices[given], domain, points[on_root], partitioner
    )
    return mesh, np.concatenate(comm.allgather(given))[mesh.topology.original_cell_index]


def _coordinates(dimension: int, order: int) -> Any:
    return basix.ufl.element(
        "Lagrange",
        cell_type(dimension),
        order,
        basix.LagrangeVariant.equispaced,
        shape=(dimension,),
    )

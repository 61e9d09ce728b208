"""The mesh, the matrices, the modes and the responses of one model, each made when first needed."""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from os import PathLike
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from qnm_fenicsx import limits, validation
from qnm_fenicsx.bands import Band
from qnm_fenicsx.errors import InputError
from qnm_fenicsx.geometry.bloch import Prism
from qnm_fenicsx.geometry.light import Dipole
from qnm_fenicsx.geometry.mirrors import own_mirrors, why_not_mirrored
from qnm_fenicsx.geometry.structure import Structure
from qnm_fenicsx.maxwell.problem import Problem
from qnm_fenicsx.meshing.building import build_mesh, dimension_of, reached_accuracy
from qnm_fenicsx.meshing.discretisation import Discretisation
from qnm_fenicsx.meshing.exterior import stretch_factor
from qnm_fenicsx.meshing.resolution import Resolution
from qnm_fenicsx.meshing.simplices import keys_of
from qnm_fenicsx.modal.mode_set import quality_factor
from qnm_fenicsx.modal.search import ModeSearch, group_size
from qnm_fenicsx.options import MeshOptions, SolverOptions
from qnm_fenicsx.parallel import on_root, warn
from qnm_fenicsx.response.request import Request
from qnm_fenicsx.response.response import Response
from qnm_fenicsx.results.fields import Field
from qnm_fenicsx.results.modes import Modes
from qnm_fenicsx.results.spectrum import Spectrum
from qnm_fenicsx.storage.modes import StoredModes

# A mesh is called coarse if it misses both this error and ten times what was asked of it.
COARSE = 1e-2


@dataclass(eq=False)
class Stages:
    """The model's own fields, so that no cycle keeps the matrices alive.

    harmonic: its order, and a frequency between it and the pump. A prism needs those.
    """

    structure: Structure
    light: Any
    bands: tuple[Band, ...]
    min_q: float
    bloch_vector: Any
    mesh: MeshOptions
    solver: SolverOptions
    comm: Any
    harmonic: tuple[int, float] = (1, np.inf)

    def __post_init__(self) -> None:
        structure, light, mesh = self.structure, self.light, self.mesh
        limit_threads()
        for message in validation.check_materials(structure, self.bands, self.solver.max_poles):
            warn(self.comm, message)
        dimension = structure.dimension or on_root(self.comm, lambda: dimension_of(structure))
        bloch = validation.bloch_vector_of(
            structure, dimension, light, self.bloch_vector, self.bands
        )
        if bloch.prism:
            bloch = replace(bloch, prism=Prism(bloch.prism.medium, *self.harmonic))
        for name in mesh.mirrors:
            if cause := why_not_mirrored(structure, dimension, "xyz".index(name), bloch.axes):
                raise InputError(f"there is no mirror plane across {name}: {cause}")
        found = own_mirrors(structure, dimension, bloch.axes) if mesh.use_symmetry else ()
        self.mirror_axes = tuple(axis for axis in found if "xyz"[axis] not in mesh.mirrors)
        sources = (np.array(light.position, dtype=float),) if isinstance(light, Dipole) else ()
        if sources and len(sources[0]) != dimension:
            raise InputError(f"the dipole's position must have {dimension} coordinates")
        self.kind = validation.kind_of(structure, dimension, light, bool(bloch.axes[2]))
        self.resolution = Resolution(
            structure, dimension, self.bands, self.min_q, bloch, self.kind != "TE", mesh, sources
        )
        self._variant: Stages | None = None

    def _estimate(
        self, entities: list[float], degree: int, mirror_axes: tuple[int, ...]
    ) -> limits.Size:
        resolution, ranks = self.resolution, self.comm.size
        bloch = resolution.bloch.axes
        symmetric = self.structure.is_reciprocal and not bloch.any()
        sectors = 2 ** sum(not bloch[axis] for axis in mirror_axes)
        unknowns = limits.unknowns_of(self.kind, degree, entities) / sectors
        groups = ranks // group_size(self.solver, resolution.dimension, unknowns, ranks)
        return limits.estimate(self.kind, degree, entities, symmetric, ranks, groups, sectors)

    @cached_property
    def grid(self) -> Discretisation:
        resolution, free = self.resolution, limits.free_memory(self.comm)

        def admit(cells: float) -> None:
            entities = limits.typical_entities(
                resolution.dimension, cells * 2 ** len(self.mirror_axes)
            )
            limits.admit(
                self._estimate(entities, resolution.degree, self.mirror_axes), self.solver, free
            )

        cells, unit = on_root(self.comm, lambda: build_mesh(resolution, self.mirror_axes, admit))
        accuracy = reached_accuracy(cells, resolution, unit)
        if accuracy > max(COARSE, 10 * resolution.accuracy):
            warn(self.comm, f"the mesh is coarse for this band: expect errors of {accuracy:.0%}")
        stretch, mirrors = stretch_factor(resolution.min_q), dict(resolution.options.mirrors)
        return Discretisation(
            cells,
            unit,
            self.kind,
            resolution.degree,
            stretch,
            mirrors,
            accuracy,
            resolution.bands,
            self.mirror_axes,
        )

    @cached_property
    def size(self) -> limits.Size:
        cells = self.grid.cells
        corners = range(cells.dimension + 1)
        keys = (keys_of(cells.vertices[:, list(combinations(corners, n))]) for n in corners[1:])
        entities: list[float] = [*(len(np.unique(key)) for key in keys), len(cells)]
        return self._estimate(entities, self.grid.degree, self.grid.mirror_axes)

    @cached_property
    def problem(self) -> Problem:
        limits.admit(self.size, self.solver, limits.free_memory(self.comm))
        return Problem(self.comm, self.structure, self.grid, self.resolution.bloch)

    @cached_property
    def search(self) -> ModeSearch:
        return ModeSearch(self.problem, self.solver, self.resolution.min_q)

    def modes(self, bands: tuple[Band, ...]) -> Modes:
        return Modes(self.search.modes(bands))

    def load(self, path: str | PathLike[str]) -> Modes:
        stored = StoredModes(self.comm, path)
        stored.check_fits(self.resolution, self.kind)
        for name in ("size", "problem", "search"):
            self.__dict__.pop(name, None)
        self.grid = stored.grid
        modes = stored.read(self.problem, self.solver)
        if modes.min_q <= self.min_q:
            is_wanted = np.abs(quality_factor(modes.frequencies)) >= self.min_q
            self.search.found.append(replace(modes[is_wanted], bands=modes.bands))
        return Modes(modes)

    def spectrum(self, request: Request) -> Spectrum:
        columns, amplitudes, found = self.response(request).spectrum()
        modes, dimension = None if found is None else Modes(found), self.resolution.dimension
        details = request.method, request.harmonic, modes, dimension, self.comm
        return Spectrum(columns, *details, amplitudes)

    def field(self, request: Request) -> Field:
        field = self.response(request).field()
        return Field(field.frequency, field)

    def response(self, request: Request) -> Response:
        """At the light's angle, whatever the modes' Bloch vector.

        Under a dispersive prism, a harmonic needs its own, as it keeps the pump's wave vector.
        """
        stages, harmonic = self, self.harmonic
        if self.bloch_vector is not None:
            stages = self._variant = self._variant or replace(self, bloch_vector=None)
            return stages.response(request)
        if request.harmonic and self.resolution.bloch.prism:
            harmonic = request.harmonic, request.seam(self.bands)
            if self._variant is None or self._variant.harmonic != harmonic:
                self._variant = replace(self, harmonic=harmonic)
            stages = self._variant
        return Response(stages.search, self.light, request, self.bands)


def limit_threads() -> None:
    """BLAS would start a thread for each core on every rank, which slows these small products."""
    if not any(name in os.environ for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS")):
        threadpool_limits(1, user_api="blas")

"""The mesh, the matrices and the modes of one model, each made when first needed."""

import os
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from qnm_fenicsx import limits, posing
from qnm_fenicsx.errors import InputError
from qnm_fenicsx.geometry.exterior import stretch_factor
from qnm_fenicsx.geometry.meshing import build_mesh, dimension_of, reached_accuracy
from qnm_fenicsx.geometry.mirrors import own_mirrors, why_not_mirrored
from qnm_fenicsx.geometry.resolution import Resolution
from qnm_fenicsx.geometry.simplices import keys_of
from qnm_fenicsx.maxwell.light import Dipole
from qnm_fenicsx.maxwell.problem import Discretisation, Problem, is_reciprocal
from qnm_fenicsx.modal.modes import Modes
from qnm_fenicsx.modal.search import ModeSearch, team_size
from qnm_fenicsx.parallel import on_root, warn

if TYPE_CHECKING:
    from qnm_fenicsx.model import Model


class Workbench:
    """It copies what it needs from the model, so that no cycle keeps the matrices alive."""

    def __init__(self, model: "Model", harmonic: int = 1, seam: float = np.inf) -> None:
        self.comm, self.structure, self.solver = model.comm, model.structure, model.solver
        structure, light = model.structure, model.light
        limit_threads()
        for message in posing.check_materials(structure, model._bands, self.solver.max_poles):
            warn(self.comm, message)
        dimension = structure.dimension or on_root(self.comm, lambda: dimension_of(structure))
        eta, bloch, prism = posing.bloch_vectors(
            structure, dimension, light, model.bloch_vector, model._bands
        )
        for name in model.mesh.mirrors:
            if cause := why_not_mirrored(structure, dimension, "xyz".index(name), eta + bloch):
                raise InputError(f"there is no mirror plane across {name}: {cause}")
        found = own_mirrors(structure, dimension, eta + bloch) if model.mesh.use_symmetry else ()
        self.folds = tuple(axis for axis in found if "xyz"[axis] not in model.mesh.mirrors)
        sources = (np.array(light.position, dtype=float),) if isinstance(light, Dipole) else ()
        if sources and len(sources[0]) != dimension:
            raise InputError(f"the dipole's position must have {dimension} coordinates")
        self.kind = posing.kind_of(structure, dimension, light, bool((eta + bloch)[2]))
        self.resolution = Resolution(
            structure,
            dimension,
            model._bands,
            model.min_q,
            eta,
            bloch,
            self.kind != "TE",
            model.mesh,
            sources,
            prism and replace(prism, harmonic=harmonic, seam=seam),
        )

    def _estimate(self, entities: list[float], degree: int, folds: tuple[int, ...]) -> limits.Size:
        resolution, ranks = self.resolution, self.comm.size
        bloch = resolution.eta + resolution.bloch
        symmetric = is_reciprocal(self.structure) and not bloch.any()
        sectors = 2 ** sum(not bloch[axis] for axis in folds)
        unknowns = limits.unknowns_of(self.kind, degree, entities) / sectors
        teams = ranks // team_size(self.solver, resolution.dimension, unknowns, ranks)
        return limits.estimate(self.kind, degree, entities, symmetric, ranks, teams, sectors)

    @cached_property
    def grid(self) -> Discretisation:
        resolution, free = self.resolution, limits.free_memory(self.comm)

        def admit(cells: float) -> None:
            entities = limits.typical_entities(resolution.dimension, cells * 2 ** len(self.folds))
            limits.admit(self._estimate(entities, resolution.degree, self.folds), self.solver, free)

        cells, unit = on_root(self.comm, lambda: build_mesh(resolution, self.folds, admit))
        accuracy = reached_accuracy(cells, resolution, unit)
        if accuracy > max(1e-2, 10 * resolution.accuracy):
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
            self.folds,
        )

    @cached_property
    def size(self) -> limits.Size:
        cells = self.grid.cells
        corners = range(cells.dimension + 1)
        keys = (keys_of(cells.vertices[:, list(combinations(corners, n))]) for n in corners[1:])
        entities: list[float] = [*(len(np.unique(key)) for key in keys), len(cells)]
        return self._estimate(entities, self.grid.degree, self.grid.folds)

    @cached_property
    def problem(self) -> Problem:
        limits.admit(self.size, self.solver, limits.free_memory(self.comm))
        resolution = self.resolution
        return Problem(
            self.comm,
            self.structure,
            self.grid,
            resolution.eta,
            resolution.bloch,
            prism=resolution.prism,
        )

    @cached_property
    def search(self) -> ModeSearch:
        return ModeSearch(self.problem, self.solver, self.resolution.min_q)

    def load(self, path: str | PathLike[str]) -> Modes:
        from qnm_fenicsx.io.mode_files import StoredModes

        stored = StoredModes(self.comm, path)
        stored.check_fits(self.resolution, self.kind)
        for name in ("size", "problem", "search"):
            self.__dict__.pop(name, None)
        self.grid = stored.grid
        modes = stored.read(self.problem, self.solver)
        if modes._min_q <= self.resolution.min_q:
            self.search.found.append(
                modes[np.abs(modes.q) >= self.resolution.min_q]._complete_in(modes._bands)
            )
        return modes


def limit_threads() -> None:
    """BLAS would start a thread for each core on every rank, which slows these small products."""
    if not any(name in os.environ for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS")):
        threadpool_limits(1, user_api="blas")

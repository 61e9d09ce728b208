"""The mesh, the matrices, the modes and the responses of one model, each made when first needed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations
from os import PathLike
from typing import Any

import numpy as np

from qnm_fenicsx import improvement, limits, validation
from qnm_fenicsx.bands import Band
from qnm_fenicsx.errors import InputError
from qnm_fenicsx.geometry.bloch import Prism
from qnm_fenicsx.geometry.light import Dipole
from qnm_fenicsx.geometry.mirrors import own_mirrors, why_not_mirrored
from qnm_fenicsx.geometry.structure import Structure
from qnm_fenicsx.improvement import Outcome
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.problem import Problem
from qnm_fenicsx.meshing.building import build_mesh, dimension_of, reached_accuracy
from qnm_fenicsx.meshing.corners import ill_posed_corners
from qnm_fenicsx.meshing.discretisation import Discretisation
from qnm_fenicsx.meshing.exterior import backward_wave_warnings, stretch_factor
from qnm_fenicsx.meshing.refining import refined
from qnm_fenicsx.meshing.resolution import Resolution
from qnm_fenicsx.meshing.simplices import keys_of
from qnm_fenicsx.modal.checks import mode_faults
from qnm_fenicsx.modal.mode_set import ModeSet, quality_factor
from qnm_fenicsx.modal.search import ModeSearch, group_size
from qnm_fenicsx.options import MeshOptions, SolverOptions
from qnm_fenicsx.parallel import on_root, warn
from qnm_fenicsx.process import one_thread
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
        for message in validation.check_materials(structure, self.bands, self.solver.max_poles):
            warn(self.comm, message)
        if structure.is_bare:
            dimension = len(light.position)
        else:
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
        self._is_stored, self._doubts = False, list[str]()
        self.unmended = 0.0  # the error that the last result's checks found, if they failed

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
        return self._meshed(self.resolution)

    def _meshed(self, resolution: Resolution) -> Discretisation:
        free = limits.free_memory(self.comm)

        def admit(cells: float) -> None:
            entities = limits.typical_entities(
                resolution.dimension, cells * 2 ** len(self.mirror_axes)
            )
            limits.admit(
                self._estimate(entities, resolution.degree, self.mirror_axes), self.solver, free
            )

        cells, unit, faceting = on_root(
            self.comm, lambda: build_mesh(resolution, self.mirror_axes, admit)
        )
        accuracy = reached_accuracy(cells, resolution, unit)
        if accuracy > max(COARSE, 10 * resolution.accuracy):
            warn(self.comm, f"the mesh is coarse for this band: expect errors of {accuracy:.0%}")
        self._doubts = list(backward_wave_warnings(resolution))
        if faceting > improvement.allowed_in_frequency(resolution.accuracy):
            warn(
                self.comm,
                "the mesh has straight-sided cells on what seem to be curved faces, which moves "
                f"frequencies by about {faceting:.1e}. Mesh it with Mesh.ElementOrder = 2 or more, "
                "or give the .geo file",
            )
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
        return self._size_of(self.grid)

    def _size_of(self, grid: Discretisation) -> limits.Size:
        cells = grid.cells
        corners = range(cells.dimension + 1)
        keys = (keys_of(cells.vertices[:, list(combinations(corners, n))]) for n in corners[1:])
        entities: list[float] = [*(len(np.unique(key)) for key in keys), len(cells)]
        return self._estimate(entities, grid.degree, grid.mirror_axes)

    @cached_property
    def problem(self) -> Problem:
        limits.admit(self.size, self.solver, limits.free_memory(self.comm))
        return Problem(self.comm, self.structure, self.grid, self.resolution.bloch)

    @cached_property
    def search(self) -> ModeSearch:
        return ModeSearch(self.problem, self.solver, self.resolution.min_q)

    @one_thread()
    def modes(self, bands: tuple[Band, ...]) -> Modes:
        def solve() -> Outcome[ModeSet]:
            modes = self.search.modes(bands)
            allowed = improvement.allowed_in_frequency(self.grid.accuracy)
            faults = mode_faults(self.search.indicators, modes, allowed)
            return Outcome(modes, faults, allowed, self.search.doubts(modes))

        frequencies = np.concatenate([np.geomspace(*band, 33) for band in bands])
        most = min(improvement.MOST_MODE_ROUNDS, improvement.MOST_ROUNDS[self.resolution.dimension])
        return self._listed(self._checked(solve, frequencies, most, "the modes' frequencies or Q"))

    def _listed(self, modes: ModeSet) -> Modes:
        if self.light is None and self.resolution.dimension == 2:
            kinds = self.search.classifier.polarizations(modes.pairs.right)
            modes = modes.with_columns(polarization=kinds)
        return Modes(modes)

    @one_thread()
    def load(self, path: str | PathLike[str]) -> Modes:
        stored = StoredModes(self.comm, path)
        # With no light, the first release found and stored the TM modes alone.
        is_half = self.light is None and (self.kind, stored.grid.kind) == ("both", "TM")
        stored.check_fits(self.resolution, "TM" if is_half else self.kind)
        self._use(stored.grid)
        self._is_stored = True
        modes = stored.read(self.problem, self.solver)
        if is_half:
            modes = replace(modes, notes=(*modes.notes, f"{path} holds the TM modes alone"))
        if modes.min_q <= self.min_q:
            is_wanted = np.abs(quality_factor(modes.frequencies)) >= self.min_q
            self.search.found.append(replace(modes[is_wanted], bands=modes.bands))
        return self._listed(modes)

    def _use(self, grid: Discretisation) -> None:
        for name in ("size", "problem", "search"):
            self.__dict__.pop(name, None)
        self.grid = grid

    def spectrum(self, request: Request, per_area: bool) -> Spectrum:
        columns, amplitudes, found = self._respond(request, Response.spectrum)
        modes, dimension = None if found is None else Modes(found), self.resolution.dimension
        if per_area:
            period, dimension = self.structure.periods[0], 1
            columns |= {name: c / period for name, c in columns.items() if name.startswith("p_")}
        details = request.method, request.harmonic, modes, dimension, self.comm
        return Spectrum(columns, *details, amplitudes)

    def field(self, request: Request) -> Field:
        field = self._respond(request, Response.field)
        return Field(field.frequency, field)

    def far_field(self, request: Request, directions: Any) -> Array:
        return self._respond(request, lambda response: response.far_field(directions))

    @one_thread()
    def _respond[T](self, request: Request, wanted: Callable[[Response], T]) -> T:
        stages = self._lit(request)

        def solve(request: Request = request, wanted: Any = wanted) -> Outcome[T]:
            response = Response(stages.search, self.light, request, self.bands)
            result, allowed = wanted(response), improvement.allowed_in_power(stages.grid.accuracy)
            few = request.cut_to(response.worst_points)
            recheck = partial(solve, few, Response.spectrum) if few else None
            return Outcome(result, response.faults, allowed, response.doubts, recheck)

        frequencies = np.outer([1, request.harmonic or 1], request.frequencies).ravel()
        most = improvement.MOST_ROUNDS[self.resolution.dimension]
        result = Stages._checked(stages, solve, frequencies, most, "the powers and fields")
        self.unmended = stages.unmended
        return result

    def _checked[T](
        self, solve: Callable[[], Outcome[T]], frequencies: Array, most: int, subject: str
    ) -> T:
        """Solve, and improve the mesh until the checks pass; or else say what is left."""
        corners = list(ill_posed_corners(self.grid, self.resolution, frequencies))
        limit = "The mesh of the stored modes was kept" * self._is_stored
        rounds, outcome = most * (not corners and not limit), self._agreed(solve())
        while outcome.fails and rounds and not limit:
            trial, before = outcome, rounds
            while trial.fails and rounds and not (limit := self._improve(trial)):
                rounds -= 1
                if outcome.recheck is None or not rounds:
                    break
                trial = self._agreed(outcome.recheck())
            if rounds < before:
                outcome = self._agreed(solve())
        self.unmended = outcome.faults.worst * bool(corners or self._doubts or outcome.fails)
        doubts = corners + outcome.doubts + self._doubts
        if outcome.fails and not corners:
            limit = limit or "Improving it unasked was not enough"
            doubts.append(improvement.complaint(self.problem, outcome, subject, limit))
        for message in doubts:
            warn(self.comm, message)
        return outcome.result

    def _agreed[T](self, outcome: Outcome[T]) -> Outcome[T]:
        """Ranks must agree on every branch, whatever their rounding."""
        return replace(outcome, faults=self.comm.bcast(outcome.faults))

    def _improve(self, outcome: Outcome[Any]) -> str:
        """Returns why it could not, if so."""
        resolution, faults, allowed = self.resolution, outcome.faults, outcome.allowed
        is_absorber = faults.echo > faults.unresolved or faults.unresolved <= allowed
        try:
            if is_absorber and resolution.pml_level < improvement.MOST_PML_LEVEL:
                resolution = replace(resolution, pml_level=resolution.pml_level + 1)
                grid = self._meshed(resolution)
            elif faults.unresolved > allowed:
                marked = improvement.cells_to_split(faults, allowed)
                grid = refined(self.grid, marked, self.problem.periods)
            else:
                return "Thicker layers did not help"
            limits.admit(self._size_of(grid), self.solver, limits.free_memory(self.comm))
        except InputError:
            return "A better mesh would pass the solver's max_memory or max_unknowns"
        self.resolution = resolution
        self._use(grid)
        return ""

    def _lit(self, request: Request) -> "Stages":
        """At the light's angle, whatever the modes' Bloch vector.

        Under a dispersive prism, a harmonic needs its own, as it keeps the pump's wave vector.
        """
        if self.bloch_vector is not None:
            self._variant = self._variant or replace(self, bloch_vector=None)
            return Stages._lit(self._variant, request)
        if not (request.harmonic and self.resolution.bloch.prism):
            return self
        harmonic = request.harmonic, request.seam(self.bands)
        if self._variant is None or self._variant.harmonic != harmonic:
            self._variant = replace(self, harmonic=harmonic)
        return self._variant

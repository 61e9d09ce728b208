"""The mesh, the matrices and the search of one model, each made when first needed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations
from typing import Any

import numpy as np

from qnm_fenicsx import improvement, limits, validation
from qnm_fenicsx.bands import Band
from qnm_fenicsx.errors import InputError
from qnm_fenicsx.geometry.bloch import Prism
from qnm_fenicsx.geometry.light import Dipole, PlaneWave
from qnm_fenicsx.geometry.mirrors import own_mirrors, why_not_mirrored
from qnm_fenicsx.geometry.revolution import common_axis, in_section, section_of
from qnm_fenicsx.geometry.structure import Structure
from qnm_fenicsx.improvement import Outcome
from qnm_fenicsx.maxwell.azimuthal import highest_mode_order, lit_orders, signed
from qnm_fenicsx.maxwell.problem import Problem
from qnm_fenicsx.maxwell.revolution import RevolvedProblem
from qnm_fenicsx.meshing.building import build_mesh, dimension_of, reached_accuracy
from qnm_fenicsx.meshing.discretisation import Discretisation
from qnm_fenicsx.meshing.exterior import backward_wave_warnings, stretch_factor
from qnm_fenicsx.meshing.refining import refined
from qnm_fenicsx.meshing.resolution import Resolution
from qnm_fenicsx.meshing.simplices import keys_of
from qnm_fenicsx.modal.search import ModeSearch, group_size
from qnm_fenicsx.options import MeshOptions, SolverOptions
from qnm_fenicsx.parallel import on_root, warn
from qnm_fenicsx.progress import progress
from qnm_fenicsx.response.methods import WIDEST
from qnm_fenicsx.response.request import DEFAULT_TOLERANCE

# A mesh is called coarse if it misses both this error and ten times what was asked of it.
COARSE = 1e-2
# For each unknown of each azimuthal order, as measured: of those that modes may have, and of those
# that light reaches, which have a basis and its samples too; with one shift, or with several.
BYTES_PER_ORDER, BYTES_PER_LIT_ORDER, USUAL_LIT_ORDERS = 1000, {1: 2500, 2: 8500}, 5
# A default mesh has about this many cells for each mode below the top of its band; and where
# surface waves pile up, a search meets up to the second number of modes.
CELLS_PER_MODE, CROWDED_MODES = {2: 25, 3: 250}, 150


def _covers(section: Resolution, orders: Sequence[int], band: Band) -> bool:
    return set(signed(range(highest_mode_order(section, band)[0] + 1))) <= set(orders)


@dataclass(eq=False)
class Stages:
    """The model's own fields, so that no cycle keeps the matrices alive.

    is_bare: the user gave a flat stack no period, and the structure has one of our choosing.
    harmonic: its order, and a frequency between it and the pump. A prism needs those.
    only_orders: the azimuthal ones in which modes are wanted, if not all.
    """

    structure: Structure
    light: Any
    bands: tuple[Band, ...]
    min_q: float
    bloch_vector: Any
    mesh: MeshOptions
    solver: SolverOptions
    comm: Any
    is_bare: bool = False
    axis: str = "THz"
    harmonic: tuple[int, float] = (1, np.inf)
    only_orders: tuple[int, ...] | None = None
    second_light: PlaneWave | None = None

    def __post_init__(self) -> None:
        structure, light, mesh = self.structure, self.light, self.mesh
        for message in validation.check_materials(structure, self.bands, self.solver.max_poles):
            warn(self.comm, message)
        if structure.is_bare:
            dimension = len(light.position)
        else:
            dimension = structure.dimension or on_root(self.comm, lambda: dimension_of(structure))
        self.dimension = dimension
        bloch = validation.bloch_vector_of(
            structure, dimension, light, self.bloch_vector, self.bands
        )
        if bloch.prism:
            bloch = replace(bloch, prism=Prism(bloch.prism.medium, *self.harmonic))
        self.detuned = np.zeros(3)
        if self.second_light is not None and self.bloch_vector is None:
            self.detuned = validation.detuning(structure, dimension, bloch, self.second_light)
        self._along = bloch.axes | (self.detuned != 0)
        for name in mesh.mirrors:
            if cause := why_not_mirrored(structure, dimension, "xyz".index(name), self._along):
                raise InputError(f"there is no mirror plane across {name}: {cause}")
        self.sources = (np.array(light.position, dtype=float),) if isinstance(light, Dipole) else ()
        if self.sources and len(self.sources[0]) != dimension:
            raise InputError(f"the dipole's position must have {dimension} coordinates")
        self.bloch = bloch
        self._pose(may_revolve=mesh.use_symmetry)
        if self.only_orders and self.turned_about is None:
            raise InputError(
                "azimuthal_orders needs a body of revolution: round shapes on one vertical axis, "
                "in materials that are isotropic round it, with no mirrors and with use_symmetry"
            )
        self._doubts: list[str] = []  # the warnings that the mesh adds to every result

    def _pose(self, may_revolve: bool) -> None:
        """`described` is the whole structure, and `resolution` what is meshed of it."""
        structure, mesh, dimension, bloch = self.structure, self.mesh, self.dimension, self.bloch
        lights = [self.light, *filter(None, [self.second_light])]
        kinds = {
            validation.kind_of(structure, dimension, own, bool(self._along[2])) for own in lights
        }
        self.kind = kinds.pop() if len(kinds) == 1 else "both"
        self.described = self.resolution = Resolution(
            structure,
            dimension,
            self.bands,
            self.min_q,
            bloch,
            self.kind != "TE",
            mesh,
            self.sources,
            detuned=self.detuned,
        )
        may_revolve &= dimension == 3 and not mesh.mirrors
        self.turned_about = axis = common_axis(structure, self.light) if may_revolve else None
        self.orders = signed(self.only_orders or ())
        if axis is None:
            found = own_mirrors(structure, dimension, self._along) if mesh.use_symmetry else ()
            # No plane reverses the Bloch vectors of two lights and of their product alike.
            found = tuple(axis for axis in found if not (self.detuned.any() and self._along[axis]))
            self.mirror_axes = tuple(axis for axis in found if "xyz"[axis] not in mesh.mirrors)
            return
        self.kind, self.mirror_axes = "both", ()
        self.resolution = replace(
            self.described,
            structure=section_of(structure),
            dimension=2,
            options=replace(mesh, mirrors={"x": "pmc"}),
            sources=tuple(in_section(axis, source) for source in self.sources),
            is_section=True,
        )

    def _estimate(
        self, entities: list[float], degree: int, mirror_axes: tuple[int, ...]
    ) -> limits.Size:
        resolution, ranks = self.resolution, self.comm.size
        bloch = resolution.bloch.axes
        symmetric = self.structure.is_reciprocal and not bloch.any()
        sectors = 2 ** sum(not bloch[axis] for axis in mirror_axes)
        unknowns = limits.unknowns_of(self.kind, degree, entities) / sectors
        groups = ranks // group_size(self.solver, resolution.dimension, unknowns, ranks)
        bands, is_lit = resolution.bands, self.light is not None
        span = max(high for _, high in bands) / min(low for low, _ in bands)
        cells = entities[-1] / max(self.mesh.refinement, 1) ** resolution.dimension
        modes = (
            cells
            / CELLS_PER_MODE[resolution.dimension]
            * max(1 - low / high for low, high in bands)
        )
        modes = CROWDED_MODES if resolution.has_crowded_modes else min(modes, CROWDED_MODES)
        shifts = 2 if is_lit and span > WIDEST else 1
        operators = 3 if self.detuned.any() else 1  # two pumps and their product
        work = limits.Work(
            symmetric,
            is_lit,
            ranks,
            groups,
            sectors,
            shifts,
            operators,
            modes,
            self._order_bytes(shifts),
        )
        return limits.estimate(self.kind, degree, entities, work)

    def _order_bytes(self, shifts: int) -> float:
        """For each unknown of a half-plane."""
        if self.turned_about is None:
            return 0.0
        lit = USUAL_LIT_ORDERS * (self.light is not None)
        if isinstance(self.light, PlaneWave):
            lit = max(
                lit,
                len(lit_orders(self.structure, [(self.light, self.bands[-1])], DEFAULT_TOLERANCE)),
            )
        orders = 2 * highest_mode_order(self.resolution, self.bands[0])[0] + 1
        return BYTES_PER_ORDER * max(orders, len(self.orders)) + BYTES_PER_LIT_ORDER[shifts] * lit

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

        with progress(self.comm, "Meshing"):
            cells, unit, faceting = on_root(
                self.comm, lambda: build_mesh(resolution, self.mirror_axes, admit)
            )
        accuracy = reached_accuracy(cells, resolution, unit)
        if accuracy > max(COARSE, 10 * resolution.accuracy):
            warn(self.comm, f"the mesh is coarse for this band: expect errors of {accuracy:.0%}")
        self._doubts = list(backward_wave_warnings(resolution))
        if faceting > improvement.allowed_in_frequency(resolution.accuracy):
            cure = "Mesh it with Mesh.ElementOrder = 2 or more, or give the .geo file"
            warn(
                self.comm,
                "the mesh has straight-sided cells on what seem to be curved faces, which moves "
                f"frequencies by about {faceting:.1e}. "
                + ("Raise the mesh's refinement" if self.structure.drawn else cure),
            )
        stretch, mirrors = stretch_factor(resolution.min_q), dict(self.mesh.mirrors)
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
            self.turned_about,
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
        problem = Problem(self.comm, self.structure, self.grid, self.bloch)
        return problem if self.grid.axis is None else RevolvedProblem(problem, self.orders or (0,))

    @cached_property
    def search(self) -> ModeSearch:
        if self.turned_about is None:
            return ModeSearch(self.problem, self.solver, self.min_q)
        covers = partial(_covers, self.resolution, self.orders)
        return ModeSearch(self.problem, self.solver, self.min_q, covers)

    def _include(self, orders: Sequence[int]) -> None:
        """Add azimuthal orders after those so far, which keep their matrices, modes and factors."""
        old, search = self.__dict__.get("problem"), self.__dict__.get("search")
        if (
            joined := tuple(dict.fromkeys([*(old.orders if old else self.orders), *orders]))
        ) == self.orders:
            return
        self.orders = joined
        self._use(self.grid)
        if old is not None:
            limits.admit(self.size, self.solver, limits.free_memory(self.comm))
            self.problem = RevolvedProblem(old.section, joined)
        if search is not None:
            self.search.take_over(search)

    def _use(self, grid: Discretisation) -> None:
        for name in ("size", "problem", "search"):
            self.__dict__.pop(name, None)
        self.grid = grid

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

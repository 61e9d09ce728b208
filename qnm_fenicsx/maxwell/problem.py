"""A structure on its mesh: the space, the regions and the split operator."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from qnm_fenicsx.geometry.distribution import Partition, distribute
from qnm_fenicsx.geometry.mirrors import mirror_facets
from qnm_fenicsx.geometry.simplices import BARE, MAGNETIC_WALL, Simplices
from qnm_fenicsx.geometry.structure import GmshGeometry, Structure
from qnm_fenicsx.materials.dispersion import RealAxisLaw
from qnm_fenicsx.materials.media import Medium, pec
from qnm_fenicsx.materials.piecewise import PiecewiseFit
from qnm_fenicsx.materials.prism import Prism
from qnm_fenicsx.materials.sheets import Sheet
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.assembly import Assembler
from qnm_fenicsx.maxwell.laws import Laws
from qnm_fenicsx.maxwell.space import Space
from qnm_fenicsx.maxwell.symmetry import MirrorSectors, left_by_symmetry
from qnm_fenicsx.parallel import on_root
from qnm_fenicsx.rational import Rational
from qnm_fenicsx.solvers.operator import SplitOperator
from qnm_fenicsx.solvers.sectors import Sectors
from qnm_fenicsx.units import SPEED_OF_LIGHT


@dataclass(frozen=True, eq=False)
class Discretisation:
    """All that fixes the unknowns, whatever the number of ranks."""

    cells: Simplices
    unit: float  # metres in one unit of the mesh
    kind: str
    degree: int
    stretch: complex
    mirrors: Mapping[str, str]
    accuracy: float  # that the mesh aimed at
    bands: tuple[tuple[float, float], ...]  # that it was made for
    # The axes across which the cells were unfolded from a part, which comes first among them.
    # Those along which the Bloch vector has a component are listed first.
    folds: tuple[int, ...] = ()

    def part(self, kept: int, periods: Array) -> "Discretisation":
        """With magnetic walls for all folds but the first `kept`."""
        walls = self.folds[kept:]
        cells = self.cells[: len(self.cells) >> len(walls)].renumbered()
        for axis in walls:
            cells = cells.with_tags(mirror_facets(cells, axis, periods), MAGNETIC_WALL)
        mirrors = {**self.mirrors, **{"xyz"[axis]: "pmc" for axis in walls}}
        return replace(self, cells=cells, mirrors=mirrors, folds=self.folds[:kept])


@dataclass(frozen=True, eq=False)
class Region:
    """The cells, or the facets, that have one material where the stack has one."""

    name: str
    material: Any
    background: Any  # what the stack alone has there; None for no sheet
    level: int  # the stack's medium in which the cells lie
    where: Array  # of this rank's cells, or of their facets

    @property
    def is_sheet(self) -> bool:
        return self.where.ndim == 2

    @property
    def is_shape(self) -> bool:
        return self.material is not self.background


def is_reciprocal(structure: Structure) -> bool:
    laws: list[Any] = [material for material in structure.materials if material is not pec]
    tensors = (tensor for material in laws for tensor in material.tensors)
    return all(np.abs(t - t.T).max() <= 1e-14 * np.abs(t).max() for t in tensors)


def _with_images(partition: Partition, part: Discretisation, whole: Discretisation) -> Array:
    """Each rank takes the images of its own cells, so that mirroring a field needs no messages."""
    return np.add.outer(np.arange(0, len(whole.cells), len(part.cells)), partition.numbers).ravel()


class Problem:
    """In the mesh's unit, with k = ω / c. Fields are envelopes: E = e exp(−j (k eta + bloch)·r)."""

    def __init__(
        self,
        comm: MPI.Comm,
        structure: Structure,
        grid: Discretisation,
        eta: Array,
        bloch: Array,
        like: "Problem | None" = None,
        prism: Prism | None = None,
        laws: Laws | None = None,
    ) -> None:
        self.comm, self.structure, self.grid, self.unit = comm, structure, grid, grid.unit
        self.eta, self.bloch = eta, bloch * grid.unit
        self.prism, self.laws = prism, laws or Laws(grid.unit, grid.bands)
        self.materials: list[Any] = structure.materials
        self.dimension = grid.cells.dimension
        self.periods = np.divide(structure.periods, grid.unit)
        self._part, own = None, None
        along_bloch = sum(bool((eta + bloch)[axis]) for axis in grid.folds)
        if len(grid.folds) > along_bloch:
            part = grid.part(along_bloch, self.periods)
            twin = like and like._part
            self._part = Problem(comm, structure, part, eta, bloch, twin, prism, self.laws)
            own = _with_images(self._part.space.partition, part, grid)
        elif grid.folds and comm.size > 1 and like is None:
            part = grid.part(0, self.periods)
            own = _with_images(distribute(comm, part.cells), part, grid)
        partition = distribute(comm, grid.cells, like.space.partition if like else None, own)
        typical = self.wavenumber(np.sqrt(grid.bands[0][0] * grid.bands[-1][1]))
        self.space: Space = Space(comm, partition, grid.kind, grid.degree, typical)
        self.images = 2 ** len(grid.mirrors)
        self.release_memory()

    def wavenumber(self, frequency: Any) -> Any:
        return 2 * np.pi * self.unit / SPEED_OF_LIGHT * frequency

    def frequency(self, k: Any) -> Any:
        return k / self.wavenumber(1.0)

    def carrier(self, k: Array) -> Array:
        along = self.incident_wavenumber(1)(k) if self.prism else k
        along = along if np.iscomplexobj(k) else along.real
        return along[:, None] * self.eta + self.bloch

    def incident_wavenumber(self, power: int) -> Any:
        """The law of kᵖ; with a prism, whose index `eta` leaves out, of (n k)ᵖ."""
        if self.prism is None:
            return Rational((0, power == 1, power == 2))
        return self.laws.per_hertz**power * self.laws.of_k(self.prism.laws[power - 1])

    @cached_property
    def fits(self) -> list[PiecewiseFit]:
        """Of the laws that are known at real frequencies only."""
        laws = [term.law for region in self.regions for term in region.material.poles]
        laws += self.prism.laws if self.prism else []
        return [
            self.laws.fit_of(law) for law in dict.fromkeys(laws) if isinstance(law, RealAxisLaw)
        ]

    @property
    def has_fits(self) -> bool:
        return bool(self.fits) or any(region.material.misfit for region in self.regions)

    def windows(self, low: float, high: float) -> list[tuple[float, float]]:
        """A band, in Hz, cut where any fit gives way to the next. All ranks take rank 0's fits."""
        ends = {low, high}
        for fit in self.fits:
            fit.windows = on_root(self.comm, partial(fit.known_with, low, high))
            ends |= {w.low for w in fit.windows if low * (1 + 1e-9) < w.low < high / (1 + 1e-9)}
        return list(pairwise(sorted(ends))) or [(low, high)]

    @cached_property
    def _assembled(self) -> tuple[SplitOperator, dict[str, Any]]:
        assembler = Assembler(self)
        return assembler.operator(), assembler.forms

    @property
    def operator(self) -> SplitOperator:
        return self._assembled[0]

    @property
    def sector_count(self) -> int:
        return self._part.images // self.images if self._part else 1

    def sectors(self) -> Sectors:
        if self._part is None:
            return Sectors(self.operator, left_by_symmetry(self))
        return MirrorSectors(self, self._part)

    @property
    def forms(self) -> dict[str, Any]:
        """The UFL form of each of the operator's terms, by its name."""
        return self._assembled[1]

    @property
    def is_symmetric(self) -> bool:
        return is_reciprocal(self.structure) and not self.eta.any() and not self.bloch.any()

    @property
    def is_reversible(self) -> bool:
        """Whether mirroring it across all its folds gives its transpose."""
        along = set(np.flatnonzero(self.eta + self.bloch))
        return is_reciprocal(self.structure) and along == set(self.grid.folds)

    def release_memory(self) -> None:
        """In parallel, PETSc frees what Python has dropped only when all ranks ask together."""
        PETSc.garbage_cleanup(self.comm)

    @property
    def walls(self) -> Array:
        """This rank's facets on which the tangential field vanishes."""
        tags = self.space.cells.facet_tags
        conductors = [number for number, material in enumerate(self.materials) if material is pec]
        return (self.space.partition.outer_facets & (tags == BARE)) | np.isin(tags, conductors)

    @property
    def has_conducting_shapes(self) -> bool:
        """Whether any wall is not the stack's own."""
        structure = self.structure
        if any(region.background is pec for region in self.regions):
            return True
        if isinstance(structure.shapes, GmshGeometry):
            return pec in structure.shapes.materials.values()
        return any(shape.filling is pec for shape in structure.drawn)

    @cached_property
    def stretched(self) -> Array:
        """For each of this rank's cells, 1 along the axes x, y, z that absorb."""
        return np.pad(self.space.cells.stretched, ((0, 0), (0, 3 - self.dimension))).astype(int)

    @cached_property
    def stretch_tensor(self) -> Array:
        """det S / (Sᵢ Sⱼ), by which a stretch S multiplies each entry of ε and μ."""
        axes = self.stretched
        powers = axes.sum(axis=1)[:, None, None] - axes[:, :, None] - axes[:, None, :]
        return self.grid.stretch**powers

    @cached_property
    def regions(self) -> list[Region]:
        """The same list on every rank. A hole in a stack's sheet has a sheet of σ = 0."""
        whole, stack, materials = self.grid.cells, self.structure.stack, self.materials
        levels = stack.level_of(whole.corners[..., -1].mean(axis=1) * self.unit)
        if self.structure.is_crystal:
            levels = np.zeros_like(levels)
        own, regions = self.space.partition.numbers, []
        for number, level in np.unique(np.column_stack([whole.material, levels]), axis=0):
            where = (whole.material == number) & (levels == level)
            name = f"{materials[number].name or f'medium {number}'} in level {level}"
            regions.append(Region(name, materials[number], stack.media[level], level, where[own]))
        beneath = np.full_like(whole.facet_tags, BARE)
        for interface, continuous in stack.sheets:
            facets = whole.facets_on(self.dimension - 1, stack.heights[interface] / self.unit)
            beneath[facets] = materials.index(continuous)
        keys = whole.facet_keys
        first = np.zeros(keys.shape, dtype=bool)
        # Each facet counts once, with its upper cell.
        order = np.argsort(np.repeat(levels, keys.shape[1]), kind="stable")
        first.flat[order[np.unique(keys.ravel()[order], return_index=True)[1]]] = True
        labels = np.stack(
            [whole.facet_tags, beneath, np.broadcast_to(levels[:, None], keys.shape)], 2
        )
        for label in np.unique(labels[first & (labels[..., :2] >= 0).any(axis=2)], axis=0):
            sheet, background = (materials[n] if n >= 0 else None for n in label[:2])
            if sheet is not pec:
                where = first & (labels == label).all(axis=2)
                name = f"{(sheet and sheet.name) or f'sheet {label[0]}'} in level {label[2]}"
                name += " of the stack" * (background is not None)
                regions.append(Region(name, sheet or Sheet(), background, label[2], where[own]))
        return regions

    @property
    def media(self) -> list[Medium]:
        return [material for material in self.materials if isinstance(material, Medium)]

"""What drives a structure at a list of frequencies, and the field that results."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from qnm_fenicsx.fem.revolution import sampler_on
from qnm_fenicsx.fem.sampling import Sampler, cell_patches
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.background import LayeredWave
from qnm_fenicsx.maxwell.nonlinear import Mixing
from qnm_fenicsx.maxwell.problem import Problem
from qnm_fenicsx.maxwell.sources import QuadratureRegion, scatters
from qnm_fenicsx.modal.projector import Projector
from qnm_fenicsx.solvers.reduced import Loads, Solution

EXACT_LOADS = 1e-13  # of a load, for its compression: what rounding allows


class QuadratureRegions:
    """`sources` scatter or mix light. `lossy` adds the lossy layers of a periodic cell."""

    def __init__(
        self, problem: Problem, harmonic: int | None, kerr: bool, side: str = "above"
    ) -> None:
        self.problem = problem
        entrance = 0 if side == "above" else len(problem.structure.stack.media) - 1
        self.sources: list[QuadratureRegion] = []
        self.lossy: list[QuadratureRegion] = []
        self.mixers: dict[QuadratureRegion, Mixing] = {}
        for region in problem.regions:
            material = region.material
            if (
                problem.shielded.any()
                and (collar := QuadratureRegion(problem, region, 2, True)).cutoff
            ):
                self.sources.append(collar)
            mixes = kerr and material.has_kerr
            mixes |= harmonic is not None and material.coefficient(harmonic) is not None
            is_source = mixes or scatters(problem, region)
            # Powers in the light's half-space are those at its face, so its weak loss is left out.
            is_layer = bool(problem.structure.periods) and (
                region.is_sheet or bool(region.level != entrance)
            )
            absorbs = material.is_lossy and (region.is_shape or is_layer)
            if not (is_source or absorbs):
                continue
            sampled = QuadratureRegion(problem, region, fields=4 if mixes else 2)
            self.sources += [sampled] * is_source
            self.lossy += [sampled] * absorbs
            if mixes:
                axes = sampled.sampler.components
                self.mixers[sampled] = Mixing(
                    material, harmonic or 3, axes[axes < 3], problem.wavenumber(1.0)
                )

    @cached_property
    def outside(self) -> Sampler | None:
        """A single scatterer's PMLs. A periodic cell's powers need its regions alone."""
        problem, space = self.problem, self.problem.space
        if problem.structure.periods or not problem.grid.cells.stretched.any():
            return None
        return sampler_on(space, cell_patches(space, space.cells.stretched.sum(axis=1) == 1, 2))


@dataclass(frozen=True)
class Drive:
    """A background wave, forces impressed on the regions, or a point force."""

    regions: QuadratureRegions
    k: Array
    incident: LayeredWave | None = None
    impressed: Callable[[QuadratureRegion, slice], Any] | None = None
    kerr: Callable[[QuadratureRegion, slice], Any] | None = (
        None  # the part of those that can absorb
    )
    point: tuple[Sampler, Array] | None = (
        None  # the force at each k, shaped (k, components, 1 or 0)
    )

    def background(self, region: QuadratureRegion, rows: slice) -> Any:
        if self.incident is None:
            return 0.0
        wave = self._stack_wave(region, rows)
        return region.in_six(region.cutoff.times, wave) if region.cutoff else wave

    def _stack_wave(self, region: QuadratureRegion, rows: slice) -> Array:
        assert self.incident is not None
        return region.incident(self.incident, self.regions.problem.carrier(self.k[rows]), rows)

    def shadow(self, region: QuadratureRegion, rows: slice) -> Any:
        """The part of the stack's wave that the cutoff removes."""
        return (
            self._stack_wave(region, rows) - self.background(region, rows) if self.incident else 0.0
        )

    def force(self, region: QuadratureRegion, rows: slice, field: Any) -> Array:
        """All that radiates into the stack from a region at which the field is `field`."""
        shape = (len(self.k[rows]), len(region.sampler.components), len(region.sampler.weights))
        if region.scatters and np.ndim(field):
            force = transformed(self._contrasts[region][rows], field)
        else:
            force = np.zeros(shape, dtype=complex)
        if self.impressed is not None and region in self.regions.mixers:
            force[:, : len(self.regions.mixers[region].axes)] += self.impressed(region, rows)
        return force

    @cached_property
    def _contrasts(self) -> dict[QuadratureRegion, Array]:
        return {
            region: region.contrast(self.k) for region in self.regions.sources if region.scatters
        }

    @cached_property
    def projector(self) -> Projector:
        samplers = [region.sampler for region in self.regions.sources]
        return Projector(samplers + ([self.point[0]] if self.point else []))

    def source(self, rows: slice) -> Array:
        forces = [
            self.force(region, rows, self.background(region, rows))
            for region in self.regions.sources
        ]
        for force, region in zip(forces, self.regions.sources, strict=True):
            if region.is_collar and self.incident is not None:
                force += region.commutator(self.k[rows], self._stack_wave(region, rows))
        return self.projector.join(forces + ([self.point[1][rows]] if self.point else []))

    def through_poles(self, k: Array, fields: list[Array], transpose: bool = False) -> Array:
        """The forces of the auxiliary currents that fields on the regions drive, each at its k."""
        forces = [np.zeros_like(field) for field in fields]
        for i, region in enumerate(self.regions.sources):
            matrices = region.through_poles(k)
            forces[i] = transformed(matrices.mT if transpose else matrices, fields[i])
        return self.projector.join(forces)

    def loads(self, tolerance: float) -> Loads:
        loads = self.projector.compress(self.source, len(self.k), tolerance)
        loads.vectors[:, self.regions.problem.walls] = 0
        self.__dict__["known_loads"] = loads
        return loads

    @cached_property
    def known_loads(self) -> Loads:
        """Those that were last asked for, which a field was solved with; or else exact ones."""
        return self.loads(EXACT_LOADS)


def transformed(matrices: Array, field: Array) -> Array:
    """Each frequency's matrix applied to its field."""
    return matrices * field if matrices.shape[1] == 1 else matrices @ field


class Wave:
    def __init__(self, drive: Drive, solution: Solution) -> None:
        self.drive, self.solution, self.k = drive, solution, drive.k
        self._samples: dict[QuadratureRegion, Array] = {}

    def samples(self, region: QuadratureRegion) -> Array:
        """Of the basis."""
        if region not in self._samples:
            self._samples[region] = region.sampler.values(self.solution.basis)
        return self._samples[region]

    def scattered(self, region: QuadratureRegion, rows: slice) -> Array:
        return np.tensordot(self.solution.coefficients[rows], self.samples(region), 1)

    def total(self, region: QuadratureRegion, rows: slice) -> Array:
        field = self.scattered(region, rows)
        field += self.drive.background(region, rows)
        return field

    def radiating(self, region: QuadratureRegion, rows: slice) -> Array:
        """The force that would make the scattered field in the bare stack."""
        field = self.total(region, rows)
        force = self.drive.force(region, rows, field)
        if region.cutoff is None:
            return force
        return region.in_six(region.cutoff.tested, force) - region.commutator(self.k[rows], field)

    def electric(self, region: QuadratureRegion, rows: slice) -> Array:
        """The total field's components that mix."""
        return self.total(region, rows)[:, : len(self.drive.regions.mixers[region].axes)]

    def harmonic_drive(self, harmonic: int) -> Drive:
        def generated(region: QuadratureRegion, rows: slice) -> Array:
            return self.drive.regions.mixers[region].generation(
                [self.k[rows]] * harmonic, self.electric(region, rows)
            )

        return Drive(self.drive.regions, harmonic * self.k, impressed=generated)

    def driven_by(self, **changes: Any) -> "Wave":
        wave = Wave(replace(self.drive, **changes), self.solution)
        wave._samples = self._samples
        return wave

"""What drives a structure at a list of frequencies, and the field that results."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from qnm_fenicsx.materials.nonlinear import Mixing, coefficient_of, has_kerr
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.background import LayeredWave
from qnm_fenicsx.maxwell.problem import Problem
from qnm_fenicsx.maxwell.sampling import Sampler, cell_patches
from qnm_fenicsx.maxwell.sites import Site, scatters
from qnm_fenicsx.modal.projector import Projector
from qnm_fenicsx.solvers.reduced import Loads, Solution


class Sites:
    """`sources` scatter or mix light. `absorbers` adds the lossy layers of a periodic cell."""

    def __init__(self, problem: Problem, harmonic: int | None, kerr: bool) -> None:
        self.problem = problem
        self.sources: list[Site] = []
        self.absorbers: list[Site] = []
        self.mixers: dict[Site, Mixing] = {}
        for region in problem.regions:
            material = region.material
            mixes = kerr and has_kerr(material)
            mixes |= harmonic is not None and coefficient_of(material, harmonic) is not None
            is_source = mixes or scatters(problem, region)
            # Powers in the upper half-space are those at its face, so its weak loss is left out.
            is_layer = bool(problem.structure.periods) and (region.is_sheet or bool(region.level))
            absorbs = material.is_lossy and (region.is_shape or is_layer)
            if not (is_source or absorbs):
                continue
            site = Site(problem, region, fields=4 if mixes else 2)
            self.sources += [site] * is_source
            self.absorbers += [site] * absorbs
            if mixes:
                axes = site.sampler.components
                self.mixers[site] = Mixing(material, harmonic or 3, axes[axes < 3])

    @cached_property
    def outside(self) -> Sampler | None:
        """A single scatterer's absorbers. A periodic cell's powers need its sites alone."""
        problem, space = self.problem, self.problem.space
        if problem.structure.periods or not problem.grid.cells.stretched.any():
            return None
        return Sampler(space, cell_patches(space, space.cells.stretched.sum(axis=1) == 1, 2))


@dataclass(frozen=True)
class Drive:
    """A background wave, forces impressed on the sites, or a point force."""

    sites: Sites
    k: Array
    incident: LayeredWave | None = None
    impressed: Callable[[Site, slice], Any] | None = None
    kerr: Callable[[Site, slice], Any] | None = None  # the part of those that can absorb
    point: tuple[Sampler, Array] | None = (
        None  # the force at each k, shaped (k, components, 1 or 0)
    )

    def background(self, site: Site, rows: slice) -> Any:
        if self.incident is None:
            return 0.0
        carrier = self.sites.problem.carrier(self.k[rows])
        return site.incident(self.incident, carrier, rows)

    def force(self, site: Site, rows: slice, field: Any) -> Array:
        """All that radiates into the stack from a site at which the field is `field`."""
        shape = (len(self.k[rows]), len(site.sampler.components), len(site.sampler.weights))
        if site.scatters and np.ndim(field):
            force = transformed(site.contrast(self.k[rows]), field)
        else:
            force = np.zeros(shape, dtype=complex)
        if self.impressed is not None and site in self.sites.mixers:
            force[:, : len(self.sites.mixers[site].axes)] += self.impressed(site, rows)
        return force

    @cached_property
    def projector(self) -> Projector:
        samplers = [site.sampler for site in self.sites.sources]
        return Projector(samplers + ([self.point[0]] if self.point else []))

    def source(self, rows: slice) -> Array:
        forces = [
            self.force(site, rows, self.background(site, rows)) for site in self.sites.sources
        ]
        return self.projector.join(forces + ([self.point[1][rows]] if self.point else []))

    def loads(self, tolerance: float) -> Loads:
        return self.projector.compress(self.source, len(self.k), tolerance)


def transformed(matrices: Array, field: Array) -> Array:
    """Each frequency's matrix applied to its field."""
    return matrices * field if matrices.shape[1] == 1 else matrices @ field


class Wave:
    def __init__(self, drive: Drive, solution: Solution) -> None:
        self.drive, self.solution, self.k = drive, solution, drive.k
        self._samples: dict[Site, Array] = {}

    def samples(self, site: Site) -> Array:
        """Of the basis."""
        if site not in self._samples:
            self._samples[site] = site.sampler.values(self.solution.basis)
        return self._samples[site]

    def scattered(self, site: Site, rows: slice) -> Array:
        return np.tensordot(self.solution.coefficients[rows], self.samples(site), 1)

    def total(self, site: Site, rows: slice) -> Array:
        field = self.scattered(site, rows)
        field += self.drive.background(site, rows)
        return field

    def electric(self, site: Site, rows: slice) -> Array:
        """The total field's components that mix."""
        return self.total(site, rows)[:, : len(self.drive.sites.mixers[site].axes)]

    def harmonic_drive(self, harmonic: int) -> Drive:
        def generated(site: Site, rows: slice) -> Array:
            return self.drive.sites.mixers[site].generation(self.k[rows], self.electric(site, rows))

        return Drive(self.drive.sites, harmonic * self.k, impressed=generated)

    def driven_by(self, **changes: Any) -> "Wave":
        wave = Wave(replace(self.drive, **changes), self.solution)
        wave._samples = self._samples
        return wave

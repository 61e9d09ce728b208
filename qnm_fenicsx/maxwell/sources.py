"""The places where a structure scatters, absorbs or mixes light, sampled on this rank."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from qnm_fenicsx.fem.pointwise import local_matrix
from qnm_fenicsx.fem.revolution import sampler_on
from qnm_fenicsx.fem.sampling import cell_patches
from qnm_fenicsx.geometry.mirrors import mirror_images
from qnm_fenicsx.materials.media import pec
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.background import LayeredWave, background_tensors, is_layered
from qnm_fenicsx.maxwell.conductors import Cutoff
from qnm_fenicsx.maxwell.equation import wave_equation
from qnm_fenicsx.maxwell.problem import Problem
from qnm_fenicsx.maxwell.regions import Region
from qnm_fenicsx.rational import Rational

ALIGNED = 1e-9  # a part of a unit normal that is rounding


def scatters(problem: Problem, region: Region) -> bool:
    if region.background is pec:
        return False
    return region.is_shape or not is_layered(region.material, problem.dimension - 1)


class QuadratureRegion:
    """A region's samples, with a rule exact for a product of `fields` fields.

    A collar is the part of a region next to shapes of pec, where only their cutoff scatters.
    """

    def __init__(
        self, problem: Problem, region: Region, fields: int, is_collar: bool = False
    ) -> None:
        self.problem, space = problem, problem.space
        self.material, self.background = region.material, region.background
        self.level, self.is_sheet = region.level, region.is_sheet
        self.is_collar, self.is_shape = is_collar, region.is_shape
        self.scatters = scatters(problem, region) and not is_collar
        # Within a sheet only the tangential field acts, and that is of one degree less.
        lowered = region.is_sheet and problem.grid.kind == "TM"
        degree = fields * (space.degree - lowered) + (2 if fields == 2 or lowered else 0)
        if problem.grid.axis is not None and not region.is_sheet:
            # Each point is a whole ring. On a mesh that is made for the harmonic, a pump is smooth.
            degree = 2 * space.degree + 2
        inside = ~space.cells.in_pml
        shielded = problem.shielded[space.partition.numbers]
        if is_collar:
            inside &= shielded.any(axis=1)
        where = region.where & (inside[:, None] if region.is_sheet else inside)
        is_magnetic = not region.is_sheet and any(
            medium is not pec and (medium.mu_tensor != np.eye(3)).any()
            for medium in (self.material, region.background)
        )
        with_curl = is_magnetic or (is_collar and not region.is_sheet)
        self.sampler = sampler_on(space, cell_patches(space, where, degree), with_curl)
        self.sampler.weights *= problem.space.images
        is_cut = problem.shielded.any() and problem.comm.allreduce(
            shielded[self.sampler.cells].sum()
        )
        self.cutoff = Cutoff(self.sampler, problem.shielded) if is_cut else None
        self.is_lit = region.background is not pec

    def in_six(self, operation: Callable[[Array], Array], samples: Array) -> Array:
        """An operation on all six components, for the sampled ones."""
        six = np.zeros((len(samples), 6, samples.shape[2]), dtype=complex)
        six[:, self.sampler.components] = samples
        return operation(six)[:, self.sampler.components]

    def commutator(self, k: Array, field: Array) -> Any:
        """The force by which the cutoff keeps a field from solving the stack's equation."""
        if not (self.is_collar and self.cutoff and self.is_lit) or self.is_sheet:
            return 0.0
        nu, response = background_tensors(self.problem, self.background, k)
        matrices = local_matrix(wave_equation, nu, self.problem.carrier(k), response)
        return self.in_six(partial(self.cutoff.commutator, matrices), field)

    def contrast(self, k: Array) -> Array:
        """The force on a field beyond the stack's, shaped (k, components, components).

        On the background wave, that is the source of the scattered field (Eq:SincLinFull).
        """
        own = self.problem.dispersion.tensors(self.material, k)
        return self.matrix(
            k, *np.subtract(own, background_tensors(self.problem, self.background, k))
        )

    def loss(self, k: Array, electric: bool = True) -> Array:
        """The Hermitian matrix whose quadratic form is the dissipation."""
        nu, response = self.problem.dispersion.tensors(self.material, k)
        matrix = self.matrix(k, nu, response * electric)
        return (matrix - matrix.conj().mT) / 2j

    def through_poles(self, k: Array) -> Array:
        """The part of the contrast that goes through the material's own auxiliary currents.

        Those of a fit are arbitrary, so data act as a current at the driving frequency.
        """
        response = np.zeros((len(k), 3, 3), dtype=complex)
        for tensor, term in self.material.dispersions if self.scatters else ():
            if isinstance(term.law, Rational):
                law = self.problem.dispersion.force(self.material, term.law)
                response += np.multiply.outer(law(k), tensor)
        return self.matrix(k, 0 * response, response)

    def matrix(self, k: Array, nu: Array, response: Array) -> Array:
        matrices = local_matrix(wave_equation, nu, self.problem.carrier(k), response)
        return self.sampler.restrict(matrices)

    def incident(self, wave: LayeredWave, carrier: Array, rows: Any) -> Array:
        """The wave's samples; with mirror planes, of its part that has their symmetry."""
        sampler, mirrors = self.sampler, self.problem.grid.mirrors
        if not self.is_lit:
            return np.zeros((len(carrier), len(sampler.components), len(sampler.weights)), complex)
        components = np.arange(3) if self._is_curved else sampler.components
        field = wave.envelope(sampler.points, self.level, carrier, rows, components)
        for flips, signs in mirror_images(mirrors)[1:]:
            image = wave.envelope(sampler.points * flips, self.level, carrier, rows, components)
            field += signs[components, None] * image
        if self._is_curved:
            field -= sampler.normals.T * np.sum(sampler.normals.T * field, axis=1, keepdims=True)
            field = field[:, sampler.components]
        return field / self.problem.space.images if mirrors else field

    @cached_property
    def _is_curved(self) -> bool:
        """Whether a sheet's normal has a part along the sampled components."""
        return bool(
            np.abs(self.sampler.normals[:, self.sampler.components % 3]).max(initial=0) > ALIGNED
        )

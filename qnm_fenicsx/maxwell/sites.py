"""The places where a structure scatters, absorbs or mixes light, sampled on this rank."""

from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.background import LayeredWave, background_matrix, is_layered
from qnm_fenicsx.maxwell.laws import carrier_matrix, material_matrix
from qnm_fenicsx.maxwell.problem import Problem, Region
from qnm_fenicsx.maxwell.sampling import Sampler, cell_patches


def scatters(problem: Problem, region: Region) -> bool:
    return region.is_shape or not is_layered(region.material, problem.dimension - 1)


class Site:
    """A region's samples, with a rule exact for a product of `fields` fields."""

    def __init__(self, problem: Problem, region: Region, fields: int) -> None:
        self.problem, self.region, space = problem, region, problem.space
        self.material = region.material
        self.scatters = scatters(problem, region)
        # Within a sheet only the tangential field acts, and that is of one degree less.
        lowered = region.is_sheet and problem.grid.kind == "TM"
        degree = fields * (space.degree - lowered) + (2 if fields == 2 or lowered else 0)
        inside = ~space.cells.stretched.any(axis=1)
        where = region.where & (inside[:, None] if region.is_sheet else inside)
        is_magnetic = not region.is_sheet and any(
            (medium.mu_tensor != np.eye(3)).any() for medium in (self.material, region.background)
        )
        self.sampler = Sampler(space, cell_patches(space, where, degree), is_magnetic)
        self.sampler.weights *= problem.images

    def contrast(self, k: Array) -> Array:
        """The force on a field here beyond the stack's, shaped (k, components, components)."""
        unit, carrier = self.problem.unit, self.problem.carrier(k)
        matrix = material_matrix(self.material, k, unit)
        matrix -= background_matrix(self.region.background, k, self.problem)
        return self.sampler.restrict(carrier_matrix(-carrier).mT @ matrix @ carrier_matrix(carrier))

    def loss(self, k: Array, electric: bool = True) -> Array:
        """The Hermitian matrix whose quadratic form is the dissipation."""
        matrix = material_matrix(self.material, k, self.problem.unit)
        matrix[:, :3, :3] *= electric
        shift = carrier_matrix(self.problem.carrier(k))
        return self.sampler.restrict(shift.conj().mT @ (matrix - matrix.conj().mT) @ shift / 2j)

    def incident(self, wave: LayeredWave, carrier: Array, rows: Any) -> Array:
        """The wave's samples; with mirror planes, of its part that has their symmetry."""
        sampler, mirrors = self.sampler, self.problem.grid.mirrors
        components = np.arange(3) if self._is_curved else sampler.components
        field = wave.envelope(sampler.points, self.region.level, carrier, rows, components)
        for flips, signs in mirror_images(mirrors)[1:]:
            image = wave.envelope(
                sampler.points * flips, self.region.level, carrier, rows, components
            )
            field += signs[components, None] * image
        if self._is_curved:
            field -= sampler.normals.T * np.sum(sampler.normals.T * field, axis=1, keepdims=True)
            field = field[:, sampler.components]
        return field / self.problem.images if mirrors else field

    @cached_property
    def _is_curved(self) -> bool:
        """Whether a sheet's normal has a part along the sampled components."""
        return bool(
            np.abs(self.sampler.normals[:, self.sampler.components % 3]).max(initial=0) > 1e-9
        )


def mirror_images(mirrors: Any) -> list[tuple[Array, Array]]:
    """For the structure and each image, the signs of the coordinates and of (E, ∇×E)."""
    images = []
    for chosen in product((False, True), repeat=len(mirrors)):
        flips, signs = np.ones(3), np.ones(6)
        for (name, wall), is_flipped in zip(mirrors.items(), chosen, strict=True):
            if is_flipped:
                flip = np.where(np.arange(3) == "xyz".index(name), -1, 1)
                flips *= flip
                signs *= np.concatenate([flip, -flip]) * (1 if wall == "pmc" else -1)
        images.append((flips, signs))
    return images

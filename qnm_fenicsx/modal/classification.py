"""Telling physical modes from those of the PMLs and of the mesh, and scaling them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import basix
import numpy as np

from qnm_fenicsx.fem.pointwise import local_matrix
from qnm_fenicsx.fem.sampling import Sampler, cell_patches
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell import pml
from qnm_fenicsx.maxwell.equation import wave_equation
from qnm_fenicsx.maxwell.problem import Problem
from qnm_fenicsx.maxwell.regions import Region
from qnm_fenicsx.meshing.simplices import cell_type
from qnm_fenicsx.modal.norm import si_norm
from qnm_fenicsx.solvers.blocks import summed
from qnm_fenicsx.solvers.eigenpairs import Eigenpairs

# A mode of the PML moves with its stretch by about its whole linewidth.
PML_SHIFT = 0.05
# The share of |E|² in the two highest degrees of the elements, above which the mesh sets a mode.
ROUGH = {1: np.inf, 2: 0.6, 3: 0.25}
ROUGH_AT_HIGH_DEGREE = 0.05
# A metal corner's singular field has about twice this share in those degrees; a smooth one less.
SINGULAR = 0.05


@dataclass(frozen=True)
class Classification:
    kinds: Array
    pml_shifts: Array  # |∂k / ∂ ln stretch| / |k|
    inner_shares: Array  # of ∫|E|² outside the PMLs
    rough_shares: Array  # of that, in the elements' two highest degrees

    def __getitem__(self, rows: Array) -> "Classification":
        return Classification(*(column[rows] for column in vars(self).values()))

    def warnings(self, k: Array, accuracy: float) -> Iterator[tuple[Array, str]]:
        """Which modes deserve each warning."""
        physical, cure = self.kinds == "qnm", "Lower the mesh's accuracy value to test them"
        # Between the two clear cases lies a real mode whose tail outlasts the PML.
        shaken = physical & (self.pml_shifts > min(300 * accuracy, 0.01))
        shaken |= (self.kinds == "pml") & (self.inner_shares > 0.9)
        yield shaken, f"depend on the PMLs, as those near a Rayleigh anomaly do. {cure}"
        # The error in Im k was measured at a tenth of this shift, on rods and gratings.
        is_narrow = self.pml_shifts > 0.1 * np.maximum(np.abs(k.imag / k), 1e-11)
        yield (
            physical & ~shaken & is_narrow,
            f"have a Q too high for the PMLs to resolve: it may be far off, or infinite. {cure}",
        )
        # Surface plasmons near their limit were wrong by 0.005 of this share.
        is_rough = self.rough_shares > max(1e-3, 2000 * accuracy)
        yield physical & is_rough, f"are barely resolved, and less accurate than others. {cure}"


class Classifier:
    def __init__(self, problem: Problem) -> None:
        self.problem, space = problem, problem.space
        self.absorbing = space.cells.stretched.any(axis=1)
        self.degree = 2 * space.degree - 1
        self.inner = inner = Sampler(space, cell_patches(space, ~self.absorbing, self.degree))
        self._at_corner = space.cells.at_metal_corner[inner.cells]
        # Any fixed lopsided weight gives each mode a sign that is the same on any ranks.
        self._lopsided = (1 + np.tanh(inner.points @ (0.7, 0.5, 0.3) + 0.4)) * inner.weights

    @cached_property
    def _pmls(self) -> list[tuple[Region, Sampler, Array]]:
        """The parts that have one material and one stretch, with the powers of that."""
        space, found = self.problem.space, []
        patterns = np.unique(self.problem.grid.cells.stretched, axis=0)
        for region, axes in product(self.problem.regions, patterns[patterns.any(axis=1)]):
            alike = (space.cells.stretched == axes).all(axis=1)
            where = region.where & (alike[:, None] if region.is_sheet else alike)
            if self.problem.comm.allreduce(where.sum()):
                patches = cell_patches(space, where, self.degree + 1)
                sampler = Sampler(space, patches, with_curl=not region.is_sheet)
                found.append((region, sampler, pml.stretch_powers(axes[None])))
        return found

    def classify(self, pairs: Eigenpairs) -> tuple[Eigenpairs, Classification]:
        """The pairs in the SI scaling, and what each one is."""
        problem, k = self.problem, pairs.values
        slopes = self._stretch_slopes(k) if len(k) else []
        measures = [self._measure(pairs[i : i + 1], [s[i] for s in slopes]) for i in range(len(k))]
        table = summed(problem.comm, np.array(measures, dtype=complex).reshape(len(k), 8)).T
        right, left, rough, corner, outer = table[:5].real
        overlap, marker, shifts = table[5], table[6], np.abs(table[7] / k)
        # Share the scale evenly between both sides, so that y = x where the operator is symmetric.
        balance = (left / right) ** 0.25 * np.exp(0.5j * np.angle(overlap))
        scale = np.sqrt(si_norm(problem, k))
        scale *= np.where((marker * scale * balance).real < 0, -1, 1)
        scaled = replace(
            pairs,
            right=pairs.right * (scale * balance)[:, None],
            left=pairs.left * (scale / balance)[:, None],
        )
        grid = problem.grid
        kinds = np.full(len(k), "qnm", dtype=object)
        kinds[rough / right > ROUGH.get(grid.degree, ROUGH_AT_HIGH_DEGREE)] = "mesh"
        if problem.dimension == 2:
            most = max(1e-3, 100 * grid.accuracy) * right
            kinds[(corner > most) & (rough > SINGULAR * most)] = "mesh"
        shares = right / (right + outer)
        floor = 10 * grid.accuracy * (shares > 0.5)
        kinds[shifts > np.maximum(PML_SHIFT * np.abs(k.imag / k), floor)] = "pml"
        # Ill-conditioned eigenvalues of the PML have no derivative worth trusting.
        kinds[(pairs.error > 1e-7) & (shares < 0.01)] = "pml"
        return scaled, Classification(kinds, shifts, shares, rough / right)

    def _measure(self, pair: Eigenpairs, slopes: list[Array]) -> list[complex]:
        inner, symmetric = self.inner, self.problem.is_symmetric
        both = pair.right if symmetric else np.vstack([pair.right, pair.left])
        # Sampling takes messages. With those done first, no rank waits for another's sums.
        outside = [sampler.values(both) for _, sampler, _ in self._pmls]
        values = inner.values(both)
        x, y = values[0], values[-1]
        density = np.sum(np.abs(x) ** 2, axis=0) * inner.weights
        marker = np.array([1.0, 0.6, 0.3])[inner.components] @ (x @ self._lopsided)
        outer, shift = 0.0, 0j
        for (region, sampler, _), samples, slope in zip(self._pmls, outside, slopes, strict=True):
            if not region.is_sheet:
                outer += np.sum(np.abs(samples[0, sampler.components < 3]) ** 2 @ sampler.weights)
            shift += np.sum(slope * ((samples[-1] * sampler.weights) @ samples[0].T))
        return [
            density.sum(),
            np.sum(np.abs(y) ** 2 @ inner.weights),
            self._roughness(x),
            density[self._at_corner].sum(),
            outer,
            np.sum((x.conj() * y) @ inner.weights),
            marker,
            shift * self.problem.space.images,
        ]

    def _stretch_slopes(self, k: Array) -> list[Array]:
        """For each part of the PMLs, the matrices of ∂T / ∂ ln stretch at each k."""
        problem, slopes = self.problem, []
        for region, sampler, powers in self._pmls:
            on_nu, on_response = pml.stretch_slopes(powers, problem.grid.stretch)
            nu, response = problem.dispersion.tensors(region.material, k)
            tensors = nu * on_nu, problem.carrier(k), response * on_response
            slopes.append(sampler.restrict(local_matrix(wave_equation, *tensors)))
        return slopes

    def _roughness(self, field: Array) -> float:
        """∫|E|² of what polynomials of two degrees less than the elements' leave, in each cell."""
        if not self.inner.patches:
            return 0.0
        leftover = field.reshape(-1, len(self._rough_part)) @ self._rough_part
        return float(np.sum(np.abs(leftover.reshape(field.shape)) ** 2 @ self.inner.weights))

    @cached_property
    def _rough_part(self) -> Array:
        patch, kind = self.inner.patches[0], cell_type(self.problem.dimension)
        if (degree := self.problem.grid.degree - 2) < 0:
            return np.eye(len(patch.points))
        modes = basix.tabulate_polynomials(
            basix.PolynomialType.legendre, kind, degree, patch.points
        )
        return np.eye(len(patch.points)) - (modes * patch.weights).T @ modes

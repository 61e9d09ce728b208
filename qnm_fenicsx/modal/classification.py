"""Telling physical modes from those of the PMLs and of the mesh, and scaling them."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from qnm_fenicsx.fem.pointwise import local_matrix
from qnm_fenicsx.fem.sampling import Sampler, cell_patches
from qnm_fenicsx.fem.smoothness import Smoothness
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell import pml
from qnm_fenicsx.maxwell.equation import wave_equation
from qnm_fenicsx.maxwell.problem import Problem
from qnm_fenicsx.maxwell.regions import Region
from qnm_fenicsx.maxwell.thresholds import branch_distances
from qnm_fenicsx.modal.mode_set import LOSSLESS
from qnm_fenicsx.modal.norm import si_norm
from qnm_fenicsx.solvers.blocks import summed
from qnm_fenicsx.solvers.eigenpairs import Eigenpairs

# A mode of the PML moves with its stretch by about its whole linewidth, and by twice its distance
# from the branch point at which its kind begins. A tenth or so of either gives it away.
PML_SHIFT, BRANCH_SHIFT = 0.05, 0.1
# Away from branch points, none moves by less than this, or than ten times the mesh's accuracy.
LEAST_SHIFT = 1e-3
# The PMLs' error in k over that shift. It goes as the stretch to the power of twice the degree, or
# as exp(−2 |κ| L) with |κ| L > 3; a tenth was measured, on rods and gratings.
ERROR_PER_SHIFT = 0.2
UNRESOLVED = 0.25  # of Im k: with a larger error, a Q is known only by its lower bound
# The share of |E|² in the two highest degrees of the elements, above which the mesh sets a mode.
ROUGH = {1: np.inf, 2: 0.6, 3: 0.25}
ROUGH_AT_HIGH_DEGREE = 0.05
# A metal corner's singular field has about twice this share in those degrees; a smooth one less.
SINGULAR = 0.05
# The share of |E|² in a corner's last cells that grading leaves to a physical mode, at the least
# and over the mesh's accuracy.
AT_CORNER, AT_CORNER_PER_ACCURACY = 1e-3, 100
# A PML's eigenvalue is ill-conditioned: its routes differ by more than this, and under a
# hundredth of its field lies outside the PMLs.
ILL_CONDITIONED, BURIED = 1e-7, 0.01
PURE = 1e-6  # of |E|²: the most that the solver leaves in the other polarisation


@dataclass(frozen=True)
class Classification:
    kinds: Array
    q_lower_bounds: Array

    def __getitem__(self, rows: Array) -> "Classification":
        return Classification(self.kinds[rows], self.q_lower_bounds[rows])


class Classifier:
    def __init__(self, problem: Problem, smoothness: Smoothness) -> None:
        self.problem, self.smoothness, space = problem, smoothness, problem.space.section
        self.absorbing = space.cells.in_pml
        self.degree = 2 * space.degree - 1
        self.inner = inner = Sampler(space, cell_patches(space, ~self.absorbing, self.degree))
        self._at_corner = space.cells.at_metal_corner[inner.cells]
        # Any fixed lopsided weight gives each mode a sign that is the same on any ranks.
        self._lopsided = (1 + np.tanh(inner.points @ (0.7, 0.5, 0.3) + 0.4)) * inner.weights

    @cached_property
    def _pmls(self) -> list[tuple[Region, Sampler, Array]]:
        """The parts that have one material and one stretch, with the powers of that."""
        space, found = self.problem.space.section, []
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
        scaled = replace(pairs, right=pairs.right * (scale * balance)[:, None])
        is_shared = pairs.left is pairs.right
        scaled = replace(
            scaled, left=scaled.right if is_shared else pairs.left * (scale / balance)[:, None]
        )
        grid = problem.grid
        kinds = np.full(len(k), "qnm", dtype=object)
        kinds[rough / right > ROUGH.get(grid.degree, ROUGH_AT_HIGH_DEGREE)] = "mesh"
        if grid.cells.dimension == 2:
            most = max(AT_CORNER, AT_CORNER_PER_ACCURACY * grid.accuracy) * right
            kinds[(corner > most) & (rough > SINGULAR * most)] = "mesh"
        shares, widths = right / (right + outer), np.abs(k.imag / k)
        # Beside a scatterer, the modes of guides near their cutoffs move little too.
        is_confined = (shares > 0.5) | bool(len(problem.periods))
        floor = max(LEAST_SHIFT, grid.splitting) * is_confined
        most = np.maximum(PML_SHIFT * widths, floor)
        kinds[shifts > np.minimum(most, BRANCH_SHIFT * branch_distances(problem, k))] = "pml"
        kinds[(pairs.error > ILL_CONDITIONED) & (shares < BURIED)] = "pml"
        errors = ERROR_PER_SHIFT * shifts + LOSSLESS
        is_passive = not problem.structure.allows_gain
        is_undamped = (errors > UNRESOLVED * widths) | (is_passive & (k.imag < 0))
        scaled = replace(scaled, values=np.where(is_undamped & (kinds == "qnm"), k.real, k))
        return scaled, Classification(kinds, k.real / (2 * (np.abs(k.imag) + errors * k.real)))

    def polarizations(self, vectors: Array) -> Array:
        """In 2D: "TE" with E along z, "TM" with E in the plane, or else "mixed"."""
        is_along, weights = self.inner.components == 2, self.inner.weights
        own = [np.abs(self.inner.values(vector[None])[0]) ** 2 @ weights for vector in vectors]
        squares = summed(self.problem.comm, np.reshape(own, (len(vectors), len(is_along))))
        share = squares @ is_along / squares.sum(axis=1)
        return np.select([share < PURE, share > 1 - PURE], ["TM", "TE"], "mixed")

    def _measure(self, pair: Eigenpairs, slopes: list[Array]) -> list[complex]:
        inner, symmetric = self.inner, self.problem.is_symmetric
        ((order, right),) = self.problem.space.by_order(pair.right[0])
        both = right[None] if symmetric else np.vstack([pair.right, pair.left])
        # Sampling takes messages. With those done first, no rank waits for another's sums.
        outside = [sampler.values(both, order) for _, sampler, _ in self._pmls]
        values = inner.values(both)
        x, y = values[0], values[-1]
        density = np.sum(np.abs(x) ** 2, axis=0) * inner.weights
        marker = np.array([1.0, 0.6, 0.3])[inner.components] @ (x @ self._lopsided)
        outer, shift = 0.0, 0j
        for (region, sampler, _), samples, slope in zip(self._pmls, outside, slopes, strict=True):
            if not region.is_sheet:
                outer += np.sum(np.abs(samples[0, sampler.components < 3]) ** 2 @ sampler.weights)
            shift += self._shift(sampler, samples, *slope)
        return [
            density.sum(),
            np.sum(np.abs(y) ** 2 @ inner.weights),
            self._roughness(right),
            density[self._at_corner].sum(),
            outer,
            np.sum((x.conj() * y) @ inner.weights),
            marker,
            shift * self.problem.space.images,
        ]

    def _shift(self, sampler: Sampler, samples: Array, slope: Array, value: Array) -> complex:
        """yᵀ (∂T / ∂ ln stretch) x in one part. Round an axis, the radius is stretched too."""
        tested = samples[-1] * sampler.weights
        if self.problem.grid.axis is None:
            return np.sum(slope * (tested @ samples[0].T))
        offsets, slopes = (part[sampler.cells] for part in pml.complex_radius(sampler.space))
        radii, powers = sampler.points[:, 0], np.outer([1, -1], pml.RADIAL_POWERS).ravel()
        stretched, powers = offsets + slopes * radii, powers[sampler.components, None]
        start = np.divide(offsets, 1 - slopes, out=radii + 0j, where=slopes != 1)
        rates = (
            slope.diagonal()[:, None] + powers * (1 - start / stretched) * value.diagonal()[:, None]
        )
        return np.sum(rates * (stretched / radii) ** powers * tested * samples[0])

    def _stretch_slopes(self, k: Array) -> list[Array]:
        """For each part of the PMLs, the matrices of ∂T / ∂ ln stretch and of T at each k."""
        problem, slopes = self.problem, []
        for region, sampler, powers in self._pmls:
            stretch, own = problem.grid.stretch, problem.dispersion.tensors(region.material, k)
            nu, response = pml.oriented(sampler.space, np.array(own))
            factors = pml.stretch_slopes(powers, stretch), (stretch**-powers, stretch**powers)
            both = [
                local_matrix(wave_equation, nu * a, problem.carrier(k), response * b)
                for a, b in factors
            ]
            slopes.append(sampler.restrict(np.stack(both, axis=1)))
        return slopes

    def _roughness(self, vector: Array) -> float:
        """∫|E|² of what polynomials of two degrees less than the elements' leave, in each cell."""
        highest = self.smoothness.by_degree(self.smoothness.coefficients(vector))[-1]
        return float(highest[~self.absorbing, :3].sum())

"""The pump and its harmonic as one small nonlinear system, in their reduced bases."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import scipy

from qnm_fenicsx.errors import NEGLIGIBLE
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.sources import QuadratureRegion
from qnm_fenicsx.modal.waves import QuadratureRegions
from qnm_fenicsx.solvers.blocks import summed
from qnm_fenicsx.solvers.reduced import ReducedModel

NUDGE = 1e-5  # of the field: the cube root of rounding, which suits a central difference
UNSEEN = 1e-8  # a smaller share of the Jacobian does not slow Newton's method
FAINTEST = 1e-6  # the share of the pump down to which a harmonic is converged relative to itself
SLOW = 0.1  # of the frequency: a faster disturbance is no envelope, and T is not linear in it


@dataclass(frozen=True)
class Pump:
    """One point of a sweep: the linear load on the pump's basis, and the background's samples."""

    k: float
    load: Array
    backgrounds: dict[QuadratureRegion, Array]

    def towards(self, other: "Pump", t: float) -> "Pump":
        def blend(a: Array, b: Array) -> Array:
            return (1 - t) * a + t * b

        backgrounds = {s: blend(own, other.backgrounds[s]) for s, own in self.backgrounds.items()}
        return Pump(self.k + t * (other.k - self.k), blend(self.load, other.load), backgrounds)

    @property
    def dark(self) -> "Pump":
        return Pump(self.k, 0 * self.load, {s: 0 * own for s, own in self.backgrounds.items()})


class CoupledWaves:
    """G(c) = c − T⁻¹ (load − ∫ force(c) · v), on the way from one pump (t = 0) to the next (t = 1).

    z holds the real and imaginary parts of c in turn, since the forces involve conjugates.
    """

    def __init__(
        self, regions: QuadratureRegions, models: Sequence[ReducedModel], orders: Sequence[int]
    ) -> None:
        self.mixers, self.models, self.orders = regions.mixers, models, orders
        self.comm = regions.problem.comm
        ends = np.cumsum([0, *(len(model.basis) for model in models)])
        self.parts, self.size = list(map(slice, ends[:-1], ends[1:])), int(ends[-1])
        self.samples = {
            region: [region.sampler.values(model.basis)[:, : len(mixer.axes)] for model in models]
            for region, mixer in self.mixers.items()
        }
        self.tests = {
            region: [_flat(part.conj() * region.sampler.weights) for part in samples]
            for region, samples in self.samples.items()
        }
        self.path: tuple[Pump, Pump]
        self._inverses = lru_cache(4)(
            lambda k: [
                np.linalg.inv(model.matrix(np.array([n * k]))[0])
                for model, n in zip(models, orders, strict=True)
            ]
        )

    def _fields(self, region: QuadratureRegion, z: Array, pump: Pump) -> Array:
        """Shaped (2, components, points); with no harmonic, the second is zero."""
        fields = np.zeros((2, *pump.backgrounds[region].shape), dtype=complex)
        for field, part, samples in zip(fields, self.parts, self.samples[region], strict=False):
            field += np.tensordot(z.view(complex)[part], samples, 1)
        fields[0] += pump.backgrounds[region]
        return fields

    def _forces(self, region: QuadratureRegion, k: float, fields: Array) -> Array:
        """For fields shaped (cases, 2, components, points), alike."""
        return np.stack(
            self.mixers[region].forces(np.array([k]), fields[:, 0], fields[:, 1]), axis=1
        )

    def _solved(self, k: float, loads: Array) -> Array:
        inverses = zip(self._inverses(k), self.parts, strict=True)
        return np.concatenate([inverse @ loads[part] for inverse, part in inverses])

    def residual(self, z: Array, t: float) -> Array:
        pump, loads = self.path[0].towards(self.path[1], t), np.zeros(self.size, dtype=complex)
        for region, tests in self.tests.items():
            forces = self._forces(region, pump.k, self._fields(region, z, pump)[None])[0]
            loads += np.concatenate([w @ f.ravel() for w, f in zip(tests, forces, strict=False)])
        loads = summed(self.comm, loads)
        loads[self.parts[0]] -= pump.load
        return self._agreed(z + self._solved(pump.k, loads).view(float))

    def jacobian(self, z: Array, t: float) -> Array:
        pump = self.path[0].towards(self.path[1], t)
        # The loads' derivatives with respect to c and to its conjugate.
        slopes = np.zeros((self.size, 2, self.size), dtype=complex)
        for region, tests in self.tests.items():
            local = self._local_slopes(region, pump.k, self._fields(region, z, pump))
            sizes = np.abs(local).max(axis=(2, 4, 5), initial=0)[:, : len(tests), : len(tests)]
            for is_conjugate, source, target in np.argwhere(sizes > UNSEEN * sizes.max()):
                samples = self.samples[region][source]
                samples = samples.conj() if is_conjugate else samples
                forces = np.einsum("nip,ijp->njp", samples, local[is_conjugate, source, :, target])
                block = self.parts[target], is_conjugate, self.parts[source]
                slopes[block] += tests[target] @ _flat(forces).T
        solved = self._solved(pump.k, summed(self.comm, slopes).reshape(self.size, -1))
        plain, conjugate = np.split(solved, 2, axis=1)
        return self._agreed(np.eye(2 * self.size) + _real_form(plain, conjugate))

    def is_stable(self, z: Array, pump: Pump) -> bool:
        """Whether every slow disturbance δ exp(st) of the steady state dies away.

        It meets T(k − js) ≈ T − js T′, so that (Jacobian − js T⁻¹ T′) δ = 0. A basis has poles of
        its own, which may grow, so only those count that the linear system lacks.
        """
        self.path = (pump, pump)
        jacobian, blocks = self.jacobian(z, 1.0), []
        for model, n, inverse in zip(self.models, self.orders, self._inverses(pump.k), strict=True):
            slopes = model.operator.slopes(n * pump.k + 0j, n * pump.k + 0j)
            blocks.append(1j * inverse @ np.tensordot(slopes, model.matrices, 1))
        # The eigenvalues of both are 1 / s.
        linear = np.hstack([np.linalg.eigvals(block) for block in blocks])
        inertia = _real_form(scipy.linalg.block_diag(*blocks), 0)
        whole = np.linalg.eigvals(np.linalg.solve(jacobian, inertia))
        growing = [
            np.sum((times.real > NEGLIGIBLE * np.abs(times)) & (np.abs(times) * SLOW * pump.k > 1))
            for times in (whole, linear)
        ]
        return bool(self.comm.bcast(growing[0] <= 2 * growing[1]))

    def _local_slopes(self, region: QuadratureRegion, k: float, fields: Array) -> Array:
        """∂force / ∂E and ∂force / ∂E*, shaped (2, wave of E, its axis, wave, axis, points)."""
        width, step = fields.shape[1], NUDGE * max(np.abs(fields).max(initial=0), 1e-50)
        # The forces are local, so all points can be nudged at once.
        nudges = step * np.multiply.outer([1, 1j], np.eye(2 * width)).reshape(-1, 2, width, 1)
        change = self._forces(region, k, fields + nudges) - self._forces(region, k, fields - nudges)
        real, imaginary = change.reshape(2, 2, width, *fields.shape) / (4 * step)
        return np.array([real - 1j * imaginary, real + 1j * imaginary])

    def _agreed(self, array: Array) -> Array:
        """Ranks must take the same branches, whatever their rounding."""
        self.comm.Bcast(array)
        return array

    def relative(self, step: Array, z: Array) -> float:
        change, whole = (np.abs(np.ascontiguousarray(a).view(complex)) for a in (step, z))
        floor = FAINTEST * whole.max(initial=0) + 1e-300
        return max(change[p].max(initial=0) / (whole[p].max(initial=0) + floor) for p in self.parts)


def _real_form(plain: Array, conjugate: Any) -> Array:
    """Of c → plain c + conjugate c*."""
    matrix = np.stack([plain + conjugate, 1j * (plain - conjugate)], axis=2)
    return np.stack([matrix.real, matrix.imag], axis=1).reshape(2 * len(plain), 2 * len(plain))


def _flat(samples: Array) -> Array:
    return samples.reshape(len(samples), samples.shape[1] * samples.shape[2])

"""The radiation pattern in both half-spaces.

By reciprocity, the amplitude in a direction is the overlap of the induced currents with the wave
that would come in from there, through the bare stack.
"""

from itertools import pairwise

import numpy as np
import scipy
from numpy.typing import ArrayLike

from qnm_fenicsx.errors import NEGLIGIBLE, InputError, SolveError, positive
from qnm_fenicsx.geometry.light import SIDES, is_below
from qnm_fenicsx.materials.media import pec
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.background import LayeredWave, is_layered
from qnm_fenicsx.modal.waves import Wave
from qnm_fenicsx.response.orders import POLARIZATIONS
from qnm_fenicsx.response.radiators import (
    box_round,
    clear_index,
    on_grid,
    power_per_angle,
    radiators,
)
from qnm_fenicsx.solvers.blocks import summed

PAIRS_AT_ONCE = 300_000  # of directions and points, to stay in the cache
APERTURE_ERROR = 1e-5  # of the integral over angles: below that of any field
SPARE_ORDERS = 5  # azimuthal ones beyond kR, after which a source of radius R radiates nothing


def unit_vectors(dimension: int, directions: ArrayLike) -> Array:
    given = np.asarray(directions, dtype=float)
    if dimension == 2:
        given = np.stack([np.cos(given), np.sin(given), 0 * given], axis=-1)
    sizes = np.linalg.norm(np.atleast_1d(given), axis=-1, keepdims=True)
    if given.shape[-1:] != (3,) or not (np.isfinite(sizes) & (sizes > 0)).all():
        raise InputError("directions must be finite angles in 2D, and vectors (x, y, z) in 3D")
    return given / sizes


class FarField:
    """Of a wave at one frequency. Nothing reaches afar through a half-space that absorbs."""

    def __init__(self, wave: Wave) -> None:
        self.problem = problem = wave.drive.regions.problem
        self.k, self.axis, stack = wave.k[:1], problem.dimension - 1, problem.structure.stack
        for material in (*stack.media, *dict(stack.sheets).values()):
            if material is not pec and not is_layered(material, self.axis):  # type: ignore[arg-type]
                raise InputError("a far field needs a stack that is isotropic in its plane")
        self.indices = {side: clear_index(problem, getattr(stack, side), self.k) for side in SIDES}
        # In a clear half-space, no wave from afar changes faster than one in the denser of the two.
        ends = {0: "above", len(stack.media) - 1: "below"}
        clear = [level for level, side in ends.items() if self.indices[side] is not None]
        densest = max((index[0] for index in self.indices.values() if index is not None), default=1)
        self.radiators = [
            on_grid(own, densest * self.k[0]) if own.level in clear else own
            for own in radiators(wave, slice(1))
        ]

    def pattern(self, directions: Array) -> Array:
        """Along unit vectors shaped (..., 3)."""
        problem, flat = self.problem, directions.reshape(-1, 3)
        powers = np.zeros(len(flat))
        for side, index in self.indices.items():
            rows = (flat[:, self.axis] < 0) == is_below(side)
            if index is not None and rows.any():
                along = -index * self.k * flat[rows] * (np.arange(3) != self.axis)
                medium = getattr(problem.structure.stack, side)
                powers[rows] = power_per_angle(problem, medium, index, self.k) * sum(
                    np.abs(self._overlaps(along, jones, is_below(side))) ** 2
                    for jones in POLARIZATIONS.get(problem.grid.kind, [(1, 0), (0, 1)])
                )
        return powers.reshape(directions.shape[:-1])

    def _overlaps(self, along: Array, jones: tuple[int, int], from_below: bool) -> Array:
        count = len(along)
        reverse = LayeredWave(
            self.problem, self.k.repeat(count), along, jones, from_below=from_below
        )
        local = np.zeros(count, dtype=complex)
        for points, level, components, forces in self.radiators:
            pieces = min(1 + count * len(points) // PAIRS_AT_ONCE, count)
            for rows in np.array_split(np.arange(count), pieces) if len(points) else ():
                test = reverse.envelope(points, level, 0 * along[rows], rows, components)
                local[rows] += test.reshape(len(rows), -1) @ forces.ravel()
        return summed(self.problem.comm, local)

    def collected(self, numerical_aperture: float | None, side: str) -> float:
        """The power within a cone round the stack's normal."""
        sign, widest = -1 if is_below(side) else 1, np.pi / 2
        if (index := self.indices[side]) is None:
            raise InputError(f"no light reaches a lens {side}: that half-space absorbs or is pec")
        if numerical_aperture is not None:
            if positive("numerical_aperture", numerical_aperture) > index[0] * (1 + NEGLIGIBLE):
                raise InputError(
                    f"a numerical aperture of {numerical_aperture:g} exceeds the index "
                    f"{index[0]:.6g} of the medium {side}"
                )
            widest = np.arcsin(min(numerical_aperture / index[0], 1))
        sines = [other[0] / index[0] for other in self.indices.values() if other is not None]
        critical = [np.arcsin(sine) for sine in sines if sine < np.sin(widest)]
        ring = self._ring(float(index[0]))
        return sum(self._zone(*ends, ring, sign) for ends in pairwise([0, *critical, widest]))

    def _ring(self, index: float) -> Array:
        """Directions along the stack, enough to hold the pattern's mean round the normal."""
        if self.problem.dimension == 2:
            return np.array([(1.0, 0, 0), (-1.0, 0, 0)])
        width = np.linalg.norm(np.ptp(box_round(self.problem, self.radiators), axis=0)[:2])
        count = int(index * self.k[0] * width) + 2 * SPARE_ORDERS
        return unit_vectors(2, 2 * np.pi * np.arange(count) / count)

    def _zone(self, start: float, end: float, ring: Array, sign: int) -> float:
        def density(t: Array) -> Array:
            # The cosine smooths the pattern's square root at a critical angle.
            angle = start + (end - start) * (1 - np.cos(t)) / 2
            normal = sign * np.cos(angle)[..., None] * np.eye(3)[self.axis]
            mean = self.pattern(np.sin(angle)[..., None] * ring + normal).mean(
                axis=1, keepdims=True
            )
            measure = 2 if self.problem.dimension == 2 else 2 * np.pi * np.sin(angle)
            # Ranks must agree on every branch, whatever their rounding.
            return self.problem.comm.bcast(mean * measure * (end - start) * np.sin(t) / 2)

        result = scipy.integrate.cubature(
            density, [0], [np.pi], rtol=APERTURE_ERROR, max_subdivisions=300
        )
        if result.status != "converged":
            raise SolveError(
                "the pattern has too many fringes to integrate: is a layer very thick?"
            )
        return float(result.estimate[0])

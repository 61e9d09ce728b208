"""A plane wave in the stack without its shapes, for many frequencies at once."""

from typing import Any

import numpy as np

from qnm_fenicsx.materials.media import Medium, pec
from qnm_fenicsx.materials.sheets import Sheet
from qnm_fenicsx.materials.tensors import ROUNDING, Array, are_equal, is_isotropic
from qnm_fenicsx.maxwell.problem import Problem


def is_layered(material: Medium | Sheet, axis: int) -> bool:
    """Whether it is alike in all directions along the stack, whose normal is `axis`.

    Plane waves then cross it as TM and TE ones, and it scatters nothing.
    """
    along, tensors = np.eye(3)[axis] == 0, material.tensors
    is_magnetic = isinstance(material, Medium) and not is_isotropic(tensors[1])
    uniaxial = (np.diag(np.where(along, t[0, 0], t[axis, axis])) for t in tensors)
    return not is_magnetic and all(map(are_equal, tensors, uniaxial))


def background_tensors(problem: Problem, material: Any, k: Array) -> tuple[Array, Array]:
    """A layer's `nu` and `response`. What keeps it from being layered scatters like a shape."""
    tensors = problem.dispersion.tensors(material, k)
    if material is None or is_layered(material, problem.dimension - 1):
        return tensors
    means = np.trace(tensors, axis1=2, axis2=3) / 3 * (not material.is_sheet)
    return tuple(np.multiply.outer(means, np.eye(3)))


def stack_axes(dimension: int, azimuth: float = 0.0) -> tuple[Array, Array]:
    """The stack's upward normal, and the direction along it at `azimuth` from x."""
    normal, x = np.eye(3)[dimension - 1], np.eye(3)[0]
    return normal, np.cos(azimuth) * x + np.sin(azimuth) * np.cross(normal, x)


def normal_wavenumber(squared: Array, k: Array) -> Array:
    """The root that travels or decays away, and never exactly grazes."""
    root = np.sqrt(np.where(np.abs(squared) < ROUNDING * k**2, ROUNDING * k**2, squared) + 0j)
    return np.where(root.imag > np.abs(root.real), -root, root)


class LayeredWave:
    """The wave of unit TM or TE amplitude (or their sum by `jones`), with in-plane vector `along`.

    In each medium it is two plane waves of each polarization, each referred to the interface that
    it leaves, so that no exponential grows. It comes from above, or `from_below`. Each
    amplitude in `jones` is one number, or one for each k.
    """

    def __init__(
        self,
        problem: Problem,
        k: Array,
        along: Array,
        jones: Any,
        azimuth: float = 0.0,
        from_below: bool = False,
    ) -> None:
        self.along, self.axis = along, problem.dimension - 1
        stack, unit = problem.structure.stack, problem.unit
        up, fallback = stack_axes(problem.dimension, azimuth)
        order = -1 if from_below else 1
        onward = -order * up
        size = np.linalg.norm(along, axis=1, keepdims=True)
        tangent = np.where(size > 0, along / np.where(size > 0, size, 1), fallback)
        self._levels = list(range(len(stack.media)))[::order]
        heights = (stack.heights / unit)[::order]
        sheets = np.zeros((len(heights), len(k)), dtype=complex)
        for interface, sheet in stack.sheets:
            sheets[interface] = background_tensors(problem, sheet, k)[1][:, 0, 0] / (1j * k)
        media: list[Any] = [medium for medium in stack.media[::order] if medium is not pec]
        nu, response = np.swapaxes([background_tensors(problem, m, k) for m in media], 0, 1)
        epsilon, mu = -response[..., 0, 0] / k**2, 1 / nu[..., 0, 0]
        normals = normal_wavenumber(k**2 * epsilon * mu - size[:, 0] ** 2, k)
        self.normal, self.mu = normals[0], mu[0]  # of the medium that the wave comes from
        index = np.sqrt(epsilon[0] * mu[0])
        thicknesses = np.concatenate([[0], np.abs(np.diff(heights)), [0]])[: len(media)]
        anisotropy = response[..., 0, 0] / response[..., self.axis, self.axis]
        extraordinary = normal_wavenumber(k**2 * epsilon * mu - anisotropy * size[:, 0] ** 2, k)
        # In a hyperbolic layer, the wave that decays onwards may have its phase run back.
        extraordinary[1:-1] *= np.where(extraordinary[1:-1].imag > 0, -1, 1)
        is_uniaxial = (np.abs(anisotropy - 1) > ROUNDING).any(axis=1)
        extraordinary[~is_uniaxial] = normals[~is_uniaxial]
        self._is_birefringent = is_uniaxial & all(map(np.any, jones))
        amplitudes, vectors = np.zeros((2, len(media), 2, 2, len(k), 3), dtype=complex)
        for is_tm, weight in zip((True, False), jones, strict=True):
            if not np.any(weight):
                continue
            own = extraordinary if is_tm else normals
            admittances = k * epsilon / own if is_tm else own / (k * mu)
            phases = np.exp(-1j * own * thicknesses[:, None])
            tangential = _tangential_amplitudes(admittances, phases, sheets[::order])[..., None]
            signs = np.array([1, -1])[:, None, None]
            if is_tm:
                tilt = -signs * (size * (anisotropy / own)[:, None, :, None]) * onward
                directions = (tangent + tilt) * (normals[0] / (index * k))[:, None]
            else:
                directions = np.cross(onward, tangent)[None, None]
            # Only in a birefringent layer do the two polarizations need waves of their own.
            place = np.arange(len(media)), self._is_birefringent * int(is_tm)
            amplitudes[place] += np.reshape(weight, (-1, 1)) * tangential * directions
            vectors[place] = along + signs * own[:, None, :, None] * onward
        # Both are shaped (media in the wave's order, onward and back and the same again, k, 3).
        self.amplitudes, self.vectors = (
            a.reshape(len(media), 4, -1, 3) for a in (amplitudes, vectors)
        )
        self._scale = np.abs(vectors).max()
        ends = np.concatenate([heights[:1], heights, heights[-1:]])
        self._origins = np.column_stack([ends[:-1], ends[1:]])

    def envelope(
        self, points: Array, level: int, carrier: Array, rows: Any, components: Array
    ) -> Array:
        """(e, ∇×e) with E = e exp(−j carrier·r), shaped (k, components, points)."""
        medium = self._levels.index(level)
        heights, where = np.unique(points[:, self.axis], return_inverse=True)
        total = 0.0
        for i in range(4 if self._is_birefringent[medium] else 2):
            amplitude, vector = self.amplitudes[medium, i, rows], self.vectors[medium, i, rows]
            origin = self._origins[medium, i % 2]
            six = np.hstack([amplitude, -1j * np.cross(vector - carrier, amplitude)])[:, components]
            exponent = np.outer(-1j * vector[:, self.axis], heights - origin)
            # A half-space has no returning wave, and its exponential would overflow.
            exponent[~amplitude.any(axis=1)] = 0
            total = total + six[:, :, None] * np.exp(exponent)[:, None]
        field = np.take(total, where, axis=2)
        if not self.is_level(carrier, rows):
            field *= np.exp(-1j * ((self.along[rows] - carrier) @ points.T))[:, None]
        return field

    def is_level(self, carrier: Array, rows: Any) -> bool:
        """Whether its envelope depends on the height alone."""
        return bool(np.abs(self.along[rows] - carrier).max() <= 10 * ROUNDING * self._scale)

    def largest_wavenumber(self, level: int) -> float:
        """Along the normal."""
        return float(np.abs(self.vectors[self._levels.index(level), ..., self.axis]).max())


def _tangential_amplitudes(admittances: Array, phases: Array, sheets: Array) -> Array:
    """Of the onward and the returning wave in each medium, shaped (media, 2, k)."""
    count = len(admittances)
    reflections, transmissions = np.zeros_like(admittances), np.zeros_like(admittances)
    for i in reversed(range(len(sheets))):
        if i + 1 == count:
            reflections[i] = -1  # a perfect conductor ends the stack
            continue
        echo, own = reflections[i + 1] * phases[i + 1] ** 2, admittances[i]
        load = admittances[i + 1] * (1 - echo) + sheets[i] * (1 + echo)
        transmissions[i] = 2 * own / (own * (1 + echo) + load)
        reflections[i] = transmissions[i] * (1 + echo) - 1
    onward = np.cumprod(
        np.vstack([np.ones_like(phases[:1]), (transmissions * phases)[:-1]]), axis=0
    )
    return np.stack([onward, onward * phases * reflections], axis=1)

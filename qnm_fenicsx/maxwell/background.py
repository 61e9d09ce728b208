"""A plane wave in the stack without its shapes, for many frequencies at once."""

from typing import Any

import numpy as np

from qnm_fenicsx.materials.media import Medium, pec
from qnm_fenicsx.materials.sheets import Sheet
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.laws import material_matrix
from qnm_fenicsx.maxwell.problem import Problem


def background_matrix(material: Medium | Sheet | None, k: Array, unit: float) -> Array:
    """As `material_matrix`, but isotropic. What a layer has beyond that scatters like a shape."""
    matrix = material_matrix(material, k, unit)
    if material is None or material.is_isotropic:
        return matrix
    if isinstance(material, Sheet):
        return 0 * matrix
    means = np.diagonal(matrix, axis1=1, axis2=2).reshape(-1, 2, 3).mean(axis=2)
    return np.repeat(means, 3, axis=1)[:, :, None] * np.eye(6)


def stack_axes(dimension: int, azimuth: float = 0.0) -> tuple[Array, Array]:
    """The stack's upward normal, and the direction along it at `azimuth` from x."""
    normal, x = np.eye(3)[dimension - 1], np.eye(3)[0]
    return normal, np.cos(azimuth) * x + np.sin(azimuth) * np.cross(normal, x)


def normal_wavenumber(squared: Array, k: Array) -> Array:
    """The root that travels or decays away, and never exactly grazes."""
    root = np.sqrt(np.where(np.abs(squared) < 1e-14 * k**2, 1e-14 * k**2, squared) + 0j)
    return np.where(root.imag > np.abs(root.real), -root, root)


class LayeredWave:
    """The wave of unit TM or TE amplitude (or their sum by `jones`), with in-plane vector `along`.

    In each medium it is two plane waves, each referred to the interface that it leaves, so that
    no exponential grows. It comes from above, or `from_below`.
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
            sheets[interface] = background_matrix(sheet, k, unit)[:, 0, 0] / (1j * k)
        media: list[Any] = [medium for medium in stack.media[::order] if medium is not pec]
        matrices = np.array([background_matrix(medium, k, unit) for medium in media])
        epsilon, mu = -matrices[..., 0, 0] / k**2, 1 / matrices[..., 3, 3]
        normals = normal_wavenumber(k**2 * epsilon * mu - size[:, 0] ** 2, k)
        self.normal, self.mu = normals[0], mu[0]  # of the medium that the wave comes from
        index = np.sqrt(epsilon[0] * mu[0])
        thicknesses = np.concatenate([[0], np.abs(np.diff(heights)), [0]])[: len(media)]
        phases = np.exp(-1j * normals * thicknesses[:, None])
        amplitudes = np.zeros((len(media), 2, len(k), 3), dtype=complex)
        for is_tm, weight in zip((True, False), jones, strict=True):
            if not weight:
                continue
            admittances = k * epsilon / normals if is_tm else normals / (k * mu)
            tangential = _tangential_amplitudes(admittances, phases, sheets[::order])[..., None]
            if is_tm:
                tilt = (
                    np.array([-1, 1])[:, None, None] * (size / normals[:, None, :, None]) * onward
                )
                vectors = (tangent + tilt) * (normals[0] / (index * k))[:, None]
            else:
                vectors = np.cross(onward, tangent)[None, None]
            amplitudes += weight * tangential * vectors
        self.amplitudes = amplitudes  # (media in the wave's order, onward and back, k, 3)
        self.vectors = along + np.array([1, -1])[:, None, None] * normals[:, None, :, None] * onward
        ends = np.concatenate([heights[:1], heights, heights[-1:]])
        self._origins = np.column_stack([ends[:-1], ends[1:]])

    def envelope(
        self, points: Array, level: int, carrier: Array, rows: Any, components: Array
    ) -> Array:
        """(e, ∇×e) with E = e exp(−j carrier·r), shaped (k, components, points)."""
        medium = self._levels.index(level)
        heights, where = np.unique(points[:, self.axis], return_inverse=True)
        total = 0.0
        for amplitude, vector, origin in zip(
            self.amplitudes[medium][:, rows],
            self.vectors[medium][:, rows],
            self._origins[medium],
            strict=True,
        ):
            six = np.hstack([amplitude, -1j * np.cross(vector - carrier, amplitude)])[:, components]
            exponent = np.outer(-1j * vector[:, self.axis], heights - origin)
            # A half-space has no returning wave, and its exponential would overflow.
            exponent[~amplitude.any(axis=1)] = 0
            total = total + six[:, :, None] * np.exp(exponent)[:, None]
        field = np.take(total, where, axis=2)
        lateral = self.along[rows] - carrier
        if np.abs(lateral).max() > 1e-13 * np.abs(self.vectors).max():
            field *= np.exp(-1j * (lateral @ points.T))[:, None]
        return field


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

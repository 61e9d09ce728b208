"""The layers of cells that lead from the meshed box out to infinity.

A PML turns its coordinate by a fixed angle in the complex plane. Its cells
grow as fast as the waves die: each is as thick as the waves that are still alive allow.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from qnm_fenicsx.errors import InputError
from qnm_fenicsx.materials.media import Medium
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.meshing.extrusion import Slice
from qnm_fenicsx.meshing.resolution import Resolution

# The most grazing diffraction order that is still absorbed, as its normal wavenumber over k₀.
GRAZING = {2: 0.01, 3: 0.05}
MOST_SLICES = 100_000


def _mode_angle(min_q: float) -> float:
    return float(np.arctan(1 / (2 * min_q)))


def stretch_factor(min_q: float) -> complex:
    """At 45° travelling and evanescent waves die alike; modes that grow outwards need more."""
    return complex(np.exp(-1j * min(np.pi / 4 + _mode_angle(min_q), np.radians(78))))


@dataclass
class _Waves:
    """Normal wavenumbers (Im ≤ 0), each with the share of it that would come back."""

    normal: Array
    weight: Array


class Exterior:
    def __init__(self, resolution: Resolution, margin: float) -> None:
        self.resolution, self.margin = resolution, margin
        self.structure = resolution.structure
        # An echo moves a frequency by its size over 2Q. Above a cell, a better PML is cheap.
        echo = (
            (6 if resolution.dimension == 2 else 2)
            * resolution.accuracy
            * min(max(resolution.min_q, 1), 5)
        )
        if self.structure.periods:
            echo = min(2 * resolution.accuracy, max(2e-5, resolution.accuracy / 10))
        self.tolerance = min(echo, 0.03) / max(resolution.options.refinement, 1) ** 4

    def vertical(self, face: float, sign: int) -> list[Slice]:
        """From the height `face`, through the remaining layers, into a half-space."""
        stack = self.structure.stack
        level = int(stack.level_of(np.array(face + sign * 1e-6 * self.margin)))
        last = 0 if sign > 0 else len(stack.media) - 1
        slices: list[Slice] = []
        # The box stops short at a metal, but the near field passes through a film of it.
        ends = (stack.media[level], stack.media[last])
        is_film = self.resolution.is_opaque(ends[0]) and not self.resolution.is_opaque(ends[1])
        travelled = self.margin / 10 if is_film else self.margin
        for i in range(level, last - sign, -sign):
            medium = stack.media[i]
            if not isinstance(medium, Medium):
                break
            number = self.structure.materials.index(medium)
            waves = self._vertical_waves(medium, travelled)
            if i != last:
                end = stack.heights[i - 1 if sign > 0 else i]
                depth, face = abs(end - face), end
                slices += [Slice(t, False, number) for t in self._film(medium, waves, depth)]
                travelled += depth
            elif self.resolution.is_opaque(medium):
                # Absorption is summed here, so let the field itself die, not only its echo.
                slices += [Slice(t, False, number) for t in self._until_dead(waves, 1.0)]
            else:
                rest = self._film(medium, waves, max(self.margin - travelled, 0.0))
                slices += [Slice(t, False, number) for t in rest]
                pml = self._pml(waves) if self.structure.periods else self.lateral()
                slices += [replace(piece, material=number) for piece in pml]
        return slices

    def lateral(self) -> list[Slice]:
        resolution, stack = self.resolution, self.structure.stack
        media = [medium for medium in stack.media if isinstance(medium, Medium)]
        clear = [medium for medium in media if not resolution.is_opaque(medium)] or media
        normal = [self._free_wavenumbers(medium) for medium in clear]
        for interface, sheet in stack.sheets:
            gaps = np.abs(resolution.metal_heights - stack.heights[interface])
            gap = gaps[gaps > 0].min(initial=np.inf)
            normal.append(resolution.plasmon_wavenumbers(sheet, stack.media[interface:][:2], gap))
        normal.append(resolution.film_wavenumbers())
        normal.append(np.array(list(map(resolution.surface_wavenumber, media, media[1:]))))
        travelling = np.concatenate([resolution.k0, *normal])
        return self._pml(self._with_near_field(travelling[travelling != 0], self.margin))

    def _free_wavenumbers(self, medium: Medium) -> Array:
        resolution = self.resolution
        along = resolution.bloch_vectors
        squared = resolution.k0**2 * resolution.index_squared(medium)
        return _decaying_root(squared - np.sum(along**2, axis=1))

    def _with_near_field(self, travelling: Array, distance: float) -> _Waves:
        slowest = np.abs(travelling).min()
        decay = np.geomspace(slowest, max(20 / distance, slowest), 30)
        # Few rays meet the PML far from head-on: its corners take those.
        return _Waves(
            np.concatenate([travelling, 0.8 * travelling, -1j * decay]),
            np.concatenate([np.ones(2 * len(travelling)), 0.1 * np.exp(-2 * decay * distance)]),
        )

    def _vertical_waves(self, medium: Medium, distance: float) -> _Waves:
        resolution, periods = self.resolution, self.structure.periods
        if not periods:
            return self._with_near_field(self._free_wavenumbers(medium), distance)
        k0 = resolution.k0
        reach = resolution.travelling_wavenumber(medium) + resolution.envelope_wavenumber
        counts = [min(int((reach + 8 / distance) * p / (2 * np.pi)) + 1, 60) for p in periods]
        orders = np.array(list(product(*(range(-n, n + 1) for n in counts))))
        along = resolution.bloch_vectors[:, None, : len(periods)]
        along = along + 2 * np.pi * orders / periods
        squared = (k0**2 * resolution.index_squared(medium))[:, None] - np.sum(along**2, axis=2)
        normal = _decaying_root(squared)
        lowest = GRAZING[resolution.dimension] * k0[:, None]
        normal = np.where(np.abs(normal) < lowest, lowest, normal)
        # An order that nearly grazes matters less, as the PML's error there is bounded.
        weight = np.minimum(1, 10 * np.abs(normal / k0[:, None]) ** 2)
        weight *= np.exp(
            -2 * np.sqrt(np.maximum(np.sum(along**2, axis=2) - reach**2, 0)) * distance
        )
        waves = _Waves(normal.ravel(), weight.ravel())
        by_band = np.split(squared, np.cumsum(list(map(len, resolution.by_band)))[:-1])
        if any(np.diff(np.sign(part.real), axis=0).any() for part in by_band):
            ratios = np.geomspace(GRAZING[resolution.dimension], 0.3, 12)
            waves.normal = np.concatenate([waves.normal, *np.outer([1, -1j], ratios * k0.min())])
            waves.weight = np.concatenate([waves.weight, *[10 * ratios**2] * 2])
        return waves

    def _thickest(self, waves: _Waves) -> float:
        alive = waves.weight > self.tolerance
        phase = self.resolution.phase_for(self.tolerance / waves.weight[alive])
        return float(np.min(phase / np.abs(waves.normal[alive]), initial=np.inf))

    def _until_dead(self, waves: _Waves, stretch: complex) -> list[float]:
        growth = np.exp(1j * _mode_angle(self.resolution.min_q))
        travels = np.abs(waves.normal.real) > np.abs(waves.normal.imag)
        turned = waves.normal * stretch * np.where(travels & (stretch != 1), growth, 1)
        rate = np.maximum(-turned.imag, 0.2 * np.abs(turned))
        thicknesses = []
        while np.isfinite(thickness := self._thickest(waves)):
            needed = np.max(np.log(np.maximum(waves.weight / self.tolerance, 1)) / (2 * rate))
            thicknesses.append(min(thickness, max(1.01 * needed, thickness / 2)))
            waves.weight = waves.weight * np.exp(-2 * rate * thicknesses[-1])
        return thicknesses

    def _pml(self, waves: _Waves) -> list[Slice]:
        stretch = stretch_factor(self.resolution.min_q)
        return [Slice(t, True) for t in self._until_dead(waves, stretch)]

    def _film(self, medium: Medium, waves: _Waves, depth: float) -> list[float]:
        resolution = self.resolution
        largest = resolution.phase_per_cell / resolution.wavenumber(medium)
        if resolution.is_opaque(medium):
            largest = max(largest, depth / 6)
        largest = min(largest, resolution.options.max_size or np.inf)
        if depth / largest > MOST_SLICES:
            raise InputError(
                f"a layer {depth:g} m thick needs {depth / largest:.3g} cells across it. Check "
                "its unit, or make it the half-space"
            )
        thicknesses, reached = [], 0.0
        while reached < depth * (1 - 1e-9):
            thicknesses.append(min(self._thickest(waves), largest))
            reached += thicknesses[-1]
            waves.weight = waves.weight * np.exp(2 * waves.normal.imag * thicknesses[-1])
        return [thickness * depth / reached for thickness in thicknesses]


def _decaying_root(squared: Array) -> Array:
    root = np.sqrt(squared.astype(complex))
    return np.where(root.imag > 0, root.conj(), root)

"""The layers of cells that lead from the meshed box out to infinity.

A PML turns its coordinate by a fixed angle in the complex plane. Its cells
grow as fast as the waves die: each is as thick as the waves that are still alive allow.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qnm_fenicsx.errors import InputError
from qnm_fenicsx.materials.media import Medium
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.meshing.domain import margin_of
from qnm_fenicsx.meshing.extrusion import Slice
from qnm_fenicsx.meshing.resolution import Resolution

# The most grazing wave that is still absorbed, as its normal wavenumber over k₀.
GRAZING = {2: 0.01, 3: 0.05}
MOST_SLICES = 100_000
# A lead-in for backward waves stops here, at about ten times the unknowns of a usual mesh.
MOST_LEAD_IN = {2: 300, 3: 12}
# Each level of better PMLs lowers their echo, and the slowest wave that they absorb, by these.
QUIETER, SLOWER = 30.0, 20.0
# A wave whose decay is below this share of its wavenumber is not absorbed in any useful length.
LEAST_DECAY = 0.2
FADED = 20  # decay lengths, after which no near field counts
ALIVE = 8  # the same for a diffraction order, which then returns with 1e-7
NEAR_SHARE = 0.1  # of a scatterer's field that lies in each octave of its evanescent waves
MOST_ORDERS = 60  # on either side of the specular one. Near fields stand for the higher ones
LOOSEST_ECHO = 0.03
SURVIVING = 1e-4  # of a backward wave, whose echo the PML may magnify to a per cent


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

    def __add__(self, other: "_Waves") -> "_Waves":
        return _Waves(np.append(self.normal, other.normal), np.append(self.weight, other.weight))

    def __getitem__(self, rows: Array) -> "_Waves":
        return _Waves(self.normal[rows], self.weight[rows])

    def travel(self, distance: float) -> None:
        self.weight = self.weight * np.exp(2 * self.normal.imag * distance)


def _near_field(slowest: float, distance: float) -> _Waves:
    """The evanescent waves that are left at `distance` from a scatterer."""
    decay = np.geomspace(slowest, max(FADED / distance, slowest), 30)
    return _Waves(-1j * decay, NEAR_SHARE * np.exp(-2 * decay * distance))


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
        self._echo = echo
        self.tolerance = min(echo, LOOSEST_ECHO) / max(resolution.options.refinement, 1) ** 4
        self.tolerance /= QUIETER**resolution.pml_level
        self.grazing = GRAZING[resolution.dimension] / SLOWER**resolution.pml_level

    def vertical(self, face: float, sign: int, gap: float) -> list[Slice]:
        """From the height `face`, `gap` from the shapes, through the layers into a half-space."""
        stack = self.structure.stack
        level = int(stack.level_of(np.array(face + sign * 1e-6 * self.margin)))
        last = 0 if sign > 0 else len(stack.media) - 1
        slices: list[Slice] = []
        # The box stops short at a metal, but the near field passes through a film of it.
        ends = (stack.media[level], stack.media[last])
        is_film = self.resolution.is_opaque(ends[0]) and not self.resolution.is_opaque(ends[1])
        travelled = self.margin / 10 if is_film else self.margin
        is_close = self.resolution.is_opaque(ends[0]) and gap < travelled
        for i in range(level, last - sign, -sign):
            medium = stack.media[i]
            if not isinstance(medium, Medium):
                break
            number = self.structure.materials.index(medium)
            waves = self._vertical_waves(medium, travelled)
            if is_close:
                waves += self._screened(medium, gap)
            if i != last:
                end = stack.heights[i - 1 if sign > 0 else i]
                depth, face = abs(end - face), end
                slices += [Slice(t, False, number) for t in self._film(medium, waves, depth)]
                travelled, gap = travelled + depth, gap + depth
            elif self.resolution.is_opaque(medium):
                # Absorption is summed here, so let the field itself die, not only its echo.
                slices += [Slice(t, False, number) for t in self._until_dead(waves, 1.0)]
            else:
                rest = self._film(medium, waves, max(self.margin - travelled, 0.0))
                slices += [Slice(t, False, number) for t in rest]
                pml = self._pml(waves) if self.structure.periods else self._lateral_pml
                slices += [replace(piece, material=number) for piece in pml]
        return slices

    def _screened(self, medium: Medium, gap: float) -> _Waves:
        """The near field of a shape close to a metal, which varies faster than the skin does."""
        waves = _near_field(self.resolution.wavenumber(medium), gap)
        # Of a static field's energy, about 1 / ε lies inside.
        waves.weight /= max(np.abs(self.resolution.index_squared(medium)).min(), 1)
        return waves

    def lateral(self) -> list[Slice]:
        return [Slice(t) for t in self.lead_in[0]] + self._lateral_pml

    @cached_property
    def _lateral_pml(self) -> list[Slice]:
        waves = self._lateral_waves()
        return self._pml(waves[~self._grows(waves)])

    def _grows(self, waves: _Waves) -> Array:
        turned = waves.normal * stretch_factor(self.resolution.min_q)
        return (waves.normal.real < 0) & (-turned.imag < LEAST_DECAY * np.abs(turned))

    @cached_property
    def lead_in(self) -> tuple[list[float], float]:
        """Plain slices before the PML, and the share of any backward wave that outlasts them.

        Such a wave grows in the PML, so its own loss must end it first. The PML sends it back
        magnified by up to 1 / tolerance, which the length allows for.
        """
        waves, thicknesses = self._lateral_waves(), list[float]()
        grows, most = self._grows(waves), MOST_LEAD_IN[self.resolution.dimension]
        while (left := waves.weight[grows].max(initial=0)) > self.tolerance**2:
            if len(thicknesses) == most:
                break
            thicknesses.append(self._thickest(waves))
            waves.travel(thicknesses[-1])
        return thicknesses, float(left)

    def _lateral_waves(self) -> _Waves:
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
        found = resolution.guided_wavenumbers[np.isfinite(resolution.guided_wavenumbers)]
        guided = _Waves(found, np.ones(len(found)))
        guided.travel(self.margin)
        guided = guided[guided.weight > self.tolerance**2]
        # Near a cutoff, the frequencies between those that were tried have yet slower waves.
        spacing = max(np.diff(np.log(band)).max(initial=0) for band in resolution.by_band)
        indices = np.abs(np.append(travelling[travelling != 0], guided.normal))
        fastest = max(map(resolution.travelling_wavenumber, clear), default=resolution.k0.max())
        if (
            indices.min() < min(np.sqrt(2 * spacing) * fastest, resolution.k0.min() / 2)
            or resolution.pml_level
        ):
            guided += self._slow_waves(1.0)
        return self._with_near_field(travelling[travelling != 0], self.margin) + guided

    def _slow_waves(self, weight: float | None = None) -> _Waves:
        """Those on either side of a cutoff or a Rayleigh anomaly."""
        ratios = np.geomspace(self.grazing, 0.3, 12 * (1 + self.resolution.pml_level))
        normal = np.outer([1, -1j], ratios * self.resolution.k0.min()).ravel()
        weights = self._grazing_weight(ratios) if weight is None else np.full(len(ratios), weight)
        return _Waves(normal, np.tile(weights, 2))

    def _grazing_weight(self, cosines: Array) -> Array:
        """An order that nearly grazes matters less, as the PML's error there is bounded."""
        return np.minimum(1, 10 * np.abs(cosines * SLOWER**self.resolution.pml_level) ** 2)

    def _free_wavenumbers(self, medium: Medium) -> Array:
        resolution = self.resolution
        along = resolution.all_bloch_vectors
        squared = resolution.k0**2 * resolution.index_squared(medium)
        return _decaying_root(squared - np.sum(along**2, axis=2)).ravel()

    def _with_near_field(self, travelling: Array, distance: float) -> _Waves:
        # Few rays meet the PML far from head-on: its corners take those.
        rays = np.concatenate([travelling, 0.8 * travelling])
        return _Waves(rays, np.ones(len(rays))) + _near_field(np.abs(travelling).min(), distance)

    def _vertical_waves(self, medium: Medium, distance: float) -> _Waves:
        if not self.structure.periods:
            return self._with_near_field(self._free_wavenumbers(medium), distance)
        first, *others = (
            self._orders(medium, distance, own) for own in self.resolution.all_bloch_vectors
        )
        return sum(others, first)

    def _orders(self, medium: Medium, distance: float, bloch_vectors: Array) -> _Waves:
        """The diffraction orders of one wave, given its Bloch vector at each frequency."""
        resolution, k0 = self.resolution, self.resolution.k0
        reach = resolution.travelling_wavenumber(medium) + resolution.envelope_wavenumber
        orders, steps = self.structure.lattice.orders(reach + ALIVE / distance, MOST_ORDERS)
        along = bloch_vectors[:, None] + steps
        squared = (k0**2 * resolution.index_squared(medium))[:, None] - np.sum(along**2, axis=2)
        normal = _decaying_root(squared)
        lowest = self.grazing * k0[:, None]
        normal = np.where(np.abs(normal) < lowest, lowest, normal)
        weight = self._grazing_weight(normal / k0[:, None])
        # The light's own order is strong however it grazes.
        weight[:, ~orders.any(axis=1)] = 1
        weight *= np.exp(
            -2 * np.sqrt(np.maximum(np.sum(along**2, axis=2) - reach**2, 0)) * distance
        )
        if resolution.dimension == 3 and self.structure.drawn:
            # A travelling wave's echo changes powers by its own size, which the shapes' error
            # hides. That of a near field adds to the width of a line, however narrow.
            weight[squared.real > 0] *= min(self._echo / (2 * resolution.accuracy), 1)
        waves = _Waves(normal.ravel(), weight.ravel())
        by_band = np.split(squared, np.cumsum(list(map(len, resolution.by_band)))[:-1])
        if any(np.diff(np.sign(part.real), axis=0).any() for part in by_band):
            waves += self._slow_waves()
        return waves

    def _thickest(self, waves: _Waves) -> float:
        alive = waves.weight > self.tolerance
        phase = self.resolution.phase_for(self.tolerance / waves.weight[alive])
        return float(np.min(phase / np.abs(waves.normal[alive]), initial=np.inf))

    def _until_dead(self, waves: _Waves, stretch: complex) -> list[float]:
        growth = np.exp(1j * _mode_angle(self.resolution.min_q))
        travels = np.abs(waves.normal.real) > np.abs(waves.normal.imag)
        turned = waves.normal * stretch * np.where(travels & (stretch != 1), growth, 1)
        rate = np.maximum(-turned.imag, LEAST_DECAY * np.abs(turned))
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
            waves.travel(thicknesses[-1])
        return [thickness * depth / reached for thickness in thicknesses]


def backward_wave_warnings(resolution: Resolution) -> Iterator[str]:
    if resolution.structure.periods or not (resolution.guided_wavenumbers.real < 0).any():
        return
    exterior = Exterior(resolution, margin_of(resolution))
    if (left := exterior.lead_in[1]) > max(exterior.tolerance, SURVIVING):
        yield (
            "the stack guides a backward wave, whose phase runs against its power, with so little "
            f"loss that {100 * left:.2g} % of it reaches the absorbing layers. They amplify it, "
            "so results may be wholly wrong. Add loss, or give the stack a period"
        )


def _decaying_root(squared: Array) -> Array:
    root = np.sqrt(squared.astype(complex))
    return np.where(root.imag > 0, root.conj(), root)

"""What a mesh has to resolve: the wavenumbers of a structure's materials over the bands."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from math import factorial

import numpy as np

from qnm_fenicsx.bands import Band
from qnm_fenicsx.geometry.bloch import BlochVector
from qnm_fenicsx.geometry.structure import Bulk, GmshGeometry, Structure
from qnm_fenicsx.materials.dispersion import Dispersion, undamped_resonances
from qnm_fenicsx.materials.measured import MeasuredMedium
from qnm_fenicsx.materials.media import Medium, PerfectConductor
from qnm_fenicsx.materials.sheets import Sheet
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.meshing.guides import guided_indices
from qnm_fenicsx.options import MeshOptions
from qnm_fenicsx.rational import Rational
from qnm_fenicsx.units import IMPEDANCE, SPEED_OF_LIGHT

DEFAULT_DEGREE = {2: 5, 3: 3}
# In 3D the degree rises by one below each of these accuracies, as that takes fewer unknowns than
# smaller cells do. Round a sheet's rim the cells are stretched, and the first step comes earlier.
DEGREE_STEPS, DEGREE_STEPS_WITH_RIMS = (1.5e-4, 2e-6), (1e-3, 3e-5)
RIM_DEGREE = 4  # from which a rim no longer sets the error
# What each degree reaches at a few cells to the wavelength. Higher degrees share the last figure.
DEFAULT_ACCURACY = {1: 1e-2, 2: 1e-3, 3: 2e-4, 4: 5e-6, 5: 5e-7}
# Between two frequencies that the mesh is made for, ε or σ changes by about this share at most.
LARGEST_CHANGE = 0.3
DENSE = 513  # frequencies in a band at which that is looked for: enough for a line with Q = 500
DATA_ACCURACY = 1e-4  # no measured index is known better
LARGE_BODY = 4 * np.pi  # in radians: two wavelengths along a radius or a height
CLEARANCE = 1e-3  # from an undamped resonance, relatively: no mesh resolves the waves at one


@dataclass(frozen=True)
class Resolution:
    """Lengths are in metres and wavenumbers in rad/m."""

    structure: Structure
    dimension: int
    bands: tuple[Band, ...]
    min_q: float
    bloch: BlochVector
    has_plasmons: bool  # false for 2D TE, whose field has no component across an interface
    options: MeshOptions
    sources: tuple[Array, ...] = ()  # points that the mesh must hold
    pml_level: int = 0  # how often the PMLs have been found wanting
    is_section: bool = False  # of a body of revolution, whose tensors keep z as the stack's normal
    detuned: Array | None = None  # a second pump's Bloch vector, less the first's

    @property
    def degree(self) -> int:
        degree = DEFAULT_DEGREE[self.dimension] - self._is_limited_by_data
        if self.dimension == 3 and not isinstance(self.structure.shapes, GmshGeometry):
            accuracy = self.options.accuracy or DEFAULT_ACCURACY[degree]
            steps = DEGREE_STEPS_WITH_RIMS if self.has_rims else DEGREE_STEPS
            degree += sum(accuracy < step for step in steps)
        return self.options.degree or degree

    @property
    def has_rims(self) -> bool:
        """Whether sheets are drawn in 3D, or holes in them."""
        return self.dimension == 3 and any(shape.is_flat for shape in self.structure.drawn)

    @cached_property
    def _is_limited_by_data(self) -> bool:
        """Whether a large body of revolution is of a measured medium.

        Its modes are many, and the usual mesh would fix them far better than its data do.
        """
        return self.is_section and any(
            self.travelling_wavenumber(medium) * np.ptp(shape.bounds, axis=0).max() > LARGE_BODY
            for shape in self.structure.drawn
            if isinstance(medium := shape.filling, MeasuredMedium)
        )

    @cached_property
    def accuracy(self) -> float:
        if self.options.accuracy is not None:
            return self.options.accuracy
        if self._is_limited_by_data and not self.options.degree:
            return DATA_ACCURACY
        accuracy = DEFAULT_ACCURACY[min(self.options.degree or DEFAULT_DEGREE[self.dimension], 5)]
        if self.degree < 5 or not self.has_plasmons:
            return accuracy
        # A plasmon's line is at least as wide as its sheet's damping. Stay far inside it.
        rates = [
            _relative_damping(term, self.frequencies)
            for sheet in self.structure.materials
            if isinstance(sheet, Sheet)
            for term in sheet.poles
        ]
        rates = [rate for rate in rates if rate > 0]
        return float(np.clip(3e-3 * min(rates, default=1.0), accuracy / 30, accuracy))

    @cached_property
    def frequencies(self) -> Array:
        return np.concatenate(self.by_band)

    @cached_property
    def by_band(self) -> list[Array]:
        """Frequencies across each band, with more of them where a material changes quickly."""
        materials = [material for material in self.structure.laws if material.poles]
        return [_following(band, materials) for band in self.bands]

    @property
    def bloch_vectors(self) -> Array:
        """At each frequency."""
        return self.bloch.at(self.frequencies)

    @property
    def all_bloch_vectors(self) -> Array:
        """Shaped (waves, frequencies, 3): with those of a second pump and of its products."""
        if self.detuned is None or not self.detuned.any():
            return self.bloch_vectors[None]
        return self.bloch_vectors + np.outer(range(-2, 3), self.detuned)[:, None]

    @property
    def k0(self) -> Array:
        return 2 * np.pi * self.frequencies / SPEED_OF_LIGHT

    def phase_error(self, phase: Array) -> Array:
        """The relative error of a wave's speed, in cells `phase` radians long (Ainsworth 2004)."""
        p = self.degree
        return (factorial(p) / factorial(2 * p)) ** 2 / 2 * phase ** (2 * p)

    def phase_for(self, error: Array | float) -> Array:
        return (error / self.phase_error(np.array(1.0))) ** (0.5 / self.degree)

    @property
    def phase_per_cell(self) -> float:
        return float(self.phase_for(self.accuracy)) / self.options.refinement

    def index_squared(self, medium: Medium) -> Array:
        """εμ at each frequency; of a tensor, the largest principal value."""
        values = np.linalg.eigvals(medium.permittivity_tensor(self.frequencies) @ medium.mu_tensor)
        return np.take_along_axis(values, np.abs(values).argmax(axis=1)[:, None], axis=1)[:, 0]

    def wavenumber(self, medium: Medium) -> float:
        return float(np.max(self.k0 * np.sqrt(np.abs(self.index_squared(medium)))))

    def is_metal(self, material: Bulk) -> Array:
        """At each frequency."""
        if isinstance(material, PerfectConductor):
            return np.ones(len(self.frequencies), dtype=bool)
        values = np.linalg.eigvals(material.permittivity_tensor(self.frequencies))
        return values.real.min(axis=1) < 0

    def is_opaque(self, material: Bulk) -> bool:
        if isinstance(material, PerfectConductor):
            return True
        return bool(np.all(is_opaque(material, self.frequencies)))

    def travelling_wavenumber(self, medium: Medium) -> float:
        """The largest wavenumber of a wave that goes deep into the medium."""
        k = self.k0 * np.sqrt(np.abs(self.index_squared(medium)))
        return float(np.max(np.where(is_opaque(medium, self.frequencies), self.k0, k)))

    @property
    def envelope_wavenumber(self) -> float:
        """What taking out the Bloch phase adds to the wavenumber of a wave that runs against it."""
        return float(np.linalg.norm(self.all_bloch_vectors, axis=2).max())

    def surface_wavenumber(self, first: Bulk, second: Bulk) -> float:
        """Of the plasmon on a flat interface, kept finite where it diverges."""
        if not (self.has_plasmons and isinstance(first, Medium) and isinstance(second, Medium)):
            return 0.0
        a, b = (medium.permittivity(self.frequencies) for medium in (first, second))
        total = np.maximum(np.abs(a + b), 0.1 * np.minimum(np.abs(a), np.abs(b)))
        return float(np.max(self.k0 * np.sqrt(np.abs(a * b) / total) * (a.real * b.real < 0)))

    def film_wavenumbers(self) -> Array:
        """Of the short plasmons in layers of metal between dielectrics, or the reverse."""
        stack, found = self.structure.stack, [np.zeros(0)]
        epsilons = [
            medium.permittivity(self.frequencies)
            if isinstance(medium, Medium)
            else -1e30 + 0 * self.k0
            for medium in stack.media
        ]
        for i, thickness in enumerate(-np.diff(stack.heights) if self.has_plasmons else ()):
            film, sides = epsilons[i + 1], np.array([epsilons[i], epsilons[i + 2]])
            ratios = np.abs(np.where(film.real < 0, sides / film, film / sides))
            # The quasistatic law, kept finite where it diverges.
            short = np.arctanh(np.minimum(ratios, 0.9)).sum(axis=0) / thickness
            light = self.k0 * np.sqrt(np.abs(np.maximum(sides.real.max(axis=0), film.real)))
            is_guided = ((sides.real * film.real < 0) & (ratios < 1)).all(axis=0)
            found.append(np.hypot(short, light)[is_guided])
        return np.concatenate(found)

    def is_hyperbolic(self, material: Bulk) -> bool:
        """Whether it carries near fields as rays, at any frequency."""
        if not (self.has_plasmons and isinstance(material, Medium)):
            return False
        values = np.linalg.eigvals(material.permittivity_tensor(self.frequencies)).real
        return bool(np.any(values.min(axis=1) * values.max(axis=1) < 0))

    @cached_property
    def has_crowded_modes(self) -> bool:
        """Whether any two principal permittivities are opposite, so that surface waves pile up."""
        media = [medium for medium in self.structure.materials if isinstance(medium, Medium)]
        values = [np.linalg.eigvals(m.permittivity_tensor(self.frequencies)).T for m in media]
        pairs = combinations(np.vstack(values), 2)
        return self.has_plasmons and any(are_opposite(*pair).any() for pair in pairs)

    @cached_property
    def guided_wavenumbers(self) -> Array:
        """Along a lateral axis, shaped (frequencies, any), with NaNs and repeats.

        Each decays, so one whose phase runs against its power has a negative real part. Waves that
        clear layers guide lie between their light lines, and are not sought.
        """
        stack = self.structure.stack
        walls = [medium for medium in stack.media if self.is_metal(medium).any()]
        kinds = ["TM"] * (self.has_plasmons and any(isinstance(wall, Medium) for wall in walls))
        if len(walls) > 1:
            kinds = ["TE", *["TM"] * self.has_plasmons]
        if len(stack.media) == 2 or not kinds:
            return np.zeros((len(self.k0), 0), dtype=complex)
        axes = [(0, 2, 1)] if self.dimension == 2 else [(0, 1, 2), (1, 0, 2)]
        axes = [(0, 1, 2)] if self.is_section else axes
        indices = np.hstack([guided_indices(stack, self.frequencies, kinds, own) for own in axes])
        along_z = self.bloch_vectors[:, 2:] * (self.dimension == 2)
        roots = np.sqrt(indices * self.k0[:, None] ** 2 - along_z**2)
        return np.where(roots.imag > 0, -roots, roots)

    def lasting_wavenumber(self, distance: float) -> float:
        """The largest of a guided wave that keeps 1 / e of its field over `distance`."""
        waves = self.guided_wavenumbers
        return float(np.abs(waves[-waves.imag * distance < 1]).max(initial=0))

    @cached_property
    def metal_heights(self) -> Array:
        """Of the stack's interfaces that have a metal on either side."""
        stack = self.structure.stack
        is_metal = np.array([self.is_metal(medium).any() for medium in stack.media])
        return stack.heights[is_metal[:-1] | is_metal[1:]]

    def plasmon_wavenumbers(self, sheet: Sheet, sides: list[Bulk], gap: float = np.inf) -> Array:
        """At each frequency, and 0 where no plasmon travels. A mirror `gap` away shortens it."""
        if not self.has_plasmons:
            return np.zeros_like(self.k0)
        epsilons = [
            np.maximum(np.linalg.eigvals(side.permittivity_tensor(self.frequencies)).real, 0)
            for side in sides
            if isinstance(side, Medium)
        ]
        around = sum((epsilon.max(axis=1) for epsilon in epsilons), np.zeros_like(self.k0))
        sigma = IMPEDANCE * np.linalg.eigvals(sheet.conductivity_tensor(self.frequencies))
        strength = np.where(-sigma.imag > np.abs(sigma.real), np.abs(sigma), np.inf)
        # A far weaker principal value is the one across the sheet, which does not act.
        strength[np.abs(sigma) < 1e-4 * np.abs(sigma).max(axis=1, keepdims=True)] = np.inf
        free = self.k0 * around / strength.min(axis=1)
        # Solves q = free · (1 + coth(q gap)) / 2, closely, in both limits.
        return np.maximum(free, free / 4 + np.sqrt(free**2 / 16 + free / (2 * gap)))


def _relative_damping(term: Dispersion, frequencies: Array) -> float:
    """The least share of the frequency at which a term's currents die; 0 if they do not."""
    if isinstance(term.law, Rational):
        return 2 * np.mean(np.imag(term.law.poles or 0)) / frequencies.max() * term.is_lossy
    chi = term.susceptibility(frequencies)
    return float(np.min(-chi.imag / np.maximum(np.abs(chi), 1e-300)))


def _following(band: Band, materials: list[Medium | Sheet]) -> Array:
    frequencies = np.geomspace(*band, 17)
    if not materials:
        return frequencies
    dense = np.geomspace(*band, DENSE)
    undamped = [f for material in materials for f in undamped_resonances(material.poles)]
    for resonance in undamped:
        frequencies, dense = (
            f[np.abs(f / resonance - 1) > CLEARANCE] for f in (frequencies, dense)
        )
    if len(dense) < 2:
        return np.array(band)
    lengths = np.zeros(len(dense))
    for material in materials:
        if isinstance(material, Sheet):
            values, floor = material.conductivity_tensor(dense), 1e-300
        else:
            values, floor = material.permittivity_tensor(dense), 1.0
        values = np.diagonal(values, axis1=1, axis2=2)
        steps = np.abs(np.diff(values, axis=0)) / np.maximum(np.abs(values[1:]), floor)
        lengths[1:] = np.maximum(lengths[1:], steps.max(axis=1))
    lengths = np.cumsum(lengths)
    # What the even grid follows already needs no more points.
    at_grid = np.interp(frequencies, dense, lengths)
    is_quick = np.r_[False, np.diff(at_grid) > LARGEST_CHANGE, False]
    marks = dense[np.flatnonzero(np.diff(lengths // LARGEST_CHANGE)) + 1]
    return np.union1d(frequencies, marks[is_quick[np.searchsorted(frequencies, marks)]])


def are_opposite(first: Array, second: Array) -> Array:
    """Whether −ε₁/ε₂ lies between about 1/3 and 3, with little enough loss for surface waves."""
    ratio = -first / second
    return (np.abs(np.log(np.abs(ratio))) < np.log(3.5)) & (np.abs(np.angle(ratio)) < 0.5)


def is_opaque(medium: Medium, frequencies: Array) -> Array:
    """Whether light dies within about a wavelength, as in a metal."""
    product = np.linalg.eigvals(medium.permittivity_tensor(frequencies) @ medium.mu_tensor)
    return np.all(product.real < np.abs(product.imag), axis=-1)

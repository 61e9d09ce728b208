"""Checking that a problem is well posed, before anything is meshed."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qnm_fenicsx.bands import SLACK, Band, in_terahertz, is_within
from qnm_fenicsx.errors import NEGLIGIBLE, VANISHING, InputError, real, reals
from qnm_fenicsx.geometry.bloch import BlochVector, Prism
from qnm_fenicsx.geometry.light import BASES, Dipole, PlaneWave
from qnm_fenicsx.geometry.structure import Structure
from qnm_fenicsx.materials.base import Material
from qnm_fenicsx.materials.coefficients import Coefficient
from qnm_fenicsx.materials.data import Tabulated
from qnm_fenicsx.materials.dispersion import undamped_resonances
from qnm_fenicsx.materials.media import NEARLY_CLEAR, Medium, pec
from qnm_fenicsx.materials.sheets import Graphene
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.reading.text import located
from qnm_fenicsx.units import from_wavelength

CELLS_PER_WAVELENGTH = 20  # of a bare stack, whose cell then folds few guided waves into the band


def posed(structure: Structure, light: Any, bands: Sequence[Band]) -> Structure:
    """But for a dipole, a bare stack is a periodic one whose cell is too small to diffract."""
    if not structure.is_bare or isinstance(light, Dipole):
        return structure
    if isinstance(light, PlaneWave) and light.power is not None:
        raise InputError("power is that through one cell: without a period, give an intensity")
    ends = np.ravel(bands)
    media = [medium for medium in structure.laws if not medium.is_sheet]
    index = np.sqrt([medium.permittivity(ends) * medium.mu_tensor.max() for medium in media]).real
    period = from_wavelength(ends.max()) / max(index.max(), 1) / CELLS_PER_WAVELENGTH
    return Structure(replace(structure.stack, period=period))


def check_materials(structure: Structure, bands: Sequence[Band], max_poles: int) -> list[str]:
    """Returns the warnings that are due."""
    warnings = []
    for material in structure.laws:
        for band in bands:
            if (valid := material.valid_band) and not is_within(band, [valid]):
                raise InputError(
                    f"{material.label} is valid from {in_terahertz(valid)}, but is needed from "
                    f"{in_terahertz(band)}"
                )
            tables = [term for term in material.poles if isinstance(term, Tabulated)]
            warnings += [term.data.check(band, term.keeps_gain) for term in tables]
        if len(material.poles) > max_poles:
            raise InputError(
                f"{material.label} has {len(material.poles)} poles, more than the solver's "
                f"max_poles = {max_poles}"
            )
        highest = bands[-1][1]
        if isinstance(material, Graphene) and highest > 0.5 * material.interband_edge:
            warnings.append(
                f"the Drude law of {material.label} is used up to {highest / 1e12:.4g} THz, near "
                f"or above its interband edge at {material.interband_edge / 1e12:.4g} THz. Use the "
                "Kubo law"
            )
    return [warning for warning in warnings if warning]


def check_frequencies(structure: Structure, frequencies: Array) -> None:
    """Refuse a point on an undamped resonance, where a material's response is infinite."""
    for material in structure.laws:
        for resonance in undamped_resonances(material.poles):
            if np.abs(frequencies / resonance - 1).min() < SLACK:
                raise InputError(
                    f"{material.label} has an undamped resonance at {resonance / 1e12:.6g} THz, "
                    "one of the frequencies. Give the pole a damping"
                )


def _incident_index(structure: Structure, light: PlaneWave, bands: Sequence[Band]) -> Array:
    medium = getattr(structure.stack, light.side)
    if not isinstance(medium, Medium):
        raise InputError(f"light cannot come from {light.side} through pec")
    frequencies = np.concatenate([np.linspace(*band, 65) for band in bands])
    if (loss := medium.loss_share(frequencies)) > NEARLY_CLEAR:
        raise InputError(
            f"light cannot come from afar through {medium.label}, which absorbs it: k / n reaches "
            f"{loss:.2g} in the band, and may be {NEARLY_CLEAR:g} at most. Make it a layer"
        )
    return Prism(medium).index(frequencies)


def bloch_vector_of(
    structure: Structure, dimension: int, light: Any, bloch_vector: Any, bands: Sequence[Band]
) -> BlochVector:
    """In 2D, z counts as periodic."""
    periodic = np.arange(3) < len(structure.periods)
    periodic[2] |= dimension == 2
    if bloch_vector is not None:
        given = reals(
            "bloch_vector", [bloch_vector] if np.isscalar(bloch_vector) else bloch_vector, 1, 2, 3
        )
        bloch = np.pad(given, (0, 3 - len(given)))
        if bloch[~periodic].any():
            axis = "xyz"[np.flatnonzero(bloch * ~periodic)[0]]
            raise InputError(f"bloch_vector has a part along {axis}, along which nothing repeats")
        return BlochVector(fixed=bloch)
    if not isinstance(light, PlaneWave):
        return BlochVector()
    if structure.is_crystal and light.angle:
        raise InputError("a crystal has no angle of incidence: give a bloch_vector")
    sideways = np.sin(light.azimuth) * np.array([0, 0, -1] if dimension == 2 else [0, 1, 0])
    direction = (np.cos(light.azimuth) * np.array([1, 0, 0]) + sideways) * periodic
    direction[np.abs(direction) < VANISHING] = 0
    if not (light.angle and direction.any()):
        return BlochVector()
    index = _incident_index(structure, light, bands)
    if np.ptp(index) > NEGLIGIBLE:
        prism = Prism(getattr(structure.stack, light.side))
        return BlochVector(np.sin(light.angle) * direction, prism=prism)
    return BlochVector(index[0] * np.sin(light.angle) * direction)


def kind_of(structure: Structure, dimension: int, light: Any, along_z: bool) -> str:
    """Which components the field has: those of the light, and any that the materials couple in."""
    if dimension == 3:
        return "3D"
    if isinstance(light, Dipole):
        in_plane, across = bool(np.any(light.moment[:2])), bool(light.moment[2])
    elif light is None:
        in_plane = across = True
    else:
        in_plane, across = light.jones != 0
        along_z |= abs(np.sin(light.azimuth)) > VANISHING
    if along_z or (in_plane and across):
        return "both"
    own, other = ([0, 1], [2]) if in_plane else ([2], [0, 1])
    for material in structure.laws:
        if any(
            t[np.ix_(own, other)].any() or t[np.ix_(other, own)].any() for t in material.tensors
        ):
            return "both"
        second = material.coefficient(2)
        if isinstance(second, Coefficient) or (
            second is not None
            and np.abs(second[np.ix_(other, own, own)]).max() > VANISHING * np.abs(second).max()
        ):
            return "both"
    return "TM" if in_plane else "TE"


def check_light(structure: Structure, light: Any, bands: Sequence[Band], mirrors: Any) -> None:
    """For a spectrum."""
    if structure.is_crystal:
        raise InputError("a crystal has modes but no spectrum: light needs a stack to come from")
    if light is None:
        raise InputError("a spectrum needs light: a plane wave or a dipole")
    stack = structure.stack
    if isinstance(light, Dipole):
        if structure.periods or mirrors:
            raise InputError("a dipole needs a single scatterer, with no period and no mirrors")
        return
    _incident_index(structure, light, bands)
    if light.power is not None and not structure.periods:
        raise InputError("power is that through one cell: without a period, give an intensity")
    continuous = [*stack.media, *(sheet for _, sheet in stack.sheets)]
    if not structure.periods:
        for material in continuous:
            if isinstance(material, Material) and not material.is_isotropic:
                raise InputError(
                    f"the stack's {material.label} is anisotropic, which a plane wave's spectrum "
                    "allows only with a period"
                )


def check_jones(structure: Structure, basis: str, order: Any, mirrors: Any) -> tuple[int, ...]:
    """Returns the order, with a number for each period."""
    if basis not in BASES:
        raise InputError(f'basis must be "linear" or "circular", not {basis!r}')
    if not structure.periods or mirrors:
        raise InputError("a Jones matrix needs a periodic or a flat structure, with no mirrors")
    count = len(structure.periods)
    numbers = whole_numbers("order", order)
    return whole_numbers("order", reals("order", numbers if any(numbers) else [0] * count, count))


def whole_numbers(name: str, values: Any) -> tuple[int, ...]:
    numbers = [real(name, value) for value in np.ravel(values).tolist()]
    if not numbers or any(number % 1 for number in numbers):
        raise InputError(f"{name} must be one or more whole numbers, not {values}")
    return tuple(map(int, numbers))


def check_harmonic(
    structure: Structure, harmonic: int | None, depletion: bool, is_mixed: bool = False
) -> None:
    def mixes(material: Any) -> bool:
        makes = harmonic is not None and material.coefficient(harmonic) is not None
        return makes or (depletion and material.has_kerr)

    if harmonic is not None and (
        isinstance(harmonic, bool) or real("harmonic", harmonic) not in (2, 3)
    ):
        raise InputError(f"harmonic must be 2 or 3, not {harmonic}")
    if harmonic and all(m.coefficient(harmonic) is None for m in structure.laws):
        raise InputError(
            f"{'mixing of order' if is_mixed else 'harmonic'} {harmonic} is asked of a structure "
            f"with no nonlinear material: give one of them chi{harmonic} or sigma{harmonic}"
        )
    if depletion and not any(map(mixes, structure.laws)):
        raise InputError("depletion needs a harmonic, or a material with self_kerr")
    stack = structure.stack
    endless: list[Any] = [stack.above, stack.below]
    if not structure.periods:
        endless = [*stack.media, *(sheet for _, sheet in stack.sheets)]
    for material in endless:
        if material is not pec and mixes(material):
            raise InputError(
                f"{material.label} is nonlinear and without end, so its harmonic has no finite "
                "power. Make it linear, a shape, or a layer of a periodic stack"
            )


def check_coefficients(structure: Structure, order: int, generated: Band) -> None:
    """That tables and functions have values for the generated wave."""
    for material in structure.laws:
        if isinstance(coefficient := material.coefficient(order), Coefficient):
            with located(material.label):
                coefficient.at(*[np.array(generated) / order] * order)


def detuning(structure: Structure, dimension: int, bloch: BlochVector, second: PlaneWave) -> Array:
    """The second light's Bloch vector, less that of the first at the same frequency, in rad/m."""
    if bloch.prism:
        raise InputError(
            f"two pumps need a first light that is not oblique in {bloch.prism.medium.label}, "
            "whose index depends on frequency. Swap the lights, or give the medium one index"
        )
    frequency = np.array([second.frequency])
    own = bloch_vector_of(structure, dimension, second, None, [(frequency[0], frequency[0])])
    difference = (own.at(frequency) - bloch.at(frequency))[0]
    return difference * (np.abs(difference) > NEGLIGIBLE / from_wavelength(frequency))


def check_pumps(frequencies: Any, max_points: int) -> None:
    pumps = np.asarray(frequencies)
    if pumps.ndim > 1 or not pumps.size or pumps.dtype.kind not in "fiu" or not (pumps > 0).all():
        raise InputError("frequencies must be a list of positive real numbers, in Hz")
    if pumps.size > max_points:
        raise InputError(
            f"{pumps.size} frequencies are more than the solver's max_points = {max_points}"
        )


def check_lights(light: Any, second: Any) -> None:
    if isinstance(light, PlaneWave) and light.frequency is not None:
        raise InputError("only a second_light has a frequency: the spectrum gives the first one's")
    if second is None:
        return
    if not (isinstance(light, PlaneWave) and isinstance(second, PlaneWave) and second.frequency):
        raise InputError("second_light must be a plane wave with a frequency, beside a first one")
    if light.envelope is not None:
        raise InputError("two pumps are steady: the first cannot be a pulse")

"""Flat layers as transmission lines, for a wave that goes as exp(−jkx) along them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .common import VACUUM_IMPEDANCE, is_tm, refractive_index, vacuum_wavenumber, value_at

PEC = "pec"


@dataclass(frozen=True)
class Layer:
    epsilon: object
    thickness: float


@dataclass(frozen=True)
class Sheet:
    sigma: object


@dataclass(frozen=True)
class Stack:
    """Layers and isotropic sheets, listed downwards, between two permittivities or over `PEC`."""

    above: object = 1.0
    layers: Sequence[Layer | Sheet] = ()
    below: object = 1.0

    def incident_wavenumber(self, frequency, angle):
        """The wavenumber along the layers of a plane wave from above."""
        index = refractive_index(value_at(self.above, frequency))
        return index * vacuum_wavenumber(frequency) * np.sin(angle)

    def admittance_above(self, frequency, wavenumber, polarization):
        return plane_wave(self.above, frequency, wavenumber, polarization)[1]

    def admittance_below(self, frequency, wavenumber, polarization):
        """Y = H/E looking down from the top, and the G that gives the transmitted flux ½G|E|²."""
        if self.below is PEC:
            electric, magnetic, conductance = 0.0, 1.0, 0.0
        else:
            magnetic = plane_wave(self.below, frequency, wavenumber, polarization)[1]
            electric, conductance = 1.0, magnetic.real
        for layer in reversed(self.layers):
            if isinstance(layer, Sheet):
                magnetic = magnetic + value_at(layer.sigma, frequency) * electric
                continue
            normal, admittance = plane_wave(layer.epsilon, frequency, wavenumber, polarization)
            # The transfer matrix times `delay`, so that evanescent waves cannot overflow.
            delay = np.exp(-1j * normal * layer.thickness)
            even, odd = (1 + delay**2) / 2, (1 - delay**2) / 2
            electric, magnetic = (
                even * electric + odd * magnetic / admittance,
                even * magnetic + odd * electric * admittance,
            )
            conductance = conductance * abs(delay) ** 2
        return magnetic / electric, conductance / abs(electric) ** 2


VACUUM = Stack()


def plane_wave(epsilon, frequency, wavenumber, polarization):
    """The normal wavenumber κ = √(εk₀² − k²), and the admittance: ωε₀ε/κ (TM) or κ/ωμ₀ (TE).

    The branch cuts run down from +√ε k₀ and up from −√ε k₀, which continues outgoing and
    evanescent waves to complex frequencies. A uniaxial layer has a pair of ε: in-plane and normal.
    """
    epsilon, k0 = value_at(epsilon, frequency), vacuum_wavenumber(frequency)
    if isinstance(epsilon, tuple):
        epsilon, across = epsilon
        squared = epsilon * (k0**2 - wavenumber**2 / (across if is_tm(polarization) else epsilon))
        normal = -1j * np.sqrt(-squared + 0j)
        relative = epsilon * k0 / normal if is_tm(polarization) else normal / k0
        return normal, relative / VACUUM_IMPEDANCE
    edge = refractive_index(epsilon) * k0
    normal = -1j * np.sqrt(1j * (edge - wavenumber)) * np.sqrt(1j * (edge + wavenumber))
    relative = epsilon * k0 / normal if is_tm(polarization) else normal / k0
    return normal, relative / VACUUM_IMPEDANCE


def coefficients(stack, frequency, angle, polarization):
    """r and t of the whole E, by characteristic matrices. For TM they have the sign of H."""
    along = stack.incident_wavenumber(frequency, angle)
    (first, top), (last, bottom) = (
        plane_wave(side, frequency, along, polarization) for side in (stack.above, stack.below)
    )
    matrix = np.eye(2)
    for layer in stack.layers:
        if isinstance(layer, Sheet):
            matrix = matrix @ [[1, 0], [value_at(layer.sigma, frequency), 1]]
            continue
        normal, own = plane_wave(layer.epsilon, frequency, along, polarization)
        cos, sin = np.cos(normal * layer.thickness), 1j * np.sin(normal * layer.thickness)
        matrix = matrix @ [[cos, sin / own], [sin * own, cos]]
    electric, magnetic = matrix @ [1, bottom]
    t = 2 * top / (top * electric + magnetic)
    if not is_tm(polarization):
        return t * electric - 1, t
    above, below = (refractive_index(value_at(e, frequency)) for e in (stack.above, stack.below))
    return 1 - t * electric, t * (first / above) / (last / below)

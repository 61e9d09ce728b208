"""The waves that a stack with metals or polar crystals guides, from its dispersion relation."""

from functools import partial
from typing import Any

import numpy as np

from qnm_fenicsx.geometry.structure import Stack
from qnm_fenicsx.materials.media import Medium
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.meshing.roots import roots_from
from qnm_fenicsx.units import IMPEDANCE, SPEED_OF_LIGHT

# A trace of loss, which tells the way in which a lossless wave carries its power.
TRACE = 1 - 1e-7j
SHORTEST = 40  # the largest wavenumber sought, times the thinnest layer: some ten orders of it
SPACING = 1.4  # the ratio of neighbouring starts
PHASES = (-0.7, 0.02, 0.7)  # of the starts: damped forward, undamped and damped backward waves


def guided_indices(
    stack: Stack, frequencies: Array, polarizations: list[str], axes: tuple[int, int, int]
) -> Array:
    """(q / k₀)² of the guided waves, shaped (frequencies, any), with NaNs and repeats.

    `axes` are those along the wave, across it within the layers, and normal to them.
    """
    k0 = 2 * np.pi * frequencies / SPEED_OF_LIGHT
    largest = max(SHORTEST / (np.abs(k0).min() * -np.diff(stack.heights).max()), SHORTEST)
    sizes = SPACING ** np.arange(-6, np.log(largest) / np.log(SPACING))
    starts = np.outer(sizes, np.exp(1j * np.array(PHASES))).ravel() ** 2 * np.ones((len(k0), 1))
    found = np.hstack(
        [
            roots_from(starts, _Guide(stack, frequencies, polarization, axes).mismatch)
            for polarization in polarizations
        ]
    )
    return np.where(np.abs(found) < largest**2, found, np.nan)


class _Guide:
    """The stack as a transmission line. Admittances are in units of j / Z₀."""

    def __init__(
        self, stack: Stack, frequencies: Array, polarization: str, axes: tuple[int, int, int]
    ) -> None:
        self.is_tm, self.thicknesses = polarization == "TM", -np.diff(stack.heights)
        self.k0 = 2 * np.pi * frequencies[:, None] / SPEED_OF_LIGHT
        principal = partial(self._principal, frequencies, list(axes))
        self.media: list[Any] = [
            principal(m) if isinstance(m, Medium) else None for m in stack.media
        ]
        axis = axes[0 if self.is_tm else 1]
        self.sheets = {
            interface: -1j * IMPEDANCE * sheet.conductivity_tensor(frequencies)[:, axis, axis, None]
            for interface, sheet in stack.sheets
        }

    def _principal(self, frequencies: Array, axes: list[int], medium: Medium) -> Array:
        """For TM, ε along the wave, μ across it and ε normal to the layers; for TE, the duals."""
        epsilon = medium.permittivity_tensor(frequencies)[:, axes, axes].T[..., None]
        epsilon = np.where(epsilon.real > 0, epsilon * TRACE, epsilon / TRACE)
        mu = np.broadcast_to(medium.mu_tensor[axes, axes][:, None, None], epsilon.shape)
        own, dual = (epsilon, mu) if self.is_tm else (mu, epsilon)
        return np.array([own[0], dual[1], own[2]])

    def _wave(self, medium: Array, squared: Array) -> tuple[Array, Array]:
        """The rate of decay across the layers, over k₀, and the admittance."""
        along, dual, normal = medium
        decay = np.sqrt(along * (squared / normal - dual))
        return decay, along / decay if self.is_tm else -decay / along

    def mismatch(self, squared: Array) -> Array:
        """Zero where a field that dies downwards also dies upwards."""
        electric: Any
        above, *layers, below = self.media
        electric, magnetic = (0, 1) if below is None else (1, self._wave(below, squared)[1])
        for i in reversed(range(len(layers))):
            magnetic = magnetic + self.sheets.get(i + 1, 0) * electric
            decay, admittance = self._wave(layers[i], squared)
            mixing = np.tanh(decay * self.k0 * self.thicknesses[i])
            electric, magnetic = (
                electric + magnetic * mixing / admittance,
                magnetic + electric * mixing * admittance,
            )
        if above is None:
            return electric
        return magnetic + (self.sheets.get(0, 0) + self._wave(above, squared)[1]) * electric

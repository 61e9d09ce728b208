"""Pulses and two pumps on a uniform sheet, Boltzmann's equation, and a Kerr cavity in time."""

import numpy as np
from scipy import constants, integrate

from .common import VACUUM_IMPEDANCE, refractive_index, vacuum_wavenumber
from .layered import POLARIZATIONS


def radiated(sheet, frequency, along, current):
    """Reflected, transmitted and absorbed W/m² of a current on an isotropic `UniformSheet` in 2D.

    `along` is its wavenumber along x, and `current` has the components x, y and z.
    """
    above = np.array([sheet.stack.admittance_above(frequency, along, p) for p in POLARIZATIONS])
    below = np.array([sheet.stack.admittance_below(frequency, along, p)[0] for p in POLARIZATIONS])
    sigma = sheet.sigma(frequency)
    squares = np.abs(current[[0, 2]] / (above + below + sigma)) ** 2 / 2
    return np.array([above.real @ squares, below.real @ squares, sigma.real * squares.sum()])


def two_pumps(sheets, frequencies, amplitudes, mixing, coefficient):
    """The powers at mixing[0] f₁ + mixing[1] f₂, for one sheet lit in the two ways `sheets`."""
    fields, along = [], 0.0
    for sheet, frequency, amplitude, n in zip(sheets, frequencies, amplitudes, mixing, strict=True):
        field = sheet.field(frequency, amplitude)
        fields.append(field if n > 0 else field.conj())
        along += n * sheet.stack.incident_wavenumber(frequency, sheet.angle)
    a, b = fields if abs(mixing[0]) >= abs(mixing[1]) else fields[::-1]
    if np.ndim(coefficient):
        current = (coefficient @ a @ b + coefficient @ b @ a) / 2
    else:
        current = coefficient / 4 * (2 * (a @ b) * a + (a @ a) * b)
    return radiated(sheets[0], np.dot(mixing, frequencies), along, current)


def pulse_energies(sheet, carrier, envelope, window, amplitude, harmonic, coefficient, count=256):
    """The three J/m² of the pump and of its harmonic, for an `envelope` that is given in time.

    `coefficient` is σ₃ as a function of three frequencies, or σ₂ as one of the generated frequency.
    The products are sums over all pairs or triples of frequencies.
    """
    times = (np.arange(4 * count) / (4 * count) - 0.5) * window
    offsets = (np.arange(count) - count // 2) / window
    weights = amplitude * np.exp(-2j * np.pi * np.outer(offsets, times)) @ envelope(times)
    weights /= len(times)
    is_lit = np.abs(weights) > 1e-8 * np.abs(weights).max()
    pumps, weights = carrier + offsets[is_lit], weights[is_lit]
    powers = [sheet.powers(f, abs(w)) for f, w in zip(pumps, weights, strict=True)]
    linear = sum(np.array([p.reflected, p.transmitted, p.absorbed]) for p in powers)
    fields = np.array([w * sheet.field(f) for f, w in zip(pumps, weights, strict=True)])
    places = np.indices([len(pumps)] * harmonic).reshape(harmonic, -1)
    own, total = fields[places], np.zeros(3)
    for step in range(harmonic * (len(pumps) - 1) + 1):
        chosen, frequency = places.sum(axis=0) == step, harmonic * pumps[0] + step / window
        a, b, *c = own[:, chosen]
        if c:
            sigma3 = coefficient(*pumps[places[:, chosen]])
            current = (sigma3 / 4 * np.sum(a * b, axis=1)) @ c[0]
        else:
            current = np.einsum("ijk,nj,nk->i", coefficient(frequency), a, b) / 2
        along = sheet.stack.incident_wavenumber(frequency, sheet.angle)
        total += radiated(sheet, frequency, along, current)
    return window * linear, window * total


def boltzmann_current(fermi_level, relaxation_time, impulse, times, velocity=1e6):
    """Graphene's current along a real field, of which `impulse(t, s)` is ∫ E from t − s to t.

    The electrons that last scattered s ago fill a Fermi disk that this impulse has shifted, and
    each moves at the same speed along its momentum.
    """
    radius = fermi_level / velocity
    ages = np.linspace(0, 30 * relaxation_time, 6001)
    shifts = constants.e * impulse(times[:, None], ages) / radius
    # By Gauss's theorem, the sum of pₓ / |p| over the disk is one of |p| nₓ round its rim.
    cosines = np.cos(np.linspace(0, 2 * np.pi, 32, endpoint=False))
    rims = np.sqrt(1 + shifts[..., None] ** 2 + 2 * shifts[..., None] * cosines) * cosines
    drift = integrate.simpson(rims.mean(axis=2) * np.exp(-ages / relaxation_time), x=ages)
    density = 4 * 2 * np.pi * radius**2 / constants.h**2
    return constants.e * velocity * density * drift / relaxation_time


class KerrCavities:
    """Slabs of one Kerr medium between inductive sheets, each with the same thickness."""

    def __init__(self, sigmas, thickness, epsilon):
        self.sigmas, self.thickness, self.index = sigmas, thickness, refractive_index(epsilon)

    def field(self, frequency, count=48):
        """If a unit wave leaves: E at Gauss's points, weights, the incident E, and the top's."""
        nodes, weights = np.polynomial.legendre.leggauss(count)
        k, impedance = self.index * vacuum_wavenumber(frequency), VACUUM_IMPEDANCE / self.index
        electric, magnetic, fields = 1.0, 1 / VACUUM_IMPEDANCE + self.sigmas[-1](frequency), []
        for sigma in self.sigmas[-2::-1]:
            phases = k * self.thickness * np.append((nodes + 1) / 2, 1)
            own = electric * np.cos(phases) + 1j * impedance * magnetic * np.sin(phases)
            magnetic = (
                magnetic * np.cos(phases[-1]) + 1j * electric * np.sin(phases[-1]) / impedance
            )
            electric = own[-1]
            magnetic = magnetic + sigma(frequency) * electric
            fields.append(own[:-1])
        weights = np.tile(weights * self.thickness / 2, len(fields))
        return (
            np.concatenate(fields),
            weights,
            (electric + VACUUM_IMPEDANCE * magnetic) / 2,
            electric,
        )

    def modes(self, frequencies):
        """Normalised by the residue of the driven field: a wave from above is a current sheet."""
        fields = []
        for frequency in frequencies:
            field, _, _, top = self.field(frequency)
            step = 1e-6 * frequency
            slope = (self.field(frequency + step)[2] - self.field(frequency - step)[2]) / (2 * step)
            norm = -1j * top * 2 / VACUUM_IMPEDANCE * slope / (2 * np.pi)
            fields.append(field / np.sqrt(norm))
        return np.array(fields)

    def swings(self, poles, frequency, amplitudes, kerr, dwell):
        """How much ∫ |E|² still varies at the end of a stay of `dwell` at each amplitude in turn.

        da/dt = j [(ωₘ − ω) a − ω ∫ Eₘ P], with P = ¾ ε₀ χ |E|² E and E = E_linear + Σ aₘ Eₘ.
        """
        modes, (field, weights, incident, _) = self.modes(poles), self.field(frequency)
        omega, detunings = 2 * np.pi * frequency, 2 * np.pi * (np.array(poles) - frequency)
        tests = 0.75 * constants.epsilon_0 * kerr * omega * modes * weights
        size = np.abs(field / incident).max() * amplitudes.max() / np.abs(modes).max()
        a, results = np.zeros(len(poles), dtype=complex), []
        for before, amplitude in zip([0, *amplitudes], amplitudes, strict=False):

            def whole(t, a, before=before, amplitude=amplitude):
                lit = before + (amplitude - before) * min(4 * t / dwell, 1)
                return lit * field / incident + a @ modes

            def slope(t, a, whole=whole):
                own = whole(t, a)
                return 1j * (detunings * a - tests @ (np.abs(own) ** 2 * own))

            times = np.linspace(0.9, 1, 400) * dwell
            path = integrate.solve_ivp(
                slope, (0, dwell), a, "DOP853", times, first_step=1e-15, rtol=1e-7, atol=1e-9 * size
            ).y.T
            stored = np.abs(whole(dwell, path)) ** 2 @ weights
            a = path[-1] * (1 + 1e-3)
            results.append(np.ptp(stored) / stored.mean())
        return np.array(results)

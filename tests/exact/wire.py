"""Bessel series for a round wire at the origin, bare or coated with a sheet.

H_z (TM) or E_z (TE) is a sum of Z_|m|(kr) exp(jmφ), with Z = J inside and for the incident wave,
and Z = H⁽²⁾ for the scattered one. On the surface each wave is a pair (E, H), which is (E_φ, H_z)
for TM and (E_z, −H_φ) for TE, so that ½ Re EH* flows outwards. E is continuous, and
H_inside − H_outside = σE + J.

Only ratios of Bessel functions are formed: the orders that a close dipole needs would overflow.
"""

from dataclasses import dataclass

import numpy as np
from scipy import constants, special

from .common import (
    VACUUM_IMPEDANCE,
    ScattererPowers,
    complex_root,
    is_tm,
    refractive_index,
    vacuum_wavenumber,
    value_at,
)


@dataclass(frozen=True)
class Wire:
    """`gyration` is g in the tensor [[ε, jg, 0], [−jg, ε, 0], [0, 0, ε]]; `sigma` is the coating.

    `medium` is the permittivity around the wire, and must be lossless for powers.
    """

    radius: float
    epsilon: object = 1.0
    mu: object = 1.0
    sigma: object = 0.0
    gyration: object = 0.0
    medium: object = 1.0

    def mode(self, order, guess, polarization="TM"):
        """The complex frequency near `guess` of a mode exp(j order φ).

        Orders ±m are degenerate unless the wire is gyrotropic.
        """

        def determinant(frequency):
            surface = Surface(self, frequency, polarization, abs(order))
            row = order + abs(order)
            mismatch = surface.admittance() * surface.inside[0] * surface.outgoing[0]
            # Times J(x)/xᵐ, which removes the poles that normalising the inner wave put in.
            size = surface.inner_size
            return mismatch[row] * special.jv(abs(order), size) / size ** abs(order)

        return complex_root(determinant, guess)

    def powers(self, frequency, amplitude=1.0, polarization="TM"):
        """Powers under a plane wave; they do not depend on its angle."""
        surface, incident = self._plane_wave(frequency, amplitude, polarization)
        field, scattered = surface.scatter(incident * surface.inverse_hankel)
        far = scattered * surface.inverse_hankel
        extinction = -2 * np.pi * surface.far_power * np.vdot(incident, far).real
        return ScattererPowers(extinction, surface.radiated(far), surface.absorbed(field))

    def powers_by_order(self, frequency, polarization):
        """Scattered from a unit wave into the orders 0, ±1, ±2 and ±3."""
        surface, incident = self._plane_wave(frequency, 1.0, polarization)
        far = surface.scatter(incident * surface.inverse_hankel)[1] * surface.inverse_hankel
        return np.array([surface.radiated(far[abs(surface.orders) == n]) for n in range(4)])

    def cross_sections(self, frequency, polarization="TM"):
        """Absorption and scattering cross-sections, in m."""
        powers = self.powers(frequency, 1.0, polarization)
        intensity = refractive_index(value_at(self.medium, frequency)).real / (2 * VACUUM_IMPEDANCE)
        return powers.absorbed / intensity, powers.scattered / intensity

    def third_harmonic(self, frequency, amplitude, sigma3, polarization="TM"):
        """Powers driven by J = ¼σ₃E³ in the coating; `absorbed` includes the core's share."""
        pump, incident = self._plane_wave(frequency, amplitude, polarization)
        field, _ = pump.scatter(incident * pump.inverse_hankel)
        current = sigma3 / 4 * np.convolve(np.convolve(field, field), field)
        surface = Surface(self, 3 * frequency, polarization, 3 * pump.orders[-1])
        field = -current / surface.admittance()
        far = field / surface.outgoing[0] * surface.inverse_hankel
        supplied = -np.pi * self.radius * np.vdot(current, field).real
        return ScattererPowers(supplied, surface.radiated(far), surface.absorbed(field))

    def spectrum(self, pumps, amplitude, sigma3=0.0, polarization="TM"):
        """Arrays over the pump frequencies, under the names of the columns of spectrum.csv."""
        linear = [self.powers(pump, amplitude, polarization) for pump in pumps]
        third = [self.third_harmonic(pump, amplitude, sigma3, polarization) for pump in pumps]
        return {
            "pump_hz": np.asarray(pumps),
            "p_absorbed": np.array([powers.absorbed for powers in linear]),
            "p_scattered": np.array([powers.scattered for powers in linear]),
            "p_absorbed_3": np.array([powers.absorbed for powers in third]),
            "p_radiated_3": np.array([powers.scattered for powers in third]),
        }

    def outer_wavenumber(self, frequency):
        return refractive_index(value_at(self.medium, frequency)) * vacuum_wavenumber(frequency)

    def _plane_wave(self, frequency, amplitude, polarization):
        """A wave that travels along −y has the coefficients (−j)^|m| jᵐ."""
        highest = 15 + int(1.5 * abs(self.outer_wavenumber(frequency)) * self.radius)
        surface = Surface(self, frequency, polarization, highest)
        scale = amplitude / surface.impedance if surface.is_tm else amplitude
        return surface, scale * (-1j) ** abs(surface.orders) * 1j**surface.orders


class Surface:
    """The waves of orders −highest … highest on the wire's surface, scaled to H_z or E_z = 1."""

    def __init__(self, wire, frequency, polarization, highest):
        self.radius, self.is_tm = wire.radius, is_tm(polarization)
        self.orders = np.arange(-highest, highest + 1)
        epsilon, mu, gyration, self.sigma = (
            value_at(law, frequency) for law in (wire.epsilon, wire.mu, wire.gyration, wire.sigma)
        )
        k0, wavenumber = vacuum_wavenumber(frequency), wire.outer_wavenumber(frequency)
        self.impedance = VACUUM_IMPEDANCE * k0 / wavenumber
        effective = epsilon - gyration**2 / epsilon if self.is_tm else epsilon
        self.inner_size = refractive_index(effective * mu) * k0 * wire.radius
        size = wavenumber * wire.radius

        def pair(slope, epsilon, mu):
            """(E, H) of a wave whose r ∂/∂r is `slope`."""
            one, curl = np.ones_like(slope), 1j * slope / (k0 * wire.radius)
            if self.is_tm:
                return np.array([curl * VACUUM_IMPEDANCE / epsilon, one])
            return np.array([one, curl / (VACUUM_IMPEDANCE * mu)])

        inner_slope = bessel_slopes(highest, self.inner_size)
        if self.is_tm:
            inner_slope = inner_slope + self.orders * gyration / epsilon
        self.hankel_steps, outgoing_slope = hankel_steps_and_slopes(highest, size)
        regular_slope = bessel_slopes(highest, size)
        medium = value_at(wire.medium, frequency)
        self.inside = pair(inner_slope, effective, mu)
        self.regular = pair(regular_slope, medium, 1.0)
        self.outgoing = pair(outgoing_slope, medium, 1.0)
        self.inverse_hankel = np.cumprod(1 / self.hankel_steps)[abs(self.orders)]
        self.bessel_times_hankel = -2j / (np.pi * (outgoing_slope - regular_slope))  # Wronskian
        flux = self.impedance if self.is_tm else 1 / self.impedance
        self.far_power = (flux / (np.pi * wavenumber)).real

    def admittance(self):
        """Y in YE = −J: the coating, the core and the medium in parallel."""
        return self._load() + self.outgoing[1] / self.outgoing[0]

    def scatter(self, incident):
        """E and the scattered wave on the surface, from the incident coefficients over H⁽²⁾(kR)."""
        electric, magnetic = incident * self.bessel_times_hankel * self.regular
        field = (electric * self.outgoing[1] / self.outgoing[0] - magnetic) / self.admittance()
        return field, (field - electric) / self.outgoing[0]

    def absorbed(self, field):
        return np.pi * self.radius * self._load().real @ abs(field) ** 2

    def radiated(self, coefficients):
        return 2 * np.pi * self.far_power * np.sum(abs(coefficients) ** 2)

    def _load(self):
        return self.sigma - self.inside[1] / self.inside[0]


@dataclass(frozen=True)
class LineDipole:
    """A line dipole at `position` (x, y) outside a wire, with `moment` (x, y, z) in C.

    Its current I = jωp gives H_z = (1/4j) ẑ·∇×(I H₀⁽²⁾) and E_z = −(ωμ₀/4) I_z H₀⁽²⁾, which Graf's
    theorem expands about the wire. The two polarisations add in power.
    """

    wire: Wire
    position: tuple[float, float]
    moment: tuple[complex, complex, complex]

    def free_power(self, frequency):
        """What it emits with no wire: ω³μ₀(|p_x|² + |p_y|² + 2|p_z|²)/16, in W/m."""
        squares = np.abs(self.moment) ** 2 @ [1, 1, 2]
        return (2 * np.pi * frequency) ** 3 * constants.mu_0 * squares / 16

    def purcell(self, frequency):
        """Emitted power over `free_power`, from the work −½ Re I*·E against the scattered field."""
        work = sum(self._solve(frequency, polarization)[0] for polarization in ("TM", "TE"))
        return 1 + work / self.free_power(frequency)

    def absorbed(self, frequency):
        return sum(self._solve(frequency, polarization)[1] for polarization in ("TM", "TE"))

    def pattern(self, frequency, angles):
        """dP/dφ of the total far field, in W/m per radian, with φ from +x towards +y."""
        total = 0.0
        for polarization in ("TM", "TE"):
            _, _, orders, far = self._solve(frequency, polarization)
            total += abs(np.exp(1j * np.multiply.outer(angles, orders)) @ far) ** 2
        return total

    def _solve(self, frequency, polarization):
        """Work against the scattered field, absorbed power, orders and their far amplitudes."""
        distance, bearing = np.hypot(*self.position), np.arctan2(*self.position[::-1])
        if distance <= self.wire.radius:
            raise ValueError("the dipole must lie outside the wire")
        omega, size = 2 * np.pi * frequency, self.wire.outer_wavenumber(frequency).real * distance
        # The near field's series falls as (radius / distance)^2m.
        highest = 15 + int(1.5 * size + 16 / np.log(distance / self.wire.radius))
        surface = Surface(self.wire, frequency, polarization, highest)
        orders, degrees = surface.orders, abs(surface.orders)
        cos, sin, turn = np.cos(bearing), np.sin(bearing), np.exp(1j * orders * bearing)
        rotation = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
        radial, azimuthal, axial = 1j * omega * (rotation @ self.moment)

        def coefficients(values, slopes):
            if surface.is_tm:
                return (1j * azimuthal * slopes - orders * radial * values) / (4 * distance * turn)
            return -omega * constants.mu_0 / 4 * axial * values / turn

        steps, slopes = hankel_steps_and_slopes(highest, size)
        decay = np.cumprod(steps / surface.hankel_steps)[degrees]
        field, scattered = surface.scatter(coefficients(decay, decay * slopes))
        if surface.is_tm:
            overlap = orders * radial.conjugate() + 1j * slopes * azimuthal.conjugate()
            overlap *= surface.impedance / size
        else:
            overlap = axial.conjugate()
        work = -np.sum(overlap * scattered * decay * turn).real / 2
        direct = coefficients(special.jv(degrees, size), size * special.jvp(degrees, size))
        far = (direct + scattered * surface.inverse_hankel) * 1j**degrees
        return work, surface.absorbed(field), orders, np.sqrt(surface.far_power) * far


def bessel_slopes(highest, x):
    """x J′/J for the orders −highest … highest, by the stable downward recurrence."""
    slopes, ratio = np.empty(highest + 1, complex), 0.0
    for order in range(highest + 40 + int(2 * abs(x)), -1, -1):
        ratio = x / (2 * (order + 1) - x * ratio)  # J(order + 1) / J(order)
        if order <= highest:
            slopes[order] = order - x * ratio
    return np.concatenate([slopes[:0:-1], slopes])


def hankel_steps_and_slopes(highest, x):
    """H₀, H₁/H₀, H₂/H₁, … up to `highest`; and x H′/H for the orders −highest … highest."""
    steps = [special.hankel2(0, x), special.hankel2(1, x) / special.hankel2(0, x)]
    for order in range(1, highest + 1):
        steps.append(2 * order / x - 1 / steps[-1])
    slopes = np.arange(highest + 1) - x * np.array(steps[1:])
    return np.array(steps[:-1]), np.concatenate([slopes[:0:-1], slopes])

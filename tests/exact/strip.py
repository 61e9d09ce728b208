"""One conducting strip, or a periodic row of them, on top of a stack, in TM and with no mesh.

The current K along x solves K/σ + ZK = E_background + J/σ on the strip, where J is the nonlinear
part of K and, in Fourier space, Z(k) = 1/(Y_above + Y_below). Galerkin's method makes this a small
dense system. The static limit of Z, which is proportional to |k|, is integrated in closed form, and
the rest along a contour above the branch points and guided poles.

For a row the integral becomes a sum over diffraction orders. A smooth window splits it: the low
orders are summed, and by Poisson's formula the sum of the others equals their integral.
"""

from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy import constants, linalg, special

from . import galerkin
from .common import (
    Powers,
    ScattererPowers,
    complex_root,
    refractive_index,
    vacuum_wavenumber,
    value_at,
)
from .stack import PEC, VACUUM, Layer, Stack


@dataclass(frozen=True)
class Strip:
    """A strip centred at x = 0. With a `period`, modes are taken at the fixed `angle`.

    Powers are `Powers` per cell for a row, where order p has the wavenumber kₓ + 2πp/period,
    `absorbed` includes lossy layers, and `transmitted` is all that enters the lower half-space.
    For one strip they are `ScattererPowers`, where `absorbed` is the strip's alone and `scattered`
    is all that it sends into both half-spaces and the layers.

    Guided waves of the stack must have an index below 1.5 times that of its densest dielectric,
    which rules out metals near their surface-plasmon frequency and very thin metal films. For
    those, give a `span`: a q = k · width/2 beyond all their poles. A row sums its orders up to it.
    """

    width: float
    sigma: object
    stack: Stack = VACUUM
    period: float | None = None
    angle: float = 0.0
    basis_size: int = 96
    span: float | None = None

    def __post_init__(self):
        if self.period is not None and self.period < 1.03 * self.width:
            raise ValueError("the gap between strips must be at least 3 % of their width")
        layers = self.stack.layers
        if not all(isinstance(layer, Layer) for layer in layers):
            raise ValueError("the contour does not avoid the plasmons of a sheet in the stack")
        if not layers and self.stack.below is PEC:
            raise ValueError("the strip cannot lie directly on PEC")

    def mode(self, order, guess=None):
        """The complex frequency of the plasmon whose current has `order` half-waves.

        It solves 1 + σλ = 0, with λ the eigenvalue of Z of that rank. A Drude-like sheet needs no
        `guess`.
        """
        mass = galerkin.mass_matrix(self.basis_size)

        def mismatch(frequency):
            values = linalg.eigvals(linalg.solve(mass, self._impedance_matrix(frequency)))
            value = values[np.argsort((1j * frequency * values).real)[order - 1]]
            return 1 + 1 / (value_at(self.sigma, frequency) * value)

        return complex_root(mismatch, guess or self._quasistatic_frequency(order))

    def modes(self, band):
        """Complex frequencies, by order, of the plasmons with a real part in `band`."""
        found = {}
        for order in count(1):
            frequency = self.mode(order)
            if frequency.real > max(band):
                return found
            if frequency.real >= min(band):
                found[order] = frequency

    def mode_near(self, guess):
        """The complex frequency of any mode close to `guess`, such as one of the layers."""
        mass = galerkin.mass_matrix(self.basis_size)

        def smallest_eigenvalue(frequency):
            scaled = value_at(self.sigma, frequency) * self._impedance_matrix(frequency)
            return min(1 + linalg.eigvals(linalg.solve(mass, scaled)), key=abs)

        return complex_root(smallest_eigenvalue, guess)

    def powers(self, frequency, amplitude=1.0):
        return self._solve(frequency, 1, amplitude=amplitude)[1]

    def third_harmonic(self, frequency, amplitude, sigma3):
        """Powers driven by J = ¼σ₃Eₓ³."""
        field, _ = self._solve(frequency, 1, amplitude=amplitude)
        return self._solve(frequency, 3, source=sigma3 / 4 * field**3)[1]

    def second_harmonic(self, frequency, amplitude, sigma2):
        """Powers driven by J = ½σ₂Eₓ², with `sigma2` the xxx component."""
        field, _ = self._solve(frequency, 1, amplitude=amplitude)
        return self._solve(frequency, 2, source=sigma2 / 2 * field**2)[1]

    def spectrum(self, pumps, amplitude, sigma3=0.0):
        """Arrays over the pump frequencies, under the names of the columns of spectrum.csv."""
        rows = []
        for pump in pumps:
            field, linear = self._solve(pump, 1, amplitude=amplitude)
            row = {"pump_hz": pump, "p_absorbed": linear.absorbed}
            if self.period:
                row["p_incident"] = linear.supplied
                row |= {"p_reflected": linear.reflected, "p_transmitted": linear.transmitted}
            else:
                row["p_scattered"] = linear.scattered
            if sigma3:
                _, third = self._solve(pump, 3, source=sigma3 / 4 * field**3)
                row["p_absorbed_3"] = third.absorbed
                if self.period:
                    row |= {"p_reflected_3": third.reflected, "p_transmitted_3": third.transmitted}
                else:
                    row["p_radiated_3"] = third.scattered
            rows.append(row)
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    def _solve(self, pump, harmonic, amplitude=0.0, source=0.0):
        """Eₓ at the nodes of `galerkin.samples`, and the powers."""
        frequency, half_width = harmonic * pump, self.width / 2
        along = harmonic * self.stack.incident_wavenumber(pump, self.angle)
        sigma = value_at(self.sigma, frequency)
        nodes, weights, basis = galerkin.samples(self.basis_size)
        incident = amplitude * np.cos(self.angle)
        above = self.stack.admittance_above(frequency, along, "TM")
        background = 2 * above * incident * self._impedance(frequency, along)
        lighting = background * np.exp(-1j * along * half_width * nodes)
        impedance = self._impedance_matrix(frequency, along)
        system = galerkin.mass_matrix(self.basis_size) / sigma + impedance
        coefficients = linalg.solve(system, (weights * (lighting + source / sigma)) @ basis)
        current = basis @ coefficients
        field = (current - source) / sigma
        absorbed = half_width * np.real(sigma) * weights @ abs(field) ** 2 / 2
        work = half_width * weights @ (current.conj() * lighting - field.conj() * source).real / 2
        if not self.period:
            scattered = half_width * np.vdot(coefficients, impedance.real @ coefficients).real / 2
            return field, ScattererPowers(work, scattered, absorbed)

        orders, wavenumbers = self._orders(frequency, along)
        transforms = galerkin.transforms(wavenumbers * half_width, self.basis_size)
        spectrum = transforms @ coefficients * half_width / self.period
        radiated = -self._impedance(frequency, wavenumbers) * spectrum
        total = radiated + background * (orders == 0)
        upward = total - incident * (orders == 0)
        rising = self.stack.admittance_above(frequency, wavenumbers, "TM").real
        falling, passed = self.stack.admittance_below(frequency, wavenumbers, "TM")
        reflected = self.period / 2 * rising * abs(upward) ** 2
        transmitted = self.period / 2 * passed * abs(total) ** 2
        absorbed += self.period / 2 * (falling.real - passed) @ abs(total) ** 2
        # What a lossy substrate takes from the orders beyond these converges slowly as a sum.
        emitted = half_width * np.vdot(coefficients, impedance @ coefficients).real / 2
        beyond = emitted + self.period * np.vdot(spectrum, radiated).real / 2
        into_layer, into_half_space = (beyond, 0.0) if self.stack.layers else (0.0, beyond)

        def open_orders(epsilon, powers):
            index = 0.0 if epsilon is PEC else refractive_index(value_at(epsilon, frequency)).real
            is_open = abs(wavenumbers) < index * vacuum_wavenumber(frequency)
            return dict(zip(orders[is_open].tolist(), powers[is_open].tolist(), strict=True))

        return field, Powers(
            supplied=self.period * above.real * incident**2 / 2 if harmonic == 1 else work,
            reflected=reflected.sum(),
            transmitted=transmitted.sum() + into_half_space,
            absorbed=absorbed + into_layer,
            reflected_orders=open_orders(self.stack.above, reflected),
            transmitted_orders=open_orders(self.stack.below, transmitted),
        )

    def _impedance(self, frequency, wavenumbers):
        above = self.stack.admittance_above(frequency, wavenumbers, "TM")
        return 1 / (above + self.stack.admittance_below(frequency, wavenumbers, "TM")[0])

    def _static_impedance(self, frequency):
        """The limit of Z/|q| for large q = k · width/2."""
        substrate = self.stack.layers[0].epsilon if self.stack.layers else self.stack.below
        if isinstance(substrate := value_at(substrate, frequency), tuple):
            substrate = substrate[0] / np.sqrt(substrate[0] / substrate[1])
        both = value_at(self.stack.above, frequency) + substrate
        return 1 / (1j * np.pi * frequency * constants.epsilon_0 * both * self.width)

    def _impedance_matrix(self, frequency, along=None):
        """∫ Z Fₘ(−q) Fₙ(q) dq/2π, or its sum over the orders about the wavenumber `along`."""
        half_width, span = self.width / 2, self._span(frequency)
        nodes, weights, transforms = galerkin.contour(span, self.basis_size)
        static = self._static_impedance(frequency)
        kernel = self._impedance(frequency, nodes / half_width)
        matrix = static * galerkin.static_matrix(self.basis_size)
        if self.period:
            if along is None:
                along = self.stack.incident_wavenumber(frequency, self.angle)
            _, wavenumbers = self._orders(frequency, along)
            terms = self._impedance(frequency, wavenumbers) * half_width / self.period
            terms *= self._window(wavenumbers * half_width, span)
            values = galerkin.transforms(wavenumbers * half_width, self.basis_size)
            mirrored = values * (-1) ** np.arange(self.basis_size)
            matrix += (mirrored.T * terms) @ values
            kernel *= 1 - self._window(nodes, span)
        return matrix + galerkin.even_kernel_matrix(transforms, weights * (kernel - static * nodes))

    def _span(self, frequency):
        """A q beyond all branch points and guided poles; a power of 2, so that contours recur."""
        if self.span:
            return self.span
        media = [self.stack.above, self.stack.below, *(each.epsilon for each in self.stack.layers)]
        densest = max(np.real(value_at(each, frequency)) for each in media if each is not PEC)
        edge = np.sqrt(densest) * vacuum_wavenumber(frequency) * self.width / 2
        span = 2.0 ** np.ceil(np.log2(1.5 * abs(edge)))
        if not self.period and edge.imag > min(edge.real, galerkin.arch_height(span)) / 2:
            raise ValueError(f"{frequency:.4g} Hz is too damped for the contour")
        return span

    def _window_width(self):
        """Wide enough that the window's transform, a Gaussian, is e⁻²⁵ at the next strip."""
        return max(5 * self.width / (self.period - self.width), 4.0)

    def _window(self, nodes, span):
        """1 for |q| < span, and 0 from ten widths beyond it."""
        return special.erfc((nodes * np.sign(nodes.real) - span) / self._window_width() - 5) / 2

    def _orders(self, frequency, along):
        """The diffraction orders inside the window, and their wavenumbers."""
        reach = (self._span(frequency) + 10 * self._window_width()) / (self.width / 2) + abs(along)
        highest = int(reach * self.period / (2 * np.pi)) + 1
        orders = np.arange(-highest, highest + 1)
        return orders, along + 2 * np.pi * orders / self.period

    def _quasistatic_frequency(self, order):
        matrices = galerkin.static_matrix(self.basis_size), galerkin.mass_matrix(self.basis_size)
        eigenvalue, frequency = linalg.eigvalsh(*matrices)[order - 1], 1e13
        # σZ falls as 1/f² for a Drude sheet.
        for _ in range(5):
            product = value_at(self.sigma, frequency) * self._static_impedance(frequency)
            frequency *= np.sqrt(-product * eigenvalue)
        return frequency

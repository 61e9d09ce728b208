"""Rectangular patches of a sheet on a stack, in a rectangular lattice, with no mesh and no PML.

The current solves K/σ + Z K = E by Galerkin's method, with Z = 1/(Y_above + Y_below) for each
diffraction order. Its basis is Legendre polynomials, combined so that no current crosses an edge.
Polynomials of degree N follow the edge's singularity down to 1/N², so results are extrapolated.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .common import complex_root
from .stack import Stack

# The errors fall as these powers of the degree: from the edges, then from the corners, at which
# the potential goes as r^0.2966.
POWERS = (2.0, 2 * (2 * 0.2966 + 1))
ORDERS_PER_DEGREE_SQUARED = 0.2  # for a patch that fills its period, so that both errors fall alike
FATES = ("absorbed", "reflected", "transmitted")


def extrapolated(function, degrees):
    """The limit of `function(degree)`, from three degrees."""
    terms = np.array(degrees, dtype=float)[:, None] + 1.5
    weights = np.linalg.inv(terms ** -np.array([0, *POWERS]))[0]
    return sum(weight * function(degree) for weight, degree in zip(weights, degrees, strict=True))


@dataclass(frozen=True)
class Patch:
    """Lit from vacuum by a TM wave, tilted by `angle` towards +x and then turned towards +y."""

    size: tuple[float, float]
    period: tuple[float, float]
    sigma: object
    stack: Stack
    angle: float = 0.0
    azimuth: float = 0.0

    def mode(self, guess, degrees=(12, 18, 26)):
        """The complex frequency of the bright mode nearest to `guess`."""

        def at(degree):
            def inverse_response(frequency):
                system = _System(self, frequency, degree)
                load = system.moments(system.incident(1.0))
                return 1 / (load @ system.solve(load))

            return complex_root(inverse_response, guess)

        return extrapolated(at, degrees)

    def spectrum(self, pumps, amplitude, sigma3, degrees=(24, 32, 42)):
        """Powers per cell at the pump and its third harmonic, by the names of their columns."""
        rows = [
            extrapolated(lambda degree, f=f: self._powers(f, amplitude, sigma3, degree), degrees)
            for f in pumps
        ]
        names = [f"p_{fate}{suffix}" for suffix in ("", "_3") for fate in FATES]
        return {"pump_hz": np.array(pumps)} | dict(zip(names, np.transpose(rows), strict=True))

    def _powers(self, frequency, amplitude, sigma3, degree):
        pump, harmonic = (_System(self, n * frequency, degree) for n in (1, 3))
        current = pump.solve(pump.moments(pump.incident(amplitude)))
        field = pump.values(current) / pump.sigma
        source = sigma3 / 4 * np.sum(field**2, axis=0) * field
        total = harmonic.solve(harmonic.moments(source) / harmonic.sigma)
        generated = (harmonic.values(total) - source) / harmonic.sigma
        return np.array(
            [*pump.powers(current, field, amplitude), *harmonic.powers(total, generated, 0.0)]
        )


class _Axis:
    """The factors of the basis along one side: `[0]` for a current along it, `[1]` across it."""

    def __init__(self, length, period, carrier, degree):
        count = int(ORDERS_PER_DEGREE_SQUARED * (degree + 1.5) ** 2 * period / length)
        self.wavenumbers = carrier + 2 * np.pi / period * np.arange(-count, count + 1)
        nodes, weights = special.roots_legendre(3 * degree + 8)
        self.points, self.weights = nodes * length / 2, weights * length / 2
        n = np.arange(degree + 2)
        values = special.eval_legendre(n, nodes[:, None])
        bessel = length * special.spherical_jn(n, self.wavenumbers[:, None] * length / 2)
        # The transforms are ∫ φ exp(±jqx) dx, for a current and for a test function.
        self.values, self.trial, self.test = (
            (table[:, 2:] - table[:, :-2], table[:, :-1])
            for table in (values, bessel * 1j**n, bessel * (-1j) ** n)
        )

    def products(self, test, trial):
        return self.test[test][:, :, None] * self.trial[trial][:, None, :]

    def mass(self, kind):
        return (self.values[kind].T * self.weights) @ self.values[kind]


class _System:
    """At one frequency. Fields on the patch are shaped (2, points along x, points along y)."""

    def __init__(self, patch, frequency, degree):
        self.patch, self.frequency, self.sigma = patch, frequency, patch.sigma(frequency)
        self.area, stack = np.prod(patch.period), patch.stack
        self.heading = np.array([np.cos(patch.azimuth), np.sin(patch.azimuth)])
        self.carrier = stack.incident_wavenumber(frequency, patch.angle) * self.heading
        sides = zip(patch.size, patch.period, self.carrier, strict=True)
        self.x, self.y = (_Axis(*side, degree) for side in sides)
        q = np.array(np.meshgrid(self.x.wavenumbers, self.y.wavenumbers, indexing="ij"))
        size = np.sqrt(np.sum(q**2, axis=0))
        self.specular = tuple(count // 2 for count in size.shape)
        along = q / np.where(size == 0, 1, size)
        along[:, *self.specular] = self.heading
        self.directions = np.array([along, [-along[1], along[0]]])  # of E, in TM and in TE
        kinds = ("TM", "TE")
        self.above = np.array([stack.admittance_above(frequency, size, kind) for kind in kinds])
        below = [np.broadcast_arrays(*stack.admittance_below(frequency, size, k)) for k in kinds]
        self.impedance = 1 / (self.above + [admittance for admittance, _ in below])
        self.conductance = np.array([conductance.real for _, conductance in below])

    def _block(self, i, j):
        """Between test currents along the axis i and currents along j."""
        kernel = np.sum(self.impedance * self.directions[:, i] * self.directions[:, j], axis=0)
        half = np.tensordot(kernel / self.area, self.y.products(1 - i, 1 - j), 1)
        block = np.tensordot(self.x.products(i, j), half, (0, 0)).transpose(0, 2, 1, 3)
        block = block.reshape(block.shape[0] * block.shape[1], -1)
        return block + np.kron(self.x.mass(i), self.y.mass(1 - i)) / self.sigma if i == j else block

    def solve(self, load):
        return np.linalg.solve(
            np.block([[self._block(i, j) for j in (0, 1)] for i in (0, 1)]), load
        )

    def _bare_field(self, amplitude):
        """Along the heading, at the top of the stack with no patches."""
        passed = 2 * self.above[0][self.specular] * self.impedance[0][self.specular]
        return amplitude * np.cos(self.patch.angle) * passed

    def incident(self, amplitude):
        phase = np.add.outer(self.carrier[0] * self.x.points, self.carrier[1] * self.y.points)
        return self._bare_field(amplitude) * self.heading[:, None, None] * np.exp(-1j * phase)

    def moments(self, field):
        weighted = field * np.outer(self.x.weights, self.y.weights)
        parts = (self.x.values[i].T @ weighted[i] @ self.y.values[1 - i] for i in (0, 1))
        return np.concatenate([part.ravel() for part in parts])

    def _expanded(self, current, along_x, along_y):
        return np.array(
            [
                along_x[i] @ part.reshape(along_x[i].shape[1], -1) @ along_y[1 - i].T
                for i, part in enumerate(np.split(current, 2))
            ]
        )

    def values(self, current):
        return self._expanded(current, self.x.values, self.y.values)

    def powers(self, current, field, amplitude):
        """In the order of `FATES`."""
        spectrum = self._expanded(current, self.x.trial, self.y.trial) / self.area
        waves = -self.impedance * np.sum(self.directions * spectrum, axis=1)
        waves[0][self.specular] += self._bare_field(amplitude)
        transmitted = np.sum(self.conductance * np.abs(waves) ** 2) * self.area
        waves[0][self.specular] -= amplitude * np.cos(self.patch.angle)
        reflected = np.sum(self.above.real * np.abs(waves) ** 2) * self.area
        squares = self.x.weights @ np.sum(np.abs(field) ** 2, axis=0) @ self.y.weights
        return self.sigma.real * squares / 2, reflected / 2, transmitted / 2

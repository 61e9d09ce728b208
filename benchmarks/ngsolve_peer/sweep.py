"""Pump and third harmonic by one direct solve each, for the field that the strip scatters."""

import ngsolve as ng
import numpy as np

from . import meshes
from .problems import DEGREE, GLASS, VACUUM_IMPEDANCE, Problem
from .solvers import CholeskySolver, LUSolver

SIGMA3 = 1.2e-18j


class Sweep:
    def __init__(
        self, problem: Problem, amplitude: float, angle: float, periodic: bool, images: int = 1
    ) -> None:
        self.problem, self.periodic, self.images = problem, periodic, images
        self.amplitude, self.angle = amplitude, angle
        self.solver = (CholeskySolver if problem.symmetric else LUSolver)(problem)
        self.solves = 0
        space = problem.space
        self.pump, self.harmonic = ng.GridFunction(space), ng.GridFunction(space)
        self.background = ng.ParameterC(0j)
        self.pump_field = self.pump.Trace()[0] + self.background
        self.nonlinear_current = ng.CF(SIGMA3 / 4) * self.pump_field**3
        test = space.TestFunction().Trace()[0]
        self.uniform_load = ng.LinearForm(test * ng.ds("sheet")).Assemble()
        self.harmonic_load = ng.LinearForm(
            self.nonlinear_current * test * ng.ds("sheet", bonus_intorder=2 * DEGREE)
        )

    def powers(self, frequency: float) -> dict[str, float]:
        """One row of spectrum.csv. A current K radiates −½ Re ∫ K*·E, with E its own field."""
        sigma, sigma_harmonic = map(self.problem.conductivity, (frequency, 3 * frequency))
        background = self._background(frequency)
        self.background.Set(background)
        self._solve(frequency, self.uniform_load.vec, sigma * background, self.pump)
        self._solve(3 * frequency, self.harmonic_load.Assemble().vec, 1.0, self.harmonic)

        harmonic = self.harmonic.Trace()[0]
        absorbed = self._work(sigma * self.pump_field, self.pump_field)
        radiated = -self._work(sigma_harmonic * harmonic + self.nonlinear_current, harmonic)
        row = {
            "pump_hz": frequency,
            "p_absorbed": absorbed,
            "p_absorbed_3": self._work(sigma_harmonic * harmonic, harmonic),
        }
        if not self.periodic:
            scattered = -self._work(sigma * self.pump_field, self.pump.Trace()[0])
            return row | {"p_scattered": scattered, "p_radiated_3": radiated}
        cell = meshes.PERIOD * self.problem.length_unit
        incident = self.amplitude**2 / (2 * VACUUM_IMPEDANCE) * cell * np.cos(self.angle)
        # Over lossless glass and a mirror, all that the strips do not absorb goes back up.
        return row | {
            "p_incident": incident,
            "p_reflected": incident - absorbed,
            "p_transmitted": 0.0,
            "p_reflected_3": radiated,
            "p_transmitted_3": 0.0,
        }

    def _background(self, frequency: float) -> complex:
        """Eₓ on the glass with no strip, from the TM admittances on its two sides."""
        normal = np.sqrt(GLASS - np.sin(self.angle) ** 2)
        above, below = 1 / np.cos(self.angle), GLASS / normal
        if self.periodic:
            phase = self.problem.wavenumber(frequency) * normal * meshes.GLASS_THICKNESS
            below = below / (1j * np.tan(phase))
        return complex(2 * self.amplitude / (above + below))

    def _solve(
        self, frequency: float, load: ng.BaseVector, scale: complex, field: ng.GridFunction
    ) -> None:
        self.solver.solve(frequency, load, field.vec)
        field.vec.data *= complex(
            -1j * self.problem.wavenumber(frequency) * VACUUM_IMPEDANCE * scale
        )
        self.solves += 1

    def _work(self, current: ng.CoefficientFunction, field: ng.CoefficientFunction) -> float:
        mesh = self.problem.space.mesh
        integral = ng.Integrate(
            ng.Conj(current) * field, mesh, order=4 * DEGREE, definedon=mesh.Boundaries("sheet")
        )
        return self.images * integral.real / 2 * self.problem.length_unit

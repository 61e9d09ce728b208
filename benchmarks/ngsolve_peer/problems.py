"""The operators T(k) = A + k B + k² C + jkZ₀σ(k) S, whose matrices are assembled once."""

from dataclasses import dataclass

import ngsolve as ng
import numpy as np
from scipy import constants

from . import meshes

VACUUM_IMPEDANCE = constants.mu_0 * constants.c
GLASS = 1.45**2
DEGREE = 5


@dataclass
class Problem:
    space: ng.FESpace
    bulk: dict[int, ng.BaseMatrix]  # by power of k
    sheet: ng.BaseMatrix
    symmetric: bool
    length_unit: float
    fermi_level_ev: float
    relaxation_time: float

    @property
    def unknowns(self) -> int:
        return self.space.FreeDofs().NumSet()

    def wavenumber(self, frequency: complex) -> complex:
        return 2 * np.pi * frequency / constants.c * self.length_unit

    def conductivity(self, frequency: complex) -> complex:
        weight = constants.e**3 * self.fermi_level_ev / (np.pi * constants.hbar**2)
        return -1j * weight / (2 * np.pi * frequency - 1j / self.relaxation_time)

    def sheet_factor(self, frequency: complex) -> complex:
        return 1j * self.wavenumber(frequency) * VACUUM_IMPEDANCE * self.conductivity(frequency)

    def fill(self, matrix: ng.BaseMatrix, frequency: complex) -> None:
        """Overwrite `matrix` with T. All the matrices share one pattern."""
        entries = matrix.AsVector()
        entries.data = complex(self.sheet_factor(frequency)) * self.sheet.AsVector()
        for power, term in self.bulk.items():
            entries.data += complex(self.wavenumber(frequency) ** power) * term.AsVector()


def strip(is_half: bool = False) -> Problem:
    mesh = meshes.strip_mesh(is_half)
    space = ng.HCurl(mesh, order=DEGREE, type1=True, complex=True, dirichlet="wall")
    x, y = meshes.STRIP_BOX
    across, upward = _stretch(_distance(ng.x) - x, 3.0), _stretch(_distance(ng.y) - y, 3.0)
    epsilon = mesh.MaterialCF({"glass": GLASS}, default=1.0)
    u, v = space.TnT()
    bulk = {
        0: ng.curl(u) * ng.curl(v) / (across * upward),
        2: -epsilon * (upward / across * u[0] * v[0] + across / upward * u[1] * v[1]),
    }
    return _assemble(space, bulk, True, 1e-6, 0.3, 40e-12)


def metasurface(angle: float) -> Problem:
    """The unknown is the periodic envelope of E = u exp(−jkx sin θ), so T is not symmetric."""
    mesh = meshes.metasurface_mesh()
    space = ng.Periodic(ng.HCurl(mesh, order=DEGREE, type1=True, complex=True, dirichlet="wall"))
    # The harmonic's first order grazes inside the sweep, and needs millimetres to decay.
    stretch = _stretch(ng.y - meshes.CELL_TOP, 2.8)
    epsilon, sine = mesh.MaterialCF({"glass": GLASS}, default=1.0), float(np.sin(angle))
    u, v = space.TnT()
    bulk = {
        0: ng.curl(u) * ng.curl(v) / stretch,
        1: ng.CF(1j * sine) * (ng.curl(u) * v[1] - u[1] * ng.curl(v)) / stretch,
        2: (sine**2 - epsilon) / stretch * u[1] * v[1] - epsilon * stretch * u[0] * v[0],
    }
    return _assemble(space, bulk, False, 1e-6, 0.3, 40e-12)


def disk() -> Problem:
    """It radiates too little to need an absorbing layer."""
    # The reduced space (`type1`) gives spurious plasmons on this mesh.
    space = ng.HCurl(meshes.disk_mesh(), order=2, complex=True, dirichlet="wall")
    u, v = space.TnT()
    return _assemble(space, {0: ng.curl(u) * ng.curl(v), 2: -u * v}, True, 20e-9, 0.4, 1e-12)


def patch(is_rough: bool) -> Problem:
    """At normal incidence, where both mirrors hold and T is symmetric.

    Of some thirty meshes tried, these are the quickest for an error of 1e-4, or if rough 2e-4.
    """
    order, levels, factor = (3, 4, 0.2) if is_rough else (4, 3, 0.125)
    mesh = meshes.patch_mesh(levels, factor)
    space = ng.HCurl(mesh, order=order, complex=True, dirichlet="wall")
    stretch = _stretch(_distance(ng.z) - meshes.PATCH_TOP, 0.7)
    epsilon = mesh.MaterialCF({"glass": GLASS}, default=1.0)
    u, v = space.TnT()
    curls = ng.curl(u), ng.curl(v)
    bulk = {
        0: (curls[0][:2] * curls[1][:2]) / stretch + stretch * curls[0][2] * curls[1][2],
        2: -epsilon * (stretch * (u[:2] * v[:2]) + u[2] * v[2] / stretch),
    }
    return _assemble(space, bulk, True, 1e-6, 0.3, 0.5e-12)


def _distance(coordinate: ng.CoefficientFunction) -> ng.CoefficientFunction:
    return ng.IfPos(coordinate, coordinate, -coordinate)


def _stretch(depth: ng.CoefficientFunction, scale: float) -> ng.CoefficientFunction:
    """It grows exponentially, so that a few cells absorb both short and long waves."""
    return ng.IfPos(depth, ng.CF(1 - 1j) * ng.exp(depth / scale), 1)


def _assemble(
    space: ng.FESpace, bulk: dict[int, ng.CoefficientFunction], symmetric: bool, *scales: float
) -> Problem:
    def matrix(integral: ng.comp.SumOfIntegrals) -> ng.BaseMatrix:
        form = ng.BilinearForm(space, symmetric=symmetric, symmetric_storage=symmetric)
        form += integral
        return form.Assemble().mat

    u, v = space.TnT()
    matrices = {power: matrix(term * ng.dx) for power, term in bulk.items()}
    # A term that is zero, on a one-point rule, gives the sheet's matrix the pattern of the others.
    padding = ng.Parameter(0) * u * v * ng.dx(bonus_intorder=-2 * space.globalorder)
    sheet = matrix(u.Trace() * v.Trace() * ng.ds("sheet") + padding)
    return Problem(space, matrices, sheet, symmetric, *scales)

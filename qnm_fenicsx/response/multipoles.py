"""The multipoles of the induced currents, exact at any size.

Each is the overlap with the regular waves M and N = ∇×M / k of one degree. With S a harmonic
polynomial of degree l, and gₗ(x) = jₗ(x) / xˡ (in 2D, Jₗ(x) / xˡ), those are M = kˡ gₗ(kr) A and
N = kˡ⁺¹ gₗ₊₁(kr) B + kˡ⁻¹ gₗ(kr) C, where A, B and C are polynomials made from S.
"""

from functools import cache
from itertools import product

import numpy as np
import scipy
from numpy.typing import ArrayLike

from qnm_fenicsx.errors import NEGLIGIBLE, InputError, reals
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.problem import Problem
from qnm_fenicsx.modal.projector import Projector
from qnm_fenicsx.modal.waves import Wave
from qnm_fenicsx.response.radiators import (
    Radiator,
    box_round,
    clear_index,
    power_per_angle,
    radiators,
    require_scatterer,
)
from qnm_fenicsx.solvers.blocks import summed

DEGREES = {1: "dipole", 2: "quadrupole", 3: "octupole"}
NAMES = [f"{kind}_{degree}" for degree in DEGREES.values() for kind in ("electric", "magnetic")]
SMALLEST = 1e-20  # of kr: gₗ has its limit there, and xˡ does not underflow


def host_index(problem: Problem, k: Array) -> Array:
    require_scatterer(problem, "a multipole expansion")
    if (index := clear_index(problem, problem.structure.stack.above, k)) is None:
        raise InputError("multipoles need a lossless medium above the stack, to radiate into")
    return index


def multipole_powers(wave: Wave, center: ArrayLike | None = None) -> dict[str, Array]:
    """What each would radiate if the upper medium filled all space."""
    problem, dimension = wave.drive.regions.problem, wave.drive.regions.problem.dimension
    index, centre = host_index(problem, wave.k), _centre(wave, center)
    degrees = range(dimension - 2, max(DEGREES) + 1)
    moments = {
        n: np.zeros((2, len(wave.k), len(_harmonics(dimension, n)[1])), complex) for n in degrees
    }
    samplers = [region.sampler for region in wave.drive.regions.sources]
    shapes: dict[tuple[int, int], Array] = {}
    for rows in Projector(samplers).blocks(len(wave.k)) if samplers else [slice(None)]:
        for number, radiator in enumerate(radiators(wave, rows)):
            offsets, k = radiator.points - centre, (index * wave.k)[rows, None]
            radii, where = np.unique(np.linalg.norm(offsets, axis=1).round(12), return_inverse=True)
            radial = {
                n: _radial(dimension, n, k * radii)[:, where] for n in (*degrees, degrees.stop)
            }
            for n in degrees:
                if (number, n) not in shapes:
                    shapes[number, n] = _polynomials(dimension, n, offsets)
                moments[n][:, rows] += _moments(radiator, k, n, radial, shapes[number, n])
    medium = problem.structure.stack.above
    scale = power_per_angle(problem, medium, index, wave.k) * (2 * np.pi * (dimension - 1)) ** 2  # type: ignore[arg-type]
    powers = dict.fromkeys(NAMES, np.zeros(len(wave.k)))
    for n, local in moments.items():
        both = scale * np.sum(np.abs(summed(problem.comm, local)) ** 2, axis=2)
        # A line of electric dipoles along itself has degree 0, as one of magnetic ones has.
        kinds = ("magnetic", "electric") if n else ("electric", "magnetic")
        for kind, power in zip(kinds, both, strict=True):
            name = f"{kind}_{DEGREES[max(n, 1)]}"
            powers[name] = powers[name] + power
    return powers


def _centre(wave: Wave, center: ArrayLike | None) -> Array:
    """By default, of the box round the shapes; with none, round all that radiates."""
    problem = wave.drive.regions.problem
    if center is not None:
        given = np.array(reals("center", center, problem.dimension))
        return np.pad(given, (0, 3 - len(given))) / problem.unit
    points = [shape.bounds / problem.unit for shape in problem.structure.drawn]
    if not points:
        points = [box_round(problem, radiators(wave, slice(1)))]
    middle = (np.vstack(points).min(axis=0) + np.vstack(points).max(axis=0)) / 2
    return np.pad(middle, (0, 3 - len(middle)))


def _moments(
    radiator: Radiator, k: Array, n: int, radial: dict[int, Array], shapes: Array
) -> Array:
    """Against M and against N, shaped (2, k, harmonics)."""
    found = np.zeros((2, len(k), shapes.shape[-1]), dtype=complex)
    for component, force in zip(radiator.components, radiator.forces.swapaxes(0, 1), strict=True):
        a, b, c = shapes[:, component % 3]
        own, higher = force * radial[n], force * radial[n + 1]
        waves = np.array(
            [k**n * (own @ a), k ** (n + 1) * (higher @ b) + k ** (n - 1.0) * (own @ c)]
        )
        found += waves if component < 3 else k * waves[::-1]
    return found


def _radial(dimension: int, n: int, x: Array) -> Array:
    x = np.maximum(x, SMALLEST)
    return (scipy.special.jv if dimension == 2 else scipy.special.spherical_jn)(n, x) / x**n


@cache
def _harmonics(dimension: int, n: int) -> tuple[Array, Array]:
    """Monomials' powers, and their real combinations that are harmonic and orthonormal in angle."""
    powers = np.array([p for p in product(range(n + 1), repeat=dimension) if sum(p) == n])
    if dimension == 2:
        angles = np.linspace(0, 2 * np.pi, 4 * n + 1, endpoint=False)
        points, values = np.array([np.cos(angles), np.sin(angles)]), np.exp(1j * n * angles)[None]
        values = values / np.sqrt(2 * np.pi)
    else:
        points = scipy.integrate.lebedev_rule(4 * n + 1)[0]
        polar, azimuth = np.arccos(points[2]), np.arctan2(points[1], points[0])
        values = scipy.special.sph_harm_y(n, np.arange(n + 1)[:, None], polar, azimuth)
    is_pair = np.abs(values.imag).max(axis=1) > NEGLIGIBLE
    real = np.vstack(
        [values[~is_pair].real, *(np.sqrt(2) * f(values[is_pair]) for f in (np.real, np.imag))]
    )
    monomials = np.prod(points.T[:, None] ** powers, axis=2)
    return powers, np.linalg.lstsq(monomials, real.T)[0].T


def _polynomials(dimension: int, n: int, offsets: Array) -> Array:
    """A, B and C, shaped (3, axes, points, harmonics)."""
    powers, weights = _harmonics(dimension, n)

    def evaluated(exponents: Array, factors: Array) -> Array:
        monomials = np.prod(offsets[:, None, :dimension] ** np.maximum(exponents, 0), axis=2)
        return (monomials * factors) @ weights.T

    s, r = evaluated(powers, np.ones(len(powers))), offsets.T[..., None]
    slope = np.zeros((3, *s.shape))
    for axis, step in enumerate(np.eye(dimension, dtype=int)):
        slope[axis] = evaluated(powers - step, powers[:, axis])
    if dimension == 2:
        z = np.eye(3)[2, :, None, None]
        return np.array([s * z, -np.cross(s * r, z, axis=0), np.cross(slope, z, axis=0)])
    b = np.sum(r**2, axis=0) * slope - n * s * r
    return np.array([np.cross(r, slope, axis=0), b, -(n + 1) * slope]) / np.sqrt(n * (n + 1))

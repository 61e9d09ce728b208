"""A disk of sheet on a stack, with retardation, by Galerkin's method in Hankel space.

The current obeys K / σ + Z K = 0, where Z is 1 / (Y_above + Y_below) for each plane wave. In
units of the radius, each basis function has the transform J_μ(q) / q^p, with a part along its
wave vector and one across it. Those of p = 3 / 2 vanish at the rim as a square root. Those of p = 1
carry no charge, and run along the rim.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from .common import complex_root, graphene, vacuum_wavenumber, value_at
from .quasistatic import disk_modes
from .stack import VACUUM, Stack

FARTHEST = 600  # q up to which what retardation adds is integrated


def bessel_products(mu, nu, power):
    """∫ J_μ J_ν / q^power, by Weber and Schafheitlin."""
    ends = [(power + 1 + s * (mu - nu)) / 2 for s in (1, -1)]
    ratio = special.poch((mu + nu + power + 1) / 2, -power)
    return special.gamma(power) * ratio / 2**power * np.prod(special.rgamma(ends), axis=0)


@dataclass(frozen=True)
class Disk:
    radius: float
    sigma: object
    stack: Stack = VACUUM
    size: int = 12

    def mode(self, order, guess):
        def smallest_eigenvalue(frequency):
            values = linalg.eigvals(*self._matrices(order, frequency))
            return values[np.abs(values).argmin()]

        return complex_root(smallest_eigenvalue, guess)

    def _matrices(self, order, frequency):
        steps = order + 2 * np.arange(self.size)
        rows = [(order + 0.5, 1.5, -1, 1), *((mu + 2.5, 1.5, 1, 0) for mu in steps)]
        rows += [(mu + 2.5, 1.5, 0, 1) for mu in steps[:4]] + [
            (mu + 2, 1, 0, 1) for mu in steps[:3]
        ]
        mu, p, along, across = np.transpose(rows)
        powers, (lengthwise, crosswise) = p[:, None] + p, (np.outer(c, c) for c in (along, across))
        mass = (lengthwise + crosswise) * bessel_products(mu[:, None], mu, powers - 1)

        def impedance(q, polarization):
            arguments = frequency, q / self.radius, polarization
            return 1 / (
                self.stack.admittance_above(*arguments) + self.stack.admittance_below(*arguments)[0]
            )

        # An arch passes over the branch points, and the real axis goes on from it.
        span = 4 * abs(vacuum_wavenumber(frequency)) * self.radius
        t, weights = special.roots_sh_legendre(40)
        cuts = np.concatenate([np.geomspace(span, 4, 8), np.arange(14, FARTHEST, 10)])
        q = np.append(
            span * (t + 0.4j * np.sin(np.pi * t)), cuts[:-1, None] + np.outer(np.diff(cuts), t)
        )
        dq = np.append(
            span * (1 + 0.4j * np.pi * np.cos(np.pi * t)) * weights,
            np.outer(np.diff(cuts), weights),
        )
        transforms, static = (
            special.jv(mu[:, None], q) / q ** p[:, None],
            impedance(1e9, "TM") / 1e9,
        )
        matrix = static * lengthwise * bessel_products(mu[:, None], mu, np.maximum(powers - 2, 1))
        for shares, kernel in (
            (lengthwise, impedance(q, "TM") - static * q),
            (crosswise, impedance(q, "TE")),
        ):
            matrix += shares * ((transforms * kernel * q * dq) @ transforms.T)
        return mass + value_at(self.sigma, frequency) * matrix, mass


def small_disk_modes():
    """Those of disk.toml, each twice, with retardation."""
    sigma = graphene(0.4, 1e-12)
    guesses = enumerate(disk_modes(20e-9, sigma), start=1)
    return np.repeat([Disk(20e-9, sigma).mode(m, guess) for m, guess in guesses], 2)

"""The scalar functions of frequency that multiply the matrices of the wave equation."""

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial


@dataclass(frozen=True)
class Rational:
    """g(k) = c₀ + c₁ k + c₂ k² + Σ strength · k / (k − pole)."""

    polynomial: tuple[complex, complex, complex] = (0, 0, 0)
    fractions: tuple[tuple[complex, complex], ...] = ()  # (strength, pole)

    def __add__(self, other: "Rational") -> "Rational":
        a, b, c = np.add(self.polynomial, other.polynomial)
        return Rational((a, b, c), self.fractions + other.fractions)

    def __rmul__(self, factor: complex) -> "Rational":
        a, b, c = np.multiply(factor, self.polynomial)
        return Rational((a, b, c), tuple((factor * s, pole) for s, pole in self.fractions))

    def __call__(self, k: Any) -> Any:
        c0, c1, c2 = self.polynomial
        return c0 + c1 * k + c2 * k**2 + sum(s * k / (k - pole) for s, pole in self.fractions)

    def slope(self, k: Any, q: Any) -> Any:
        """(g(k) − g(q)) / (k − q), which for k = q is the derivative."""
        _, c1, c2 = self.polynomial
        return c1 + c2 * (k + q) - sum(s * p / ((k - p) * (q - p)) for s, p in self.fractions)

    def near(self, k: float) -> "Rational":
        """The rational function that holds round `k`: this one holds everywhere."""
        return self

    def of_multiple(self, ratio: float) -> "Rational":
        """The same function, of a variable `ratio` times as large."""
        c0, c1, c2 = self.polynomial
        fractions = tuple((s, ratio * pole) for s, pole in self.fractions)
        return Rational((c0, c1 / ratio, c2 / ratio**2), fractions)

    @property
    def poles(self) -> list[complex]:
        return [complex(pole) for _, pole in self.fractions]

    @property
    def zeros(self) -> list[complex]:
        factors = [Polynomial([-pole, 1]) for pole in self.poles]
        numerator = prod(factors, start=Polynomial(self.polynomial))
        for i, (strength, _) in enumerate(self.fractions):
            numerator += prod(factors[:i] + factors[i + 1 :], start=Polynomial([0, strength]))
        return list(map(complex, numerator.trim().roots()))

"""The terms by which a material's response depends on frequency.

Each term is a tensor, its `weight`, times a scalar susceptibility χ(f). In a medium,
ε = epsilon · (1 + Σ weight χ). In a sheet χ is a length, and σ = sigma + jωε₀ Σ weight χ.
The wave equation holds f² χ(f), so that is the function which a term states: its `law`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from qnm_fenicsx.bands import LOWEST
from qnm_fenicsx.errors import not_negative, positive, real
from qnm_fenicsx.materials.tensors import Array, as_tensor
from qnm_fenicsx.rational import Rational
from qnm_fenicsx.units import EPSILON_0

# At critical damping a line's two poles would merge. This share of its frequency keeps them apart,
# at which the change of χ and the rounding of its partial fractions are both about 1e-10.
LEAST_SPLITTING = 1e-5
HIGHEST = 1e20  # hertz: beyond any use


@dataclass(frozen=True, eq=False)
class RealAxisLaw:
    """A law that is known at real frequencies only, within `band`. Modes use a fit of it.

    rows: the frequencies of its table; none for a formula.
    aim: the relative error at which a fit is good enough.
    vacuum: errors are relative to law + vacuum · f², which in a medium is f² ε.
    """

    values: Callable[[Array], Array]
    band: tuple[float, float]
    source: str
    rows: Array = field(default_factory=lambda: np.empty(0))
    aim: float = 1e-6
    vacuum: float = 0.0


class Dispersion(ABC):
    """A new kind of term is a subclass that has a `weight`, and defines what is abstract here."""

    is_sheet: ClassVar[bool] = False
    weight: ArrayLike

    @property
    @abstractmethod
    def law(self) -> Rational | RealAxisLaw:
        """f² χ(f), with f in Hz."""

    def without_loss(self) -> "Dispersion":
        """Its twin for the radiative Q: by default, its real part at each real frequency."""
        return _RealPart(self, self.weight)

    def susceptibility(self, frequency: Array) -> Array:
        assert isinstance(self.law, Rational)
        return self.law(frequency) / frequency**2

    @property
    def is_lossy(self) -> bool:
        assert isinstance(self.law, Rational)
        return bool(np.imag([*self.law.polynomial, *np.ravel(self.law.fractions)]).any())

    @property
    def has_gain(self) -> bool:
        """Whether it rings up in place of dying down, or amplifies at high frequencies."""
        if not isinstance(self.law, Rational):
            return False
        leading = next((c for c in np.imag(self.law.polynomial)[:0:-1] if c), 0)
        return bool(leading > 0 or any(pole.imag < 0 for pole in self.law.poles))


@dataclass(frozen=True, eq=False)
class _RealPart(Dispersion):
    term: Dispersion
    weight: ArrayLike
    is_lossy = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "is_sheet", self.term.is_sheet)

    @cached_property
    def law(self) -> RealAxisLaw:
        source = f"the real part of {type(self.term).__name__}"
        return RealAxisLaw(lambda f: f**2 * self.susceptibility(f), (LOWEST, HIGHEST), source)

    def susceptibility(self, frequency: Array) -> Array:
        return self.term.susceptibility(frequency).real + 0j


def undamped_resonances(terms: Sequence[Dispersion]) -> list[float]:
    poles = [pole for term in terms if isinstance(term.law, Rational) for pole in term.law.poles]
    return [pole.real for pole in poles if pole.real > 0 and not pole.imag]


def line_poles(resonance: float, damping: float) -> tuple[complex, complex]:
    """The roots of resonance² − f² + j f damping."""
    split = np.sqrt(complex(resonance**2 - damping**2 / 4))
    split = split if abs(split) > LEAST_SPLITTING * resonance else LEAST_SPLITTING * resonance
    first = 0.5j * damping + split
    # The product of the roots gives the smaller one of an overdamped line without cancellation.
    is_overdamped = damping > 3 * resonance
    return first, -(resonance**2) / first if is_overdamped else 0.5j * damping - split


def _lorentzian(frequency: Array, resonance: float, damping: float) -> Array:
    """Far below the resonance, its partial fractions would cancel to rounding."""
    return 1 / (resonance**2 - frequency**2 + 1j * frequency * damping)


def line(resonance: float, damping: float) -> Rational:
    """f² / (resonance² − f² + j f damping), in partial fractions."""
    if not resonance:
        return Rational(fractions=((-1, 1j * damping),))
    p, q = line_poles(resonance, damping)
    return Rational(fractions=((p / (q - p), p), (q / (p - q), q)))


@dataclass(frozen=True, eq=False)
class Pole(Dispersion):
    """A Drude-Lorentz term, weight · plasma² / (resonance² − f² + j f damping).

    Args:
        plasma: In Hz.
        resonance: In Hz; 0 for a Drude term.
        damping: In Hz: γ / 2π.
        weight: A number, a diagonal or a 3 × 3 tensor.
    """

    plasma: float
    _: KW_ONLY
    resonance: float = 0.0
    damping: float = 0.0
    weight: ArrayLike = 1.0

    def __post_init__(self) -> None:
        positive("plasma", self.plasma)
        not_negative("resonance", self.resonance)
        real("damping", self.damping)
        as_tensor("weight", self.weight)

    @property
    def law(self) -> Rational:
        return self.plasma**2 * line(self.resonance, self.damping)

    def susceptibility(self, frequency: Array) -> Array:
        return self.plasma**2 * _lorentzian(frequency, self.resonance, self.damping)

    def without_loss(self) -> Self:
        return replace(self, damping=0.0)


@dataclass(frozen=True, eq=False)
class SheetPole(Dispersion):
    """The conductivity weight · jω / (ω₀² − ω² + jωγ), which for ω₀ = 0 is Drude's.

    Args:
        weight: In S/s: a number, a diagonal or a 3 × 3 tensor.
        resonance: ω₀ / 2π, in Hz.
        damping: γ / 2π, in Hz.
    """

    is_sheet = True
    weight: ArrayLike
    _: KW_ONLY
    resonance: float = 0.0
    damping: float = 0.0

    def __post_init__(self) -> None:
        as_tensor("weight", self.weight)
        not_negative("resonance", self.resonance)
        real("damping", self.damping)

    @property
    def law(self) -> Rational:
        return 1 / (4 * np.pi**2 * EPSILON_0) * line(self.resonance, self.damping)

    def susceptibility(self, frequency: Array) -> Array:
        return _lorentzian(frequency, self.resonance, self.damping) / (4 * np.pi**2 * EPSILON_0)

    def without_loss(self) -> Self:
        return replace(self, damping=0.0)


@dataclass(frozen=True, eq=False)
class Phonons(Dispersion):
    """1 + χ = Π (longitudinal² − f² + j f damping) / (transverse² − f² + j f damping), in Hz."""

    lines: Sequence[tuple[float, float, float]]  # (transverse, longitudinal, damping)
    weight: ArrayLike = 1.0

    @property
    def law(self) -> Rational:
        poles: Any = np.ravel([line_poles(to, damping) for to, _, damping in self.lines])
        zeros: Any = np.ravel([line_poles(lo, damping) for _, lo, damping in self.lines])
        residues = [np.prod(p - zeros) / np.prod(p - poles[poles != p]) for p in poles]
        return Rational(fractions=tuple(zip(poles * residues, poles, strict=True)))

    def without_loss(self) -> Self:
        return replace(self, lines=[(to, lo, 0.0) for to, lo, _ in self.lines])

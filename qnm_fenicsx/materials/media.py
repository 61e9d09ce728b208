"""Bulk materials."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from qnm_fenicsx.errors import InputError, finite, positive
from qnm_fenicsx.materials.base import Material
from qnm_fenicsx.materials.coefficients import as_coefficient
from qnm_fenicsx.materials.dispersion import Dispersion, Pole
from qnm_fenicsx.materials.tensors import (
    Array,
    as_tensor,
    has_negative_part,
    hermitian_part,
)
from qnm_fenicsx.units import from_wavelength

# Im n / |n| up to which light can come from afar: powers are then defined to about that share.
NEARLY_CLEAR = 1e-3
# And up to which an emitter may lie in a medium, although its near field magnifies the loss.
UNFELT_LOSS = 1e-6
_KEPT_WITHOUT_LOSS = ("chi2", "chi3", "self_kerr", "cross_kerr", "valid_band", "allow_gain", "name")


@dataclass(frozen=True, eq=False, kw_only=True)
class Medium(Material):
    """A bulk material with the permittivity epsilon · (1 + Σ poles). Give `index` or `epsilon`.

    The harmonics are driven by P(3ω) = ε₀ (chi3 / 4) (E·E) E and P(2ω) = ε₀ (chi2 / 2) : EE. It
    also takes `self_kerr`, `cross_kerr`, `valid_band`, `allow_gain` and `name`, as every `Material`
    does.

    Args:
        index: The refractive index, with loss as Im < 0.
        epsilon: Relative: a number, a diagonal or a 3 × 3 tensor.
        mu: Relative, likewise.
        poles: `Pole` objects.
        chi3: In m²/V²: a number, a function of the generated frequency in Hz, or a table as
            {frequency: value}.
        chi2: Shaped 3 × 3 × 3, in m/V; or a function or a table of such.

    Raises:
        InputError: If a value has the sign of gain.
    """

    index: complex | None = None
    epsilon: ArrayLike | None = None
    mu: ArrayLike = 1.0
    chi3: Any = 0.0
    chi2: Any = None
    epsilon_tensor: Array = field(init=False, repr=False)
    mu_tensor: Array = field(init=False, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.index is None) == (self.epsilon is None):
            raise InputError("give either index or epsilon")
        if self.epsilon is not None:
            key, epsilon = "epsilon", as_tensor("epsilon", self.epsilon)
        else:
            index = finite("index", self.index)
            if index.real < 0:
                raise InputError(f"index must not have a negative real part, but is {self.index}")
            key, epsilon = "index", index**2 * np.eye(3)
        mu = as_tensor("mu", self.mu)
        for name, tensor in ((key, epsilon), ("mu", mu)):
            if np.linalg.matrix_rank(tensor) < 3:
                raise InputError(f"{name} must not be zero along any axis")
        if not all(isinstance(pole, Dispersion) and not pole.is_sheet for pole in self.poles):
            raise InputError(
                "the poles of a Medium must be Pole objects, or other bulk dispersion terms"
            )
        self._set(**{key: as_coefficient(key, getattr(self, key)) for key in ("chi2", "chi3")})
        self._set(epsilon_tensor=epsilon, mu_tensor=mu)
        self._refuse_gain(**{key: has_negative_part(1j * epsilon)}, mu=has_negative_part(1j * mu))

    @classmethod
    def sellmeier(
        cls,
        strengths: Sequence[float],
        wavelengths: Sequence[float],
        epsilon: float = 1.0,
        **options: Any,
    ) -> Self:
        """The glass with n² = epsilon + Σ strength · λ² / (λ² − wavelength²).

        Args:
            strengths: Numbers.
            wavelengths: In metres.
            epsilon: The constant term.
            **options: Go to the `Medium`.
        """
        if len(strengths) != len(wavelengths):
            raise InputError("strengths and wavelengths must be equally many")
        poles = []
        for strength, wavelength in zip(strengths, wavelengths, strict=True):
            resonance = from_wavelength(positive("wavelengths", wavelength))
            ratio = positive("strengths", strength) / positive("epsilon", epsilon)
            poles.append(Pole(resonance * ratio**0.5, resonance=resonance))
        return cls(epsilon=epsilon, poles=poles, **options)

    def permittivity_tensor(self, frequency: ArrayLike) -> Array:
        """The relative permittivity, shaped (..., 3, 3).

        Args:
            frequency: Real or complex, in Hz; a number or an array.
        """
        return self.epsilon_tensor + self.susceptibility(frequency)

    def permittivity(self, frequency: ArrayLike) -> Array:
        """The relative permittivity; of a tensor, the mean of its diagonal.

        Args:
            frequency: Real or complex, in Hz; a number or an array.
        """
        return np.trace(self.permittivity_tensor(frequency), axis1=-2, axis2=-1) / 3

    def loss_share(self, frequency: ArrayLike) -> float:
        """The largest |Im n| / |n| at these frequencies."""
        index = np.sqrt(self.permittivity(frequency) * self.mu_tensor[0, 0])
        return float(np.max(np.abs(index.imag) / np.abs(index)))

    @property
    def dispersions(self) -> list[tuple[Array, Dispersion]]:
        return [(self.epsilon_tensor @ as_tensor("", pole.weight), pole) for pole in self.poles]

    @property
    def tensors(self) -> list[Array]:
        return [self.epsilon_tensor, self.mu_tensor, *(tensor for tensor, _ in self.dispersions)]

    def without_loss(self) -> "Medium":
        return Medium(
            epsilon=hermitian_part(self.epsilon_tensor),
            mu=hermitian_part(self.mu_tensor),
            poles=[pole.without_loss() for pole in self.poles],
            **{key: getattr(self, key) for key in _KEPT_WITHOUT_LOSS},
        )


class PerfectConductor:
    """The type of `pec`, on which the tangential electric field vanishes."""

    def __repr__(self) -> str:
        return "pec"

    def __reduce__(self) -> str:
        return "pec"


vacuum = Medium(epsilon=1.0, name="vacuum")
pec = PerfectConductor()

"""What bulk and sheet materials share."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from qnm_fenicsx.errors import InputError, finite, reals
from qnm_fenicsx.materials.coefficients import Coefficient
from qnm_fenicsx.materials.dispersion import Dispersion, RealAxisLaw
from qnm_fenicsx.materials.piecewise import continued
from qnm_fenicsx.materials.tensors import Array, are_equal, has_negative_part, is_isotropic


@dataclass(frozen=True, eq=False, kw_only=True)
class Material:
    """What `Medium` and `Sheet` have in common, as keywords.

    Args:
        poles: The terms that depend on frequency.
        self_kerr: In the unit of the third-order coefficient. It acts only with pump depletion.
        cross_kerr: The same between the pump and its harmonic.
        valid_band: The frequencies, in Hz, between which the law may be used.
        allow_gain: Accept values that amplify, which are otherwise taken for a sign error.
        name: For messages and pictures.
    """

    is_sheet: ClassVar[bool] = False
    # Of a fit that stands for data: frequencies → f² χ of the data, less its own.
    misfit: ClassVar[Any] = None
    poles: Sequence[Any] = ()
    self_kerr: complex = 0.0
    cross_kerr: complex = 0.0
    valid_band: tuple[float, float] | None = None
    allow_gain: bool = False
    name: str = ""

    def __post_init__(self) -> None:
        finite("self_kerr", self.self_kerr)
        finite("cross_kerr", self.cross_kerr)
        self._set(poles=tuple(self.poles))
        if self.valid_band is not None:
            self._set(valid_band=tuple(sorted(reals("valid_band", self.valid_band, 2))))

    @property
    def label(self) -> str:
        return f"material '{self.name}'" if self.name else f"a {type(self).__name__}"

    @property
    def dispersions(self) -> list[tuple[Array, Dispersion]]:
        """Each term, after the tensor that multiplies its susceptibility."""
        raise NotImplementedError

    @property
    def tensors(self) -> list[Array]:
        """All of which its linear response is made."""
        raise NotImplementedError

    @property
    def is_isotropic(self) -> bool:
        return all(map(is_isotropic, self.tensors))

    def coefficient(self, harmonic: int) -> Any:
        """χ or σ of that order, or None."""
        value = getattr(self, f"{'sigma' if self.is_sheet else 'chi'}{harmonic:.0f}")
        is_given = isinstance(value, Coefficient) or (value is not None and np.any(value))
        return value if is_given else None

    @property
    def has_kerr(self) -> bool:
        return bool(self.self_kerr or self.cross_kerr)

    @property
    def is_lossy(self) -> bool:
        """Whether it absorbs, or amplifies, at any frequency."""
        tensors = self.tensors
        # A conductivity is lossless where a permittivity would be purely lossy.
        tensors[0] = tensors[0] * (1j if self.is_sheet else 1)
        is_hermitian = all(are_equal(t, t.conj().T) for t in tensors)
        return not is_hermitian or any(term.is_lossy for term in self.poles)

    def susceptibility(self, frequency: ArrayLike, only: Iterable[Any] | None = None) -> Array:
        """Of its terms, or of `only` some, shaped (..., 3, 3)."""
        frequency = np.asarray(frequency) * 1.0
        total = np.zeros((*frequency.shape, 3, 3), dtype=complex)
        for tensor, term in self.dispersions:
            if only is None or term in only:
                total += np.multiply.outer(_continued(term, frequency), tensor)
        return total

    def _set(self, **fields: Any) -> None:
        for key, value in fields.items():
            object.__setattr__(self, key, value)

    def _refuse_gain(self, **has_gain: bool) -> None:
        has_gain["poles"] = any(t.has_gain or has_negative_part(w) for w, t in self.dispersions)
        for key, amplifies in has_gain.items():
            if amplifies and not self.allow_gain:
                raise InputError(
                    f"{key} has the sign of gain. Time goes as exp(+jωt), so loss is Im ε < 0, "
                    "Im n < 0, Re σ > 0 and positive damping. Change the sign, or set allow_gain "
                    "if gain is meant"
                )


def _continued(term: Dispersion, frequency: Array) -> Array:
    if not (np.iscomplexobj(frequency) and isinstance(term.law, RealAxisLaw)):
        return term.susceptibility(frequency)
    on_axis = term.susceptibility(frequency.real)
    if not frequency.imag.any():
        return on_axis
    return np.where(frequency.imag == 0, on_axis, continued(term.law, frequency) / frequency**2)

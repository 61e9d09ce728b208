"""The nine dispersion formulas of the refractiveindex.info database."""

from collections.abc import Callable, Sequence

import numpy as np

from qnm_fenicsx.materials.tensors import Array

# The numbers of coefficients that leave no term half given.
COEFFICIENT_COUNTS = {
    **dict.fromkeys((1, 2, 3, 5, 6), range(1, 18, 2)),
    4: (1, 5, *range(9, 18, 2)),
    7: range(1, 7),
    8: (1, 3, 4),
    9: (1, 3, 6),
}


def formula_index(number: int, coefficients: Sequence[float], wavelength: Array) -> Array:
    """The index at wavelengths in µm; NaN where the formula gives no real one."""
    c = np.pad(np.asarray(coefficients, dtype=float), (0, max(17 - len(coefficients), 0)))
    square = wavelength**2

    def series(term: Callable[..., Array], values: Array = c[1:], width: int = 2) -> Array:
        # Unused terms are all zeros, and would give 0/0.
        rows = [row for row in values.reshape(-1, width) if row[0]]
        return sum((row[0] * term(*row[1:]) for row in rows), c[0] + 0 * wavelength)

    with np.errstate(all="ignore"):
        match number:
            case 1:
                return np.sqrt(1 + series(lambda b: square / (square - b**2)))
            case 2:
                return np.sqrt(1 + series(lambda b: square / (square - b)))
            case 3:
                return np.sqrt(series(lambda p: wavelength**p))
            case 4:
                poles = series(lambda p, b, q: wavelength**p / (square - b**q), c[1:9], 4)
                return np.sqrt(poles + series(lambda p: wavelength**p, c[9:]) - c[0])
            case 5:
                return series(lambda p: wavelength**p)
            case 6:
                return 1 + series(lambda b: 1 / (b - 1 / square))
            case 7:
                pole = 1 / (square - 0.028)
                return c[1] * pole + c[2] * pole**2 + np.polyval([*c[5:2:-1], c[0]], square)
            case 8:
                ratio = c[0] + c[1] * square / (square - c[2]) + c[3] * square
                return np.sqrt((1 + 2 * ratio) / (1 - ratio))
            case _:
                offset = wavelength - c[4]
                return np.sqrt(c[0] + c[1] / (square - c[2]) + c[3] * offset / (offset**2 + c[5]))

"""Polar crystals in the infrared, from published phonon parameters."""

from typing import Any

import numpy as np

from qnm_fenicsx.errors import InputError, real
from qnm_fenicsx.materials.dispersion import Phonons
from qnm_fenicsx.materials.media import Medium
from qnm_fenicsx.units import SPEED_OF_LIGHT, cm

PER_CM = SPEED_OF_LIGHT / cm
# Above this wavenumber, in 1/cm, the band gap begins to raise ε∞ by a per cent or more.
HIGHEST = 7000.0

# Along each axis: ε∞, and each phonon's transverse, longitudinal and damping wavenumber, in 1/cm.
Axis = tuple[float, list[tuple[float, float, float]]]

_SIC: Axis = (6.7, [(793.0, 969.0, 4.76)])
_HBN_ALONG: Axis = (4.87, [(1370.0, 1610.0, 5.0)])
_HBN_ACROSS: Axis = (2.95, [(780.0, 830.0, 4.0)])
_MOO3_100: Axis = (5.78, [(506.7, 534.3, 49.1), (821.4, 963.0, 6.0), (998.7, 999.2, 0.35)])
_MOO3_001: Axis = (6.07, [(544.6, 850.1, 9.5)])
_MOO3_010: Axis = (4.47, [(956.7, 1006.9, 1.5)])

# The two axes along a flake and the one across it, the lowest valid wavenumber, and the source.
CRYSTALS: dict[str, tuple[tuple[Axis, Axis, Axis], float, str]] = {
    "hBN": (
        (_HBN_ALONG, _HBN_ALONG, _HBN_ACROSS),
        1.0,
        "Kumar et al., Nano Lett. 15, 3172 (2015); ε∞ of Cai et al., doi:10.1016/j.ssc.2006.10.040",
    ),
    "SiC": ((_SIC, _SIC, _SIC), 1.0, "Palik, Handbook of Optical Constants of Solids, p. 588"),
    # Its phonons in the terahertz range are not in the model.
    "MoO3": (
        (_MOO3_100, _MOO3_001, _MOO3_010),
        400.0,
        "Álvarez-Pérez et al. (2020), doi:10.1002/adma.201908176",
    ),
}


def polar_crystal(
    crystal: str, normal: str | None = None, angle: float = 0.0, **options: Any
) -> Medium:
    """A flake across `normal`, whose first axis ([100] of MoO₃) is turned by `angle` from x."""
    axes, lowest, _ = CRYSTALS[crystal]
    if normal is None and axes[0] is axes[2]:
        normal = "z"
    if normal not in ("x", "y", "z"):
        raise InputError(
            f'{crystal} is anisotropic, so give the axis across its layers: normal = "y" for a '
            'film in a 2D structure, or "z" in a 3D one'
        )
    across = np.eye(3)["xyz".index(normal)]
    start = np.eye(3)[int(normal == "x")]
    first = np.cos(real("angle", angle)) * start + np.sin(angle) * np.cross(across, start)
    directions = np.array([first, np.cross(across, first), across])
    epsilon, poles = np.zeros((3, 3)), []
    for axis in {id(axis): axis for axis in axes}.values():
        own = directions[[other is axis for other in axes]]
        # Rounding must not couple the axes, which would cost the structure its symmetries.
        projector = np.round(own.T @ own, 15)
        epsilon += axis[0] * projector
        poles.append(Phonons(np.multiply(axis[1], PER_CM).tolist(), projector))
    settings: dict[str, Any] = {"valid_band": (lowest * PER_CM, HIGHEST * PER_CM), "name": crystal}
    return Medium(epsilon=epsilon, poles=poles, **settings | options)

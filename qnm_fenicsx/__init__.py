"""Quasinormal modes and harmonic generation of resonators with 2D materials.

Time goes as exp(+jωt), and all quantities are in SI, with frequencies in hertz.
"""

from importlib import import_module
from typing import Any

# Loaded on first use, so that a wrong case file is refused before DOLFINx is imported.
_PUBLIC = {
    "errors": ("AccuracyWarning", "InputError", "QnmError", "SolveError"),
    "options": ("MeshOptions", "SolverOptions"),
    "materials.media": ("Medium", "pec", "vacuum"),
    "materials.sheets": ("Graphene", "Sheet", "hole"),
    "materials.dispersion": ("Pole", "SheetPole"),
    "materials.measured": ("monolayer", "uniaxial"),
    "materials.readers.database": ("material",),
    "materials.tensors": ("tmd_monolayer", "zincblende"),
    "geometry.shapes": ("Strip", "Rectangle", "Polygon", "Box", "Cylinder", "Cone", "Prism"),
    "geometry.ovals": ("Circle", "Ellipse", "Disk", "Sphere", "Ellipsoid", "EllipticCylinder"),
    "geometry.turned": ("Ring", "Revolved"),
    "geometry.structure": ("Crystal", "GmshGeometry", "Layer", "Stack", "Structure"),
    "geometry.light": ("Dipole", "PlaneWave"),
    "model": ("Model",),
    "studies.band_diagram": ("band_diagram",),
    "studies.derivatives": ("derivatives",),
    "studies.losses": ("coupled_mode_spectrum", "split_q"),
    "studies.sweeps": ("follow_modes", "sweep"),
    "studies.tuning": ("tune",),
    "cases.case": ("read_case",),
    "materials.readers.files": ("read_material",),
    "materials.kubo": ("kubo_graphene",),
}
_HOMES = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

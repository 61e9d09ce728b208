"""Settings that override the defaults, and the limits on a problem's size."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from qnm_fenicsx.errors import InputError, positive

METHODS = ("modal", "modes-only", "full-wave")
# Rounding allows no less, and more has no meaning as an error.
TIGHTEST, LOOSEST = 1e-10, 0.1


def _whole(name: str, value: Any, lowest: int, highest: float = float("inf")) -> None:
    if isinstance(value, bool) or not hasattr(value, "__index__") or not lowest <= value <= highest:
        span = f"of at least {lowest}" if highest == float("inf") else f"from {lowest} to {highest}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}")


@dataclass(frozen=True, kw_only=True)
class MeshOptions:
    """Overrides of the mesh, which otherwise follows from the structure and the band.

    Args:
        degree: Of the elements; by default 5 in 2D, and 3 to 5 in 3D by the accuracy.
        accuracy: The relative error in frequency that sizes, grading and PMLs aim at.
        refinement: Divides every cell size.
        max_size: An upper bound on the cell size, in metres.
        margin: The space between the shapes and the PMLs, in metres.
        mirrors: Planes through the origin, as {"x": "pec", "y": "pmc"}. Only the side of positive
            coordinates is solved, and only modes of that symmetry are found.
        use_symmetry: Find the other mirror planes, and solve the even and the odd fields one after
            the other. That is faster, and finds every mode.
    """

    degree: int | None = None
    accuracy: float | None = None
    refinement: float = 1.0
    max_size: float | None = None
    margin: float | None = None
    mirrors: Mapping[str, str] = field(default_factory=dict)
    use_symmetry: bool = True

    def __post_init__(self) -> None:
        if self.degree is not None:
            _whole("degree", self.degree, 1, 8)
        if (
            self.accuracy is not None
            and not TIGHTEST <= positive("accuracy", self.accuracy) <= LOOSEST
        ):
            raise InputError(f"accuracy must lie between 1e-10 and 0.1, not {self.accuracy:g}")
        for key in ("refinement", "max_size", "margin"):
            if getattr(self, key) is not None:
                positive(key, getattr(self, key))
        for axis, wall in self.mirrors.items():
            if axis not in ("x", "y", "z") or wall not in ("pec", "pmc"):
                raise InputError(f'mirrors maps x, y or z to "pec" or "pmc", not {axis}: {wall!r}')


@dataclass(frozen=True, kw_only=True)
class SolverOptions:
    """Overrides of the solver. The last four turn a slip into a quick error.

    Args:
        petsc: Options for MUMPS and SLEPc, as {"mat_mumps_icntl_14": 50}.
        team_size: Ranks that share one factorisation; by default 1 for small problems, else all.
        max_memory: In bytes, over all ranks; by default what the machines have free.
        max_unknowns: Of the mesh.
        max_points: Of a spectrum.
        max_poles: Of a material.
        max_modes: Of a search.
    """

    petsc: Mapping[str, Any] = field(default_factory=dict)
    team_size: int | None = None
    max_memory: float | None = None
    max_unknowns: int = 20_000_000
    max_points: int = 200_000
    max_poles: int = 64
    max_modes: int = 2_000

    def __post_init__(self) -> None:
        for key in ("team_size", "max_unknowns", "max_points", "max_poles", "max_modes"):
            if getattr(self, key) is not None:
                _whole(key, getattr(self, key), 1)
        if self.max_memory is not None:
            positive("max_memory", self.max_memory)

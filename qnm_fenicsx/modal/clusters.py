"""The frequencies at which a material gives endlessly many eigenvalues."""

from dataclasses import dataclass
from typing import Any

from qnm_fenicsx.materials.media import Medium
from qnm_fenicsx.maxwell.problem import Problem
from qnm_fenicsx.rational import Rational

# Within half a linewidth of a resonance, ε is so large that no mesh resolves the waves in it. An
# undamped one has no width, and keeps this share of its frequency clear.
CLUSTER_RADIUS, LEAST_RADIUS = 0.5, 0.002
STATIC = 1e-9  # Re k / |k| of a root that lies on the imaginary axis but for rounding
BROADEST = 0.1  # Im / Re of a pole, beyond which ε no longer peaks on the real axis


@dataclass(frozen=True)
class Cluster:
    k: complex
    material: Any

    @property
    def radius(self) -> float:
        return max(
            CLUSTER_RADIUS * min(abs(self.k.imag), BROADEST * self.k.real),
            LEAST_RADIUS * self.k.real,
        )


def accumulation_points(problem: Problem, near: float) -> list[Cluster]:
    """Each k towards which ever finer modes crowd, for the laws that hold `near` a real k.

    These are the poles of a medium; and of a sheet, its poles for TE waves, its zeros for TM.
    """
    points = []
    for material in dict.fromkeys(region.material for region in problem.regions):
        for law in _principal_laws(problem, material, near):
            if isinstance(material, Medium) or problem.grid.kind != "TM":
                points += [(pole, material) for pole in law.poles]
            if not isinstance(material, Medium) and problem.grid.kind != "TE":
                points += [(zero, material) for zero in law.zeros]
    return [Cluster(*point) for point in dict.fromkeys(points) if _oscillates(point[0])]


def longitudinal_points(problem: Problem, near: float) -> list[complex]:
    """The zeros of ε, where any gradient field inside a medium is a mode."""
    if problem.grid.kind == "TE":
        return []
    media = [material for material in problem.structure.laws if not material.is_sheet]
    laws = [law for medium in media for law in _principal_laws(problem, medium, near)]
    return list(dict.fromkeys(zero for law in laws for zero in law.zeros if _oscillates(zero)))


def _oscillates(k: complex) -> bool:
    return k.real > STATIC * abs(k)


def _principal_laws(problem: Problem, material: Any, near: float) -> list[Rational]:
    """A material's whole law along each axis on which the field has a component."""
    parts = [(law.near(near), tensor) for law, tensor in problem.dispersion.of(material)]
    if isinstance(material, Medium):
        parts.append((Rational((0, 0, -1)), material.epsilon_tensor.real))
    axes = {"TM": (0, 1), "TE": (2,)}.get(problem.grid.kind, (0, 1, 2))
    return [
        sum((tensor[i, i] * law for law, tensor in parts if tensor[i, i]), Rational()) for i in axes
    ]

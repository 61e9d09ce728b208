"""The norm of a mode."""

import numpy as np

from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.problem import Problem
from qnm_fenicsx.solvers.eigenpairs import Eigenpairs
from qnm_fenicsx.units import EPSILON_0


def overlaps(problem: Problem, pairs: Eigenpairs) -> Array:
    """Nₘₙ = −ε₀ yₘᵀ T′ xₙ / k, in SI, with the divided difference of T between kₘ and kₙ for T′.

    Its diagonal is ∫ e₋ₘ·∂(ωε)/∂ω eₘ − h₋ₘ·μ hₘ − j e₋ₘ·∂σ/∂ω eₘ δ − η·(h₋ₘ×eₘ + e₋ₘ×hₘ) / c: the
    paper's Eq:QNMsNormalization, Eq:QNMsNormalizationFull and Eq:QNMsPeriodicNormalization.
    """
    operator, k = problem.operator, pairs.values
    slopes = operator.slopes(k[:, None], k) * operator.project(pairs.left, pairs.right)
    return slopes.sum(axis=0) / si_norm(problem, np.sqrt(k[:, None] * k))


def si_norm(problem: Problem, k: Array) -> Array:
    """yᵀ T′(k) x of a mode whose norm is 1."""
    return -k / (EPSILON_0 * problem.unit**problem.dimension)

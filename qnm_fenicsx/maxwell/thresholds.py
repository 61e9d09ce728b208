"""The frequencies at which a wave in the absorbers stops travelling: anomalies and cutoffs."""

import numpy as np

from qnm_fenicsx.materials.media import Medium
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.problem import Problem
from qnm_fenicsx.meshing.resolution import is_opaque


def branch_distances(problem: Problem, k: Array) -> Array:
    """From each k to the nearest such branch point of a half-space, relative to k; at most 1.

    The PMLs' own modes lie on lines that start at these points, which loss moves off the axis.
    """
    stack, distances = problem.structure.stack, np.ones(len(k))
    if problem.structure.is_crystal or not len(k):
        return distances
    carrier = problem.carrier(k)
    for medium in (stack.above, stack.below):
        if not isinstance(medium, Medium) or is_opaque(medium, problem.frequency(k.real)).all():
            continue
        nu, response = problem.dispersion.tensors(medium, k)
        squared = -response[:, 0, 0] / nu[:, 0, 0]
        reach = np.sqrt(np.abs(squared.real).max()) + np.abs(carrier).max()
        for step in problem.lattice.orders(reach)[1]:
            along = carrier + step
            distances = np.minimum(distances, np.abs(1 - np.sum(along**2, axis=1) / squared) / 2)
    return distances

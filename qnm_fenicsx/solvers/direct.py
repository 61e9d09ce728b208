"""T(k) x = b(k) by a factorisation at every k, with the groups taking turns."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qnm_fenicsx.solvers.blocks import Array, dots, norms
from qnm_fenicsx.solvers.groups import RankGroups
from qnm_fenicsx.solvers.operator import SplitOperator
from qnm_fenicsx.solvers.reduced import Loads, Solution
from qnm_fenicsx.solvers.resolvent import Held, factorise, solve_each


class DirectSolver:
    def __init__(
        self, operator: SplitOperator, groups: RankGroups, options: Mapping[str, Any]
    ) -> None:
        self.operator, self.groups, self.options = operator, groups, options
        self.held = [Held(0, 0, group) for group in range(groups.count)]

    def solve(self, k: Array, loads: Loads, driven: list[int] | None = None) -> Solution:
        """In the sectors `driven`, by default all that the loads reach."""
        operator, groups, comm = self.operator, self.groups, self.groups.comm
        driven = driven or groups.sectors.driven(loads.weights, loads.vectors)
        jobs = [(np.flatnonzero(k == shift), sector) for shift in np.unique(k) for sector in driven]
        fields = np.zeros((len(k), operator.local_size), dtype=complex)
        corrections = np.zeros(len(k))
        for start in range(0, len(jobs), groups.count):
            points = [rows for rows, _ in jobs[start : start + groups.count]]
            turn = self.held[: len(points)]
            for held, (rows, sector) in zip(turn, jobs[start:], strict=False):
                held.sector, held.shift = sector, k[rows[0]]
            factorise(groups, turn, self.options)
            wanted = [loads.weights[rows] @ loads.vectors for rows in points]
            solved = solve_each(groups, turn, wanted)
            # One step of refinement removes the factorisation's rounding.
            residuals = [
                load - operator.apply(k[rows], field)
                for rows, load, field in zip(points, wanted, solved, strict=True)
            ]
            steps = solve_each(groups, turn, residuals)
            for rows, field, step in zip(points, solved, steps, strict=True):
                corrections[rows] += norms(comm, step)
                fields[rows] += field + step
        errors = (corrections / np.maximum(norms(comm, fields), 1e-300)) ** 2
        quadratics = [dots(comm, fields.conj(), term.apply(fields)) for term in operator.terms]
        each = np.eye(len(k))
        return Solution(fields, each, errors, operator.tally(k, quadratics, fields, each))

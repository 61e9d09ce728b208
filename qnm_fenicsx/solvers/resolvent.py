"""Factorisations that single groups hold, and that all ranks can solve with."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from qnm_fenicsx.parallel import together
from qnm_fenicsx.solvers.blocks import Array
from qnm_fenicsx.solvers.factor import Factor
from qnm_fenicsx.solvers.groups import RankGroups


@dataclass(eq=False)
class Held:
    """The factor of one sector at one shift. Outside its group, `factor` is None."""

    sector: int
    shift: complex
    group: int
    factor: Factor | None = None


def factorise(groups: RankGroups, jobs: Sequence[Held], options: Mapping[str, Any]) -> None:
    """The groups work side by side. A factor that is there already keeps its analysis."""
    operator, free = groups.operator, groups.free
    with together(groups.comm):
        for job in jobs:
            if job.group == groups.own:
                own = groups.sectors.within(job.sector, operator)
                job.factor = (job.factor or Factor(own, options)).at(
                    job.shift, free[job.sector], own
                )


def solve_each(
    groups: RankGroups, jobs: Sequence[Held], blocks: Sequence[Array], transpose: bool = False
) -> list[Array]:
    """Q T⁻¹ Qᵀ of each job, applied to its block."""
    sectors = groups.sectors
    loads = [sectors.restrict(job.sector, block) for job, block in zip(jobs, blocks, strict=True)]
    solved = _solve_in_sectors(groups, jobs, loads, transpose)
    return [sectors.lift(job.sector, x) for job, x in zip(jobs, solved, strict=True)]


def _solve_in_sectors(
    groups: RankGroups, jobs: Sequence[Held], blocks: Sequence[Array], transpose: bool
) -> list[Array]:
    sent = [(job, groups.send(block, job.group)) for job, block in zip(jobs, blocks, strict=True)]
    with together(groups.comm):
        solved = [job.factor.solve(block, transpose) if job.factor else None for job, block in sent]
    return [groups.collect(x, job.group) for job, x in zip(jobs, solved, strict=True)]


@dataclass(frozen=True)
class Resolvent:
    """T(shift)⁻¹ within some sectors; or, if not `is_lifted`, on the unknowns of a single one."""

    groups: RankGroups
    parts: Sequence[Held]
    is_lifted: bool = True

    def solve(self, block: Array, transpose: bool = False) -> Array:
        solve = solve_each if self.is_lifted else _solve_in_sectors
        first, *others = solve(self.groups, self.parts, [block] * len(self.parts), transpose)
        return sum(others, first)

"""All eigenvalues of a split operator in some search regions, shared out among groups of ranks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np

from qnm_fenicsx.parallel import together
from qnm_fenicsx.solvers.blocks import Array
from qnm_fenicsx.solvers.eigenpairs import (
    SAME_VALUE,
    Eigenpairs,
    match,
    new_fields,
    new_values,
    polish,
)
from qnm_fenicsx.solvers.factor import Factor
from qnm_fenicsx.solvers.groups import RankGroups
from qnm_fenicsx.solvers.krylov_schur import Target, eigenpairs_in
from qnm_fenicsx.solvers.regions import OVERLAP, SearchRegion
from qnm_fenicsx.solvers.resolvent import Held

# Fewer solves converge no eigenvalue, and a region with a few takes up to the second number.
LEAST_SOLVES, USUAL_SOLVES = 15, 80


@dataclass(frozen=True)
class Budget:
    """The work that each group may do, counted in solves, so that all its ranks stop together."""

    solves: float = np.inf
    per_factorisation: float = 0.0
    first: Sequence[int] = ()  # the sectors that matter most
    only: Sequence[int] | None = None  # the sectors to search, if not all


@dataclass
class Search:
    pairs: Eigenpairs
    factors: list[Held]
    unfinished: list[SearchRegion]  # which may hold more eigenvalues


@dataclass
class _Found:
    values: Array
    left_values: Array
    is_complete: bool
    right: Array | None = None
    left: Array | None = None


def search(
    groups: RankGroups,
    regions: Sequence[SearchRegion],
    *,
    clusters: Callable[[float], Sequence[complex]],
    most: int,
    keep: int,
    options: Mapping[str, Any],
    advance: Callable[[float], None],
    budget: Budget,
) -> Search:
    """Gives up beyond `most` eigenvalues. Each group keeps up to `keep` factors for reuse.

    With a budget it also keeps its last one, which adds nothing to the peak of memory.
    `advance` is told each share of the work that is done.
    """
    free, sectors = groups.free, groups.sectors
    operators = {anchor: groups.operator.near(anchor) for anchor in {r.anchor for r in regions}}
    budget = replace(budget, first=list(map(sectors.original, budget.first)))
    jobs = _dealt(groups, regions, budget)
    own = [job for job in jobs if job.group == groups.own]
    found: dict[Held, _Found] = {}
    with together(groups.comm):
        factor, spare, remaining = None, None, budget.solves
        for number, job in enumerate(own):
            remaining -= budget.per_factorisation
            if remaining < LEAST_SOLVES or sum(len(f.values) for f in found.values()) > most:
                break
            region, operator = jobs[job], sectors.within(job.sector, operators[jobs[job].anchor])
            factor = spare or Factor(operator, options, factor)
            factor.at(job.shift, free[job.sector], operator)
            advance(0.5 / len(own))
            # A crowded region must leave some of the budget to those that follow.
            share = max(remaining / min(len(own) - number, 2), min(remaining, USUAL_SOLVES))
            found[job], spent = _solve_region(
                factor, region, clusters(region.anchor), not sectors.to_left, share
            )
            remaining, spare = remaining - spent, factor
            # A cheap factor that found nothing is seldom of use later, but its analysis is now.
            is_useful = job.sector in budget.first if budget.first else job in own[-keep:]
            is_useful &= len(found[job].values) > 0 or budget.per_factorisation > LEAST_SOLVES
            is_last = bool(budget.first) and job is own[-1]
            if is_useful and sum(bool(j.factor) for j in own) < keep + is_last:
                job.factor, spare = factor, None
            advance(0.5 / len(own))
    summaries = {
        i: (replace(found[job], right=None, left=None), job.factor is not None)
        for i, job in enumerate(jobs)
        if job in found
    }
    for theirs in groups.comm.allgather(summaries):
        summaries |= theirs
    known = {job: summaries[i] for i, job in enumerate(jobs) if i in summaries}
    everyones = {job: found.pop(job, summary) for job, (summary, _) in known.items()}
    return Search(
        _collected(groups, jobs, everyones),
        [job for job, (_, is_kept) in known.items() if is_kept],
        [jobs[job] for job in jobs if job not in known or not known[job][0].is_complete],
    )


def _dealt(
    groups: RankGroups, regions: Sequence[SearchRegion], budget: Budget
) -> dict[Held, SearchRegion]:
    """Large regions cover the most for their cost, and come first.

    The highest tend to hold the most modes, so they are dealt out to and fro.
    """
    regions = sorted(regions[::-1], key=lambda region: -round(np.log2(region.radius / region.high)))
    sectors = dict.fromkeys(map(groups.sectors.original, budget.only or range(len(groups.sectors))))
    turns = [(sector, region) for region in regions for sector in sectors]
    turns.sort(key=lambda turn: turn[0] not in budget.first)
    order = cycle([*range(groups.count), *reversed(range(groups.count))])
    return {Held(sector, region.shift, next(order)): region for sector, region in turns}


def _collected(
    groups: RankGroups, jobs: dict[Held, SearchRegion], found: dict[Held, _Found]
) -> Eigenpairs:
    """Each eigenvalue once, polished, on all ranks, and by rising real part."""
    sectors, nothing = groups.sectors, Eigenpairs.none(groups.shared.local_size)
    by_sector, has_seams = [nothing] * len(sectors), len({r.anchor for r in jobs.values()}) > 1
    for job in [job for job in found if len(found[job].values)]:
        ours, operator = (
            found.pop(job),
            sectors.within(job.sector, groups.shared.near(jobs[job].anchor)),
        )
        right = groups.collect(ours.right, job.group)
        left = sectors.to_left(right) if sectors.to_left else groups.collect(ours.left, job.group)
        mismatch, known = np.abs(ours.values - ours.left_values), by_sector[job.sector]
        pairs = polish(operator, sectors.free[job.sector], ours.values, right, left, mismatch)
        pairs = new_values(pairs, known.values)
        pairs = new_fields(operator, pairs, known) if has_seams else pairs
        by_sector[job.sector] = Eigenpairs.join([known, pairs])
    by_sector = [by_sector[sectors.original(sector)] for sector in range(len(sectors))]
    for sector, pairs in enumerate(by_sector):
        right = sectors.lift(sector, pairs.right)
        left = right if sectors.operator.symmetric else sectors.lift(sector, pairs.left)
        by_sector[sector] = replace(pairs, right=right, left=left)
    pairs = Eigenpairs.join(by_sector)
    return pairs[np.argsort(pairs.values.real, kind="stable")]


def _solve_region(
    factor: Factor,
    region: SearchRegion,
    clusters: Sequence[complex],
    with_left: bool,
    most_solves: float,
) -> tuple[_Found, int]:
    """What it found, and the solves that it took."""
    target = Target(partial(region.holds, slack=SAME_VALUE), region.radius, region.border, clusters)
    right = eigenpairs_in(target, factor, most_solves=most_solves / (1 + with_left))
    values = right.values
    if not (with_left and len(values)):
        return _Found(values, values, right.is_complete, right.vectors, right.vectors), right.solves

    def has_partner(left_values: Array) -> Array:
        return np.abs(np.divide.outer(left_values, values) - 1).min(axis=-1) < SAME_VALUE

    target = Target(has_partner, OVERLAP * np.abs(values - factor.shift).max(), values, clusters)
    left = eigenpairs_in(target, factor, len(values), True, most_solves - right.solves)
    partners = match(values, left.values, np.inf if left.is_complete else SAME_VALUE * abs(values))
    paired, partners = partners >= 0, partners[partners >= 0]
    is_complete = right.is_complete and bool(paired.all())
    vectors = right.vectors[paired], left.vectors[partners]
    found = _Found(values[paired], left.values[partners], is_complete, *vectors)
    return found, right.solves + left.solves

"""All eigenvalues of a split operator in a set of tiles, each once, with left and right vectors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np

from qnm_fenicsx.parallel import together
from qnm_fenicsx.solvers.blocks import Array, norms, summed
from qnm_fenicsx.solvers.disc import Region, eigenpairs_in
from qnm_fenicsx.solvers.factor import Factor
from qnm_fenicsx.solvers.operator import SplitOperator
from qnm_fenicsx.solvers.resolvent import Held
from qnm_fenicsx.solvers.sectors import Sectors
from qnm_fenicsx.solvers.teams import Teams
from qnm_fenicsx.solvers.tiles import Tile

DEGENERATE = 1e-6  # eigenvalues this close, relative to their size, are treated as a group
PARTNERS = 1e-4  # a left and a right eigenvalue this close are one
SAME_MODE = 0.05  # a fit that moves a mode by more than this share is of no use anyway
# Fewer solves converge no eigenvalue, and a tile with a few takes up to the second number.
LEAST_SOLVES, USUAL_SOLVES = 15, 80


@dataclass(frozen=True)
class Eigenpairs:
    """T(k) x = 0 and yᵀ T(k) = 0, scaled to yᵀ T′(k) x = 1."""

    values: Array
    right: Array
    left: Array
    residuals: Array  # of the worse side, with each row of T scaled by its diagonal
    doubt: Array  # how far the routes to each value differ, relative to it

    def __getitem__(self, rows: Any) -> "Eigenpairs":
        return Eigenpairs(*(getattr(self, field.name)[rows] for field in fields(self)))

    @staticmethod
    def join(parts: Sequence["Eigenpairs"]) -> "Eigenpairs":
        names = [field.name for field in fields(Eigenpairs)]
        return Eigenpairs(*(np.concatenate([getattr(p, name) for p in parts]) for name in names))

    @staticmethod
    def none(local_size: int) -> "Eigenpairs":
        nothing, vectors = np.zeros(0), np.zeros((0, local_size), dtype=complex)
        return Eigenpairs(nothing + 0j, vectors, vectors, nothing, nothing)


@dataclass(frozen=True)
class Budget:
    """The work that each team may do, counted in solves, so that all its ranks stop together."""

    solves: float = np.inf
    per_factorisation: float = 0.0
    first: Sequence[int] = ()  # the sectors that matter most


@dataclass
class Search:
    pairs: Eigenpairs
    factors: list[Held]
    unfinished: list[Tile]  # which may hold more eigenvalues


@dataclass
class _Found:
    values: Array
    left_values: Array
    is_complete: bool
    right: Array | None = None
    left: Array | None = None


def search(
    teams: Teams,
    tiles: Sequence[Tile],
    *,
    clusters: Callable[[float], Sequence[complex]],
    most: int,
    keep: int,
    options: Mapping[str, Any],
    advance: Callable[[], None],
    budget: Budget,
) -> Search:
    """Gives up beyond `most` eigenvalues. Each team keeps its last `keep` factors for reuse."""
    free, sectors = teams.free, teams.sectors
    operators = {anchor: teams.operator.near(anchor) for anchor in {t.anchor for t in tiles}}
    # Large tiles cover the most for their cost. The highest tend to hold the most modes, so they
    # are dealt out to and fro.
    tiles = sorted(tiles[::-1], key=lambda tile: -round(np.log2(tile.radius / tile.high)))
    turns = [(s, tile) for tile in tiles for s in range(len(sectors))]
    turns.sort(key=lambda turn: turn[0] not in budget.first)
    order = cycle([*range(teams.count), *reversed(range(teams.count))])
    jobs = {Held(s, tile.shift, next(order)): tile for s, tile in turns}
    own = [job for job in jobs if job.team == teams.own]
    found: dict[Held, _Found] = {}
    with together(teams.comm):
        factor = spare = None
        kept: list[Held] = []
        remaining = budget.solves
        for number, job in enumerate(own):
            remaining -= budget.per_factorisation
            if remaining < LEAST_SOLVES or sum(len(f.values) for f in found.values()) > most:
                break
            tile, operator = jobs[job], operators[jobs[job].anchor]
            factor = spare or Factor(operator, options, factor)
            factor.at(job.shift, free[job.sector], operator)
            # A crowded tile must leave some of the budget to those that follow.
            share = max(remaining / min(len(own) - number, 2), min(remaining, USUAL_SOLVES))
            found[job], spent = _solve_tile(
                factor, tile, clusters(tile.anchor), not sectors.to_left, share
            )
            remaining, spare = remaining - spent, factor
            # A factor that found nothing is seldom of use later, but its analysis is now.
            is_useful = job.sector in budget.first if budget.first else job in own[-keep:]
            if len(found[job].values) and is_useful and len(kept) < keep:
                job.factor, spare = factor, None
                kept.append(job)
            advance()
    summaries = {
        i: (replace(found[job], right=None, left=None), job.factor is not None)
        for i, job in enumerate(jobs)
        if job in found
    }
    for theirs in teams.comm.allgather(summaries):
        summaries |= theirs
    by_sector = [Eigenpairs.none(teams.shared.local_size)] * len(sectors)
    for i, (job, tile) in enumerate(jobs.items()):
        if i in summaries and len(summaries[i][0].values):
            ours, operator = found.pop(job, summaries[i][0]), teams.shared.near(tile.anchor)
            right = teams.collect(ours.right, job.team)
            left = sectors.to_left(right) if sectors.to_left else teams.collect(ours.left, job.team)
            values, known = summaries[i][0].values, by_sector[job.sector]
            mismatch = np.abs(values - summaries[i][0].left_values)
            pairs = _polish(operator, sectors.free[job.sector], values, right, left, mismatch)
            pairs = _new_ones(pairs, known.values)
            if len(operators) > 1:
                pairs = _new_fields(operator, pairs, known)
            by_sector[job.sector] = Eigenpairs.join([known, pairs])
    pairs = Eigenpairs.join([_lifted(sectors, s, own) for s, own in enumerate(by_sector)])
    done = {i for i, (summary, _) in summaries.items() if summary.is_complete}
    return Search(
        pairs[np.argsort(pairs.values.real, kind="stable")],
        [job for i, job in enumerate(jobs) if i in summaries and summaries[i][1]],
        [tile for i, tile in enumerate(jobs.values()) if i not in done],
    )


def _lifted(sectors: Sectors, sector: int, pairs: Eigenpairs) -> Eigenpairs:
    right = sectors.lift(sector, pairs.right)
    left = right if sectors.operator.symmetric else sectors.lift(sector, pairs.left)
    return replace(pairs, right=right, left=left)


def _solve_tile(
    factor: Factor, tile: Tile, clusters: Sequence[complex], with_left: bool, most_solves: float
) -> tuple[_Found, int]:
    """What it found, and the solves that it took."""
    region = Region(partial(tile.holds, slack=1e-4), tile.radius, tile.border, clusters)
    right = eigenpairs_in(region, factor, most_solves=most_solves / (1 + with_left))
    values = right.values
    if not (with_left and len(values)):
        return _Found(values, values, right.is_complete, right.vectors, right.vectors), right.solves

    def has_partner(left_values: Array) -> Array:
        return np.abs(left_values[:, None] / values - 1).min(axis=1) < PARTNERS

    region = Region(has_partner, 1.02 * np.abs(values - factor.shift).max(), values, clusters)
    left = eigenpairs_in(region, factor, len(values), True, most_solves - right.solves)
    partners = match(values, left.values, np.inf if left.is_complete else PARTNERS * abs(values))
    paired, partners = partners >= 0, partners[partners >= 0]
    is_complete = right.is_complete and bool(paired.all())
    vectors = right.vectors[paired], left.vectors[partners]
    found = _Found(values[paired], left.values[partners], is_complete, *vectors)
    return found, right.solves + left.solves


def match(first: Array, second: Array, within: Any) -> Array:
    """For each of `first`, a different one of `second`, nearest pairs first; −1 for none."""
    distances = np.abs(first[:, None] - second)
    distances[distances > np.reshape(within, (-1, 1))] = np.inf
    partners = np.full(len(first), -1)
    while distances.size and np.isfinite(distances.min()):
        i, j = np.unravel_index(distances.argmin(), distances.shape)
        partners[i], distances[i], distances[:, j] = j, np.inf, np.inf
    return partners


def _new_ones(pairs: Eigenpairs, known: Array) -> Eigenpairs:
    within = np.clip(10 * pairs.doubt, DEGENERATE, 1e-4) * np.abs(pairs.values)
    return pairs[match(pairs.values, known, within) < 0]


def _new_fields(operator: SplitOperator, pairs: Eigenpairs, known: Eigenpairs) -> Eigenpairs:
    """Two fits put the same mode at two values, so it is told by its overlap with the known."""
    k = pairs.values
    known = known[np.abs(known.values[:, None] / k - 1).min(axis=1, initial=np.inf) < SAME_MODE]
    if not len(known.values):
        return pairs
    slopes = operator.slopes(k[:, None], known.values)
    forward = np.sum(slopes * operator.project(pairs.left, known.right), axis=0)
    backward = np.sum(slopes * operator.project(known.left, pairs.right).mT, axis=0)
    is_new = np.abs(np.sum(forward * backward, axis=1) - 1) > 0.5
    return pairs[operator.comm.bcast(is_new)]


def _groups(values: Array) -> list[Array]:
    close = np.abs(values[:, None] - values) <= DEGENERATE * np.abs(values)
    labels = np.arange(len(values))
    for i, j in np.argwhere(close):
        labels[labels == labels[j]] = labels[i]
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def _polish(
    operator: SplitOperator, free: Array, values: Array, right: Array, left: Array, mismatch: Array
) -> Eigenpairs:
    """One Newton step on Yᵀ T(k) X for each group, which is then made biorthonormal.

    The step uses the terms' accurate products, and so removes the factorisation's rounding.
    """
    comm = operator.comm
    polished, right, left = values.copy(), right.copy(), left.copy()
    residuals, diagonals = np.zeros(len(values)), operator.diagonals
    for group in _groups(values):
        x, y, centre = right[group], left[group], values[group].mean()
        products = operator.products(x)
        projected = summed(comm, y @ products.transpose(0, 2, 1))
        slope = np.tensordot(operator.slopes(centre, centre), projected, 1)
        steps, mixing = np.linalg.eig(
            -np.linalg.solve(slope, np.tensordot(operator.laws(centre), projected, 1))
        )
        polished[group] = k = centre + steps
        dual = mixing if operator.symmetric else np.linalg.inv(slope @ mixing).T
        gram = np.sum(operator.slopes(k[:, None], k) * (dual.T @ projected @ mixing), axis=0)
        root = _inverse_root(gram)
        mixing, dual = mixing @ root, dual @ root.T
        right[group], left[group] = mixing.T @ x, dual.T @ y
        scales = np.abs(operator.laws(k)).T @ diagonals
        remainders = [np.einsum("tv,tvn->vn", operator.laws(k), mixing.T @ products)]
        if not operator.symmetric:
            remainders.append(operator.apply(k, left[group], transpose=True))
        residuals[group] = np.max(
            [
                norms(comm, remainder * free / scales) / norms(comm, vectors[group])
                for remainder, vectors in zip(remainders, (right, left), strict=False)
            ],
            axis=0,
        )
    doubt = np.maximum(mismatch, np.abs(polished - values)) / np.abs(values)
    return Eigenpairs(polished, right, left, residuals, doubt)


def _inverse_root(matrix: Array) -> Array:
    """By the Denman–Beavers iteration, which keeps a complex symmetric matrix symmetric."""
    # Turn the eigenvalues away from the negative axis, where the iteration has no limit.
    angles = np.sort(np.angle(np.linalg.eigvals(matrix)))
    gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
    turn = np.exp(1j * (angles + gaps / 2 - np.pi)[gaps.argmax()]) * np.abs(matrix).max()
    root, inverse = matrix / turn, np.eye(len(matrix))
    for _ in range(40):
        root, inverse = (root + np.linalg.inv(inverse)) / 2, (inverse + np.linalg.inv(root)) / 2
        if np.abs(root @ inverse - np.eye(len(matrix))).max() < 1e-15:
            break
    return inverse / np.sqrt(turn)

"""All eigenvalues of a split operator in a set of tiles, each once, with left and right vectors."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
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
from qnm_fenicsx.solvers.pencil import CrowdedError
from qnm_fenicsx.solvers.resolvent import Held
from qnm_fenicsx.solvers.sectors import Sectors
from qnm_fenicsx.solvers.teams import Teams
from qnm_fenicsx.solvers.tiles import Tile

DEGENERATE = 1e-6  # eigenvalues this close, relative to their size, are treated as a group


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


@dataclass
class Search:
    pairs: Eigenpairs
    factors: list[Held]
    failed: list[Tile]  # whose eigenvalues are missing


@dataclass
class _Found:
    values: Array
    left_values: Array
    right: Array | None = None
    left: Array | None = None


def search(
    teams: Teams,
    tiles: Sequence[Tile],
    *,
    clusters: Sequence[complex],
    most: int,
    keep: int,
    options: Mapping[str, Any],
    advance: Callable[[], None],
) -> Search:
    """Gives up beyond `most` eigenvalues. Each team keeps its last `keep` factors for reuse."""
    operator, free, sectors = teams.operator, teams.free, teams.sectors
    # The highest tiles tend to hold the most modes: deal them out to and fro.
    order = cycle([*range(teams.count), *reversed(range(teams.count))])
    jobs = {
        Held(s, tile.shift, next(order)): tile for tile in tiles[::-1] for s in range(len(sectors))
    }
    own = [job for job in jobs if job.team == teams.own]
    kept = [
        job for team in range(teams.count) for job in [j for j in jobs if j.team == team][-keep:]
    ]
    found: dict[Held, _Found] = {}
    with together(teams.comm):
        factor = spare = None
        for job in own:
            factor = (spare or Factor(operator, options, factor)).at(job.shift, free[job.sector])
            if sum(len(f.values) for f in found.values()) <= most:
                with suppress(CrowdedError):
                    found[job] = _solve_tile(factor, jobs[job], clusters, not sectors.to_left)
            # A factor that found nothing is seldom of use later, but its analysis is now.
            is_kept = job in kept and job in found and len(found[job].values) > 0
            job.factor, spare = (factor, None) if is_kept else (None, factor)
            advance()
    summaries = {
        i: (found[j].values, found[j].left_values) for i, j in enumerate(jobs) if j in found
    }
    for theirs in teams.comm.allgather(summaries):
        summaries |= theirs
    kept = [job for i, job in enumerate(jobs) if job in kept and len(summaries.get(i, [()])[0])]
    by_sector = [Eigenpairs.none(teams.shared.local_size)] * len(sectors)
    for i, job in enumerate(jobs):
        if i in summaries:
            values, left_values = summaries[i]
            ours = found.pop(job, _Found(values, left_values))
            right = teams.collect(ours.right, job.team)
            left = sectors.to_left(right) if sectors.to_left else teams.collect(ours.left, job.team)
            mismatch, known = np.abs(values - left_values), by_sector[job.sector]
            pairs = _polish(teams.shared, sectors.free[job.sector], values, right, left, mismatch)
            by_sector[job.sector] = Eigenpairs.join([known, _new_ones(pairs, known.values)])
    pairs = Eigenpairs.join([_lifted(sectors, s, own) for s, own in enumerate(by_sector)])
    failed = [tile for i, tile in enumerate(jobs.values()) if i not in summaries]
    return Search(pairs[np.argsort(pairs.values.real, kind="stable")], kept, failed)


def _lifted(sectors: Sectors, sector: int, pairs: Eigenpairs) -> Eigenpairs:
    right = sectors.lift(sector, pairs.right)
    left = right if sectors.operator.symmetric else sectors.lift(sector, pairs.left)
    return replace(pairs, right=right, left=left)


def _solve_tile(factor: Factor, tile: Tile, clusters: Sequence[complex], with_left: bool) -> _Found:
    region = Region(partial(tile.holds, slack=1e-4), tile.radius, tile.border, clusters)
    values, right = eigenpairs_in(region, factor)
    if not (with_left and len(values)):
        return _Found(values, values, right, right)

    def has_partner(left_values: Array) -> Array:
        return np.abs(left_values[:, None] / values - 1).min(axis=1) < 1e-4

    region = Region(has_partner, 1.02 * np.abs(values - factor.shift).max(), values, clusters)
    left_values, left = eigenpairs_in(region, factor, len(values), transpose=True)
    partners = match(values, left_values, np.inf)
    if (partners < 0).any():
        raise CrowdedError("left and right eigenvalues differ in number")
    return _Found(values, left_values[partners], right, left[partners])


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

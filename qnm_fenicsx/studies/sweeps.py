"""Sweeps of any parameter, shared among groups of ranks, and modes followed through them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy
from mpi4py import MPI

from qnm_fenicsx.errors import InputError
from qnm_fenicsx.fem.locating import into_cell, sampler_at
from qnm_fenicsx.geometry.revolution import in_space
from qnm_fenicsx.geometry.structure import Structure
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.meshing.morphing import shape_motion, stack_motion, to_nearest_copy
from qnm_fenicsx.modal.mode_set import ModeSet, nearest_of, quality_factor
from qnm_fenicsx.modal.search import group_size
from qnm_fenicsx.model import Model
from qnm_fenicsx.parallel import in_step, split, together, warn
from qnm_fenicsx.progress import progress
from qnm_fenicsx.results.tables import Tabular
from qnm_fenicsx.solvers.blocks import summed
from qnm_fenicsx.studies.variants import require_same_layout

LEAST_OVERLAP = 0.6  # an even mixture of two modes has 0.71
MOST_POINTS = 2000
RING_POINTS = 7  # round an axis, each ring at its own offset, so that orders do not alias
DEGENERATE = 1e-3  # coarse 3D meshes split a degenerate pair by up to this share


def sweep[T](
    build: Callable[[Any], Model], values: Sequence[Any], measure: Callable[[Model], T]
) -> list[T]:
    """Measure a model for each value. Small models run side by side, one on each rank.

    Args:
        build: A function from the parameter to a `Model`.
        values: Of the parameter.
        measure: A function from a `Model` to plain data, such as arrays.

    Returns:
        The list of `measure(build(value))`, on every rank.
    """
    if not len(values):
        raise InputError("values is empty: there is nothing to sweep")
    first = build(values[0])

    def job(turn: int, group: MPI.Comm) -> T:
        return measure(replace(build(values[turn]), comm=group))

    return side_by_side(first.comm, ranks_for(first), len(values), job)


def ranks_for(model: Model) -> int:
    """How many should share each model of this one's size."""
    if model.comm.size == 1:
        return 1
    dimension = model.stages.resolution.dimension
    return group_size(model.solver, dimension, model.size().unknowns, model.comm.size)


def side_by_side[T](
    comm: MPI.Comm, size: int, jobs: int, job: Callable[[int, MPI.Comm], T]
) -> list[T]:
    """Groups of `size` ranks take the jobs in turn. Every rank gets all results."""
    count = max(min(comm.size // size, jobs), 1)
    group, own = split(comm, count)
    results = {}
    turns = range(own, jobs, count)
    with together(comm), progress(comm, "Sweeping", len(turns)) as advance:
        for i in turns:
            with in_step(group):
                results[i] = job(i, group)
            advance()
    merged = {
        i: r for part in comm.allgather(results if group.rank == 0 else {}) for i, r in part.items()
    }
    return [merged[i] for i in range(jobs)]


@dataclass(frozen=True, repr=False)
class Branches(Tabular):
    """Modes along a sweep. Arrays are shaped (values, modes), with NaN once a mode is lost."""

    values: Array
    frequencies: Array
    overlaps: Array  # of each field with the one before, from 0 to 1

    @property
    def q(self) -> Array:
        return quality_factor(self.frequencies)

    def _summary(self) -> tuple[str, list[str], list[list[str]]]:
        header = ["value", *(f"mode {i}: THz, Q" for i in range(self.frequencies.shape[1]))]
        rows = [
            [f"{value:.6g}", *(f"{f.real / 1e12:.7g}, {quality_factor(f):.5g}" for f in row)]
            for value, row in zip(self.values, self.frequencies, strict=True)
        ]
        return "Followed modes", header, rows


def follow_modes(
    build: Callable[[Any], Model], values: Sequence[float], near: Sequence[float] | None = None
) -> Branches:
    """Follow modes through a sweep by the overlap of their fields.

    Args:
        build: A function from the parameter to a `Model`.
        values: Of the parameter, in small steps.
        near: Frequencies in Hz, of the first model's modes to follow; by default all physical ones.

    Returns:
        `Branches`.
    """
    first, found = modes_along(build, values)
    start, current = found[0]
    if not len(start):
        raise InputError("the first model has no physical mode to follow in its band")
    if near is not None:
        chosen = [nearest_of(start, f) for f in np.ravel(near)]
        current = current[chosen]
    frequencies = np.full((len(values), len(current)), complex("nan+nanj"))
    overlaps = np.full(frequencies.shape, np.nan)
    alive = np.arange(len(current))
    for i, (candidates, prints) in enumerate(found):
        partners, fits = partners_of(current, prints, candidates)
        if (partners < 0).any():
            warn(
                first.comm,
                f"mode(s) {', '.join(map(str, alive[partners < 0]))} were lost at the value "
                f"{values[i]:g}: they left the band, or the step is too large",
            )
        alive, fits, partners = (a[partners >= 0] for a in (alive, fits, partners))
        frequencies[i, alive], overlaps[i, alive], current = (
            candidates[partners],
            fits,
            prints[partners],
        )
    return Branches(np.array(values), frequencies, overlaps)


def modes_along(
    build: Callable[[Any], Model], values: Sequence[Any]
) -> tuple[Model, list[tuple[Array, Array]]]:
    """The first model, and the frequencies and fingerprints of each one's physical modes."""
    if not len(values):
        raise InputError("values is empty: there is nothing to sweep")
    first = build(values[0])
    probe = Probe(first.stages.structure, first.stages.grid)

    def measure(model: Model) -> tuple[Array, Array]:
        modes = model.modes().mode_set.physical
        return modes.frequencies, probe.fingerprints(modes)

    return first, sweep(build, values, measure)


def partners_of(old: Array, new: Array, frequencies: Array) -> tuple[Array, Array]:
    """For each old fingerprint, the new one that continues it, or −1, and their overlap."""
    overlaps = np.abs(old.conj() @ new.T)
    rows, columns = scipy.optimize.linear_sum_assignment(overlaps, maximize=True)
    # Within a degenerate group the fields may turn freely: count the overlap with all of it.
    groups = np.abs(frequencies[:, None] / frequencies - 1) < DEGENERATE
    fits, partners = np.zeros(len(old)), np.full(len(old), -1)
    fits[rows], partners[rows] = (
        np.minimum(np.sqrt(overlaps**2 @ groups)[rows, columns], 1),
        columns,
    )
    return np.where(fits > LEAST_OVERLAP, partners, -1), fits


class Probe:
    """Points at which fields of different meshes are compared: one mesh's cell centres."""

    def __init__(self, structure: Structure, grid: Any) -> None:
        cells = grid.cells.without_pmls
        cells = cells[np.random.default_rng(0).permutation(len(cells))[:MOST_POINTS]]
        self.structure = structure
        centre = np.full((1, cells.dimension), 1 / (cells.dimension + 1))
        self.points = cells.positions(centre)[:, 0] * grid.unit
        self.roots = np.sqrt(np.abs(np.linalg.det(cells.jacobians(centre)[:, 0])))
        if grid.axis is not None:
            turns = np.arange(RING_POINTS)[:, None] + np.random.default_rng(0).random(len(cells))
            self.roots = np.tile(self.roots * np.sqrt(self.points[:, 0]), RING_POINTS)
            self.points = in_space(grid.axis, self.points, 2 * np.pi * turns / RING_POINTS).reshape(
                -1, 3
            )

    def _carried_to(self, other: Structure) -> Array:
        """Each point moves with the nearest shape, and with the stack where there is none."""
        require_same_layout(self.structure, other)
        carried, nearest = self.points + stack_motion(self.structure, other)(self.points), np.inf
        for old, new in zip(self.structure.drawn, other.drawn, strict=True):
            points = self.points + to_nearest_copy(self.points, old, self.structure.lattice)
            distance = np.linalg.norm(points - np.clip(points, *old.bounds), axis=1)
            is_near = (distance <= nearest) & (distance < np.ptp(old.bounds, axis=0).max())
            carried[is_near] = (points + shape_motion(old, new, points))[is_near]
            nearest = np.minimum(nearest, distance)
        return carried

    def fingerprints(self, modes: ModeSet) -> Array:
        """Each mode's field at the points, as a row of unit length."""
        problem = modes.problem
        points = self._carried_to(problem.structure) / problem.unit
        sampler, own = sampler_at(
            problem.space,
            into_cell(problem.grid, problem.lattice, points),
            with_curl=False,
            strict=False,
        )
        phases = problem.carrier(modes.pairs.values).real[:, : problem.dimension] @ points[own].T
        fields = np.zeros((len(modes), 3, len(points)), dtype=complex)
        values = sampler.values(modes.pairs.right) * np.exp(-1j * phases)[:, None]
        fields[:, sampler.components[:, None], own] = values
        rows = (summed(problem.comm, fields) * self.roots).reshape(len(modes), 3 * len(points))
        return rows / np.linalg.norm(rows, axis=1, keepdims=True)

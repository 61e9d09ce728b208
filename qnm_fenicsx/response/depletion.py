"""A depleted pump: both frequencies solved together, point after point along a sweep.

The nonlinear system is solved in the reduced bases. Its forces then serve as linear sources, for
which the bases grow, until they no longer need to. For the method "full-wave" each frequency has
its own exact factorisation and no modes, which makes this an iteration on the whole problem.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.sources import QuadratureRegion
from qnm_fenicsx.modal.waves import EXACT_LOADS, Drive, Wave
from qnm_fenicsx.progress import progress
from qnm_fenicsx.response.coupled import CoupledWaves, Pump
from qnm_fenicsx.response.methods import LOAD_SHARE, Method, probes_of
from qnm_fenicsx.response.request import Label
from qnm_fenicsx.solvers.blocks import pairs
from qnm_fenicsx.solvers.continuation import correct, follow, from_rest
from qnm_fenicsx.solvers.reduced import ReducedModel, Solution

MOST_PASSES = 150  # along the sweep, after which a point counts as not converged
TRAINING = 24  # points on which the bases grow first
LEAD_IN, POWER_STEP = 10, 1.3  # ratios of the amplitude
SAME_BRANCH = 0.02  # two branches differ by far more than this share
MOST_BRIDGES = 40  # points between two powers
MOST_ROUNDS = 30  # of growth between two passes, since the forces then change


def deplete(
    method: Method,
    drive_at: Callable[[Array, Array], Drive],
    sweep: tuple[Array, Array],
    harmonic: int | None,
    upward: bool,
) -> tuple[dict[Label, Wave], dict[str, Array]]:
    """The waves at each (k, scale) of the sweep, and the columns converged and stable."""
    orders = [1, harmonic] if harmonic else [1]
    k, scale, asked = _path(*sweep, upward)
    windows = np.split(np.arange(len(k)), np.flatnonzero(np.diff(method.windows(k))) + 1)
    solutions: list[list[Solution]] = []
    converged, stable = np.zeros((2, len(k)), dtype=int)
    last: tuple[Drive, list[Array]] | None = None
    with progress(method.problem.comm, "Following the depleted pump", len(k)) as advance:
        for rows in windows:
            training = rows[np.unique(np.linspace(0, len(rows) - 1, TRAINING).astype(int))]
            rehearsal = drive_at(k[training], scale[training])
            window = _Window(method, rehearsal, orders, last)
            if len(training) < len(rows):
                window.solve(rehearsal, is_rehearsal=True)
            found, converged[rows] = window.solve(drive := drive_at(k[rows], scale[rows]))
            stable[rows] = window.stability(drive, found, converged[rows] * np.isin(rows, asked))
            solutions.append([solution.compact() for solution in found])
            fields = [solution.coefficients[-1:] @ solution.basis for solution in found]
            last = (
                (drive_at(k[rows[-1:]], scale[rows[-1:]]), fields) if converged[rows[-1]] else None
            )
            advance(len(rows))
    joined = [
        Solution.join(list(parts), windows).at(asked) for parts in zip(*solutions, strict=True)
    ]
    flags = {"converged": converged[asked], "stable": stable[asked]}
    return _self_driven(drive_at(*sweep), orders, joined), flags


def _path(k: Array, scale: Array, upward: bool) -> tuple[Array, Array, Array]:
    """The points in the order of the sweep, and where the asked ones lie among them.

    Further points lead up from low power and bridge wide steps in power. They make the bases
    right all along the way, on which it depends which of several solutions is reached.
    """
    order = np.lexsort((scale, k))[:: 1 if upward else -1]
    points = [(k[order[0]], scale[order[0]] / LEAD_IN)]
    asked = np.zeros(len(k), dtype=int)
    for i in order:
        start, ratio = points[-1], scale[i] / points[-1][1]
        count = int(np.clip(np.ceil(abs(np.log(ratio) / np.log(POWER_STEP))), 1, MOST_BRIDGES))
        for t in np.arange(1, count) / count:
            points.append((start[0], start[1] * ratio**t))
        asked[i] = len(points)
        points.append((k[i], scale[i]))
    along_k, along_scale = np.transpose(points)
    return along_k, along_scale, asked


def _self_driven(drive: Drive, orders: list[int], solutions: list[Solution]) -> dict[Label, Wave]:
    """The waves, with the nonlinear forces of their own fields as their sources."""
    drives = [drive, *(Drive(drive.regions, n * drive.k) for n in orders[1:])]
    plain = list(map(Wave, drives, solutions))

    def force(which: int, kerr_only: bool, region: QuadratureRegion, rows: slice) -> Array:
        fields = [wave.electric(region, rows) for wave in plain]
        mixer = drive.regions.mixers[region]
        law = mixer.kerr if kerr_only else mixer.forces
        return law(drive.k[rows], fields[0], fields[-1] * (len(fields) - 1))[which]

    return {
        n: wave.driven_by(impressed=partial(force, i, False), kerr=partial(force, i, True))
        for i, (n, wave) in enumerate(zip(orders, plain, strict=True))
    }


def _background(drive: Drive, region: QuadratureRegion, rows: slice) -> Any:
    field = drive.background(region, rows)
    return field[:, : len(drive.regions.mixers[region].axes)] if np.ndim(field) else field


class _Window:
    """Points that share their bases. `last` is the point before them, with its fields."""

    def __init__(
        self,
        method: Method,
        drive: Drive,
        orders: list[int],
        last: tuple[Drive, list[Array]] | None,
    ) -> None:
        self.orders, self.last = orders, last
        self.tolerance, self.comm = method.tolerance, method.problem.comm
        probes, sectors = probes_of(drive), method.search.groups.sectors
        self.models: list[ReducedModel] = []
        for i in range(len(orders)):
            loads = seed = drive.loads(LOAD_SHARE * self.tolerance)
            if not len(loads.vectors):
                # Nothing scatters the pump until it is strong. Then forces have its own form.
                seed = replace(drive, impressed=partial(_background, drive)).loads(self.tolerance)
            # A second-order tensor need not have the structure's symmetry, and mixes all sectors.
            # Any tensor mixes azimuthal orders.
            is_mixed = 2 in orders or method.problem.grid.axis is not None
            driven = range(len(sectors)) if is_mixed else sectors.driven(seed.weights, seed.vectors)
            self.models.append(model := method.reduced_model(drive.k, list(driven), probes))
            model.solve(drive.k, seed, self.tolerance, MOST_ROUNDS)
            if last:
                model.extend(last[1][i])
            undepleted = Wave(drive, model.solve(drive.k, loads, self.tolerance, 0))
            drive = undepleted.harmonic_drive(orders[-1])

    def solve(self, drive: Drive, is_rehearsal: bool = False) -> tuple[list[Solution], Array]:
        models, earlier = self.models, None
        # A pass over many points costs more than many rounds of growth.
        rounds = 2 + min(len(drive.k) // 8, MOST_ROUNDS)
        for _ in range(MOST_PASSES):
            sizes = [len(model.basis) for model in models]
            coefficients, found = self._follow(drive, earlier)
            if earlier is None:
                followed = coefficients[0]
            solutions = [
                m.solution(n * drive.k, c, 0.0 * found)
                for m, n, c in zip(models, self.orders, coefficients, strict=True)
            ]
            waves = _self_driven(drive, self.orders, solutions).values()
            errors = [
                self._grow(m, w.drive, rounds).error for m, w in zip(models, waves, strict=True)
            ]
            is_rich = sizes == [len(model.basis) for model in models]
            if is_final := is_rich and (is_rehearsal or _is_near(followed, coefficients[0])):
                break
            # While the bases grow, each point starts from its last solution. If that has moved it
            # far, another pass along the sweep makes sure of the branch.
            earlier = None if is_rich else coefficients
        found &= is_final & (np.max(errors, axis=0) <= self.tolerance)
        return [s.with_error(error) for s, error in zip(solutions, errors, strict=True)], found

    def stability(self, drive: Drive, solutions: list[Solution], is_wanted: Array) -> list[bool]:
        system = CoupledWaves(drive.regions, self.models, self.orders)
        padded = [
            np.pad(s.coefficients, ((0, 0), (0, len(m.basis) - len(s.basis))))
            for s, m in zip(solutions, self.models, strict=True)
        ]
        points = zip(np.hstack(padded), self._pumps(drive), is_wanted, strict=True)
        return [
            bool(wanted) and system.is_stable(c.view(float), pump) for c, pump, wanted in points
        ]

    def _grow(self, model: ReducedModel, drive: Drive, rounds: int) -> Solution:
        return model.solve(
            drive.k, drive.loads(LOAD_SHARE * self.tolerance), self.tolerance, rounds
        )

    def _pumps(self, drive: Drive) -> Any:
        loads = drive.loads(100 * EXACT_LOADS)
        projected = loads.weights @ pairs(self.comm, loads.vectors, self.models[0].basis.conj())
        for i, (k, load) in enumerate(zip(drive.k, projected, strict=True)):
            backgrounds = {
                region: _background(drive, region, slice(i, i + 1))[0]
                for region in drive.regions.mixers
            }
            yield Pump(float(k), load, backgrounds)

    def _follow(self, drive: Drive, earlier: list[Array] | None) -> tuple[list[Array], Array]:
        system = CoupledWaves(drive.regions, self.models, self.orders)
        z = before = None
        if self.last:
            before = next(self._pumps(self.last[0]))
            starts = zip(self.last[1], self.models, strict=True)
            z = np.hstack([pairs(self.comm, x, m.basis.conj())[0] for x, m in starts]).view(float)
        coefficients = np.zeros((len(drive.k), system.size), dtype=complex)
        found = np.zeros(len(coefficients), dtype=bool)
        for i, pump in enumerate(self._pumps(drive)):
            again = None
            if earlier is not None and earlier[0][i].any():
                system.path = (pump, pump)
                padded = zip(earlier, self.models, strict=True)
                guess = np.hstack([np.pad(c[i], (0, len(m.basis) - len(c[i]))) for c, m in padded])
                again = correct(system, guess.view(float), 1.0)
            if again is not None:
                z = again
            elif z is not None and before is not None:
                system.path = (before, pump)
                z = follow(system, z)
            if z is None:
                # The branch has ended, or none has begun: raise the power from zero.
                system.path = (pump.dark, pump)
                z = from_rest(system, 2 * system.size)
            if z is not None:
                coefficients[i], found[i] = np.ascontiguousarray(z).view(complex), True
            before = pump
        return [coefficients[:, part] for part in system.parts], found


def _is_near(before: Array, after: Array) -> bool:
    change = after - np.pad(before, ((0, 0), (0, after.shape[1] - before.shape[1])))
    return bool(
        np.all(np.linalg.norm(change, axis=1) <= SAME_BRANCH * np.linalg.norm(after, axis=1))
    )

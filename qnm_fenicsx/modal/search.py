"""Finding the modes of a band, and keeping them and their factorisations for later use."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from qnm_fenicsx.errors import InputError, SolveError
from qnm_fenicsx.materials.base import Array
from qnm_fenicsx.materials.media import pec
from qnm_fenicsx.maxwell.problem import Problem
from qnm_fenicsx.modal.clusters import accumulation_points, longitudinal_points
from qnm_fenicsx.modal.diagnosis import Diagnosis, Examiner
from qnm_fenicsx.modal.modes import Modes
from qnm_fenicsx.options import Band, SolverOptions
from qnm_fenicsx.parallel import warn
from qnm_fenicsx.posing import is_within
from qnm_fenicsx.progress import progress
from qnm_fenicsx.solvers import eigen
from qnm_fenicsx.solvers.resolvent import Held, Resolvent, factorise
from qnm_fenicsx.solvers.teams import Teams
from qnm_fenicsx.solvers.tiles import Tile, cover

# The unknowns up to which a factorisation gains less from more ranks than separate ones do.
SMALL = {2: 200_000, 3: 80_000}


def team_size(options: SolverOptions, dimension: int, unknowns: float, ranks: int) -> int:
    return min(options.team_size or (1 if unknowns < SMALL[dimension] else ranks), ranks)


class ModeSearch:
    def __init__(self, problem: Problem, options: SolverOptions, min_q: float) -> None:
        self.problem, self.options, self.min_q = problem, options, min_q
        self.found: list[Modes] = []
        self._factors: list[Held] = []

    @cached_property
    def teams(self) -> Teams:
        problem, sectors = self.problem, self.problem.sectors()
        size = team_size(self.options, problem.dimension, sectors.operator.size, problem.comm.size)
        return Teams(sectors, size)

    @property
    def petsc_options(self) -> dict[str, object]:
        # Minimum degree is the quickest ordering in 2D, nested dissection in 3D. Matching and
        # scaling cost more than the factorisation, and these matrices have no zero diagonal.
        ordering = 0 if self.problem.dimension == 2 else 5
        settings = {"icntl_7": ordering, "icntl_6": 0, "icntl_8": 0, "icntl_12": 1, "cntl_1": 1e-9}
        return {f"mat_mumps_{key}": value for key, value in settings.items()} | dict(
            self.options.petsc
        )

    @property
    def _kept(self) -> int:
        """Factors for each team."""
        return 4 if self.problem.dimension == 2 and self.teams.shared.size < SMALL[2] else 1

    @property
    def _slopes(self) -> tuple[float, float]:
        has_gain = any(m is not pec and m.allow_gain for m in self.problem.materials)
        return -has_gain / (2 * self.min_q), 1 / (2 * self.min_q)

    def tiles(self, low: float, high: float) -> list[Tile]:
        return cover(low, high, self._slopes, [k for k, _ in accumulation_points(self.problem)])

    def modes(self, bands: Sequence[Band], strict: bool = True) -> Modes:
        """Unless `strict`, a part that cannot be searched gets a warning, not an error."""
        known = [band for modes in self.found for band in modes._bands]
        missing = [b for b in bands if not is_within(b, known)]
        fresh = [self._search(missing, strict)] if missing else []
        nothing = eigen.Eigenpairs.none(self.problem.space.local_size)
        parts = [
            Modes(self.problem, nothing, np.zeros(0, dtype=object), (), self.min_q, self.options)
        ]
        for band in bands:
            whole = [m for m in self.found if is_within(band, m._bands)]
            source = (whole + fresh)[0]
            real = source.frequencies.real
            parts.append(source[(band[0] <= real) & (real <= band[1])])
        pairs = eigen.Eigenpairs.join([part._pairs for part in parts])
        kinds = np.concatenate([part._kinds for part in parts])
        complete = tuple(b for b in bands if b not in missing or fresh[0]._bands)
        return Modes(self.problem, pairs, kinds, complete, self.min_q, self.options)

    def _search(self, bands: Sequence[Band], strict: bool) -> Modes:
        problem, comm = self.problem, self.problem.comm
        tiles = [tile for band in bands for tile in self.tiles(*problem.wavenumber(np.array(band)))]
        troubles = []
        for k, material in accumulation_points(problem):
            if any(abs(k - tile.shift) < tile.radius for tile in tiles):
                pole = problem.frequency(k) / 1e12
                troubles.append(
                    f"the band holds the resonance of {material.label} at {pole:.6g} THz, where "
                    f"endlessly many modes cluster. Keep the band clear of it, or raise min_q "
                    f"above its Q of {abs(k.real / (2 * k.imag)) if k.imag else np.inf:.4g}"
                )
                if strict:
                    raise InputError(troubles[-1])
                tiles = [tile for tile in tiles if abs(k - tile.shift) > 0.1 * abs(k)]
        teams = self.teams
        self._drop_factors(keep=self._kept - 1)
        with progress(
            comm, "Searching for modes", -(-len(tiles) * len(teams.sectors) // teams.count)
        ) as advance:
            result = eigen.search(
                teams,
                tiles,
                clusters=longitudinal_points(problem),
                most=self.options.max_modes,
                keep=self._kept,
                options=self.petsc_options,
                advance=advance,
            )
        self._factors += result.factors
        if result.failed or len(result.pairs.values) > self.options.max_modes:
            failed = result.failed or tiles
            ends = np.array([min(failed).low, max(tile.high for tile in failed)])
            low, high = problem.frequency(ends) / 1e12
            troubles.append(
                f"the modes between {low:.6g} and {high:.6g} THz were not all found: they did not "
                f"converge, or number more than max_modes = {self.options.max_modes}. Modes crowd "
                "at a very low Q, and where a metal's ε is minus its neighbour's. Narrow the band "
                "or raise min_q"
            )
            if strict:
                raise SolveError(troubles[-1])
        for trouble in troubles:
            warn(comm, f"the list of modes is incomplete: {trouble}")
        found = problem.frequency(result.pairs.values)
        wanted = np.any([(low <= found.real) & (found.real <= high) for low, high in bands], axis=0)
        wanted &= np.abs(found.imag) <= found.real / (2 * self.min_q)
        pairs, diagnosis = self._examiner.examine(result.pairs[wanted])
        self._check(pairs, diagnosis)
        modes = Modes(
            problem,
            pairs,
            diagnosis.kinds,
            () if troubles else tuple(bands),
            self.min_q,
            self.options,
        )
        self.found.append(modes)
        return modes

    @cached_property
    def _examiner(self) -> Examiner:
        return Examiner(self.problem)

    def _check(self, pairs: eigen.Eigenpairs, diagnosis: Diagnosis) -> None:
        problem, physical = self.problem, diagnosis.kinds == "qnm"

        def listed(chosen: Array) -> str:
            return ", ".join(f"{f:.7g}" for f in problem.frequency(pairs.values[chosen]) / 1e12)

        if (doubtful := physical & ((pairs.doubt > 1e-3) | ~(pairs.residuals < 1e-5))).any():
            raise SolveError(f"the modes at {listed(doubtful)} THz did not converge")
        for chosen, reason in diagnosis.cautions(pairs.values, problem.grid.accuracy):
            if chosen.any():
                warn(problem.comm, f"the modes at {listed(chosen)} THz {reason}")

    def resolvent(self, low: float, high: float, sectors: list[int], fresh: bool) -> Resolvent:
        """For real k from `low` to `high`. Unless `fresh`, factors of the search may serve."""
        shift = complex((low + high) / 2, 0.05 * (high - low))
        reach = min(max(0.7 * (high - low), 0.4 * high / (2 * self.min_q)), 0.3 * high) * (
            not fresh
        )
        near = {
            held.sector: held
            for held in self._factors
            if max(abs(low - held.shift), abs(high - held.shift)) < reach or held.shift == shift
        }
        new = [Held(s, shift, i % self.teams.count) for i, s in enumerate(sectors) if s not in near]
        if new:
            self._drop_factors(keep=self._kept - 1)
            factorise(self.teams, new, self.petsc_options)
            self._factors += new
        return Resolvent(self.teams, [near[s] for s in sectors if s in near] + new)

    def _drop_factors(self, keep: int) -> None:
        # A factor lives on while a solve still refers to it.
        del self._factors[: max(len(self._factors) - keep * self.teams.count, 0)]
        self.problem.release_memory()

"""Finding the modes of a band, and keeping them and their factorisations for later use."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import product

import numpy as np

from qnm_fenicsx.bands import Band, is_within
from qnm_fenicsx.errors import SolveError
from qnm_fenicsx.materials.base import Material
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.indicators import Indicators
from qnm_fenicsx.maxwell.problem import Problem
from qnm_fenicsx.modal.classification import Classifier
from qnm_fenicsx.modal.clusters import Cluster, accumulation_points, longitudinal_points
from qnm_fenicsx.modal.fit_errors import fit_errors
from qnm_fenicsx.modal.mode_set import ModeSet
from qnm_fenicsx.options import SolverOptions
from qnm_fenicsx.progress import progress
from qnm_fenicsx.solvers import eigen
from qnm_fenicsx.solvers.eigenpairs import Eigenpairs
from qnm_fenicsx.solvers.groups import RankGroups
from qnm_fenicsx.solvers.regions import SearchRegion, cover
from qnm_fenicsx.solvers.resolvent import Held, Resolvent, factorise

# The unknowns up to which a factorisation gains less from more ranks than separate ones do.
SMALL = {2: 200_000, 3: 80_000}
SEAM = (1 / 1.01, 1.01)  # half of what the fits on either side overlap
LOOSE_Q = 0.2  # a relative error of Q that no one would print unremarked
# A converged mode is far within these. Beyond them, rounding in the factorisation has spoilt it.
MOST_ERROR, MOST_RESIDUAL = 1e-3, 1e-5
MOST_LISTED = 6  # modes in one message
# A spectrum's search for modes may take what a few of its points would by the full-wave method,
# and on top of that what no one notices: under a second, in solves times unknowns. A solve takes at
# least as long as one on so many unknowns.
SPARE_FACTORISATIONS, QUICK_WORK, SOLVE_OVERHEAD = 10, 1.2e6, 6_000
CROWDING = (
    "Modes crowd at a very low Q, near a material's resonance, and where a metal's ε is minus its "
    "neighbour's. Narrow the band or raise min_q"
)
# A factorisation's cost in solves, as measured: in 2D, and in 3D per unknowns^(2/3).
FLAT_COST, SOLID_COST = 12.0, 0.04
# For each unknown, on one core: only the first guess of the time left rests on these.
ASSEMBLY_SECONDS, SOLVE_SECONDS = 1e-5, {2: 4e-7, 3: 1e-6}
# The unknowns of a 3D sector from which its search takes many seconds, too long for modes that a
# spectrum would only list.
DEAR_SECTOR = 50_000
UNLIT = (
    "modes of a symmetry that the light does not excite are left out: a spectrum does not need "
    "them. For all of them, call model.modes(), or give a band in [modes]"
)


def _unfinished(band: Band, budget: eigen.Budget | None) -> str:
    where = f"more modes may lie between {band[0] / 1e12:.6g} and {band[1] / 1e12:.6g} THz"
    if budget is None:
        return f"{where}: only those that converged are listed. {CROWDING}"
    return (
        f"{where}: a spectrum does not need them, and stops its search early. For all of them, "
        "call model.modes(), or give a band in [modes]"
    )


def group_size(options: SolverOptions, dimension: int, unknowns: float, ranks: int) -> int:
    return min(options.team_size or (1 if unknowns < SMALL[dimension] else ranks), ranks)


class ModeSearch:
    """`covers` tells whether the problem has every sector in which a band can have modes."""

    def __init__(
        self,
        problem: Problem,
        options: SolverOptions,
        min_q: float,
        covers: Callable[[Band], bool] = lambda _: True,
    ) -> None:
        self.problem, self.options, self.min_q, self.covers = problem, options, min_q, covers
        self._dimension = problem.grid.cells.dimension
        self.found: list[ModeSet] = []
        self._partial: list[ModeSet] = []
        self.factors: list[Held] = []

    def take_over(self, other: "ModeSearch") -> None:
        """The modes and factors of a search whose sectors are the first of this one's."""
        extra = (0, 0), (0, self.problem.space.local_size - other.problem.space.local_size)
        for modes in other.found:
            vectors = np.pad(modes.pairs.right, extra)
            pairs = replace(modes.pairs, right=vectors, left=vectors)
            self.found.append(replace(modes, problem=self.problem, pairs=pairs))
        self.factors = other.factors

    @cached_property
    def groups(self) -> RankGroups:
        problem = self.problem
        expected = ASSEMBLY_SECONDS * problem.sector_size / problem.comm.size
        with progress(problem.comm, "Assembling", expected=expected):
            sectors = problem.sectors()
        size = group_size(self.options, self._dimension, sectors.operator.size, problem.comm.size)
        return RankGroups(sectors, size)

    @property
    def petsc_options(self) -> dict[str, object]:
        # Minimum degree is the quickest ordering in 2D, nested dissection in 3D. Matching and
        # scaling cost more than the factorisation, and these matrices have no zero diagonal.
        ordering = 0 if self._dimension == 2 else 5
        settings = {"icntl_7": ordering, "icntl_6": 0, "icntl_8": 0, "icntl_12": 1, "cntl_1": 1e-9}
        return {f"mat_mumps_{key}": value for key, value in settings.items()} | dict(
            self.options.petsc
        )

    @property
    def _kept(self) -> int:
        """Factors for each group."""
        return 4 if self._dimension == 2 and self.groups.shared.size < SMALL[2] else 1

    @property
    def _slopes(self) -> tuple[float, float]:
        has_gain = self.problem.structure.allows_gain
        return -has_gain / (2 * self.min_q), 1 / (2 * self.min_q)

    def modes(self, bands: Sequence[Band], budget: eigen.Budget | None = None) -> ModeSet:
        """With a `budget`, the search may stop early, and the result's notes say so."""
        # What a budget has cut short serves later spectra, but not a request for all modes.
        known = self.found + (self._partial if budget else [])
        sources = [next((m for m in known if is_within(b, m.bands)), None) for b in bands]
        missing = [band for band, source in zip(bands, sources, strict=True) if source is None]
        fresh = self._search(missing, budget) if missing else self._none()
        parts, complete = [self._none()], []
        for band, known_source in zip(bands, sources, strict=True):
            source = fresh if known_source is None else known_source
            real = source.frequencies.real
            parts.append(source[(band[0] <= real) & (real <= band[1])])
            complete += [band] * any(source is modes for modes in self.found)
        return replace(ModeSet.join(parts), bands=tuple(complete))

    def budget(self, bands: int, driven: Sequence[int], is_flat: bool) -> eigen.Budget:
        """For the modes that a spectrum lists. A flat stack's spectrum itself solves nothing."""
        solves = QUICK_WORK / (self.problem.sector_size + SOLVE_OVERHEAD)
        solves += SPARE_FACTORISATIONS * self.cost * bands * (not is_flat)
        return eigen.Budget(solves, self.cost, driven, self._reached(driven))

    def _reached(self, driven: Sequence[int]) -> list[int] | None:
        """The mirror sectors of the light and its mixed waves, if the others are worth skipping."""
        problem = self.problem
        if self._dimension < 3 or problem.sector_size < DEAR_SECTOR:
            return None
        # A second-order tensor need not have the structure's mirrors.
        if any(material.coefficient(2) is not None for material in problem.structure.laws):
            return None
        # The bits of a sector's number are its parities, which add up in a product of fields.
        reached = sorted({a ^ b ^ c for a, b, c in product(driven, repeat=3)})
        return reached if 0 < len(reached) < problem.sector_count else None

    @property
    def cost(self) -> float:
        """Of a factorisation, in solves."""
        return max(
            FLAT_COST, SOLID_COST * self.problem.sector_size ** (2 / 3) * (self._dimension == 3)
        )

    def seconds(self, factorisations: float, solves: float) -> float:
        """Roughly, for so many factorisations of a sector with so many solves each."""
        work = factorisations * (self.cost + solves) * self.problem.sector_size
        return work * SOLVE_SECONDS[self._dimension] / self.problem.comm.size

    def _none(self) -> ModeSet:
        pairs = Eigenpairs.none(self.problem.space.local_size)
        kinds, columns = np.zeros(0, dtype=object), fit_errors(self.problem, pairs)
        columns = {"q_lower_bound": np.zeros(0)} | columns | self.problem.mode_columns(pairs.right)
        return ModeSet(self.problem, pairs, kinds, (), self.min_q, self.options, columns)

    def _regions(self, bands: Sequence[Band]) -> tuple[list[SearchRegion], list[Cluster]]:
        """And the clusters that they leave out."""
        problem, regions, left_out = self.problem, [], []
        for band in bands:
            for ends in problem.dispersion.windows(problem.comm, *band):
                # Across a seam between two fits, the regions overlap.
                low, high = problem.wavenumber(np.clip(np.multiply(ends, SEAM), *band))
                anchor = problem.wavenumber(np.mean(ends))
                clusters = accumulation_points(problem, anchor)
                own = cover(low, high, self._slopes, [(c.k, c.radius) for c in clusters])
                regions += [replace(region, anchor=anchor) for region in own]
                left_out += [c for c in clusters if self._meets(c, low, high)]
        return regions, left_out

    def _meets(self, cluster: Cluster, low: float, high: float) -> bool:
        real = np.clip(cluster.k.real, low, high)
        nearest = complex(real, np.clip(cluster.k.imag, *np.multiply(self._slopes, real)))
        return abs(nearest - cluster.k) < cluster.radius

    def _search(self, bands: Sequence[Band], budget: eigen.Budget | None) -> ModeSet:
        problem = self.problem
        if budget and budget.solves < budget.per_factorisation + eigen.LEAST_SOLVES:
            return replace(self._none(), notes=(_unfinished((bands[0][0], bands[-1][1]), budget),))
        regions, clusters = self._regions(bands)
        groups, limit = self.groups, self.options.max_modes
        self._drop_factors(keep=self._kept - 1)
        sectors = (budget and budget.only) or range(len(groups.sectors))
        jobs = len(regions) * len(set(map(groups.sectors.original, sectors)))
        expected = self.seconds(jobs, eigen.USUAL_SOLVES / 2)
        with progress(problem.comm, "Searching for modes", expected=expected) as advance:
            result = eigen.search(
                groups,
                regions,
                clusters=partial(longitudinal_points, problem),
                most=limit,
                keep=self._kept,
                options=self.petsc_options,
                advance=advance,
                budget=budget or eigen.Budget(),
            )
        self.factors += result.factors
        if len(result.pairs.values) > limit and budget is None:
            raise SolveError(
                f"the modes between {bands[0][0] / 1e12:.6g} and {bands[-1][1] / 1e12:.6g} THz "
                f"were not all found: they number more than max_modes = {limit}. {CROWDING}"
            )
        k = result.pairs.values
        found = problem.frequency(k)
        wanted = np.any([(low <= found.real) & (found.real <= high) for low, high in bands], axis=0)
        wanted &= np.abs(k.imag) <= k.real / (2 * self.min_q)
        for cluster in clusters:
            wanted &= np.abs(k - cluster.k) > cluster.radius
        pairs, classification = self.classifier.classify(result.pairs[wanted])
        notes = [self._left_out(m, clusters) for m in dict.fromkeys(c.material for c in clusters)]
        doubtful = (classification.kinds == "qnm") & (
            (pairs.error > MOST_ERROR) | ~(pairs.residuals < MOST_RESIDUAL)
        )
        if doubtful.any():
            failure = f"the modes at {self._listed(pairs.values[doubtful])} THz did not converge"
            if not (budget or notes or result.unfinished):
                raise SolveError(failure)
            notes.append(f"{failure}, and are left out")
            pairs, classification = pairs[~doubtful], classification[~doubtful]
        if unfinished := result.unfinished:
            ends = np.array([min(unfinished).low, max(region.high for region in unfinished)])
            notes.append(_unfinished(problem.frequency(ends), budget))
        notes += [UNLIT] * (is_partial := bool(budget and budget.only))
        columns = {"q_lower_bound": classification.q_lower_bounds} | fit_errors(problem, pairs)
        columns |= problem.mode_columns(pairs.right)
        details = tuple(bands), self.min_q, self.options, columns, tuple(notes)
        modes = ModeSet(problem, pairs, classification.kinds, *details)
        is_cut = (budget and (unfinished or doubtful.any())) or not all(map(self.covers, bands))
        (self._partial if is_cut or is_partial else self.found).append(modes)
        return modes

    def _left_out(self, material: Material, clusters: list[Cluster]) -> str:
        terahertz = self.problem.frequency(1e-12)
        places = dict.fromkeys(
            f"{cluster.radius * terahertz:.2g} THz of {cluster.k * terahertz:.5g} THz"
            for cluster in clusters
            if cluster.material is material
        )
        return (
            f"endlessly many modes cluster at a resonance of {material.label}, so those within "
            f"{' or '.join(places)} are left out"
        )

    def _listed(self, k: Array) -> str:
        shown = ", ".join(f"{f:.7g}" for f in self.problem.frequency(k[:MOST_LISTED]) / 1e12)
        return shown + f" and {len(k) - MOST_LISTED} more" * (len(k) > MOST_LISTED)

    @cached_property
    def indicators(self) -> Indicators:
        return Indicators(self.problem)

    @cached_property
    def classifier(self) -> Classifier:
        return Classifier(self.problem, self.indicators.smoothness)

    def doubts(self, modes: ModeSet) -> list[str]:
        """The warnings that a list of modes deserves, beyond those of its checks."""
        modes, notes = modes.physical, list(modes.notes)
        if (is_loose := modes.columns.get("fit_q_error", np.zeros(0)) > LOOSE_Q).any():
            notes.append(
                f"the modes at {self._listed(modes.pairs.values[is_loose])} THz have a Q that the "
                f"materials' data do not fix to {LOOSE_Q:.0%}: see the column fit_q_error. Denser "
                "or smoother data would help"
            )
        return notes

    def resolvent(self, low: float, high: float, sectors: list[int], fresh: bool) -> Resolvent:
        """For real k from `low` to `high`. Unless `fresh`, factors of the search may serve."""
        shift: complex = (low + high) / 2
        # Off the axis it keeps clear of lossless modes; but there, data would need a fit.
        shift += 0.05j * (high - low) if self.groups.shared.is_rational else 0
        # An old shift serves if it is about as near as a new one, or as the broadest modes are.
        reach = min(max(0.7 * (high - low), 0.4 * high / (2 * self.min_q)), 0.3 * high) * (
            not fresh
        )
        near = {
            held.sector: held
            for held in self.factors
            if max(abs(low - held.shift), abs(high - held.shift)) < reach or held.shift == shift
        }
        originals = list(map(self.groups.sectors.original, sectors))
        new = [
            Held(s, shift, i % self.groups.count)
            for i, s in enumerate(dict.fromkeys(originals))
            if s not in near
        ]
        if new:
            self._drop_factors(keep=self._kept - 1)
            factorise(self.groups, new, self.petsc_options)
            self.factors += new
        near |= {held.sector: held for held in new}
        held = [replace(near[own], sector=s) for s, own in zip(sectors, originals, strict=True)]
        return Resolvent(self.groups, held)

    def _drop_factors(self, keep: int) -> None:
        # A factor lives on while a solve still refers to it.
        del self.factors[: max(len(self.factors) - keep * self.groups.count, 0)]
        self.problem.release_memory()

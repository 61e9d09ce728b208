"""The size of a problem, and refusing one that will not fit."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from math import comb
from pathlib import Path

from mpi4py import MPI

from qnm_fenicsx.errors import InputError
from qnm_fenicsx.options import SolverOptions

BYTES_PER_RANK = 0.25e9  # of the libraries
COPIES_OF_A_MODE = 3.5  # while the modes are sorted, classified and checked
OWN_GROUPS = Path("/proc/self/cgroup")
# Where versions 2 and 1 keep their limits.
CONTROL_GROUPS = (
    ("/sys/fs/cgroup", "memory.max"),
    ("/sys/fs/cgroup/memory", "memory.limit_in_bytes"),
)


@dataclass(frozen=True)
class Size:
    """`memory` is an estimate of the peak over all ranks, in bytes."""

    cells: int
    unknowns: int
    memory: float

    def __str__(self) -> str:
        return f"{self.cells:,} cells, {self.unknowns:,} unknowns, about {self.memory / 1e9:.2g} GB"


def unknowns_of(kind: str, degree: int, entities: list[float]) -> float:
    """From the numbers of vertices, edges, faces and, in 3D, cells."""
    along = sum(count * d * comb(degree, d) for d, count in enumerate(entities))
    across = sum(count * comb(degree - 1, d) for d, count in enumerate(entities))
    return along * (kind != "TE") + across * (kind in ("TE", "both"))


def typical_entities(dimension: int, cells: float) -> list[float]:
    return [share * cells for share in ((0.5, 1.5, 1) if dimension == 2 else (0.19, 1.22, 2.03, 1))]


@dataclass(frozen=True)
class Work:
    """What a run will hold at once, as far as that can be foreseen."""

    is_symmetric: bool
    is_lit: bool
    ranks: int
    groups: int
    sectors: int  # of mirrors
    shifts: int  # whose factors a group holds in 3D
    operators: int  # with their own Bloch vectors
    modes: float
    bytes_per_unknown: float  # of anything else


def estimate(kind: str, degree: int, entities: list[float], work: Work) -> Size:
    """The constants are fitted to measured peaks; see docs/performance.md."""
    dimension, cells, groups = len(entities) - 1, entities[-1], work.groups
    unknowns = unknowns_of(kind, degree, entities)
    per_cell = unknowns_of(kind, degree, [comb(dimension + 1, d + 1) for d in range(dimension + 1)])
    part = unknowns / work.sectors
    entries = cells / work.sectors * per_cell**2 * (0.95 if dimension == 2 else 0.8)
    matrices = entries * 20 * (4 if work.is_symmetric else 5)
    factor = 16 * 8 * part ** (1.15 if dimension == 2 else 4 / 3) * (2 - work.is_symmetric)
    # A spectrum may hold a factor of every sector; in 2D a few are kept for reuse.
    held = groups * (4 if dimension == 2 else 0.3 + work.shifts) + work.operators - 1
    factors = factor * max(held, work.sectors / 2 * work.is_lit)
    if dimension == 3:
        matrices *= (1 + work.shifts) / 2
    whole = 150 if work.is_lit or dimension == 2 else 30  # vectors, most of them for a spectrum
    vectors = 16 * (groups * part * 300 + unknowns * (whole + COPIES_OF_A_MODE * work.modes))
    memory = work.ranks * BYTES_PER_RANK + groups * work.operators * matrices + factors + vectors
    return Size(round(cells), round(unknowns), memory + work.bytes_per_unknown * unknowns)


def free_memory(comm: MPI.Comm) -> float:
    """Of all the machines that the ranks run on, within any limit on their container or job."""
    free = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    if (meminfo := Path("/proc/meminfo")).exists():
        lines = dict(line.split(":") for line in meminfo.read_text().splitlines())
        free = 1024 * float(lines.get("MemAvailable", lines["MemTotal"]).split()[0])
    free = min([free, *_group_limits()])
    return sum(dict(comm.allgather((MPI.Get_processor_name(), free))).values())


def _group_limits() -> Iterator[float]:
    """Of this process's control groups and all above them, as containers and batch jobs set."""
    lines = OWN_GROUPS.read_text().splitlines() if OWN_GROUPS.exists() else []
    groups = [line.split(":", 2)[-1] for line in lines]
    for group, (tree, name) in product(["/", *groups], CONTROL_GROUPS):
        for folder in (Path(group), *Path(group).parents):
            limit = Path(f"{tree}{folder}", name)
            with suppress(OSError, ValueError):  # no such file, or "max"
                yield float(limit.read_text())


def admit(size: Size, options: SolverOptions, free: float) -> None:
    need = f"about {size.unknowns:.3g} unknowns need some {size.memory / 1e9:.3g} GB of memory"
    cure = "Check the units and the band, or use a lower degree or a looser accuracy, or raise"
    if size.unknowns > options.max_unknowns:
        raise InputError(f"{need}. {cure} the solver's max_unknowns = {options.max_unknowns}")
    if size.memory > (allowed := options.max_memory or free):
        raise InputError(
            f"{need}, but {allowed / 1e9:.3g} GB are available. {cure} the solver's max_memory"
        )

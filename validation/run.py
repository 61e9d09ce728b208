"""The accuracy table: `python validation/run.py [GROUP ...] [demos] [CHECK ...]`.

With no argument it runs everything. All but the demos also run under mpirun.
"""

import resource
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from checks import (
    bodies,
    design,
    estimates,
    materials,
    mixing,
    paper,
    patches,
    planar,
    published,
    revolution,
    shapes,
    solids,
    trial,
)
from mpi4py import MPI

import qnm_fenicsx as qnm
from demos import run_demos

GROUPS: dict[str, list[Callable[[], Iterable[Any]]]] = {
    "2d": [
        *(paper.strip_case, paper.strip_modes_case, paper.metasurface_case),
        *(paper.coated_wire_case, paper.metasurface_angles, paper.strip_q_split, paper.pure_sum),
        *(paper.other_strips, paper.other_strips_refined),
        *(bodies.plasmonic_crystal, bodies.groove_grating, bodies.dielectric_cylinder),
        *(bodies.gold_wire, bodies.magnetic_wire, bodies.narrow_ribbon, bodies.gyrotropic_wire),
        *(bodies.rod_on_gold_under_graphene, bodies.te_grating, bodies.second_harmonic_grating),
        *(bodies.dipole_beside_wire, bodies.orders_of_convergence),
        *(planar.slab_modes, planar.universal_sheet, planar.sheet_third_harmonic),
        *(planar.sheet_second_harmonic, planar.slab_harmonics, planar.kerr_sheet),
        *(design.depletion, design.derivatives, design.critical_coupling),
    ],
    "3d": [
        *(solids.pec_cube, solids.drude_sphere, solids.coated_sphere, solids.disk),
        *(solids.strips_in_a_3d_cell, solids.uniform_sheet, solids.patch_array),
        solids.harmonic_of_strips_in_a_3d_cell,
        *(patches.square_patches, patches.oblong_patches, patches.accuracy_is_met),
        *(patches.nanocube, patches.metal_edges),
    ],
    "published": [*published.QUICK, published.reciprocity, published.other_cells],
    "revolution": revolution.QUICK + revolution.SLOW,
    "mixing": mixing.QUICK + mixing.SLOW,
    "materials": [materials.ribbons_on_oxide, materials.database],
    "shapes": [
        *(shapes.ellipse, shapes.spheroid, shapes.conducting_cylinder, shapes.conducting_sphere),
        *(shapes.hexagonal_crystal, shapes.hexagonal_array, shapes.random_meshes),
    ],
    "trial": [trial.random_structures],
    "errors": [estimates.estimates_2d, estimates.estimates_3d],
}


def say(text: str) -> None:
    if MPI.COMM_WORLD.rank == 0:
        print(text, flush=True)


def run(check: Callable[[], Iterable[Any]]) -> bool:
    start, holds = time.perf_counter(), True
    try:
        for row in check():
            verdict = "ok  " if row.holds else "MISS"
            say(f"{verdict} {row.error:10.4g} {row.tolerance:9.2g}  {row.name}")
            holds &= row.holds
    except (qnm.QnmError, qnm.AccuracyWarning) as error:
        say(f"MISS {check.__name__}: {error}")
        holds = False
    peak = MPI.COMM_WORLD.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss) / 1e6
    say(
        f"{'':26}({check.__name__}: {time.perf_counter() - start:.0f} s; peak so far {peak:.1f} GB)"
    )
    return holds


def main(names: list[str]) -> int:
    known = GROUPS | {check.__name__: [check] for group in GROUPS.values() for check in group}
    if unknown := set(names) - {*known, "demos"}:
        sys.exit(f"unknown: {', '.join(unknown)}. Choose from demos, {', '.join(known)}")
    names = names or [*GROUPS, "demos"]
    warnings.simplefilter("error", qnm.AccuracyWarning)
    say(f"{'error':>14} {'tolerance':>9}")
    results = [run(check) for name in names for check in known.get(name, [])]
    if "demos" in names:
        results.append(run_demos())
    say(f"{sum(results)} passed, {len(results) - sum(results)} failed")
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

"""The checks of `make validate` that are quick, and coarse forms of the others."""

from functools import partial

import pytest
from checks import (
    bodies,
    design,
    estimates,
    mixing,
    paper,
    patches,
    planar,
    published,
    revolution,
    solids,
)
from checks.rows import expecting

import qnm_fenicsx as qnm

COARSE = qnm.MeshOptions(degree=2, accuracy=1e-2)

CHECKS = [
    *(paper.strip_case, paper.strip_modes_case, paper.metasurface_case, paper.coated_wire_case),
    paper.strip_q_split,
    partial(paper.other_strips, ["open array, harmonic diffracted"]),
    *(bodies.plasmonic_crystal, bodies.groove_grating, bodies.dielectric_cylinder),
    *(bodies.gold_wire, bodies.magnetic_wire, bodies.narrow_ribbon, bodies.gyrotropic_wire),
    *(bodies.rod_on_gold_under_graphene, bodies.dipole_beside_wire),
    *(planar.slab_modes, planar.universal_sheet, planar.sheet_third_harmonic),
    *(planar.sheet_second_harmonic, planar.slab_harmonics, planar.kerr_sheet),
    partial(design.depletion, scales=(3,), angle=0.0),
    design.critical_coupling,
    *(*published.QUICK, *revolution.QUICK, *mixing.QUICK),
    partial(mixing.two_pumps_on_a_sheet, [(50, 10)], [(1, -1), (2, -1)]),
    partial(solids.drude_sphere, COARSE, 2e-2, top=1000),
    partial(solids.disk, COARSE, (3e-2, 0.1)),
    partial(patches.accuracy_is_met, [3e-3], degrees=(6, 9, 12)),
]


@pytest.mark.parametrize("check", CHECKS, ids=lambda check: getattr(check, "func", check).__name__)
def test_known_answer(check):
    is_coarse = any(isinstance(given, qnm.MeshOptions) for given in getattr(check, "args", ()))
    with expecting(*["too coarse for the linewidth"] * is_coarse):
        rows = list(check())
    assert rows
    assert [row for row in rows if not row.holds] == []


@pytest.mark.parametrize("degree", [2, 4])
def test_error_estimates_are_near_the_true_errors(degree):
    ratios = estimates.cylinder_ratios(degree)
    assert len(ratios) == 4
    assert ratios.min() > 1 / 3
    assert sorted(ratios)[2] < 30

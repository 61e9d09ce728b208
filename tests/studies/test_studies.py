"""Derivatives, followed modes and coupled-mode theory, each against separate solves."""

import numpy as np
import pytest
from checks.rows import GLASS, graphene
from scipy import constants

import qnm_fenicsx as qnm
from qnm_fenicsx.units import THz, deg, um

SILICON, SHEET, FREE = qnm.Medium(index=3.5), graphene(0.3, 1), qnm.Stack()
QUICK = qnm.MeshOptions(degree=4, accuracy=1e-5)


def model_of(stack, shapes, band, polarization="TM", angle=0.0, min_q=2):
    light, band = qnm.PlaneWave(polarization, angle=angle), np.multiply(band, THz)
    return qnm.Model(qnm.Structure(stack, shapes), light, band=band, min_q=min_q, mesh=QUICK)


def groove(width=0.3 * um, depth=0.5 * um):
    shape = qnm.Rectangle((width, depth), GLASS, center=(0, -depth / 2))
    return model_of(qnm.Stack(below=qnm.pec, period=1 * um), [shape], (60, 120))


def ring(outer=1 * um, inner=0.85 * um):
    shapes = [qnm.Circle(outer, SILICON), qnm.Circle(inner, qnm.vacuum)]
    return model_of(FREE, shapes, (95, 115), "TE", min_q=10)


def strip_on_bar(strip=2 * um, bar=2.5 * um, order=1):
    shapes = [qnm.Strip(strip, SHEET), qnm.Rectangle((bar, 1 * um), GLASS, center=(0, -0.5 * um))]
    return model_of(FREE, shapes[::order], (6, 8))


def sunken_wire(height=0.3 * um):
    wire = qnm.Circle(0.6 * um, SILICON, center=(0, height))
    return model_of(qnm.Stack(below=GLASS), [wire], (75, 95), "TE", min_q=5)


def merged_wires(radius=0.55 * um):
    wires = [
        qnm.Circle(r, SILICON, center=(x * um, 0)) for r, x in ((radius, -0.3), (0.5 * um, 0.3))
    ]
    return model_of(FREE, wires, (60, 80), "TE", min_q=5)


@pytest.mark.parametrize(
    ("posed", "name", "microns", "others"),
    [
        (groove, "width", 0.3, {}),
        (groove, "depth", 0.5, {}),
        (ring, "outer", 1.0, {}),
        (ring, "inner", 0.85, {}),
        (strip_on_bar, "strip", 2.0, {}),
        (strip_on_bar, "strip", 2.0, {"order": -1}),
        (strip_on_bar, "bar", 2.5, {}),
        (sunken_wire, "height", 0.3, {}),
        (merged_wires, "radius", 0.55, {}),
    ],
)
def test_derivatives_by_sizes_where_faces_meet(posed, name, microns, others):
    def build(size):
        return posed(**{name: size}, **others)

    size, step = microns * um, 0.003 * um
    up, down = (build(size + change).modes().physical.frequencies for change in (step, -step))
    assert len(up) > 0
    found = qnm.derivatives(build(size).modes().physical, build, size)
    assert found == pytest.approx((up - down) / (2 * step), rel=1e-3, abs=0)


def test_a_shape_may_not_leave_the_one_that_it_touches():
    def build(height):
        shapes = [qnm.Rectangle((3 * um, height), GLASS), qnm.Strip(2 * um, SHEET, center=(0, um))]
        return model_of(FREE, shapes, (6, 8))

    with pytest.raises(qnm.InputError, match="shape 2 would move through"):
        qnm.derivatives(build(2 * um).modes(), build, 2 * um)


def test_derivatives_of_a_box_cavity_in_3d():
    """f = c √(1/a² + 1/b²) / 2n, for the mode with its field along the shortest side."""

    def cavity(a=1 * um, index=1.5):
        box = qnm.Box((a, 0.8 * um, 0.4 * um), qnm.Medium(index=index))
        structure = qnm.Structure(qnm.Stack(above=qnm.pec, below=qnm.pec), [box])
        return qnm.Model(structure, band=(150 * THz, 170 * THz))

    modes = cavity().modes()
    expected = constants.c * np.hypot(1, 1 / 0.8) / (3 * um)
    assert modes.frequencies == pytest.approx([expected], rel=5e-7, abs=0)
    by_index = qnm.derivatives(modes, lambda n: cavity(index=n), 1.5)
    assert by_index == pytest.approx([-expected / 1.5], rel=5e-7, abs=0)
    by_side = qnm.derivatives(modes, cavity, 1 * um)
    assert by_side == pytest.approx([-expected / (1 + 1 / 0.8**2) / um], rel=2e-6, abs=0)


def test_a_mode_is_followed_across_the_face_of_its_cell():
    def build(x):
        strip = qnm.Strip(2 * um, SHEET, center=(x * um, 0))
        return model_of(qnm.Stack(below=GLASS, period=4 * um), [strip], (5, 13), angle=0.2)

    branches = qnm.follow_modes(build, [1.5, 1.8, 2.4])
    assert branches.frequencies.shape[1] == 3
    assert branches.frequencies == pytest.approx(branches.frequencies[[0, 0, 0]], rel=9e-6, abs=0)
    assert branches.overlaps.min() > 0.99


@pytest.mark.parametrize(
    ("stack", "shapes", "angle"),
    [
        (FREE, [qnm.Circle(1 * um, GLASS, coating=SHEET)], 0.0),
        (FREE, [qnm.Circle(1 * um, GLASS, coating=SHEET)], 40 * deg),
        (qnm.Stack(below=qnm.Medium(epsilon=2.1 - 0.1j)), [qnm.Strip(2 * um, SHEET)], 0.0),
        (
            qnm.Stack(below=GLASS),
            [qnm.Strip(2 * um, SHEET, center=(x * um, 0)) for x in (-3, 3)],
            0.0,
        ),
    ],
    ids=[
        "degenerate",
        "degenerate at an angle",
        "lossy stack",
        "a dark mode is nearer to the axis",
    ],
)
def test_coupled_mode_theory_gives_the_powers_on_resonance(stack, shapes, angle):
    model = model_of(stack, shapes, (5, 7), angle=angle, min_q=5)
    centre = model.modes().physical.frequencies[0].real
    found, expected = qnm.coupled_mode_spectrum(model, centre, centre), model.spectrum(centre)
    for name in ("p_absorbed", "p_scattered"):
        assert found[name] == pytest.approx(expected[name], rel=5e-3, abs=0)

"""What works in 3D works for a body of revolution, and is tested by a second route."""

from dataclasses import replace

import numpy as np
import pytest
from checks.rows import GLASS, SIGMA3, graphene

import qnm_fenicsx as qnm
from qnm_fenicsx.units import EPSILON_0, THz, um

MESH = qnm.MeshOptions(degree=3, accuracy=3e-4)


def disk(radius=1 * um, level=0.4, light=None, band=(5 * THz, 10 * THz), **options):
    shape = qnm.Disk(radius, graphene(level, 1, sigma3=SIGMA3))
    structure = qnm.Structure(qnm.Stack(below=GLASS), [shape])
    return qnm.Model(structure, light, band=band, **{"mesh": MESH} | options)


@pytest.fixture(scope="module")
def modes():
    return disk().modes().physical


def test_some_orders_alone(modes):
    own = disk().modes(azimuthal_orders=[2]).physical
    assert sorted(own.columns["azimuthal_order"]) == [-2, 2]
    expected = modes.frequencies[np.abs(modes.columns["azimuthal_order"]) == 2]
    assert own.frequencies == pytest.approx(expected, rel=1e-9)
    with pytest.raises(qnm.InputError, match="needs a body of revolution"):
        disk(mesh=qnm.MeshOptions(use_symmetry=False)).modes(azimuthal_orders=[1])


def test_the_two_modes_of_an_order_are_turned_copies(modes):
    assert list(modes.columns["azimuthal_order"][:2]) == [1, -1]
    x, y, z = modes[0].electric(np.array([0.3, 0.2, 0.1]) * um)
    turned = modes[1].electric(np.array([-0.2, 0.3, 0.1]) * um)
    assert turned**2 == pytest.approx(np.array([y, x, z]) ** 2, rel=1e-9)


def test_the_volume_comes_from_the_field_in_space(modes):
    point = (0, 0, 0.2 * um)
    field = modes[0].electric(point)
    assert np.abs(field[1:]).max() < 1e-3 * abs(field[0])
    assert modes[0].volume(point, (1, 0, 0)) * 2 * EPSILON_0 * field[0] ** 2 == pytest.approx(1)


@pytest.mark.parametrize(("name", "value"), [("level", 0.4), ("radius", 1 * um)])
def test_derivatives_agree_with_differences(modes, name, value):
    low, high = (
        disk(**{name: value * scale}).modes(azimuthal_orders=[1]).physical.frequencies[0]
        for scale in (0.98, 1.02)
    )
    found = qnm.derivatives(modes[:2], lambda own: disk(**{name: own}), value)
    assert found == pytest.approx([(high - low) / (0.04 * value)] * 2, rel=3e-3)


def test_a_weak_depleted_pump_is_an_undepleted_one():
    pump, light = 6 * THz, qnm.PlaneWave(amplitude=1e4)
    model = disk(light=light, band=[(pump, pump), (3 * pump, 3 * pump)])
    depleted, plain = (model.third_harmonic(pump, depletion=flag) for flag in (True, False))
    assert (depleted["converged"], depleted["stable"]) == (1, 1)
    assert depleted["p_radiated_3"] == pytest.approx(plain["p_radiated_3"], rel=1e-4, abs=0)


def test_plots_and_export(modes, tmp_path):
    modes[0].export(tmp_path / "mode.pvd")
    assert sum(path.stat().st_size for path in tmp_path.rglob("*")) > 100_000
    assert np.ptp(modes[0].plot("Ez").axes[0].images[0].get_array()) > 0
    assert disk().plot_mesh().axes[0].get_xlabel().startswith("ρ")


@pytest.mark.parametrize(
    "shapes",
    [
        [qnm.Disk(1 * um, graphene()), qnm.Sphere(0.2 * um, GLASS, center=(0.1 * um, 0, 1 * um))],
        [qnm.Cylinder(1 * um, 1 * um, GLASS, rotation=0.1, rotation_axis=(1, 0, 0))],
        [qnm.Sphere(1 * um, qnm.Medium(epsilon=[2, 3, 2]))],
    ],
    ids=["two axes", "tilted", "biaxial"],
)
def test_what_is_nearly_round_is_solved_in_3d(shapes):
    model = replace(disk(), structure=qnm.Structure(qnm.Stack(), shapes))
    with pytest.raises(qnm.InputError, match="needs a body of revolution"):
        model.modes(azimuthal_orders=[1])

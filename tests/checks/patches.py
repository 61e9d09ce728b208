"""Metasurfaces and a nanocube in full 3D, with default meshes."""

from dataclasses import replace

import numpy as np
from exact import common, patch, stack
from exact.regenerate import read_reference

import qnm_fenicsx as qnm
from checks.rows import GLASS, SIGMA3, count, example, graphene, nearest, relative
from qnm_fenicsx.units import THz, deg, nm, um

SQUARE, PERIOD, BAND = (1 * um, 1 * um), (2 * um, 2 * um), (7 * THz, 7.5 * THz)


def exact_patches(size=SQUARE, angle=0.0, azimuth=0.0):
    sigma, glass = common.graphene(0.3, 0.5e-12), stack.Stack(below=1.45**2)
    return patch.Patch(size, PERIOD, sigma, glass, angle, azimuth)


def patches(size=SQUARE):
    sheet = graphene(0.3, 0.5, sigma3=SIGMA3)
    return qnm.Structure(qnm.Stack(below=GLASS, period=PERIOD), [qnm.Rectangle(size, sheet)])


def _rows(name, spectrum, mode, powers, columns):
    yield relative(f"{name}: mode", nearest(spectrum.modes, [mode]), mode, 3e-4)
    rows = np.abs(spectrum["pump_hz"][:, None] - powers["pump_hz"]).argmin(axis=0)
    for column in columns:
        yield relative(f"{name}: {column}", spectrum[column][rows], powers[column], 0.02)


def square_patches():
    case = example("patch-array")
    listed, powers = (read_reference(f"patch-array.{part}.csv") for part in ("modes", "spectrum"))
    mode = (listed["re_frequency_hz"] + 1j * listed["im_frequency_hz"]).item()
    spectrum = case.model().spectrum(**case.spectrum)
    yield from _rows("square patches", spectrum, mode, powers, powers.dtype.names[1:])


def oblong_patches():
    """Lit off their axes, so that no mirror helps."""
    size, angle, azimuth = (1.1 * um, 0.7 * um), 25 * deg, 35 * deg
    exact, pumps = exact_patches(size, angle, azimuth), np.linspace(6.3, 6.8, 51) * THz
    light = qnm.PlaneWave("TM", angle=angle, azimuth=azimuth, amplitude=1e5)
    model = qnm.Model(patches(size), light, band=[n * pumps[[0, -1]] for n in (1, 3)])
    spectrum = model.third_harmonic(pumps)
    powers = exact.spectrum(pumps[::25], 1e5, SIGMA3, degrees=(20, 26, 34))
    mode = exact.mode((6.5 + 0.2j) * THz)
    yield from _rows("oblong patches", spectrum, mode, powers, list(powers)[1:])


def accuracy_is_met(accuracies=(1e-2, 3e-3, 1e-3, 3e-4, 1e-4), degrees=(12, 18, 26)):
    expected = exact_patches().mode((7.26 + 0.25j) * THz, degrees)
    for accuracy in accuracies:
        mesh = qnm.MeshOptions(accuracy=accuracy, mirrors={"x": "pec", "y": "pmc"})
        modes = qnm.Model(patches(), qnm.PlaneWave(), band=BAND, mesh=mesh).modes().physical
        name = f"square patches with accuracy = {accuracy:g}"
        yield relative(name, modes.frequencies, expected, 3 * accuracy)


def nanocube():
    """The published value is that of the MAN package's coarse model."""
    modes, published = example("nanocube").model().modes().physical, (450.32 + 10.479j) * THz
    yield count("nanocube: modes", len(modes), 2)
    yield relative("nanocube: mode", modes.frequencies, [published] * len(modes), 1e-2)


def metal_edges(accuracies=(1e-2, 1e-3, 2e-4, 1e-4)):
    """A gold disk with sharp rims, in 3D, against the same body on its half-plane."""
    gold = qnm.Medium(epsilon=9, poles=[qnm.Pole(727 * THz, damping=17 * THz)])
    disk = qnm.Cylinder(60 * nm, 30 * nm, gold, center=(0, 0, 15 * nm))
    structure = qnm.Structure(qnm.Stack(below=GLASS), [disk])
    model = qnm.Model(structure, band=(440 * THz, 490 * THz))
    expected = model.modes(azimuthal_orders=[1]).physical.frequencies[:1]
    for accuracy in accuracies:
        mesh = qnm.MeshOptions(accuracy=accuracy, mirrors={"x": "pec", "y": "pmc"})
        found = replace(model, mesh=mesh).modes().physical.frequencies
        yield relative(f"gold disk with accuracy = {accuracy:g}", found, expected, 3 * accuracy)

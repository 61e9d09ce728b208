"""Random structures with independent answers: is any result wrong without a warning?"""

import warnings
from collections import Counter
from dataclasses import dataclass

import numpy as np
from exact import common, emitter, grating, layered, stack, strip, wire

import qnm_fenicsx as qnm
from qnm_fenicsx.units import deg, from_wavelength, nm, um

from .materials import shares
from .rows import Row, graphene

RIGHT = 0.01
# A share of the incident or of the largest power below this is compared with this.
FLOOR = 1e-3


@dataclass(frozen=True)
class Outcome:
    name: str
    error: float
    warnings: list[str]


class Draw:
    """One structure's random numbers. Permittivities are numbers, or (in-plane, normal) pairs."""

    def __init__(self, seed, number):
        self.random = np.random.default_rng([seed, number])
        self.wavelength = self.between(0.5 * um, 20 * um)
        self.frequency = from_wavelength(self.wavelength)
        self.angle = self.random.uniform(0, 85) * deg
        self.azimuth = self.pick(0.0, self.random.uniform(0, 360) * deg)
        self.polarization = self.pick("TM", "TM", "TE")

    def between(self, low, high):
        return float(low * (high / low) ** self.random.uniform())

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]

    def clear(self):
        return complex(self.between(1.5, 13))

    def lossy(self):
        return self.clear() * (1 - 1j * self.between(0.003, 0.3))

    def metal(self):
        return -self.between(8, 3000) * (1 + 1j * self.between(0.02, 0.4))

    def polar(self):
        return complex(-self.between(0.2, 12), -self.between(0.1, 0.6))

    def hyperbolic(self):
        pair = self.polar(), self.between(2, 8) * (1 - 0.01j)
        return self.pick(pair, pair[::-1])

    def any_of(self, *kinds):
        return getattr(self, self.pick(*kinds))()

    def sheet(self):
        """Graphene in the infrared or the terahertz range, where it has plasmons."""
        self.wavelength = self.between(8 * um, 200 * um)
        self.frequency = from_wavelength(self.wavelength)
        fermi_level, time = self.random.uniform(0.2, 0.6), self.between(0.1, 2)
        return graphene(fermi_level, time), common.graphene(fermi_level, time * 1e-12)

    def spectrum(self, structure, light):
        band = 0.999 * self.frequency, 1.001 * self.frequency
        return qnm.Model(structure, light, band=band).spectrum([self.frequency])


def medium(epsilon):
    if epsilon is stack.PEC:
        return qnm.pec
    return qnm.Medium(epsilon=[*epsilon, epsilon[0]] if isinstance(epsilon, tuple) else epsilon)


def stacks(layers, below, period=None):
    """The package's stack and the exact solvers', from (permittivity, thickness) pairs."""
    own = [qnm.Layer(medium(epsilon), thickness) for epsilon, thickness in layers]
    exact = stack.Stack(1.0, [stack.Layer(*layer) for layer in layers], below)
    return qnm.Stack(layers=own, below=medium(below), period=period), exact


def slab(draw):
    """Drawn as a shape, so that the mesh and not the stack's own wave must give the answer."""
    size, epsilon = draw.wavelength, draw.any_of("clear", "metal", "polar", "hyperbolic")
    height = draw.between(1 * nm, size / 2 / np.abs(epsilon).max() ** 0.5)
    layers = [(draw.any_of("clear", "polar", "hyperbolic"), draw.between(1 * nm, size / 5))]
    below, period = draw.any_of("clear", "lossy", "metal"), min(size / 3, 100 * height)
    own = stacks(layers, below, period)[0]
    shape = qnm.Rectangle((period, height), medium(epsilon), center=(0, height / 2))
    light = qnm.PlaneWave(draw.polarization, angle=draw.angle, azimuth=draw.azimuth)
    found = shares(draw.spectrum(qnm.Structure(own, [shape]), light))[0]
    exact = stacks([(epsilon, height), *layers], below)[1]
    expected = layered.multilayer(exact, draw.frequency, draw.angle, draw.polarization)
    if below.real < abs(below.imag):
        return _two_fates(found), _two_fates(expected), 1.0
    return found, expected, 1.0


def _two_fates(fractions):
    return np.array([fractions[0], sum(fractions[1:])])


def dipole_over_stack(draw):
    size, kinds = draw.wavelength, ("lossy", "metal", "polar", "hyperbolic")
    layers = [(draw.any_of(*kinds), draw.between(size / 300, size / 8))][: draw.pick(0, 1, 1, 1)]
    below = draw.pick(1.0 + 0j, draw.clear(), draw.metal(), draw.polar())
    height, axis = draw.between(max(1 * nm, size / 3000), size / 5), draw.pick(0, 1, 1, 2)
    own, exact = stacks(layers, below)
    found = draw.spectrum(qnm.Structure(own), qnm.Dipole((0, height), np.eye(3)[axis]))
    return found["purcell"], emitter.purcell_factor(exact, draw.frequency, height, axis), 1.0


def _wires(draw):
    coating, sigma = draw.sheet() if draw.pick(True, False, False) else (None, 0.0)
    epsilon = draw.any_of("clear", "lossy", "metal", "polar")
    radius = draw.wavelength * draw.between(0.002, 0.01 if coating else 0.15)
    shape = qnm.Circle(radius, medium(epsilon), coating=coating)
    return qnm.Structure(qnm.Stack(), [shape]), wire.Wire(radius, epsilon, sigma=sigma)


def lit_wire(draw):
    structure, exact = _wires(draw)
    spectrum = draw.spectrum(structure, qnm.PlaneWave(draw.polarization, angle=draw.angle))
    found = [spectrum[f"cross_section_{fate}"][0] for fate in ("absorbed", "scattered")]
    expected = exact.cross_sections(draw.frequency, draw.polarization)
    return found, expected, sum(expected)


def dipole_beside_wire(draw):
    structure, exact = _wires(draw)
    distance = exact.radius + draw.between(max(1 * nm, exact.radius / 100), 2 * exact.radius)
    position = distance * np.cos(draw.angle), distance * np.sin(draw.angle)
    moment = tuple(draw.random.normal(size=3) * draw.pick((1, 1, 0), (1, 1, 0), (0, 0, 1)))
    found = draw.spectrum(structure, qnm.Dipole(position, moment))["purcell"]
    return found, wire.LineDipole(exact, position, moment).purcell(draw.frequency), 1.0


def _plasmon_width(draw, sigma):
    """About one to five half-waves of its plasmon on glass."""
    strength = abs(sigma(draw.frequency)) * common.VACUUM_IMPEDANCE
    return min(draw.wavelength * strength / 6 * draw.between(0.3, 3), draw.wavelength / 3)


def lone_strip(draw):
    sheet, sigma = draw.sheet()
    width, below = _plasmon_width(draw, sigma), draw.any_of("clear", "lossy", "polar", "metal")
    layers = []
    if draw.pick(True, False):
        below = draw.pick(stack.PEC, draw.metal())
        layers = [(draw.clear(), draw.between(max(1 * nm, width / 300), width))]
        width *= min(1, 2 * (layers[0][1] / width) ** 0.5)
    own, exact = stacks(layers, below)
    structure = qnm.Structure(own, [qnm.Strip(width, sheet)])
    spectrum = draw.spectrum(structure, qnm.PlaneWave("TM", angle=draw.angle))
    expected = strip.Strip(width, sigma, exact, angle=draw.angle, span=8.0).powers(draw.frequency)
    powers = [expected.absorbed, expected.scattered]
    return [spectrum["p_absorbed"][0], spectrum["p_scattered"][0]], powers, sum(powers)


def ribbons(draw):
    sheet, sigma = draw.sheet()
    width = _plasmon_width(draw, sigma)
    period = width / draw.random.uniform(0.2, 0.8)
    layers = [(draw.any_of("clear", "polar", "hyperbolic"), width * draw.between(0.2, 4))]
    below = draw.pick(draw.clear(), draw.lossy(), draw.metal(), stack.PEC)
    own, exact = stacks(layers, below, period)
    structure = qnm.Structure(own, [qnm.Strip(width, sheet)])
    found = shares(draw.spectrum(structure, qnm.PlaneWave("TM", angle=draw.angle)))[0]
    powers = strip.Strip(width, sigma, exact, period, draw.angle, span=512.0).powers(draw.frequency)
    expected = np.array([powers.reflected, powers.transmitted, powers.absorbed]) / powers.supplied
    # The exact solver counts as transmitted what evanescent orders leave in a lossy half-space.
    if below is stack.PEC or below.imag:
        return _two_fates(found), _two_fates(expected), 1.0
    return found, expected, 1.0


def bars(draw):
    period = draw.wavelength * draw.between(0.2, 1.8)
    width, height = period * draw.random.uniform(0.15, 0.85), period * draw.between(0.05, 0.6)
    is_plain_te = (draw.polarization, draw.azimuth) == ("TE", 0.0)
    # At a metal's corners the Fourier series of a TM field converges too slowly to be a reference.
    epsilon = draw.any_of("clear", "lossy", *["polar"] * is_plain_te)
    below = draw.pick(1.0, draw.between(1.5, 4))
    bar = qnm.Rectangle((width, height), medium(epsilon), center=(0, height / 2))
    structure = qnm.Structure(stacks([], below, period)[0], [bar])
    light = qnm.PlaneWave(draw.polarization, angle=draw.angle, azimuth=draw.azimuth)
    exact = grating.Grating(period, width, height, epsilon, below=below, highest=60)
    expected = exact.fractions(draw.frequency, draw.angle, draw.polarization, draw.azimuth)
    return shares(draw.spectrum(structure, light))[0], expected, 1.0


FAMILIES = (
    *(slab, dipole_over_stack, lit_wire, lone_strip),
    *(ribbons, dipole_over_stack, dipole_beside_wire, bars),
)


def attempt(seed, number):
    family = FAMILIES[number % len(FAMILIES)]
    with warnings.catch_warnings(
        record=True, action="always", category=qnm.AccuracyWarning
    ) as said:
        try:
            found, expected, scale = family(Draw(seed, number))
        except qnm.QnmError as refusal:
            return Outcome(family.__name__, np.inf, [str(refusal)])
    error = np.abs(np.subtract(found, expected)) / np.maximum(np.abs(expected), FLOOR * scale)
    messages = [str(w.message) for w in said if w.category is qnm.AccuracyWarning]
    return Outcome(family.__name__, float(np.max(error)), messages)


def verdicts(outcomes):
    counts = Counter((o.error <= RIGHT, bool(o.warnings)) for o in outcomes)
    right, total = counts[True, False] + counts[True, True], len(outcomes)
    yield Row(f"of {total} random structures, wrong in silence", counts[False, False], 0)
    yield Row(f"share that is over 1 % off ({total - right})", 1 - right / total, 0.05)
    warned = counts[True, True]
    yield Row(f"share of the right ones with a warning ({warned})", warned / max(right, 1), 0.05)


def random_structures(count=200, seed=0):
    yield from verdicts([attempt(seed, number) for number in range(count)])

"""The recipe of docs/contributing.md for a new material law."""

from dataclasses import dataclass

import pytest
from exact import wire

import qnm_fenicsx as qnm
from qnm_fenicsx.materials.dispersion import Dispersion
from qnm_fenicsx.rational import Rational
from qnm_fenicsx.units import THz, um


@dataclass(frozen=True, eq=False)
class Debye(Dispersion):
    step: float
    corner: float
    weight: float = 1.0

    @property
    def law(self):
        step, corner = self.step, self.corner
        return Rational((0, -1j * step * corner, 0), fractions=((step * corner**2, 1j * corner),))


def epsilon(frequency):
    return 12 * (1 + 0.1 / (1 + 1j * frequency / (5 * THz)))


def test_a_debye_term_gives_the_modes_and_the_radiative_q_of_the_series():
    rod = qnm.Circle(10 * um, qnm.Medium(epsilon=12, poles=[Debye(0.1, 5 * THz)]))
    band = 4.5 * THz, 5.3 * THz
    model = qnm.Model(qnm.Structure(qnm.Stack(), [rod]), qnm.PlaneWave("TE"), band=band, min_q=8)
    modes, expected = qnm.split_q(model.modes()), wire.Wire(10 * um, epsilon).mode(2, 5 * THz, "TE")
    assert modes.frequencies == pytest.approx([expected] * 2, rel=2e-7)

    def real_part(frequency):
        return 12 * (1 + 0.1 / (1 + (frequency / (5 * THz)) ** 2))

    twin = wire.Wire(10 * um, real_part).mode(2, 5 * THz, "TE")
    assert modes.columns["q_radiative"] == pytest.approx([twin.real / 2 / twin.imag] * 2, rel=8e-6)


def test_a_new_law_with_gain_is_refused():
    with pytest.raises(qnm.InputError, match="sign of gain"):
        qnm.Medium(epsilon=12, poles=[Debye(-0.1, 5 * THz)])

"""Materials from data in spectra and in modes. Every table is generated from a known law."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from checks.materials import database, shares
from checks.rows import GLASS, expecting, graphene
from exact import common, layered, stack, strip, wire
from scipy import constants

import qnm_fenicsx as qnm
from qnm_fenicsx.materials.piecewise import PiecewiseFit
from qnm_fenicsx.modal import search
from qnm_fenicsx.units import THz, cm, deg, eV, from_wavelength, nm, ps, um

PER_CM = from_wavelength(cm)
METAL = common.lorentz(720 * THz, 17 * THz, epsilon=9)
POLAR = common.lorentz(590 * PER_CM, 55 * PER_CM, 1070 * PER_CM, 2.1)
CROWN = qnm.Medium.sellmeier([1.04, 0.23, 1.01], [0.0775 * um, 0.141 * um, 10.18 * um])


def semiconductor(f):
    """Clear below 270 THz, with an edge that no sum of Lorentz lines follows."""
    return 12 + 2 * (f / (400 * THz)) ** 2 - 1j * np.maximum(f.real / (270 * THz) - 1, 0) ** 2


@pytest.fixture
def table(tmp_path):
    def table(law, low, high, rows=301, **options):
        f = np.geomspace(low, high, rows)
        path = tmp_path / f"table-{len(list(tmp_path.iterdir()))}.csv"
        values = law(f) + 0j
        np.savetxt(path, np.c_[f, values.real, values.imag], header="f (Hz) eps1 eps2")
        return qnm.read_material(path, convention="exp(+jwt)", **options)

    return table


def flat(layers, light, pumps, harmonic=1, period=50 * nm, **around):
    structure = qnm.Structure(qnm.Stack(layers=layers, period=period, **around))
    return qnm.Model(structure, light, band=[n * pumps[[0, -1]] for n in (1, harmonic)])


def rod(medium, radius, polarization, band, **options):
    structure = qnm.Structure(qnm.Stack(), [qnm.Circle(radius, medium)])
    return qnm.Model(structure, qnm.PlaneWave(polarization), band=band, **options)


@pytest.mark.parametrize("polarization", ["p", "s"])
def test_a_film_across_its_phonon_has_the_values_of_its_rows(table, polarization):
    silica = table(POLAR, 800 * PER_CM, 1400 * PER_CM, rows=31)
    pumps, light = silica.frequencies, qnm.PlaneWave(polarization, angle=45 * deg)
    found = shares(flat([qnm.Layer(silica, 300 * nm)], light, pumps, below=GLASS).spectrum(pumps))
    exact = stack.Stack(1, [stack.Layer(POLAR, 300 * nm)], 1.45**2)
    kind = {"p": "TM", "s": "TE"}[polarization]
    expected = [layered.multilayer(exact, f, 45 * deg, kind) for f in pumps]
    assert found == pytest.approx(np.array(expected), abs=1e-11)


def test_between_rows_there_is_no_overshoot_and_no_gain(table):
    step = table(lambda f: np.where(f > 400 * THz, 5 - 2j, 4), 300 * THz, 500 * THz, rows=9)
    epsilon = step.permittivity(np.linspace(300, 500, 999) * THz)
    assert (epsilon.real.min(), epsilon.real.max()) == pytest.approx((4, 5))
    assert -2 - 1e-12 < epsilon.imag.min() < epsilon.imag.max() <= 0


def test_pump_and_harmonic_each_see_their_own_values(table):
    silicon = table(semiconductor, 150 * THz, 700 * THz, rows=2001, chi3=2.5e-19)
    pumps, light = np.array([190, 200]) * THz, qnm.PlaneWave("TE", amplitude=1e8)
    model = flat([qnm.Layer(silicon, 600 * nm)], light, pumps, 3, below=GLASS)
    spectrum = model.third_harmonic(pumps)
    expected = [
        layered.slab_harmonic(3, f, 1e8, 2.5e-19, semiconductor, 600 * nm, below=1.45**2).reflected
        for f in pumps
    ]
    assert spectrum["p_reflected_3"] / (50 * nm) == pytest.approx(expected, rel=2e-9)
    assert not spectrum["p_absorbed"].any()


def test_a_harmonic_band_adds_no_loss_to_the_modes_of_a_clear_material(table):
    silicon = table(semiconductor, 150 * THz, 700 * THz)
    model = rod(silicon, 500 * nm, "TE", [(195 * THz, 205 * THz), (585 * THz, 615 * THz)])
    modes = model.modes((195 * THz, 205 * THz)).physical
    best = modes[int(modes.q.argmax())]
    exact = wire.Wire(500 * nm, semiconductor).mode(5, best.frequency, "TE")
    assert best.q == pytest.approx(exact.real / (2 * exact.imag), rel=1e-3)
    assert best.q > 2000


def test_the_fit_error_of_a_mode_covers_what_noise_does_to_it(table):
    noise = np.random.default_rng(3).normal(size=(2, 16))
    band, expected = (600 * THz, 690 * THz), wire.Wire(20 * nm, METAL).mode(1, 670 * THz)
    for size, least, most in ((0, 0, 1e-4), (0.01, 1e-4, 1e-2)):

        def noisy(f, size=size):
            return METAL(f).real + size * noise[0] * 5 + 1j * METAL(f).imag * (1 + size * noise[1])

        metal = table(noisy, 500 * THz, 800 * THz, rows=16)
        with expecting("do not fix"):
            model = rod(metal, 20 * nm, "TM", band, mesh=qnm.MeshOptions(degree=4))
            modes = model.modes((670 * THz, 679 * THz)).physical
        error, columns = abs(modes.frequencies[0] / expected - 1), modes.columns
        assert least < columns["fit_frequency_error"][0] < most
        assert error < 3 * columns["fit_frequency_error"][0] + 1e-5
        assert abs(modes.q[0] * 2 * expected.imag / expected.real - 1) < (
            3 * columns["fit_q_error"][0] + 1e-3
        )


def test_a_wide_band_is_split_and_each_mode_is_listed_once(table):
    def dispersive(f):
        return 9 + 3 * np.sin(f / (150 * THz))

    medium = table(dispersive, 50 * THz, 900 * THz, rows=400)
    band = np.array([100, 700]) * THz
    model = replace(flat([qnm.Layer(medium, 1 * um)], qnm.PlaneWave("TE"), band), min_q=3)
    modes = model.modes().physical
    assert len(next(iter(model.problem.dispersion.fits.values())).windows) > 2

    def order(f):
        n = np.sqrt(dispersive(f))
        return (2 * np.pi * f / constants.c * n * um + 1j * np.log((n - 1) / (n + 1))) / np.pi

    orders = order(modes.frequencies)
    assert orders == pytest.approx(np.arange(3, 12), abs=2e-3)


@pytest.mark.parametrize("seed", range(6))
def test_a_fit_of_smooth_noisy_data_has_no_line_and_no_gain(table, seed):
    noise = 1 + 0.01 * np.random.default_rng(seed).normal(size=(2, 60))
    metal = table(
        lambda f: METAL(f).real * noise[0] + 1j * METAL(f).imag * noise[1] ** 5, 2e14, 6e14, rows=60
    )
    for window in PiecewiseFit(metal.poles[0].law, [metal.band]).known_with(*metal.band):
        inside = [p for p in window.fit.law.poles if window.low < p.real < window.high]
        assert min((p.imag / p.real for p in inside), default=1) >= 0.2
        assert window.fit.law(np.linspace(window.low, window.high, 200)).imag.max() < 0


def test_a_line_in_the_data_is_found_and_continues_off_the_axis(table):
    silica = table(POLAR, 800 * PER_CM, 1400 * PER_CM)
    f = np.array([950, 1200]) * PER_CM * (1 + 0.04j)
    assert silica.permittivity(f) == pytest.approx(POLAR(f), rel=3e-4)


def test_modes_outside_the_cluster_of_a_resonance_are_listed():
    pole = qnm.Pole(100 * THz, resonance=300 * THz, damping=20 * THz)
    model = rod(qnm.Medium(epsilon=6, poles=[pole]), 250 * nm, "TE", (230 * THz, 380 * THz))
    model = replace(model, mesh=qnm.MeshOptions(degree=4), min_q=8)
    with (
        pytest.warns(qnm.AccuracyWarning, match=r"cluster at a resonance.* of 299.83\+10j THz"),
        expecting("barely resolved"),
    ):
        modes = model.modes()
    exact = wire.Wire(250 * nm, common.lorentz(100 * THz, 20 * THz, 300 * THz, 6))
    for order, guess in ((2, 258), (2, 333)):
        expected = exact.mode(order, (guess + 10j) * THz, "TE")
        assert modes.nearest(expected).frequency == pytest.approx(expected, rel=2e-6)
    assert "incomplete" in repr(modes)


@pytest.mark.slow
def test_a_spectrum_is_right_whatever_its_search_for_modes_finds(table, monkeypatch):
    silica, pumps = table(POLAR, 700 * PER_CM, 1500 * PER_CM), np.linspace(800, 1400, 40) * PER_CM
    wafer = qnm.Stack(layers=[qnm.Layer(silica, 285 * nm)], below=GLASS, period=200 * nm)
    ribbons = qnm.Structure(wafer, [qnm.Strip(100 * nm, graphene(0.4, 0.1))])
    model = qnm.Model(ribbons, qnm.PlaneWave(), band=pumps[[0, -1]], mesh=qnm.MeshOptions(degree=4))
    around = stack.Stack(1, [stack.Layer(silica, 285 * nm)], 1.45**2)
    exact = strip.Strip(100 * nm, common.graphene(0.4, 1e-13), around, 200 * nm)
    expected = exact.spectrum(pumps[::13], 1.0)["p_absorbed"]
    for spare in (search.SPARE_FACTORISATIONS, 0):
        monkeypatch.setattr(search, "SPARE_FACTORISATIONS", spare)
        monkeypatch.setattr(search, "QUICK_WORK", 1e5 * spare)
        spectrum = replace(model).spectrum(pumps)
        assert spectrum["p_absorbed"][::13] == pytest.approx(expected, rel=2e-6)
        assert "model.modes()" in spectrum.modes.notes[-1]
        assert bool(len(spectrum.modes)) == bool(spare)


def test_the_angle_is_fixed_in_a_dispersive_prism(table):
    prism = table(lambda f: CROWN.permittivity(f) - 3e-8j, 300 * THz, 600 * THz)
    gold, pumps = table(METAL, 300 * THz, 600 * THz), np.linspace(340, 500, 41) * THz
    model = flat([qnm.Layer(gold, 50 * nm)], qnm.PlaneWave(angle=43 * deg), pumps, above=prism)
    exact = stack.Stack(CROWN.permittivity, [stack.Layer(METAL, 50 * nm)], 1.0)
    expected = [layered.multilayer(exact, f, 43 * deg) for f in pumps]
    with expecting("depend on the PML"):
        assert shares(model.spectrum(pumps)) == pytest.approx(np.array(expected), abs=8e-8)


def test_strips_under_a_prism_keep_the_pumps_angle_for_their_harmonic():
    def law(f):
        return 2 + 1 / (1 - (f / (40 * THz)) ** 2)

    prism = qnm.Medium.sellmeier([1], [from_wavelength(40 * THz)], 2)
    sheet, pumps = graphene(0.3, 1, sigma3=1e-18j), np.array([3.5, 4.0, 4.5]) * THz
    structure = qnm.Structure(qnm.Stack(above=prism, period=6 * um), [qnm.Strip(3 * um, sheet)])
    light = qnm.PlaneWave(angle=25 * deg, amplitude=1e3)
    model = qnm.Model(structure, light, band=[pumps[[0, -1]], 3 * pumps[[0, -1]]])
    exact = strip.Strip(3 * um, common.graphene(0.3, 1e-12), stack.Stack(law), 6 * um, 25 * deg)
    found, expected = model.third_harmonic(pumps), exact.spectrum(pumps, 1e3, 1e-18j)
    for name in ("p_absorbed", "p_reflected_3", "p_transmitted_3"):
        assert found[name] == pytest.approx(expected[name], rel=5e-5, abs=0)
    (mode,) = model.modes(pumps[[0, -1]]).physical
    assert mode.frequency == pytest.approx(exact.mode(1, mode.frequency), rel=8e-7)


def test_an_absorbing_upper_half_space_is_refused():
    model = flat([], qnm.PlaneWave(), np.array([1e14]), above=qnm.Medium(index=1.5 - 0.01j))
    with pytest.raises(qnm.InputError, match=r"k / n reaches 0.0067.*Make it a layer"):
        model.spectrum(1e14)


@pytest.mark.parametrize(("oxide", "period"), [(280, 300), (300, 150), (500, 250), (100, 200)])
def test_a_bare_wafer_of_lossy_silicon(oxide, period):
    silicon = qnm.Medium(epsilon=11.7, poles=[qnm.Pole(8 * THz, damping=6 * THz)])
    pumps, layers = np.array([27, 60]) * THz, [qnm.Layer(GLASS, oxide * nm)]
    model = flat(layers, qnm.PlaneWave(), pumps, period=period * nm, below=silicon)
    below = common.lorentz(8 * THz, 6 * THz, epsilon=11.7)
    exact = stack.Stack(1, [stack.Layer(1.45**2, oxide * nm)], below)
    expected = [layered.multilayer(exact, f) for f in pumps]
    assert shares(model.spectrum(pumps, method="full-wave")) == pytest.approx(
        np.array(expected), abs=1e-11
    )


@pytest.mark.parametrize("polarization", ["TM", "TE", (1, 1j)])
def test_a_uniaxial_film_is_part_of_the_background(table, polarization):
    """The same film, drawn as a shape, is solved on the mesh."""
    along = common.lorentz(845.7 * PER_CM, 20 * PER_CM, 1370 * PER_CM, 4.87)
    parts = (table(law, 1200 * PER_CM, 1800 * PER_CM) for law in (along, lambda f: 2.8 + 0 * f))
    crystal, pumps = qnm.uniaxial(*parts, "y"), np.array([1300, 1500, 1700]) * PER_CM
    light = qnm.PlaneWave(polarization, angle=50 * deg)
    layer = flat([qnm.Layer(crystal, 300 * nm)], light, pumps, period=300 * nm, below=GLASS)
    film = qnm.Rectangle((300 * nm, 300 * nm), crystal, center=(0, 150 * nm))
    drawn = replace(layer, structure=qnm.Structure(qnm.Stack(below=GLASS, period=300 * nm), [film]))
    first, second = (model.spectrum(pumps, method="full-wave") for model in (layer, drawn))
    assert shares(first) == pytest.approx(shares(second), abs=2e-7)
    assert not first["truncation_error"].any()


def test_a_monolayer_acts_as_its_film_does(table):
    exciton = common.lorentz(40 * THz, 10 * THz, 485 * THz, 15)
    medium, pumps = table(exciton, 400 * THz, 600 * THz), np.linspace(450, 520, 15) * THz
    sheet, light = qnm.monolayer(medium, 0.62 * nm), qnm.PlaneWave("TE")
    found = shares(flat([sheet], light, pumps, below=GLASS).spectrum(pumps))
    exact = stack.Stack(1, [stack.Layer(exciton, 0.62 * nm)], 1.45**2)
    expected = np.array([layered.multilayer(exact, f, 0, "TE") for f in pumps])
    assert found == pytest.approx(expected, abs=3e-4)
    assert expected[:, 2].max() > 0.02


def test_gain_and_missing_data_name_the_file_the_range_and_the_cure(table):
    def model(medium, low=300):
        return flat([qnm.Layer(medium, 50 * nm)], qnm.PlaneWave(), np.array([low, 400]) * THz)

    def spoilt(gain):
        return lambda f: 4 + np.where(abs(f / THz - 350) < 9, 1j * gain, -0.1j)

    with pytest.raises(qnm.InputError, match=r"table-0.csv .*gain.* 34\d.* to 35\d.*allow_gain"):
        model(table(spoilt(0.5), 200 * THz, 500 * THz))
    noisy = table(spoilt(0.01), 200 * THz, 500 * THz)
    with pytest.warns(qnm.AccuracyWarning, match="table-1.csv .*taken for noise"):
        assert model(noisy).spectrum(350 * THz, method="full-wave")["p_absorbed"] == 0
    meant = replace(noisy, allow_gain=True)
    assert model(meant).spectrum(350 * THz, method="full-wave")["p_absorbed"] < 0
    with pytest.raises(qnm.InputError, match=r"table-1.csv cover 200 to 500 THz.*narrow the band"):
        model(noisy, low=100)


def test_the_kubo_law_serves_modes_and_their_derivatives():
    def build(level):
        sheet = qnm.kubo_graphene(level * eV, 0.5 * ps, 300)
        structure = qnm.Structure(qnm.Stack(period=200 * nm), [qnm.Strip(100 * nm, sheet)])
        return qnm.Model(structure, band=(30 * THz, 42 * THz), mesh=qnm.MeshOptions(degree=4))

    def exact(level):
        fit = qnm.kubo_graphene(level * eV, 0.5 * ps, 300).fit((25 * THz, 50 * THz), tolerance=1e-7)
        return strip.Strip(100 * nm, fit.conductivity, period=200 * nm).mode(1)

    modes = build(0.3).modes().physical
    assert modes.frequencies == pytest.approx([exact(0.3)], rel=1e-5)
    slope = (exact(0.301) - exact(0.299)) / 0.002
    assert qnm.derivatives(modes, build, 0.3) == pytest.approx([slope], rel=3e-5)
    assert qnm.split_q(modes).columns["q_radiative"] > modes.q


@pytest.mark.parametrize("kelvin", [0, 300])
def test_graphene_from_its_carriers_has_their_dc_conductivity(kelvin):
    sheet = qnm.Graphene.from_carriers(-1e13 / cm**2, 2000 * cm**2, kelvin)
    assert sheet.conductivity(1e3) == pytest.approx(constants.e * 1e17 * 0.2, rel=7e-8)
    assert sheet.fermi_level / eV == pytest.approx(-0.3689 + 0.003 * bool(kelvin), abs=1e-4)
    kubo = qnm.kubo_graphene(temperature=kelvin, carrier_density=1e17, mobility=0.2)
    assert kubo(1 * THz) == pytest.approx(sheet.conductivity(1 * THz), rel=1e-3)
    with pytest.raises(qnm.InputError, match=r"write 1e\+13 / cm\*\*2"):
        qnm.Graphene.from_carriers(1e13, 0.2)


def test_materials_by_name():
    assert qnm.material("SiO2", "Malitson")(from_wavelength(587.6 * nm)) ** 0.5 == pytest.approx(
        1.45846, abs=1e-5
    )
    gold = qnm.material("au", "johnson", chi3=2e-19)
    assert gold(from_wavelength(659.5 * nm)) == pytest.approx((0.14 - 3.697j) ** 2, rel=1e-12)
    assert pickle.loads(pickle.dumps(gold)).fit((4e14, 5e14)).chi3 == 2e-19
    assert qnm.material("N-BK7")(from_wavelength(587.56 * nm)).real ** 0.5 == pytest.approx(
        1.5168, abs=7e-7
    )
    for arguments, words in [
        (["Si"], "name a page: .*Franta-25C"),
        (["Si", "Franta25"], "Did you mean 'Franta-25C'"),
        (["SiO22", "x"], "Did you mean 'SiO2'.*qnm-fenicsx materials"),
        (["hBN"], 'normal = "y"'),
    ]:
        with pytest.raises(qnm.InputError, match=words):
            qnm.material(*arguments)


@pytest.mark.parametrize(
    ("name", "axis", "reststrahlen"),
    [
        *(("SiC", 0, (793, 969)), ("hBN", 0, (1370, 1610)), ("hBN", 2, (780, 830))),
        *(("MoO3", 0, (821.4, 963)), ("MoO3", 1, (544.6, 850.1)), ("MoO3", 2, (956.7, 1006.9))),
    ],
)
def test_a_polar_crystal_is_passive_and_a_metal_between_its_phonons(name, axis, reststrahlen):
    wavenumbers = np.r_[540:990:0.1, 1000:1700:0.1]
    crystal = qnm.material(name, normal="z")
    epsilon = crystal.permittivity_tensor(wavenumbers * PER_CM)[:, axis, axis]
    assert wavenumbers[epsilon.real < 0][[0, -1]] == pytest.approx(reststrahlen, abs=0.3)
    assert epsilon.imag.max() < 0


@pytest.mark.slow
def test_random_entries_of_the_database():
    rows = list(database(count=2, seed=1))
    assert len(rows) == 2
    assert all(row.holds for row in rows)

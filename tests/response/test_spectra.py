"""Spectra of general structures, their warnings, and the input that they refuse."""

from dataclasses import replace

import numpy as np
import pytest
from checks.bodies import GOLD, wire_model
from checks.paper import metasurface
from checks.planar import PUMP, exact_sheet, sheet_model
from checks.rows import GLASS, SIGMA3, against_full_wave, balance, example, graphene
from exact import common, layered, stack, wire
from exact.regenerate import COATED_WIRE
from scipy import integrate, special

import qnm_fenicsx as qnm
from qnm_fenicsx.units import IMPEDANCE, THz, deg, from_wavelength, nm, um


def periodic(shapes, light, pumps, **layers):
    return qnm.Model(qnm.Structure(qnm.Stack(**layers), shapes), light, band=(pumps[0], pumps[-1]))


@pytest.mark.parametrize("polarization", ["TM", "TE"])
@pytest.mark.parametrize(
    "below", [GOLD, qnm.Medium(index=3.5 - 0.1j), qnm.pec], ids=["gold", "lossy", "pec"]
)
def test_power_balances_over_any_half_space(polarization, below):
    pumps = np.array([280, 300]) * THz
    shapes = [
        qnm.Rectangle(
            (300 * nm, 200 * nm), GOLD, center=(100 * nm, 100 * nm), corner_radius=40 * nm
        )
    ]
    layers = [qnm.Layer(qnm.Medium(index=2 - 0.02j), 120 * nm)]
    light = qnm.PlaneWave(polarization, angle=25 * deg, power=2.0)
    spectrum = periodic(shapes, light, pumps, layers=layers, below=below, period=900 * nm).spectrum(
        pumps, method="full-wave"
    )
    assert spectrum["p_incident"] == pytest.approx([2, 2])
    assert spectrum["p_reflected_order_-1"].min() > 1e-3
    assert balance("", spectrum, 3e-6).holds


def test_layers_drawn_as_shapes_equal_the_layers_of_a_stack():
    pumps, light = np.array([8, 9]) * THz, qnm.PlaneWave("TM", angle=50 * deg)
    shapes = [
        qnm.Rectangle((3 * um, 2 * um), qnm.Medium(epsilon=6 - 0.5j), center=(0, 1 * um)),
        qnm.Strip(3 * um, graphene(0.4, 0.1), center=(0, 2 * um)),
    ]
    spectrum = periodic(shapes, light, pumps, below=GLASS, period=3 * um).spectrum(pumps)
    layers = stack.Stack(
        layers=[stack.Sheet(common.graphene(0.4, 0.1e-12)), stack.Layer(6 - 0.5j, 2 * um)],
        below=1.45**2,
    )
    expected = [layered.multilayer(layers, f, 50 * deg, "TM") for f in pumps]
    found = [
        spectrum[f"p_{part}"] / spectrum["p_incident"]
        for part in ("reflected", "transmitted", "absorbed")
    ]
    assert np.transpose(found) == pytest.approx(np.array(expected), rel=2e-6, abs=0)


def test_an_anisotropic_sheet_with_several_poles_turns_the_polarization():
    turn = np.array([[0.8, 0, 0.6], [0, 1, 0], [-0.6, 0, 0.8]])
    weights = turn @ np.diag([3e10, 0, 1e10]) @ turn.T
    poles = [
        qnm.SheetPole(weights, damping=1 * THz),
        qnm.SheetPole(2e9, resonance=14 * THz, damping=3 * THz),
    ]
    sheet, light = qnm.Sheet(sigma=2e-5, poles=poles), qnm.PlaneWave("TM", angle=40 * deg)
    pumps = np.array([5, 6]) * THz
    spectrum = periodic([], light, pumps, layers=[sheet], below=GLASS, period=1 * um).spectrum(
        pumps
    )

    def sigma(f):
        drude = -1j * weights / (2 * np.pi * (f - 1j * THz))
        return drude + (
            2e-5 + 2e9j * f / (2 * np.pi * ((14 * THz) ** 2 - f**2 + 3j * THz * f))
        ) * np.eye(3)

    exact = layered.UniformSheet(sigma, stack.Stack(below=1.45**2), 40 * deg)
    found = [
        spectrum[f"p_{part}"] / spectrum["p_incident"]
        for part in ("reflected", "transmitted", "absorbed")
    ]
    assert np.transpose(found) == pytest.approx(
        np.array([exact.fractions(f) for f in pumps]), rel=4e-8, abs=0
    )


def test_a_spectrum_may_cross_a_material_resonance():
    pole = qnm.Pole(60 * THz, resonance=300 * THz, damping=8 * THz)
    pumps = np.linspace(280, 320, 41) * THz
    model = wire_model(
        qnm.Medium(epsilon=2, poles=[pole]), 100 * nm, qnm.PlaneWave("TE"), pumps[[0, -1]]
    )
    spectrum = model.spectrum(pumps)
    assert "cluster at a resonance" in spectrum.modes.notes[0]
    exact = wire.Wire(100 * nm, common.lorentz(60 * THz, 8 * THz, 300 * THz, 2))
    assert spectrum["p_absorbed"] == pytest.approx(
        [exact.powers(f, 1, "TE").absorbed for f in pumps], rel=3e-6, abs=0
    )


def test_bulk_and_sheet_harmonics_add_in_one_structure():
    pumps = np.linspace(5, 6, 5) * THz
    shapes = [
        qnm.Circle(
            1 * um,
            qnm.Medium(index=2, chi3=(3 - 1j) * 1e-14),
            center=(0, 1.2 * um),
            coating=graphene(0.5, 1, sigma3=SIGMA3),
        ),
        qnm.Strip(3 * um, graphene(0.3, 2, temperature=300, sigma3=2e-19 + SIGMA3)),
    ]
    structure = qnm.Structure(qnm.Stack(below=GLASS), shapes)
    band, mesh = [n * pumps[[0, -1]] for n in (1, 3)], qnm.MeshOptions(degree=4, accuracy=3e-5)
    model = qnm.Model(
        structure, qnm.PlaneWave(angle=30 * deg, amplitude=1e4), band=band, mesh=mesh, min_q=20
    )
    assert against_full_wave("", model, pumps, 2e-6, every=2, harmonic=3).holds


def test_a_wire_of_fitted_gold_matches_the_series_for_that_fit(tmp_path):
    wavelengths = np.linspace(500, 1900, 40)
    frequencies = from_wavelength(wavelengths * nm)
    epsilon = 5 * (1 + (950 * THz) ** 2 / (-(frequencies**2) + 18j * THz * frequencies))
    epsilon += (700 * THz) ** 2 / ((700 * THz) ** 2 - frequencies**2 + 150j * THz * frequencies)
    index = np.sqrt(epsilon.conj())
    table = "".join(
        f"{w:g},{n.real:.4f},{n.imag:.4f}\n" for w, n in zip(wavelengths, index, strict=True)
    )
    (tmp_path / "metal.csv").write_text("wavelength (nm),n,k\n" + table)
    metal = qnm.read_material(tmp_path / "metal.csv").fit(frequencies[[0, -1]])
    pumps = np.linspace(400, 590, 5) * THz
    spectrum = wire_model(metal, 50 * nm, qnm.PlaneWave(), pumps[[0, -1]]).spectrum(pumps)
    expected = [wire.Wire(50 * nm, metal.permittivity).powers(f).absorbed for f in pumps]
    assert spectrum["p_absorbed"] == pytest.approx(expected, rel=3e-6, abs=0)


def test_the_far_field_sums_to_the_radiated_power():
    model = example("coated-wire").model(band=[(6.1 * THz,) * 2, (18.3 * THz,) * 2])
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    exact = COATED_WIRE.powers(6.1 * THz, 1e5), COATED_WIRE.third_harmonic(6.1 * THz, 1e5, SIGMA3)
    for harmonic, expected in zip((None, 3), exact, strict=True):
        pattern = model.far_field(6.1 * THz, angles, harmonic=harmonic)
        assert 2 * np.pi * pattern.mean() == pytest.approx(expected.scattered, rel=4e-5, abs=0)


def test_the_field_over_a_mirror_is_a_standing_wave():
    angle, frequency = 30 * deg, 10 * THz
    model = periodic(
        [], qnm.PlaneWave("TE", angle=angle, amplitude=2), [frequency], below=qnm.pec, period=8 * um
    )
    x, y, k = 21 * um, 1.5 * um, 2 * np.pi / from_wavelength(frequency)
    field, phase = model.field(frequency), np.exp(-1j * k * x * np.sin(angle))
    assert field.electric((x, y))[2] == pytest.approx(4j * np.sin(k * y * np.cos(angle)) * phase)
    expected = -4 * np.cos(angle) / IMPEDANCE * np.cos(k * y * np.cos(angle)) * phase
    assert field.magnetic((x, y))[0] == pytest.approx(expected)


def test_the_truncation_error_is_estimated_and_met():
    model, pumps = example("coated-wire").model(), np.linspace(5.5, 6.7, 9) * THz
    best = model.third_harmonic(pumps, tolerance=1e-9)
    for tolerance in (1e-2, 1e-4):
        spectrum = model.third_harmonic(pumps, tolerance=tolerance)
        assert 1e-3 * tolerance < spectrum["truncation_error_3"].max() <= tolerance
        assert spectrum["p_absorbed_3"] == pytest.approx(
            best["p_absorbed_3"], rel=8 * tolerance, abs=0
        )


def test_refining_until_a_tolerance_holds():
    exact = wire.Wire(200 * nm, 9.0).mode(3, 394 * THz, "TE")
    model = wire_model(
        qnm.Medium(index=3),
        200 * nm,
        qnm.PlaneWave("TE"),
        (380 * THz, 410 * THz),
        mesh=qnm.MeshOptions(degree=2),
    )
    assert abs(model.modes()[0].frequency / exact - 1) > 1e-5
    assert model.with_errors(1e-6).modes().frequencies == pytest.approx(
        [exact] * 2, rel=1e-6, abs=0
    )


def test_coupled_mode_theory_holds_at_an_isolated_line():
    model = example("strip").model(band=(7.4 * THz, 7.53 * THz))
    pumps = np.array([7.46, 7.465, 7.47]) * THz
    lorentzian = qnm.coupled_mode_spectrum(model, pumps, near=7.46 * THz)
    assert lorentzian["p_absorbed"] == pytest.approx(
        model.spectrum(pumps)["p_absorbed"], rel=4e-3, abs=0
    )


def test_spectra_come_as_labelled_data_and_as_tables():
    spectrum = metasurface().spectrum([7.46 * THz, 7.47 * THz])
    data = spectrum.to_xarray()
    assert data["p_absorbed"].attrs["units"] == "W/m"
    assert data["p_absorbed"].sel(pump_hz=7.47 * THz) == spectrum["p_absorbed"][1]
    assert "<td>p_reflected</td>" in spectrum._repr_html_()
    assert "7.468" in repr(spectrum.modes)


def test_warnings_of_conversion_and_coarse_meshes():
    pump = 7.4696 * THz
    coarse = qnm.MeshOptions(degree=3, accuracy=1e-4)
    model = metasurface(angle=20 * deg, band=(7.4 * THz, 23 * THz), mesh=coarse, min_q=200)
    with pytest.warns(qnm.AccuracyWarning) as caught:
        model.third_harmonic([pump, 7.51 * THz])
    text = " ".join(str(warning.message) for warning in caught)
    for phrase in ("above the 1 %", "too coarse for the linewidth"):
        assert phrase in text


def strip_on(layers, material=None, **options):
    structure = qnm.Structure(
        qnm.Stack(**layers), [qnm.Strip(5 * um, material or graphene(sigma3=SIGMA3))]
    )
    return qnm.Model(structure, **{"light": qnm.PlaneWave(), "band": (7 * THz, 24 * THz)} | options)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (lambda: strip_on({}, graphene()), {"harmonic": 3}, "no nonlinear material"),
        (
            lambda: strip_on({}, band=(7 * THz, 8 * THz)),
            {"harmonic": 3},
            "22.5 to 22.5 THz, lies outside",
        ),
        (lambda: strip_on({}, light=None), {}, "needs light"),
        (lambda: strip_on({"above": GOLD}), {}, "absorbs it"),
        (
            lambda: strip_on({}, qnm.pec, band=(7 * THz, 8 * THz)),
            {"method": "modes-only"},
            "shapes of pec",
        ),
        (lambda: strip_on({"layers": [graphene(sigma3=SIGMA3)]}), {"harmonic": 3}, "without end"),
        (lambda: strip_on({"below": qnm.Medium(epsilon=(2, 3, 2))}), {}, "below must be isotropic"),
        (lambda: strip_on({}, light=qnm.PlaneWave(power=1)), {}, "give an intensity"),
        (lambda: strip_on({}), {"method": "fullwave"}, "method must be one of"),
        (
            lambda: strip_on({}, solver=qnm.SolverOptions(max_memory=1e8)),
            {},
            r"GB of memory.*max_memory",
        ),
        (
            lambda: strip_on(
                {},
                graphene(1e-5),
                band=(7 * THz, 8 * THz),
                solver=qnm.SolverOptions(max_unknowns=10**6),
            ),
            {},
            "max_unknowns",
        ),
        (lambda: strip_on({"period": 10 * um}, bloch_vector=(0, 1e5)), {}, "nothing repeats"),
    ],
)
@pytest.mark.filterwarnings("ignore:the Drude law")
def test_what_cannot_be_treated_is_refused(model, options, message):
    with pytest.raises(qnm.InputError, match=message):
        built = model()
        built.size()
        built.spectrum(7.5 * THz, **options)


def test_a_bloch_vector_sets_the_modes_but_not_the_light():
    model = metasurface()
    both = replace(model, bloch_vector=(2e5, 0))
    assert both.modes()[0].q > 1.5 * model.modes()[0].q
    expected = model.spectrum(7.47 * THz)["p_absorbed"]
    assert both.spectrum(7.47 * THz)["p_absorbed"] == pytest.approx(expected, rel=1e-11, abs=0)


def test_the_weak_radiation_of_a_good_metal_is_converged_too():
    """Inside it the scattered field merely cancels the incident one, and hides the error."""
    pumps = np.linspace(100, 500, 15) * THz
    model = wire_model(GOLD, 30 * nm, qnm.PlaneWave(), pumps[[0, -1]])
    expected = [wire.Wire(30 * nm, GOLD.permittivity).powers(f).scattered for f in pumps]
    assert model.spectrum(pumps)["p_scattered"] == pytest.approx(expected, rel=5e-5, abs=0)


@pytest.mark.slow
def test_a_sharp_corner_of_opposite_permittivity_warns_unless_it_is_rounded_or_damped():
    def absorbed(epsilon, radius=0.0, **mesh):
        bar = qnm.Rectangle((40 * nm, 40 * nm), qnm.Medium(epsilon=epsilon), corner_radius=radius)
        structure, options = qnm.Structure(qnm.Stack(), [bar]), qnm.MeshOptions(**mesh)
        model = qnm.Model(structure, qnm.PlaneWave(), band=(700 * THz,) * 2, mesh=options)
        return model.spectrum(700 * THz, method="full-wave")["p_absorbed"]

    with pytest.warns(qnm.AccuracyWarning, match="opposite permittivities"):
        assert absorbed(-2 - 0.05j) != pytest.approx(
            absorbed(-2 - 0.05j, degree=6), rel=0.01, abs=0
        )
    for safe in ((-2 - 1j,), (-2 - 0.05j, 5 * nm)):
        assert absorbed(*safe) == pytest.approx(absorbed(*safe, degree=6), rel=5e-6, abs=0)


@pytest.mark.parametrize(("epsilon", "period"), [(15 - 1j, 0.2 * um), (4 - 0.3j, 0.4 * um)])
def test_evanescent_orders_are_absorbed_in_a_clear_but_lossy_substrate(epsilon, period):
    shapes, pumps = [qnm.Strip(0.1 * um, qnm.Sheet(sigma=-0.08j))], [300 * THz]
    model = periodic(
        shapes, qnm.PlaneWave(), pumps, below=qnm.Medium(epsilon=epsilon), period=period
    )
    assert balance("", model.spectrum(pumps), 5e-8).holds


@pytest.mark.parametrize(("epsilon", "thickness"), [(-4 - 0.2j, 20 * nm), (-18 - 0.5j, 5 * nm)])
def test_a_dipole_over_a_thin_metal_film_feeds_its_short_plasmon(epsilon, thickness):
    """Against the integral over plane waves, for a line of dipoles normal to the film."""
    frequency, height, k = from_wavelength(1 * um), 30 * nm, 2 * np.pi / um

    def reflected(along):
        air, metal = (-1j * np.sqrt(along**2 - e + 0j) for e in (1, epsilon))
        face = (epsilon * air - metal) / (epsilon * air + metal)
        echo = np.exp(-2j * metal * k * thickness)
        film = face * (1 - echo) / (1 - face**2 * echo)
        return (along**2 / air * film * np.exp(-2j * air * k * height)).real

    # The substitutions take the root out of the integrand at the light line.
    inside = integrate.quad(lambda t: reflected(np.sin(t) + 0j) * np.cos(t), 0, np.pi / 2)[0]
    outside = integrate.quad(lambda t: reflected(np.cosh(t)) * np.sinh(t), 0, 6, limit=500)[0]
    layers = qnm.Stack(layers=[qnm.Layer(qnm.Medium(epsilon=epsilon), thickness)])
    air = qnm.Circle(20 * nm, qnm.Medium(index=1), center=(0.3 * um, 0.3 * um))
    dipole = qnm.Dipole((0, height), (0, 1e-20, 0))
    model = qnm.Model(qnm.Structure(layers, [air]), dipole, band=(frequency, frequency))
    purcell = model.spectrum(frequency, method="full-wave")["purcell"]
    assert purcell == pytest.approx([1 + 4 / np.pi * (inside + outside)], rel=4e-5)


def test_a_dipole_beside_a_conducting_wire_has_a_purcell_factor_and_a_far_field():
    frequency, radius, distance = from_wavelength(1 * um), 0.3 * um, 0.4 * um
    structure = qnm.Structure(qnm.Stack(), [qnm.Circle(radius, qnm.pec)])
    model = qnm.Model(structure, qnm.Dipole((0, distance), (0, 0, 1e-20)), band=(frequency,) * 2)
    orders, (ka, kd) = np.arange(-30, 31), 2 * np.pi / um * np.array([radius, distance])
    echo = special.jv(orders, ka) / special.hankel2(orders, ka) * special.hankel2(orders, kd) ** 2
    assert model.spectrum(frequency)["purcell"] == pytest.approx([1 - echo.sum().real], rel=2e-6)
    pattern = model.far_field(frequency, np.arange(32) * np.pi / 16)
    emitted = model.spectrum(frequency)["p_emitted"][0]
    assert 2 * np.pi * pattern.mean() == pytest.approx(emitted, rel=1e-5, abs=0)


def test_a_depleted_pump_that_does_not_converge_gives_no_numbers(monkeypatch):
    monkeypatch.setattr("qnm_fenicsx.response.depletion.MOST_PASSES", 1)
    mesh = qnm.MeshOptions(degree=3, accuracy=3e-4)
    model = metasurface(band=[(7.47 * THz,) * 2, (22.41 * THz,) * 2], mesh=mesh, min_q=100)
    with pytest.warns(qnm.AccuracyWarning) as warned:
        spectrum = model.third_harmonic(7.47 * THz, depletion=True, scale=3)
    assert any("did not converge at 1 points" in str(warning.message) for warning in warned)
    assert spectrum["converged"][0] == 0
    assert np.isnan([spectrum["p_absorbed"], spectrum["p_reflected_3"]]).all()


@pytest.mark.slow
def test_emitters_and_nonlinear_laws_in_3d():
    """A dipole over a mirror, and a uniform sheet's second harmonic and depleted third."""
    frequency, height, mesh = 5 * THz, 10 * um, qnm.MeshOptions(degree=2, accuracy=2e-3)
    space = qnm.Structure(
        qnm.Stack(below=qnm.pec),
        [qnm.Box((2 * um,) * 3, qnm.Medium(index=1), center=(0, 0, 20 * um))],
    )
    dipole = qnm.Dipole((0, 0, height), (0, 0, 1e-28))
    purcell = qnm.Model(space, dipole, band=(frequency, frequency), mesh=mesh).spectrum(frequency)[
        "purcell"
    ]
    x = 4 * np.pi * height / from_wavelength(frequency)
    assert purcell[0] == pytest.approx(1 + 3 * (np.sin(x) - x * np.cos(x)) / x**3, rel=2e-2)

    tensor, period = qnm.tmd_monolayer(1e-13j, normal="z", angle=0.3), (3 * um, 3 * um)
    light = qnm.PlaneWave((1, 0.5), angle=20 * deg, amplitude=1e5)
    model = sheet_model(light, period, harmonic=2, mesh=mesh, sigma2=tensor)
    expected = exact_sheet(light, dimension=3).second_harmonic(PUMP, 1e5, tensor)
    found = model.second_harmonic(PUMP)["p_transmitted_2"][0] / np.prod(period)
    assert found == pytest.approx(expected.transmitted, rel=1e-9, abs=0)

    model = sheet_model(qnm.PlaneWave(amplitude=3e7), period, mesh=mesh, sigma3=SIGMA3)
    spectrum = model.third_harmonic(PUMP, depletion=True)
    # Without depletion the balance would be off by the converted share.
    assert 10 ** (spectrum["conversion_db"][0] / 10) > 3 * 3e-4
    assert balance("", spectrum, 2e-7, suffixes=("", "_3")).holds

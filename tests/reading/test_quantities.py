"""Text, numbers and units."""

import codecs
import math
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qnm_fenicsx import InputError
from qnm_fenicsx.reading import quantities as q
from qnm_fenicsx.reading.text import MAX_FILE_VARIABLE, read_text

seeded = settings(derandomize=True, deadline=None, max_examples=100, database=None)


@pytest.mark.parametrize(
    "text",
    ["5 um", "5um", "5 µm", "5 μm", "5000 nm", "5e-6 m", " 5 UM ", "5,0 microns", "5×10⁻⁶ m"],
)
def test_spellings_of_a_length_give_the_same_bits(text):
    assert q.quantity(text, q.LENGTH) == 5e-6


@pytest.mark.parametrize(
    "text",
    ["1 eV", "1000 meV", "1239.842 nm", "241.799 THz", "8065.544 1/cm", "8065.544 cm^-1",
     "8065.544/cm", "8065.544 cm⁻¹", "1.519267e15 rad/s", "1519.267 Trad/s", "241.799 thz"],
)  # fmt: skip
def test_one_electronvolt_loses_no_two_pi(text):
    assert q.quantity(text, q.FREQUENCY) == pytest.approx(241.7989e12, rel=1e-6)


@pytest.mark.parametrize(
    ("text", "kind", "value"),
    [
        ("20°", q.ANGLE, math.radians(20)),
        ("1 kV/cm", q.FIELD, 1e5),
        ("2 MW/cm²", q.INTENSITY, 2e10),
        ("2 mW/cm^2", q.INTENSITY, 20),
        ("10.5 1/um", q.WAVE_VECTOR, 10.5e6),
        ("3 1/cm", q.WAVE_VECTOR, 300),
        ("1.2e-18i", q.SIGMA3, 1.2e-18j),
        ("-j1.2D-18 S m^2/V^2", q.SIGMA3, -1.2e-18j),
        ("(1 - 2j) mS", q.CONDUCTIVITY, 1e-3 - 2e-3j),
        ("-1.5e+1-2.5e-1J", q.NUMBER, -15 - 0.25j),
        ("100 pm/V", q.CHI2, 1e-10),
        (0, q.LENGTH, 0),
    ],
)
def test_values(text, kind, value):
    assert q.complex_quantity(text, kind) == pytest.approx(value, rel=1e-14, abs=0)


@pytest.mark.parametrize(
    ("value", "kind", "words"),
    [
        (5, q.LENGTH, 'no unit.*"5 um"'),
        ("5 THz", q.LENGTH, "not a unit of length"),
        ("5 umm", q.LENGTH, "Did you mean 'um'"),
        ("1,550 nm", q.LENGTH, "1550 or 1.550"),
        ("1 550 nm", q.LENGTH, "cannot read"),
        ("1.5.5 nm", q.LENGTH, "cannot read"),
        ("1e999 m", q.LENGTH, "finite"),
        ("2j um", q.LENGTH, "real"),
        ("300 MeV", q.ENERGY, "'meV'"),
        ("1 mw/cm2", q.INTENSITY, "not a unit"),
        ("20 nm", q.RATE, "not a unit of rate"),
        ("1e13 1/s", q.RATE, "rad/s"),
        ("0 nm", q.FREQUENCY, "positive"),
        (math.nan, q.NUMBER, "finite"),
        (True, q.NUMBER, "True"),
    ],
)
def test_refusals(value, kind, words):
    with pytest.raises(InputError, match=words):
        q.quantity(value, kind)


@seeded
@given(st.integers(1, 10**9), st.integers(-20, 20), st.sampled_from(["", " ", "  "]))
def test_a_prefix_is_an_exact_power_of_ten(digits, power, gap):
    assert q.quantity(f"{digits}e{power}{gap}nm", q.LENGTH) == float(f"{digits}e{power - 9}")


@seeded
@given(st.complex_numbers(max_magnitude=q.LARGEST), st.sampled_from("ijIJ"))
def test_complex_numbers_read_back(number, letter):
    assert q.complex_quantity(str(number).replace("j", letter)) == number


@seeded
@given(st.text("0123456789.,+-eEdj ×^⁻²()/nmTHz", max_size=14))
def test_any_text_is_a_finite_number_or_a_message(text):
    with suppress(InputError):
        assert math.isfinite(q.quantity(text, q.FREQUENCY))


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, ending):
    (tmp_path / "file").write_bytes(f"5\xa0µm{ending}20°{ending}".encode(encoding))
    assert read_text(tmp_path / "file") == "5 µm\n20°\n"


@pytest.mark.parametrize(
    ("content", "words"),
    [(b"PK\x03\x04" + b"sheet" * 9, "not a text file"), (codecs.BOM_UTF16_LE + b"a", "damaged")],
)
def test_what_is_not_text(tmp_path, content, words):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match=words):
        read_text(tmp_path / "file")


def test_size_limit_and_its_override(tmp_path, monkeypatch):
    (tmp_path / "file").write_text("#" * 2000)
    monkeypatch.setenv(MAX_FILE_VARIABLE, "0.001")
    with pytest.raises(InputError, match=f"0.001 MB.*{MAX_FILE_VARIABLE}"):
        read_text(tmp_path / "file")
    monkeypatch.setenv(MAX_FILE_VARIABLE, "1")
    assert len(read_text(tmp_path / "file")) == 2000


@pytest.mark.parametrize(
    ("value", "kind", "advice"),
    [
        *((5e-6, q.LENGTH, "5 um"), (285e-9, q.LENGTH, "285 nm"), (5, q.LENGTH, "5 um")),
        *(
            (7.5e12, q.FREQUENCY, "7.5 THz"),
            (1e-13, q.TIME, "100 fs"),
            (300, q.TEMPERATURE, "300 K"),
        ),
        *((4.806529902e-20, q.ENERGY, "300 meV"), (1e5, q.FIELD, "100 kV/m")),
    ],
)
def test_advice_on_a_bare_number_has_a_sensible_unit(value, kind, advice):
    with pytest.raises(InputError, match=f'as in "{advice}"'):
        q.quantity(value, kind)

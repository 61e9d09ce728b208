"""Material files as they are downloaded, exported and typed."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qnm_fenicsx as qnm
from qnm_fenicsx.units import THz, eV, from_energy, from_wavelength, um

ROWS = [(0.5, 0.97, 1.87), (0.625, 0.21, 3.3), (0.8, 0.15, 4.9), (1.25, 0.38, 8.5)]
FREQUENCIES = from_wavelength(np.array(ROWS)[:, 0] * um)
EPSILON = np.array([(n - 1j * k) ** 2 for _, n, k in ROWS])


def table(form, rows=ROWS):
    return "".join(form.format(*row) + "\n" for row in rows)


def entry(kind, form, rows=ROWS):
    return f"  - type: tabulated {kind}\n    data: |\n" + table(" " * 8 + form, rows)


def formula(number, coefficients):
    keys = f"wavelength_range: 0.3 3\n    coefficients: {coefficients}"
    return f"DATA:\n  - type: formula {number}\n    {keys}\n"


CLEAN = "wl,n,k\n" + table("{},{},{}")
BLOCKS = f"wl,n\n{table('{0},{1}')}\nwl,k\n{table('{0},{2}')}"
YAML = "REFERENCES: Tamošauskas\nDATA:\n" + entry("nk", "{} {} {}")
IN_NM = [(1000 * wl, n, k) for wl, n, k in ROWS]
IN_EV = [(f / from_energy(eV), e.real, e.imag) for f, e in zip(FREQUENCIES, EPSILON, strict=True)]
SIGMA = "f (THz),Re(σ) (mS),Im(σ) (mS)\n1,0.9,5.5\n2,0.2,2.8\n"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        path = tmp_path / ("data.yml" if "DATA:" in text else "data.csv")
        path.write_bytes(text.encode(encoding))
        return qnm.read_material(path, **options)

    return read


SAME = {
    "clean": CLEAN,
    "yaml": YAML,
    "yaml unsorted and repeated": "DATA:\n" + entry("nk", "{} {} {}", ROWS[::-1] + ROWS[1:3]),
    "yaml k first": "DATA:\n" + entry("k", "{0} {2}") + entry("n", "{0:E} {1}"),
    "blocks": BLOCKS,
    "blocks from a spreadsheet": BLOCKS.replace("\n\n", "\n,\n")
    .replace(",", ";")
    .replace(".", ","),
    "side by side": "wl,n,wl,k\n" + table("{0},{1},{0},{2}"),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "spaces and decimal commas": CLEAN.replace(",", "  ").replace(".", ","),
    "quoted decimal commas": "wl,n,k\n"
    + table('"{}"|"{}"|"{}"').replace(".", ",").replace("|", ","),
    "title and footer": "Gold, 2024\n\n" + CLEAN.upper().replace("\n", ",\n\n") + "End of data",
    "headings in a comment": "# Gold\n# lambda [µm]  n  k\n" + table(" {:.3e} {} {} # fine"),
    "row of units": "Wavelength\tk\tn\nnm\t\t\n" + table("{0}\t{2}\t{1}", IN_NM),
    "remarks": "Wavelength (nm),n,k,note\n" + table("{},{},{},checked", IN_NM),
    "fortran": "wavelength_nm n k\n" + table("{:.3E} {} +{}", IN_NM).replace("E", "D"),
    "epsilon, loss negative": "E (eV);ε′;ε″\n" + table("{};{};{}", IN_EV),
    "epsilon, loss positive": "energy/eV,eps1,eps2\n"
    + table("{},{},{}", np.multiply(IN_EV, [1, 1, -1])),
}


@pytest.mark.parametrize("form", SAME)
def test_forms_of_one_table(read, form):
    assert np.allclose(read(SAME[form])(FREQUENCIES), EPSILON, rtol=1e-12)


@pytest.mark.parametrize("text", [BLOCKS, YAML], ids=["csv", "yaml"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(read, text, encoding):
    assert np.allclose(read(text.replace("\n", "\r\n"), encoding)(FREQUENCIES), EPSILON)


def test_options_say_what_a_table_does_not(read):
    for data in (
        read(table("{} {} {}", IN_NM), columns=["wavelength (nm)", "n", "k"]),
        read("wl,n,k\n" + table("{},{},{}", IN_NM), unit="nm"),
        read("wl,n,k\n" + table("{},{},-{}"), convention="exp(+jωt)"),
    ):
        assert np.allclose(data(FREQUENCIES), EPSILON)
    assert read(SIGMA, convention="exp(-iwt)")(THz) == pytest.approx(0.9e-3 - 5.5e-3j)
    assert read(SIGMA, convention="exp(+jwt)")(THz) == pytest.approx(0.9e-3 + 5.5e-3j)


def test_n_and_k_on_different_grids(read):
    data = read("DATA:\n" + entry("n", "{} 2") + entry("k", "{} 0.1", [(0.4,), (0.7,), (1.0,)]))
    assert data.band == pytest.approx((from_wavelength(um), from_wavelength(0.5 * um)))
    assert data(from_wavelength(0.9 * um)) == pytest.approx((2 - 0.1j) ** 2)
    with pytest.raises(qnm.InputError, match=r"cover .*\(1000 to 500 nm\).*\(1200 nm\) is needed"):
        data(from_wavelength(1.2 * um))


@pytest.mark.parametrize(
    ("number", "coefficients", "epsilon_at_2_um"),
    [
        (1, "0.1 0.7 0.2 0.9 10", 1.1 + 0.7 * 4 / 3.96 - 0.9 * 4 / 96),
        (2, "0.1 0.7 0.2 0.9 10", 1.1 + 0.7 * 4 / 3.8 - 0.9 * 4 / 6),
        (3, "2 -0.01 2 0.3 -4", 2 - 0.04 + 0.3 / 16),
        (4, "2 0.5 2 0.2 2 0.3 0 3 3 -0.01 3", 2 + 0.5 * 4 / 3.96 - 0.3 / 23 - 0.08),
        (4, "2 0.5 0 0.04 1 0 0 0 0", 2 + 0.5 / 3.96),
        (5, "1.5 0.04 -2", 1.51**2),
        (6, "0.001 0.05 200", (1.001 + 0.05 / 199.75) ** 2),
        (7, "3 0.1 0.2 1e-2 1e-3 1e-4", (3 + 0.1 / 3.972 + 0.2 / 3.972**2 + 0.0624) ** 2),
        (8, "0.2 0.1 0.8 -0.00625", 1.6 / 0.7),
        (9, "2 0.1 0.04 0.3 1.5 0.75", 2 + 0.1 / 3.96 + 0.15),
    ],
)
def test_formulas(read, number, coefficients, epsilon_at_2_um):
    values = read(formula(number, coefficients))(from_wavelength(np.array([2 * um, um])))
    assert values[0] == pytest.approx(epsilon_at_2_um, rel=1e-12)


def test_a_formula_with_a_table_of_k(read):
    data = read(formula(5, "1.5") + entry("k", "{} 0.01"))
    assert data(FREQUENCIES) == pytest.approx((1.5 - 0.01j) ** 2)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("DATA:\n" + entry("n2", "{} 2.7e-18"), "nonlinear index n2"),
        ("wl,n2\n" + table("{},2.7e-18"), "nonlinear index n2"),
        ("DATA:\n" + entry("k", "{0} {2}"), "gives k, but"),
        ("DATA:\n" + entry("nk", "{0} {2}"), "line 4 has 2 cells"),
        (YAML.replace("0.21", "O.21"), "line 6: 'O.21'"),
        (YAML.replace("  - type", "\t- type"), "not valid YAML.*line 3"),
        (formula(10, "1"), "unknown type 'formula 10'"),
        (formula(1, "0 0.7"), "coefficients, not 2"),
        (table("{} {} {}"), "no known headings.*columns"),
        (CLEAN.replace("wl", "wavelength"), "unit is not given"),
        ("wl,n,k\n" + table("{},{},{}", IN_NM), "unit is not given"),
        (CLEAN.replace("wl", "omega (THz)"), "not a unit of angular frequency"),
        (CLEAN.replace(",k", ",kk"), "unknown column 'kk'"),
        (CLEAN.replace(",k", ",k (1e-3)"), "takes no unit"),
        (CLEAN.replace(".", ","), "semicolons"),
        (CLEAN.replace("0.5,", "#N/A,"), "line 2: '#N/A'"),
        (CLEAN.replace("0.15", "NaN"), "line 4: 'NaN'"),
        (CLEAN.replace("0.8", "-0.8"), "line 4: .*positive"),
        (CLEAN + "0.8,1.5,4.9", "lines 4 and 6 give n = 0.15 and 1.5"),
        (CLEAN + CLEAN.replace("0.21", "0.22"), "n is given twice"),
        (BLOCKS.replace("wl,k", "x,y"), "line 7: 'x,y' interrupts"),
        ("wl (nm);n\n900;1.5\n1,550;1.4", "one decimal mark"),
        ("wl (nm);n\n900;2\n1,550;2", "decimals or thousands"),
        ("wl,n,k\n" + table("{},{},-{}"), "k is negative"),
        (SIGMA, "time convention"),
        (SIGMA.replace(" (mS)", ""), "unit is not given"),
        ("", "holds no table"),
    ],
)
def test_a_doubtful_file_is_refused(read, text, words):
    with pytest.raises(qnm.InputError, match=f"data.(csv|yml): .*{words}"):
        read(text)


@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(
    st.sampled_from([*SAME.values(), formula(4, "2 0.5 2 0.2 2"), SIGMA]),
    st.binary(max_size=3) | st.text(' \n\t,;"#-.e019:[&*|', max_size=4).map(str.encode),
    st.randoms(),
)
def test_a_damaged_file_gives_no_traceback(tmp_path_factory, text, noise, random):
    content = text.encode()
    start = random.randrange(len(content))
    path = tmp_path_factory.getbasetemp() / ("damaged.yml" if "DATA:" in text else "damaged.csv")
    path.write_bytes(content[:start] + noise + content[start + random.choice([0, 1, 5, 999]) :])
    try:
        data = qnm.read_material(path)
        assert np.isfinite(data(np.geomspace(*data.band, 5))).all()
    except qnm.InputError as error:
        assert path.name in str(error)


@pytest.mark.parametrize(
    "headings",
    [
        *("wavelength (nm),Re(n),Im(n)", "wavelength (nm),n (Au),k (Au)", "lambda0 (nm),n,k"),
        *("wavelength_nm,n_Au,k_Au", "λ₀ [nm],n',n''", "Wavelength (nm),n Si3N4,k Si3N4"),
        *("vacuum wavelength / nm,Real part of index,Imag part of index", "wl (nm),n_real,n_imag"),
    ],
)
def test_everyday_headings(tmp_path, headings):
    (tmp_path / "metal.csv").write_text(f"{headings}\n500,0.2,3\n600,0.4,4\n", encoding="utf-8")
    metal = qnm.read_material(tmp_path / "metal.csv")
    assert metal(from_wavelength(600e-9)) == pytest.approx((0.4 - 4j) ** 2)


@pytest.mark.parametrize(
    "heading", ["k (x1e-3)", "k (1/cm)", "k (cm-1)", "k (ppm)", "k_err", "k (%)"]
)
def test_a_scale_or_another_quantity_is_no_label(tmp_path, heading):
    (tmp_path / "metal.csv").write_text(f"wavelength (nm),n,{heading}\n500,0.2,3\n600,0.4,4\n")
    with pytest.raises(qnm.InputError, match="column"):
        qnm.read_material(tmp_path / "metal.csv")

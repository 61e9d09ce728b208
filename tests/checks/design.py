"""Pump depletion, derivatives and tuning."""

import qnm_fenicsx as qnm
from checks.paper import metasurface
from checks.rows import GLASS, Row, balance, expecting, graphene, relative
from qnm_fenicsx.units import THz, deg, nm, um


def depletion(scales=(1, 3, 10), angle=20 * deg):
    pump = 7.4696 * THz
    model = metasurface(angle=angle, band=[(pump, pump), (3 * pump, 3 * pump)])
    with expecting("pulse by itself"):
        modal, direct = (
            model.third_harmonic(pump, depletion=True, scale=[0.01, *scales], method=method)
            for method in ("modal", "full-wave")
        )
    name = f"depleted metasurface at {', '.join(map(str, scales))} times its field"
    yield balance(name, modal, 1e-3, suffixes=("", "_3"))
    keys = ("p_absorbed", "p_reflected", "p_absorbed_3", "p_reflected_3")
    yield relative(
        f"{name}: against full-wave", [modal[k] for k in keys], [direct[k] for k in keys], 1e-2
    )
    undepleted = model.third_harmonic(pump, scale=0.01)
    yield relative(
        "depleted metasurface at low power",
        [modal[k][0] for k in keys],
        [undepleted[k][0] for k in keys],
        1e-4,
    )


def lopsided_cell(
    fermi_level=0.3, index=2.0, width=4 * um, radius=1 * um, thickness=6 * um, angle=20 * deg
):
    layers = qnm.Stack(layers=[qnm.Layer(GLASS, thickness)], below=qnm.pec, period=10 * um)
    shapes = [
        qnm.Strip(width, graphene(fermi_level, 5), center=(-3.5 * um, 0)),
        qnm.Circle(radius, qnm.Medium(index=index), center=(0.3 * um, 1.4 * um)),
    ]
    return qnm.Model(
        qnm.Structure(layers, shapes), qnm.PlaneWave(angle=angle), band=(6 * THz, 9 * THz)
    )


PARAMETERS = {
    "fermi_level": (0.3, 1e-4),
    "index": (2.0, 1e-4),
    "angle": (20 * deg, 1e-4),
    "width": (4 * um, 1e-2),
    "radius": (1000 * nm, 1e-2),
    "thickness": (6 * um, 1e-2),
}


def derivatives(names=PARAMETERS):
    modes = lopsided_cell().modes().physical
    for name in names:
        value, tolerance = PARAMETERS[name]

        def build(p, name=name):
            return lopsided_cell(**{name: p})

        # A change of size brings a new mesh, whose noise a longer step must outweigh.
        step = value * (1e-5 if tolerance < 1e-3 else 2e-2)
        up, down = (build(value + s).modes().physical.frequencies for s in (step, -step))
        found = qnm.derivatives(modes, build, value)
        yield relative(
            f"derivative by {name}: {len(modes)} modes", found, (up - down) / (2 * step), tolerance
        )


def critical_coupling():

    tuned = qnm.tune(metasurface, 11 * um, 7.46 * THz, critical_coupling=True)
    yield relative(f"critical coupling at {tuned.value / um:.3f} µm", tuned.value, 12.2 * um, 5e-3)
    yield Row("critical coupling: eigensolves", tuned.eigensolves, 6)
    spectrum = tuned.model.spectrum(tuned.modes[0].frequency.real)
    yield Row(
        "critical coupling: reflectance",
        spectrum["p_reflected"][0] / spectrum["p_incident"][0],
        1e-4,
    )

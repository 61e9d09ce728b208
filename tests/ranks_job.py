"""Solves a set of small problems on however many ranks it is given: ranks_job.py FOLDER."""

import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from checks.bodies import wire_model
from checks.design import lopsided_cell
from checks.paper import metasurface
from checks.rows import GLASS, SIGMA3, graphene
from mpi4py import MPI

import qnm_fenicsx as qnm
from qnm_fenicsx.units import THz, deg, nm, ps, um

COMM, FOLDER = MPI.COMM_WORLD, Path(sys.argv[1])
QUICK = qnm.MeshOptions(degree=3, accuracy=3e-4)
PUMPS = np.array([7.3, 7.45, 7.6]) * THz
POINTS = [(1 * um, 0.5 * um), (-2 * um, 0.1 * um)]
results = {}
warnings.simplefilter("ignore", qnm.AccuracyWarning)


def record(name, modes=None, spectrum=None):
    if modes is not None:
        results[f"frequencies of {name}"] = modes.physical.frequencies
    if spectrum is not None:
        powers = [
            c for n, c in spectrum.columns.items() if n.startswith(("p_", "energy")) and c.any()
        ]
        results[f"powers of {name}"] = np.array(powers)


def strip(**options):
    structure = qnm.Structure(
        qnm.Stack(below=GLASS), [qnm.Strip(5 * um, graphene(0.3, 2, sigma3=SIGMA3))]
    )
    options = {"light": qnm.PlaneWave(angle=30 * deg, amplitude=1e5), "mesh": QUICK} | options
    return qnm.Model(structure, band=[n * PUMPS[[0, -1]] for n in (1, 3)], min_q=30, **options)


model = strip()
record("a strip", model.modes(), model.third_harmonic(PUMPS))
for method in ("full-wave", "modes-only"):
    record(f"a strip by {method}", spectrum=model.third_harmonic(PUMPS, method=method))
record("a depleted strip", spectrum=model.third_harmonic(PUMPS, depletion=True, scale=3))
record(
    "a dipole", spectrum=strip(light=qnm.Dipole((1 * um, 1 * um), (1e-20, 0, 0))).spectrum(PUMPS)
)

second = qnm.PlaneWave(amplitude=1e5, frequency=7 * THz)
record("two pumps", spectrum=strip(second_light=second).spectrum(PUMPS, mixing=(2, 1)))
pulse = strip(light=qnm.PlaneWave(amplitude=1e5, duration=10 * ps)).pulse(PUMPS[1], harmonic=3)
record("a pulse", spectrum=pulse.energies)
results["a pulse in time"] = np.abs(pulse.electric(POINTS, 3)[..., :2]).max(axis=0)

disk = qnm.Structure(qnm.Stack(below=GLASS), [qnm.Disk(1 * um, graphene(0.4, 1))])
model = qnm.Model(disk, qnm.PlaneWave(angle=0.4), band=(5 * THz, 8 * THz), mesh=QUICK)
record("a disk", model.modes(), model.spectrum(PUMPS))
results["far field of a disk"] = model.radiation(PUMPS[0]).pattern([(1, 2, 3), (1, 0, -1)])

# Here all ranks share each factorisation.
model = replace(lopsided_cell(), mesh=QUICK, solver=qnm.SolverOptions(team_size=COMM.size))
modes = model.modes().physical
record("a lopsided cell", modes, model.spectrum(PUMPS))
results["fields of a lopsided cell"] = np.array(
    [modes[0].electric(POINTS), modes[0].left.electric(POINTS)]
)[..., :2]
results["derivatives"] = qnm.derivatives(modes, lambda w: lopsided_cell(width=w), 4 * um)
results["radiative Q"] = qnm.split_q(modes[:1]).columns["q_radiative"]

model = metasurface(angle=20 * deg, mesh=QUICK, solver=qnm.SolverOptions(team_size=COMM.size))
record("strips at an angle", model.modes(), model.spectrum(PUMPS, method="full-wave"))

shapes = [
    qnm.Circle(1 * um, qnm.Medium(index=4)),
    qnm.Strip(20 * nm, graphene(0.3, 1), center=(1.1 * um, 0.9 * um)),
]
model = qnm.Model(
    qnm.Structure(qnm.Stack(), shapes), qnm.PlaneWave("RCP"), band=(40 * THz, 48 * THz), mesh=QUICK
)
record("a small sheet beside a wire", model.modes(), model.spectrum(44 * THz))
results["far field"] = model.far_field(44 * THz, [0.3, 2.0])

patch = qnm.Structure(
    qnm.Stack(below=qnm.pec, period=(4 * um, 4 * um)),
    [qnm.Rectangle((2 * um, 2 * um), graphene(0.5, 1), center=(0, 0, 1 * um))],
)
model = qnm.Model(
    patch,
    qnm.PlaneWave(angle=20 * deg),
    band=(7 * THz, 10 * THz),
    mesh=qnm.MeshOptions(degree=2, accuracy=3e-2),
)
record("a patch array", model.modes(), model.spectrum(8 * THz))

wire = qnm.Structure(qnm.Stack(below=GLASS), [qnm.Circle(5 * um, qnm.pec, center=(0, 7 * um))])
model = qnm.Model(wire, qnm.PlaneWave(angle=0.3), band=PUMPS[[0, -1]], mesh=QUICK)
record("a conducting wire", spectrum=model.spectrum(PUMPS))

film = qnm.Stack(layers=[qnm.Layer(qnm.Medium(epsilon=[-4 - 1j, 3, -4 - 1j]), 1 * um)])
model = qnm.Model(
    qnm.Structure(film), qnm.Dipole((0, 0.03 * um), (0, 1e-20, 0)), band=PUMPS[[0, -1]]
)
cells = model.size().cells
record("a mesh that improves itself", spectrum=model.spectrum(PUMPS[1], method="full-wave"))
assert model.size().cells > cells

branches = qnm.follow_modes(lambda a: metasurface(angle=a, mesh=QUICK), [0, 0.1, 0.2])
results["frequencies along a sweep"] = branches.frequencies

# The first job saves, and all load.
stored = FOLDER / "modes.h5"
if not COMM.bcast(stored.exists()):
    strip().modes().save(stored)
model = strip()
modes = model.load_modes(stored)
record("stored modes", modes, model.third_harmonic(PUMPS, method="modes-only"))
results["fields of stored modes"] = modes[0].electric(POINTS)[:, :2]

for faulty in (
    lambda: wire_model(
        GLASS, 1 * um, None, (1 * THz, 2 * THz), solver=qnm.SolverOptions(max_unknowns=10)
    ).modes(),
    lambda: qnm.sweep(lambda a: metasurface(angle=a), [0, 2], lambda m: 0),
    lambda: modes.save(FOLDER / "absent" / "modes.h5"),
):
    try:
        faulty()
        message = None
    except qnm.QnmError as error:
        message = str(error)
    assert message and COMM.allgather(message) == [message] * COMM.size

if COMM.rank == 0:
    np.savez(FOLDER / f"{COMM.size}.npz", **results)

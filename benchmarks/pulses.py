"""The third harmonic of strip-pulse.toml: `pulses.py steady`, or `pulses.py pulsed`."""

import sys
from dataclasses import replace
from importlib.resources import files

import numpy as np

import qnm_fenicsx as qnm
from qnm_fenicsx.units import ps

case = qnm.read_case(files("qnm_fenicsx") / "examples" / "strip-pulse.toml")
ends = case.spectrum["frequencies"][[0, -1]]
model = qnm.Model(case.structure, replace(case.light, duration=None), band=[ends, 3 * ends])
if sys.argv[1] == "steady":
    model.third_harmonic(np.linspace(*ends, 521))
else:
    carriers, durations = np.meshgrid(np.linspace(*ends, 20), np.geomspace(1, 100, 20) * ps)
    model.third_harmonic(carriers.ravel(), duration=durations.ravel())

# %% [markdown]
# # What a metasurface paper shows
#
# Graphene strips over a mirror: the absorptance and the phase, the zero of r beside its pole, a
# map against the angle from a case file, and the band diagram.

# %%
from dataclasses import replace
from importlib.resources import files

import numpy as np
from gallery import panels, save, say

import qnm_fenicsx as qnm
from qnm_fenicsx.units import THz, deg, from_wavelength, nm, um

case = qnm.read_case(files("qnm_fenicsx") / "examples" / "metasurface-map.toml")
model = case.model(axis="um")
spectrum = model.spectrum(case.spectrum["frequencies"])
roots = spectrum.zeros("r_tm")
say(roots)
assert abs(roots.frequencies[0].imag) < 0.06 * roots.poles[0].imag

wide = replace(model, band=(12 * THz, 19 * THz), min_q=50, axis="THz")
bands = qnm.band_diagram(wide, angles=np.linspace(1, 61, 13) * deg)

figure, axes = panels(2, 2)
spectrum.plot("reflectance", "absorptance", ax=axes[0, 0])
spectrum.plot("phase_r_tm", ax=axes[0, 1])
roots.plot(ax=axes[1, 0])
bands.plot(ax=axes[1, 1])
save(figure, "published_quantities", dpi=100)

# %% [markdown]
# ## A map from the case file
#
# Away from normal incidence the mode radiates faster than it absorbs, and the line widens.

# %%
sweep = case.sweep()
say(sweep)
assert np.allclose(sweep["absorptance"][:300], spectrum["absorptance"], atol=1e-6)
save(sweep.plot(), "published_map")

# %% [markdown]
# ## A silicon bar on glass
#
# Its multipoles, and the pattern of the light that it scatters, most of which goes into the glass.

# %%
glass, pumps = qnm.Medium(index=1.45), from_wavelength(np.linspace(900, 1700, 161) * nm)
bar = qnm.Rectangle((400 * nm, 250 * nm), qnm.Medium(index=3.5), center=(0, 125 * nm))
single = qnm.Structure(qnm.Stack(below=glass), [bar])
model = qnm.Model(single, qnm.PlaneWave(angle=20 * deg), band=pumps[[0, -1]], axis="nm")
spectrum, radiation = model.spectrum(pumps, multipoles=True), model.radiation(pumps[80])
below, above = radiation.power(side="below"), radiation.power()
say(f"{below / (below + above):.1%} goes into the glass")
assert abs((below + above) / spectrum["p_scattered"][80] - 1) < 1e-4

figure = panels(size=(10, 4.2))[0]
figure.clear()
names = ("scattered", "electric_dipole", "magnetic_dipole", "electric_quadrupole")
spectrum.plot(*(f"cross_section_{name}" for name in names), ax=figure.add_subplot(1, 2, 1))
radiation.plot(ax=figure.add_subplot(1, 2, 2, projection="polar"))
save(figure, "published_far_field", dpi=100)

# %% [markdown]
# ## The Jones matrix of a row of such bars
#
# Lit across a corner, the row turns some of each polarisation into the other.

# %%
row = qnm.Structure(qnm.Stack(below=glass, period=0.6 * um), [bar])
light, pumps = qnm.PlaneWave(angle=15 * deg, azimuth=45 * deg), pumps[60:]
mesh = qnm.MeshOptions(degree=4)
jones = qnm.Model(row, light, band=pumps[[0, -1]], mesh=mesh, axis="nm").jones(pumps)
ratio = np.sqrt(1.45**2 - np.sin(15 * deg) ** 2) / np.cos(15 * deg)
leaving = np.sum(np.abs(jones.r) ** 2 + ratio * np.abs(jones.t) ** 2, axis=1)
assert np.abs(leaving - 1).max() < 1e-3
save(jones.plot(), "published_jones", dpi=90)

# %% [markdown]
# # Third harmonic of graphene patches, in 3D
#
# Square patches, 1 µm wide and 2 µm apart on glass, are lit at 30°. The mesh is the default one.
# The model finds that the plane of incidence is a mirror plane, and solves half a cell.

# %%
import numpy as np
from gallery import panels, save, say

import qnm_fenicsx as qnm
from qnm_fenicsx.units import THz, cm, deg, eV, kV, ps, um

graphene = qnm.Graphene(fermi_level=0.3 * eV, relaxation_time=0.5 * ps, sigma3=1.2e-18j)
stack = qnm.Stack(below=qnm.Medium(index=1.45), period=(2 * um, 2 * um))
patches = qnm.Structure(stack, [qnm.Rectangle((1 * um, 1 * um), graphene)])
light = qnm.PlaneWave("TM", angle=30 * deg, amplitude=1 * kV / cm)
pumps = np.linspace(7.0, 7.5, 51) * THz
model = qnm.Model(patches, light, band=[n * pumps[[0, -1]] for n in (1, 3)])
say(model.size())

# %%
spectrum = model.third_harmonic(pumps)
dipolar = spectrum.modes.nearest(7.26 * THz)
say(spectrum.modes)
say(spectrum)
save(spectrum.plot(), "patch_array")

# %% [markdown]
# ## Two checks
#
# The powers add up, and the mode is that of a calculation with no mesh.

# %%
leaving = spectrum["p_absorbed"] + spectrum["p_reflected"] + spectrum["p_transmitted"]
imbalance = np.abs(leaving / spectrum["p_incident"] - 1).max()
error = abs(dipolar.frequency / ((7.258845 + 0.242830j) * THz) - 1)
say(f"power balances to {imbalance:.1e}; the mode is off by {error:.1e}")
assert imbalance < 1e-3 and error < 3e-4

# %% [markdown]
# ## The mode, from above and from the side

# %%
figure, axes = panels(1, 2, size=(5.4, 4))
dipolar.plot("Ez", ax=axes[0])
dipolar.plot("|E|", plane=("y", 0), ax=axes[1])
save(figure, "patch_array_mode")

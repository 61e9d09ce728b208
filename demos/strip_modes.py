# %% [markdown]
# # The modes of a graphene strip
#
# One strip, 5 µm wide, lies on glass: the first example of arXiv:2210.13180. We find its plasmons
# up to 24 THz, look at their fields, and see what is left of them without dispersion.

# %%
import numpy as np
from gallery import as_inset, panels, save, say

import qnm_fenicsx as qnm
from qnm_fenicsx.units import THz, eV, ps, um

graphene = qnm.Graphene(fermi_level=0.3 * eV, relaxation_time=40 * ps)
on_glass = qnm.Stack(below=qnm.Medium(index=1.45))
strip = qnm.Structure(on_glass, [qnm.Strip(5 * um, graphene)])
band = (3 * THz, 24 * THz)

plasmons = qnm.Model(strip, qnm.PlaneWave("TM"), band=band).modes().physical
say(plasmons)

assert len(plasmons) == 28
assert abs(plasmons[2].frequency / THz - (7.464867 + 0.007667j)) < 2e-5
assert abs(plasmons[24].frequency / THz - (22.493767 + 0.002113j)) < 5e-5

# %% [markdown]
# ## Quasinormal and spurious modes
#
# The PMLs have modes of their own. They decay fast, so the default `min_q` of 5 keeps
# them out of the search. A lower one brings them in, and `kind` tells them from the plasmons.

# %%
coarse = qnm.MeshOptions(accuracy=1e-3)
damped = qnm.Model(strip, qnm.PlaneWave("TM"), band=(3 * THz, 8 * THz), min_q=0.5, mesh=coarse)
others = damped.modes()
spurious = others[others.columns["kind"] != "qnm"]
say(f"{len(spurious)} spurious modes with Q > 0.5 between 3 and 8 THz")
assert len(spurious) > 0 and len(others.physical) == 3

figure, ax = panels(size=(9, 5.5))
plasmons.plot(ax)
spurious.plot(ax)
ax.set(yscale="log", ylim=(1e-3, 20), title="Modes of the strip (spurious ones up to 8 THz only)")
window = np.array([(-3.2, 3.2), (-1.3, 1.3)]) * um
for order, place in {1: (0.3, 0.63), 2: (0.3, 0.4), 3: (0.53, 0.4), 25: (0.76, 0.4)}.items():
    mode, inset = plasmons[order - 1], ax.inset_axes((*place, 0.21, 0.18))
    mode.plot("Ex", window=window, ax=inset)
    as_inset(inset, f"Re Ex, m = {order}")
    spot = mode.frequency / THz
    ax.annotate(order, (spot.real, spot.imag), (0, 7), textcoords="offset points", ha="center")
save(figure, "strip_modes")

# %% [markdown]
# ## Without dispersion
#
# Freeze the conductivity at its value at the first mode. The plasmon's wavelength then goes as
# 1/f, not as 1/f², which leaves few modes, evenly spaced.

# %%
frozen = qnm.Sheet(sigma=complex(graphene.conductivity(plasmons[0].frequency.real)))
frozen_strip = qnm.Structure(on_glass, [qnm.Strip(5 * um, frozen)])
even = qnm.Model(frozen_strip, qnm.PlaneWave("TM"), band=band).modes().physical
spacings = np.diff(even.frequencies.real)
say(even)
assert len(even) == 4 and np.ptp(spacings) < 0.05 * spacings.mean()

figure, ax = panels(size=(6.4, 4))
even.plot(ax)
ax.set(xlim=(3, 24), title="Modes of a strip with a constant conductivity")
save(figure, "strip_modes_without_dispersion")

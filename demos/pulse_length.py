# %% [markdown]
# # Conversion against the length of a pulse
#
# The metasurface's plasmon stores light for 16 ps. A shorter pulse has no time to fill it, so at
# the same peak field it converts far less.

# %%
from dataclasses import replace
from importlib.resources import files

import numpy as np
from gallery import panels, save, say

import qnm_fenicsx as qnm
from qnm_fenicsx.units import THz, cm, kV, ps

case = qnm.read_case(files("qnm_fenicsx") / "examples" / "metasurface.toml")
light, carrier = replace(case.light, amplitude=0.3 * kV / cm), 7.4696 * THz
model = qnm.Model(case.structure, light, band=[(7.1 * THz, 7.9 * THz), (21.7 * THz, 23.1 * THz)])

durations = np.geomspace(5, 2000, 14) * ps
pulsed = model.third_harmonic(carrier, duration=durations)
steady = model.third_harmonic(carrier)

# The cube of a Gaussian is √3 times shorter.
limit = steady["conversion_db"][0] - 10 * np.log10(np.sqrt(3))
say(f"the longest pulse converts {pulsed['conversion_db'][-1]:.2f} dB; the limit is {limit:.2f} dB")
assert (np.diff(pulsed["conversion_db"]) > 0).all()
assert abs(pulsed["conversion_db"][-1] - limit) < 0.05

figure, axes = panels(1, 2)
axes[0].semilogx(durations / ps, pulsed["conversion_db"], "o-", label="pulse")
axes[0].axhline(limit, color="grey", linestyle="--", label="steady light, over √3")
axes[0].set(xlabel="Duration (ps)", ylabel="Converted energy (dB)")
axes[0].legend()
axes[1].semilogx(durations / ps, pulsed["absorptance"], "o-")
axes[1].axhline(steady["absorptance"][0], color="grey", linestyle="--")
axes[1].set(xlabel="Duration (ps)", ylabel="Absorbed share of the energy")
save(figure, "pulse_length")

# %% [markdown]
# ## One short pulse
#
# The plasmon rings long after the pulse has passed, and goes on making its harmonic.

# %%
pulse = replace(model, light=replace(light, duration=5 * ps)).pulse(carrier, harmonic=3)
say(pulse)
assert np.isclose(pulse.energies["conversion_db"][0], pulsed["conversion_db"][0], atol=1e-3)
save(pulse.plot(), "pulse_ringing", dpi=90)

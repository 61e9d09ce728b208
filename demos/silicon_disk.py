# %% [markdown]
# # The third harmonic of a silicon disk
#
# The disk stands on glass, and its silicon is measured. It is round, so the model solves it on a
# half-plane without being asked.

# %%
from importlib.resources import files

import numpy as np
from gallery import panels, save, say

import qnm_fenicsx as qnm

case = qnm.read_case(files("qnm_fenicsx") / "examples" / "silicon-disk.toml")
model = case.model()
spectrum = model.spectrum(**case.spectrum)
say(spectrum)

poles = [f"{kind}_{n}" for n in ("dipole", "quadrupole") for kind in ("electric", "magnetic")]
figure, axes = panels(1, 2, size=(5.5, 4))
spectrum.plot(*(f"cross_section_{name}" for name in ("scattered", *poles)), ax=axes[0])
spectrum.plot("p_radiated_3", *(f"p_{name}_3" for name in poles), ax=axes[1])
save(figure, "silicon_disk", dpi=100)

# %% [markdown]
# ## Where the harmonic goes
#
# The far field comes from the disk's currents, and `p_radiated_3` from the absorbing layers. The
# two must agree.

# %%
peak = spectrum["p_radiated_3"].argmax()
radiation = model.radiation(spectrum.frequencies[peak], harmonic=3)
total = radiation.power() + radiation.power(side="below")
say(f"a lens of NA 0.9 below the glass collects {radiation.power(0.9, 'below') / total:.0%}")
assert np.isclose(total, spectrum["p_radiated_3"][peak], rtol=5e-3, atol=0)
save(radiation.plot(), "silicon_disk_far_field", dpi=90)

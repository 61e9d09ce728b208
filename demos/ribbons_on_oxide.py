# %% [markdown]
# # Graphene ribbons on measured SiO₂
#
# Ribbons 100 nm wide lie on an oxidised silicon wafer. Their plasmon mixes with the oxide's surface
# phonons, and each hybrid mode boosts the third harmonic. The oxide and the silicon are tables of
# refractiveindex.info, and graphene follows the Kubo law. The same case runs from the command line
# as the example `ribbons-on-oxide`.

# %%
import numpy as np
from gallery import panels, save, say

import qnm_fenicsx as qnm
from qnm_fenicsx.units import cm, eV, from_wavelength, nm, ps

per_cm = from_wavelength(cm)
oxide, silicon = qnm.material("SiO2", "Kischkat"), qnm.material("Si", "Franta-25C")
graphene = qnm.kubo_graphene(0.4 * eV, 0.1 * ps, 300, sigma3=1.1e-20j)
wafer = qnm.Stack(layers=[qnm.Layer(oxide, 285 * nm)], below=silicon, period=200 * nm)
wavenumbers = np.linspace(750, 1330, 291)
pumps = wavenumbers * per_cm
model = qnm.Model(
    qnm.Structure(wafer, [qnm.Strip(100 * nm, graphene)]),
    qnm.PlaneWave("TM", intensity=1e6 / cm**2),
    band=[pumps[[0, -1]], 3 * pumps[[0, -1]]],
    mesh=qnm.MeshOptions(accuracy=1e-4),
)
spectrum = model.third_harmonic(pumps)
say(spectrum)

# %% [markdown]
# The spectrum reads each material's own values. Only the modes need a fit, and each one reports
# the error that this causes. A spectrum stops its search early where modes crowd, and says so.

# %%
say(spectrum.modes)
say(*spectrum.modes.notes)

figure, (phonons, absorption, harmonic) = panels(3, 1, size=(6.4, 2.4))
epsilon = oxide.permittivity(pumps)
phonons.plot(wavenumbers, np.c_[epsilon.real, -epsilon.imag], label=["Re ε", "−Im ε"])
phonons.set(ylabel="The oxide")
phonons.legend()
absorption.plot(wavenumbers, spectrum["p_absorbed"] / spectrum["p_incident"])
absorption.set(ylabel="Absorbed share")
harmonic.plot(wavenumbers, spectrum["conversion_db"])
harmonic.set(xlabel="Pump (1/cm)", ylabel="Conversion (dB)")
save(figure, "ribbons_on_oxide")

# %% [markdown]
# ## Against a direct solve

# %%
direct = model.third_harmonic(pumps[::29], method="full-wave")
powers = [f"p_{fate}{n}" for fate in ("absorbed", "reflected", "transmitted") for n in ("", "_3")]
difference = max(np.abs(spectrum[name][::29] / direct[name] - 1).max() for name in powers)
say(f"modal and full-wave differ by {difference:.1e}")
assert difference < 1e-3

# %% [markdown]
# # Four-wave mixing between two plasmons
#
# A graphene strip is lit at its third plasmon, f₁, and at its first, f₂. The wave at 2f₁ − f₂ then
# falls near a higher plasmon. σ₃ is that of graphene's free carriers.

# %%
import numpy as np
from gallery import panels, save, say

import qnm_fenicsx as qnm
from qnm_fenicsx.units import THz, cm, eV, kV, ps, um

graphene = qnm.Graphene(fermi_level=0.3 * eV, relaxation_time=2 * ps, sigma3="intraband")
strip = qnm.Structure(qnm.Stack(below=qnm.Medium(index=1.45)), [qnm.Strip(5 * um, graphene)])
light = qnm.PlaneWave("TM", amplitude=0.1 * kV / cm)
pumps, seconds = np.linspace(7.2, 7.7, 101) * THz, np.linspace(3.3, 4.3, 21) * THz


def mixed(frequency: float) -> np.ndarray:
    second = qnm.PlaneWave("TM", amplitude=0.1 * kV / cm, frequency=frequency)
    model = qnm.Model(strip, light, band=pumps[[0, -1]], second_light=second)
    return model.spectrum(pumps, mixing=(2, -1))["p_radiated_mixed"]


powers = np.array([mixed(frequency) for frequency in seconds])
modes = qnm.Model(strip, light, band=(3 * THz, 12 * THz)).modes().physical
first, third = (modes.nearest(f * THz).frequency.real for f in (3.8, 7.46))
row, column = np.unravel_index(powers.argmax(), powers.shape)
say(f"the most is made at f₁ = {pumps[column] / THz:.3f} and f₂ = {seconds[row] / THz:.2f} THz")
assert abs(pumps[column] - third) < 0.02 * THz

figure, ax = panels(size=(6.4, 4.4))
picture = ax.pcolormesh(pumps / THz, seconds / THz, powers, norm="log", rasterized=True)
figure.colorbar(picture, label="Radiated at 2f₁ − f₂ (W/m)")
ax.plot(pumps / THz, (2 * pumps - modes.nearest(11.7 * THz).frequency.real) / THz, "w:")
ax.plot(third / THz, first / THz, "w+", markersize=12)
ax.set(xlabel="f₁ (THz)", ylabel="f₂ (THz)", ylim=seconds[[0, -1]] / THz)
ax.set_title("+ both pumps resonant; dotted: the mixed wave resonant", fontsize="medium")
save(figure, "four_wave_mixing")

# %% [markdown]
# # Third harmonic of a metasurface
#
# Graphene strips on 12.2 µm of glass over a mirror absorb nearly all the light at their third
# plasmon, and send its harmonic back up. This is the second example of arXiv:2210.13180.

# %%
import warnings

import numpy as np
from gallery import panels, save, say

import qnm_fenicsx as qnm
from qnm_fenicsx.units import THz, cm, deg, eV, kV, ps, um

graphene = qnm.Graphene(fermi_level=0.3 * eV, relaxation_time=40 * ps, sigma3=1.2e-18j)
glass = qnm.Layer(qnm.Medium(index=1.45), 12.2 * um)
stack = qnm.Stack(layers=[glass], below=qnm.pec, period=10 * um)
structure = qnm.Structure(stack, [qnm.Strip(5 * um, graphene)])

normal = qnm.Model(structure, qnm.PlaneWave("TM"), band=(7 * THz, 8 * THz))
light = qnm.PlaneWave("TM", angle=20 * deg, amplitude=0.868 * kV / cm)
oblique = qnm.Model(structure, light, band=(7 * THz, 23 * THz))

# %% [markdown]
# The paper's pump converts about 2 %, past the 1 % at which the toolkit warns that the pump is no
# longer undepleted. We keep that approximation here, as the paper does; `pump_depletion` drops it.

# %%
warnings.filterwarnings("ignore", ".*of the pump is converted", qnm.AccuracyWarning)
pumps = np.linspace(7.40, 7.53, 521) * THz
checked = np.array([160, 230, 260, 278, 295, 330, 391, 440])
spectrum = oblique.third_harmonic(pumps)
direct = oblique.third_harmonic(pumps[checked], method="full-wave")
say(spectrum)

powers = ("p_absorbed", "p_reflected", "p_absorbed_3", "p_reflected_3")
difference = max(np.abs(spectrum[name][checked] / direct[name] - 1).max() for name in powers)
say(f"modal and full-wave differ by at most {difference:.1e}")
assert difference < 1e-3

# %% [markdown]
# ## At the pump
#
# The coupling is critical at 0°. At 20° the line moves up, widens and absorbs less.

# %%
at_normal = normal.spectrum(pumps)
results = {
    "0°": (at_normal, normal.spectrum(pumps[checked], method="full-wave")),
    "20°": (spectrum, direct),
}
absorption = (at_normal["p_absorbed"] / at_normal["p_incident"]).max()
say(f"peak absorption at 0°: {absorption:.4f}")
assert abs(absorption - 0.9994) < 1e-3

figure, axes = panels(1, 2)
for ax, fate in zip(axes, ("absorbed", "reflected"), strict=True):
    for angle, (modal, full) in results.items():
        (line,) = ax.plot(pumps / THz, modal[f"p_{fate}"] / modal["p_incident"], label=angle)
        shares = full[f"p_{fate}"] / full["p_incident"]
        ax.plot(full.frequencies / THz, shares, ".", color=line.get_color())
    ax.set(xlabel="Frequency (THz)", ylabel=f"{fate.capitalize()} / incident power")
    ax.set_xlim(7.43, 7.51)
axes[0].legend(title="dots: full-wave")
save(figure, "metasurface_linear")

# %% [markdown]
# ## At the third harmonic

# %%
best = spectrum["conversion_db"].argmax()
lost = spectrum["p_absorbed_3"][best]
lost /= lost + spectrum["p_reflected_3"][best]
say(f"conversion: {spectrum['conversion_db'][best]:.2f} dB; {lost:.1%} of the harmonic is absorbed")
assert abs(spectrum["conversion_db"][best] + 16.8) < 0.1 and abs(lost - 0.046) < 0.003

figure, axes = panels(1, 2)
for ax, fate in zip(axes, ("absorbed", "reflected"), strict=True):
    ax.semilogy(3 * pumps / THz, spectrum[f"p_{fate}_3"], label="modal")
    ax.plot(3 * direct.frequencies / THz, direct[f"p_{fate}_3"], "k.", label="full-wave")
    ax.set(xlabel="Third harmonic frequency (THz)", ylabel="Power per cell (W/m)")
    ax.set_title(f"{fate.capitalize()} at 3ω, 20°")
    ax.locator_params(axis="x", nbins=5)
axes[0].legend()
save(figure, "metasurface_third_harmonic")

# %% [markdown]
# ## Against power
#
# `scale` multiplies the pump's amplitude. The conversion grows as the square of the power.

# %%
scales = np.geomspace(0.1, 1, 21)
ramp = oblique.third_harmonic(pumps[best], scale=scales)
direct_ramp = oblique.third_harmonic(pumps[best], scale=scales[::10], method="full-wave")
assert abs(np.ptp(ramp["conversion_db"]) - 40) < 1e-3
assert np.allclose(ramp["p_absorbed_3"][::10], direct_ramp["p_absorbed_3"], rtol=1e-3, atol=0)

figure, axes = panels(1, 2)
for result, style, label in ((ramp, "-", "modal"), (direct_ramp, "k.", "full-wave")):
    incident = result["p_incident"]
    axes[0].semilogx(incident, result["conversion_db"], style, label=label)
    axes[1].semilogx(incident, 10 * np.log10(result["p_absorbed_3"] / incident), style)
axes[0].axhline(-20, color="0.6", linestyle=":", label="limit of an undepleted pump")
axes[0].set(xlabel="Incident power per cell (W/m)", ylabel="Conversion (dB)")
axes[1].set(xlabel="Incident power per cell (W/m)", ylabel="Absorbed at 3ω / incident (dB)")
axes[0].legend()
save(figure, "metasurface_power")

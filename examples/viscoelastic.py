"""A sweep of a rod whose middle third is viscoelastic, and an ordinary model that follows it."""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sparse

import fdbt_largescale as fdbt

n, band = 3000, (0, 2 * np.pi * 3000)
stretch = sparse.eye_array(n) - sparse.eye_array(n, k=-1)
is_soft = np.arange(n) // (n // 3) == 1
metal, rubber = (n * stretch.T @ sparse.diags_array(1.0 * x) @ stretch for x in (~is_soft, is_soft))
mass, tip = sparse.eye_array(n) * 2000 / n, np.eye(n, 1, 1 - n)


def modulus(s):
    """The fractional Zener model of Young's modulus, in Pa."""
    x = (2e-7 * s) ** 0.6
    return (5e8 + 4e9 * x) / (1 + x)


terms = [(lambda s: 70e9, metal), (modulus, rubber), (lambda s: s**2, mass)]
fom = fdbt.FrequencyDependentModel(terms, B=tip, C=tip.T)

w = np.linspace(*band, 2000)
sweep = fdbt.frequency_response(fom, w, rtol=1e-6)[:, 0, 0]
result = fdbt.reduce_band(fom, band, rtol=1e-3, pointwise=True)
reduced = fdbt.frequency_response(result.rom, w)[:, 0, 0]

hertz = w / (2 * np.pi)
figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
axes.semilogy(hertz, abs(sweep), "k", label="sweep of the viscoelastic rod")
axes.semilogy(hertz, abs(reduced), "C1--", label=f"stable model with {result.rom.order} states")
axes.set(xlabel="frequency (Hz)", ylabel="displacement per stress (m/Pa)", xlim=hertz[[0, -1]])
axes.legend()
figure.savefig("viscoelastic.png")

assert abs(sweep - reduced).max() <= result.bound and result.rom.poles().real.max() < 0

"""Heat flow in a plate, reduced by the interval type, with the method's own bound."""

import matplotlib.pyplot as plt

import fdbt_largescale as fdbt

fom, band = fdbt.gallery.heat_2d(10_000), (0, 100)
reductor = fdbt.IntervalFDBTReductor(fom, band)
rom = reductor.reduce(8)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
fdbt.plot_singular_values(reductor, ax=left)
fdbt.plot_error(fom, rom, band, reductor, ax=right)
figure.savefig("heat.png")

assert fdbt.band_error(fom, rom, band).value <= reductor.error_bound()

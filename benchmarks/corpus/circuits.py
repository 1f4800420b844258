"""Circuits and extracted nets. Each public function returns a pyMOR model and a band in rad/s."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory

from fdbt_largescale import load_model
from fdbt_largescale.gallery import netlists

from .elements import HZ


def from_lines(lines, suffix=".cir"):
    """Return the model of a netlist without its title and its end."""
    with TemporaryDirectory() as folder:
        path = Path(folder, f"circuit{suffix}")
        path.write_text(netlists.netlist("* circuit", lines))
        return load_model(path)


def power_grid(package=False):
    """An RC mesh on a chip. With a ``package``, each bump to ground has an inductance."""
    lines = list(netlists.grid_lines(60, 10))
    if package:
        bump, with_inductor = r"Rb(\S+) (\S+) 0 0.1", r"Rb\1 \2 b\1 0.1\nLb\1 b\1 0 0.2n"
        lines = [re.sub(bump, with_inductor, line) for line in lines]
    return from_lines(lines), (0, 5e9 * HZ)


def coupled_bus(terminated=True):
    """Four coupled RLC lines. With open ends they have no path to ground at zero frequency."""
    lines = [x for x in netlists.bus_lines(4, 150) if terminated or not x.startswith("Rt")]
    return from_lines(lines), (0, 1e10 * HZ)


def pdn():
    return from_lines(netlists.plane_lines(16, 4)), (0, 1e9 * HZ)


def rc_line(segments=200):
    """An extracted wire with a port at each end, and no path to ground."""
    lines = [f"R{k} n{k} n{k + 1} 5" for k in range(segments)]
    lines += [f"C{k} n{k} 0 1f" for k in range(segments + 1)]
    return from_lines([*lines, "I1 0 n0", f"I2 0 n{segments}"]), (0, 1e10 * HZ)


def branched_wire():
    """A net with a driver and two loads, whose pins have no capacitance."""
    lines = [
        "R1 drv a 100",
        "R2 a near 20",
        "R3 a b 100",
        "R4 b far 20",
        "C1 a 0 .5f",
        "C2 b 0 .5f",
    ]
    return from_lines([*lines, "I1 0 drv", "I2 0 near", "I3 0 far"]), (0, 1e11 * HZ)


def leaky_capacitor(farads=1e-6, leak=1e8, ohms=5e-3, henries=4e-10):
    """A ceramic capacitor with its insulation. The impedance spans ten decades."""
    lines = [f"C1 a m {farads}", f"R1 a m {leak}", f"R2 m n {ohms}", f"L1 n 0 {henries}"]
    return from_lines([*lines, "I1 0 a"]), (0, 1e9 * HZ)


def leaky_trace():
    """A short trace on a board, whose only path to ground is a leak of 1 TΩ."""
    lines = ["R1 a m 0.1", "L1 m b 2n", "Ca a 0 0.4p", "Cb b 0 0.4p", "R2 b 0 1e12"]
    return from_lines([*lines, "I1 0 a", "I2 0 b"]), (0, 2e9 * HZ)

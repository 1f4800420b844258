"""Circuits with test benches for ngspice. Each part is a subcircuit that is named ``part``."""

import re
import resource
import subprocess
from collections.abc import Iterable
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fdbt_largescale.files.circuits import read_spef
from fdbt_largescale.files.circuits.network import table

TRANSISTORS = (
    ".model n1 nmos level=1 vto=0.5 kp=100u lambda=0.1 tox=4n\n"
    ".model p1 pmos level=1 vto=-0.6 kp=40u lambda=0.1 tox=4n\n"
)


class Bench(NamedTuple):
    part: str
    """The text of the file that is reduced or compacted."""
    surroundings: str
    step: float
    stop: float
    probes: list[str]
    hertz: float
    rtol: float = 1e-3


def subcircuit(pins: Iterable[str], lines: Iterable[str]) -> str:
    return "\n".join([f".subckt part {' '.join(pins)}", *lines, ".ends", ""])


def busbar(filaments: int = 4, segments: int = 8) -> Bench:
    """Two laminated bars of 200 × 40 × 1 mm, with dense partial inductances, that switch 100 A."""
    length, width = 0.2 / segments, 0.04 / filaments
    cells = np.array(list(np.ndindex(2, segments, filaments)))
    across, along, beside = (np.subtract.outer(x, x) for x in (cells * [2e-3, length, width]).T)
    distances = np.hypot(np.hypot(across, beside), 0.2235 * (width + 1e-3))

    def primitive(z: np.ndarray) -> np.ndarray:
        return z * np.arcsinh(z / distances) - np.hypot(z, distances)

    L = 1e-7 * (primitive(along + length) + primitive(along - length) - 2 * primitive(along))
    lines = [f"C{k} n0_{k} n1_{k} {1.062e-9 * length:.6g}" for k in range(segments + 1)]
    for k, (bar, segment, _) in enumerate(cells):
        lines += [f"R{k} n{bar}_{segment} m{k} {1.7e-5 * length / width:.8g}"]
        lines += [f"L{k} m{k} n{bar}_{segment + 1} {L[k, k]:.10g}"]
    for j, k in combinations(range(len(cells)), 2):
        lines += [f"K{j}_{k} L{j} L{k} {L[j, k] / L[k, k]:.10g}"]
    end, middle = segments, segments // 2
    pins = ["n0_0", f"n0_{end}", f"n0_{middle}", f"n1_{end}", f"n1_{middle}", "n1_0"]
    surroundings = (
        "X1 p0 p1 pm m1 mm 0 part\nV1 s 0 600\nRs s p0 5m\nCs pm x 100n\nRsn x mm 0.2\n"
        "Il p1 m1 pwl(0 100 20n 100 60n 0)\nCo p1 m1 500p\nRo p1 m1 100"
    )
    return Bench(subcircuit(pins, lines), surroundings, 1e-10, 150e-9, ["p1", "m1"], 1e9)


def board(cells: int = 16, dies: int = 39) -> Bench:
    """A regulator, a pair of planes, forty capacitors, and a package with many dies."""
    rng, farads = np.random.default_rng(1), 3.72e-9 / cells**2
    lines = ["Rv vrm v1 0.5m", "Lv v1 p0_0 10n", "Rv2 v1 p0_0 10m"]
    for i, j in np.ndindex(cells, cells):
        lines += [f"Cp{i}_{j} p{i}_{j} 0 {farads:.5g}", f"Rd{i}_{j} p{i}_{j} 0 {8e-8 / farads:.5g}"]
        for name, x, y in (f"x{i}_{j}", i + 1, j), (f"y{i}_{j}", i, j + 1):
            if max(x, y) < cells:
                lines += [f"R{name} p{i}_{j} {name} 1m", f"L{name} {name} p{x}_{y} 126p"]
    capacitors = ["330u 8m 3n"] * 4 + ["22u 3m 0.9n"] * 4 + ["1u 10m 0.6n"] * 4
    for k, values in enumerate(capacitors + ["100n 25m 0.5n"] * 28):
        (C, R, L), (i, j) = values.split(), rng.integers(cells, size=2)
        lines += [f"Cd{k} p{i}_{j} a{k} {C}", f"Rdc{k} a{k} b{k} {R}", f"Ld{k} b{k} 0 {L}"]
    loads, corner = [], cells // 2 - 3
    for k in range(dies):
        lines += [f"Rk{k} p{corner + k % 7}_{corner + k // 7} k{k} 4m", f"Lk{k} k{k} d{k} 300p"]
        lines += [f"Cdie{k} d{k} e{k} 5n", f"Re{k} e{k} 0 50m"]
        lines += [f"Rg{k} d{k - 1} d{k} 0.1"] if k else []
        loads.append(f"I{k} d{k} 0 pwl(0 0.05 {10 + k}n 0.05 {11 + k}n 0.5)")
    pins = ["vrm", *(f"d{k}" for k in range(dies))]
    surroundings = "\n".join([f"X1 {' '.join(pins)} part", "V1 vrm 0 1", *loads])
    return Bench(subcircuit(pins, lines), surroundings, 1e-10, 60e-9, ["d0", pins[-1]], 1e9)


def supply(sections: int = 100, hertz: float = 1e9) -> Bench:
    """Nearly lossless planes, with their regulator's DC source inside the part."""
    lines = ["Vreg s 0 DC 1", "Rr s r 1m", "Lr r p0 20n", f"Cd p{sections // 2} a 22u", "Rd a 0 3m"]
    for k in range(sections):
        lines += [f"Rs{k} p{k} m{k} 0.02m", f"Ls{k} m{k} p{k + 1} 4p"]
        lines += [f"Cp{k} p{k} 0 10p", f"Rp{k} p{k} 0 20k"]
    surroundings = "X1 o part\nI1 o 0 pwl(0 1 10n 1 30n 2)"
    return Bench(subcircuit([f"p{sections}"], lines), surroundings, 5e-11, 1e-7, ["o"], hertz)


def buffer(sections: int = 500) -> Bench:
    """A linear op-amp at unity gain, with an input of 1 GΩ, that drives an RC line."""
    lines = ["Rin in 0 1g", "Cin in 0 3p", "G1 0 p in n0 1m", "R1 p 0 100meg", "C1 p 0 16p"]
    lines += ["G2 0 q p 0 1m", "R2 q 0 1k", "C2 q 0 4p", "E1 o 0 q 0 1", "Ro o n0 20"]
    for k in range(sections):
        lines += [f"Rw{k} n{k} n{k + 1} 0.6", f"Cw{k} n{k + 1} 0 1.2p"]
    surroundings = (
        "X1 in out far part\nV1 s 0 pwl(0 0 10n 0 20n 1)\nRs s in 50\nRl far 0 2k\n"
        "Il far 0 pwl(0 0 500n 0 510n 1m)"
    )
    part = subcircuit(["in", "n0", f"n{sections}"], lines)
    return Bench(part, surroundings, 1e-9, 1e-6, ["out", "far"], 1e8)


def _pulses(nodes: list[str]) -> str:
    return "".join(
        f"V{k} {node} 0 pulse(0 1.8 {0.1 + 0.23 * k:.3g}n 50p 50p .7n 1.5n)\n"
        for k, node in enumerate(nodes)
    )


def layout(wires: int = 8, sections: int = 75) -> Bench:
    """Chains of four inverters, joined by coupled RC wires. The part holds the transistors too."""
    lines = []
    for wire, stage in np.ndindex(wires, 4):
        name, gate = f"{wire}_{stage}", f"w{wire}_{stage - 1}_{sections}" if stage else f"in{wire}"
        lines += [f"Mn{name} w{name}_0 {gate} 0 0 n1 w=4u l=0.15u"]
        lines += [f"Mp{name} w{name}_0 {gate} vdd vdd p1 w=8u l=0.15u"]
        for k in range(1, sections + 1):
            lines += [f"R{name}_{k} w{name}_{k - 1} w{name}_{k} {600 / sections:.5g}"]
            lines += [f"C{name}_{k} w{name}_{k} 0 {60e-15 / sections:.5g}"]
            if wire:
                other = f"w{wire - 1}_{stage}_{k}"
                lines += [f"Cc{name}_{k} w{name}_{k} {other} {50e-15 / sections:.5g}"]
    starts, ends = [f"in{k}" for k in range(wires)], [f"w{k}_3_{sections}" for k in range(wires)]
    pins = ["vdd", *starts, *ends]
    surroundings = f"{TRANSISTORS}X1 {' '.join(pins)} part\nVdd vdd 0 1.8\n{_pulses(starts)}"
    return Bench(subcircuit(pins, lines), surroundings, 5e-12, 3e-9, ends[:2], 1e10, 2e-2)


def coupled_spef(wires: int = 16, sections: int = 120) -> Bench:
    """A bus as SPEF, in which each coupling is listed by both of its nets."""

    def node(wire: int, k: int) -> str:
        return {0: f"d{wire}:Z", sections: f"r{wire}:A"}.get(k, f"net{wire}:{k}")

    lines = ['*SPEF "IEEE 1481-1999"', "*C_UNIT 1 FF", "*R_UNIT 1 OHM"]
    for wire in range(wires):
        others = [x for x in (wire - 1, wire + 1) if 0 <= x < wires]
        capacitors = [f"{node(wire, k)} 0.4" for k in range(1, sections + 1)]
        for other in others:
            capacitors += [f"{node(wire, k)} {node(other, k)} 0.3" for k in range(1, sections + 1)]
        resistors = [f"{node(wire, k)} {node(wire, k + 1)} 2.5" for k in range(sections)]
        lines += [f"*D_NET net{wire} {sections * (0.4 + 0.3 * len(others)):g}", "*CONN"]
        lines += [f"*I {node(wire, 0)} O", f"*I {node(wire, sections)} I"]
        for keyword, entries in ("*CAP", capacitors), ("*RES", resistors):
            lines += [keyword, *(f"{k} {entry}" for k, entry in enumerate(entries, 1))]
        lines += ["*END", ""]
    pins = " ".join(f"a{k} b{k}" for k in range(wires))
    drivers = "".join(f"Rs{k} s{k} a{k} 200\nCl{k} b{k} 0 2f\n" for k in range(wires))
    surroundings = f"X1 {pins} part\n{drivers}{_pulses([f's{k}' for k in range(wires)])}"
    return Bench("\n".join(lines), surroundings, 5e-12, 5e-9, ["b0", "b1"], 1e10, 2e-2)


def oscillator(path: Path) -> Bench:
    """The extracted RC oscillator of the sky130 library, with square-law transistors."""
    text, models = path.read_text(), [".model junction d is=1e-15 cjo=0.2f"]
    for name in sorted(set(re.findall(r"sky130_fd_pr__\w+", text))):
        if "fet" in name:
            sign, gain = (1, 200) if "nfet" in name else (-1, 70)
            threshold, gain = (0.9, 0.55 * gain) if "g5v0" in name else (0.55, gain)
            kind = f"{'nmos' if sign > 0 else 'pmos'} level=1 vto={sign * threshold} kp={gain}u"
            models += [f".model m_{name} {kind} lambda=0.07 gamma=0.4 tox=7n cgso=0.2n cgdo=0.2n"]
            head, body = "d g s b ad=0 pd=0 as=0 ps=0 w=1 l=1", f"M1 d g s b m_{name}"
            body += " w={w*1u} l={l*1u}"
        elif "diode" in name:
            head, body = "a b perim=1 area=1", "D1 a b junction"
        else:
            head, body = "a b s l=1", "R1 a b {l*5700}\nC1 a s 0.1f\nC2 b s 0.1f"
        models += [f".subckt {name} {head}", body, ".ends"]
    sources = "V1 dvdd 0 1.8\nV2 avdd 0 3.3\nV3 ena 0 pwl(0 0 5n 0 6n 1.8)"
    surroundings = "\n".join([*models, f"X1 ena dvdd avdd 0 0 dout {path.stem}", sources])
    return Bench(text, surroundings, 2.5e-10, 400e-9, ["dout"], 1e9, 1e-2)


def as_spice(text: str) -> str:
    """Return a netlist as it is, and SPEF as a subcircuit with the pins of all nets."""
    if not text.startswith("*SPEF"):
        return text
    network, lines = read_spef(text, None), []
    for kind, flat in ("R", network.conductances), ("C", network.capacitances):
        (firsts, seconds), values = table(flat)
        values = 1 / values if kind == "R" else values
        rows = enumerate(zip(firsts, seconds, values, strict=True))
        lines += [f"{kind}{k} {a} {b} {value:.12g}" for k, (a, b, value) in rows]
    return subcircuit([str(network.nodes[pin]) for pin in network.pins], lines)


def simulated(bench: Bench, part: str, folder: Path, limit: float = 60) -> tuple[float, np.ndarray]:
    """Return ngspice's CPU time with its default options, and a table of the time and the probes.

    The table is empty if ngspice has given up, or has been stopped at the limit.
    """
    probes, table = " ".join(f"v({node})" for node in bench.probes), folder / "waves.txt"
    control = ["set num_threads=1", "set wr_singlescale", f"save {probes}"]
    control += [f"tran {bench.step:g} {bench.stop:g}", f"wrdata {table.name} {probes}"]
    lines = ["bench", as_spice(part), bench.surroundings, ".control", *control, ".endc", ".end", ""]
    (folder / "bench.cir").write_text("\n".join(lines))
    table.unlink(missing_ok=True)
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    try:
        subprocess.run(
            ["ngspice", "-b", "bench.cir"], cwd=folder, capture_output=True, timeout=limit
        )
    except subprocess.TimeoutExpired:
        return limit, np.zeros((0, 0))
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    waves = np.loadtxt(table, ndmin=2) if table.exists() else np.zeros((1, 1))
    return seconds, waves if waves[-1, 0] > 0.999 * bench.stop else np.zeros((0, 0))


def deviation(full: np.ndarray, small: np.ndarray) -> float:
    """Return the largest difference of two tables of waveforms, as a share of the largest swing."""
    errors = [np.interp(full[:, 0], small[:, 0], column) for column in small.T[1:]] - full.T[1:]
    return float(np.abs(errors).max() / np.ptp(full[:, 1:], axis=0).max())

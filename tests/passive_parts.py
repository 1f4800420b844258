"""Seeded equivalent circuits like those of vendors, each with its impedance as a formula."""

import numpy as np

from benchmarks.corpus.circuits import from_lines

ADMITTANCES = {
    "R": lambda s, ohms: 1 / ohms + 0 * s,
    "L": lambda s, henries: 1 / (s * henries),
    "C": lambda s, farads: s * farads,
}


def in_series(sections):
    """Return the model and the impedance of these sections, each of elements in parallel."""
    nodes = [f"n{i}" for i in range(len(sections))] + ["0"]
    lines = [
        f"{kind}{i} {nodes[i]} {nodes[i + 1]} {float(value)!r}"
        for i, section in enumerate(sections)
        for kind, value in section.items()
    ]

    def impedance(w):
        s = 1j * np.asarray(w)
        return sum(1 / sum(ADMITTANCES[k](s, x) for k, x in part.items()) for part in sections)

    return from_lines([*lines, "I1 0 n0"]), impedance


def capacitor(rng, has_leak=True):
    """With dielectric relaxations and skin effect. The impedance spans up to thirteen decades."""
    farads, henries = 10 ** rng.uniform(-12, -4), 10 ** rng.uniform(-10, -9)
    ohms = 1e-2 * (1e-6 / farads) ** 0.25
    leak = {"R": min(500 / farads, 1e10) * rng.uniform(0.1, 1)} if has_leak else {}
    sections = [{"C": farads, **leak}, {"L": henries}, {"R": ohms}]
    for rate in 10 ** rng.uniform(2, 8, rng.integers(0, 5)):
        larger = farads * rng.uniform(30, 300)
        sections.append({"C": larger, "R": 1 / (rate * larger)})
    for rate in 10 ** rng.uniform(7, 10, rng.integers(0, 4)):
        smaller = henries * rng.uniform(0.05, 0.5)
        sections.append({"L": smaller, "R": rate * smaller})
    return in_series(sections)


def inductor(rng):
    """With its winding's capacitance and core loss. The impedance spans up to eight decades."""
    henries = 10 ** rng.uniform(-8, -2)
    core = {"L": henries, "C": 10 ** rng.uniform(-13, -11), "R": 1e6 * henries**0.3}
    return in_series([core, {"R": 30 * henries**0.6}, {"L": henries / 50, "R": 1e5 * henries}])

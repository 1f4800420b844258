"""Seeded RC, RLC and coupled-inductor subcircuits, each with a bench for a transient."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from benchmarks.benches import Bench, subcircuit

KINDS = "rc", "rlc", "coupled"


def _lines(rng, kind, ohms, seconds, ground):
    """A tree with a few loops, around this impedance and this time constant."""
    count, lines, coils = int(rng.integers(4, 40)), [], []
    edges = [(max(i - int(rng.geometric(0.5)), 0), i) for i in range(1, count)]
    edges += [rng.choice(count, 2, replace=False) for _ in range(rng.integers(4))]

    def around(value, decades=1.0):
        return f"{value * 10 ** rng.uniform(-decades, decades):.6g}"

    loss = 10 ** rng.uniform(-4, -0.5)
    for k, (a, b) in enumerate(edges):
        if kind != "rc" and rng.random() < 0.7:
            lines += [f"L{k} n{a} m{k} {around(ohms * seconds)}"]
            lines += [f"R{k} m{k} n{b} {around(ohms * loss)}"]
            coils.append(k)
        else:
            lines += [f"R{k} n{a} n{b} {around(ohms)}"]
    loaded = [i for i in range(count) if not i or rng.random() < 0.8]
    lines += [f"C{i} n{i} {ground} {around(seconds / ohms)}" for i in loaded]
    pairs = [rng.choice(count, 2, replace=False) for _ in range(rng.integers(4))]
    lines += [f"Cc{i} n{a} n{b} {around(seconds / ohms / 3)}" for i, (a, b) in enumerate(pairs)]
    leaks = rng.integers(count, size=rng.integers(3))
    lines += [f"Rg{i} n{a} {ground} {around(1e4 * ohms, 3)}" for i, a in enumerate(leaks)]
    if kind == "coupled" and len(coils) > 1:
        # The cosines between vectors are couplings whose matrix is definite.
        vectors = rng.standard_normal((len(coils), len(coils) + 2))
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
        for i, j in zip(*np.triu_indices(len(coils), 1), strict=True):
            lines += [f"K{i}_{j} L{coils[i]} L{coils[j]} {0.9 * vectors[i] @ vectors[j]:.6g}"]
    return lines, count


def random_part(seed):
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    ohms, seconds, volts = 10 ** rng.uniform([-2, -12, -1], [3, -6, 2.8])
    ground = rng.choice(["0", "0", "ref"])
    lines, count = _lines(rng, kind, ohms, seconds, ground)
    pins = [f"n{i}" for i in rng.choice(count, rng.integers(1, min(count, 9)), replace=False)]
    declared = [*pins, "ref"] if ground == "ref" else pins
    text = subcircuit(declared, lines)
    hertz = 10 ** rng.uniform(-2, -0.5) / seconds
    # A smooth step, which has next to nothing above the band, on top of a supply voltage. It
    # comes late, since a simulator is most easily stopped by rounding while nothing else moves.
    times = np.linspace(0, 4, 41)
    steps = volts * (1 + (times / 4 - np.sin(np.pi * times / 2) / (2 * np.pi)) / 10)
    signal = " ".join(f"{(t + 2) / hertz:.9g} {v:.9g}" for t, v in zip(times, steps, strict=True))
    bench = [f"X1 {' '.join(declared).replace('ref', '0')} part", f"V1 s 0 pwl({signal})"]
    bench += [f"Rs s {pins[0]} {ohms * 10 ** rng.uniform(-2, 1):.6g}"]
    for pin in pins[1:]:
        if (load := rng.integers(3)) < 2:
            value = ohms if load else seconds / ohms
            bench += [f"{'CR'[load]}{pin} {pin} 0 {value * 10 ** rng.uniform(-1, 2):.6g}"]
    return Bench(text, "\n".join(bench), 0.02 / hertz, 10 / hertz, pins, hertz)


def floating_nodes(text):
    """The nodes of a subcircuit from which no R, L or source of voltage leads to a pin or to 0."""
    statements = [line.split() for line in text.replace("\n+", " ").splitlines() if line[0] != "*"]
    pins, elements = statements[0][2:], statements[1:-1]
    nodes = list(dict.fromkeys(["0", *pins, *(node for x in elements for node in x[1:3])]))
    paths = [x[1:3] for x in elements if x[0][0] in "RLVEH"] + [[pin, "0"] for pin in pins]
    ends = np.array([[nodes.index(node) for node in path] for path in paths]).T
    graph = coo_array((np.ones(len(paths)), tuple(ends)), (len(nodes), len(nodes)))
    labels = connected_components(graph, directed=False)[1]
    return [node for node, label in zip(nodes, labels, strict=True) if label != labels[0]]

"""Seeded passive parts with their ports at nodes. Each comes with a band."""

import numpy as np
import scipy.sparse as sparse
from pymor.models.iosys import SecondOrderModel

from benchmarks.corpus.circuits import from_lines


def _edges(rng, count):
    """A random tree with a few loops."""
    tree = [(max(i - int(rng.geometric(0.5)), 0), i) for i in range(1, count)]
    return tree + [tuple(rng.choice(count, 2, replace=False)) for _ in range(rng.integers(6))]


def circuit_lines(rng, has_inductors):
    count, lines = int(rng.integers(6, 70)), []
    for k, (a, b) in enumerate(_edges(rng, count)):
        if has_inductors and rng.random() < 0.5:
            lines += [f"L{k} n{a} m{k} {10 ** rng.uniform(-10, -8.5)}"]
            lines += [f"R{k} m{k} n{b} {10 ** rng.uniform(-1.5, 1)}"]
        elif rng.random() < 0.05:  # This may leave an island that only capacitors hold.
            lines += [f"Cs{k} n{a} n{b} {10 ** rng.uniform(-13, -11)}"]
        else:
            lines += [f"R{k} n{a} n{b} {10 ** rng.uniform(0, 3)}"]
    loaded = [i for i in range(count) if not i or rng.random() < 0.85]
    lines += [f"C{i} n{i} 0 {10 ** rng.uniform(-14, -12)}" for i in loaded]
    lines += [
        f"Rg{i} n{rng.integers(count)} 0 {10 ** rng.uniform(1, 7)}" for i in range(rng.integers(3))
    ]
    return lines, [f"n{i}" for i in rng.choice(count, rng.integers(1, 6), replace=False)]


def _circuit(rng, has_inductors):
    lines, ports = circuit_lines(rng, has_inductors)
    high = 10 ** rng.uniform(9, 11)
    model = from_lines(lines + [f"I{node} 0 {node}" for node in ports])
    return model, (rng.choice([0, 0, 0.3]) * high, high)


def rc(rng):
    return _circuit(rng, False)


def rlc(rng):
    return _circuit(rng, True)


def structure(rng):
    """Free or held, with Rayleigh damping, a dashpot, or loss factors that may differ."""
    count = int(rng.integers(10, 90))
    edges = np.array(_edges(rng, count))
    strain = np.eye(count)[edges[:, 0]] - np.eye(count)[edges[:, 1]]
    springs, kind = 10 ** rng.uniform(0, 2, len(edges)), rng.integers(4)
    if kind > 1:
        springs = springs * (1 + 1j * rng.uniform(0.01, 0.05, len(edges) if kind == 3 else 1))
    K = strain.T * springs @ strain
    K[0, 0] += springs[0] * rng.integers(2)
    M = np.diag(10 ** rng.uniform(-1, 0, count))
    D = (0.01 * M + 0.003 * K.real) * (kind < 2)
    D[-1, -1] += kind == 1
    B = np.eye(count)[:, rng.choice(count, rng.integers(1, 6), replace=False)]
    high = rng.uniform(0.5, 4)
    model = SecondOrderModel.from_matrices(*map(sparse.csc_array, (M, D, K)), B, B.T)
    return model, (rng.choice([0, 0, 0.3]) * high, high)

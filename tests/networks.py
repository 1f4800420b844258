"""Seeded RLC networks and structures, and small circuits that several tests share."""

import numpy as np
import scipy.sparse as sparse
from pymor.models.iosys import SecondOrderModel

from fdbt_largescale import load_model

GHZ = 2e9 * np.pi
DECAPS = """I1 0 a\nRv a v 1m\nLv v 0 20n\nC1 a b1 470u\nR1 b1 c1 8m\nL1 c1 0 3n\nC2 a b2 22u
R2 b2 c2 3m\nL2 c2 0 1n\nC3 a b3 100n\nR3 b3 c3 10m\nL3 c3 0 0.5n\nCp a 0 1n\nRp a 0 1k"""
SECTIONS = "".join(
    f"R{i} n{i} m{i} 0.5\nL{i} m{i} n{i + 1} 2n\nC{i} n{i + 1} 0 1p\n" for i in range(3)
)
LINE = f"I1 0 n0\nI2 0 n3\nRa n0 0 50\nRb n3 0 1k\nCa n0 0 0.5p\n{SECTIONS}"


def circuit(folder, body, **options):
    (path := folder / "circuit.cir").write_text(f"title\n{body}\n.end\n", encoding="utf-8")
    return load_model(path, **options)


def random_network(rng):
    """A tree with chords, so E is mostly singular; a port may sit behind an inductor."""
    count, lines = rng.integers(3, 40), []
    edges = [(i, rng.integers(max(i - 3, 0), i)) for i in range(1, count)]
    edges += [rng.choice(count, 2, replace=False) for _ in range(count // 2)]
    for k, (a, b) in enumerate(edges):
        size, kind = 10 ** rng.uniform(-1, 1), rng.choice(list("RLC"), p=[0.25, 0.35, 0.4])
        if kind == "L":
            lines += [f"L{k} {a} m{k} {size}n", f"R{k} m{k} {b} {10 ** rng.uniform(-2, 0)}"]
        else:
            lines.append(f"R{k} {a} {b} {30 * size}" if kind == "R" else f"C{k} {a} {b} {size}p")
    coils = [line.split()[0] for line in lines if line[0] == "L"]
    lines += [f"K{a} {a} {b} 0.4" for a, b in zip(coils[:4:2], coils[1:4:2], strict=False)]
    for node in rng.choice(np.arange(1, count), rng.integers(1, 3), replace=False):
        lines += [
            [f"I{node} 0 {node}"],
            [f"I{node} 0 p{node}", f"Lp{node} p{node} {node} 1n"],
            [f"V{node} p{node} 0", f"Rp{node} p{node} {node} 5", f"Cp{node} p{node} 0 1p"],
        ][rng.integers(3)]
    return "\n".join(lines)


def doubtful_network(rng):
    """A random network, and the options to load it with. Many are at or beyond the limit of the
    conditions for a proof, and some have outputs that are no ports.
    """
    body = random_network(rng)
    tank = f"Lt 1 t {10 ** rng.uniform(-1, 1)}n\nCt t u 10p\nCu 1 u 5p\nRu u 0 1k"
    extra = [
        "",
        "",
        tank,
        f"{tank}\nRt t 1 {10 ** rng.uniform(2, 9)}",
        f"Lz 1 z 3n\nRz z 0 {10 ** rng.uniform(-9, -2)}\nLy 1 0 5n",
        f"Gx 1 0 2 0 {10 ** rng.uniform(-12, -4)}",
        f"Rn 2 0 {-(10 ** rng.uniform(5, 12))}",
    ][rng.integers(7)]
    nodes = {node for line in body.splitlines() if line[0] == "C" for node in line.split()[1:3]}
    leaks = [f"Rk{x} {x} 0 {10 ** rng.uniform(2, 6)}" for x in sorted(nodes - {"0"})]
    lines = [body, extra, *leaks[: rng.choice([0, len(leaks)], p=[0.3, 0.7])]]
    return "\n".join(lines), {"outputs": ["1", "2"]} if rng.random() < 0.3 else {}


def random_structure(rng):
    """Masses and springs, some massless: held or free; undamped, with dampers or with loss."""
    n = rng.integers(6, 120)
    links = sparse.eye(n) - sparse.eye(n, k=-1)
    links = sparse.vstack([links, (sparse.eye(n, k=3) - sparse.eye(n)).tocsr()[: n // 3]])
    springs = 10 ** rng.uniform(3, 4, links.shape[0]) * n**2
    springs[0] *= rng.integers(2)
    K = (links.T @ sparse.diags(springs) @ links).tocsc()
    M = sparse.diags(rng.uniform(0.5, 2, n) * (rng.random(n) < rng.choice([0.8, 1])), format="csc")
    some = rng.random(len(springs)) < 0.2
    local = (links.T @ sparse.diags(springs * some) @ links).tocsc()
    D, loss = [
        (0 * K, 0),
        (M + 1e-5 * K, 0),
        (1e-4 * local + M, 0),
        (0 * K, K),
        (0 * K, K + local),
    ][rng.integers(5)]
    K = K + 0.02j * loss if sparse.issparse(loss) else K
    B, other = (np.eye(n)[:, rng.choice(n, rng.integers(1, 3), replace=False)] for _ in "BC")
    C = (B if rng.integers(2) else other).T
    outputs = (C, None) if rng.random() < 0.7 else (0 * C, C)
    return SecondOrderModel.from_matrices(M, D, K, B, *outputs)


def drawn(folder, seed):
    """A doubtful network as a model, with a band."""
    body, options = doubtful_network(rng := np.random.default_rng(seed))
    top = GHZ * 10 ** rng.uniform(-1, 1)
    return circuit(folder, body, **options), (top * rng.choice([0, 0.01, 0.5]), top)


def random_board(rng, is_lossless=False):
    """A tree of lines with small capacitors at its joints, and two ports."""
    count, lines = rng.integers(1, 6), []
    for k in range(1, count + 1):
        line = f"Z0={rng.uniform(30, 100)} TD={rng.uniform(0.1, 1)}n"
        lines += [
            f"T{k} {rng.integers(1, k + 1)} 0 {k + 1} 0 {line}",
            f"C{k} {k + 1} 0 {rng.random()}p",
        ]
        if not is_lossless and (k == count or rng.random() < 0.4):
            lines.append(f"R{k} {k + 1} 0 {10 ** rng.uniform(1, 3)}")
    source = "V1 1 0" if rng.random() < 0.4 else "I1 0 1"
    return "\n".join([*lines, source, f"I2 0 {count + 1}"])

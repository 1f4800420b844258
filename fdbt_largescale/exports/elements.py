"""SPICE elements for small matrices. The # in each name is replaced by a number later.

Each state is the voltage of a node, and each entry of a matrix a voltage-controlled current.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ..backends.floating import as_unit
from ..dense.system import System

INVERTIBLE = 1e6
"""The condition of a block's E up to which it is made the identity."""
LEAST_CONDUCTANCE = 1e-12

Pair = tuple[str, str]
"""A node, and the node that its voltage is measured against."""


def grounded(nodes: Sequence[str]) -> list[Pair]:
    """Return the nodes as pairs with node 0."""
    return [(node, "0") for node in nodes]


def currents(into: Sequence[Pair], by: Sequence[Pair], gains: np.ndarray) -> Iterator[str]:
    """Yield the sources that feed ``gains`` times the voltages ``by`` into the other nodes."""
    for row, column in zip(*np.nonzero(gains), strict=True):
        (node, reference), control = into[row], " ".join(by[column])
        yield f"G# {reference} {node} {control} {gains[row, column]:.16e}"


def block_lines(
    blocks: list[System], inner: str, driven: list[Pair], observed: list[Pair]
) -> Iterator[str]:
    """Yield uncoupled blocks that the voltages ``driven`` drive, and that feed the ``observed``."""
    first = 0
    for block in map(_scaled, blocks):
        nodes = [f"{inner}x{first + i}" for i in range(len(block.A))]
        first += len(nodes)
        yield from _dynamics(block, nodes)
        yield from currents(grounded(nodes), driven, block.B)
        yield from currents(observed, grounded(nodes), block.C)


def _scaled(block: System) -> System:
    """Return the block scaled for a simulator's absolute tolerances.

    Its conductances are near 1 S, and its voltages of the size of what they add to the outputs.
    """
    E, A, B, unit = block.E, block.A, block.B, as_unit(np.abs(block.C).max())
    if E.any() and np.linalg.cond(E) < INVERTIBLE:
        E, A, B = np.eye(len(E)), np.linalg.solve(E, A), np.linalg.solve(E, B)
    rows = np.where(A.any(axis=1), np.abs(A).max(axis=1), block.rate * np.abs(E).max(axis=1))
    is_reversed = np.where(E.diagonal(), E.diagonal(), -A.diagonal()) < 0
    rows = np.where(is_reversed, -rows, rows)[:, None]
    return System(E / rows, A / rows, B * unit / rows, block.C / unit, block.D)


def _dynamics(block: System, nodes: list[str]) -> Iterator[str]:
    A, E, rate = block.A.copy(), block.E - np.diag(block.E.diagonal()), block.rate
    for i, node in enumerate(nodes):
        if block.E[i, i]:
            yield f"C# {node} 0 {block.E[i, i]:.16e}"
        if A[i, i] < -LEAST_CONDUCTANCE:
            yield f"R# {node} 0 {-1 / A[i, i]:.16e}"
            A[i, i] = 0
        if E[:, i].any():  # A current through an inductor gives its derivative.
            yield from (f"G# 0 {node}d {node} 0 1", f"L# {node}d 0 {1 / rate:.16e}")
    yield from currents(grounded(nodes), grounded(nodes), A)
    yield from currents(grounded(nodes), grounded([f"{node}d" for node in nodes]), -rate * E)

"""The elements of a subcircuit, their nodal matrix, and their paths for DC."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..backends.floating import EPS, ULPS
from .cost import simulation_cost

Pair = tuple[str, str]
"""A node, and the node that its voltage is measured against."""
BRANCHES = "LVEH"
"""The kinds whose current is an unknown of its own."""
NEUTRAL_OHMS = 2.0**30
"""A power of two, so that a controlled source can cancel it exactly."""


class Element(NamedTuple):
    """One line of a netlist. A current flows through it from the first of its ends."""

    kind: str
    ends: Pair
    value: float
    control: tuple[str, ...] = ()
    """Two nodes, or the name of a voltage source."""
    name: str = ""
    """Only one that another refers to needs it."""

    def line(self, number: int) -> str:
        """Return its text, with all digits."""
        name = self.name or f"{self.kind}{number}"
        return " ".join([name, *self.ends, *self.control, repr(float(self.value))])


def grounded(nodes: Sequence[str]) -> list[Pair]:
    """Return the nodes as pairs with node 0."""
    return [(node, "0") for node in nodes]


def currents(into: Sequence[Pair], by: Sequence[Pair], gains: np.ndarray) -> Iterator[Element]:
    """Yield the sources that feed ``gains`` times the voltages ``by`` into the other nodes."""
    for row, column in zip(*np.nonzero(gains), strict=True):
        yield Element("G", into[row][::-1], gains[row, column], by[column])


def two_terminal(kind: str, matrix: np.ndarray, pairs: list[Pair]) -> Iterator[Element]:
    """Yield the resistors, or the capacitors, whose nodal matrix this symmetric one is."""
    nodes = list(dict.fromkeys(node for pair in pairs for node in pair))
    incidence = np.array([[(x == a) - (x == b) for a, b in pairs] for x in nodes], float)
    values = -np.triu(incidence @ matrix @ incidence.T, 1)
    # An entry of a projected matrix is uncertain by the last digits of its two diagonal entries.
    roots = np.sqrt(abs(matrix.diagonal()))
    sizes = abs(matrix) + np.outer(roots, roots) * (matrix != 0)
    rounding = ULPS * EPS * (abs(incidence) @ sizes @ abs(incidence).T)
    for i, j in zip(*np.nonzero(abs(values) > rounding), strict=True):
        value = 1 / values[i, j] if kind == "R" else values[i, j]
        yield Element(kind, (nodes[i], nodes[j]), value)


def _numbered(elements: Sequence[Element]) -> dict[str, int]:
    """Return a number for each node, with 0 for ground."""
    pairs = (x.ends if x.kind == "H" else x.ends + x.control for x in elements)
    nodes = (node for pair in pairs for node in pair)
    return {node: number for number, node in enumerate(dict.fromkeys(["0", *nodes]))}


def with_paths_for_dc(elements: list[Element]) -> list[Element]:
    """Return the elements with a path to ground from every node, as some simulators demand.

    A node that lacks one gets a resistor, and a controlled source that cancels it.
    """
    numbers = _numbered(elements)
    ends = [[numbers[x] for x in each.ends] for each in elements if each.kind in f"R{BRANCHES}"]
    rows, columns = np.array(ends, int).reshape(-1, 2).T
    graph = coo_array((np.ones(len(rows)), (rows, columns)), (len(numbers),) * 2)
    labels, nodes = connected_components(graph, directed=False)[1], list(numbers)
    added = []
    for first in np.unique(labels, return_index=True)[1][1:]:
        pair = nodes[first], "0"
        added += [Element("R", pair, NEUTRAL_OHMS), Element("G", pair, -1 / NEUTRAL_OHMS, pair)]
    return elements + added


def cost_of(elements: Sequence[Element]) -> int:
    """Return the ``simulation_cost``, with nothing connected to the pins."""
    numbers, entries = _numbered(elements), list[tuple[int, int]]()
    for place, element in enumerate(elements):
        if element.kind in BRANCHES:
            numbers[element.name or f" {place}"] = len(numbers)
    for place, (kind, ends, _, control, name) in enumerate(elements):
        own, sensed = [numbers[x] for x in ends], [numbers[x] for x in control]
        if kind in BRANCHES:
            branch = [numbers[name or f" {place}"]]
            entries += product(own, branch)
            entries += product(branch, own + sensed + branch * (kind == "L"))
        elif kind != "I":
            entries += product(own, sensed or own)
    rows, columns = np.array(entries, int).reshape(-1, 2).T
    matrix = coo_array((np.ones(len(rows)), (rows, columns)), (len(numbers),) * 2)
    return simulation_cost(matrix.tocsr()[1:, 1:]) if len(numbers) > 1 else 0

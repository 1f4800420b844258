"""What the elimination needs of a file, whatever its format."""

from collections.abc import Iterable, Iterator, Sequence
from fnmatch import filter as fitting
from pathlib import Path
from typing import Protocol

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..files.circuits.network import table
from .elimination import Elements, Eliminated

DIGITS = 10
"""Of a value that is written."""


class Design(Protocol):
    """A file that has been read. Its nodes are numbered from zero."""

    resistors: Elements
    """Those that may be replaced."""
    capacitors: Elements
    names: list[str]
    """Those of the nodes, as a user would give them."""
    is_free: np.ndarray
    """For each node, whether only those elements refer to it."""
    left_alone: int
    """The number of the other resistors and capacitors."""
    other_names: set[str]
    """In lower case, what else may be a node. It stays anyway."""
    included: list[Path]
    """The other files that have been read."""

    def rewritten(self, network: Eliminated, heading: str) -> Iterator[str]:
        """Yield the pieces of the file's text, with this network in place of its own."""


def as_elements(flat: list[float]) -> Elements:
    """Return the elements of a list with two nodes and a value for each."""
    ends, values = table(flat)
    return Elements(ends[0], ends[1], values)


def is_within_a_net(capacitors: Elements, resistors: Elements, nodes: int) -> np.ndarray:
    """Return for each capacitor whether resistors join its ends.

    Elimination would short a part of such a capacitor. That changes no current, but it does change
    the total that an extracted file states for the net.
    """
    nets = connected_components(resistors.matrix(nodes), directed=False)[1]
    return (nets[capacitors.first] == nets[capacitors.second]) & (capacitors.values != 0)


def matching(patterns: Iterable[str], names: Sequence[str]) -> set[str]:
    """Return the names that fit any of the patterns, in which only * and ? are wild."""
    patterns = set(patterns)
    wild = [x.replace("[", "[[]") for x in patterns if "*" in x or "?" in x]
    return patterns.intersection(names).union(*(fitting(names, x) for x in wild))

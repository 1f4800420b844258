"""Eliminate the quick nodes of an RC network, with positive elements and a proved error.

A node with the conductances gⱼ to its neighbours follows them with the weights pⱼ = gⱼ / Σg. Its
resistors become a mesh, which is exact at DC. Each of its capacitors is shared out among those
neighbours by the same weights, as in Sheehan's TICER.

Give the index i to the nodes that go, and let G and C be the matrices on the static shapes of those
that stay. The new network has G and some C̃. Its error rests on two conditions of definiteness:

    θ Gᵢᵢ - Cᵢᵢ ⪰ 0    and    θ G ⪰ C̃ - C ⪰ 0.

The elimination tests both as it goes, so no factorisation is needed. For the first, it also takes
Gaussian steps on a matrix of the pattern of G, whose pivots have to stay positive. The second holds
if no chain of nodes, each of which was a neighbour of the one before when that went, has time
constants that add up to more than θ. docs/theory/compaction.md has the proof.

References
----------
B. N. Sheehan, TICER: realizable reduction of extracted RC circuits, ICCAD 1999.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array, triu
from scipy.sparse.csgraph import connected_components

from ..backends.floating import HALF_PRECISION

NODE_COST = 2
"""What a node costs a simulator, in elements: it has a row, a column and a pivot."""
MOST_PAIRS = 2000
"""A node stays if its elimination would touch more pairs of nodes, which keeps the time linear."""
PAIRS_AT_ONCE = 2**21
"""This limits the memory."""


class Elements(NamedTuple):
    """Resistors by their conductances, or capacitors."""

    first: np.ndarray
    second: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, matrix: csr_array) -> "Elements":
        """Return one for each entry."""
        entries = matrix.tocoo()
        return cls(entries.row, entries.col, entries.data)

    def where(self, selection: np.ndarray) -> "Elements":
        """Return those at these indices, or under this mask."""
        return Elements(*(column[selection] for column in self))

    def matrix(self, nodes: int) -> csr_array:
        """Return the symmetric matrix of the values between two nodes, with parallel ones added."""
        first, second, values = self.where((self.first != self.second) & (self.values != 0))
        half = coo_array((values, (first, second)), (nodes, nodes)).tocsr()
        return half + half.T


class Eliminated(NamedTuple):
    """The smaller network. Its nodes keep their numbers, and each pair has one element at most."""

    resistors: Elements
    capacitors: Elements
    is_gone: np.ndarray
    delay: float
    """θ."""


def error_bound(delay: float, omega: float) -> float:
    """Return the relative error of the admittance up to this frequency."""
    share = 2**0.5 * omega * delay
    return share / (1 - share)


def allowed_delay(error: float, omega: float) -> float:
    """Return the θ that has this ``error_bound``."""
    return error / (1 + error) / (2**0.5 * omega)


@dataclass(frozen=True)
class _Network:
    """The state between two rounds. Each matrix has the values between nodes, and no diagonal."""

    G: csr_array
    C: csr_array
    capacitances: np.ndarray
    """What each node has had, with what it has taken over."""
    delays: np.ndarray
    """The longest chain of time constants that ends at each node."""
    H: csr_array
    leaks: np.ndarray
    """With H, the network whose matrix is the Schur complement in the first test."""
    is_gone: np.ndarray

    @property
    def delays_if_gone(self) -> np.ndarray:
        """They are infinite for a node that fails the first test, or has no resistor."""
        conductances, pivots = self.G.sum(axis=1), self.H.sum(axis=1)
        passes = pivots + self.leaks > HALF_PRECISION * pivots
        own = np.divide(self.capacitances, conductances, out=0 * pivots + np.inf, where=passes)
        return self.delays + own


def eliminate(
    resistors: Elements, capacitors: Elements, is_free: np.ndarray, delay: float
) -> Eliminated:
    """Return the network without those free nodes that are quick, and cheaper to do without."""
    G, C = resistors.matrix(len(is_free)), capacitors.matrix(len(is_free))
    # A capacitor counts twice if its other end may go too, since the two may swing oppositely.
    above_c = C @ (1.0 + (is_free & (G.sum(axis=1) > 0)))
    zeros = np.zeros(len(is_free))
    network = _Network(G, C, C.sum(axis=1), zeros, G, -above_c / delay, zeros > 0)
    network = _thinned(network, is_free, delay, NODE_COST)
    network = _without_meshes(network, is_free, delay)
    resistors, capacitors = (Elements.of(triu(x)) for x in (network.G, network.C))
    # Twice the longest chain passes the first test too, since it exceeds every Elmore delay.
    delay = min(delay, 2 * float(network.delays.max(initial=0)))
    return Eliminated(resistors, capacitors, network.is_gone, delay)


def _thinned(network: _Network, is_free: np.ndarray, delay: float, most_added: float) -> _Network:
    """Take rounds, in each of which nodes go that have no element between them."""
    lots = np.random.default_rng(0)
    # What a node would add is counted again only after one of its neighbours has gone.
    added = np.full(len(is_free), np.nan)
    while True:
        delays = network.delays_if_gone
        may_go = is_free & (delays <= delay) & (_pair_counts(network) <= MOST_PAIRS)
        unknown = np.flatnonzero(may_go & np.isnan(added))
        added[unknown] = _added_elements(network, unknown) if most_added < np.inf else 0
        if not (may_go := may_go & (added <= most_added)).any():
            return network
        # Those go first that add least, and then the quickest; in a mesh, those of least degree.
        # Coarse steps and lots keep a gradient from making them go one at a time.
        sizes = delays + delay / MOST_PAIRS if most_added < np.inf else _pair_counts(network)
        ranks = MOST_PAIRS * added + np.frexp(sizes)[1] + lots.random(len(added))
        nodes = _independent(network, np.flatnonzero(may_go), ranks)
        added[network.G[nodes].indices] = added[network.C[nodes].indices] = np.nan
        network = _without(network, nodes, delays[nodes])


def _without_meshes(network: _Network, is_free: np.ndarray, delay: float) -> _Network:
    """Return the network without those meshes of quick nodes whose removal as a whole pays.

    No single node of a mesh is worth eliminating, but a mesh between a few pins is.
    """
    is_quick = is_free & (network.delays_if_gone <= delay)
    quick = np.flatnonzero(is_quick)
    count, meshes = connected_components(network.G[quick][:, quick], directed=False)
    members = csr_array((np.ones(len(quick)), (meshes, quick)), (count, len(is_free)))
    pins, partners = (((members @ x) != 0) @ (1.0 * ~is_quick) for x in (network.G, network.C))
    partners += ((members @ network.C) != 0) @ (1.0 * is_quick)
    shares = 1 - is_quick / 2  # An element between two such nodes would count twice.
    cost = members @ (NODE_COST + (network.G != 0) @ shares + (network.C != 0) @ shares)
    pays = pins * (pins - 1) / 2 + pins * partners < cost
    while pays.any():
        is_chosen = members.T @ (1.0 * pays) > 0
        trial = _thinned(network, is_chosen, delay, np.inf)
        is_left = members @ (1.0 * (is_chosen & ~trial.is_gone)) > 0
        if not is_left.any():
            return trial if _cost(trial) < _cost(network) else network
        pays &= ~is_left
    return network


def _cost(network: _Network) -> float:
    return (network.G.nnz + network.C.nnz) / 2 - NODE_COST * network.is_gone.sum()


def _pair_counts(network: _Network) -> np.ndarray:
    resistors, capacitors = (np.diff(x.indptr).astype(np.int64) for x in (network.G, network.C))
    return resistors * (resistors + capacitors)


def _batches(network: _Network, nodes: np.ndarray) -> Iterator[np.ndarray]:
    batches = np.cumsum(_pair_counts(network)[nodes]) // PAIRS_AT_ONCE
    yield from np.split(nodes, np.flatnonzero(np.diff(batches)) + 1)


def _pairs(left: csr_array, right: csr_array) -> tuple[np.ndarray, Elements]:
    """Return the products of all entries in the same row of two matrices, and the row of each."""
    rows = np.repeat(np.arange(left.shape[0]), np.diff(left.indptr))
    counts = np.diff(right.indptr)[rows]
    of_left = np.repeat(np.arange(len(rows)), counts)
    offsets = right.indptr[rows] - (np.cumsum(counts) - counts)
    of_right = np.arange(len(of_left)) + offsets[of_left]
    values = left.data[of_left] * right.data[of_right]
    return rows[of_left], Elements(left.indices[of_left], right.indices[of_right], values)


def _added_elements(network: _Network, nodes: np.ndarray) -> np.ndarray:
    """Return by how many elements the network would grow without each of these nodes."""
    counts = []
    for batch in _batches(network, nodes):
        star, added = network.G[batch], np.zeros(len(batch))
        # Each pair of resistors comes up twice.
        for matrix, share in (network.G, 0.5), (network.C, 1.0):
            own = matrix[batch]
            rows, (first, second, _) = _pairs(star, own)
            if len(rows):
                is_new = (first != second) & (matrix[first, second] == 0)
                added += share * np.bincount(rows[is_new], minlength=len(batch))
            added -= np.diff(own.indptr)
        counts.append(added)
    return np.concatenate(counts)


def _independent(network: _Network, nodes: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """Return those of the nodes that rank below all of their neighbours among them."""
    links = (network.G[nodes] + network.C[nodes])[:, nodes].tocoo()
    is_beaten = ranks[nodes[links.row]] >= ranks[nodes[links.col]]
    return np.delete(nodes, links.row[is_beaten])


def _without(network: _Network, nodes: np.ndarray, delays: np.ndarray) -> _Network:
    """Return the network after these nodes have gone, each with its chain of time constants."""
    is_gone, star, tested = network.is_gone.copy(), network.G[nodes], network.H[nodes]
    is_gone[nodes] = True
    weights = diags_array(1 / star.sum(axis=1)) @ star
    multipliers = diags_array(1 / (tested.sum(axis=1) + network.leaks[nodes])) @ tested

    def joined(old: csr_array, new: csr_array) -> csr_array:
        return _among(old, ~is_gone) + Elements.of(new).matrix(len(is_gone))

    longest = network.delays.copy()
    np.maximum.at(longest, star.indices, np.repeat(delays, np.diff(star.indptr)))
    return _Network(
        G=joined(network.G, triu(weights.T @ star, 1)),
        C=joined(network.C, weights.T @ network.C[nodes]),
        capacitances=network.capacitances + weights.T @ network.capacitances[nodes],
        delays=longest,
        H=joined(network.H, triu(multipliers.T @ tested, 1)),
        leaks=network.leaks + multipliers.T @ network.leaks[nodes],
        is_gone=is_gone,
    )


def _among(matrix: csr_array, is_kept: np.ndarray) -> csr_array:
    """Return the matrix without the entries of the other nodes."""
    matrix = matrix.copy()
    matrix.data *= np.repeat(is_kept, np.diff(matrix.indptr)) & is_kept[matrix.indices]
    matrix.eliminate_zeros()
    return matrix

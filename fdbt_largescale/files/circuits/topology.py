"""Faults that would make a circuit's equations singular: mended if the answer is clear."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.csgraph import connected_components

from ...errors import InvalidModelError, warn
from .network import GROUND, Network, counted

Terminal = tuple[int, int] | int
"""A pair of nodes, or a branch."""
Table = tuple[np.ndarray, np.ndarray]
"""The ends of some elements, as two rows, and their values."""


def _components(count: int, ends: np.ndarray) -> tuple[int, np.ndarray]:
    graph = sparse.coo_array((np.ones(ends.shape[1], bool), tuple(ends)), (count + 1, count + 1))
    return connected_components(graph, directed=False)


def untouched_nodes(network: Network, tables: Sequence[Table]) -> np.ndarray:
    """Return the nodes that only a device or an instance names, and take their names away."""
    is_touched = np.zeros(network.count + 1, bool)
    pairs = [x for control in network.controls for x in control[:2]] + [*network.sources.values()]
    is_touched[[GROUND, *(node for x in pairs if isinstance(x, tuple) for node in x)]] = True
    for ends, _ in tables:
        is_touched[ends] = True
    if not is_touched.all():
        network.nodes = {name: node for name, node in network.nodes.items() if is_touched[node]}
    return np.flatnonzero(~is_touched)


def islands(network: Network, tables: Sequence[Table], unused: np.ndarray) -> np.ndarray:
    """Return a label for each node; it is that of ground if any path of elements leads there."""
    *passive, (branches, _) = tables
    ends = np.hstack([branches, *(ends[:, values != 0] for ends, values in passive)])
    labels = _components(network.count, ends)[1]
    labels[unused] = labels[GROUND]
    return labels


def pieces(network: Network, labels: np.ndarray) -> np.ndarray:
    """Return the labels again, with those joined that the pairs of controlled sources span.

    Nothing fixes the common potential of a piece without ground, so one node of it has to be held.
    """
    pairs = [x for control in network.controls for x in control[:2] if isinstance(x, tuple)]
    return _joined(labels, pairs)


def _joined(labels: np.ndarray, pairs: Sequence[tuple[int, int]]) -> np.ndarray:
    """Return the labels again, with those joined that any of these pairs of nodes spans."""
    ends = labels[np.array(pairs, int).reshape(-1, 2)].T
    return _components(int(labels.max()), ends)[1][labels]


def _last_pins(network: Network, labels: np.ndarray) -> dict[int, str]:
    """Return the last pin of each island that has no ground and takes no controlled current."""
    excluded = {labels[GROUND], *_crossed(network, labels)[0]}
    last = {labels[network.nodes[pin]]: pin for pin in network.connected_pins}
    return {label: pin for label, pin in last.items() if label not in excluded}


def sensed_pins(network: Network, labels: np.ndarray) -> list[str]:
    """Return the last pin of each such island whose common potential controls a source.

    Only the surroundings fix that potential, so it has to be an input.
    """
    gains = defaultdict[tuple, float](float)
    for function, controls in [(None, network.controls), *network.filters.items()]:
        for target, control, gain in controls:
            if isinstance(control, tuple) and labels[control[0]] != labels[control[1]]:
                gains[labels[control[0]], target, function] += gain
                gains[labels[control[1]], target, function] -= gain
    sensed = {label for (label, _, _), gain in gains.items() if gain}
    return [pin for label, pin in _last_pins(network, labels).items() if label in sensed]


def reference_pins(network: Network, labels: np.ndarray) -> list[str]:
    """Return the last pin of each island, and of each piece, that has no ground."""
    nodes, joined = network.nodes, pieces(network, labels)
    pins = list(_last_pins(network, labels).values())
    held = {joined[GROUND], *(joined[nodes[pin]] for pin in pins)}
    last = {joined[nodes[pin]]: pin for pin in network.connected_pins}
    pins += [pin for label, pin in last.items() if label not in held]
    if pins:
        warn(
            "some pins have no path to node 0 within the part, so their ports are referred to the "
            + counted("pin", pins)
        )
    return pins


def closed_sets(network: Network, labels: np.ndarray) -> np.ndarray:
    """Return the labels again, with those joined between which a controlled current flows."""
    targets = [target for target, _, _ in network.controls if isinstance(target, tuple)]
    return _joined(labels, targets)


def _crossed(network: Network, labels: np.ndarray) -> tuple[set[int], set[int]]:
    """The islands that a controlled current enters, and those whose potential controls one."""
    targets, controls = [x[0] for x in network.controls], [x[1] for x in network.controls]
    return _straddled(targets, labels), _straddled(controls, labels)


def _straddled(terminals: Sequence[Terminal], labels: np.ndarray) -> set[int]:
    pairs = labels[np.array([x for x in terminals if isinstance(x, tuple)], int).reshape(-1, 2)]
    return set(pairs[pairs[:, 0] != pairs[:, 1]].ravel().tolist())


def grounded_nodes(
    network: Network, labels: np.ndarray, references: list[int], ports: Sequence[Terminal]
) -> list[int]:
    """Return the references, and one node of each piece whose potential does not matter."""
    joined = pieces(network, labels)
    joined = np.where(np.isin(joined, joined[references]), joined[GROUND], joined)
    loose = np.flatnonzero(joined != joined[GROUND])
    _require_paths(network, joined, _straddled(ports, joined))
    held = references + loose[np.unique(joined[loose], return_index=True)[1]].tolist()
    labels = np.where(np.isin(labels, labels[held]), labels[GROUND], labels)
    driven, sensed = _crossed(network, labels)
    # Controlled sources that do both can act as a conductance.
    _require_paths(network, labels, driven ^ sensed)
    if len(loose):
        warn(
            f"the nodes {network.named(loose)} have no path to node 0; one node of each such "
            "island is grounded, which changes no current"
        )
    return held


def _require_paths(network: Network, labels: np.ndarray, needed: set[int]) -> None:
    if faulty := needed - {labels[GROUND]}:
        raise InvalidModelError(
            f"the nodes {network.named(np.flatnonzero(labels == min(faulty)))} have no path to "
            "node 0, but a port or a controlled source needs one; connect them, if only by a large "
            "resistor"
        )


def needless_shorts(
    network: Network, branches: tuple[np.ndarray, np.ndarray], ports: Sequence[Terminal]
) -> list[int]:
    """Those that close a loop of shorts. It is an error if the loop's current or voltage counts."""
    (ends, values), count = branches, network.count
    shorts = np.flatnonzero(values == 0)
    if not len(shorts) or _components(count, ends[:, shorts])[0] + len(shorts) == count + 1:
        return []
    used = [*ports, *(side for control in network.controls for side in control[:2])]
    counting = {x for x in used if not isinstance(x, tuple)}
    leaders, needless = list(range(count + 1)), []

    def leader(node: int) -> int:
        while leaders[node] != node:
            leaders[node] = leaders[leaders[node]]
            node = leaders[node]
        return node

    for branch in sorted(shorts.tolist(), key=counting.__contains__):
        first, second = map(leader, ends[:, branch].tolist())
        if first != second:
            leaders[first] = second
        elif branch in counting:
            raise InvalidModelError(
                f"the voltage source between the nodes {network.named(ends[:, branch])} is in a "
                "loop of sources and shorts; add a resistor, or choose other ports with ports="
            )
        else:
            needless.append(branch)
    return needless

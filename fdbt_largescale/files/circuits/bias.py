"""What the constant sources inside a part do at its ports.

The model itself is linear, and leaves them out. But with any static solution (u₀, y₀) that has
them, the part obeys y - y₀ = G (u - u₀) at all times. So an export needs only those two vectors.
"""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ...backends.floating import HALF_PRECISION, LAST_DIGITS
from .expressions import Scope
from .statements import BadValue

TOKEN = re.compile(r"\{[^{}]*\}|'[^']*'|[^\s(),]+")
FIRST_VALUE = {"pulse": 1, "sin": 1, "sine": 1, "exp": 1, "sffm": 1, "pwl": 2}
"""For each waveform, the place of the argument that it starts with."""
VARYING = {*FIRST_VALUE, "ac", "am", "trnoise", "trrandom"}
TRACE_OF_OHMS = 1e-12
"""What each inductor gets if some form a loop, in which the static current would be arbitrary."""


def signal(words: list[str], options: dict[str, str], scope: Scope) -> tuple[float, bool]:
    """Return a source's value at the operating point, and whether that is not all of its signal."""
    tokens = TOKEN.findall(" ".join([*words, *(f"{x} {text}" for x, text in options.items())]))
    starts = [k + 1 for k, token in enumerate(tokens) if token == "dc"]
    starts += [0] if tokens and tokens[0] not in {*VARYING, "dc"} and words else []
    starts += [k + FIRST_VALUE[token] for k, token in enumerate(tokens) if token in FIRST_VALUE]
    varies = not VARYING.isdisjoint(tokens)
    for start in starts:
        with suppress(BadValue, IndexError):
            return scope.evaluate(tokens[start]), varies
    return 0.0, varies or bool(starts and tokens[0] not in ("portnum", "z0"))


def operating_point(
    K: sparse.csc_array,
    loads: np.ndarray,
    ports: tuple[sparse.csr_array, sparse.csr_array],
    is_inductor: np.ndarray,
    floating: Sequence[np.ndarray],
) -> tuple[list[float], list[float]] | None:
    """Return u₀ and y₀ for K x = B u + loads, y = C x; None if there is no static solution.

    The ``ports`` are Bᵀ and C. Each set of ``floating`` states has no path to ground for DC. It
    gets one of 1 S: through an input that touches it, or else at its first node. All other inputs
    are zero.
    """
    inputs, outputs = ports
    closed, grounded = np.zeros(inputs.shape[0]), np.zeros(len(loads))
    by_state = inputs.tocsc()
    for states in floating:
        touching = by_state[:, states]
        if len(candidates := np.flatnonzero((touching.sum(axis=1) != 0) & (closed == 0))):
            closed[candidates[0]] = 1
        else:
            grounded[states[0]] = 1
    K = K + inputs.T @ sparse.diags_array(closed) @ inputs + sparse.diags_array(grounded)
    for ohms in 0.0, TRACE_OF_OHMS:
        with suppress(RuntimeError):  # SuperLU raises it for a singular matrix.
            lu = splu(sparse.csc_array(K + sparse.diags_array(ohms * is_inductor)))
            states = lu.solve(loads)
            states += lu.solve(loads - K @ states)
            sizes = abs(K) @ abs(states) + abs(loads)
            if abs(loads - K @ states).max() <= HALF_PRECISION * sizes.max():
                states[abs(states) < LAST_DIGITS * abs(states).max()] = 0
                return (0.0 - closed * (inputs @ states)).tolist(), (outputs @ states).tolist()
    return None


def floating_sets(K: sparse.csc_array, is_node: np.ndarray) -> list[np.ndarray]:
    """Return the nodes of each connected part of K whose common potential it leaves open."""
    count, labels = connected_components(K != 0, directed=False)
    ones = 1.0 * is_node
    is_held = abs(K @ ones) > LAST_DIGITS * (abs(K) @ ones)
    is_floating = np.bincount(labels, is_held, count) == 0
    nodes = np.flatnonzero(is_node & is_floating[labels])
    nodes = nodes[np.argsort(labels[nodes], kind="stable")]
    return np.split(nodes, np.flatnonzero(np.diff(labels[nodes])) + 1) if len(nodes) else []

"""Modified nodal analysis: from a network to a sparse descriptor model.

The states are the node voltages, then the currents of inductors and voltage sources.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, TypeGuard

import numpy as np
import scipy.sparse as sparse
from pymor.models.iosys import LTIModel

from ...errors import InvalidModelError, warn
from ...exports.cost import simulation_cost
from ...models.assembly import dense_if_narrow
from ...models.nonrational import FrequencyDependentModel
from ...models.ports import Origin, Port, with_ports, with_state_names
from .bias import floating_sets, operating_point
from .network import GROUND, Network, counted, listed, matching, table
from .topology import (
    Terminal,
    closed_sets,
    grounded_nodes,
    islands,
    needless_shorts,
    reference_pins,
    sensed_pins,
    untouched_nodes,
)

MOST_ELEMENTS_FOR_A_COST = 30_000
"""A larger part is slower to simulate than any export, and its cost would take long to find."""
PIVOTING = 5
"""With inductors, a simulator has to pivot around small diagonal entries, and its matrix fills more
than it would have to. In ngspice that makes a power plane some ten times slower."""


def nodal_model(
    network: Network,
    name: str,
    ports: Sequence[str] | None = None,
    outputs: Sequence[str] | None = None,
) -> Any:
    """A port's output is what pairs with its input: a source's current or voltage."""
    if not network.count:
        raise InvalidModelError("the netlist has no node but ground")
    tables = [table(x) for x in (network.conductances, network.capacitances, network.branches)]
    unused = untouched_nodes(network, tables)
    labels = islands(network, tables, unused)
    if sensed := sensed_pins(network, labels):
        network.voltage_pins = {x: network.add("v", network.nodes[x], GROUND, 0) for x in sensed}
        tables[2] = table(network.branches)
        labels = islands(network, tables, unused)
    references = reference_pins(network, labels)
    if ports is not None:
        driven = [port for pattern in ports for port in _ports(network, str(pattern), references)]
        devices = _of_pins(network, network.device_pins, references)
        driven += [port for port in devices if port not in driven]
    else:
        driven = _default_ports(network, references)
    if not driven:
        raise InvalidModelError(
            "the netlist has no source; name nodes as ports with ports= (--ports), from "
            + listed(network.nodes)
        )
    inputs = {name for name, _ in driven}
    _warn_of_open_ends(network, inputs.union(references))
    observed = [x for pattern in outputs or () for x in _ports(network, str(pattern), references)]
    observed = observed or driven
    terminals = [terminal for _, terminal in driven + observed]
    grounded = grounded_nodes(network, labels, [network.nodes[x] for x in references], terminals)
    shorts = [network.count + 1 + x for x in needless_shorts(network, tables[2], terminals)]
    A, E = _matrices(network, tables)
    kept = np.delete(np.arange(A.shape[0]), [GROUND, *unused, *grounded, *shorts])
    if not len(kept):
        raise InvalidModelError("the netlist has no node but ground")
    A, E = (sparse.csc_array(X[kept][:, kept]) for X in (A, E))
    if not (np.isfinite(A.data).all() and np.isfinite(E.data).all()):
        raise InvalidModelError("a value is too large or too small for double precision")
    # Current sources run from + to -, and branches too; what they deliver is the opposite.
    B, C = (-_incidence(network, [x for _, x in side])[:, kept] for side in (driven, observed))
    model = LTIModel.from_matrices(A, dense_if_narrow(B.T), dense_if_narrow(C), E=E, name=name)
    states = np.searchsorted(kept, network.count + 1 + np.array(list(network.inductors), int))
    model = with_state_names(
        model, dict(zip(states.tolist(), network.inductors.values(), strict=True))
    )
    sets = closed_sets(network, labels)
    held = {sets[network.nodes[pin]]: pin for pin in references}
    against = [held.get(sets[x[1]], "") if _is_node(x) else "" for _, x in driven]
    pins = list(dict.fromkeys(network.pins * (ports is None) + network.device_pins))
    terms = [
        (f, _controlled(network, x).tocsr()[kept][:, kept]) for f, x in network.filters.items()
    ]
    static = sum((x * f(0j).real for f, x in terms), -A)
    bias, omissions = _bias(network, static, kept, (B, C), inputs)
    is_small = network.elements <= MOST_ELEMENTS_FOR_A_COST and not terms
    cost = simulation_cost(abs(A) + abs(E)) if is_small else 0
    cost *= PIVOTING if network.inductors else 1
    drains = _drains(network, sets, held, inputs)
    origin = Origin(
        pins, against, network.elements, cost=cost, bias=bias, omissions=omissions, drains=drains
    )
    if not terms:
        return with_ports(model, _labelled(driven), _labelled(observed), origin)
    distributed = FrequencyDependentModel([(lambda s: 1, -A), (complex, E), *terms], B.T, C)
    distributed.name, distributed.origin = name, origin
    distributed.ports = _labelled(driven), _labelled(observed)
    return distributed


def _bias(
    network: Network, K: Any, kept: np.ndarray, ports: tuple[Any, Any], inputs: set[str]
) -> tuple[Sequence[Sequence[float]], list[str]]:
    """Return the ``bias`` and the ``omissions`` of an ``Origin``, without the inputs' signals."""
    omissions = list(network.omissions)
    if varying := [name for name in network.varying if name not in inputs]:
        omissions.append(f"the signals of the sources {listed(varying)}, but for their DC values")
    if not (constants := [x for x in network.constants if x[2] not in inputs]):
        return (), omissions
    targets, values, _ = zip(*constants, strict=True)
    loads = -(np.array(values) @ _incidence(network, targets))[kept]
    branches = kept - network.count - 1
    floating = floating_sets(K, branches < 0)
    bias = operating_point(K, loads, ports, np.isin(branches, list(network.inductors)), floating)
    if bias is None:
        return (), [*omissions, "the DC sources, since the part has no operating point of its own"]
    return bias if np.any(np.concatenate(bias)) else (), omissions


def _drains(
    network: Network, sets: np.ndarray, references: dict[int, str], inputs: set[str]
) -> list[tuple[str, float]]:
    """Return the reference pins from whose sets of nodes DC sources draw current, and how much."""
    totals = defaultdict[int, float](float)
    for target, value, name in network.constants:
        if isinstance(target, tuple) and name not in inputs and sets[target[0]] != sets[target[1]]:
            totals[sets[target[0]]] += value
            totals[sets[target[1]]] -= value
    return [(pin, totals[label]) for label, pin in references.items() if totals[label]]


def _warn_of_open_ends(network: Network, ports: set[str]) -> None:
    """Warn of the nodes through which the surroundings act on the part, but which are no ports."""
    if grounded := [pin for pin in network.voltage_pins if pin not in ports]:
        warn(f"the model has 0 V at the {counted('pin', grounded)}, which ports= (--ports) omits")
    if shared := [name for name in network.global_nodes if name not in ports]:
        nodes = counted("global node", shared)
        network.omissions[f"the connection to the {nodes}"] = None
        warn(
            f"the model has no port at the {nodes}; if anything outside the part connects there, "
            "name that and the pins with ports= (--ports)"
        )


def _is_node(terminal: Terminal) -> TypeGuard[tuple[int, int]]:
    return isinstance(terminal, tuple) and terminal[0] == GROUND


def _default_ports(network: Network, references: list[str]) -> list[tuple[str, Terminal]]:
    """Return the sources, unless this is a part with pins; and all pins but the references."""
    has_own_pins = network.is_part and any(pin in network.nodes for pin in network.pins)
    sources = [] if has_own_pins else list(network.sources.items())
    if unused := [x for x in network.pins if x not in network.nodes and x not in ("0", "gnd")]:
        warn(
            f"nothing is connected to the pin {listed(unused)}; it is no port, but exports keep it"
        )
    return sources + _of_pins(network, network.connected_pins, references)


def _of_pins(
    network: Network, pins: list[str], references: list[str]
) -> list[tuple[str, Terminal]]:
    """Return the ports of those nodes that exist, and are no references."""
    nodes, branches = network.nodes, network.voltage_pins
    free = [pin for pin in pins if pin in nodes and pin not in references]
    return [(pin, branches.get(pin, (GROUND, nodes[pin]))) for pin in free]


def _labelled(ports: list[tuple[str, Terminal]]) -> list[Port]:
    return [Port(name, "current" if isinstance(x, tuple) else "voltage") for name, x in ports]


def _size(network: Network) -> int:
    """Of the states, with ground as the first."""
    return 1 + network.count + len(network.branches) // 3


def _differences(ends: np.ndarray, size: int) -> sparse.csr_array:
    count = ends.shape[1]
    entries = np.repeat([1.0, -1.0], count)
    return sparse.csr_array((entries, (np.tile(np.arange(count), 2), ends.ravel())), (count, size))


def _incidence(network: Network, terminals: Sequence[Terminal]) -> sparse.csr_array:
    """Rows that take the states to the voltage between two nodes, or to a branch's current."""
    ends = [x if isinstance(x, tuple) else (1 + network.count + x, GROUND) for x in terminals]
    return _differences(np.array(ends, int).reshape(-1, 2).T, _size(network))


def _matrices(network: Network, tables: list) -> tuple[sparse.csr_array, sparse.csr_array]:
    size, first = _size(network), 1 + network.count
    (R, G), (C, capacitances), (L, inductances) = (
        (_differences(ends, size), sparse.diags_array(values, shape=(len(values),) * 2))
        for ends, values in tables
    )
    currents = sparse.eye_array(size - first, size, k=first, format="csr") if size > first else L
    pairs, values = table(network.mutuals)
    mutuals = sparse.coo_array((values, tuple(pairs)), inductances.shape)
    A = currents.T @ L - L.T @ currents - R.T @ G @ R
    E = C.T @ capacitances @ C + currents.T @ (inductances + mutuals + mutuals.T) @ currents
    if network.controls:
        A -= _controlled(network, network.controls)
    return sparse.csr_array(A), sparse.csr_array(E)


def _controlled(network: Network, controls: list) -> sparse.csr_array:
    """Return what these controlled sources add to -A."""
    targets, sensed, gains = zip(*controls, strict=True)
    return _incidence(network, targets).T @ sparse.diags_array(gains) @ _incidence(network, sensed)


def _ports(network: Network, pattern: str, references: list[str]) -> list[tuple[str, Terminal]]:
    """A pattern that fits sources means those, and no nodes."""
    sources, nodes = network.sources, network.nodes
    if (plain := pattern.lower()) in sources and plain in nodes:
        raise InvalidModelError(
            f"{plain} is a source and a node; write v({plain}) or source({plain})"
        )
    wrapped = re.fullmatch(r"(v|source)\((.+)\)", pattern, re.IGNORECASE)
    kind, pattern = (wrapped[1].lower(), wrapped[2]) if wrapped else ("", pattern)
    if kind != "v" and plain not in nodes and (found := matching(pattern, sources)):
        return [(name, sources[name]) for name in found]
    found = matching(pattern, nodes) if kind != "source" else []
    if free := _of_pins(network, found, references):
        return free
    if found:
        raise InvalidModelError(f"{found[0]} is the part's reference, so it cannot be a port")
    pair = [name for part in pattern.split(",") for name in matching(part.strip(), nodes)]
    if kind == "v" and len(pair) == 2 == pattern.count(",") + 1:
        return [(",".join(pair), (nodes[pair[1]], nodes[pair[0]]))]
    known = listed([*sources, *network.pins, *nodes])
    raise InvalidModelError(f"the port {pattern} is neither a source nor a node; there are {known}")

"""Modified nodal analysis: from a parsed netlist to a sparse descriptor model.

The states are the node voltages, then the currents of inductors and voltage sources.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sparse
from pymor.models.iosys import LTIModel

from ..errors import InvalidModelError
from ..ports import Port, with_ports
from .limits import MAX_ELEMENTS, MAX_NESTING, check_size
from .netlist import Circuit, Element, at_line

GROUND = 0


def nodal_model(
    top: Circuit, name: str, ports: Sequence[str] | None, outputs: Sequence[str] | None
) -> LTIModel:
    """A port's output is what pairs with its input: a source's current or voltage."""
    if not top.elements:
        top = _only_subcircuit(top)
    _expanded_size(top, [], {})
    network = _Network(top)
    if ports is None:
        ports = [f"source({source})" for source in network.sources]
        ports = ports or [f"v({pin})" for pin in top.pins if network.nodes.get(pin)]
    if not ports:
        raise InvalidModelError(
            "the netlist has no source; name nodes as ports with ports= (--ports)"
        )
    A, E = network.matrices()
    B, driven = network.port_columns(ports)
    C, observed = network.port_columns(outputs) if outputs else (B, driven)
    return with_ports(LTIModel.from_matrices(A, B, C.T.copy(), E=E, name=name), driven, observed)


def _only_subcircuit(top: Circuit) -> Circuit:
    used = {e.subcircuit for circuit in top.subcircuits.values() for e in circuit.elements.values()}
    roots = [circuit for name, circuit in top.subcircuits.items() if name not in used]
    if len(roots) != 1:
        raise InvalidModelError(
            "the netlist has no elements; add an X line for the subcircuit to use"
        )
    roots[0].global_nodes = top.global_nodes
    return roots[0]


def _expanded_size(
    circuit: Circuit, path: list[Circuit], known: dict[Circuit, tuple[int, int]]
) -> tuple[int, int]:
    """(elements, depth) without expanding, since a few lines can stand for billions."""
    if circuit in path:
        raise at_line(circuit.line, f"the subcircuit {circuit.name} contains itself")
    if circuit not in known and len(path) <= MAX_NESTING:
        inner = [
            _expanded_size(circuit.definition(element), [*path, circuit], known)
            for element in circuit.elements.values()
            if element.subcircuit
        ]
        size = len(circuit.elements) + sum(count for count, _ in inner)
        known[circuit] = size, max((depth + 1 for _, depth in inner), default=0)
    size, depth = known.get(circuit, (0, 0))
    if len(path) + depth > MAX_NESTING:
        raise at_line(
            circuit.line, f"subcircuits are nested deeper than the limit of {MAX_NESTING}"
        )
    if size > MAX_ELEMENTS:
        raise InvalidModelError(
            f"the netlist expands to more than the limit of {MAX_ELEMENTS} elements"
        )
    return size, depth


class _Network:
    """The flattened circuit. Names inside an instance are ``instance.name``."""

    def __init__(self, top: Circuit) -> None:
        self.nodes: dict[str, int] = {}
        self._node_count = 0
        self._shared = {"0": GROUND, "gnd": GROUND}
        self._global_names = top.global_nodes
        self.sources: dict[str, tuple[int, int] | int] = {}
        """The nodes of a current source, or the branch of a voltage source."""
        self._branches: dict[str, list[tuple[int, int, float]]] = defaultdict(list)
        self._mutuals: list[tuple[int, int, float]] = []
        self._expand(top, "", {})

    def _expand(self, circuit: Circuit, prefix: str, local: dict[str, int]) -> None:
        def node(name: str) -> int:
            if name in self._shared:
                return self._shared[name]
            if name not in local:
                self._node_count += 1
                shared = name in self._global_names
                local[name] = self.nodes[name if shared else prefix + name] = self._node_count
                if shared:
                    self._shared[name] = self._node_count
            return local[name]

        inductors, currents = {}, self._branches["l"]
        for _, name, nodes, value, subcircuit in circuit.elements.values():
            kind = name[0]
            if subcircuit:
                inner = circuit.definition(circuit.elements[name])
                self._expand(
                    inner, f"{prefix}{name}.", dict(zip(inner.pins, map(node, nodes), strict=True))
                )
            elif kind == "c" or (kind == "r" and value):
                self._branches[kind].append(
                    (node(nodes[0]), node(nodes[1]), value if kind == "c" else 1 / value)
                )
            elif kind == "i":
                self.sources[prefix + name] = node(nodes[0]), node(nodes[1])
            elif kind != "k":
                # A voltage source and a short are inductors of zero henry.
                if kind == "l":
                    inductors[name] = len(currents)
                elif kind == "v":
                    self.sources[prefix + name] = len(currents)
                currents.append((node(nodes[0]), node(nodes[1]), value))
        for element in circuit.elements.values():
            if element.name[0] == "k":
                self._couple(element, inductors)

    def _couple(self, element: Element, inductors: dict[str, int]) -> None:
        if len(set(element.nodes) & inductors.keys()) != 2:
            raise at_line(
                element.line, f"{element.name} must name two inductors of its own circuit"
            )
        first, second = (inductors[name] for name in element.nodes)
        product = self._branches["l"][first][2] * self._branches["l"][second][2]
        mutual = element.value * abs(product) ** 0.5
        self._mutuals += [(first, second, mutual), (second, first, mutual)]

    def _incidence(self, kind: str) -> tuple[sparse.csr_array, sparse.dia_array]:
        table = np.array(self._branches[kind]).reshape(-1, 3)
        count = len(table)
        places = np.tile(np.arange(count), 2), table[:, :2].T.ravel().astype(int)
        incidence = sparse.csr_array(
            (np.repeat([1.0, -1.0], count), places), (count, self._node_count + 1)
        )
        return incidence[:, 1:], sparse.diags_array(table[:, 2], shape=(count, count))

    def matrices(self) -> tuple[sparse.csc_array, sparse.csc_array]:
        if not self._node_count:
            raise InvalidModelError("the netlist has no node but ground")
        (R, conductances), (C, capacitances), (L, inductances) = map(self._incidence, "rcl")
        table = np.array(self._mutuals).reshape(-1, 3)
        mutuals = sparse.coo_array((table[:, 2], table[:, :2].T.astype(int)), inductances.shape)
        A = sparse.block_array([[-R.T @ conductances @ R, -L.T], [L, None]], format="csc")
        E = sparse.block_diag([C.T @ capacitances @ C, inductances + mutuals], format="csc")
        E.eliminate_zeros()
        return A, E

    def port_columns(self, names: Sequence[str]) -> tuple[np.ndarray, list[Port]]:
        shape = 1 + self._node_count + len(self._branches["l"]), len(names)
        check_size("the matrix of the ports", shape)
        columns, ports = np.zeros(shape), []
        for column, name in zip(columns.T, names, strict=True):
            label, port = self._port(str(name).lower())
            ports.append(Port(label, "voltage" if isinstance(port, int) else "current"))
            if isinstance(port, int):
                # A branch current flows from + to -; the one delivered is its opposite.
                column[1 + self._node_count + port] = -1.0
            else:
                column[port[0]] -= 1.0
                column[port[1]] += 1.0
        return columns[1:], ports

    def _port(self, name: str) -> tuple[str, tuple[int, int] | int]:
        if name in self.sources and name in self.nodes:
            raise InvalidModelError(
                f"{name} is a source and a node; write v({name}) or source({name})"
            )
        source, node = (
            name.removeprefix("source(").removesuffix(")"),
            name.removeprefix("v(").removesuffix(")"),
        )
        if source in self.sources:
            return source, self.sources[source]
        if node in self.nodes:
            return node, (GROUND, self.nodes[node])
        known = ", ".join([*self.sources, *self.nodes][:12])
        raise InvalidModelError(
            f"the port {name} is neither a source nor a node; there are {known}, ..."
        )

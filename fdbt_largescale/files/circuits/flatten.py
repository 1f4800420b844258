"""From a netlist with subcircuits and parameters to a flat network."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

from ...arguments import finite_number
from ...errors import InvalidModelError
from ..limits import MAX_ELEMENTS, MAX_NESTING
from .devices import ADVICE, FEWEST_PINS, device_pins
from .elements import Instance
from .expressions import BadValue, Scope, number
from .netlist import Circuit, Netlist, declaration
from .network import GROUND, Network, listed
from .statements import Statement, at_line

ROOM_TEMPERATURE = "27"
REFUSED_OPTIONS = "rseries", "cshuntintern", "gfarad", "gfloat", "parhier", "resmin"


def flattened(
    netlist: Netlist,
    subcircuit: str | None = None,
    params: Mapping[str, Any] | None = None,
    cuts_devices: bool = False,
) -> Network:
    """Return the network of the top level, or of one subcircuit.

    A name inside an instance becomes ``instance.name``. If it ``cuts_devices``, transistors, diodes
    and unknown subcircuits are left out, and their pins noted.
    """
    top = netlist.top
    root = top if top.elements and subcircuit is None else _part(top, subcircuit)
    _expanded_size(root, [], {})
    for fault in top.faults:
        raise fault
    scope = _outermost(netlist, root, params or {})
    flattener = _Flattener(netlist, cuts_devices)
    flattener.expand(root, scope, "", {}, 1.0)
    network = flattener.network
    network.pins = list(root.pins)
    flattener.note_device_pins()
    network.is_part = root is not top
    for key, (text, statement) in netlist.options.items():
        if key in REFUSED_OPTIONS and text not in ("0", "local"):
            raise at_line(statement, f"the option {key} changes the circuit, and is not supported")
        if key in ("rshunt", "cshunt", "gshunt") and (value := _evaluated(scope, text, statement)):
            for node in network.nodes.values():
                network.add(
                    key[0].replace("g", "r"), node, GROUND, 1 / value if key[0] == "g" else value
                )
    return network


def _evaluated(scope: Scope, text: str, statement: Statement) -> float:
    try:
        return scope.evaluate(text)
    except BadValue as error:
        raise at_line(statement, error) from None


def _outermost(netlist: Netlist, root: Circuit, params: Mapping[str, Any]) -> Scope:
    top = netlist.top
    temperatures = dict.fromkeys(("temp", "tnom"), ROOM_TEMPERATURE) | {"temper": "temp"}
    temperatures |= {key: text for key, (text, _) in netlist.options.items() if key in temperatures}
    outer = Scope(None, temperatures | top.parameters, top.functions)
    inner = outer if root is top else Scope(outer, dict(root.parameters), root.functions)
    for key, value in params.items():
        name = str(key).lower()
        if name not in inner.texts and name not in outer.texts:
            known = listed(root.parameters | top.parameters)
            raise InvalidModelError(f"there is no parameter {key}; the parameters are {known}")
        text = value.lower() if isinstance(value, str) else repr(finite_number(name, value))
        (inner if name in inner.texts else outer).texts[name] = text
    for key in {"temp", "tnom"} & set(netlist.options):
        _evaluated(outer, key, netlist.options[key][1])
    outer.settle()
    inner.settle()
    return inner


def _part(top: Circuit, name: str | None) -> Circuit:
    parts = top.subcircuits
    if name is not None and name.lower() in parts:
        return parts[name.lower()]
    used, unseen = set[str](), list(parts.values())
    while unseen:
        circuit = unseen.pop()
        unseen += circuit.subcircuits.values()
        used.update(word for text, _, _ in circuit.instances for word in text.split()[1:])
    roots = [part for part in parts if part not in used]
    if name is None and len(roots) == 1:
        return parts[roots[0]]
    if not parts:
        raise InvalidModelError(f"the netlist has no {'subcircuits' if name else 'elements'}")
    names = [*roots, *(part for part in parts if part in used)]
    raise InvalidModelError(
        (f"there is no subcircuit {name}" if name else "the file is a library")
        + f"; choose a part with subcircuit= (--subcircuit): {', '.join(names[:200])}"
        + ", ..." * (len(names) > 200)
    )


def _expanded_size(
    circuit: Circuit, path: list[Circuit], known: dict[Circuit, tuple[int, int]]
) -> tuple[int, int]:
    """(elements, depth) without expanding, since a few lines can stand for billions."""
    if circuit in path:
        raise at_line(circuit.start, f"the subcircuit {circuit.name} contains itself")
    if circuit not in known and len(path) <= MAX_NESTING:
        for fault in circuit.faults:
            raise fault
        parts = (circuit.definition(instance)[0] for instance in circuit.instances)
        inner = [_expanded_size(part, [*path, circuit], known) for part in parts if part]
        couplings = sum(
            text.count(" ") ** 2 // 2
            for text, _, _ in circuit.elements
            if text[0] == "k" and len(text) > 80
        )
        size = len(circuit.elements) + couplings + sum(count for count, _ in inner)
        known[circuit] = size, max((depth + 1 for _, depth in inner), default=0)
    size, depth = known.get(circuit, (0, 0))
    if len(path) + depth > MAX_NESTING:
        raise at_line(
            circuit.start, f"subcircuits are nested deeper than the limit of {MAX_NESTING}"
        )
    if size > MAX_ELEMENTS:
        raise InvalidModelError(
            f"the netlist expands to more than the limit of {MAX_ELEMENTS} elements"
        )
    return size, depth


class _Nodes(dict[str, int]):
    """The nodes of one instance, each made when it is first named."""

    def __init__(self, known: dict[str, int], make: Callable[[str], int]) -> None:
        super().__init__(known)
        self._make = make

    def __missing__(self, name: str) -> int:
        node = self[name] = self._make(name)
        return node


class _Flattener:
    def __init__(self, netlist: Netlist, cuts_devices: bool) -> None:
        self._cuts_devices, self._device_nodes = cuts_devices, list[int]()
        self.network, self._global = Network(), netlist.global_nodes | netlist.grounds
        self._shared = _Nodes(dict.fromkeys(netlist.grounds, GROUND), self.network.new_node)
        self._number = lru_cache(maxsize=2**16)(number)
        self._definition = lru_cache(maxsize=2**12)(Circuit.definition)

    def expand(
        self, circuit: Circuit, scope: Scope, prefix: str, pins: dict[str, int], copies: float
    ) -> None:
        network, shared, plain = self.network, self._global, self._number
        nodes = _Nodes(
            {pin: node for pin, node in pins.items() if pin not in shared},
            lambda x: self._shared[x] if x in shared else network.new_node(prefix + x),
        )
        instance = Instance(network, circuit, scope, prefix, nodes.__getitem__, copies)
        names, later = set[str](), []
        try:
            for statement in circuit.elements:
                words = statement[0].split()
                name, kind = words[0], words[0][0]
                if name in names:
                    raise BadValue(f"{name} is defined twice")
                names.add(name)
                # Nearly all lines of a large netlist are of this form.
                value = None
                if kind in "rcl" and len(words) == 4:
                    value = scope.evaluate(words[3]) if words[3][0] in "{'" else plain(words[3])
                if value is not None:
                    value = value * copies if kind == "c" else value / copies
                    branch = network.add(kind, nodes[words[1]], nodes[words[2]], value)
                    if kind == "l":
                        instance.branches[name] = branch
                elif kind in FEWEST_PINS and not (
                    kind == "x" and self._definition(circuit, statement)[0]
                ):
                    self._cut(statement[0], circuit, nodes)
                elif kind == "x":
                    self._instantiate(circuit, statement, scope, f"{prefix}{name}.", nodes, copies)
                elif kind in "kfh":
                    later.append(statement)
                else:
                    instance.add(statement[0])
            for statement in later:
                instance.add(statement[0])
        except BadValue as error:
            raise at_line(statement, error) from None

    def _cut(self, text: str, circuit: Circuit, nodes: _Nodes) -> None:
        if not self._cuts_devices:
            name, *words = declaration(text)[0]
            what = f"the subcircuit {words[-1]} is not defined"
            raise BadValue(
                f"{what if name[0] == 'x' else name[:40] + ' is not supported'}; {ADVICE}"
            )
        self._device_nodes += [nodes[pin] for pin in device_pins(text, circuit)]

    def note_device_pins(self) -> None:
        """Give the network the names of the devices' pins."""
        network = self.network
        names = {node: name for name, node in network.nodes.items()} if self._device_nodes else {}
        network.device_pins = [names[x] for x in dict.fromkeys(self._device_nodes) if x != GROUND]

    def _instantiate(
        self,
        outer: Circuit,
        statement: Statement,
        scope: Scope,
        prefix: str,
        nodes: _Nodes,
        copies: float,
    ) -> None:
        inner, connected, given = self._definition(outer, statement)
        assert inner is not None
        if given or inner.parameters or inner.functions:
            values = {key: scope.evaluate(text) for key, text in given.items()}
            if "m" not in inner.parameters:
                copies *= values.pop("m", 1.0)
            if not 0 < copies < float("inf"):
                raise BadValue("m must be positive")
            if unknown := {"temp", "dtemp"} & set(values) - set(inner.parameters):
                raise BadValue(
                    f"{min(unknown)} on an instance is not supported; put it on the elements"
                )
            scope = Scope(scope, inner.parameters, inner.functions)
            scope.values = values
            scope.settle()
        pins = {pin: nodes[name] for pin, name in zip(inner.pins, connected, strict=True)}
        self.expand(inner, scope, prefix, pins, copies)

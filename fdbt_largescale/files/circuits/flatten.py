"""From a netlist with subcircuits, parameters and conditions to a flat network."""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from typing import Any

from ...arguments import finite_number
from ...errors import InvalidModelError, warn
from .devices import ADVICE, FEWEST_PINS, device_pins
from .elements import Instance
from .expressions import Scope, number
from .netlist import CONDITION, Circuit, Netlist, assignments, declaration
from .network import GROUND, Network, listed
from .size import allowed_steps
from .statements import BadValue, Statement, at_line

ROOM_TEMPERATURE = 27.0
MOST_WARNINGS = 5
MILLI = re.compile(r"[-+\d.]+M(?![eE][gG]|[iI][lL])\w*")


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
    has_elements = any(statement[0][0] != "." for statement in top.elements)
    root = top if has_elements and subcircuit is None else _part(top, subcircuit)
    settings = Scope(None, {}, {})
    settings.steps_left[0] = allowed_steps(root)
    for fault in top.faults:
        raise fault
    try:
        scope, temperatures = _outermost(netlist, root, settings, params or {})
    except BadValue as error:
        raise InvalidModelError(str(error)) from None
    flattener = _Flattener(netlist, temperatures, cuts_devices)
    flattener.expand(root, scope, "", {}, 1.0)
    network = flattener.finished()
    network.pins, network.is_part = list(root.pins), root is not top
    if network.is_part:
        shared = (x for x in network.nodes if x in netlist.global_nodes or x.startswith("$g_"))
        network.global_nodes = [x for x in shared if x not in root.pins]
    for key in "rshunt", "gshunt", "cshunt":
        if key in netlist.options and (value := _evaluated(scope, *netlist.options[key])):
            kind, value = ("r", 1 / value) if key == "gshunt" else (key[0], value)
            for node in network.nodes.values():
                network.add(kind, node, GROUND, value)
    return network


def _evaluated(scope: Scope, text: str, statement: Statement) -> float:
    try:
        return scope.evaluate(text)
    except BadValue as error:
        raise at_line(statement, error) from None


def _outermost(
    netlist: Netlist, root: Circuit, settings: Scope, params: Mapping[str, Any]
) -> tuple[Scope, tuple[float, float]]:
    """Return the root's scope with the user's values, and the ambient and nominal temperature.

    Expressions see those as ``temper`` or ``temp``, and ``tnom``. A parameter of such a name hides
    them there, but changes no temperature.
    """
    top, options = netlist.top, dict(netlist.options)
    if ".temp" in options:  # In ngspice it overrides the option, wherever it stands.
        options["temp"] = options[".temp"]
    outer = Scope(settings, dict(top.parameters), top.functions)
    inner = outer if root is top else Scope(outer, dict(root.parameters), root.functions)
    for key, value in params.items():
        name = str(key).lower()
        text = value.lower() if isinstance(value, str) else repr(finite_number(name, value))
        if isinstance(value, str) and MILLI.fullmatch(value):
            warn(f"{key}={value} is read as in SPICE, where M is milli; write meg for mega")
        if name in inner.texts or name in outer.texts:
            (inner if name in inner.texts else outer).texts[name] = text
        elif name in ("temp", "temper", "tnom"):
            options[name[:4]] = text, top.start
        else:
            known = listed(root.parameters | top.parameters)
            raise InvalidModelError(f"there is no parameter {key}; the parameters are {known}")
    settings.values = dict.fromkeys(("temp", "temper", "tnom"), ROOM_TEMPERATURE)
    outer.settle()
    if root is not top and top.has_conditions:
        list(_selected(top, outer))  # The part may need parameters that an .if chooses.
    ambient, nominal = (
        _evaluated(outer, *options[name]) if name in options else ROOM_TEMPERATURE
        for name in ("temp", "tnom")
    )
    settings.values = {"temp": ambient, "temper": ambient, "tnom": nominal}
    for scope in dict.fromkeys([outer, inner]):
        scope.define({})  # What has been evaluated so far has not seen the true temperatures.
    return inner, (ambient, nominal)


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


def _selected(circuit: Circuit, scope: Scope) -> Iterator[Statement]:
    """Yield the elements in the branches of each .if that hold, and define their parameters."""
    # For each open .if: whether its current branch holds, and whether a later one still may.
    branches = [(True, False)]
    for statement in circuit.elements:
        if match := CONDITION.match(statement[0]):
            keyword, text = match.groups()
            may_hold = branches[-1][0] if keyword == "if" else branches.pop()[1]
            if keyword in ("else", "endif") and text.strip():
                raise at_line(statement, f"nothing may follow .{keyword}")
            if keyword != "endif":
                holds = may_hold and (keyword == "else" or bool(_evaluated(scope, text, statement)))
                branches.append((holds, may_hold and not holds))
        elif branches[-1][0] and statement[0][0] == ".":
            scope.define(assignments(statement[0]) or {})
        elif branches[-1][0]:
            yield statement


class _Nodes(dict[str, int]):
    """The nodes of one instance, each made when it is first named."""

    def __init__(self, known: dict[str, int], make: Callable[[str], int]) -> None:
        super().__init__(known)
        self._make = make

    def __missing__(self, name: str) -> int:
        node = self[name] = self._make(name)
        return node


class _Flattener:
    def __init__(
        self, netlist: Netlist, temperatures: tuple[float, float], cuts_devices: bool
    ) -> None:
        self._network, self._temperatures, self._cuts_devices = (
            Network(),
            temperatures,
            cuts_devices,
        )
        self._global, self._grounds = netlist.global_nodes | netlist.grounds, netlist.grounds
        self._device_nodes: list[int] = []
        self._warnings: dict[Statement, list[str]] = {}
        self._number = lru_cache(maxsize=2**16)(number)
        self._definition = lru_cache(maxsize=2**12)(Circuit.definition)

    def finished(self) -> Network:
        """Return the network, after the warnings that have come up."""
        for statement, notes in list(self._warnings.items())[:MOST_WARNINGS]:
            warn(str(at_line(statement, "; ".join(dict.fromkeys(notes)))))
        if len(self._warnings) > MOST_WARNINGS:
            warn(f"{len(self._warnings) - MOST_WARNINGS} more lines have such warnings")
        network = self._network
        names = {node: name for name, node in network.nodes.items()} if self._device_nodes else {}
        network.device_pins = [names[x] for x in dict.fromkeys(self._device_nodes) if x != GROUND]
        return network

    def expand(
        self, circuit: Circuit, scope: Scope, prefix: str, pins: dict[str, int], copies: float
    ) -> None:
        """Add one instance of a circuit, of which ``copies`` stand in parallel."""
        network, shared, plain = self._network, self._global, self._number

        def make(name: str) -> int:
            if name in shared or name[:3] == "$g_":  # The second kind is global in PSpice.
                if name in self._grounds:
                    return GROUND
            else:
                name = prefix + name
            return network.nodes.get(name) or network.new_node(name)

        nodes = _Nodes({pin: node for pin, node in pins.items() if pin not in shared}, make)
        instance = Instance(
            network, circuit, scope, prefix, nodes.__getitem__, copies, self._temperatures
        )
        names, later = set[str](), list[tuple[Statement, Callable[[], None]]]()
        statement = circuit.start
        try:
            elements = (
                list(_selected(circuit, scope)) if circuit.has_conditions else circuit.elements
            )
            for statement in elements:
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
                        instance.branches[name], network.inductors[branch] = branch, prefix + name
                elif kind == "x" and self._definition(circuit, statement)[0]:
                    self._instantiate(circuit, statement, scope, f"{prefix}{name}.", nodes, copies)
                elif kind in FEWEST_PINS:
                    self._cut(statement[0], circuit, nodes)
                elif finish := instance.add(statement[0]):
                    later.append((statement, finish))
                if scope.notes:
                    self._note(statement, scope)
            for statement, finish in later:  # noqa: B007 (an error needs the statement)
                finish()
        except BadValue as error:
            raise at_line(statement, error) from None

    def _note(self, statement: Statement, scope: Scope) -> None:
        self._warnings.setdefault(statement, list(scope.notes))
        scope.notes.clear()

    def _cut(self, text: str, circuit: Circuit, nodes: _Nodes) -> None:
        if not self._cuts_devices:
            name, *words = declaration(text)[0]
            if name[0] == "x":
                raise BadValue(f"the subcircuit {words[-1]} is not defined; {ADVICE}")
            raise BadValue(f"{name[:40]} is not supported; {ADVICE}")
        self._device_nodes += [nodes[pin] for pin in device_pins(text, circuit)]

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
        if given or inner.parameters or inner.functions or inner.has_conditions:
            scope = _inner_scope(scope, inner, given)
            if "m" in given and "m" not in inner.parameters:
                copies *= scope.evaluate(given["m"])
            if not 0 < copies < float("inf"):
                raise BadValue("m must be positive")
            if scope.notes:
                self._note(statement, scope)
        pins = {pin: nodes[name] for pin, name in zip(inner.pins, connected, strict=True)}
        self.expand(inner, scope, prefix, pins, copies)


def _inner_scope(outer: Scope, circuit: Circuit, given: dict[str, str]) -> Scope:
    """Return the parameters of an instance.

    As in ngspice, what the instance gives replaces the subcircuit's own definition, and so sees the
    subcircuit's other parameters before the caller's.
    """
    texts = dict(circuit.parameters)
    for name, text in given.items():
        if name in ("temp", "dtemp") and name not in texts:
            raise BadValue(f"{name} on an instance is not supported; put it on the elements")
        if name in texts or not (name == "m" or outer.knows(name)):
            texts[name] = text
        elif name != "m":
            outer.notes.append(f"{circuit.name} has no parameter {name}, so this value is not used")
    scope = Scope(outer, texts, circuit.functions)
    scope.settle()
    for name in given.keys() & texts:
        scope.evaluate(name)
    return scope

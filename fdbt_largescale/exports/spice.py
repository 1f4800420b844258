"""A small model as a SPICE subcircuit of R, C, L and linear controlled sources."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..arguments import Edges
from ..errors import InvalidModelError, warn
from ..models.dense import small_model
from ..models.ports import Origin, Port, origin_of
from .component import FAITHFUL, component_form, nodal_matrices
from .elements import Element, Pair, cost_of
from .general import general_elements, highest_frequency
from .names import Ports, identifiers, note_lines, one_line, port_lists

PINS_PER_LINE = 8
RESERVED = (
    "0", "gnd", "temper", "null", "poly", "value", "table", "ac", "dc", "noiseless", "params",
    "laplace", "freq",
)  # fmt: skip
"""Names that ngspice takes for something else in one of its modes, or that other dialects do."""
NOISE = "noise (its resistors are not those of the part)"
CLEARLY_SLOWER, NOTICEABLE = 1.5, 2000
"""The ratio of the costs from which a warning is given, and the least cost that is worth one."""


def subcircuit_text(
    model: Any, mu: Any, name: str, notes: Mapping[str, Any], bands: Sequence[Edges] = ()
) -> str:
    """Return the text of a subcircuit that behaves at its pins as the model does."""
    small, (inputs, outputs) = small_model(model, mu, "the model"), port_lists(model)
    if not small.is_real:
        raise InvalidModelError(
            "the model is complex, and SPICE has no complex elements; reduce it with real=True and "
            "viscous damping, or save it as .mat"
        )
    if len(set(inputs)) < len(inputs) or len(set(outputs)) < len(outputs):
        raise InvalidModelError("a port comes twice, and can have but one pin; name each once")
    origin, [name] = origin_of(model), identifiers([name], RESERVED)
    pins, pairs = _pins(origin, inputs, outputs)
    inner = "n_"
    while any(pin.lower().startswith(inner) for pin in pins.values()):
        inner = f"n{inner}"
    sources, pairs = _biased(origin, inputs, outputs, pairs, inner)
    for reference, amperes in origin.drains:
        if pin := pins.get(Port(reference, "current")):
            sources.append(Element("I", (pin, "0"), amperes))
    top = max([origin.top, *(abs(edge) for band in bands for edge in band)])
    top = top if 0 < top < float("inf") else highest_frequency(small)
    form = None
    if origin.keeps_ports and inputs == outputs and (matrices := nodal_matrices(small, inputs)):
        form = component_form(*matrices, [pairs[x] for x in inputs], inner, top, origin.slack)
    elements, deviation = form or (general_elements(small, inputs, outputs, pairs, inner, top), 0.0)

    omissions = list(origin.omissions)
    if origin.elements and any(x.kind == "G" or (x.kind == "R" and x.value < 0) for x in elements):
        omissions.append(NOISE)
    if omissions:
        warn(f"the subcircuit {name} does not keep {'; '.join(omissions)}")
    if origin.cost and (cost := cost_of(elements)) > max(CLEARLY_SLOWER * origin.cost, NOTICEABLE):
        warn(
            f"a time step of the subcircuit {name} takes about {cost / origin.cost:.2g} times the "
            f"work of the part, which had only {origin.elements} elements; the part itself may be "
            "quicker to simulate. For an RC network, use compact_netlist (fdbt compact)"
        )
    comments = [f"{name}: {len(small.A)} states, from fdbt_largescale", *note_lines(notes)]
    if deviation > FAITHFUL:
        comments.append(f"these elements differ from the reduced model by about {deviation:.1e}")
    if deviation > max(2 * origin.slack, FAITHFUL):
        warn(f"the elements of {name} add about {deviation:.1e} to the model's relative error")
    comments += [f"not kept: {one_line(text)}" for text in omissions]
    for port, pin in pins.items():
        role = _role(port, origin, inputs, outputs)
        comments.append(f"pin {pin} is {one_line(port.name)}: {role}")
    listed = list(pins.values())
    rows = [" ".join(listed[i : i + PINS_PER_LINE]) for i in range(0, len(listed), PINS_PER_LINE)]
    head = [*(f"* {line}" for line in comments), f".subckt {name} " + "\n+ ".join(rows)]
    lines = [element.line(number) for number, element in enumerate(sources + elements, 1)]
    return "\n".join([*head, *lines, f".ends {name}", ""])


def _pins(
    origin: Origin, inputs: Ports, outputs: Ports
) -> tuple[dict[Port, str], dict[Port, Pair]]:
    """Return the name of each pin in their order, and each port's pin with its reference."""
    ports = list(dict.fromkeys([*inputs, *outputs]))
    references = [Port(x, "current") for x in origin.references] if origin.keeps_ports else []
    # A model that is not made to be connected has node 0 in place of any reference.
    is_left_out = {x for x in origin.references if not origin.keeps_ports}
    kinds = {x.name: x.kind for x in ports if Port(x.name, "current") not in ports}
    declared = [Port(x, kinds.get(x, "current")) for x in origin.pins if x not in is_left_out]
    order = [x for x in ports if x not in declared] + declared + [x for x in references if x.name]
    order = list(dict.fromkeys(order))
    pins = dict(zip(order, identifiers([x.name for x in order], RESERVED), strict=True))
    against = dict(zip(inputs, (pins.get(x, "0") for x in references), strict=False))
    # An output alone is taken against the inputs' reference, if they have but one.
    common = set(against.values()).pop() if len(set(against.values())) == 1 else "0"
    return pins, {port: (pins[port], against.get(port, common)) for port in ports}


def _biased(
    origin: Origin, inputs: Ports, outputs: Ports, pairs: dict[Port, Pair], inner: str
) -> tuple[list[Element], dict[Port, Pair]]:
    """Return the sources that stand for the part's own, and the pins as they lie behind those."""
    if not origin.bias:
        return [], pairs
    given = dict(zip(inputs, origin.bias[0], strict=True))
    found = dict(zip(outputs, origin.bias[1], strict=True))
    sources, behind = [], {}
    for index, (port, (pin, reference)) in enumerate(pairs.items()):
        cause, effect = given.get(port, 0.0), found.get(port, 0.0)
        volts, amperes = (cause, effect) if port.kind == "voltage" else (effect, cause)
        behind[port] = f"{inner}s{index}" if volts else pin, reference
        if amperes:
            sources.append(Element("I", (pin, reference), amperes))
        if volts:
            sources.append(Element("V", (pin, behind[port][0]), volts))
    return sources, behind


def _role(port: Port, origin: Origin, inputs: Ports, outputs: Ports) -> str:
    if port.name in origin.references and port not in inputs + outputs:
        return "other pins are measured against it"
    cause, effect = ("voltage", "current") if port.kind == "voltage" else ("current", "voltage")
    roles = [f"its {cause} is an input"] if port in inputs else []
    roles += [f"its {effect} is an output"] if port in outputs else []
    return ", ".join(roles) or "it is not connected"

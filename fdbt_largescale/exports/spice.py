"""A small model as a SPICE subcircuit of R, C, L and linear controlled sources."""

from collections.abc import Mapping
from typing import Any

from ..dense.system import System
from ..errors import InvalidModelError, warn
from ..models.dense import small_model
from ..models.ports import Port, origin_of
from .component import component_lines, nodal_matrices
from .elements import block_lines, currents, grounded
from .names import Ports, identifiers, note_lines, one_line, port_lists
from .uncoupling import uncoupled

PINS_PER_LINE = 8
RESERVED = "0", "gnd", "temper", "null", "poly", "value", "table"
"""Names that ngspice takes for something else."""


def subcircuit_text(model: Any, mu: Any, name: str, notes: Mapping[str, Any]) -> str:
    """Return the text of a subcircuit that behaves at its pins as the model does."""
    small, (inputs, outputs) = small_model(model, mu, "the model"), port_lists(model)
    if not small.is_real:
        raise InvalidModelError(
            "the model is complex, and SPICE has no complex elements; reduce it with real=True and "
            "viscous damping, or save it as .mat"
        )
    if len(set(inputs)) < len(inputs) or len(set(outputs)) < len(outputs):
        raise InvalidModelError("a port comes twice, and can have but one pin; name each once")
    origin, ports = origin_of(model), list(dict.fromkeys([*inputs, *outputs]))
    matrices = nodal_matrices(small, inputs) if origin.keeps_ports and inputs == outputs else None
    references = [Port(x, "current") for x in origin.references]
    # Without the ports' own voltages there is no place for a reference but node 0.
    declared = [Port(x, "current") for x in origin.pins if matrices or x not in origin.references]
    order = [x for x in ports if x not in declared] + declared
    order = list(dict.fromkeys(order + [x for x in references if x.name and matrices]))
    pins = dict(zip(order, identifiers([x.name for x in order], RESERVED), strict=True))
    inner = "n_"
    while any(pin.lower().startswith(inner) for pin in pins.values()):
        inner = f"n{inner}"
    if matrices:
        against = [pins.get(x, "0") for x in references] or ["0"] * len(inputs)
        pairs = [(pins[port], reference) for port, reference in zip(inputs, against, strict=True)]
        elements = component_lines(*matrices, pairs, inner)
    else:
        elements = _state_space_lines(small, inputs, outputs, pins, inner)
    [name], listed = identifiers([name], RESERVED), list(pins.values())
    if len(elements) > origin.elements > 0:
        warn(
            f"the subcircuit {name} has {len(elements)} elements, and the part had only "
            f"{origin.elements}; the part itself may be quicker to simulate"
        )
    comments = [f"{name}: {len(small.A)} states, from fdbt_largescale", *note_lines(notes)]
    for port, pin in pins.items():
        role = (
            "other pins are measured against it"
            if port in references
            else _role(port, inputs, outputs)
        )
        comments.append(f"pin {pin} is {one_line(port.name)}: {role}")
    rows = [" ".join(listed[i : i + PINS_PER_LINE]) for i in range(0, len(listed), PINS_PER_LINE)]
    head = [*(f"* {line}" for line in comments), f".subckt {name} " + "\n+ ".join(rows)]
    numbered = [line.replace("#", str(i)) for i, line in enumerate(elements, 1)]
    return "\n".join([*head, *numbered, f".ends {name}", ""])


def _role(port: Port, inputs: Ports, outputs: Ports) -> str:
    cause, effect = ("voltage", "current") if port.kind == "voltage" else ("current", "voltage")
    roles = [f"its {cause} is an input"] if port in inputs else []
    roles += [f"its {effect} is an output"] if port in outputs else []
    return ", ".join(roles) or "it is not connected"


def _state_space_lines(
    model: System, inputs: Ports, outputs: Ports, pins: dict[Port, str], inner: str
) -> list[str]:
    """Return the elements of any model. It is uncoupled first, so that only B and C are full."""
    ports, lines = list(dict.fromkeys([*inputs, *outputs])), []
    for index, port in enumerate(ports):
        lines += _terminal(port, pins[port], f"{inner}%s{index}", port in inputs, port in outputs)
    driven = grounded(
        [pins[x] if x.kind == "voltage" else f"{inner}u{ports.index(x)}" for x in inputs]
    )
    observed = grounded([f"{inner}y{ports.index(x)}" for x in outputs])
    lines += currents(observed, driven, model.D)
    return lines + list(block_lines(uncoupled(model), inner, driven, observed))


def _terminal(port: Port, pin: str, pattern: str, is_input: bool, is_output: bool) -> list[str]:
    """Node u has the input as its voltage, and node y the output."""
    u, y, behind = (pattern % letter for letter in "uyb")
    lines = [f"R# {y} 0 1"] * is_output
    if port.kind == "voltage":
        return lines + [f"G# {pin} 0 {y} 0 1"] * is_output
    end = (behind if is_input else pin) if is_output else "0"
    lines += [f"V{u} {pin} {end} 0", f"H# {u} 0 V{u} 1"] * is_input
    return lines + [f"E# {end} 0 {y} 0 1"] * is_output

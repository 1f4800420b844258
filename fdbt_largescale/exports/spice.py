"""A small model as a SPICE subcircuit of R, C, L and linear controlled sources.

Each state is the voltage of a node, and each entry of a matrix a voltage-controlled current. The
model is uncoupled first, so that only B and C are full.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..errors import InvalidModelError
from ..models.dense import small_model
from ..models.ports import Port
from ..small import Descriptor
from .names import identifiers, note_lines, one_line, port_lists
from .uncoupling import uncoupled

INVERTIBLE = 1e6
PINS_PER_LINE = 8


def subcircuit_text(model: Any, mu: Any, name: str, notes: Mapping[str, Any]) -> str:
    small, (inputs, outputs) = small_model(model, mu, "the model"), port_lists(model)
    if not small.is_real:
        raise InvalidModelError(
            "the model is complex, and SPICE has no complex elements; reduce it with real=True and "
            "viscous damping, or save it as .mat"
        )
    ports = list(dict.fromkeys([*inputs, *outputs]))
    pins = dict(zip(ports, identifiers([x.name for x in ports], ["0", "gnd"]), strict=True))
    inner = "n_"
    while any(pin.lower().startswith(inner) for pin in pins.values()):
        inner = f"n{inner}"
    [name], listed = identifiers([name]), list(pins.values())
    rows = [" ".join(listed[i : i + PINS_PER_LINE]) for i in range(0, len(listed), PINS_PER_LINE)]
    comments = [f"{name}: {len(small.A)} states, from fdbt_largescale", *note_lines(notes)]
    comments += [_described(x, pins[x], x in inputs, x in outputs) for x in ports]
    lines = [*(f"* {line}" for line in comments), f".subckt {name} " + "\n+ ".join(rows)]
    for index, port in enumerate(ports):
        lines += _terminal(port, pins[port], f"{inner}%s{index}", port in inputs, port in outputs)
    driven = [f"{inner}u{ports.index(x)}" if x.kind != "voltage" else pins[x] for x in inputs]
    observed = [f"{inner}y{ports.index(x)}" for x in outputs]
    if len(set(observed)) < len(observed) or len(set(driven)) < len(driven):
        raise InvalidModelError("a port comes twice, and can have but one pin; name each once")
    lines += _currents(observed, driven, small.D)
    first = 0
    for block in map(_scaled, uncoupled(small)):
        nodes = [f"{inner}x{first + i}" for i in range(len(block.A))]
        first += len(nodes)
        lines += _dynamics(block, nodes)
        lines += [*_currents(nodes, driven, block.B), *_currents(observed, nodes, block.C)]
    # An element's name is its letter and its line's number.
    elements = len(comments) + 1
    lines[elements:] = [line.replace("#", str(i)) for i, line in enumerate(lines[elements:], 1)]
    return "\n".join([*lines, f".ends {name}", ""])


def _described(port: Port, pin: str, is_input: bool, is_output: bool) -> str:
    cause, effect = ("voltage", "current") if port.kind == "voltage" else ("current", "voltage")
    roles = [f"its {cause} is an input"] * is_input + [f"its {effect} is an output"] * is_output
    return f"pin {pin} is {one_line(port.name)}: {', '.join(roles)}"


def _terminal(port: Port, pin: str, pattern: str, is_input: bool, is_output: bool) -> list[str]:
    """Node u has the input as its voltage, and node y the output."""
    u, y, behind = (pattern % letter for letter in "uyb")
    lines = [f"R# {y} 0 1"] * is_output
    if port.kind == "voltage":
        return lines + [f"G# {pin} 0 {y} 0 1"] * is_output
    end = (behind if is_input else pin) if is_output else "0"
    lines += [f"V{u} {pin} {end} 0", f"H# {u} 0 V{u} 1"] * is_input
    return lines + [f"E# {end} 0 {y} 0 1"] * is_output


def _currents(into: list[str], by: list[str], gains: np.ndarray) -> Iterator[str]:
    for row, column in zip(*np.nonzero(gains), strict=True):
        yield f"G# 0 {into[row]} {by[column]} 0 {gains[row, column]:.16e}"


def _scaled(block: Descriptor) -> Descriptor:
    """Conductances near 1 S, and voltages of the size of what they add to the outputs, as a
    simulator's absolute tolerances assume."""
    E, A, B, unit = block.E, block.A, block.B, np.abs(block.C).max() or 1.0
    if E.any() and np.linalg.cond(E) < INVERTIBLE:
        E, A, B = np.eye(len(E)), np.linalg.solve(E, A), np.linalg.solve(E, B)
    rows = np.where(A.any(axis=1), np.abs(A).max(axis=1), block.rate * np.abs(E).max(axis=1))
    is_reversed = np.where(E.diagonal(), E.diagonal(), -A.diagonal()) < 0
    rows = np.where(is_reversed, -rows, rows)[:, None]
    return Descriptor(E / rows, A / rows, B * unit / rows, block.C / unit, block.D)


def _dynamics(block: Descriptor, nodes: list[str]) -> Iterator[str]:
    A, E, rate = block.A.copy(), block.E - np.diag(block.E.diagonal()), block.rate
    for i, node in enumerate(nodes):
        if block.E[i, i]:
            yield f"C# {node} 0 {block.E[i, i]:.16e}"
        if A[i, i] < -1e-12:
            yield f"R# {node} 0 {-1 / A[i, i]:.16e}"
            A[i, i] = 0
        if E[:, i].any():  # A current through an inductor gives its derivative.
            yield from (f"G# 0 {node}d {node} 0 1", f"L# {node}d 0 {1 / rate:.16e}")
    yield from _currents(nodes, nodes, A)
    yield from _currents(nodes, [f"{node}d" for node in nodes], -rate * E)

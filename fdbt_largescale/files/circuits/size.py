"""How large a netlist is once its subcircuits are expanded. A few lines can stand for billions."""

from typing import NamedTuple

from ...errors import InvalidModelError
from ..limits import (
    EXPANSION,
    FREE_ELEMENTS,
    FREE_STEPS,
    MAX_ELEMENTS,
    MAX_NESTING,
    STEPS_PER_CHARACTER,
)
from .netlist import Circuit
from .statements import at_line

LINE = 80
"""Each this many characters of a long line count as one more element."""


class _Size(NamedTuple):
    elements: int
    characters: int
    depth: int
    written: int = 0
    """The count of the circuit's own lines, without those of its instances."""


def allowed_steps(root: Circuit) -> int:
    """Return the steps that all expressions may take; raise if the circuit is too large."""
    known: dict[Circuit, _Size] = {}
    size = _expanded(root, [], known)
    written = sum(own.written for own in known.values())
    if _count(size) > (limit := min(FREE_ELEMENTS + EXPANSION * written, MAX_ELEMENTS)):
        raise InvalidModelError(
            f"the netlist expands to more than the limit of {limit} elements for a file of its "
            "size; if that is meant, write out its upper levels"
        )
    return FREE_STEPS + STEPS_PER_CHARACTER * size.characters


def _count(size: _Size) -> int:
    return max(size.elements, size.characters // LINE)


def _own_size(circuit: Circuit) -> _Size:
    texts = [statement[0] for statement in circuit.elements]
    # One K line couples each pair of the inductors that it names.
    couplings = sum(
        text.count(" ") ** 2 // 2 for text in texts if len(text) > LINE and text[0] == "k"
    )
    characters = sum(map(len, texts)) + sum(map(len, circuit.parameters.values()))
    return _Size(len(texts) + couplings, characters, 0)


def _expanded(circuit: Circuit, path: list[Circuit], known: dict[Circuit, _Size]) -> _Size:
    if circuit in path:
        raise at_line(circuit.start, f"the subcircuit {circuit.name} contains itself")
    if circuit not in known and len(path) <= MAX_NESTING:
        for fault in circuit.faults:
            raise fault
        parts = (circuit.definition(instance)[0] for instance in circuit.instances)
        inner = [_expanded(part, [*path, circuit], known) for part in parts if part]
        own = _own_size(circuit)
        known[circuit] = _Size(
            own.elements + sum(size.elements for size in inner),
            own.characters + sum(size.characters for size in inner),
            max((size.depth + 1 for size in inner), default=0),
            _count(own),
        )
    size = known.get(circuit, _Size(0, 0, 0))
    if len(path) + size.depth > MAX_NESTING:
        raise at_line(
            circuit.start, f"subcircuits are nested deeper than the limit of {MAX_NESTING}"
        )
    return size

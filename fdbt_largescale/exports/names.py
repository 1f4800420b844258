"""Names from users' files, made safe for the files that we write."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from ..models.ports import Port, ports_of

Ports = tuple[Port, ...]


def port_lists(model: Any) -> tuple[Ports, Ports]:
    """Without names, a square model is an impedance, and any other takes and gives voltages."""
    if known := ports_of(model):
        return known
    if model.dim_input == model.dim_output:
        return (tuple(Port(f"p{i + 1}", "current") for i in range(model.dim_input)),) * 2
    return (
        tuple(Port(f"in{i + 1}", "voltage") for i in range(model.dim_input)),
        tuple(Port(f"out{i + 1}", "current") for i in range(model.dim_output)),
    )


def identifiers(names: Iterable[str], reserved: Iterable[str] = ()) -> list[str]:
    """Letters, digits and underscores only, and all different in any case."""
    taken, found = set(reserved), []
    for name in names:
        plain = word = re.sub(r"[^A-Za-z0-9_]", "_", name)[:60] or "_"
        count = 1
        while word.lower() in taken:
            count += 1
            word = f"{plain}_{count}"
        taken.add(word.lower())
        found.append(word)
    return found


CARD = 78
"""The characters of a comment that fit on a line of Nastran's bulk data."""


def one_line(text: Any, length: int = 200) -> str:
    """For a comment: nothing that ends it, continues it or starts an expression."""
    return re.sub(r"""[^ -~]|[\\{}'"`$!#]""", "?", str(text))[:length]


def note_lines(notes: Mapping[str, Any]) -> list[str]:
    """One line for each note. A long table gets one for each row, so that none is cut off."""
    lines = []
    for key, value in notes.items():
        is_table = isinstance(value, list) and all(isinstance(row, list | tuple) for row in value)
        rows = value if is_table and len(f"{key} = {value}") > CARD else [value]
        lines += [one_line(_spelt_out(f"{key} = {row}")) for row in rows]
    return lines


def _spelt_out(text: str) -> str:
    """Simulators take ASCII only, so any other character is written as its code point."""
    return re.sub(r"[^\0-\x7f]", lambda x: f"<U+{ord(x[0]):04X}>", text)

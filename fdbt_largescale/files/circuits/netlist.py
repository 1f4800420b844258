"""The syntax of SPICE netlists of linear circuits."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from ..errors import InvalidModelError

COMMENT = re.compile(r";|//|(?:^|\s)\$")
NUMBER = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?)(meg|mil|[tgkmuµμnpfa]?)[a-zω]*")
SUFFIXES = {
    "t": 1e12, "g": 1e9, "meg": 1e6, "k": 1e3, "": 1.0, "m": 1e-3, "mil": 25.4e-6,
    "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15, "a": 1e-18,
}  # fmt: skip
# Commands that leave the circuit as it is.
IGNORED = {
    ".ac", ".dc", ".op", ".tran", ".noise", ".tf", ".pz", ".four", ".print", ".plot", ".probe",
    ".save", ".meas", ".measure", ".option", ".options", ".opt", ".width", ".title", ".temp",
    ".ic", ".nodeset", ".model", ".backanno", ".param",
}  # fmt: skip


class Element(NamedTuple):
    line: int
    name: str
    """In lower case; its first letter is its kind."""
    nodes: tuple[str, ...]
    """For K, the two inductors."""
    value: float = 0.0
    subcircuit: str = ""


@dataclass(eq=False)
class Circuit:
    name: str = ""
    line: int = 0
    pins: tuple[str, ...] = ()
    parent: "Circuit | None" = None
    elements: dict[str, Element] = field(default_factory=dict)
    subcircuits: dict[str, "Circuit"] = field(default_factory=dict)
    global_nodes: set[str] = field(default_factory=set)

    def definition(self, instance: Element) -> "Circuit":
        scope: Circuit | None = self
        while scope is not None and instance.subcircuit not in scope.subcircuits:
            scope = scope.parent
        if scope is None:
            raise at_line(instance.line, f"the subcircuit {instance.subcircuit} is not defined")
        found = scope.subcircuits[instance.subcircuit]
        if len(found.pins) != len(instance.nodes):
            counts = f"{len(found.pins)} pins, but {instance.name} connects {len(instance.nodes)}"
            raise at_line(instance.line, f"{found.name} has {counts}")
        return found


def at_line(line: int, problem: str) -> InvalidModelError:
    return InvalidModelError(f"line {line}: {problem}")


def parse(text: str) -> Circuit:
    """The top-level circuit. As in SPICE, the first line is a title and the last is .end."""
    top = current = Circuit()
    title, _, body = text.lower().partition("\n")
    statements = (
        _statements(text.lower(), 1) if title.lstrip().startswith(".") else _statements(body, 2)
    )
    for line, words in statements:
        keyword = words[0]
        if keyword[0] != ".":
            if keyword in current.elements:
                raise at_line(line, f"{keyword} is defined twice")
            current.elements[keyword] = _element(line, words)
        elif keyword == ".subckt":
            if len(words) < 2 or words[1] in current.subcircuits:
                raise at_line(line, "a subcircuit needs a name of its own")
            pins = _plain_names(line, words[2:])
            if len(set(pins)) < len(pins):
                raise at_line(line, f"{words[1]} has the same pin twice")
            current = current.subcircuits.setdefault(
                words[1], Circuit(words[1], line, pins, current)
            )
        elif keyword == ".ends":
            if current.parent is None:
                raise at_line(line, ".ends closes no subcircuit")
            current = current.parent
        elif keyword == ".global":
            top.global_nodes.update(words[1:])
        elif keyword == ".control":
            next((None for _, inside in statements if inside[0] == ".endc"), None)
        elif keyword == ".end":
            if current is not top:
                raise at_line(current.line, f"the subcircuit {current.name} has no .ends")
            _check_title(title, top)
            return top
        elif keyword not in IGNORED:
            raise at_line(line, f"{keyword} is not supported; write out what it stands for")
    raise InvalidModelError(
        "the netlist has no .end, so it may be truncated; add one if it is whole"
    )


def _statements(text: str, first_line: int) -> Iterator[tuple[int, list[str]]]:
    """Each statement's words, without comments and with its continuation lines."""
    start = 0
    words: list[str] = []
    for number, line in enumerate(text.split("\n"), first_line):
        if ";" in line or "$" in line or "//" in line:
            line = COMMENT.split(line, maxsplit=1)[0]
        line = line.strip()
        if not line or line[0] == "*":
            continue
        if line[0] == "+":
            if not words:
                raise at_line(number, "this continuation line continues nothing")
            words += line[1:].split()
            continue
        if words:
            yield start, words
        start, words = number, line.split()
    if words:
        yield start, words


def _element(line: int, words: list[str]) -> Element:
    name, kind = words[0], words[0][0]
    if kind not in "rclkvix":
        raise at_line(
            line, f"{name} is not supported; a netlist may hold R, C, L, K, V, I and X elements"
        )
    if len(words) < {"v": 3, "i": 3, "x": 2}.get(kind, 4):
        raise at_line(line, f"{name} is incomplete")
    if kind == "x":
        return Element(
            line, name, _plain_names(line, words[1:-1]), 0.0, *_plain_names(line, words[-1:])
        )
    if kind in "vi":
        if any(word.startswith(("rser", "cpar", "portnum")) for word in words[3:]):
            raise at_line(line, f"{name} has a built-in impedance; write it as an element")
        return Element(line, name, (words[1], words[2]))
    text, *options = (
        words[3:]
        if len(words) == 4
        else " ".join(words[3:]).replace(" =", "=").replace("= ", "=").split()
    )
    value = _number(line, text.removeprefix(f"{kind}="))
    for option in options:
        key, _, setting = option.partition("=")
        if key == "m" and kind != "k" and (copies := _number(line, setting)) > 0:
            value *= copies if kind == "c" else 1 / copies
        elif key != "ic":
            raise at_line(line, f"the option {option!r} of {name} is not supported")
    if kind == "k" and abs(value) > 1:
        raise at_line(line, f"the coupling of {name} must lie between -1 and 1")
    return Element(line, name, (words[1], words[2]), value)


def _plain_names(line: int, words: list[str]) -> tuple[str, ...]:
    if any("=" in word or word == "params:" for word in words):
        raise at_line(line, "parameters of subcircuits are not supported; write the values out")
    return tuple(words)


def _number(line: int, text: str) -> float:
    match = NUMBER.fullmatch(text)
    if match is None or not math.isfinite(value := float(match[1]) * SUFFIXES[match[2]]):
        raise at_line(
            line, f"{text[:40]!r} is not a number; expressions and models are not evaluated"
        )
    return value


def _check_title(title: str, top: Circuit) -> None:
    """SPICE would silently drop an element that stands in the first line."""
    try:
        element = _element(1, COMMENT.split(title)[0].split())
    except (InvalidModelError, IndexError):
        return
    known = {node for other in top.elements.values() for node in (other.name, *other.nodes)}
    if element.nodes and sum(node in known | {"0"} for node in element.nodes) > (
        element.name[0] in "vix"
    ):
        raise at_line(
            1, "the first line is the title, but reads as an element; put a title above it"
        )

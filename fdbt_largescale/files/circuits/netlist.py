"""The structure of a SPICE netlist. Its elements stay text until they are instantiated."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ...errors import InvalidModelError, warn
from .expressions import number
from .statements import COMMENT, Includer, Source, Statement, at_line, words_and_options

LIBRARY_SUFFIXES = ".lib", ".sub", ".mod", ".inc"
# Commands that change the circuit in ways that are not followed. Other unknown ones are skipped.
REFUSED = {
    ".if", ".elseif", ".else", ".endif", ".alter", ".alias", ".malias", ".del", ".hdl", ".veriloga",
    ".preprocess", ".replaceground", ".global_param", ".ferret", ".machine", ".aliases",
}  # fmt: skip
BLOCKS = {".control": ".endc", ".data": ".enddata"}
ANALYSES = {"run", "ac", "dc", "op", "tran", "noise", "pz", "tf", "sp"}
ALTERING = re.compile(r"alter\w*\s|(set|options?)\s.*\b(temp|tnom|rshunt|cshunt)\b")
FUNCTION = re.compile(r"\.func\s+(\w+)\s*\(([\w, ]*)\)\s*=?(.+)")


@dataclass(eq=False)
class Circuit:
    name: str = ""
    start: Statement = "", 1, Source()
    pins: tuple[str, ...] = ()
    parent: "Circuit | None" = None
    elements: list[Statement] = field(default_factory=list)
    instances: list[Statement] = field(default_factory=list)
    """Those of the elements that are subcircuits."""
    subcircuits: dict[str, "Circuit"] = field(default_factory=dict)
    parameters: dict[str, str] = field(default_factory=dict)
    functions: dict[str, tuple[list[str], str]] = field(default_factory=dict)
    models: dict[str, str] = field(default_factory=dict)
    faults: list[InvalidModelError] = field(default_factory=list)
    """They count only if the circuit is used."""

    def outwards(self) -> Iterator["Circuit"]:
        circuit: Circuit | None = self
        while circuit is not None:
            yield circuit
            circuit = circuit.parent

    def definition(self, instance: Statement) -> tuple["Circuit | None", list[str], dict[str, str]]:
        """Return what an X line instantiates, if that is defined, with its nodes and parameters."""
        (name, *words), options = declaration(instance[0])
        if not words:
            raise at_line(instance, f"{name} is incomplete")
        *nodes, part = (word for word in words if word != "/")
        found = next((x.subcircuits[part] for x in self.outwards() if part in x.subcircuits), None)
        if found is not None and len(found.pins) != len(nodes):
            counts = f"{len(found.pins)} pins, but {name} connects {len(nodes)}"
            raise at_line(instance, f"{found.name} has {counts}")
        return found, nodes, options


@dataclass
class Netlist:
    top: Circuit = field(default_factory=Circuit)
    options: dict[str, tuple[str, Statement]] = field(default_factory=dict)
    global_nodes: set[str] = field(default_factory=set)
    grounds: set[str] = field(default_factory=lambda: {"0", "gnd"})
    included: list[Path] = field(default_factory=list)


def declaration(text: str) -> tuple[list[str], dict[str, str]]:
    """Return the words and the parameters of a command or an instance."""
    words, options = words_and_options(re.sub(r"\sparams?\s?:", " ", text))
    bare = (word.strip("(),") for word in words[1:])
    return [*(words[:1] or [text[:40]]), *filter(None, bare)], options


def parse(text: str, path: Path = Path("netlist"), is_library: bool = False) -> Netlist:
    """As in SPICE, the first line is a title and the last is .end; a library needs neither."""
    netlist, includer, (title, _, body) = Netlist(), Includer(), text.partition("\n")
    has_title = not title.lstrip().startswith(".")
    statements = includer.statements(body if has_title else text, 1 + has_title, path)
    current, is_ended = netlist.top, False
    for statement in statements:
        first = statement[0][0]
        if first != ".":
            current.elements.append(statement)
            if first == "x":
                current.instances.append(statement)
        elif (keyword := statement[0].split()[0]) == ".end":
            is_ended = True
        elif keyword in BLOCKS:
            _skip_block(statements, BLOCKS[keyword], current)
        else:
            current = _command(keyword, statement, current, netlist)
    is_library = is_library or not (netlist.top.elements or title.strip()[:1] not in "*.")
    if not is_ended and not (is_library and (netlist.top.subcircuits or netlist.top.elements)):
        raise InvalidModelError(
            "the netlist has no .end, so it may be truncated; add one if it is whole"
        )
    if current is not netlist.top:
        raise at_line(current.start, f"the subcircuit {current.name} has no .ends")
    _check_title(title.lower(), netlist.top)
    netlist.included = list(includer.files)
    return netlist


def _skip_block(statements: Iterator[Statement], end: str, current: Circuit) -> None:
    has_run = False
    for statement in statements:
        if (keyword := statement[0].split()[0]) == end:
            return
        has_run |= keyword in ANALYSES
        if ALTERING.match(statement[0]) and not has_run:
            problem = f"{keyword} changes the circuit; make that change in the netlist itself"
            current.faults.append(at_line(statement, problem))


def _command(keyword: str, statement: Statement, current: Circuit, netlist: Netlist) -> Circuit:
    """Returns the circuit in which the next statement stands."""
    text = statement[0]
    (_, *words), options = declaration(text)
    if keyword in (".subckt", ".macro"):
        inner = Circuit(words[0] if words else "", statement, tuple(words[1:]), current)
        _define(inner, options)
        if len(set(inner.pins)) < len(inner.pins):
            inner.faults.append(at_line(statement, f"{inner.name} has the same pin twice"))
        first = current.subcircuits.setdefault(inner.name, inner)
        if first.start != statement:  # A file may well be included twice.
            first.faults.append(at_line(statement, f"the subcircuit {inner.name} is defined twice"))
        return inner
    if keyword in (".ends", ".eom"):
        if current.parent is None:
            raise at_line(statement, ".ends closes no subcircuit")
        return current.parent
    if keyword in (".param", ".params", ".parameter", ".parameters"):
        _define(current, options or dict(zip(words[::2], words[1::2], strict=False)))
    elif keyword == ".func" and (match := FUNCTION.match(text)):
        _define(current, {f"{match[1]}({match[2]})": match[3]})
    elif keyword == ".model" and words:
        current.models[words[0]] = text
    elif keyword == ".global":
        netlist.global_nodes.update(words)
    elif keyword == ".connect":
        current.elements.append(
            (f"r({text.replace(' ', ':')}) {' '.join(words)} 0", *statement[1:])
        )
    elif keyword == ".temp":
        netlist.options["temp"] = text.removeprefix(".temp").strip(" =\t"), statement
    elif keyword.startswith(".opt"):
        for name, value in options.items():
            netlist.options[name] = (words_and_options(value)[0] or [""])[0], statement
    elif keyword == ".step":
        warn(str(at_line(statement, ".step is skipped; choose one value with params= (--params)")))
    elif keyword in REFUSED or keyword.startswith((".if(", ".elseif(")):
        problem = f"{keyword} is not supported; write out what it stands for"
        current.faults.append(at_line(statement, problem))
    return current


def _define(circuit: Circuit, assignments: dict[str, str]) -> None:
    for key, text in assignments.items():
        name, bracket, arguments = key.partition("(")
        if bracket:
            circuit.functions[name] = re.findall(r"\w+", arguments), text
        else:
            circuit.parameters[name] = text


def _check_title(title: str, top: Circuit) -> None:
    """SPICE would silently drop an element that stands in the first line."""
    name, *words = COMMENT.split(title)[0].split() or [" "]
    is_passive = (
        name[0] in "rclk"
        and len(words) > 2
        and (number(words[2]) is not None or words[2][0] in "{'")
    )
    if not (is_passive or (name[0] in "vixefgh" and len(words) > 1)):
        return
    known = {"0"}.union(*(text.split(None, 3)[:3] for text, _, _ in top.elements))
    if sum(word in known for word in words[:2]) > (not is_passive):
        problem = "the first line is the title, but reads as an element; put a title above it"
        raise at_line(("", 1, Source()), problem)

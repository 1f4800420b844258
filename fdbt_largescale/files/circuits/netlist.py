"""The structure of a SPICE netlist. Its elements stay text until they are instantiated."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ...errors import InvalidModelError, warn
from .expressions import number
from .statements import COMMENT, Includer, Source, Statement, at_line, words_and_options

LIBRARY_SUFFIXES = ".lib", ".sub", ".mod", ".inc"
# Commands that change the circuit in ways that are not followed.
REFUSED = {
    ".alter", ".alias", ".malias", ".del", ".hdl", ".veriloga", ".preprocess", ".replaceground",
    ".global_param", ".ferret", ".machine",
}  # fmt: skip
# Analyses, output and starting values, which leave the linear circuit as it is.
SKIPPED = {
    ".ac", ".dc", ".op", ".tran", ".noise", ".pz", ".tf", ".sp", ".sens", ".disto", ".pss", ".four",
    ".fft", ".lin", ".net", ".print", ".plot", ".probe", ".probe64", ".save", ".meas", ".measure",
    ".ic", ".nodeset", ".title", ".width", ".watch", ".wave", ".backanno", ".csparam", ".protect",
    ".unprotect", ".prot", ".unprot", ".graph",
}  # fmt: skip
BLOCKS = {".control": ".endc", ".data": ".enddata", ".aliases": ".endaliases"}
CONDITION = re.compile(r"\.(if|elseif|else|endif)\b(.*)")
PARAMETERS = ".param", ".params", ".parameter", ".parameters"
CHANGING_OPTIONS = {"temp", "tnom", "rshunt", "gshunt", "cshunt"}
REFUSED_OPTIONS = {"rseries", "cshuntintern", "gfarad", "gfloat", "parhier", "resmin"}
BRACKETED_NODES = re.compile(r"([^\s(]+)\s*\(\s*([^\s(),]+)[\s,]+([^\s(),]+)\s*\)")
NODES_WITH_COMMAS = re.compile(r"([^\s,]+)[\s,]+([^\s,(]+)[\s,]+([^\s,(]+)(?:[\s,]+|$)")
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
    """With the lines of each .if, and the parameters in it, in their places."""
    open_conditions: list[Statement] = field(default_factory=list)
    has_conditions: bool = False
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
    unknown_commands: dict[str, Statement] = field(default_factory=dict)

    def warn_of_unknown_commands(self) -> None:
        for keyword, statement in self.unknown_commands.items():
            warn(str(at_line(statement, f"the command {keyword[:40]} is unknown, and skipped")))


def declaration(text: str) -> tuple[list[str], dict[str, str]]:
    """Return the words and the parameters of a command or an instance."""
    words, options = words_and_options(re.sub(r"\sparams?\s?:", " ", text))
    bare = (word.strip("(),") for word in words[1:])
    return [*(words[:1] or [text[:40]]), *filter(None, bare)], options


def parse(text: str, path: Path = Path("netlist"), is_library: bool = False) -> Netlist:
    """Return the structure of a netlist. Its first line is a title, unless that is a command."""
    netlist, includer, (title, _, body) = Netlist(), Includer(), text.partition("\n")
    has_title = not title.lstrip().startswith(".")
    statements = includer.statements(body if has_title else text, 1 + has_title, path)
    current, is_ended = netlist.top, False
    for statement in statements:
        first = statement[0][0]
        if first != ".":
            current.elements.append(with_plain_nodes(statement))
            if first == "x":
                current.instances.append(statement)
        elif (keyword := statement[0].split()[0]) == ".end":
            is_ended = True
        elif keyword in BLOCKS:
            _skip_block(statement, statements, BLOCKS[keyword], current)
        else:
            current = add_command(keyword, statement, current, netlist)
    is_library = is_library or not (netlist.top.elements or title.strip()[:1] not in "*.")
    if current is not netlist.top:
        raise at_line(current.start, f"the subcircuit {current.name} has no .ends")
    _require_closed_conditions(current)
    if not (is_ended or is_library):
        warn("the netlist has no .end; if it was cut off, the model is wrong")
    netlist.warn_of_unknown_commands()
    _check_title(title.lower(), netlist.top)
    netlist.included = list(includer.files)
    return netlist


def with_plain_nodes(statement: Statement) -> Statement:
    """Return an element without the brackets or commas that may stand around its two nodes."""
    text = statement[0]
    if ("(" in text or "," in text) and text[0] in "rclkvib":
        match = BRACKETED_NODES.match(text) or NODES_WITH_COMMAS.match(text)
        if match:
            return " ".join([*match.groups(), *text[match.end() :].split()]), *statement[1:]
    return statement


def _require_closed_conditions(circuit: Circuit) -> None:
    for statement in circuit.open_conditions:
        circuit.faults.append(at_line(statement, "this .if has no .endif"))


def _add_condition(keyword: str, statement: Statement, circuit: Circuit) -> None:
    circuit.has_conditions = True
    circuit.elements.append(statement)
    if keyword == "if":
        circuit.open_conditions.append(statement)
    elif not circuit.open_conditions:
        circuit.faults.append(at_line(statement, f".{keyword} follows no .if"))
    elif keyword == "endif":
        circuit.open_conditions.pop()


def _skip_block(
    start: Statement, statements: Iterator[Statement], end: str, current: Circuit
) -> None:
    has_run = False
    for statement in statements:
        if (keyword := statement[0].split()[0]) == end:
            return
        has_run |= keyword in ANALYSES
        if ALTERING.match(statement[0]) and not has_run:
            problem = f"{keyword} changes the circuit; make that change in the netlist itself"
            current.faults.append(at_line(statement, problem))
    raise at_line(start, f"this block has no {end}")


def add_command(keyword: str, statement: Statement, current: Circuit, netlist: Netlist) -> Circuit:
    """Take in a command; return the circuit in which the next statement stands."""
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
        _require_closed_conditions(current)
        return current.parent
    if condition := CONDITION.match(text):
        _add_condition(condition[1], statement, current)
    elif problem := _setting(keyword, statement, current, netlist):
        current.faults.append(at_line(statement, problem))
    return current


def assignments(text: str) -> dict[str, str] | None:
    """Return what a .param line defines; None if some of its words are left over."""
    (_, *words), options = declaration(text)
    if options:
        return None if words else options
    return None if len(words) % 2 else dict(zip(words[::2], words[1::2], strict=True))


def _setting(keyword: str, statement: Statement, current: Circuit, netlist: Netlist) -> str:
    """Take in a command that opens and closes nothing; return its fault, if it has one."""
    text, is_conditional = statement[0], bool(current.open_conditions)
    (_, *words), options = declaration(text)
    if keyword in PARAMETERS:
        if (defined := assignments(text)) is None:
            return "expected names, each with = and a value"
        if not is_conditional:
            _define(current, defined)
        elif any("(" in name for name in defined):
            return "a function cannot be defined within an .if"
        else:
            current.elements.append(statement)
    elif keyword == ".func":
        if is_conditional or not (match := FUNCTION.match(text)):
            return "expected .func name(arguments) {expression}, outside any .if"
        _define(current, {f"{match[1]}({match[2]})": match[3]})
    elif keyword == ".model" and words:
        if current.models.setdefault(words[0], text) != text:
            current.models[words[0]] = ""  # It is an error only if an element uses it.
    elif keyword == ".connect":
        name = f"r({text.replace(' ', ':')})"
        current.elements.append((f"{name} {' '.join(words)} 0", *statement[1:]))
    elif keyword == ".global" and not is_conditional:
        netlist.global_nodes.update(words)
    elif keyword == ".temp" or keyword.startswith(".opt"):
        settings = {name: (words_and_options(x)[0] or [""])[0] for name, x in options.items()}
        if keyword == ".temp":
            settings = {".temp": text.removeprefix(".temp").strip(" =\t")}
        for name, value in settings.items():
            if name in REFUSED_OPTIONS and value not in ("0", "local"):
                return f"the option {name} changes the circuit, and is not supported"
            if name in CHANGING_OPTIONS or name == ".temp":
                if is_conditional or current is not netlist.top:
                    return f"{name} must stand at the top level, outside any .if"
                netlist.options[name] = value, statement
    elif keyword == ".step":
        warn(str(at_line(statement, ".step is skipped; choose one value with params= (--params)")))
    elif keyword in REFUSED or keyword == ".global":
        return f"{keyword} is not supported here; write out what it stands for"
    elif keyword.partition("/")[0] not in SKIPPED and statement[2].may_be_quoted:
        netlist.unknown_commands.setdefault(keyword, statement)
    return ""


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

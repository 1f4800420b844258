"""A SPICE netlist or a DSPF file, of which only plain resistors and capacitors are rewritten."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import count
from pathlib import Path
from zlib import crc32

import numpy as np

from ..errors import InvalidModelError, warn
from ..files.circuits.expressions import number
from ..files.circuits.netlist import BLOCKS, CONDITION, with_plain_nodes
from ..files.circuits.statements import Includer, Source, Statement, at_line, joined
from . import references
from .design import DIGITS, as_elements, is_within_a_net, matching
from .elimination import Elements, Eliminated

GROUNDS = {"0", "gnd", "gnd!", "ground"}
PIN_OR_NET = re.compile(r"\s*\*\|\s*(p|i|net|ground_net)\b(.*)", re.IGNORECASE)
SUBNODE = re.compile(r"\s*\*\|\s*s\b", re.IGNORECASE)
SUBNODE_ENTRY = re.compile(r"\s*\(\s*([^\s()]+)[^()]*\)")
SHUNTS = re.compile(r"\b[rcg]shunt\b")
INFIX = re.compile(r"\d(?:meg|[tgkmunpfrµ])\d")
SMALLEST_RESISTANCE = 1e-100
"""Below this, a product of two conductances could overflow."""


@dataclass
class _Scope:
    """The top level, or one subcircuit."""

    start: Statement | None = None
    nodes: dict[str, int] = field(default_factory=dict)
    words: set[str] = field(default_factory=set)
    """Those of all statements that stay as they are."""
    conditions: int = 0
    """The count of the open .if blocks and sections of a library."""


@dataclass
class _Table:
    """The plain elements of one kind, and for each its name, its scope and its line."""

    flat: list[float] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    scopes: list[_Scope] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)


class SpiceDesign:
    """A ``Design``. All subcircuits make one network, in which they share no node."""

    def __init__(self, text: str, path: Path, is_dspf: bool) -> None:
        self._lines, self._path, self._includer = text.split("\n"), path, Includer()
        self.names, self.left_alone = list[str](), 0
        self._scopes, self._tables = [_Scope()], {"r": _Table(), "c": _Table()}
        self._words, self._patterns = set(GROUNDS), list[str]()
        """What may refer to a node or an element of any scope."""
        self._initial = set[str]()
        """What may be a node with an initial voltage."""
        self._number = lru_cache(maxsize=2**16)(_portable_number)
        self._mark = f"{crc32(text.encode(errors='replace')):08x}"[:6]
        """New names have it, since one deck may include several compacted files."""
        self._read(text)
        for content in text, *self._includer.files.values():
            for line in references.script_lines(content):
                self._take_words(line)
                self._patterns += references.composed_patterns(line)
        for line in self._lines if "*|" in text else ():
            if match := PIN_OR_NET.match(line):
                self._words.update(references.WORD.findall(match[2].lower()))
        self._settle(is_dspf)
        self.included = list(self._includer.files)
        self.other_names = self._words.union(*(scope.words for scope in self._scopes))

    def _read(self, text: str) -> None:
        title, _, body = text.partition("\n")
        has_title = not title.lstrip().startswith(".")
        if has_title and title.lstrip()[:1].lower() in "rclkviefghbxmqdjt":
            # In a file that another includes, the first line is an element like any other.
            self._scopes[0].words |= references.words_of(title.lower())
            body = re.sub(r"\A(?:[ \t]*\+.*\n)+", self._continued_title, body)
        open_scopes, end, is_ended = self._scopes[:1], "", False
        for statement in joined(body if has_title else text, 1 + has_title, Source()):
            scope, line = open_scopes[-1], statement[0]
            if not end and line[0] != ".":
                if scope.conditions or not self._take_plain(statement, scope):
                    self._take_other(line.lower(), scope)
                continue
            keyword = line.split()[0].lower()
            if end or keyword not in (".subckt", ".macro", ".ends", ".eom"):
                self._take_command(keyword, statement, scope)
                is_ended |= keyword == ".end"
                # Whatever follows .alter refers to the first circuit by its names.
                begun = ".end of the file" if keyword in (".alter", ".end") else BLOCKS.get(keyword)
                end = "" if keyword == end else end or begun or ""
            elif keyword in (".subckt", ".macro"):
                self._scopes.append(_Scope(statement, words=references.words_of(line.lower())))
                open_scopes.append(self._scopes[-1])
            elif open_scopes.pop().start is None:
                raise at_line(statement, ".ends closes no subcircuit")
        if (start := open_scopes[-1].start) is not None:
            raise at_line(start, "this subcircuit has no .ends, so the file is truncated")
        if end in BLOCKS.values():
            raise InvalidModelError(f"a block has no {end}, so the file is truncated")
        if self._scopes[0].nodes and not is_ended:
            warn(
                "the netlist has no .end. If another file includes it, name the nodes that that "
                "file uses in keep (--keep), since they may otherwise be eliminated"
            )

    def _continued_title(self, match: re.Match) -> str:
        self._scopes[0].words |= references.words_of(match[0].lower())
        return "\n" * match[0].count("\n")

    def _take_plain(self, statement: Statement, scope: _Scope) -> bool:
        """Take in a resistor or a capacitor that has a number and nothing else, if it is one."""
        line = statement[0]
        if (kind := line[0].lower()) not in "rc":
            return False
        words = with_plain_nodes((kind + line[1:], *statement[1:]))[0].split()
        value = self._number(words[3].lower().removeprefix(f"{kind}=")) if len(words) == 4 else None
        if value is None or value < (SMALLEST_RESISTANCE if kind == "r" else 0):
            return False
        table = self._tables[kind]
        for word in words[1:3]:
            node = scope.nodes.setdefault(word.lower(), len(self.names))
            if node == len(self.names):
                self.names.append(word)
            table.flat.append(node)
        table.flat.append(1 / value if kind == "r" else value)
        table.names.append(words[0].lower())
        table.scopes.append(scope)
        table.lines.append(statement[1] - 1)
        return True

    def _take_other(self, line: str, scope: _Scope) -> None:
        self.left_alone += line[0] in "rc"
        scope.words |= (words := references.words_of(line))
        self._words |= references.paths_in(words)

    def _take_command(self, keyword: str, statement: Statement, scope: _Scope) -> None:
        line = statement[0].lower()
        is_section = keyword == ".lib" and len(line.split()) == 2 and "." not in line[4:]
        if condition := CONDITION.match(line):
            scope.conditions += (condition[1] == "if") - (condition[1] == "endif")
        elif is_section or keyword == ".endl":
            scope.conditions = max(scope.conditions + (1 if is_section else -1), 0)
        elif keyword in references.INCLUDES:
            for text in references.included(statement, self._includer, self._path):
                self._take_words(text)
        elif keyword != ".model":
            self._take_words(line)

    def _take_words(self, line: str) -> None:
        words = references.words_of(line)
        words = words.union(*map(references.inner_names, words))
        self._words |= words
        if line.split()[:1] == [".ic"]:
            self._initial |= words
        self._patterns += references.probed_patterns(line)
        if line.startswith((".opt", "option")) and (shunt := SHUNTS.search(line)):
            warn(f"the option {shunt[0]} acts on every node, and so no longer on those that go")

    def _settle(self, is_dspf: bool) -> None:
        """Find the nodes and the elements that something refers to."""
        self.is_free = np.ones(len(self.names), bool)
        self._words |= matching(self._patterns, [name.lower() for name in self.names])
        for scope in self._scopes:
            for name, node in scope.nodes.items():
                if name in scope.words or name in self._words or name.startswith("$g_"):
                    self.is_free[node] = False
        self._places: dict[str, np.ndarray] = {}
        found = {kind: as_elements(table.flat) for kind, table in self._tables.items()}
        # A capacitor that moved to such a node would start with a charge that it never had.
        is_set = np.array([name.lower() in self._initial for name in self.names], bool)
        first, second, _ = found["r"]
        self.is_free[first[is_set[second]]] = self.is_free[second[is_set[first]]] = False
        for kind, table in self._tables.items():
            named = zip(table.names, table.scopes, strict=True)
            stays = np.array([x in scope.words or x in self._words for x, scope in named], bool)
            if kind == "c" and is_dspf:
                stays |= is_within_a_net(found["c"], found["r"], len(self.names))
            self.is_free[found[kind].first[stays]] = self.is_free[found[kind].second[stays]] = False
            self.left_alone += int(stays.sum())
            self._places[kind] = np.flatnonzero(~stays)
        self.resistors, self.capacitors = (found[x].where(self._places[x]) for x in "rc")

    def rewritten(self, network: Eliminated, heading: str) -> Iterator[str]:
        """Yield the lines. An element that has not changed keeps its own."""
        lines: list[str | None] = list(self._lines)
        added = defaultdict[int, list[str]](list)
        # A new element goes beside a resistor of its node, and so into its subcircuit and its net.
        beside = np.full(len(self.names), -1)
        resistor_lines = np.array(self._tables["r"].lines, int)[self._places["r"]]
        beside[self.resistors.first] = beside[self.resistors.second] = resistor_lines
        is_ground = np.array([name.lower() in GROUNDS for name in self.names], bool)
        for kind, old, new in (
            ("r", self.resistors, network.resistors),
            ("c", self.capacitors, network.capacitors),
        ):
            others, names = self._replace(kind, old, new, lines), self._new_names(kind)
            for first, second, value in zip(*(x.tolist() for x in others), strict=True):
                if beside[first] < 0 or (is_ground[first] and beside[second] >= 0):
                    first, second = second, first
                added[beside[first]].append(self._line(next(names), first, second, value))
        gone = {self.names[node].lower() for node in np.flatnonzero(network.is_gone)}
        text: list[str] = []
        for place, line in enumerate(lines):
            text += added.get(place, ())
            if line is not None and "|" in line and SUBNODE.match(line):
                line = _without_subnodes(line, gone)
            if line is not None:
                text.append(line)
        # The first line has to stay the first, since it is the title.
        second = next((k for k, x in enumerate(text) if k and x.lstrip()[:1] != "+"), len(text))
        text.insert(second, f"* {heading}")
        yield "\n".join(text)

    def _replace(self, kind: str, old: Elements, new: Elements, lines: list) -> Elements:
        """Give each pair's value to its first old element, and return the pairs that have none."""
        size, table, places = len(self.names), self._tables[kind], self._places[kind]
        old_keys, new_keys = (
            np.minimum(x.first, x.second).astype(np.int64) * size + np.maximum(x.first, x.second)
            for x in (old, new)
        )
        _, heirs, inherited = np.intersect1d(old_keys, new_keys, return_indices=True)
        is_same = np.zeros(len(old_keys), bool)
        is_same[heirs] = old.values[heirs] == new.values[inherited]
        for place in places[~is_same].tolist():
            self._remove(lines, table.lines[place])
        for heir, value in zip(heirs.tolist(), new.values[inherited].tolist(), strict=True):
            if not is_same[heir]:
                line = table.lines[places[heir]]
                name = self._lines[line].split()[0][: len(table.names[places[heir]])]
                lines[line] = self._line(name, old.first[heir], old.second[heir], value)
        return new.where(np.delete(np.arange(len(new_keys)), inherited))

    def _remove(self, lines: list, start: int) -> None:
        """Take out a statement with its continuation lines, but leave any comments among them."""
        lines[start] = None
        for line in range(start + 1, len(lines)):
            if (first := self._lines[line].lstrip()[:1]) not in "+*;$":
                return
            if first == "+":
                lines[line] = None

    def _new_names(self, kind: str) -> Iterator[str]:
        taken = self.other_names.union(self._tables[kind].names)
        names = (f"{kind.upper()}{self._mark}_{k}" for k in count(1))
        return (name for name in names if name.lower() not in taken)

    def _line(self, name: str, first: int, second: int, value: float) -> str:
        value = 1 / value if name[0] in "Rr" else value
        return f"{name} {self.names[first]} {self.names[second]} {value:.{DIGITS}g}"


def _portable_number(text: str) -> float | None:
    """Return the value, unless simulators disagree: 4k7 is 4700 to some and 4000 to others."""
    return None if INFIX.search(text) else number(text)


def _without_subnodes(line: str, gone: set[str]) -> str | None:
    """Return a DSPF line that declares nodes, without those that have gone."""
    if "(" not in line:
        return None if gone.intersection(line.lower().split()[1:2]) else line
    line = SUBNODE_ENTRY.sub(lambda entry: "" if entry[1].lower() in gone else entry[0], line)
    return line if "(" in line else None

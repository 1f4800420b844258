"""The syntax of SPEF (IEEE 1481): keywords, each followed by words, in any layout of lines."""

import gc
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, islice, pairwise, repeat
from typing import Any, NamedTuple

import numpy as np

from ...errors import InvalidModelError

QUOTED_OR_COMMENT = re.compile(r'\\.|"(?:[^"\\\n]|\\.)*"|//[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)
KEYWORD = re.compile(r"\*(?<!\S\*)([A-Za-z_]+)(?!\S)")
INDEX = re.compile(r"(?<!\\)\*\d+")
SENSITIVITY = re.compile(r"\d+:[-+\d.eE]+")
UNITS = {
    "C_UNIT": {"F": 1.0, "NF": 1e-9, "PF": 1e-12, "FF": 1e-15},
    "R_UNIT": {"OHM": 1.0, "KOHM": 1e3, "MOHM": 1e6},
    "L_UNIT": {"HENRY": 1.0, "MH": 1e-3, "UH": 1e-6, "NH": 1e-9, "PH": 1e-12},
}
DESCRIPTIVE = {
    "SPEF", "DESIGN", "DATE", "VENDOR", "PROGRAM", "VERSION", "DESIGN_FLOW", "T_UNIT", "POWER_NETS",
    "GROUND_NETS", "PORTS", "PHYSICAL_PORTS", "C", "L", "S", "D", "VARIATION_PARAMETERS",
}  # fmt: skip
NETS = "D_NET", "D_PNET", "R_NET", "R_PNET"
SECTIONS = {"CAP": "C", "RES": "R", "INDUC": "L"}
WORD_COUNTS = {
    "V": (1,), "CONN": (0,), "P": (1, 2), "I": (1, 2), "N": (1,), "C": (2,), "L": (1,), "S": (2, 4),
    "D": (1,), "END": (0,),
}  # fmt: skip
"""How many words may follow each keyword of a net that starts no list of elements."""
GROUND = 0


@dataclass
class Net:
    """One net. Its nodes are numbers, and its elements flat lists of two nodes and a value."""

    kind: str
    total: float = 0.0
    pins: list[int] = field(default_factory=list)
    elements: dict[str, list[Any]] = field(default_factory=lambda: {x: [] for x in "CRL"})
    """The capacitors here are those to ground."""

    @property
    def nodes(self) -> list[int]:
        """Its pins, and then the other nodes of its elements."""
        nodes = dict.fromkeys(self.pins)
        for flat in self.elements.values():
            nodes.update(dict.fromkeys(flat[0::3] + flat[1::3]))
        nodes.pop(GROUND, None)
        return list(nodes)


@dataclass(frozen=True)
class Spef:
    """A whole file. Names keep the backslashes that tell them from other names."""

    nets: dict[str, Net]
    nodes: list[str]
    couplings: dict[tuple[int, int], dict[str, float]]
    """The capacitance between two nodes, as each net that lists it gives it."""
    delimiter: str
    unknown_keywords: list[str]
    numbers: dict[str, int]
    """The node for each word by which the file names one."""
    units: dict[str, float]
    """Those of R, C and L in the file."""

    @cached_property
    def coupled_pairs(self) -> np.ndarray:
        """The keys of ``couplings``, as rows."""
        return np.array(list(self.couplings), int).reshape(-1, 2)

    @cached_property
    def loose_nodes(self) -> dict[str, list[int]]:
        """The nodes that only coupling capacitors name, by the net that their name tells."""
        wired = {node for net in self.nets.values() for node in net.nodes} if self.couplings else ()
        loose: dict[str, list[int]] = {}
        for node in sorted(set(self.coupled_pairs.ravel().tolist()).difference(wired)):
            name = self.nodes[node]
            net = name if name in self.nets else name.rpartition(self.delimiter)[0]
            loose.setdefault(net, []).append(node)
        return loose


class _Entry(NamedTuple):
    keyword: str
    words: list[str]
    start: int


class _Numbers(dict[str, int]):
    """The number of the node for each way of writing its name."""

    def __init__(self, name: Callable[[str], str]) -> None:
        super().__init__()
        self._name, self.by_name = name, {"": GROUND}

    def __missing__(self, word: str) -> int:
        number = self[word] = self.by_name.setdefault(self._name(word), len(self.by_name))
        return number


def _typical(word: str) -> float:
    """Return a number, or the middle one of a triplet best:typical:worst."""
    if ":" in word:
        _, value, _ = map(float, word.split(":"))
    else:
        value = float(word)
    if value - value:
        raise ValueError(f"{word} is not finite")
    return value


def _without_comment(match: re.Match) -> str:
    """Keep an escape, empty a quoted string, and replace a comment by its line breaks."""
    found = match[0]
    return (
        found if found[0] == "\\" else '""' if found[0] == '"' else "\n" * found.count("\n") or " "
    )


def parse_spef(text: str) -> Spef:
    """Return all nets of a file. Any word that has no place in the syntax is an error."""
    # The parser makes no cycles, and the collector would walk its growing lists again and again.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        return _Parser(QUOTED_OR_COMMENT.sub(_without_comment, text)).parse()
    finally:
        if was_collecting:
            gc.enable()


class _Parser:
    def __init__(self, text: str) -> None:
        self._text, self._map, self._units = text, dict[str, str](), dict[str, float]()
        self._separators = {"DIVIDER": "/", "DELIMITER": ":", "BUS_DELIMITER": "[]"}
        self._numbers = _Numbers(self._name)
        self._nets, self._unknown = dict[str, Net](), list[str]()
        self._couplings: dict[tuple[int, int], dict[str, float]] = {}
        self._place = 0
        """The word of the current entry that is being read, for the line of an error."""

    def parse(self) -> Spef:
        net, section = "", ""
        for entry in self._entries():
            self._place = 0
            try:
                if entry.keyword in NETS and not net:
                    net, section = self._start_net(entry), ""
                elif net:
                    section = self._add(entry, net, section)
                    net = "" if entry.keyword == "END" else net
                elif self._nets:
                    raise ValueError(f"*{entry.keyword} stands outside any net")
                else:
                    self._read_header(entry)
            except (ValueError, IndexError) as error:
                problem = "an entry is incomplete" if isinstance(error, IndexError) else error
                line = self._line(entry)
                raise InvalidModelError(
                    f"line {line}: this is not valid SPEF ({problem})"
                ) from None
        if net:
            raise InvalidModelError("the last net has no *END, so the file is truncated")
        if not self._nets:
            raise InvalidModelError("the SPEF file has no *D_NET")
        nodes, delimiter = list(self._numbers.by_name), self._separators["DELIMITER"]
        numbers, units = self._numbers.copy(), self._units
        return Spef(self._nets, nodes, self._couplings, delimiter, self._unknown, numbers, units)

    def _entries(self) -> Iterator[_Entry]:
        text = self._text
        for this, following in pairwise(chain(KEYWORD.finditer(text), [None])):
            assert this is not None
            words = text[this.end() : following and following.start()].split()
            yield _Entry(this[1].upper(), words, this.start())

    def _line(self, entry: _Entry) -> int:
        words = re.compile(r"\S+").finditer(self._text, entry.start)
        *_, last = islice(words, min(self._place, len(entry.words)) + 1)
        return self._text.count("\n", 0, last.start()) + 1

    def _name(self, word: str) -> str:
        """Return a name without indices, and with only those escapes that change its meaning."""
        if "*" in word:
            word = INDEX.sub(self._mapped, word)
        if "\\" in word:
            special = "".join(self._separators.values()) + "\\"
            word = re.sub(r"\\(.)", lambda x: x[0] if x[1] in special else x[1], word)
        return word

    def _mapped(self, index: re.Match) -> str:
        if index[0] not in self._map:
            raise ValueError(f"{index[0]} is not in the *NAME_MAP")
        return self._map[index[0]]

    def _read_header(self, entry: _Entry) -> None:
        keyword, words, _ = entry
        if keyword == "NAME_MAP":
            if len(words) % 2 or not all(map(INDEX.fullmatch, words[::2])):
                raise ValueError("the *NAME_MAP needs pairs of an index and a name")
            self._map.update(zip(words[::2], words[1::2], strict=True))
        elif keyword in self._separators:
            self._separators[keyword] = "".join(words) or self._separators[keyword]
        elif keyword in UNITS:
            if len(words) != 2 or words[1].upper() not in UNITS[keyword]:
                raise ValueError(
                    f"*{keyword} needs a number and one of {', '.join(UNITS[keyword])}"
                )
            self._units[keyword[0]] = _typical(words[0]) * UNITS[keyword][words[1].upper()]
        elif keyword in ("DEFINE", "PDEFINE"):
            raise InvalidModelError("the SPEF file is hierarchical; extract it flat")
        elif keyword in (*SECTIONS, "CONN", "END"):
            raise ValueError(f"*{keyword} stands outside any net")
        elif keyword not in DESCRIPTIVE:
            self._unknown.append(f"*{keyword} in line {self._line(entry)}")

    def _unit(self, kind: str) -> float:
        if kind not in self._units:
            raise ValueError(f"the header has no *{kind}_UNIT")
        return self._units[kind]

    def _start_net(self, entry: _Entry) -> str:
        if len(entry.words) != 2:
            raise ValueError("a net starts with its name and its total capacitance")
        if (name := self._name(entry.words[0])) in self._nets:
            raise ValueError(f"the net {name} comes twice; extract the file again")
        total = _typical(entry.words[1])
        self._nets[name] = Net(entry.keyword, total and total * self._unit("C"))
        return name

    def _add(self, entry: _Entry, name: str, section: str) -> str:
        """Take in one entry of a net; return the kind of the elements that are being listed."""
        (keyword, words, _), net = entry, self._nets[name]
        if keyword in NETS:
            raise ValueError(f"the net {name} has no *END")
        if net.kind != "D_NET":
            return section
        if keyword in SECTIONS or (keyword == "SC" and section):
            section, start = SECTIONS.get(keyword, section), 0
            while keyword == "SC" and words[start:] and SENSITIVITY.fullmatch(words[start]):
                start += 1
            self._add_elements(words, start, name, section)
        elif keyword not in WORD_COUNTS:
            raise ValueError(f"*{keyword} has no place in a net")
        elif len(words) not in WORD_COUNTS[keyword]:
            self._place = min(len(words), WORD_COUNTS[keyword][-1] + 1)
            raise ValueError(f"*{keyword} takes {WORD_COUNTS[keyword][-1]} words, not {len(words)}")
        elif keyword in ("P", "I"):
            net.pins.append(self._numbers[words[0]])
        return section

    def _add_elements(self, words: list[str], place: int, name: str, kind: str) -> None:
        numbers, elements = self._numbers, self._nets[name].elements[kind]
        unit = self._unit(kind) if place < len(words) else 0.0
        if not place and (values := _plain_values(words, kind)) is not None:
            # The usual section is taken in columns, which is much faster than word by word.
            nodes = iter([numbers[words[i]] for i in _node_places(len(values), kind)])
            seconds = repeat(GROUND) if kind == "C" else nodes
            scaled = [value * unit for value in values]
            elements.extend(chain.from_iterable(zip(nodes, seconds, scaled, strict=False)))
            return
        while place < len(words):
            self._place = place + 1
            if not words[place].isdecimal():
                raise ValueError("expected a number, the nodes and a value")
            first, second = numbers[words[place + 1]], words[place + 2]
            if kind != "C":
                elements += first, numbers[second], _typical(words[place + 3]) * unit
            elif (value := _value_to_ground(words, place + 2)) is not None:
                elements += first, GROUND, value * unit
                place -= 1
            else:
                pair = min(first, numbers[second]), max(first, numbers[second])
                listings = self._couplings.setdefault(pair, {})
                listings[name] = listings.get(name, 0.0) + _typical(words[place + 3]) * unit
            place += 4


def _node_places(count: int, kind: str) -> Iterable[int]:
    """Return where the nodes stand among the words of this many elements without couplings."""
    if kind == "C":
        return range(1, 3 * count, 3)
    return chain.from_iterable(zip(range(1, 4 * count, 4), range(2, 4 * count, 4), strict=True))


def _plain_values(words: list[str], kind: str) -> list[float] | None:
    """Return a section's values, unless it has a coupling, a triplet, or anything doubtful."""
    width = 3 if kind == "C" else 4
    if len(words) % width or not all(map(str.isdecimal, words[::width])):
        return None
    if kind == "C" and any(map(str.isdecimal, words[1::width])):
        return None
    try:
        values = list(map(float, words[width - 1 :: width]))
    except ValueError:
        return None
    return values if np.isfinite(sum(values)) else None


def _value_to_ground(words: list[str], place: int) -> float | None:
    """Return the word as a capacitance; None if it is a second node, which a value follows."""
    if words[place][0] not in "0123456789+-.":
        return None
    # A node may be named like a number. Then a value follows, and no element's number and node.
    following = words[place + 1 : place + 3]
    if following and not (following[0].isdecimal() and following[1:]):
        return None
    if following and following[1].isdecimal() and words[place].isdecimal():
        raise ValueError("it is unclear which of these numbers are nodes; use a *NAME_MAP")
    try:
        return _typical(words[place])
    except ValueError:
        if following:
            return None
        raise

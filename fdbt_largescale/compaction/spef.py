"""A SPEF file, in which the sections *CAP and *RES of some nets are rewritten."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import warn
from ..files.circuits.network import counted
from ..files.circuits.spef import plain_names
from ..files.circuits.spef_syntax import GROUND, KEYWORD, NETS, QUOTED_OR_COMMENT, parse_spef
from .design import DIGITS, as_elements, is_within_a_net
from .elimination import Eliminated

TRIPLET = re.compile(r"(?<!\S)[-+\d.eE]+:[-+\d.eE]+:[-+\d.eE]+(?!\S)")
COORDINATES = re.compile(
    r"(^[ \t]*)?\*N\s+(\S+)\s+\*C\s+\S+\s+\S+(?(1)(?:[ \t]*(?://.*)?\n)?)", re.I | re.M
)
"""The entry of an inner node. If it has a line to itself, that is matched too."""
Entry = tuple[int, int, float]


class _Span(NamedTuple):
    """The places in the text at which a net starts, its elements start, and its *END stands."""

    start: int
    elements: int
    end: int
    is_plain: bool
    """Whether it has only resistors and capacitors, each with one value."""


def _blanked(match: re.Match) -> str:
    return match[0] if match[0][0] == "\\" else " " * len(match[0])


def _spans(text: str) -> Iterator[_Span]:
    """Yield those of the nets of a valid text without comments."""
    start, elements, is_plain = 0, None, True
    for match in KEYWORD.finditer(text):
        if (keyword := match[1].upper()) in NETS:
            start, elements, is_plain = match.start(), None, keyword == "D_NET"
        elif keyword in ("CAP", "RES", "END") and elements is None:
            elements = match.start()
        elif keyword in ("INDUC", "SC") or (elements and keyword not in ("CAP", "RES", "END")):
            is_plain = False
        if keyword == "END":
            assert elements is not None
            is_plain = is_plain and not TRIPLET.search(text, elements, match.start())
            yield _Span(start, elements, match.start(), is_plain)


class SpefDesign:
    """A ``Design``. Each coupling between two nets is listed by the same nets as before."""

    def __init__(self, text: str) -> None:
        self._text, self._spef = text, parse_spef(text)
        nets = self._spef.nets
        self._spans = dict(zip(nets, _spans(QUOTED_OR_COMMENT.sub(_blanked, text)), strict=True))
        self.names, self.left_alone = plain_names(self._spef.nodes), 0
        self.other_names, self.included = set[str](), list[Path]()
        self.is_free = np.ones(len(self.names), bool)
        self._owners = {node: name for name, net in nets.items() for node in net.nodes}
        self.is_free[[GROUND, *(pin for net in nets.values() for pin in net.pins)]] = False
        self._fixed = defaultdict[tuple[str, str], list[Entry]](list)
        """What each net's section has to keep as it is."""
        self._listing: dict[frozenset, set[str]] = {}
        """For two nets, those that list the couplings between them."""
        flat = {"R": list[float](), "C": list[float]()}
        for name, net in nets.items():
            # A node that two nets name would leave the owner of a new element in doubt.
            self.is_free[shared := [x for x in net.nodes if self._owners[x] != name]] = False
            for doubtful in {name, *(self._owners[x] for x in shared)} if shared else ():
                self._spans[doubtful] = self._spans[doubtful]._replace(is_plain=False)
        for name in nets:
            self._take_net(name, flat)
        self.resistors = as_elements(flat["R"])
        self.capacitors = as_elements(flat["C"] + self._plain_couplings())
        if others := [name for name, span in self._spans.items() if not span.is_plain]:
            warn(
                f"nothing changes in the {counted('net', plain_names(others))}. A net stays as it "
                "is if it has values for several corners, sensitivities or inductors, is reduced "
                "already, or shares a node"
            )

    def _take_net(self, name: str, flat: dict[str, list[float]]) -> None:
        net, is_plain = self._spef.nets[name], self._spans[name].is_plain
        if not is_plain:
            self.is_free[net.nodes] = False
        for kind in "RC":
            values = net.elements[kind]
            for first, second, value in zip(values[::3], values[1::3], values[2::3], strict=True):
                if is_plain and (value > 0 or (kind == "C" and not value)):
                    flat[kind] += first, second, 1 / value if kind == "R" else value
                else:
                    self._fix(name, kind, (first, second, value))

    def _fix(self, net: str, kind: str, entry: Entry) -> None:
        self._fixed[net, kind].append(entry)
        self.is_free[list(entry[:2])] = False
        self.left_alone += 1

    def _sides(self, first: int, second: int) -> frozenset:
        """Return the nets of two nodes. A node that is on no net stands for itself."""
        return frozenset(self._owners.get(node, node) for node in (first, second))

    def _plain_couplings(self) -> list[float]:
        """Return those that may move, as a flat list."""
        couplings, mixed = self._spef.couplings, set()
        for pair, listings in couplings.items():
            sides, nets = self._sides(*pair), set(listings)
            if any(listings.values()) and self._listing.setdefault(sides, nets) != nets:
                mixed.add(sides)
        flat = [x for pair, listings in couplings.items() for x in (*pair, max(listings.values()))]
        is_inner = is_within_a_net(as_elements(flat), self.resistors, len(self.names))
        plain: list[float] = []
        for (pair, listings), stays in zip(couplings.items(), is_inner, strict=True):
            value, *others = set(listings.values())
            is_doubtful = others or value < 0 or (value and self._sides(*pair) in mixed)
            if stays or is_doubtful or not all(self._spans[x].is_plain for x in listings):
                for name, own in listings.items():
                    self._fix(name, "C", (*pair, own))
            else:
                plain += *pair, value
        return plain

    def rewritten(self, network: Eliminated, heading: str) -> Iterator[str]:
        """Yield the text. A net stays as it is unless it names a node that has gone."""
        entries = defaultdict(list, {key: list(x) for key, x in self._fixed.items()})
        for first, second, value in zip(*(x.tolist() for x in network.resistors), strict=True):
            entries[self._owners[second], "R"].append((first, second, 1 / value))
        for first, second, value in zip(*(x.tolist() for x in network.capacitors), strict=True):
            nets = self._listing[self._sides(first, second)] if first else [self._owners[second]]
            for name in nets:
                entries[name, "C"].append((first, second, value))
        changed = {self._owners[node] for node in np.flatnonzero(network.is_gone).tolist()}
        for pair in self._spef.coupled_pairs[network.is_gone[self._spef.coupled_pairs].any(axis=1)]:
            changed.update(self._spef.couplings[tuple(pair)])
        gone = {word for word, node in self._spef.numbers.items() if network.is_gone[node]}
        words = {node: word for word, node in reversed(self._spef.numbers.items())}
        place = next(iter(self._spans.values())).start
        yield f"{self._text[:place]}// {heading}\n"
        for name, (start, elements, end, _) in self._spans.items():
            if name in changed:
                yield self._text[place:start]
                head = self._text[start:elements]
                yield COORDINATES.sub(lambda x: "" if x[2] in gone else x[0], head)
                comments = QUOTED_OR_COMMENT.findall(self._text, elements, end)
                yield from (f"{comment}\n" for comment in comments if comment[0] == "/")
                for kind, keyword in ("C", "*CAP\n"), ("R", "*RES\n"):
                    lines = self._section(name, kind, entries[name, kind], words)
                    yield keyword + lines if lines else ""
                place = end
        yield self._text[place:]

    def _section(self, net: str, kind: str, entries: list[Entry], words: dict[int, str]) -> str:
        lines = []
        for number, (*ends, value) in enumerate(entries, 1):
            ends.sort(key=lambda node: self._owners.get(int(node)) != net)
            nodes = " ".join(words[int(node)] for node in ends if node != GROUND)
            lines.append(f"{number} {nodes} {value / self._spef.units[kind]:.{DIGITS}g}\n")
        return "".join(lines)

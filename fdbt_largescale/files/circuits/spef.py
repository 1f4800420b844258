"""Parasitics in SPEF (IEEE 1481): the detailed nets, with their pins as ports."""

import re
from collections.abc import Sequence

from ...errors import InvalidModelError
from .network import GROUND, Network, chosen_nets

COMMENT = re.compile(r"(?<!\\)/(?:/[^\n]*|\*.*?(?:\*/|\Z))", re.DOTALL)
NET = re.compile(r"^[ \t]*\*([DR]_P?NET)[ \t]+(\S+)", re.MULTILINE | re.IGNORECASE)
UNITS = {
    "*C_UNIT": {"F": 1.0, "NF": 1e-9, "PF": 1e-12, "FF": 1e-15},
    "*R_UNIT": {"OHM": 1.0, "KOHM": 1e3, "MOHM": 1e6},
    "*L_UNIT": {"HENRY": 1.0, "MH": 1e-3, "UH": 1e-6, "NH": 1e-9, "PH": 1e-12},
}
SECTIONS = {"*CONN": "", "*CAP": "c", "*RES": "r", "*INDUC": "l"}


def read_spef(text: str, nets: Sequence[str] | None) -> Network:
    """A capacitor to a net that is not chosen goes to ground."""
    text = COMMENT.sub(lambda comment: "\n" * comment[0].count("\n") or " ", text)
    starts = list(NET.finditer(text))
    if not starts:
        raise InvalidModelError("the SPEF file has no *D_NET")
    reader = _Reader(text[: starts[0].start()])
    ends = [*(start.start() for start in starts[1:]), len(text)]
    spans = {reader.name(x[2]): (x, end) for x, end in zip(starts, ends, strict=True)}
    if len(spans) < len(starts):
        raise InvalidModelError("a net comes twice; extract the file again")
    if "*END" not in text[starts[-1].start() :].upper():
        raise InvalidModelError("the last net has no *END, so the file is truncated")
    for net in chosen_nets(nets, spans):
        start, end = spans[net]
        if start[1].upper() != "D_NET":
            raise InvalidModelError(
                f"{net} is a *{start[1]}, which holds no network; leave it out with nets= (--nets)"
            )
        try:
            reader.add_net(net, text[start.start() : end].split("\n"))
        except (ValueError, IndexError, KeyError) as error:
            line = text.count("\n", 0, start.start()) + 1 + reader.offset
            problem = f"the header has no {error.args[0]}" if type(error) is KeyError else error
            raise InvalidModelError(f"line {line}: this is not valid SPEF ({problem})") from None
    return reader.finished()


def _typical(text: str) -> float:
    """Of a triplet best:typical:worst."""
    corners = text.split(":")
    value = float(corners[len(corners) // 2])
    if value - value:
        raise ValueError(f"{text} is not finite")
    return value


class _Reader:
    def __init__(self, header: str) -> None:
        self._network, self._map, self._units = Network(), dict[str, str](), dict[str, float]()
        self._delimiter, self.offset = ":", 0
        self._couplings: dict[tuple[str, str], dict[str, float]] = {}
        self._known: dict[str, int] = {}
        is_mapping = False
        for key, *rest in filter(None, map(str.split, header.split("\n"))):
            if key[1:].isdecimal():
                self._map |= {key: rest[0]} if is_mapping and rest else {}
                continue
            key, is_mapping = key.upper(), key.upper() == "*NAME_MAP"
            if key == "*DELIMITER" and rest:
                self._delimiter = rest[0]
            elif key in UNITS:
                try:
                    self._units[key] = _typical(rest[0]) * UNITS[key][rest[1].upper()]
                except (ValueError, IndexError, KeyError):
                    units = ", ".join(UNITS[key])
                    raise InvalidModelError(f"{key} needs a number and one of {units}") from None
            elif key in ("*DEFINE", "*PDEFINE"):
                raise InvalidModelError("the SPEF file is hierarchical; extract it flat")

    def name(self, text: str) -> str:
        if "*" in text:
            parts = text.split(self._delimiter)
            text = self._delimiter.join([self._map.get(part, part) for part in parts])
        return text.replace("\\", "")

    def _node(self, text: str) -> int:
        if text not in self._known:
            name, network = self.name(text), self._network
            self._known[text] = network.nodes.get(name) or network.new_node(name)
        return self._known[text]

    def add_net(self, net: str, lines: list[str]) -> None:
        network, node, kind, unit = self._network, self._node, "", 0.0
        first, has_wires, has_capacitors = network.count + 1, False, False
        for self.offset, line in enumerate(lines[1:], 1):
            if not (words := line.split()):
                continue
            if words[0][0] == "*":
                if (key := words[0].upper()) == "*END":
                    break
                if key in ("*P", "*I"):
                    node(words[1])
                    network.pins.append(self.name(words[1]))
                elif key in SECTIONS:
                    kind = SECTIONS[key]
                    unit = self._units[f"*{kind.upper()}_UNIT"] if kind else 0.0
                continue
            words = words[: words.index("*SC")] if "*SC" in words else words
            if not kind or len(words) not in ((3, 4) if kind == "c" else (4,)):
                raise ValueError("expected a number, the nodes and a value")
            value = _typical(words[-1]) * unit
            has_wires, has_capacitors = has_wires or kind != "c", has_capacitors or kind == "c"
            if kind != "c" or len(words) == 3:
                network.add(kind, node(words[1]), GROUND if kind == "c" else node(words[2]), value)
            else:
                one, other = sorted(map(self.name, words[1:3]))
                listings = self._couplings.setdefault((one, other), {})
                listings[net] = listings.get(net, 0.0) + value
        else:
            raise ValueError(f"the net {net} has no *END")
        if not has_wires:  # The net is lumped: all its nodes are one.
            for other_node in range(first + 1, network.count + 1):
                network.add("r", first, other_node, 0.0)
        if not has_capacitors and network.count >= first:
            self.offset = 0
            network.add("c", first, GROUND, _typical(lines[0].split()[2]) * self._units["*C_UNIT"])

    def finished(self) -> Network:
        network = self._network
        for pair, listings in self._couplings.items():  # Both nets list each, and it counts once.
            ends = [network.nodes.get(name, GROUND) for name in pair]
            network.add("c", ends[0], ends[1], max(listings.values()))
        network.pins = list(dict.fromkeys(network.pins))
        return network

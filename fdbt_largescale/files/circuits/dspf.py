"""Parasitics in DSPF: SPICE elements, with comments that name the nets and their pins."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from ...errors import InvalidModelError
from .flatten import flattened
from .netlist import Netlist
from .network import Network, chosen_nets
from .statements import Source, Statement, at_line, joined

DIRECTIVE = re.compile(r"^[ \t]*\*\|[ \t]*", re.MULTILINE)
DEVICES = re.compile(r"^[ \t]*\*+[ \t]*instance section.*", re.MULTILINE)


@dataclass
class _Net:
    pins: list[str] = field(default_factory=list)
    nodes: list[str] = field(default_factory=list)
    elements: list[Statement] = field(default_factory=list)


def read_dspf(text: str, nets: Sequence[str] | None) -> Network:
    """The devices are left out, since their pins are the ports. A capacitor to a net that is not
    chosen goes to ground."""
    found, grounds = _nets(DIRECTIVE.sub("|", DEVICES.sub("|devices", text.lower())))
    chosen = [found[name] for name in chosen_nets(nets, found) if name not in grounds]
    netlist = Netlist(grounds=grounds)
    netlist.top.elements = [x for net in chosen for x in net.elements]
    if nets:
        own = {node for net in chosen for node in net.pins + net.nodes}
        wires = [x for x in netlist.top.elements if x[0][0] in "rl"]
        own.update(node for x in wires for node in x[0].split()[1:3])
        coils = {x[0].split()[0] for x in wires}
        netlist.top.elements = wires
        for statement in (x for net in found.values() for x in net.elements if x[0][0] in "ck"):
            ends = set(statement[0].split()[1:3])
            if ends <= coils if statement[0][0] == "k" else (ends - grounds) & own:
                wires.append(statement)
                grounds |= ends - own - coils
    if not netlist.top.elements:
        raise InvalidModelError("the nets have no parasitics")
    network = flattened(netlist)
    pins = dict.fromkeys(pin for net in chosen for pin in net.pins)
    network.pins = list(pins)
    return network


def _nets(text: str) -> tuple[dict[str, _Net], set[str]]:
    nets, grounds, net, depth = dict[str, _Net](), {"0", "gnd"}, None, 0
    for statement in joined(text, 1, Source()):
        if (first := statement[0][0]) not in "|.":
            if net is not None and first in "rclk":
                net.elements.append(statement)
            continue
        keyword, *words = statement[0].replace("(", " ").replace(")", " ").split()
        depth += (keyword == ".subckt") - (keyword == ".ends")
        if keyword == "|net" and words:
            net = nets.setdefault(words[0], _Net(nodes=words[:1]))
        elif keyword == "|ground_net":
            grounds.update(words)
        elif keyword in ("|p", "|i", "|s") and net is not None:
            names = re.findall(r"\(\s*([^\s()]+)", statement[0]) or words[:1]
            (net.nodes if keyword == "|s" else net.pins).extend(names)
        elif keyword in ("|devices", ".ends"):
            net = None
        elif keyword == ".subckt" and nets:
            raise at_line(statement, "the DSPF file is hierarchical; extract it flat")
    if depth > 0:
        raise InvalidModelError("the subcircuit has no .ends, so the file is truncated")
    return nets, grounds

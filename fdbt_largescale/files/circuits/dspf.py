"""Parasitics in DSPF: SPICE elements, with comments that name the nets and their pins."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from ...errors import InvalidModelError
from .devices import FEWEST_PINS
from .flatten import flattened
from .netlist import CONDITION, Netlist, add_command, with_plain_nodes
from .network import Network, chosen_nets
from .statements import Source, Statement, at_line, joined

DIRECTIVE = re.compile(r"^[ \t]*\*\|[ \t]*", re.MULTILINE)
DEVICES = re.compile(r"^[ \t]*\*+[ \t]*instance section.*", re.MULTILINE)
DESCRIPTIVE = {
    "dspf", "design", "date", "vendor", "program", "version", "divider", "delimiter", "busbit",
    "bus_delimiter", "devicefingerdelim", "",
}  # fmt: skip


@dataclass
class _Net:
    pins: list[str] = field(default_factory=list)
    nodes: list[str] = field(default_factory=list)
    elements: list[Statement] = field(default_factory=list)


def read_dspf(text: str, nets: Sequence[str] | None) -> Network:
    """Return the network of these nets, and of the ground nets.

    The devices are left out, since their pins are the ports. A capacitor to a net that is not
    chosen goes to ground.
    """
    netlist = Netlist()
    found = _nets(DIRECTIVE.sub("|", DEVICES.sub("|devices", text.lower())), netlist)
    grounds = netlist.grounds
    signals = [found[name] for name in chosen_nets(nets, found) if name not in grounds]
    chosen = signals + [net for name, net in found.items() if name in grounds]
    elements = [x for net in chosen for x in net.elements]
    if nets:
        own = {node for net in chosen for node in net.pins + net.nodes}
        elements = [x for x in elements if x[0][0] in "rl"]
        own.update(node for x in elements for node in x[0].split()[1:3])
        coils = {x[0].split()[0] for x in elements}
        for statement in (x for net in found.values() for x in net.elements if x[0][0] in "ck"):
            ends = set(statement[0].split()[1:3])
            if ends <= coils if statement[0][0] == "k" else (ends - grounds) & own:
                elements.append(statement)
                grounds |= ends - own - coils
    if not elements:
        raise InvalidModelError("the nets have no parasitics")
    netlist.top.elements = elements
    network = flattened(netlist)
    network.pins = list(dict.fromkeys(pin for net in signals for pin in net.pins))
    return network


def _nets(text: str, netlist: Netlist) -> dict[str, _Net]:
    """Return the nets, and put the ground nets, parameters and temperatures into the netlist."""
    nets, net, depth, is_in_devices = dict[str, _Net](), None, 0, False
    for statement in joined(text, 1, Source()):
        if (first := statement[0][0]) not in "|.":
            if net is not None and first in "rclk":
                net.elements.append(with_plain_nodes(statement))
            elif not (is_in_devices or first in FEWEST_PINS or statement[1] == 1):
                raise at_line(statement, "this is neither a device, nor an R, C, L or K of a net")
            continue
        keyword, *words = statement[0].replace("(", " ").replace(")", " ").split()
        depth += (keyword == ".subckt") - (keyword == ".ends")
        if keyword == "|net" and words:
            net, is_in_devices = nets.setdefault(words[0], _Net(nodes=words[:1])), False
        elif keyword == "|ground_net":
            netlist.grounds.update(words)
        elif keyword in ("|p", "|i", "|s") and net is not None:
            names = re.findall(r"\(\s*([^\s()]+)", statement[0]) or words[:1]
            (net.nodes if keyword == "|s" else net.pins).extend(names)
        elif keyword in ("|devices", ".ends", ".end"):
            net, is_in_devices = None, keyword == "|devices"
        elif keyword == ".subckt" and nets:
            raise at_line(statement, "the DSPF file is hierarchical; extract it flat")
        elif keyword == ".connect" or CONDITION.match(keyword):
            raise at_line(statement, f"{keyword} is not supported in DSPF")
        elif first == "." and keyword != ".subckt":
            add_command(keyword, statement, netlist.top, netlist)
        elif first == "|" and keyword[1:] not in DESCRIPTIVE:
            netlist.unknown_commands.setdefault(f"*{keyword}", statement)
    if depth > 0:
        raise InvalidModelError("the subcircuit has no .ends, so the file is truncated")
    netlist.warn_of_unknown_commands()
    return nets

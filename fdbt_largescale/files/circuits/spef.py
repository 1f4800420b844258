"""Parasitics in SPEF: the chosen nets as one network, with their pins as ports."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from ...errors import InvalidModelError, warn
from .network import GROUND, Network, chosen_nets, listed
from .spef_syntax import Net, Spef, parse_spef

LONGEST_KEPT = 2**24
"""Nets are often loaded one by one, so the last file of up to this length stays parsed."""
_parse_once = lru_cache(maxsize=1)(parse_spef)


def read_spef(text: str, nets: Sequence[str] | None) -> Network:
    """Return the network of these nets. A capacitor to any other net goes to ground."""
    spef = (_parse_once if nets and len(text) <= LONGEST_KEPT else parse_spef)(text)
    if spef.unknown_keywords:
        warn(
            f"these entries of the header are unknown, and skipped: {listed(spef.unknown_keywords)}"
        )
    by_name = dict(zip(plain_names(spef.nets), spef.nets, strict=True))
    chosen = {by_name[name]: spef.nets[by_name[name]] for name in chosen_nets(nets, by_name)}
    for name, net in chosen.items():
        if net.kind != "D_NET":
            raise InvalidModelError(
                f"{name} is a *{net.kind}, which holds no network; leave it out with nets= (--nets)"
            )
    members = {name: net.nodes for name, net in chosen.items()}
    couplings = _couplings(spef, members)
    coupled = {node for first, second, value in couplings if value for node in (first, second)}
    if empty := [
        x for x, net in chosen.items() if _is_empty(net) and coupled.isdisjoint(members[x])
    ]:
        warn(f"the net {listed(empty)} has no parasitics, and is left out")
        for name in empty:
            del chosen[name], members[name]
    network, own = Network(), list(dict.fromkeys(x for nodes in members.values() for x in nodes))
    names = plain_names(spef.nodes[node] for node in own)
    places = {GROUND: GROUND} | dict(zip(own, map(network.new_node, names), strict=True))
    listing = {name for pair in couplings for name in spef.couplings[pair[:2]]}
    for name, net in chosen.items():
        _add_net(network, net, [places[node] for node in members[name]], places, name in listing)
    for first, second, value in couplings:
        network.add("c", places.get(first, GROUND), places.get(second, GROUND), value)
    pins = dict.fromkeys(pin for net in chosen.values() for pin in net.pins)
    network.pins = [names[places[pin] - 1] for pin in pins]
    return network


def plain_names(names: Iterable[str]) -> list[str]:
    """Return the names without backslashes, but for those that only a backslash tells apart."""
    names = list(names)
    plain = [name.replace("\\", "") for name in names]
    if len(set(plain)) == len(plain):
        return plain
    counts = Counter(plain)
    return [short if counts[short] == 1 else name for short, name in zip(plain, names, strict=True)]


def _is_lumped(net: Net) -> bool:
    return not (net.elements["R"] or net.elements["L"])


def _is_empty(net: Net) -> bool:
    return _is_lumped(net) and not (net.total or any(net.elements["C"][2::3]))


def _couplings(spef: Spef, members: dict[str, list[int]]) -> list[tuple[int, int, float]]:
    """Return the capacitors that touch the chosen nets, whichever net lists them, each once.

    A node that only such capacitors name joins the ``members`` of its net, if that is lumped.
    """
    stray = []
    for name, nodes in members.items():
        loose = spef.loose_nodes.get(name, [])
        if _is_lumped(spef.nets[name]):
            nodes += loose
        else:
            stray += [spef.nodes[node] for node in loose]
    if stray:
        warn(f"the node {listed(sorted(stray))} is on no wire of its net, and counts as ground")
    known, pairs = [node for nodes in members.values() for node in nodes], spef.coupled_pairs
    touching = pairs[np.isin(pairs, known).any(axis=1)].tolist()
    return [(one, other, max(spef.couplings[one, other].values())) for one, other in touching]


def _add_net(
    network: Network, net: Net, nodes: list[int], places: dict[int, int], lists_couplings: bool
) -> None:
    for letter, flat in net.elements.items():
        firsts, seconds = (map(places.__getitem__, flat[end::3]) for end in (0, 1))
        network.add_all(letter.lower(), firsts, seconds, flat[2::3])
    if _is_lumped(net):
        for node in nodes[1:]:
            network.add("r", nodes[0], node, 0.0)
    if nodes and not (net.elements["C"] or lists_couplings):
        network.add("c", nodes[0], GROUND, net.total)

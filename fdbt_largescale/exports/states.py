"""Partial fractions as a circuit: each state is the voltage of a node with a capacitor.

A simulator's tolerances are absolute, and made for the voltages and currents of ordinary circuits.
So each state's voltage is no more than what it adds at the ports, or than a port's own voltage. A
weak state then stays small, and does not shorten the time steps.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..backends.floating import NULL
from ..dense.system import System
from ..models.ports import Port
from .elements import Element, Pair, currents, grounded, two_terminal
from .fractions import Fractions

OHMS = 1e-3, 1e6
"""The range of the impedance by which currents become voltages."""
SIEMENS = 1e-9, 1e-3
"""The range of the conductances inside. A smaller pivot would come near to what a simulator takes
for zero. A larger one would turn the last digit of a high voltage into a current above the
simulator's tolerance of 1 pA, and no time step would be small enough."""
SLOWEST = 1e-6
"""A pole below this share of the band's top is scaled as if it lay there."""


class Layout(NamedTuple):
    """What all forms of one subcircuit share."""

    inner: str
    """The start of each inner node's name."""
    top: float
    """The highest frequency that matters."""
    ohms: float
    """A typical impedance of the ports."""

    @property
    def siemens(self) -> float:
        """The conductance of an ordinary inner node."""
        return min(1 / self.ohms, SIEMENS[1])


def typical_ohms(impedances: np.ndarray) -> float:
    """Return the geometric mean of some impedances; 1 Ω if there are none."""
    sizes = np.abs(impedances[np.isfinite(impedances) & (impedances != 0)])
    return float(np.clip(np.exp(np.log(sizes).mean()), *OHMS)) if len(sizes) else 1.0


def as_admittance(
    Y: Fractions, pins: list[Pair], leaders: np.ndarray, layout: Layout
) -> list[Element]:
    """Return elements that draw Y times the pins' voltages from the pins.

    Its L is symmetric, and has the cutsets of these ``leaders``. No capacitor crosses one.
    """
    elements, is_own = list(currents(pins, pins, -Y.D)), leaders != np.arange(len(pins))
    pairs = [pin if k < 0 else (pin[0], pins[k][0]) for pin, k in zip(pins, leaders, strict=True)]
    C, is_within = Y.L * np.outer(is_own, is_own), leaders[:, None] == leaders
    names = [f"{layout.inner}d{k}" for k in range(len(pins))]
    elements += two_terminal("C", C * is_within, pairs)
    for k in np.flatnonzero(~is_own):
        if (trace := Y.L[k] @ (leaders == k)) > NULL * Y.L[k, k]:
            elements.append(Element("C", pins[k], trace))
    elements += _of_rates(pairs, pairs, -C * ~is_within, names, layout)
    blocks = [replace(x, C=-layout.ohms * x.C) for x in Y.blocks]
    return elements + list(_blocks(blocks, pins, pins, layout, is_admittance=True))


def as_transfer(
    G: Fractions,
    inputs: Sequence[Port],
    outputs: Sequence[Port],
    pins: dict[Port, Pair],
    layout: Layout,
) -> list[Element]:
    """Return elements that sense the inputs at the pins, and impose G times those as the outputs.

    Inside, each input and each output is a voltage; a current is taken times the typical impedance.
    """
    inner, _, ohms = layout
    ports, elements = list(dict.fromkeys([*inputs, *outputs])), list[Element]()
    left = np.array([ohms if x.kind == "voltage" else 1.0 for x in outputs])[:, None]
    right = np.array([1.0 if x.kind == "voltage" else 1 / ohms for x in inputs])
    D, driven, observed = G.D.copy(), dict[Port, Pair](), dict[Port, Pair]()
    for index, port in enumerate(ports):
        (pin, reference), (u, y, a, b) = pins[port], (f"{inner}{x}{index}" for x in "uyab")
        if port in outputs:
            observed[port] = y, "0"
            elements.append(Element("R", (y, "0"), 1 / layout.siemens))
        if port.kind == "voltage":
            driven[port] = pin, reference
            elements += [Element("G", (pin, reference), 1 / ohms, (y, "0"))] * (port in outputs)
            continue
        if port in inputs:
            driven[port], end = (u, "0"), a if port in outputs else reference
            elements.append(Element("V", (pin, end), 0.0, name=f"V{u}"))
            elements.append(Element("H", (u, "0"), ohms, (f"V{u}",)))
        if port in inputs and port in outputs:
            # Without a resistor, a voltage source on the pin would close a loop of sources.
            place = outputs.index(port), inputs.index(port)
            resistance = D[place] if D[place] > OHMS[0] ** 2 * ohms else OHMS[0] * ohms
            D[place] -= resistance
            elements.append(Element("R", (a, b), resistance))
        if port in outputs:
            elements.append(Element("E", (b if port in inputs else pin, reference), 1.0, (y, "0")))
    into, by = [observed[x] for x in outputs], [driven[x] for x in inputs]
    elements += currents(into, by, left * D * right * layout.siemens)
    names = [f"{inner}d{k}" for k in range(len(inputs))]
    elements += _of_rates(into, by, left * G.L * right * layout.siemens, names, layout)
    blocks = [replace(x, B=x.B * right, C=left * x.C) for x in G.blocks]
    return elements + list(_blocks(blocks, by, into, layout, is_admittance=False))


def _blocks(
    blocks: list[System], by: list[Pair], into: list[Pair], layout: Layout, is_admittance: bool
) -> Iterator[Element]:
    """Yield the blocks, whose outputs are voltages, as currents into some nodes."""
    first, load = 0, 1 / layout.ohms if is_admittance else layout.siemens
    for block in blocks:
        nodes = grounded([f"{layout.inner}x{first + k}" for k in range(block.order)])
        first += block.order
        rate, seen = max(abs(block.A).max(), SLOWEST * layout.top), abs(block.C).max()
        strength = max(abs(block.B).max() * seen / rate, 1.0)
        # A strong state of an admittance has the pins' voltage, and one of an impedance at most
        # their current, as in Foster's circuits.
        unit = seen / strength if is_admittance else seen
        siemens = layout.siemens if is_admittance else layout.siemens / strength
        farads = max(siemens, SIEMENS[0]) / rate
        yield from _dynamics(farads * block.E, farads * block.A, nodes, layout)
        yield from currents(nodes, by, farads * unit * block.B)
        yield from currents(into, nodes, block.C * load / unit)


def _dynamics(E: np.ndarray, A: np.ndarray, nodes: list[Pair], layout: Layout) -> Iterator[Element]:
    """Yield the elements of E x' = A x. Mostly E is diagonal."""
    is_capacitor, is_resistor = E.diagonal() > 0, A.diagonal() < 0
    for k, node in enumerate(nodes):
        if is_capacitor[k]:
            yield Element("C", node, E[k, k])
        if is_resistor[k]:
            yield Element("R", node, -1 / A[k, k])
    yield from currents(nodes, nodes, A - np.diag(A.diagonal() * is_resistor))
    others = E - np.diag(E.diagonal() * is_capacitor)
    yield from _of_rates(nodes, nodes, -others, [f"{x}d" for x, _ in nodes], layout)


def _of_rates(
    into: list[Pair], by: list[Pair], gains: np.ndarray, names: list[str], layout: Layout
) -> Iterator[Element]:
    """Yield currents of s times the gains times some voltages. Inductors take the derivatives."""
    rates = grounded(names)
    for k in np.flatnonzero(gains.any(axis=0)):
        yield Element("L", rates[k], 1 / (layout.siemens * layout.top))
        yield Element("G", rates[k][::-1], layout.siemens, by[k])
    yield from currents(into, rates, layout.top * gains)

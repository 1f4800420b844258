"""A flat linear circuit, as tables of branches between numbered nodes."""

from collections.abc import Callable, Iterable, Sequence
from fnmatch import fnmatchcase
from itertools import chain, islice
from typing import Any

import numpy as np

from ...errors import InvalidModelError

GROUND = 0
LISTED = 12


class Network:
    def __init__(self) -> None:
        self.nodes: dict[str, int] = {}
        self.count = 0
        """Of the nodes without ground; some have no name."""
        self.sources: dict[str, tuple[int, int] | int] = {}
        """The nodes of a current source, or the branch of a voltage source."""
        self.pins: list[str] = []
        """The pins of a part or of extracted nets, also those that no element touches."""
        self.is_part = False
        """It is a subcircuit, so its pins are the ports even if it holds sources."""
        self.device_pins: list[str] = []
        """The nodes at which devices have been left out; they are further ports."""
        self.voltage_pins: dict[str, int] = {}
        """The pins whose voltages are the inputs, each with the branch of its source."""
        self.global_nodes: list[str] = []
        """Those of a part that its surroundings can reach without a pin."""
        # Flat lists, with three numbers to a row: two nodes and a value.
        self.conductances: list[float] = []
        self.capacitances: list[float] = []
        self.branches: list[float] = []
        """Those with a current of their own; a source or a short is an inductor of zero henry."""
        self.inductors: dict[int, str] = {}
        """The names of those branches that a netlist gives as inductors."""
        self.mutuals: list[float] = []
        """Between two branches."""
        self.controls: list[tuple[tuple[int, int] | int, tuple[int, int] | int, float]] = []
        """What is controlled, by what, and the gain. A pair of nodes is a current source, or the
        voltage between them; a branch is a voltage source, or its current."""
        self.filters: dict[Callable[[complex], complex], list[tuple]] = {}
        """For each function of s, the controls whose gains it multiplies. They stand among the
        ``controls`` too, with the gain zero."""
        self.delays: dict[float, Callable[[complex], complex]] = {}
        """The function for each delay, so that lines of one length share a term."""
        self.constants: list[tuple[tuple[int, int] | int, float, str]] = []
        """The values of sources at the operating point: where each acts, and its name."""
        self.varying: list[str] = []
        """The names of the sources whose signals are more than that."""
        self.omissions: dict[str, None] = {}
        """What else the netlist has and a linear model lacks, in words."""

    @property
    def elements(self) -> int:
        tables = self.conductances, self.capacitances, self.branches, self.mutuals
        return sum(map(len, tables)) // 3 + len(self.controls)

    @property
    def connected_pins(self) -> list[str]:
        """The pins, and then those of the devices, that some element touches."""
        return [pin for pin in dict.fromkeys(self.pins + self.device_pins) if pin in self.nodes]

    def new_node(self, name: str = "") -> int:
        self.count += 1
        if name:
            self.nodes[name] = self.count
        return self.count

    def add(self, kind: str, plus: int, minus: int, value: float) -> int:
        """An R, C or L, or a V with the value zero. Returns the last branch."""
        if kind == "c":
            self.capacitances += plus, minus, value
        elif kind == "r" and value:
            self.conductances += plus, minus, 1 / value
        else:
            self.branches += plus, minus, value
        return len(self.branches) // 3 - 1

    def add_all(
        self, kind: str, plus: Iterable[int], minus: Iterable[int], values: list[float]
    ) -> None:
        """Add many elements of one kind, faster than one by one."""
        if kind == "c":
            self.capacitances += chain.from_iterable(zip(plus, minus, values, strict=True))
        elif kind == "r" and all(values):
            inverses = [1 / value for value in values]
            self.conductances += chain.from_iterable(zip(plus, minus, inverses, strict=True))
        else:
            for element in zip(plus, minus, values, strict=True):
                self.add(kind, *element)

    def add_filtered(self, function: Callable, target: Any, control: Any, gain: float) -> None:
        """Add a controlled source whose gain is multiplied by a function of s."""
        self.filters.setdefault(function, []).append((target, control, gain))
        self.controls.append((target, control, 0.0))

    def couple(self, first: int, second: int, coupling: float) -> None:
        product = self.branches[3 * first + 2] * self.branches[3 * second + 2]
        self.mutuals += first, second, coupling * abs(product) ** 0.5

    def named(self, nodes: Iterable[int]) -> str:
        wanted = set(map(int, nodes))
        names = [name for name, node in self.nodes.items() if node in wanted]
        return listed(["0"] * (GROUND in wanted) + names)


def table(flat: list[float]) -> tuple[np.ndarray, np.ndarray]:
    """The ends, as two rows, and the values."""
    rows = np.array(flat, float).reshape(-1, 3)
    return rows[:, :2].T.astype(np.int64), rows[:, 2]


def listed(names: Iterable[str]) -> str:
    first = list(islice(names, LISTED + 1))
    return ", ".join(first[:LISTED] + ["..."] * (len(first) > LISTED)) or "none"


def counted(noun: str, names: Sequence[str]) -> str:
    """Return the noun, in the plural if need be, and the names."""
    return f"{noun}{'s' * (len(names) > 1)} {listed(names)}"


def matching(pattern: str, names: dict) -> list[str]:
    """The name itself, or else all that fit, in any case; only * and ? are wild."""
    if exact := [name for name in (pattern, pattern.lower()) if name in names]:
        return exact[:1]
    pattern = pattern.lower().replace("[", "[[]")
    return [name for name in names if fnmatchcase(name.lower(), pattern)]


def chosen_nets(patterns: Iterable[str] | None, nets: dict) -> list[str]:
    chosen: dict[str, None] = {}
    for pattern in map(str, patterns or ["*"]):
        if not (found := matching(pattern, nets)):
            raise InvalidModelError(f"there is no net {pattern}; the nets are {listed(nets)}")
        chosen |= dict.fromkeys(found)
    return list(chosen)
